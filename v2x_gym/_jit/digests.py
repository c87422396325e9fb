"""Name compiled code by all that it depends on, and by nothing else.

That is a kernel's bytecode, the constants and kernels that it names, the types of its arguments,
and the compiler. Paths, line numbers, comments and the rest of its module do not count.
"""

import dis
import functools
import hashlib
import inspect
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba import types


def cache_key(function: Any, arguments: tuple[Any, ...], *settings: Any) -> str:
    """The name of a function's code for arguments of these numba types."""
    described = [_compiler(), _function(function), *map(_describe, arguments), repr(settings)]
    return _digest("\n".join(described))


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:32]


@functools.cache
def _compiler() -> str:
    versions = [sys.version_info[:2], *(tool.__version__ for tool in (numba, llvmlite, np))]
    flags = sorted(
        (name, value)
        for name, value in os.environ.items()
        if name.startswith("NUMBA_") and name not in ("NUMBA_NUM_THREADS", "NUMBA_CACHE_DIR")
    )
    sources = [path.read_text("utf-8") for path in sorted(Path(__file__).parent.glob("*.py"))]
    return _digest(repr([versions, flags, sources]))


@functools.cache
def _function(function: FunctionType) -> str:
    words = [function.__module__, function.__qualname__, _describe(function.__defaults__)]
    return _digest("\n".join([*words, *_instructions(function.__code__, function)]))


def _instructions(code: CodeType, function: FunctionType) -> Iterator[str]:
    yield repr(code.co_varnames[: code.co_argcount])
    for step in dis.get_instructions(code):
        if isinstance(step.argval, CodeType):
            yield from _instructions(step.argval, function)
        elif step.opname == "LOAD_GLOBAL" and step.argval in function.__globals__:
            yield _describe(function.__globals__[step.argval])
        elif step.opname == "KW_NAMES" and step.arg is not None:
            yield repr(code.co_consts[step.arg])
        else:
            yield f"{step.opname} {step.argval!r}"


def _describe(value: Any) -> str:
    """A global of a kernel, or the type of an argument."""
    if isinstance(value, types.Dispatcher):
        value = value.dispatcher
    if callable(value) and isinstance(function := inspect.unwrap(value), FunctionType):
        return _function(function) + repr(getattr(value, "targetoptions", ""))
    if isinstance(value, types.BaseTuple):
        return f"{_describe(getattr(value, 'instance_class', None))}{_describe(value.types)}"
    if isinstance(value, type):
        fields = getattr(value, "_fields", None), getattr(value, "_field_defaults", None)
        return f"{value.__module__}.{value.__qualname__}{fields}"
    if isinstance(value, tuple):
        return f"{_describe(type(value))}({', '.join(map(_describe, value))})"
    if isinstance(value, np.ndarray):
        return f"{value.dtype!r}{value.tolist()}"
    return value.__name__ if isinstance(value, ModuleType) else repr(value)
