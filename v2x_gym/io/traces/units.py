"""The units of a trace. Its speeds and its positions must tell the same story."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from v2x_gym._errors import InputError, warn
from v2x_gym.io.traces.layouts import DEGREES_BY_NAME, FEET_BY_NAME, FRAMES, STEPS
from v2x_gym.io.traces.raw import UNIX_TIMES_S, Raw
from v2x_gym.io.traces.settings import METRES, METRES_PER_SECOND, SECONDS, Units
from v2x_gym.model.rows import Floats

USUAL_MPS = (3.0, 60.0)
"""For the quicker vehicles of road traffic."""

_EQUATOR_M, _ECCENTRICITY_SQUARED = 6_378_137.0, 6.694380e-3  # WGS 84
_FRAME_RATES = (2, 2.5, 5, 10, 12.5, 15, 20, 24, 25, 30, 50, 60, 100)
_QUANTITIES = ("speed", "time", "position")
_SAME, _FAR_APART = math.log(1.12), math.log(1.5)
_SAMPLES, _FEWEST_LEGS = 200_000, 3


class Legs(NamedTuple):
    """Steps from a vehicle's record to its next, in the file's own units."""

    time: Floats
    xy: Floats
    speed: Floats


class Scales(NamedTuple):
    """From a file's own numbers to seconds, metres and metres per second."""

    seconds: float
    origin: Floats
    metres: Floats
    mps: float


