"""Spread independent pieces of work over processes or a Dask cluster."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import joblib

from v2x_gym._errors import InputError, require, whole_number

T = TypeVar("T")

_CONNECT_TIMEOUT_S = 10


def map_in_workers(
    function: Callable[..., T], calls: Sequence[tuple[Any, ...]], jobs: int, cluster: str | None
) -> Iterator[T]:
    """Yield the function's result for each tuple of arguments, in order.

    `jobs` is the number of local processes, or -1 for one for each core. With a cluster's address
    it is ignored. Dask runs again whatever a dying worker held, so the function must be repeatable.
    """
    if jobs != -1:
        whole_number("jobs", jobs, 1)
    if cluster is None:
        parallel = joblib.Parallel(n_jobs=jobs, return_as="generator")
        yield from parallel(joblib.delayed(function)(*arguments) for arguments in calls)
        return

    distributed = require("distributed", "dask")
    try:
        client = distributed.Client(cluster, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cluster {cluster}: cannot connect: {error}") from None
    with client:
        futures = [client.submit(_call, function, _Sealed(call), pure=False) for call in calls]
        for future in futures:
            yield future.result()


class _Sealed:
    """Arguments that Dask must pass on as they are. It would take tuples apart."""

    def __init__(self, arguments: tuple[Any, ...]) -> None:
        self.arguments = arguments


def _call(function: Callable[..., T], sealed: _Sealed) -> T:
    return function(*sealed.arguments)
