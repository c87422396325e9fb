"""From the rows of any table to a trace, with what each format asks for."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from v2x_gym._errors import InputError, warn
from v2x_gym.io.bad_rows import BadRows
from v2x_gym.io.tables import is_missing
from v2x_gym.io.traces import companions
from v2x_gym.io.traces.dates import starts_s
from v2x_gym.io.traces.layouts import FEET_BY_NAME, FRAMES, HIGHD, NGSIM, PLAIN, Layout
from v2x_gym.io.traces.raw import BAD_ROWS, NOT_VEHICLES, UNIX_TIMES_S, Raw, is_vehicle
from v2x_gym.io.traces.settings import Trace

_HIGHD_FRAMES_PER_S = 25.0
_NGSIM_DAYS = ((1.11e12, 1.17e12), (1.16e9, 1.17e9))
"""2005 and 2006 in Global_Time, which is shorter for one site."""
_CAR_FT = 8.0
"""A usual car is longer than this in feet, and shorter in metres."""
_DISTINCT = 0.9
_INCOMPLETE = "rows without a vehicle's id, time or position"
_LISTED = 20
_TOTALS = ("Total", "total", "TOTAL", "Sum", "sum", "SUM")

Batch = dict[str, Any]
"""Some rows by role: arrays of numbers, or of text."""


def collect(trace: Trace, layout: Layout, container: str, batches: Iterable[Batch]) -> Raw:
    """The vehicles' records among the rows."""
    raw = Raw(trace.path, f"{layout.format}, {container}", layout.units)
    recordings: dict[tuple[str, float], int] = {}
    dates: dict[str, int] = {}
    recording_of, date_of, without_lane, lengths = [], [], [], []
    classes, id_role = companions.classes(trace.path), None
    for batch in batches:
        id_role = id_role or next(
            (role for role in batch if role.startswith("id") and _repeat(batch[role])), None
        )
        batch["id"] = batch[id_role or "id"]
        if classes:
            batch["type_beside"] = np.array(
                [classes.get(name.removesuffix(".0"), "") for name in batch["id"]], object
            )
        usable = _usable(raw, layout, batch)
        batch = {role: values[usable] for role, values in batch.items()}
        if "date" in batch:
            date_of.append(_numbered(batch["date"], dates))
        if layout.format == NGSIM and "length" in batch:
            lengths.append(batch["length"][::10].copy())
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
            recording_of.append(_numbered(keys, recordings))
        if "lane" in batch and "edge" in batch:
            without_lane.append((batch["lane"] == "") & (batch["edge"] != ""))
        speed = batch.get("speed", np.full(len(batch["id"]), np.nan))
        speed = np.hypot(batch["vx"], batch["vy"]) if "vx" in batch else speed
        raw.extend(batch["id"], batch["time"], batch["x"], batch["y"], speed)

    _check_ids(raw, trace, layout.roles[id_role or "id"])
    if "age" in layout.roles and not classes and not any("type" in own for own in layout.roles):
        warn(
            f"{raw.path}: cyclists and pedestrians count as vehicles, "
            "because the recording's NN_tracksMeta.csv is not beside it"
        )
    if raw.units.get("time") == FRAMES and trace.units.frames_per_s is None:
        raw.frames_per_s = companions.frame_rate(raw.path)
        if raw.frames_per_s is None and layout.format == HIGHD:
            raw.frames_per_s = _HIGHD_FRAMES_PER_S
            raw.assumed.append("25 frames a second, as there is no NN_recordingMeta.csv")
    if layout.format == NGSIM and len(raw.time):
        _confirm_feet(raw, trace, np.concatenate([[], *lengths]))
    kept = np.ones(len(raw.time), bool)
    if dates:
        bad = BadRows(raw.path)
        start_s = starts_s(trace, list(dates), np.concatenate(date_of), bad)
        raw.skipped[BAD_ROWS] += bad.settle(len(kept))
        kept &= ~np.isnan(start_s)
        np.frombuffer(raw.time)[:] += np.where(kept, start_s, np.nanmax(start_s))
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


def _numbered(keys: Iterable[Any], known: dict[Any, int]) -> Any:
    return np.array([known.setdefault(key, len(known)) for key in keys], np.int32)


def _usable(raw: Raw, layout: Layout, batch: Batch) -> Any:
    """Which rows are whole, and of a motor vehicle."""
    named = ~np.isin(batch["id"], [name for name in set(batch["id"]) if is_missing(name)])
    placed = ~np.isnan(batch["time"] + batch["x"] + batch["y"])
    usable = named & placed
    if (named != placed).any() and not raw.skipped[_INCOMPLETE]:
        name = batch["id"][named != placed][0]
        warn(f"{raw.path}: {_INCOMPLETE} are left out, first one of {name!r}")
    raw.skipped[_INCOMPLETE] += int((named != placed).sum())
    raw.skipped["rows without a vehicle"] += int((~named & ~placed).sum())
    if (totals := np.isin(batch["id"], _TOTALS)).any():
        warn(f"{raw.path}: a row of totals is left out")
        usable &= ~totals
    for role in (own for own in batch if own.startswith("type")):
        kinds = set(batch[role][usable])
        codes = sorted(kind for kind in kinds if kind.replace(".", "").isdigit())
        if len(codes) > 1 and not len(raw.time) and layout.roles.get(role) != "v_class":
            warn(
                f"{raw.path}: {layout.roles.get(role, 'class')} holds codes like {codes[0]} and "
                f"{codes[1]}, so all count as vehicles; remove any cyclists and pedestrians, "
                "or name them in words"
            )
        others = usable & ~np.fromiter(map(is_vehicle, batch[role]), bool, len(usable))
        raw.skipped[NOT_VEHICLES] += int(others.sum())
        usable &= ~others
    return usable


def _repeat(ids: Any) -> bool:
    """Whether these can be the ids of vehicles. A row's own number hardly ever comes twice."""
    return len(set(ids)) < _DISTINCT * len(ids)


def _check_ids(raw: Raw, trace: Trace, column: str) -> None:
    if len(raw.ids) > _DISTINCT * len(raw.time) and np.ptp(raw.time):
        message = f"{raw.path}: the column {column!r} seems to number the rows, not the vehicles"
        if trace.columns.id is None:
            raise InputError(f"{message}; set the trace's columns.id")
        warn(message)


def _confirm_feet(raw: Raw, trace: Trace, lengths: Any) -> None:
    """Other data sets have NGSIM's names too, and are in metres."""
    if raw.units["position"] == FEET_BY_NAME and not trace.units.position:
        if (lengths > 0).any():
            raw.units["position"] = (
                "ft" if np.median(lengths[lengths > 0]) > _CAR_FT else FEET_BY_NAME
            )
        elif any(first < np.median(raw.time) < last for first, last in _NGSIM_DAYS):
            raw.units["position"] = "ft"
            warn(
                f"{raw.path}: it is read in NGSIM's feet, though no v_Length confirms them; "
                "if it was converted, set the trace's units.position"
            )
    if (trace.units.position or raw.units["position"]) == "ft":
        raw.units.setdefault("speed", "ft/s")
    elif raw.units["position"] == FEET_BY_NAME:
        raw.format = raw.format.replace(NGSIM, PLAIN)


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
