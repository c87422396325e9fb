"""Traces in tables: delimited text and Parquet."""

import datetime
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from v2x_gym._errors import InputError, require, warn
from v2x_gym.model.records import Floats
from v2x_gym.scenarios.readers.tables import Chunk, Table, column_key
from v2x_gym.scenarios.readers.text import Report, text_blocks
from v2x_gym.scenarios.traces.layouts import HIGHD, NGSIM, WANTED, Layout, headerless, layout_of
from v2x_gym.scenarios.traces.raw import Raw, clock_s
from v2x_gym.scenarios.traces.settings import Trace

_TEXT_ROLES = ("id", "lane", "edge", "location")
_HIGHD_FRAMES_PER_S = 25.0

Batch = dict[str, Any]
"""Some rows by role: arrays of numbers, or of text."""


def read_text_table(trace: Trace, blocks: Iterable[str]) -> Raw:
    """A trace in delimited text."""

    def recognise(keys: list[str]) -> list[str] | None:
        return keys if layout_of(keys, trace.columns) else headerless(keys)

    table = Table(trace.path, blocks, recognise, _wanted(trace))
    layout = layout_of(table.columns, trace.columns)
    if layout is None:
        raise InputError(f"{trace.path}: an NGSIM text file has no column of the name given")
    chunks = table.chunks(list(layout.roles.values()))
    return _collect(trace, layout, "text", (_batch(table, layout, chunk) for chunk in chunks))


def read_parquet(trace: Trace, report: Report) -> Raw:
    """A trace in Parquet, with the columns of any known table."""
    arrow, parquet = require("pyarrow", "parquet"), require("pyarrow.parquet", "parquet")

    def batches(file: Any, names: dict[str, str]) -> Iterator[Batch]:
        done = 0
        for batch in file.iter_batches(columns=list(names.values())):
            yield {role: _from_arrow(arrow, role, batch[name]) for role, name in names.items()}
            done += len(batch)
            report(done / file.metadata.num_rows)

    try:
        with parquet.ParquetFile(trace.path) as file:
            written = {column_key(name): name for name in file.schema_arrow.names}
            layout = layout_of(list(written), trace.columns)
            if layout is None:
                raise InputError(
                    f"{trace.path}: expected the columns {_wanted(trace)}; it has {list(written)}"
                )
            names = {role: written[key] for role, key in layout.roles.items()}
            return _collect(trace, layout, "Parquet", batches(file, names))
    except (arrow.ArrowException, OSError) as error:
        raise InputError(f"{trace.path}: not valid Parquet, or cut off: {error}") from None


def _wanted(trace: Trace) -> str:
    named = [repr(name) for _, name in trace.columns if name]
    return f"{', '.join(named)} and the rest of {WANTED}" if named else WANTED


def _from_arrow(arrow: Any, role: str, column: Any) -> Any:
    if role in _TEXT_ROLES:
        return np.array(column.cast(arrow.string()).fill_null("").to_pylist(), object)
    if arrow.types.is_timestamp(column.type):
        return column.to_numpy(zero_copy_only=False).astype("datetime64[us]").astype(float) / 1e6
    return column.cast(arrow.float64(), safe=False).to_numpy(zero_copy_only=False)


def _batch(table: Table, layout: Layout, chunk: Chunk) -> Batch:
    roles, batch = dict(layout.roles), {}
    for role in set(roles) & set(_TEXT_ROLES):
        batch[role] = np.array([cell.strip() for cell in chunk.cells[roles.pop(role)]], object)
    if ":" in chunk.cells[roles["time"]][0]:
        batch["time"] = _clock_times(table, chunk, roles.pop("time"))
    return batch | dict(zip(roles, table.numbers(chunk, list(roles.values())), strict=True))


def _clock_times(table: Table, chunk: Chunk, name: str) -> Floats:
    times = []
    for line, cell in zip(chunk.lines, chunk.cells[name], strict=True):
        try:
            if "-" in cell:
                moment = datetime.datetime.fromisoformat(cell.strip())
                times.append(moment.replace(tzinfo=moment.tzinfo or datetime.UTC).timestamp())
            else:
                times.append(clock_s(cell))
        except ValueError:
            cause = f"expected seconds, hh:mm:ss or an ISO date and time, got {cell!r:.40}"
            raise table.fault(line, f"{name}: {cause}") from None
    return np.array(times)


