"""A disk cache for compiled kernels that is safe to share, and that heals.

Each entry is one file, named by a digest of all that went into it, so every install of the same
code shares it. A checksum finds a damaged entry, and a lock lets one process at a time make it.
"""

import contextlib
import functools
import os
import pickle
import re
import shutil
import sys
import tempfile
import time
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from filelock import FileLock

from v2x_gym._errors import InputError
from v2x_gym._output import atomic

KEPT_DAYS, KEPT_BYTES = 30, 500e6
"""An entry is deleted when it was last used so long ago, or when newer ones fill so much."""


def cached(key: str, make: Callable[[], Any]) -> Any:
    """What is stored under the key. If nothing is, it is made and stored."""
    if (folder := cache_folder()) is None:
        return make()
    entry = folder / f"{key}.kernel"
    if (found := _read(entry)) is not None:
        return found
    _prune_once(folder)
    # A process locks a caller before its callees, so no two can wait for each other.
    with FileLock(entry.with_suffix(".kernel-lock")):
        if (found := _read(entry)) is None:
            found = make()
            data = pickle.dumps(found)
            with contextlib.suppress(InputError), atomic(entry) as draft:  # the disk may be full
                draft.write_bytes(_checksum(data) + data)
    return found


def _read(entry: Path) -> Any:
    try:
        data = entry.read_bytes()
        os.utime(entry)
    except OSError:
        return None
    return pickle.loads(data[8:]) if data[:8] == _checksum(data[8:]) else None


def _checksum(data: bytes) -> bytes:
    return b"%08x" % zlib.crc32(data)


@functools.cache
def _prune_once(folder: Path) -> None:
    """Delete old entries. The folder may be a user's own, so nothing else in it is touched."""
    oldest_s, kept_bytes = time.time() - KEPT_DAYS * 86400, 0
    with contextlib.suppress(OSError):  # another process may be doing the same
        stats = {entry: entry.stat() for entry in folder.glob("*.kernel")}
        for entry, stat in sorted(stats.items(), key=lambda item: -item[1].st_mtime):
            kept_bytes += stat.st_size
            if stat.st_mtime < oldest_s or kept_bytes > KEPT_BYTES:
                entry.unlink()
        for lock in folder.glob("*.kernel-lock"):
            if lock.stat().st_mtime < oldest_s:
                lock.unlink()
        # Version 0.2 kept a folder for each module.
        for module in {index.parent.parent for index in folder.glob("*/*/*.nbi.crc")}:
            if re.fullmatch("[0-9a-f]{16}", module.name) and module.stat().st_mtime < oldest_s:
                shutil.rmtree(module)


@functools.cache
def cache_folder() -> Path | None:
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
