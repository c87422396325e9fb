"""Run a kernel on parts of a batch at once. Kernels release the interpreter's lock.

A part takes well under a millisecond, and waking a sleeping core can take as long. So a thread
that waits keeps its core awake for a moment before it sleeps. A `ThreadPoolExecutor` does not,
and made two threads slower than one. If the other cores are busy, the caller does their parts.
"""

import functools
import os
import threading
from collections.abc import Callable, Sequence
from queue import SimpleQueue
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from v2x_gym._jit import INTERPRETED, fixed_to, inlined_kernel
from v2x_gym.model.rows import Ints
from v2x_gym.simulation.state import State

MAX_THREADS = 256
_READS_AWAKE = 1_000_000
"""About half a millisecond."""


class Shards:
    """Runs of a state's worlds. Worlds share nothing, so the split changes no result."""

    def __init__(self, state: State, threads: int) -> None:
        self._state, count = state, len(state.status)
        self._rows = [
            slice(count * k // threads, count * (k + 1) // threads) for k in range(threads)
        ]
        self._states = [State._make(array[rows] for array in state) for rows in self._rows]
        self._calls: dict[object, Callable[..., Any]] = {}
        self.kept: dict[int, object] = {}
        """What a source needs for as long as each world plays its episode."""
        self._reads = _READS_AWAKE if threads <= _usable_cores() and not INTERPRETED else 0

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy must have views of the copied state, and not copies of the views."""
        return Shards, (self._state, len(self._rows))

    def __len__(self) -> int:
        return len(self._rows)

    def each(
        self, kernel: Callable[..., Any], own: Sequence[Any], *batches: Any, kind: object = None
    ) -> list[Any]:
        """Call `kernel(state, own, *batches)` for each shard, with its rows of the batches.

        `own` has each shard's working space. A batch is a contiguous array, or a named tuple of
        them. Their types are not checked again, so for each `kind` they must stay the same.
        """
        if len(self._rows) == 1:
            if (call := self._calls.get(key := (id(kernel), kind))) is None:
                call = self._calls[key] = fixed_to(kernel, self._state, own[0], *batches)
            return [call(self._state, own[0], *batches)]
        first, *others = (
            functools.partial(kernel, state, space, *(_part(batch, rows) for batch in batches))
            for state, space, rows in zip(self._states, own, self._rows, strict=True)
        )
        jobs = [_Job(call, self._reads) for call in others]
        for index, job in enumerate(jobs):
            _worker(os.getpid(), index).post(job)
        try:
            result = first()
        finally:
            for job in jobs:
                if not job.run():
                    job.wait()
        return [result, *(job.result() for job in jobs)]


class _Job:
    def __init__(self, call: Callable[[], Any], reads: int) -> None:
        self._call, self.reads = call, reads
        self._done, self._running = np.zeros(1, np.int64), threading.Lock()
        self._running.acquire()
        self._taken = threading.Lock()
        self._error: BaseException | None = None

    def run(self) -> bool:
        """Do it, unless another thread has begun to."""
        if not self._taken.acquire(blocking=False):
            return False
        try:
            self._result = self._call()
        except BaseException as error:
            self._error = error
        self._running.release()
        self._done[0] = 1
        return True

    def wait(self) -> None:
        _stay_awake(self._done, 0, self.reads)
        self._running.acquire()

    def result(self) -> Any:
        if self._error:
            raise self._error
        return self._result


class _Worker:
    def __init__(self) -> None:
        self._jobs: SimpleQueue[_Job] = SimpleQueue()
        self._posted = np.zeros(1, np.int64)
        threading.Thread(target=self._serve, name="v2x-gym", daemon=True).start()

    def post(self, job: _Job) -> None:
        self._jobs.put(job)
        self._posted[0] += 1

    def _serve(self) -> None:
        while True:
            job = self._jobs.get()
            posted, reads = int(self._posted[0]), job.reads
            ran = job.run()
            del job  # with its arrays
            if ran and self._jobs.empty():
                _stay_awake(self._posted, posted, reads)


@functools.cache
def _worker(_process: int, _index: int) -> _Worker:
    """Each process has its own: a forked one does not inherit its parent's threads."""
    return _Worker()


@intrinsic
def _read_again(_typing: Any, counter: Any) -> Any:
    """`counter[0]`, in a way that the compiler cannot move out of a loop."""

    def emit(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        array = context.make_array(counter)(context, builder, arguments[0])
        return builder.load_atomic(array.data, "acquire", 8)

    return types.int64(counter), emit


@inlined_kernel
def _stay_awake(counter: Ints, old: int, reads: int) -> None:
    for _ in range(reads):
        if _read_again(counter) != old:
            break


def _usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _part(batch: Any, rows: slice) -> Any:
    if isinstance(batch, tuple):
        return type(batch)(*(array[rows] for array in batch))
    return batch[rows]
