"""Delimited text as people and spreadsheets save it, read a chunk at a time."""

import contextlib
import csv
import itertools
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from v2x_gym._errors import InputError, warn
from v2x_gym._output import PathLike
from v2x_gym.io.bad_rows import BadRows
from v2x_gym.io.text import whole_lines
from v2x_gym.model.rows import Floats

_HEADER_WITHIN, _ROWS_COMPARED = 50, 5
_CHUNK = 20_000
_SEPARATORS = (",", ";", "\t", "|", " ")
_COMMENT = ("# ", "//")
COMMENTED = re.compile(r"^ *(#+|//+|%+)( *(columns?|fields|format|header) *:)?", re.IGNORECASE)
_OPENS_NUMBERS = re.compile(r"\s*[(\[](np\.|[-+.\d\s]|$)")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}({re.escape(mark)}\d{{3}})+") for mark in ",."}
_SPACING = str.maketrans({"\u2212": "-", " ": None, "\xa0": None, "\u202f": None, "'": None})
_SPACING |= str.maketrans({"\uff0e": ".", "\uff0c": ",", "\uff0d": "-"})  # full-width marks
_MISSING = {"", "n/a", "#n/a", "n.a.", "na", "<na>", "nan", "nat", "null", "none", "nil", "\\n"}
_MISSING |= {"-", "--", "\u2013", "\u2014", "_", "?", "."}
_NUMBER = re.compile(r"\s*[+-]?[\d.,]*\d[\d.,]*([eE][+-]?\d+)?\s*")


class NoHeaderError(InputError):
    """No line of a table is the header that was wanted."""

    likeliest: Sequence[str] = ()


class Chunk(NamedTuple):
    """Some rows of a table: where each stands, and the cells of each wanted column."""

    lines: Sequence[int]
    cells: dict[str, list[str]]


