"""A disk cache for compiled kernels that is safe to share, and that heals.

numba's own cache falls short in four ways. It misses a change in a callee's file, it wants to write
beside the source, two processes that compile at once can corrupt its index, and it crashes on a
damaged entry. So each module's kernels are cached in the user's cache folder, under a digest of
that module and all it imports from this package. A file lock lets one process at a time compile
them, and each file has a checksum beside it.
"""

import contextlib
import functools
import hashlib
import os
import re
import signal
import sys
import tempfile
import threading
import time
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numba
from filelock import FileLock

_ROOT = Path(__file__).parent.parent
_IMPORT = re.compile(r"^from (v2x_gym[\w.]*) import", re.MULTILINE)


class _Compiling:
    seconds = 0.0
    announced = False


def working_clock_s() -> float:
    """A clock that stands still while kernels compile or load."""
    return time.perf_counter() - _Compiling.seconds


def enable_cache(dispatcher: Any, module: str) -> None:
    """Put a numba function behind the cache. This relies on numba's internals."""
    from numba.core.compiler_lock import global_compiler_lock
    from numba.core.types import unliteral

    compile_unlocked, folder = dispatcher.compile, cache_folder()
    _announce_compiling()
    if folder is None:
        return
    folder /= _digest(module)
    users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        dispatcher.enable_caching()
    finally:
        numba.config.CACHE_DIR = users_folder

    def compile_locked(signature: Any) -> Any:
        # Left alone, numba would compile a kernel again for each constant that it is called with.
        general = tuple(unliteral(argument) for argument in signature)
        before_s, started = _Compiling.seconds, time.perf_counter()
        # Locks are always taken in this order, and from importer to imported, so none deadlocks.
        with _keeping_interrupts(), global_compiler_lock, _lock(folder, os.getpid()):
            _drop_damaged(folder)
            known = _stamps(folder)
            try:
                compiled = compile_unlocked(general)
            finally:
                for entry, _ in _stamps(folder) - known:
                    with contextlib.suppress(OSError):
                        _checksum_file(entry).write_bytes(_checksum(entry))
        _Compiling.seconds = before_s + time.perf_counter() - started
        return compiled

    dispatcher.compile = compile_locked


@functools.cache
def _drop_damaged(folder: Path) -> None:
    """Delete each entry that does not match its checksum. numba then compiles it again."""
    for entry, _ in _stamps(folder):
        try:
            intact = _checksum_file(entry).read_bytes() == _checksum(entry)
        except OSError:
            intact = False
        if not intact:
            entry.unlink(missing_ok=True)


def _stamps(folder: Path) -> set[tuple[Path, tuple[int, int]]]:
    """numba's index and code files, each with a stamp that changes when it is replaced."""
    stats = ((entry, entry.stat()) for entry in folder.glob("*/*.nb[ic]"))
    return {(entry, (stat.st_ino, stat.st_mtime_ns)) for entry, stat in stats}


def _checksum(entry: Path) -> bytes:
    return b"%08x" % zlib.crc32(entry.read_bytes())


def _checksum_file(entry: Path) -> Path:
    return entry.with_name(f"{entry.name}.crc")


@contextlib.contextmanager
def _keeping_interrupts() -> Iterator[None]:
    """LLVM's callbacks swallow a `KeyboardInterrupt`, or turn it into another error."""
    if threading.current_thread() is not threading.main_thread() or not callable(
        handler := signal.getsignal(signal.SIGINT)
    ):
        yield
        return
    raised: list[BaseException] = []

    def remember(number: int, frame: Any) -> None:
        try:
            handler(number, frame)
        except BaseException as error:
            raised.append(error)
            raise

    signal.signal(signal.SIGINT, remember)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if raised:
            raise raised[0] from None


@functools.cache
def _announce_compiling() -> None:
    """Explain the wait, once, when a kernel is not in the cache."""
    from numba.core import event

    class Listener(event.Listener):
        def on_start(self, started: Any) -> None:
            ours = started.data["dispatcher"].__module__.startswith("v2x_gym")
            if ours and not _Compiling.announced:
                _Compiling.announced = True
                print(
                    "v2x-gym: compiling kernels; later runs load them from a cache", file=sys.stderr
                )

        def on_end(self, ended: Any) -> None:
            pass

    event.register("numba:compile", Listener())


@functools.cache
def _lock(folder: Path, _process: int) -> FileLock:
    """A re-entrant lock for each process: a forked worker must not inherit its parent's."""
    return FileLock(folder / "compile.lock")


@functools.cache
def cache_folder() -> Path | None:
    """The first folder that can be written to, if there is one."""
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
