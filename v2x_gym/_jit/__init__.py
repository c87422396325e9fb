"""Compile kernels with numba.

A kernel that Python calls must return numbers only, never an array or a named tuple. To build
those, numba runs Python code, and crashes if Ctrl-C arrives at that moment. A kernel cannot be
interrupted either, so each call must be short.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic, overload

F = TypeVar("F", bound=Callable[..., Any])

INTERPRETED = bool(numba.config.DISABLE_JIT)
"""Whether `NUMBA_DISABLE_JIT` is set, so that kernels run as plain Python."""


Needed = bool | None
"""True, or None. Behind `if argument is not None`, code is compiled only where it is needed."""


def kernel(function: F) -> F:
    """Compile a function that allocates no array, which spares it all reference counting."""
    return _compile(function, _nrt=False, forceinline=False)


def inlined_kernel(function: F) -> F:
    """A `kernel` whose code goes into each caller, which then takes longer to compile.

    It suits small functions, and those of a step: passing an `Instance` costs more than most do.
    If Python calls it, all its code is also optimised harder.
    """
    return _compile(function, _nrt=False, forceinline=True)


def allocating_kernel(function: F) -> F:
    """Compile a function that makes arrays for its own use.

    It must not make a record array. numba frees an array after its last mention,
    even while one of its records is still in use, so working records come from the caller.
    """
    return _compile(function, _nrt=True)


def fixed_to(function: F, *arguments: Any) -> F:
    """A kernel for a caller whose arguments always have the types of these.

    It does not check them again, which for a whole state takes longer than observing one world.
    """
    if INTERPRETED:
        return function
    return cast(F, cast(Any, function).compile(tuple(map(numba.typeof, arguments))))


def with_fixed_types(function: F) -> F:
    """A kernel that is `fixed_to` the arguments of its first call."""
    compiled: list[Any] = []

    def call(*arguments: Any) -> Any:
        if not compiled:
            compiled.append(fixed_to(function, *arguments))
        return compiled[0](*arguments)

    return cast(F, call)


def pasted(function: F) -> F:
    """Paste a function into its callers. It may then hand views of arrays to a `kernel`."""
    return cast(F, numba.njit(inline="always")(function))


def copy_record(source: Any, target: Any) -> None:
    """Copy one record over another. An assignment would take numba a second to compile."""
    for name in source.dtype.names:
        target[name] = source[name]


@intrinsic
def _copy_bytes(_typing: Any, source: Any, target: Any) -> Any:
    def emit(context: Any, builder: Any, _signature: Any, pointers: Any) -> Any:
        try:
            from numba.core.cgutils import raw_memmove
        except ImportError:
            builder.store(builder.load(pointers[0]), pointers[1])  # slower to compile
        else:
            size = context.get_constant(types.intp, source.size)
            raw_memmove(builder, pointers[1], pointers[0], size, 1)
        return context.get_dummy_value()

    return types.void(source, target), emit


@overload(copy_record, inline="always", strict=False)
def _compiled_copy_record(source: Any, target: Any) -> Any:
    return (lambda source, target: _copy_bytes(source, target)) if source == target else None


def _compile(function: F, **tuning: bool) -> F:
    if INTERPRETED:
        return _interpreted(function)
    plain = {"error_model": "numpy", "nogil": True}
    try:
        from v2x_gym._jit.dispatch import Entry

        return cast(F, Entry(function, plain | tuning))
    except (ImportError, AttributeError, TypeError):  # numba's internals differ
        return cast(F, numba.njit(**plain)(function))


def _interpreted(function: F) -> F:
    """A kernel as plain Python, with the arithmetic of compiled code: 1 / 0 is infinite."""
    if function.__globals__.get("math") is math:
        function.__globals__["math"] = _QuietMath()

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*(np.float64(x) if type(x) is float else x for x in arguments))

    return cast(F, call)


class _QuietMath:
    """`math`, where the logarithm of 0 and the like give what NumPy gives, and raise nothing."""

    def __getattr__(self, name: str) -> Any:
        def quiet(value: float) -> Any:
            try:
                return np.float64(getattr(math, name)(value))
            except (ValueError, OverflowError):
                return getattr(np, name)(value)

        return quiet if name in ("exp", "expm1", "log", "log1p", "sqrt") else getattr(math, name)
