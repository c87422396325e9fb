"""Traces in tables: delimited text and Parquet."""

import functools
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from v2x_gym._errors import InputError, require
from v2x_gym.io.bad_rows import BadRows
from v2x_gym.io.tables import (
    COMMENTED,
    Chunk,
    NoHeaderError,
    ReadTable,
    column_key,
    is_missing,
    splits,
)
from v2x_gym.io.text import Report, whole_lines
from v2x_gym.io.traces.collecting import Batch, collect
from v2x_gym.io.traces.dates import are_written, split_time
from v2x_gym.io.traces.layouts import (
    NEEDED,
    Layout,
    column_names,
    is_data,
    is_text,
    lacking,
    layout_of,
    take_stated_units,
)
from v2x_gym.io.traces.pairs import split_pairs
from v2x_gym.io.traces.raw import BAD_ROWS, Raw
from v2x_gym.io.traces.settings import Trace, as_text

_POINT = re.compile(r'"?POINT ?\((\S+) +([^\s)]+)\)"?', re.IGNORECASE)
_OWN_WAY = "In Python, trace= also takes a DataFrame that you have read yourself"


def read_text_table(trace: Trace, first: str, blocks: Iterable[str]) -> Raw:
    """A trace in delimited text. `first` is the first of its blocks."""
    lines = (own.strip() for own in first.split("\n", 50)[:50])
    line = next((own for own in lines if own and not COMMENTED.match(own)), "")
    row: list[str] = []
    for separator, _ in splits(line[:10_000]):
        spread = functools.partial(_POINT.sub, rf"\1{separator}\2")
        cells = dict(splits(spread(line))).get(separator, [])
        if is_data([column_key(cell) for cell in cells]):
            row = cells
            blocks = (
                map(spread, whole_lines(trace.path, blocks)) if spread(line) != line else blocks
            )
            break
    try:
        table = ReadTable(
            trace.path,
            blocks,
            lambda keys: column_names(keys, trace.columns),
            _wanted(trace),
            spare_rows=True,
        )
    except NoHeaderError as error:
        in_comment = len(error.likeliest) >= len(row) and not is_data(list(error.likeliest))
        if row and not in_comment:
            raise NoHeaderError(_ask_for_numbers(trace, row)) from None
        raise NoHeaderError(f"{error}. {_ask_for_names(trace, error.likeliest)}") from None
    layout = layout_of(table.columns, trace.columns)
    assert layout is not None
    raw = collect(trace, layout, "text", _batches(trace, table, layout))
    raw.skipped[BAD_ROWS] += table.bad.count
    return raw


def _ask_for_names(trace: Trace, keys: Sequence[str]) -> str:
    missing = lacking(keys, trace.columns)
    pair = ". If one column holds pairs like (x, y), name it for both" * ("y" in missing)
    return (
        f"It is missing a column for {', '.join(missing)}. Name columns like "
        f"--trace-option columns.{[*missing, 'x'][0]}=NAME{pair}. {_OWN_WAY}"
    )


def _ask_for_numbers(trace: Trace, row: list[str]) -> str:
    numbered = ", ".join(f"{at}: {cell!r:.30}" for at, cell in enumerate(row[:30]))
    start = f"{trace.path}: it has no header, and its first row is {numbered}"
    missing = lacking([f"column_{at}" for at in range(len(row))], trace.columns)
    if missing == ["id"]:
        return (
            f"{start}. The id is missing: give its number with --trace-option columns.id=N. "
            "If each vehicle has its own file, join them into one table with a column of ids"
        )
    options = " ".join(f"--trace-option columns.{role}=N" for role in missing)
    return f"{start}. Give the columns by these numbers: {options}. In degrees, x is the longitude"


def read_parquet(trace: Trace, report: Report) -> Raw:
    """A trace in Parquet, with the columns of any known table."""
    arrow, parquet = require("pyarrow", "parquet"), require("pyarrow.parquet", "parquet")

    def as_array(role: str, column: Any) -> Any:
        if is_text(role) or arrow.types.is_time(column.type):
            column = column.cast(arrow.string())
        has_text = "string" in str(column.type)
        return (column.cast(arrow.string()).fill_null("") if has_text else column).to_numpy(
            zero_copy_only=False
        )

    def parts(names: dict[str, str]) -> Iterator[Batch]:
        done = 0
        for batch in file.iter_batches(columns=list(set(names.values()))):
            yield {role: as_array(role, batch[name]) for role, name in names.items()}
            done += len(batch)
            report(done / file.metadata.num_rows)

    try:
        with parquet.ParquetFile(trace.path) as file:
            return _read_columns(trace, "Parquet", file.schema_arrow.names, parts)
    except (arrow.ArrowException, OSError) as error:
        raise InputError(f"{trace.path}: not valid Parquet, or cut off: {error}") from None


