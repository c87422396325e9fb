"""The one place where bytes from a user's file become text."""

import codecs
import gzip
import os
import re
import zlib
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from v2x_gym._errors import InputError, warn
from v2x_gym._output import PathLike

Report = Callable[[float], None]
"""Is told the share of a file that has been read."""

MAX_LINE = _BLOCK = 2**20
_UNDECODED = re.compile("[\udc80-\udcff]+")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def byte_blocks(path: PathLike, report: Report | None = None) -> Iterator[bytes]:
    """A file's content a megabyte at a time, unpacked if it is gzip."""
    try:
        with Path(path).open("rb") as file:
            size = max(os.fstat(file.fileno()).st_size, 1)
            stream = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
            while block := stream.read(_BLOCK):
                yield block
                if report:
                    report(file.tell() / size)
    except EOFError:
        raise InputError(f"{path}: the file is cut off: its gzip stream does not end") from None
    except (OSError, zlib.error) as error:
        raise InputError(f"{path}: cannot read: {getattr(error, 'strerror', 0) or error}") from None


def text_blocks(path: PathLike, most_bytes: int, report: Report | None = None) -> Iterator[str]:
    """A file's text with plain newlines.

    It is UTF-8 unless it is marked or wide. Bytes that are not UTF-8 are read as Windows-1252.
    """
    decoder, read, held, warned = None, 0, "", False
    for block in byte_blocks(path, report):
        if decoder is None:
            marked = _marked_encoding(block)
            decoder = codecs.getincrementaldecoder(marked or "utf-8")("surrogateescape")
        read += len(block)
        if read > most_bytes:
            raise InputError(f"{path}: larger than the limit of {most_bytes // 2**20:,} MB")
        try:
            text = held + decoder.decode(block)
        except UnicodeDecodeError as error:
            raise InputError(f"{path}: it is not text in {marked}: {error.reason}") from None
        if not text.isascii() and _UNDECODED.search(text):
            if b"\0" in block:
                raise InputError(f"{path}: it is not text")
            if not warned:
                warn(
                    f"{path}: not UTF-8, so read as Windows-1252; "
                    "if names look wrong, save it as UTF-8"
                )
            text, warned = _UNDECODED.sub(_as_windows_1252, text), True
        # A CRLF may straddle two blocks.
        held = "\r" if text.endswith("\r") else ""
        text = text.removesuffix(held).replace("\r\n", "\n").replace("\r", "\n")
        yield text.lstrip("\ufeff").rstrip("\x1a")
    if decoder is not None and decoder.getstate()[0]:
        raise InputError(f"{path}: the file is cut off in the middle of a character")
    yield "\n" if held else ""


def whole_lines(path: PathLike, blocks: Iterable[str]) -> Iterator[str]:
    """The same text, in blocks that end at line ends. Only the last may end without one."""
    rest = ""
    for block in blocks:
        lines, end, rest = (rest + block).rpartition("\n")
        if len(rest) > MAX_LINE:
            raise InputError(f"{path}: a line is longer than the limit of {MAX_LINE:,} characters")
        yield lines + end
    yield rest


def _as_windows_1252(undecoded: re.Match[str]) -> str:
    return undecoded[0].encode(errors="surrogateescape").decode("cp1252", "backslashreplace")


def _marked_encoding(head: bytes) -> str | None:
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
