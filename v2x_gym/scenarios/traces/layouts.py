"""Which table a header belongs to, and what its columns mean."""

import re
from dataclasses import dataclass, field

from v2x_gym.scenarios.readers.tables import column_key
from v2x_gym.scenarios.traces.settings import METRES, SECONDS, Columns, Units

SUMO, NGSIM, HIGHD, PLAIN = "SUMO floating car data", "NGSIM", "highD", "plain table"
WANTED = (
    "time, id, x and y (or those of SUMO, NGSIM or highD); other names go in the trace's columns"
)

_NGSIM_START = ["vehicle_id", "frame_id", "total_frames", "global_time", "local_x", "local_y"]
_NGSIM_START += ["global_x", "global_y", "v_length", "v_width", "v_class", "v_vel"]
_NGSIM_WIDTHS = (18, 24)
_NUMBER = re.compile(r"[-+_]?[\d.,]+")

_SPELLINGS = {
    "time": ("time", "t", "timestamp", "timestep"),
    "id": ("id", "vehicle_id", "vehicle", "veh_id", "track_id"),
    "x": ("x", "pos_x", "lon", "lng", "longitude"),
    "y": ("y", "pos_y", "lat", "latitude"),
    "speed": ("speed", "v", "velocity"),
}
_SPEED_UNITS = {
    "mps": "m/s",
    "ms": "m/s",
    "kmh": "km/h",
    "kph": "km/h",
    "fts": "ft/s",
    "mph": "mph",
}
_UNIT_SUFFIXES = {
    "time": {unit: unit for unit in SECONDS},
    "id": {},
    "x": {unit: unit for unit in (*METRES, "deg")},
    "y": {unit: unit for unit in (*METRES, "deg")},
    "speed": _SPEED_UNITS,
}


@dataclass(frozen=True)
class Layout:
    """A kind of table. `roles` maps time, id, x, y, speed and any extras to columns."""

    format: str
    roles: dict[str, str]
    units: Units = field(default_factory=Units)


def headerless(keys: list[str]) -> list[str] | None:
    """Names for the columns of an NGSIM text file, if this is a row of one."""
    if len(keys) in _NGSIM_WIDTHS and all(map(_NUMBER.fullmatch, keys)):
        return _NGSIM_START + [f"column_{at}" for at in range(len(_NGSIM_START), len(keys))]
    return None


def layout_of(keys: list[str], named: Columns) -> Layout | None:
    """The layout of a header, with the user's own names put first."""
    own = {role: column_key(name) for role, name in named if name is not None}
    if not set(own.values()) <= set(keys):
        return None
    for layout in (*_known(), _plain(keys)):
        roles = {role: key for role, key in (layout.roles | own).items() if key in keys}
        needed = {"time", "id", "x", "y"} | _ALSO_NEEDED.get(layout.format, set())
        if needed <= roles.keys():
            return Layout(layout.format, roles, layout.units)
    return None


_ALSO_NEEDED = {HIGHD: {"length", "breadth", "speed"}}


def _known() -> tuple[Layout, ...]:
    sumo = {role: f"vehicle_{role}" for role in ("id", "x", "y", "speed", "lane", "edge")}
    ngsim = {
        "time": "global_time",
        "id": "vehicle_id",
        "x": "local_x",
        "y": "local_y",
        "speed": "v_vel",
    }
    highd = {"time": "frame", "id": "id", "x": "x", "y": "y", "speed": "xvelocity"}
    return (
        Layout(SUMO, sumo | {"time": "timestep_time"}, Units(time="s", speed="m/s")),
        Layout(
            NGSIM,
            ngsim | {"frame": "frame_id", "location": "location"},
            Units(time="ms", position="ft", speed="ft/s"),
        ),
        Layout(
            HIGHD,
            highd | {"length": "width", "breadth": "height"},
            Units(position="m", speed="m/s"),
        ),
    )


def _plain(keys: list[str]) -> Layout:
    """Usual spellings, each with or without a unit, as in `x_m` or `Speed (km/h)`."""
    roles, units = {}, {}
    for role, spellings in _SPELLINGS.items():
        for spelling, key in ((spelling, key) for spelling in spellings for key in keys):
            match = re.fullmatch(rf"{spelling}(?:[_(\[](.*))?", key)
            suffix = re.sub(r"[\W_]", "", match[1] or "") if match else None
            if suffix == "" or suffix in _UNIT_SUFFIXES[role]:
                roles[role] = key
                unit = "deg" if spelling.startswith("l") else _UNIT_SUFFIXES[role].get(suffix or "")
                if unit:
                    units["position" if role in ("x", "y") else role] = unit
                break
    return Layout(PLAIN, roles, Units.model_validate(units))