def settle_units(
    raw: Raw, chosen: Units, time: Floats, xy: Floats, speed: Floats, joined: Any
) -> Scales:
    """The user's units win, then the file's. One that is not the user's may be put right."""
    if not raw.units.get("time") and not chosen.time and _is_clock_in_digits(time):
        warn(
            f"{raw.path}: its times look like hhmmss without colons, but are read as a count. "
            "If so, write them as hh:mm:ss or ISO dates; if not, set the trace's units.time"
        )
    at = np.flatnonzero(joined)
    at = at[:: len(at) // _SAMPLES + 1]
    legs = Legs(time[at + 1] - time[at], xy[at + 1] - xy[at], np.abs(speed[at] + speed[at + 1]) / 2)
    own = chosen.model_dump(exclude_none=True)
    units: dict[str, Any] = raw.units | own
    middle = np.median(xy, axis=0)
    if rate := own.get("frames_per_s", None if "time" in own else raw.frames_per_s):
        units["time"] = own["time"] = rate
    counter = units.pop("time") if units.get("time") in (FRAMES, STEPS) else None
    assumed = [quantity for quantity in _QUANTITIES if quantity not in units]
    units = {"time": "s" if counter else _unit_of_dates(time), "speed": "m/s"} | units
    if units.get("position") == FEET_BY_NAME:
        speeds = (
            [] if counter else list(METRES_PER_SECOND) if "speed" in assumed else [units["speed"]]
        )
        units |= _feet_or_metres(raw, legs, units, speeds)
        assumed.append("position")
    units["position"] = _position_unit(raw, units.get("position"), middle, legs, units)
    if counter and (legs.time % 1).any():  # no counter has fractions
        counter = None

    ratio = _ratio(legs, _scales(raw, units, middle))
    if counter and ratio is None:
        message = f"{raw.path}: its time seems to count frames, and no speeds give their rate"
        if counter == FRAMES:
            raise InputError(f"{message}; set the trace's units.frames_per_s")
        warn(f"{message}. It is read as seconds unless you set the trace's units.frames_per_s")
    if ratio is not None and abs(math.log(ratio)) > _SAME:
        # What the file only leaves open is doubted before what it says.
        doubted = (
            ["time"] if counter else [*assumed, *(key for key in _QUANTITIES if key not in own)]
        )
        found = _explanations(raw, legs, units, middle, doubted, bool(counter))
        for quantity, unit in sorted(found, key=lambda own: _is_odd(legs, units | dict([own]))):
            warn(
                f"{raw.path}: its speeds and positions agree only if {_words(quantity, unit)}, "
                "so it is read that way; set the trace's units to choose otherwise"
            )
            units[quantity], assumed = unit, list(dict.fromkeys([*assumed, quantity]))
            break
        else:
            if abs(math.log(ratio)) > _FAR_APART:
                warn(
                    f"{raw.path}: its positions change {ratio:.3g} times as fast as its speeds "
                    "say; check the trace's units and columns"
                )
    raw.assumed += [_words(quantity, units[quantity]) for quantity in assumed]
    return _scales(raw, units, middle)


def _is_clock_in_digits(time: Floats) -> bool:
    """Then the last two digits jump from 59 to 00, which those of a count do not."""
    if not 0 <= time.min() <= time.max() < 1e15:
        return False
    minutes, seconds = np.divmod(time, 100)
    plausible = (seconds < 60).all() and (minutes % 100 < 60).all()
    return bool(plausible and np.ptp(minutes) > 0 and len(np.unique(seconds // 1)) > 6)


def _unit_of_dates(time: Floats) -> str:
    """The unit in which times are Unix times of our day, or else seconds."""
    earliest_s, latest_s = UNIX_TIMES_S
    usual = np.median(time)
    fitting = (own for own in ("ms", "us", "ns") if earliest_s < usual * SECONDS[own] < latest_s)
    return next(fitting, "s")


def _feet_or_metres(
    raw: Raw, legs: Legs, units: dict[str, str], speeds: list[str]
) -> dict[str, str]:
    """The only units under which speeds and positions agree."""
    pairs = [{"position": length, "speed": speed} for length in ("m", "ft") for speed in speeds]
    ratios = [_ratio(legs, _scales(raw, units | pair, np.zeros(2))) or 0 for pair in pairs]
    fitting = [pair for pair, ratio in zip(pairs, ratios, strict=True) if abs(ratio - 1) < 0.03]
    if len(fitting) != 1:
        raise InputError(
            f"{raw.path}: Local_X and Local_Y are in feet in NGSIM, but nothing here confirms "
            "that; set the trace's units.position to m or ft"
        )
    return fitting[0]


def _position_unit(
    raw: Raw, given: str | None, middle: Floats, legs: Legs, units: dict[str, str]
) -> str:
    """As degrees, positions are in range and change about 100,000 times too slowly."""
    if given not in (None, DEGREES_BY_NAME):
        return str(given)
    lengths = np.hypot(*legs.xy.T)
    usual = np.median(lengths[lengths > 0]) if lengths.any() else None
    possible = (np.abs(middle) <= (360, 90)).all() and (usual is None or usual < 0.2)
    if given and not possible:
        if usual is not None and usual < 0.01 and (np.abs(middle) <= (90, 360)).all():
            raise InputError(
                f"{raw.path}: its latitudes are out of range; "
                "swap the trace's columns.x and columns.y"
            )
        warn(f"{raw.path}: its longitudes and latitudes cannot be degrees, so they are read as m")
    if given or not possible or usual is None:
        return "deg" if given and possible else "m"
    ratio = _ratio(legs, _scales(raw, units | {"position": "m"}, middle))
    return "deg" if usual < 0.01 and (ratio is None or ratio < 3e-4) else "m"


def _explanations(
    raw: Raw, legs: Legs, units: dict[str, Any], middle: Floats, doubted: list[str], counts: bool
) -> Iterator[tuple[str, str | float]]:
    """Changes of one unit that make speeds and positions agree."""
    step = float(np.median(legs.time))
    rates = _FRAME_RATES if not (legs.time % 1).any() else ()
    choices: dict[str, list[Any]] = {
        "speed": list(METRES_PER_SECOND),
        "time": [own for own in (*SECONDS, *rates) if 0.005 <= step * _seconds(own) <= 600],
        "position": list(METRES) * (units["position"] != "deg"),
    }
    for quantity in doubted:
        errors = {
            unit: abs(
                math.log(_ratio(legs, _scales(raw, units | {quantity: unit}, middle)) or math.inf)
            )
            for unit in choices[quantity]
        }
        if errors and errors[best := min(errors, key=errors.__getitem__)] < (
            0.03 if counts else _SAME
        ):
            yield quantity, best
    if counts:
        yield "time", float(f"{1 / (_ratio(legs, _scales(raw, units, middle)) or 1):.3g}")


def _is_odd(legs: Legs, units: dict[str, Any]) -> bool:
    """Whether the given speeds are not those of road traffic."""
    quick_mps = np.nanpercentile(legs.speed, 90) * METRES_PER_SECOND[units["speed"]]
    return not USUAL_MPS[0] <= quick_mps <= USUAL_MPS[1]


def _ratio(legs: Legs, scales: Scales) -> float | None:
    """The positions' own speeds over the given ones. The median ignores a few bad fixes."""
    known = legs.speed > 0
    if known.sum() < _FEWEST_LEGS:
        return None
    # Slow legs are mostly noise.
    quick = known & (legs.speed >= np.percentile(legs.speed[known], 90) / 3)
    moved_mps = np.hypot(*(legs.xy[quick] * scales.metres).T) / (legs.time[quick] * scales.seconds)
    return float(np.median(moved_mps / (legs.speed[quick] * scales.mps))) or None


def _words(quantity: str, unit: str | float) -> str:
    if not isinstance(unit, str):
        return f"time counts {unit:g} frames a second"
    if quantity == "position":
        return "x and y are " + ("longitude and latitude" if unit == "deg" else f"in {unit}")
    return f"{quantity} is in {unit}"


def _seconds(unit: str | float) -> float:
    """A number stands for frames a second."""
    return SECONDS[unit] if isinstance(unit, str) else 1 / unit


def _scales(raw: Raw, units: dict[str, Any], middle: Floats) -> Scales:
    """Degrees go to the plane that touches the trace's middle."""
    seconds, mps = _seconds(units["time"]), METRES_PER_SECOND[units["speed"]]
    if units["position"] != "deg":
        return Scales(seconds, np.zeros(2), np.full(2, METRES[units["position"]]), mps)
    if (np.abs(middle) > (360, 90)).any():
        raise InputError(
            f"{raw.path}: x and y are out of range for longitude and latitude; "
            "check the trace's columns and units.position"
        )
    latitude = math.radians(middle[1])
    flattening = 1 - _ECCENTRICITY_SQUARED * math.sin(latitude) ** 2
    east_m = _EQUATOR_M * math.cos(latitude) / math.sqrt(flattening)
    north_m = _EQUATOR_M * (1 - _ECCENTRICITY_SQUARED) / flattening**1.5
    return Scales(seconds, middle, np.radians([east_m, north_m]), mps)
