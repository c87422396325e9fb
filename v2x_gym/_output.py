"""Write files so that a reader sees the old content or the new, never a part."""

import os
import tempfile
import uuid
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from v2x_gym._errors import InputError

PathLike = str | os.PathLike[str]
"""The path of a file or a folder."""
FIGURE_SUFFIXES = (".png", ".pdf", ".svg")


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yield a draft path with the same suffix, which replaces `path` if the block succeeds."""
    target = Path(path)
    draft = target.with_name(f".draft-{uuid.uuid4().hex[:12]}{target.suffix}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield draft
            with draft.open("rb+") as written:
                os.fsync(written.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{target}: cannot write: {error.strerror or error}") from error


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic(path) as draft:
        draft.write_text(text, encoding="utf-8", newline="")


def check_output(path: PathLike, overwrite: bool, suffixes: Collection[str] = ()) -> None:
    """Stop before any work is done if `path` cannot be written, or holds something already."""
    target = Path(path)
    if suffixes and target.suffix.lower() not in suffixes:
        raise InputError(f"{path}: expected a name ending in {', '.join(suffixes)}")
    try:
        if target.is_dir():
            raise InputError(f"{path}: cannot write: it is a folder")
        if target.exists() and not overwrite:
            raise InputError(f"{path}: already exists; choose another name, or ask to overwrite it")
        nearest = next(folder for folder in target.absolute().parents if folder.exists())
        with tempfile.TemporaryDirectory(dir=nearest, prefix=".draft-") as trial:
            for name in target.absolute().relative_to(nearest).parts:
                Path(trial, "x" if name == ".." else name).touch()
    except OSError as error:
        raise InputError(f"{path}: cannot write: {error.strerror or error}") from error


def check_outputs(
    outputs: Iterable[tuple[PathLike | None, Collection[str]]], overwrite: bool
) -> None:
    """Check each path that is given, with the suffixes that it may have."""
    seen: list[Path] = []
    for path, suffixes in outputs:
        if path is not None:
            check_output(path, overwrite, suffixes)
            own = Path(path).resolve()
            if any(own.is_relative_to(other) or other.is_relative_to(own) for other in seen):
                raise InputError(f"{path}: another output has the same path")
            seen.append(own)
