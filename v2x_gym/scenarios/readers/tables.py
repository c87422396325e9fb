"""Delimited text as people and spreadsheets save it, read a chunk at a time."""

import csv
import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from v2x_gym._errors import InputError, warn
from v2x_gym._output import PathLike
from v2x_gym.model.records import Floats
from v2x_gym.scenarios.readers.text import whole_lines

_HEADER_WITHIN = 50
_CHUNK = 20_000
_SEPARATORS = (",", ";", "\t", "|", " ")
_COMMENT = ("# ", "//")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}({re.escape(mark)}\d{{3}})+") for mark in ",."}
_SPACING = str.maketrans({"\u2212": "-", " ": None, "\xa0": None, "\u202f": None, "'": None})


class NoHeaderError(InputError):
    """No line of a table is the header that was wanted."""


class Chunk(NamedTuple):
    """Some rows of a table: where each stands, and the cells of each wanted column."""

    lines: Sequence[int]
    cells: dict[str, list[str]]


def column_key(name: str) -> str:
    """A column's name without case, padding or the choice between space and underscore."""
    return re.sub(r"[\s_-]+", "_", name.strip().strip("\ufeff\"'#").strip().lower())


class Table:
    """A table whose header is the first line that `recognise` accepts, under any separator.

    `recognise` gets a line's column keys, and returns the columns' names or None. Where it returns
    other names than it got, the table has no header and that line is already data.
    """

    def __init__(
        self,
        path: PathLike,
        blocks: Iterable[str],
        recognise: Callable[[list[str]], list[str] | None],
        wanted: str,
    ) -> None:
        self.path, self._lines, self._whole_last_line = path, self._split(blocks), True
        self._decimal: str | None = None
        seen: list[list[str]] = []
        for number, line in enumerate(itertools.islice(self._lines, _HEADER_WITHIN), start=1):
            for separator, cells in splits(line):
                seen.append([column_key(cell) for cell in cells])
                if columns := recognise(seen[-1]):
                    self.columns, self._separator, self._offset = columns, separator, number
                    if columns != seen[-1]:
                        self._lines, self._offset = itertools.chain([line], self._lines), number - 1
                    return
        if not any(seen):
            raise InputError(f"{path}: found no header: the file is empty")
        found = max(seen, key=lambda keys: sum(key[:1].isalpha() for key in keys), default=[])
        raise NoHeaderError(
            f"{path}: found no header with {wanted}; the likeliest has {found!r:.300}"
        )

    def chunks(self, wanted: Sequence[str]) -> Iterator[Chunk]:
        """The wanted columns of the rows that are not empty."""
        for name in wanted:
            if self.columns.count(name) > 1:
                raise InputError(f"{self.path}: the column {name!r} is given twice")
        places, rows = [self.columns.index(name) for name in wanted], self._full_rows()
        while chunk := list(itertools.islice(rows, _CHUNK)):
            cells = {
                name: [row[at] for _, row in chunk] for name, at in zip(wanted, places, strict=True)
            }
            yield Chunk([line for line, _ in chunk], cells)

    def numbers(self, chunk: Chunk, names: Sequence[str], counts: bool = False) -> list[Floats]:
        """Columns as numbers, with NaN for an empty cell.

        Whether a comma or a point marks decimals is settled by the cells that can be read in only
        one way. In a column of `counts`, a lone `150.528` is not taken for a fraction.
        """
        if self._decimal != "," and not counts:
            try:
                return [np.array(chunk.cells[name], float) for name in names]
            except ValueError:
                pass
        self._settle_decimal(chunk, names, counts)
        return [np.array(self._spelled_out(chunk, name), float) for name in names]

    def fault(self, line: int, cause: str) -> InputError:
        """An error at a line of the file."""
        return InputError(f"{self.path}: line {line}: {cause}")

    def _settle_decimal(self, chunk: Chunk, names: Sequence[str], counts: bool) -> None:
        ambiguous = None
        for name in names:
            for line, cell in zip(chunk.lines, chunk.cells[name], strict=True):
                cell = cell.translate(_SPACING)
                mark = (
                    cell[max(cell.rfind(","), cell.rfind("."))]
                    if "," in cell or "." in cell
                    else None
                )
                if mark is None:
                    continue
                if _GROUPED[mark].fullmatch(cell):
                    if cell.count(mark) == 1:
                        if mark == "," or counts:
                            ambiguous = ambiguous or (line, name, cell)
                        continue
                    mark = "." if mark == "," else ","
                if self._decimal not in (None, mark):
                    raise self.fault(
                        line,
                        f"{name}: {cell!r} does not use {self._decimal!r} for decimals, "
                        "as other cells do",
                    )
                self._decimal = mark
        if self._decimal is None and ambiguous:
            line, name, cell = ambiguous
            raise self.fault(
                line,
                f"{name}: the mark in {cell!r} may stand for decimals or thousands; "
                "write numbers without thousands marks, and with a decimal point",
            )

    def _spelled_out(self, chunk: Chunk, name: str) -> list[float]:
        values, thousands = [], "." if self._decimal == "," else ","
        for line, cell in zip(chunk.lines, chunk.cells[name], strict=True):
            text = cell.translate(_SPACING).replace(thousands, "").replace(",", ".").strip()
            try:
                values.append(float(text or "nan"))
            except ValueError:
                raise self.fault(line, f"{name}: expected a number, got {cell!r:.40}") from None
        return values

    def _full_rows(self) -> Iterator[tuple[int, list[str]]]:
        """Rows with a cell for each column. Only the last may be short, and is then left out."""
        width = max(at for at, name in enumerate(self.columns) if name) + 1
        line, short = self._offset, None
        try:
            for line, row in enumerate(_rows(self._lines, self._separator), start=self._offset + 1):
                if not "".join(row).strip() or row[0].startswith(_COMMENT):
                    continue
                if short:
                    raise self.fault(short[0], f"expected {width} cells, found {short[1]}")
                if len(row) < width:
                    short = line, len(row)
                elif len(row) > len(self.columns) and "".join(row[len(self.columns) :]).strip():
                    hint = "; are decimal commas unquoted?" if self._separator == "," else ""
                    raise self.fault(line, f"expected {width} cells, found {len(row)}{hint}")
                else:
                    yield line, row
        except csv.Error as error:
            raise self.fault(line + 1, f"not valid CSV: {error}") from None
        if short:
            warn(
                f"{self.path}: line {short[0]} is incomplete and was left out; is the file cut off?"
            )
        elif not self._whole_last_line:
            warn(f"{self.path}: the last line has no line end; check that the file is not cut off")

    def _split(self, blocks: Iterable[str]) -> Iterator[str]:
        for block in whole_lines(self.path, blocks):
            *lines, rest = block.split("\n")
            yield from lines
            if rest.strip():
                self._whole_last_line = False
                yield rest


def _rows(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    if separator == " ":
        return (line.split() for line in lines)
    return csv.reader(
        (line + "\n" for line in lines), delimiter=separator, skipinitialspace=True, strict=True
    )


def splits(line: str) -> Iterator[tuple[str, list[str]]]:
    """Each separator, with the line's cells under it."""
    for separator in _SEPARATORS:
        try:
            yield separator, next(_rows([line], separator), [])
        except csv.Error:
            continue
