"""Compile kernels with numba, behind a disk cache that is safe to share.

numba's own cache falls short in three ways. It misses a change in a callee's file, it wants to
write beside the source, and two processes that compile at once can corrupt its index. So each
module's kernels are cached in the user's cache folder, under a digest of that module and all it
imports from this package, and a file lock lets one process at a time compile them.
"""

import functools
import hashlib
import os
import re
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from filelock import FileLock
from numba.core import cgutils, event, types
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import intrinsic, overload

F = TypeVar("F", bound=Callable[..., Any])

_ROOT = Path(__file__).parent.parent
_IMPORT = re.compile(r"^from (v2x_gym[\w.]*) import", re.MULTILINE)
_NOT_INLINED = re.compile(r"\.(solvers|policies|option)")


def kernel(function: F) -> F:
    """Compile a function that allocates no array, which spares it all reference counting.

    The simulator's kernels are inlined, because passing a whole `Problem` costs more than most of
    them do. Those of solvers, policies and options are not: it would double their time to compile.
    """
    return _compile(function, _nrt=False, forceinline=not _NOT_INLINED.search(function.__module__))


def allocating_kernel(function: F) -> F:
    """Compile a function that makes or returns arrays.

    It must not make a record array for its own use. numba frees an array after its last mention,
    even while one of its records is still in use, so working records come from the caller.
    """
    return _compile(function, _nrt=True)


def inlined(function: F) -> F:
    """Paste a function into its callers.

    It may then hand views of arrays to a `kernel`. It has no cache of its own either, so it may
    take types from modules that its digest does not cover.
    """
    return cast(F, numba.njit(inline="always")(function))


def copy_record(source: Any, target: Any) -> None:
    """Copy one record over another. An assignment would take numba a second to compile."""
    for name in source.dtype.names:
        target[name] = source[name]


@intrinsic
def _copy_bytes(_typing: Any, source: Any, target: Any) -> Any:
    def emit(context: Any, builder: Any, _signature: Any, pointers: Any) -> Any:
        size = context.get_constant(types.intp, source.size)
        cgutils.raw_memmove(builder, pointers[1], pointers[0], size, 1)
        return context.get_dummy_value()

    return types.void(source, target), emit


@overload(copy_record, inline="always", strict=False)
def _compiled_copy_record(source: Any, target: Any) -> Any:
    return (lambda source, target: _copy_bytes(source, target)) if source == target else None


def _compile(function: F, **options: Any) -> F:
    if numba.config.DISABLE_JIT:
        return function
    dispatcher = numba.njit(error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    folder = _cache_folder()
    if folder is None:
        return cast(F, dispatcher)

    folder /= _digest(function.__module__)
    users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        dispatcher.enable_caching()
    finally:
        numba.config.CACHE_DIR = users_folder

    compile_unlocked = dispatcher.compile

    def compile_locked(signature: Any) -> Any:
        # Left alone, numba would compile a kernel again for each constant that it is called with.
        general = tuple(types.unliteral(argument) for argument in signature)
        before_s, started = _Compiling.seconds, time.perf_counter()
        # Locks are always taken in this order, and from importer to imported, so none deadlocks.
        with global_compiler_lock, _lock(folder, os.getpid()):
            compiled = compile_unlocked(general)
        _Compiling.seconds = before_s + time.perf_counter() - started
        return compiled

    dispatcher.compile = compile_locked
    return cast(F, dispatcher)


@functools.cache
def _lock(folder: Path, _process: int) -> FileLock:
    """A re-entrant lock for each process: a forked worker must not inherit its parent's."""
    return FileLock(folder / "compile.lock")


@functools.cache
def _cache_folder() -> Path | None:
    """The first candidate folder that is ours to write, or None to compile in every process."""
    user = None if sys.platform == "win32" else os.getuid()
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    chosen = os.environ.get("V2X_GYM_CACHE") or Path(home, "v2x-gym")
    fallback = Path(tempfile.gettempdir(), f"v2x-gym-{user}")
    for folder in (Path(chosen), fallback):
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        # The cache holds code, so a folder that someone else planted in /tmp is not trusted.
        if folder != fallback or user is None or folder.stat().st_uid == user:
            return folder
    return None


@functools.cache
def _digest(module: str) -> str:
    path = _ROOT.joinpath(*module.split("."))
    source = (path / "__init__.py" if path.is_dir() else path.with_suffix(".py")).read_text("utf-8")
    imported = [_digest(name) for name in _IMPORT.findall(source)]
    return hashlib.sha256("".join([source, *imported]).encode()).hexdigest()[:16]


def working_clock_s() -> float:
    """A clock that stands still while kernels compile or load."""
    return time.perf_counter() - _Compiling.seconds


class _Compiling(event.Listener):
    """Explains the wait, once, when a kernel is not in the cache."""

    said = False
    seconds = 0.0

    def on_start(self, started: event.Event) -> None:
        if not self.said and started.data["dispatcher"].__module__.startswith("v2x_gym"):
            self.said = True
            print("v2x-gym: compiling kernels; later runs load them from a cache", file=sys.stderr)

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _Compiling())
