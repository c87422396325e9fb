"""The one place where bytes from a user's file become text."""

import codecs
import gzip
import io
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from v2x_gym._errors import InputError
from v2x_gym._output import PathLike

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class InputWarning(UserWarning):
    """A file was read, but under an assumption that its owner should check."""


def warn(message: str) -> None:
    """Issue an `InputWarning`."""
    warnings.warn(message, InputWarning, stacklevel=2)


@contextmanager
def reading(path: PathLike) -> Iterator[io.BufferedReader]:
    """Open a file for bytes. Failures to read or unpack it become `InputError`s."""
    try:
        with Path(path).open("rb") as file:
            yield file
    except EOFError:
        raise InputError(f"{path}: the file is cut off: its gzip stream does not end") from None
    except (OSError, zlib.error) as error:
        raise InputError(f"{path}: cannot read: {getattr(error, 'strerror', 0) or error}") from None


def unpacked(file: io.BufferedReader) -> IO[bytes] | gzip.GzipFile:
    """The file's content, through gzip if it is packed."""
    return gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file


def wide_or_marked_encoding(head: bytes) -> str | None:
    """The encoding that a byte-order mark, or the zero bytes of UTF-16, give away."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0:400:2], head[1:400:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    return None


def read_text(path: PathLike, most_bytes: int) -> str:
    """A whole file as text with plain newlines."""
    with reading(path) as file:
        data = unpacked(file).read(most_bytes + 1)
    if len(data) > most_bytes:
        raise InputError(f"{path}: larger than the limit of {most_bytes // 2**20} MB")
    encoding = wide_or_marked_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding or b"\0" in data:
            raise InputError(f"{path}: byte {error.start} is not text: {error.reason}") from None
        warn(f"{path}: not UTF-8, so read as Windows-1252; check any accented names")
        text = data.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")
