"""Traces in tables: delimited text and Parquet."""

import datetime
import functools
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from v2x_gym._errors import InputError, require
from v2x_gym.model.records import Floats
from v2x_gym.scenarios.readers.tables import Chunk, NoHeaderError, Table, column_key, splits
from v2x_gym.scenarios.readers.text import Report, whole_lines
from v2x_gym.scenarios.traces.collecting import Batch, collect
from v2x_gym.scenarios.traces.layouts import (
    NEEDED,
    Layout,
    column_names,
    is_data,
    is_text,
    layout_of,
)
from v2x_gym.scenarios.traces.raw import Raw, clock_s
from v2x_gym.scenarios.traces.settings import Trace

_POINT = re.compile(r'"?POINT ?\((\S+) +([^\s)]+)\)"?', re.IGNORECASE)
_OWN_WAY = "In Python, trace= also takes a DataFrame that you have read yourself"
_REMEDY = f"Name other columns like --trace-option columns.x=NAME. {_OWN_WAY}"


def read_text_table(trace: Trace, first: str, blocks: Iterable[str]) -> Raw:
    """A trace in delimited text. `first` is the first of its blocks."""
    line = next((own for own in first.split("\n", 50)[:50] if own.strip()[:1] not in "#"), "")
    numbered = ""
    for separator, _ in splits(line[:10_000]):
        spread = functools.partial(_POINT.sub, rf"\1{separator}\2")
        cells = dict(splits(spread(line))).get(separator, [])
        if is_data([column_key(cell) for cell in cells]):
            numbered = ", ".join(f"{at}: {cell!r:.30}" for at, cell in enumerate(cells[:30]))
            blocks = (
                map(spread, whole_lines(trace.path, blocks)) if spread(line) != line else blocks
            )
            break
    try:
        table = Table(
            trace.path, blocks, lambda keys: column_names(keys, trace.columns), _wanted(trace)
        )
    except NoHeaderError as error:
        if not numbered:
            raise InputError(f"{error}. {_REMEDY}") from None
        raise InputError(
            f"{trace.path}: it has no header, and its first row is {numbered}. Give the columns "
            "by these numbers, like --trace-option columns.time=0 --trace-option columns.id=1, "
            "and likewise columns.x and columns.y. In degrees, x is the longitude"
        ) from None
    layout = layout_of(table.columns, trace.columns)
    assert layout is not None
    chunks = table.chunks(list(layout.roles.values()))
    return collect(trace, layout, "text", (_batch(table, layout, chunk) for chunk in chunks))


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
        raise InputError(f"{trace.path}: expected {_wanted(trace)}; it has {header}. {_REMEDY}")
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
        try:
            cells = column.astype(str).tolist()
            return (
                _times_s(layout, cells)
                if role == "time"
                else np.array([own or "nan" for own in cells], float)
            )
        except ValueError as error:
            raise InputError(f"{trace.path}: {names[role]}: {error}") from None

    batches = ({role: converted(role, own) for role, own in part.items()} for part in parts(names))
    return collect(trace, layout, container, batches)


def _wanted(trace: Trace) -> str:
    named = dict(trace.columns)
    return ", ".join(
        repr(named[role]) if named[role] else role
        for role in named
        if named[role] or role in NEEDED
    )


def _batch(table: Table, layout: Layout, chunk: Chunk) -> Batch:
    roles, batch = dict(layout.roles), {}
    for role in filter(is_text, layout.roles):
        batch[role] = np.array([cell.strip() for cell in chunk.cells[roles.pop(role)]], object)
    if ":" in chunk.cells[roles["time"]][0]:
        name = roles.pop("time")
        try:
            batch["time"] = _times_s(layout, chunk.cells[name])
        except _BadTimeError as error:
            raise table.fault(chunk.lines[error.row], f"{name}: {error}") from None
    return batch | dict(zip(roles, table.numbers(chunk, list(roles.values())), strict=True))


class _BadTimeError(ValueError):
    row: int


def _times_s(layout: Layout, cells: list[str]) -> Floats:
    times = []
    for row, cell in enumerate(cells):
        try:
            if re.search(r"\d[-/]\d", cell):
                moment = datetime.datetime.fromisoformat(cell.strip().replace("/", "-"))
                times.append(moment.replace(tzinfo=moment.tzinfo or datetime.UTC).timestamp())
            else:
                times.append(clock_s(cell.strip() or "nan"))
        except ValueError:
            error = _BadTimeError(
                f"expected seconds, hh:mm:ss or an ISO date and time, got {cell!r:.40}. {_OWN_WAY}"
            )
            error.row = row
            raise error from None
    if any(":" in cell for cell in cells[:10]):
        layout.units["time"] = "s"
    return np.array(times)