def column_key(name: str) -> str:
    """A column's name without case, padding or the choice between space and underscore."""
    name = unicodedata.normalize("NFKC", name).replace("\u3010", "[")  # full-width brackets
    return re.sub(r"[\s_-]+", "_", name.strip().strip("\ufeff\"'#").strip().lower())


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, or says so with a word like `n/a`."""
    return cell.strip().lower() in _MISSING


class ReadTable:
    """A table whose header is the first line that `recognise` accepts, under any separator.

    `recognise` gets a line's column keys, and returns the columns' names or None. Where it returns
    other names than it got, the table has no header and that line is already data. A few `bad` rows
    are left out if they can be spared, and are otherwise errors.
    """

    def __init__(
        self,
        path: PathLike,
        blocks: Iterable[str],
        recognise: Callable[[list[str]], list[str] | None],
        wanted: str,
        spare_rows: bool = False,
    ) -> None:
        self.path, self._lines, self._whole_last_line = path, self._split(blocks), True
        self.bad, self.bad_lines, self._spare_rows = BadRows(path), set[int](), spare_rows
        self.units: dict[str, str] = {}
        """By column, from a row of units below the header. It is known with the first chunk."""
        self._decimal: str | None = None
        seen: list[list[str]] = []
        head = list(itertools.islice(self._lines, _HEADER_WITHIN + _ROWS_COMPARED))
        for at, line in enumerate(head[:_HEADER_WITHIN]):
            for separator, keys in _headers(line, head[at + 1 :], recognise):
                seen.append(keys)
                if columns := recognise(keys):
                    self.columns, self._separator = columns, separator
                    self._offset = at + (columns == keys)
                    self._lines = itertools.chain(head[self._offset :], self._lines)
                    return
        if not any(seen):
            raise InputError(f"{path}: found no header: the file is empty")
        found = max(seen, key=lambda keys: sum(key[:1].isalpha() for key in keys), default=[])
        error = NoHeaderError(
            f"{path}: found no header with {wanted}; the likeliest has {found!r:.300}"
        )
        error.likeliest = found
        raise error

    def chunks(self, wanted: Sequence[str], measured: Sequence[str] = ()) -> Iterator[Chunk]:
        """The wanted columns of the rows that are not empty. The `measured` may have units."""
        for name in wanted:
            if self.columns.count(name) > 1:
                raise InputError(f"{self.path}: the column {name!r} is given twice")
        places, rows = [self.columns.index(name) for name in wanted], self._full_rows()
        count = 0
        while chunk := list(itertools.islice(rows, _CHUNK)):
            if not count and self._take_units(chunk[0][1], measured):
                del chunk[0]
            cells = {
                name: [row[at] for _, row in chunk] for name, at in zip(wanted, places, strict=True)
            }
            self.bad_lines.clear()
            yield Chunk([line for line, _ in chunk], cells)
            count += len(chunk) - len(self.bad_lines)
            self.bad.check(count + self.bad.count)
        self.bad.settle(count + self.bad.count)

    def numbers(self, chunk: Chunk, names: Sequence[str], counts: bool = False) -> list[Floats]:
        """Columns as numbers, with NaN for a missing value.

        Whether a comma or a point marks decimals is settled by most of the cells that can be read
        in only one way. In a column of `counts`, a lone `150.528` is not taken for a fraction.
        """
        if self._decimal != "," and not counts:
            try:
                return [np.array(chunk.cells[name], float) for name in names]
            except ValueError:
                pass
        if self._decimal is None:
            self._settle_decimal(chunk, names, counts)
        return [
            np.fromiter(
                map(self._number, chunk.lines, itertools.repeat(name), chunk.cells[name]), float
            )
            for name in names
        ]

    def fault(self, line: int, cause: str) -> InputError:
        """An error at a line of the file."""
        return InputError(f"{self.path}: line {line}: {cause}")

    def reject(self, line: int, cause: str) -> None:
        """Count a row as bad, or refuse the file if no row can be spared."""
        if not self._spare_rows:
            raise self.fault(line, cause)
        self.bad.add(f"line {line}: {cause}", line not in self.bad_lines)
        self.bad_lines.add(line)

    def _take_units(self, row: list[str], measured: Sequence[str]) -> bool:
        """A row of units has words, and no number, where numbers belong."""
        cells = {name: row[self.columns.index(name)].strip("[()] ") for name in measured}
        if not any(re.match(r"\W?\W?\d", cell) for cell in cells.values()):
            self.units = {
                name: cell
                for name, cell in cells.items()
                if not is_missing(cell) and column_key(cell) != name
            }
        return bool(self.units) or all(map(is_missing, row))

    def _settle_decimal(self, chunk: Chunk, names: Sequence[str], counts: bool) -> None:
        votes, lone_points, ambiguous = Counter[str](), 0, None
        for name in names:
            for line, cell in zip(chunk.lines, chunk.cells[name], strict=True):
                cell = cell.translate(_SPACING)
                mark = cell[max(cell.rfind(","), cell.rfind(".")) :][:1]
                if mark not in _GROUPED or not _NUMBER.fullmatch(cell):
                    continue
                if not _GROUPED[mark].fullmatch(cell):
                    votes[mark] += 1
                elif cell.count(mark) > 1:
                    votes["." if mark == "," else ","] += 1
                elif mark == "," or counts:
                    ambiguous = ambiguous or (line, name, cell)
                else:
                    lone_points += 1
        if votes:
            votes["."] += lone_points // 10  # one stray comma must not turn them all into thousands
            self._decimal = votes.most_common(1)[0][0]
        elif ambiguous:
            line, name, cell = ambiguous
            raise self.fault(
                line,
                f"{name}: the mark in {cell!r} may stand for decimals or thousands; "
                "write numbers without thousands marks, and with a decimal point",
            )

    def _number(self, line: int, name: str, cell: str) -> float:
        decimal, thousands = ",." if self._decimal == "," else ".,"
        text, cause = cell.translate(_SPACING).strip(), "expected a number"
        whole, _, fraction = text.partition(decimal)
        if _GROUPED[thousands].fullmatch(whole):
            whole = whole.replace(thousands, "")
        if thousands not in whole:
            with contextlib.suppress(ValueError):
                return float(f"{whole}.{fraction}" if fraction else whole)
        elif _NUMBER.fullmatch(text):
            cause += f" with {decimal!r} for decimals, as other cells do"
        if not is_missing(text):
            self.reject(line, f"{name}: {cause}, got {cell!r:.40}")
        return math.nan

    def _full_rows(self) -> Iterator[tuple[int, list[str]]]:
        """Rows with a cell for each column. A short last row is taken for a cut in the file."""
        width, short = max(at for at, name in enumerate(self.columns) if name) + 1, None
        for line, row in self._records():
            if not "".join(row).strip() or row[0].startswith(_COMMENT):
                continue
            if short:
                self.reject(short[0], f"expected {width} cells, found {short[1]}")
            if len(row) > len(self.columns):
                row = _rejoined(row, self._separator)
            if short := (line, len(row)) if len(row) < width else None:
                continue
            if len(row) > len(self.columns) and "".join(row[len(self.columns) :]).strip():
                hint = "; are decimal commas unquoted?" if self._separator == "," else ""
                self.reject(line, f"expected {width} cells, found {len(row)}{hint}")
            else:
                yield line, row
        if short:
            warn(
                f"{self.path}: line {short[0]} is incomplete and was left out; is the file cut off?"
            )
        elif not self._whole_last_line:
            warn(f"{self.path}: the last line has no line end; check that the file is not cut off")

    def _records(self) -> Iterator[tuple[int, list[str]]]:
        """Each row with its first line. The lines that a stray quote swallows are read again."""
        line, held, again = self._offset + 1, list[str](), iter(list[str]())

        def remembered() -> Iterator[str]:
            for text in itertools.chain(again, self._lines):
                held.append(text)
                yield text

        while True:
            try:
                for row in _rows(remembered(), self._separator):
                    yield line, row
                    line += len(held)
                    held.clear()
                return
            except csv.Error as error:
                self.reject(line, f"not valid CSV: {error}")
                line, again, held = line + 1, iter([*held[1:], *again]), []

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


def _headers(
    line: str, below: list[str], recognise: Callable[[list[str]], list[str] | None]
) -> Iterator[tuple[str, list[str]]]:
    """Each separator, with the column keys that the line has under it.

    A comment can be the header if it is as wide as the rows, and they have no header of their own.
    Their width also tells whether a lone `#` names a column.
    """
    if not COMMENTED.match(line):
        yield from ((mark, list(map(column_key, cells))) for mark, cells in splits(line))
        return
    plain = (own for own in below if own.strip() and not COMMENTED.match(own))
    rows = [dict(splits(own)) for own in itertools.islice(plain, _ROWS_COMPARED)]
    for cells in rows[0].values() if rows else ():
        if (keys := list(map(column_key, cells))) == recognise(keys):
            return
    for separator, cells in splits(COMMENTED.sub("#", line)):
        keys = list(map(column_key, cells))
        for names in [keys] if keys[0] else [keys, keys[1:]]:
            fitting = sum(_as_wide(names, row.get(separator, [])) for row in rows)
            if 2 * fitting >= len(rows):
                yield separator, names


def _as_wide(one: list[str], other: list[str]) -> bool:
    """Empty cells at the end do not count."""
    return not "".join(one[len(other) :] + other[len(one) :]).strip()


def _rejoined(row: list[str], separator: str) -> list[str]:
    """Numbers in brackets, like (1.5, 2), are one cell even without quotes."""
    cells, depth = list[str](), 0
    for cell in row:
        if depth > 0:
            cells[-1] += separator + cell
        else:
            cells.append(cell)
        if depth > 0 or _OPENS_NUMBERS.match(cell):
            depth = max(depth, 0) + sum(map(cell.count, "([")) - sum(map(cell.count, ")]"))
    return row if depth > 0 else cells


def splits(line: str) -> Iterator[tuple[str, list[str]]]:
    """Each separator, with the line's cells under it."""
    for separator in _SEPARATORS:
        try:
            yield separator, _rejoined(next(_rows([line], separator), []), separator)
        except csv.Error:
            continue
