"""Spread independent pieces of work over processes or a Dask cluster."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from typing import Any, Generic, TypeVar

import joblib

from v2x_gym._errors import InputError, require, whole_number
from v2x_gym._progress import leave_progress_to

T = TypeVar("T")

_CONNECT_TIMEOUT_S = 10
_WHY_KILLED = "The usual causes are too little memory, or a crash in an agent's own code"


def map_in_workers(
    function: Callable[..., T], calls: Sequence[tuple[Any, ...]], jobs: int, cluster: str | None
) -> Iterator[T]:
    """Yield the function's result for each tuple of arguments, in order.

    `jobs` is the number of local processes, or -1 for one for each core. With a cluster's address
    it is ignored. Dask runs again whatever a dying worker held, so the function must be repeatable.
    """
    if jobs != -1:
        whole_number("jobs", jobs, 1)
    sealed = [_Call(function, arguments) for arguments in calls]
    if cluster is not None:
        yield from _on_cluster(sealed, cluster)
        return
    parallel = joblib.Parallel(n_jobs=jobs, return_as="generator")
    try:
        yield from parallel(joblib.delayed(_Call.run)(call) for call in sealed)
    except BrokenExecutor as error:
        first_line = " ".join(str(error).split()).partition(". ")[0]
        why = _WHY_KILLED if "terminated" in first_line else first_line
        raise InputError(f"jobs: a worker process died. {why}; try again with one job") from None


class _Call(Generic[T]):
    """A call that Dask must pass on as it is. It would take tuples apart."""

    def __init__(self, function: Callable[..., T], arguments: tuple[Any, ...]) -> None:
        self._function, self._arguments, self._caller = function, arguments, os.getpid()

    def run(self) -> T:
        leave_progress_to(self._caller)
        return self._function(*self._arguments)


def _on_cluster(calls: list[_Call[T]], cluster: str) -> Iterator[T]:
    distributed = require("distributed", "dask")
    try:
        client = distributed.Client(cluster, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cluster {cluster}: cannot connect: {error}") from None
    with client:
        try:
            for future in [client.submit(_Call.run, call, pure=False) for call in calls]:
                yield future.result()
        except distributed.KilledWorker:
            raise InputError(
                f"cluster {cluster}: each worker that took one piece of work died. {_WHY_KILLED}"
            ) from None
        except distributed.CancelledError:
            raise InputError(f"cluster {cluster}: the scheduler went away") from None
