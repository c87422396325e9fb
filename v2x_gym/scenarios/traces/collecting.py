"""From the rows of any table to a trace, with what each format asks for."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from v2x_gym._errors import InputError, warn
from v2x_gym.scenarios.readers.tables import Table
from v2x_gym.scenarios.readers.text import text_blocks
from v2x_gym.scenarios.traces.layouts import HIGHD, NGSIM, Layout
from v2x_gym.scenarios.traces.raw import NOT_VEHICLES, UNIX_TIMES_S, Raw, is_vehicle
from v2x_gym.scenarios.traces.settings import Trace

_HIGHD_FRAMES_PER_S = 25.0
_LISTED = 20
_TOTALS = ("Total", "total", "TOTAL", "Sum", "sum", "SUM")

Batch = dict[str, Any]
"""Some rows by role: arrays of numbers, or of text."""


def collect(trace: Trace, layout: Layout, container: str, batches: Iterable[Batch]) -> Raw:
    """The vehicles' records among the rows."""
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
        if (totals := np.isin(batch["id"], _TOTALS)).any():
            warn(f"{trace.path}: a row of totals is left out")
            usable &= ~totals
        for types in (own for role, own in batch.items() if role.startswith("type")):
            others = usable & ~np.fromiter(map(is_vehicle, types), bool, len(usable))
            raw.skipped[NOT_VEHICLES] += int(others.sum())
            usable &= ~others
        batch = {role: values[usable] for role, values in batch.items()}
        if layout.format in (NGSIM, HIGHD):  # their ids are integers, which some tools save as 7.0
            batch["id"] = [name.removesuffix(".0") for name in batch["id"]]
        if layout.format == HIGHD:  # x and y are a corner of the box, whose `width` is its length
            batch["x"] = batch["x"] + batch["length"] / 2
            batch["y"] = batch["y"] + batch["breadth"] / 2
        by_clock = "frame" in batch and layout.units.get("time") == "ms"  # NGSIM names none
        if by_clock or "recording" in batch:
            names = map(str.casefold, batch.get("recording", [""] * len(batch["id"])))
            starts = batch["time"] - 100 * batch["frame"] if by_clock else 0 * batch["time"]
            keys = zip(names, starts.tolist(), strict=True)
            recording_of.append(
                np.array([recordings.setdefault(key, len(recordings)) for key in keys], np.int32)
            )
        if "lane" in batch and "edge" in batch:
            without_lane.append((batch["lane"] == "") & (batch["edge"] != ""))
        speed = batch.get("speed", np.full(len(batch["id"]), np.nan))
        speed = np.hypot(batch["vx"], batch["vy"]) if "vx" in batch else speed
        raw.extend(batch["id"], batch["time"], batch["x"], batch["y"], speed)

    if layout.format == HIGHD and trace.units.frames_per_s is None:
        raw.frames_per_s = _highd_frame_rate(raw)
    kept = np.ones(len(raw.time), bool)
    if without_lane:
        kept &= ~_persons(raw, np.concatenate(without_lane))
    if recordings and (by_clock or _clocks_overlap(raw, np.concatenate(recording_of))):
        if by_clock and len(recordings) > min(100, 1 + len(np.unique(raw.time)) / 2):
            raise InputError(
                f"{raw.path}: Global_Time does not advance by 100 ms a frame; "
                "has a spreadsheet rounded it? Set the trace's columns.time to Frame_ID instead"
            )
        kept &= _one_recording(raw, trace, list(recordings), np.concatenate(recording_of))
    if not kept.all():
        raw.keep(kept)
    return raw


def _persons(raw: Raw, without_lane: Any) -> Any:
    """SUMO's own tables put persons among the vehicles, with an edge and no lane."""
    if without_lane.all():
        raw.assumed.append("no record has a lane, so all are taken for mesoscopic vehicles")
        return ~without_lane
    raw.skipped[NOT_VEHICLES] += int(without_lane.sum())
    return without_lane


def _clocks_overlap(raw: Raw, of_record: Any) -> bool:
    """Recordings that follow each other, or whose times are dates, are one trace."""
    if np.min(raw.time) > UNIX_TIMES_S[0]:
        return False
    in_time = of_record[np.lexsort((of_record, raw.time))]
    return bool(np.count_nonzero(np.diff(in_time)) > in_time.max())


def _one_recording(raw: Raw, trace: Trace, keys: list[tuple[str, float]], of_record: Any) -> Any:
    """Which records to keep. Days or scenes that were laid over each other would crowd the road."""
    sizes = np.bincount(of_record).tolist()
    order = sorted(range(len(keys)), key=lambda index: (-sizes[index], keys[index]))
    if (trace.recording or 0) >= len(order):
        raise InputError(f"{raw.path}: recording: it holds {len(order)}, counted from 0")
    chosen = order[trace.recording or 0]
    if len(order) > 1:
        listed = ", ".join(
            f"{at}: {keys[i][0]} with {sizes[i]:,} records" for at, i in enumerate(order[:_LISTED])
        )
        raw.assumed.append(f"recording {trace.recording or 0} is meant; the largest are {listed}")
        raw.skipped["records of other recordings"] = len(of_record) - sizes[chosen]
        if trace.recording is None:
            warn(
                f"{raw.path}: it mixes {len(order)} recordings; "
                "the largest is used unless you set `recording`"
            )
    return of_record == chosen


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