def read_stored_table(trace: Trace) -> Raw:
    """A table that was given in memory."""
    try:
        with np.load(trace.path, allow_pickle=False) as arrays:
            names, *columns = (arrays[f"arr_{at}"] for at in range(len(arrays)))
        table = dict(zip(names.tolist(), columns, strict=True))
    except (KeyError, ValueError, TypeError, EOFError, zipfile.BadZipFile):
        raise InputError(f"{trace.path}: it is an archive. Unpack it first") from None
    return _read_columns(
        trace,
        "in memory",
        list(table),
        lambda own: [{role: table[name] for role, name in own.items()}],
    )


def _read_columns(
    trace: Trace,
    container: str,
    header: list[str],
    parts: Callable[[dict[str, str]], Iterable[Batch]],
) -> Raw:
    written = {column_key(name): name for name in header}
    layout = layout_of(list(written), trace.columns)
    if layout is None:
        remedy = _ask_for_names(trace, list(written))
        raise InputError(f"{trace.path}: expected {_wanted(trace)}; it has {header}. {remedy}")
    take_stated_units(trace, layout, {})
    names = {role: written[key] for role, key in layout.roles.items()}

    def converted(role: str, column: Any) -> Any:
        if is_text(role):
            return np.where(column != column, "", column.astype(str)).astype(object)  # NaN is none
        if column.dtype.kind in "Mm":
            layout.units["time"] = "s"
            return (
                column - (np.datetime64(0, "s") if column.dtype.kind == "M" else 0)
            ) / np.timedelta64(1, "s")
        if column.dtype.kind not in "OU":
            return column.astype(float)
        return np.array([number(role, cell) for cell in as_text(column).tolist()])

    def number(role: str, cell: str) -> float:
        try:
            return np.nan if is_missing(cell) else float(cell)
        except ValueError:
            bad.add(f"{names[role]}: expected a number, got {cell!r:.40}")
            return np.nan

    def reject(_row: int, cause: str) -> None:
        bad.add(cause)

    def batches() -> Iterator[Batch]:
        rows, dated = 0, False
        for part in parts(names):
            rows += len(part["time"])
            cells = part["time"].astype(str).tolist() if part["time"].dtype.kind in "OU" else []
            batch = {}
            if (column := layout.roles["x"]) == layout.roles["y"]:
                part.update(split_pairs(column, as_text(part["x"]).tolist(), reject))
            if dated := dated or are_written(cells):
                del part["time"]
                batch = _times(layout, cells, reject)
            yield batch | {role: converted(role, own) for role, own in part.items()}
        bad.settle(rows)

    bad = BadRows(trace.path)
    return collect(trace, layout, container, batches())


def _wanted(trace: Trace) -> str:
    named = dict(trace.columns)
    return ", ".join(
        repr(named[role]) if named[role] else role
        for role in named
        if named[role] or role in NEEDED
    )


def _batches(trace: Trace, table: ReadTable, layout: Layout) -> Iterator[Batch]:
    dated = None
    measured = [name for role, name in layout.roles.items() if not is_text(role)]
    for chunk in table.chunks(list(layout.roles.values()), measured):
        if dated is None:
            if dated := are_written(chunk.cells[layout.roles["time"]]):
                table.units.pop(layout.roles["time"], None)
            take_stated_units(trace, layout, table.units)
        batch = _batch(table, layout, chunk, bool(dated))
        good = ~np.isin(chunk.lines, list(table.bad_lines))
        yield {role: values[good] for role, values in batch.items()}


def _batch(table: ReadTable, layout: Layout, chunk: Chunk, dated: bool) -> Batch:
    def reject(row: int, cause: str) -> None:
        table.reject(chunk.lines[row], cause)

    roles, batch = dict(layout.roles), {}
    for role in filter(is_text, layout.roles):
        batch[role] = np.array([cell.strip() for cell in chunk.cells[roles.pop(role)]], object)
    if dated:
        batch |= _times(layout, chunk.cells[roles.pop("time")], reject)
    if (column := roles["x"]) == roles["y"]:
        batch |= split_pairs(column, chunk.cells[column], reject)
        del roles["x"], roles["y"]
    return batch | dict(zip(roles, table.numbers(chunk, list(roles.values())), strict=True))


def _times(layout: Layout, cells: list[str], reject: Callable[[int, str], None]) -> Batch:
    dates, seconds = np.full(len(cells), "", object), np.full(len(cells), np.nan)
    for row, cell in enumerate(cells):
        try:
            dates[row], seconds[row] = split_time(cell)
        except ValueError as error:
            reject(row, f"{layout.roles['time']}: {error}")
    layout.units["time"] = "s"
    return {"date": dates, "time": seconds}
