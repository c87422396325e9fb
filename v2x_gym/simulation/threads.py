"""Run a kernel on parts of a batch at once. Kernels release the interpreter's lock."""

import functools
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

from v2x_gym.simulation.state import State

MAX_THREADS = 256


class Shards:
    """Runs of a state's worlds. Worlds share nothing, so the split changes no result."""

    def __init__(self, state: State, threads: int) -> None:
        self._state, count = state, len(state.status)
        self._rows = [
            slice(count * k // threads, count * (k + 1) // threads) for k in range(threads)
        ]
        self._states = [State(*(array[rows] for array in state)) for rows in self._rows]

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy must have views of the copied state, and not copies of the views."""
        return Shards, (self._state, len(self._rows))

    def __len__(self) -> int:
        return len(self._rows)

    def each(self, kernel: Callable[..., Any], own: Sequence[Any], *batches: Any) -> list[Any]:
        """Call `kernel(state, own, *batches)` for each shard, with its rows of the batches.

        `own` has each shard's working space. A batch may be a named tuple of arrays.
        """
        if len(self._rows) == 1:
            return [kernel(self._state, own[0], *batches)]
        calls = [
            (state, space, *(_part(batch, rows) for batch in batches))
            for state, space, rows in zip(self._states, own, self._rows, strict=True)
        ]
        others = [_pool(os.getpid()).submit(kernel, *call) for call in calls[1:]]
        try:
            return [kernel(*calls[0]), *(future.result() for future in others)]
        finally:
            wait(others)


def _part(batch: Any, rows: slice) -> Any:
    if isinstance(batch, tuple):
        return type(batch)(*(array[rows] for array in batch))
    return batch[rows]


@functools.cache
def _pool(_process: int) -> ThreadPoolExecutor:
    """One for each process: a forked worker does not inherit its parent's threads."""
    return ThreadPoolExecutor(MAX_THREADS, "v2x-gym")
