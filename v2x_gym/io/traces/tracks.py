"""A trace in seconds and metres, ordered by vehicle and time."""

import functools
import itertools
import os
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from v2x_gym._errors import InputError, InputWarning, warn
from v2x_gym._progress import progress_bar
from v2x_gym.io.bad_rows import BadRows
from v2x_gym.io.text import Report, byte_blocks, text_blocks
from v2x_gym.io.traces.ns2 import NODE, read_ns2
from v2x_gym.io.traces.raw import BAD_ROWS, MAX_BYTES, Raw
from v2x_gym.io.traces.settings import Trace
from v2x_gym.io.traces.sumo_xml import read_xml
from v2x_gym.io.traces.tabular import read_parquet, read_stored_table, read_text_table
from v2x_gym.io.traces.units import USUAL_MPS, settle_units
from v2x_gym.model.lookalikes import lookalikes
from v2x_gym.model.rows import Floats, Ints

_FASTEST_MPS, _WALK_MPS = 150.0, (0.5, 2.5)
_LONGEST_GAP = 3.5
"""A vehicle is absent between two records that lie more than this many usual steps apart."""


@dataclass(frozen=True)
class Tracks:
    """A trace's records. Time starts at 0, and `vehicle` indexes the sorted `ids`."""

    format: str
    ids: list[str]
    vehicle: Ints
    time_s: Floats
    xy_m: Floats
    speed_mps: Floats
    """NaN where the file has none."""
    joined: Any
    """For each record but the last: whether its vehicle drives on to the next record."""
    origin: Floats
    metres_per_unit: Floats
    assumed: list[str]
    skipped: dict[str, int]

    def to_metres(self, own: Any) -> Floats:
        """A point given in the file's coordinates."""
        return (np.asarray(own) - self.origin) * self.metres_per_unit

    def to_own(self, point_m: Floats) -> Floats:
        """A point in the file's coordinates."""
        return point_m / self.metres_per_unit + self.origin

    def velocities_mps(self, records: Ints) -> Floats:
        """From the positions of joined records and their successors."""
        seconds = self.time_s[records + 1] - self.time_s[records]
        return (self.xy_m[records + 1] - self.xy_m[records]) / seconds[:, None]

    def max_speed_mps(self) -> float:
        """The highest speed that the file gives, or else that its positions imply."""
        if not np.isnan(self.speed_mps).all():
            return float(np.nanmax(self.speed_mps))
        return float(np.hypot(*self.velocities_mps(np.flatnonzero(self.joined)).T).max(initial=0))


def read_tracks(trace: Trace) -> Tracks:
    """Read a trace, whose format is recognised from its content. The last one is remembered."""
    head = next(byte_blocks(trace.path), b"")[:4]
    status = os.stat(trace.path)
    reading = trace.model_copy(update={"rsu": None, "span_s": None, "least_vehicles": 0})
    try:
        tracks, cautions = _remembered(reading, head, status.st_size, status.st_mtime_ns)
    except MemoryError:
        raise InputError(f"{trace.path}: its records do not fit in memory; shorten it") from None
    for message in cautions:
        warn(message)
    return tracks


@functools.lru_cache(maxsize=1)
def _remembered(trace: Trace, head: bytes, size: int, _modified: int) -> tuple[Tracks, list[str]]:
    """With the warnings, so that each use of the trace gets them."""
    with (
        warnings.catch_warnings(record=True) as caught,
        progress_bar(f"reading {trace.name}", 1, True) as bar,
    ):
        warnings.simplefilter("always", InputWarning)
        raw = _read(trace, head, lambda share: bar(share, f"{share * size / 2**20:,.0f} MB"))
        if not len(raw.time):
            left_out = "".join(
                f", only {count:,} {what}" for what, count in raw.skipped.items() if count
            )
            raise InputError(
                f"{trace.path}: too sparse to hold a request: it has no vehicle records{left_out}"
            )
        tracks = _tidy(raw, trace)
    return tracks, [str(own.message) for own in caught if own.category is InputWarning]


def _read(trace: Trace, head: bytes, report: Report) -> Raw:
    if head == b"PAR1":
        return read_parquet(trace, report)
    if head == b"PK\3\4":
        return read_stored_table(trace)
    blocks = text_blocks(trace.path, MAX_BYTES, report)
    first = next(blocks)
    whole = itertools.chain([first], blocks)
    if first.lstrip().startswith("<"):
        return read_xml(trace.path, whole)
    return (
        read_ns2(trace.path, whole) if NODE.search(first) else read_text_table(trace, first, whole)
    )


