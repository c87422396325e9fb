"""A trace in seconds and metres, ordered by vehicle and time."""

import functools
import itertools
import math
import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from v2x_gym._errors import InputError
from v2x_gym._progress import progress_bar
from v2x_gym.model.records import Floats, Ints
from v2x_gym.scenarios.readers.text import byte_blocks, text_blocks
from v2x_gym.scenarios.traces.raw import MAX_BYTES, Raw
from v2x_gym.scenarios.traces.settings import METRES, METRES_PER_SECOND, SECONDS, Trace
from v2x_gym.scenarios.traces.sumo_xml import read_xml
from v2x_gym.scenarios.traces.tabular import read_parquet, read_text_table

_EQUATOR_M, _ECCENTRICITY_SQUARED = 6_378_137.0, 6.694380e-3  # WGS 84
_FASTEST_MPS = 150.0
_LONGEST_GAP = 3.5
"""A vehicle is absent between two records that lie more than this many usual steps apart."""
_QUIET_BELOW_BYTES = 20 * 2**20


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
    head = next(byte_blocks(trace.path), b"")
    status = os.stat(trace.path)
    reading = trace.model_copy(update={"rsu": None, "span_s": None, "least_vehicles": 0})
    return _read(reading, head.startswith(b"PAR1"), status.st_size, status.st_mtime_ns)


@functools.lru_cache(maxsize=1)
def _read(trace: Trace, is_parquet: bool, size: int, _modified: int) -> Tracks:
    with progress_bar(f"reading {trace.name}", 1, size > _QUIET_BELOW_BYTES) as bar:

        def report(share: float) -> None:
            bar(share, f"{share * size / 2**20:,.0f} MB")

        if is_parquet:
            raw = read_parquet(trace, report)
        else:
            blocks = text_blocks(trace.path, MAX_BYTES, report)
            first = next(blocks)
            rest = itertools.chain([first], blocks)
            is_xml = first.lstrip().startswith("<")
            raw = read_xml(trace.path, rest) if is_xml else read_text_table(trace, rest)
    if not len(raw.time):
        raise InputError(f"{trace.path}: too sparse to hold a request: it has no vehicle records")
    return _tidy(raw, trace)


def _tidy(raw: Raw, trace: Trace) -> Tracks:
    units = raw.units.model_copy(update=trace.units.model_dump(exclude_none=True))
    for quantity, unit in (("time", "s"), ("speed", "m/s")):
        if getattr(units, quantity) is None and not (quantity == "time" and units.frames_per_s):
            raw.assumed.append(f"{quantity} is in {unit}")
    ids, vehicle, time, xy, speed = _ordered(raw)
    time -= time.min()
    time *= 1 / units.frames_per_s if units.frames_per_s else SECONDS[units.time or "s"]
    time = time.round(6)
    speed = np.abs(speed) * METRES_PER_SECOND[units.speed or "m/s"]

    steps_s = np.diff(time)
    joined = np.diff(vehicle) == 0
    if joined.any():
        gaps = joined & (steps_s > _LONGEST_GAP * np.median(steps_s[joined]))
        raw.skipped["gaps in a vehicle's records"] = int(gaps.sum())
        joined &= ~gaps
    position = units.position
    if position is None:
        position = "deg" if _looks_like_degrees(xy, speed, steps_s, joined) else "m"
        raw.assumed.append(
            "x and y are " + ("longitude and latitude" if position == "deg" else "in m")
        )
    origin, scale = _projection(raw.path, xy, position)
    xy -= origin
    xy *= scale
    jumps = joined & (np.hypot(*np.diff(xy, axis=0).T) > _FASTEST_MPS * steps_s)
    if jumps.sum() > joined.sum() / 2:
        raise InputError(
            f"{raw.path}: most vehicles move faster than {_FASTEST_MPS:g} m/s; "
            "set the trace's units"
        )
    raw.skipped[f"jumps faster than {_FASTEST_MPS:g} m/s"] = int(jumps.sum())
    skipped = {what: count for what, count in raw.skipped.items() if count}
    return Tracks(
        raw.format,
        ids,
        vehicle,
        time,
        xy,
        speed,
        joined & ~jumps,
        origin,
        scale,
        raw.assumed,
        skipped,
    )


def _ordered(raw: Raw) -> tuple[list[str], Ints, Floats, Floats, Floats]:
    """Sort by id and time, so that the order of a file's rows does not matter."""
    vehicle, time, x, y, speed = (np.frombuffer(column, column.typecode) for column in raw.columns)
    names = list(raw.ids)
    for bad in np.flatnonzero(~(np.abs(time) + np.abs(x) + np.abs(y) < 1e19) | np.isinf(speed))[:1]:
        raise InputError(
            f"{raw.path}: vehicle {names[vehicle[bad]]!r} at time {time[bad]:g}: "
            "a value is NaN or infinite"
        )
    present = sorted(np.unique(vehicle).tolist(), key=names.__getitem__)
    rank = np.zeros(len(names), np.int32)
    rank[present] = np.arange(len(present))
    order = np.lexsort((time, rank[vehicle]))

    repeats = np.flatnonzero((np.diff(vehicle[order]) == 0) & (np.diff(time[order]) == 0))
    one, other = order[repeats], order[repeats + 1]
    for bad in one[(x[one] != x[other]) | (y[one] != y[other])][:1]:
        raise InputError(
            f"{raw.path}: vehicle {names[vehicle[bad]]!r} is in two places at time {time[bad]:.12g}"
        )
    raw.skipped["repeated records"] = len(repeats)
    order = np.delete(order, repeats)
    xy = np.column_stack([x[order], y[order]])
    return [names[index] for index in present], rank[vehicle[order]], time[order], xy, speed[order]


def _looks_like_degrees(xy: Floats, speed_mps: Floats, steps_s: Floats, joined: Any) -> bool:
    """As degrees, positions are in range and change about 100,000 times too slowly."""
    if (np.abs(xy).max(axis=0) > (180, 90)).any():
        return False
    moved = np.hypot(*np.diff(xy, axis=0)[joined].T).sum()
    driven_m = np.nansum(speed_mps[:-1][joined] * steps_s[joined])
    return bool(0 < moved < 1e-3 * driven_m if driven_m > 0 else 0 < np.ptp(xy, axis=0).max() < 1)


def _projection(path: str, xy: Floats, unit: str) -> tuple[Floats, Floats]:
    """An origin and metres per unit. Degrees go to the plane that touches the trace's middle."""
    if unit != "deg":
        return np.zeros(2), np.full(2, METRES[unit])
    if (np.abs(xy).max(axis=0) > (360, 90)).any():
        raise InputError(f"{path}: x and y are out of range for longitude and latitude")
    origin = np.median(xy, axis=0)
    latitude = math.radians(origin[1])
    flattening = 1 - _ECCENTRICITY_SQUARED * math.sin(latitude) ** 2
    east_m = _EQUATOR_M * math.cos(latitude) / math.sqrt(flattening)
    north_m = _EQUATOR_M * (1 - _ECCENTRICITY_SQUARED) / flattening**1.5
    return origin, np.radians([east_m, north_m])