def _collect(trace: Trace, layout: Layout, container: str, batches: Iterable[Batch]) -> Raw:
    raw = Raw(trace.path, f"{layout.format}, {container}", layout.units)
    recordings: dict[tuple[str, float], int] = {}
    recording_of, without_lane = [], []
    for batch in batches:
        usable = (batch["id"] != "") & ~np.isnan(batch["time"] + batch["x"] + batch["y"])
        raw.skipped["rows without a vehicle's id, time or position"] += int((~usable).sum())
        if (incomplete := (batch["id"] != "") & ~usable).any():
            name = batch["id"][incomplete][0]
            warn(
                f"{trace.path}: rows without a time or position are left out, first one of {name!r}"
            )
        batch = {role: values[usable] for role, values in batch.items()}
        if layout.format in (NGSIM, HIGHD):  # their ids are integers, which some tools save as 7.0
            batch["id"] = [name.removesuffix(".0") for name in batch["id"]]
        if layout.format == HIGHD:  # x and y are a corner of the box, whose `width` is its length
            batch["x"], batch["y"] = (
                batch["x"] + batch["length"] / 2,
                batch["y"] + batch["breadth"] / 2,
            )
        if layout.format == NGSIM and "frame" in batch:
            places = map(str.casefold, batch.get("location", [""] * len(batch["id"])))
            keys = zip(places, (batch["time"] - 100 * batch["frame"]).tolist(), strict=True)
            recording_of.append(
                np.array([recordings.setdefault(key, len(recordings)) for key in keys], np.int32)
            )
        if "lane" in batch and "edge" in batch:
            without_lane.append((batch["lane"] == "") & (batch["edge"] != ""))
        speed = batch.get("speed", np.full(len(batch["id"]), np.nan))
        raw.extend(batch["id"], batch["time"], batch["x"], batch["y"], speed)

    if layout.format == HIGHD and trace.units.frames_per_s is None:
        raw.units = raw.units.model_copy(update={"frames_per_s": _highd_frame_rate(raw)})
    if recordings:
        _keep_one_recording(raw, trace, list(recordings), np.concatenate(recording_of))
    if without_lane:
        _leave_out_persons(raw, np.concatenate(without_lane))
    return raw


def _leave_out_persons(raw: Raw, without_lane: Any) -> None:
    """SUMO's own tables put persons among the vehicles, with an edge and no lane."""
    if without_lane.all():
        raw.assumed.append("no record has a lane, so all are taken for mesoscopic vehicles")
    elif without_lane.any():
        raw.skipped["persons and containers"] = int(without_lane.sum())
        raw.keep(~without_lane)


def _keep_one_recording(
    raw: Raw, trace: Trace, keys: list[tuple[str, float]], of_record: Any
) -> None:
    """NGSIM's portal mixes recordings that reuse ids and whose clocks overlap."""
    sizes = np.bincount(of_record).tolist()
    if len(keys) > 100:
        raise InputError(
            f"{raw.path}: Global_Time does not advance by 100 ms a frame; "
            "has a spreadsheet rounded it?"
        )
    order = sorted(range(len(keys)), key=lambda index: (-sizes[index], keys[index]))
    if (trace.recording or 0) >= len(order):
        raise InputError(f"{raw.path}: recording: it holds {len(order)}, counted from 0")
    if len(order) > 1:
        chosen = order[trace.recording or 0]
        listed = ", ".join(
            f"{at}: {keys[i][0]} with {sizes[i]:,} records" for at, i in enumerate(order)
        )
        raw.assumed.append(f"recording {trace.recording or 0} of these is meant ({listed})")
        raw.skipped["records of other recordings"] = len(of_record) - sizes[chosen]
        raw.keep(of_record == chosen)
        if trace.recording is None:
            warn(
                f"{raw.path}: it mixes {len(order)} recordings; "
                "the largest is used unless you set `recording`"
            )


def _highd_frame_rate(raw: Raw) -> float:
    path = Path(raw.path)
    meta = path.with_name(path.name.split("_")[0] + "_recordingMeta.csv")
    if not meta.exists():
        raw.assumed.append(f"{_HIGHD_FRAMES_PER_S:g} frames a second, as there is no {meta.name}")
        return _HIGHD_FRAMES_PER_S
    table = Table(
        meta,
        text_blocks(meta, 2**20),
        lambda keys: keys if "framerate" in keys else None,
        "frameRate",
    )
    for chunk in table.chunks(["framerate"]):
        rate = float(table.numbers(chunk, ["framerate"])[0][0])
        if 0 < rate < np.inf:
            return rate
    raise InputError(f"{meta}: frameRate: expected a number above 0")