def _tidy(raw: Raw, trace: Trace) -> Tracks:
    ids, vehicle, time, xy, speed = _ordered(raw)
    if found := lookalikes(ids):
        warn(f"{raw.path}: {found}")
    joined = np.diff(vehicle) == 0
    seconds, origin, scale, mps = settle_units(raw, trace.units, time, xy, speed, joined)
    time, speed = ((time - time.min()) * seconds).round(6), np.abs(speed) * mps

    steps_s = np.diff(time)
    if joined.any():
        gaps = joined & (steps_s > _LONGEST_GAP * np.median(steps_s[joined]))
        raw.skipped["gaps in a vehicle's records"] = int(gaps.sum())
        joined &= ~gaps
    xy -= origin
    xy *= scale
    moved_m = np.hypot(*np.diff(xy, axis=0).T)
    jumps = joined & (moved_m > _FASTEST_MPS * steps_s)
    if jumps.sum() > joined.sum() / 2:
        raise InputError(
            f"{raw.path}: most vehicles move faster than {_FASTEST_MPS:g} m/s; "
            "set the trace's units, or convert its columns in Python and pass a DataFrame"
        )
    raw.skipped[f"jumps faster than {_FASTEST_MPS:g} m/s"] = int(jumps.sum())
    joined &= ~jumps
    legs_mps = moved_m[joined] / np.maximum(steps_s[joined], 1e-6)
    _check_pace(raw.path, vehicle[:-1][joined], legs_mps)
    never_filled = not speed.any() and bool((legs_mps > _WALK_MPS[1]).any())
    unusable = (speed > _FASTEST_MPS) | never_filled
    raw.skipped["impossible speeds, which the positions replace"] = int(unusable.sum())
    speed[unusable] = np.nan
    skipped = {what: count for what, count in raw.skipped.items() if count}
    return Tracks(
        raw.format,
        ids,
        vehicle,
        time,
        xy,
        speed,
        joined,
        origin,
        scale,
        raw.assumed,
        skipped,
    )


def _ordered(raw: Raw) -> tuple[list[str], Ints, Floats, Floats, Floats]:
    """Sort by id and time, so that the order of a file's rows does not matter."""
    vehicle, time, x, y, speed = (np.frombuffer(column, column.typecode) for column in raw.columns)
    names, bad = list(raw.ids), BadRows(raw.path)
    finite = (np.abs(time) + np.abs(x) + np.abs(y) < 1e19) & ~np.isinf(speed)
    for at in np.flatnonzero(~finite)[:1]:
        fault = f"vehicle {names[vehicle[at]]!r} at time {time[at]:g}: a value is NaN or infinite"
        bad.add(fault, int((~finite).sum()))
    present = sorted(np.unique(vehicle[finite]).tolist(), key=names.__getitem__)
    rank = np.zeros(len(names), np.int32)
    rank[present] = np.arange(len(present))
    order = np.lexsort((time, rank[vehicle]))
    order = order[finite[order]]

    repeats = 1 + np.flatnonzero((np.diff(vehicle[order]) == 0) & (np.diff(time[order]) == 0))
    one, other = order[repeats], order[repeats - 1]
    elsewhere = one[(x[one] != x[other]) | (y[one] != y[other])]
    for at in elsewhere[:1]:
        bad.add(
            f"vehicle {names[vehicle[at]]!r} is in two places at time {time[at]:.12g}; "
            "if that is common, check the trace's columns.id and columns.time",
            len(elsewhere),
        )
    raw.skipped[BAD_ROWS] += bad.settle(len(time))
    raw.skipped["repeated records"] = len(repeats) - len(elsewhere)
    order = np.delete(order, repeats)
    xy = np.column_stack([x[order], y[order]])
    return [names[index] for index in present], rank[vehicle[order]], time[order], xy, speed[order]


def _check_pace(path: str, vehicle: Ints, speeds_mps: Floats) -> None:
    """Warn if the vehicles' speeds are not those of road traffic."""
    if not len(vehicle):
        return
    _, first, legs = np.unique(vehicle, return_index=True, return_counts=True)
    mean_mps = np.add.reduceat(speeds_mps, first) / legs
    quick_mps, top_mps = np.percentile(mean_mps, 90), np.maximum.reduceat(speeds_mps, first)
    walkers = np.count_nonzero((mean_mps > _WALK_MPS[0]) & (top_mps < _WALK_MPS[1]) & (legs > 2))
    if not USUAL_MPS[0] <= quick_mps <= USUAL_MPS[1]:
        pace = "slow" if quick_mps < USUAL_MPS[0] else "fast"
        warn(
            f"{path}: its quicker vehicles move at {quick_mps:.2g} m/s, which is very {pace} "
            "for traffic; check the trace's units and columns"
        )
    elif walkers > max(len(legs) / 10, 1):
        warn(
            f"{path}: {walkers} of its {len(legs)} vehicles move at walking pace. If they are "
            "pedestrians, set the trace's columns.type to a column that says so in words, "
            "or remove their rows"
        )
