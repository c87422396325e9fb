"""Spread independent pieces of work over processes or a Dask cluster."""

import contextlib
import faulthandler
import functools
import logging
import math
import multiprocessing
import os
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from typing import Any, Generic, TypeVar

import joblib

from v2x_gym._errors import InputError, require, whole_number
from v2x_gym._progress import leave_progress_to

T = TypeVar("T")

_CONNECT_TIMEOUT_S, _NO_WORKER_S, _WATCH_S = 10, 30, 0.2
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
        if os.getpid() != self._caller:
            _end_with_parent()
            if "PYTHONFAULTHANDLER" not in os.environ:
                faulthandler.disable()  # joblib turns it on, and each crash would print a stack
        return self._function(*self._arguments)


@functools.cache
def _end_with_parent() -> None:
    """A caller that is killed cannot stop joblib's workers, so each watches for a new parent.

    Dask's workers are not the caller's children. Their scheduler drops the work of a lost client.
    """

    def watch(parent: int | None) -> None:
        while os.getppid() == parent:
            time.sleep(_WATCH_S)
        os._exit(1)

    is_joblibs = multiprocessing.current_process().name.startswith("LokyProcess")
    if os.name == "posix" and is_joblibs and (parent := multiprocessing.parent_process()):
        threading.Thread(target=watch, args=[parent.pid], daemon=True).start()


def _on_cluster(calls: list[_Call[T]], cluster: str) -> Iterator[T]:
    distributed = require("distributed", "dask")
    try:
        client = distributed.Client(cluster, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cluster {cluster}: cannot connect: {error}") from None
    # The client would log a traceback for each attempt to reach a scheduler that has gone.
    log = logging.getLogger("distributed.client")
    was_disabled, log.disabled = log.disabled, True
    try:
        with client:
            for future in _finished(client, calls, cluster):
                yield future.result()
    except distributed.KilledWorker:
        raise InputError(
            f"cluster {cluster}: each worker that took one piece of work died. {_WHY_KILLED}"
        ) from None
    finally:
        log.disabled = was_disabled


def _finished(client: Any, calls: list[_Call[T]], cluster: str) -> Iterator[Any]:
    """It waits for the first worker, which may be in a queue, but not long for a replacement."""
    staffed_at = math.inf
    for future in [client.submit(_Call.run, call, pure=False) for call in calls]:
        while client.status == "running" and not future.done():
            with contextlib.suppress(OSError):  # a second has passed, or the connection is lost
                if client.nthreads():
                    staffed_at = time.monotonic()
                elif time.monotonic() - staffed_at > _NO_WORKER_S:
                    raise InputError(
                        f"cluster {cluster}: its workers are gone, and no new one came "
                        f"in {_NO_WORKER_S} s. {_WHY_KILLED}"
                    )
                future.exception(timeout=1)
        if client.status != "running" or future.cancelled():
            raise InputError(f"cluster {cluster}: the scheduler went away")
        yield future
