"""Which table a header belongs to, and what its columns mean."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from v2x_gym._errors import InputError
from v2x_gym.io.tables import column_key
from v2x_gym.io.traces.settings import METRES, SECONDS, Columns, Trace

SUMO, NGSIM, HIGHD, PLAIN = "SUMO floating car data", "NGSIM", "highD", "plain table"
NEEDED = ("time", "id", "x", "y")
FRAMES, STEPS, DEGREES_BY_NAME, FEET_BY_NAME = "frames", "steps", "degrees by name", "feet by name"
"""What a column's name suggests, where it gives no unit."""

_NGSIM_START = ["vehicle_id", "frame_id", "total_frames", "global_time", "local_x", "local_y"]
_NGSIM_START += ["global_x", "global_y", "v_length", "v_width", "v_class", "v_vel"]
_NGSIM_WIDTHS = (18, 24)
_NUMBER = re.compile(r"[-+_]?[\d.,]+")

_DEGREES = {"x": ("lon", "lng", "long", "longitude"), "y": ("lat", "latitude")}
_SPELLINGS = {
    "time": ("time", "t", "timestamp", "timestep", "frame", "frame_id"),
    "id": ("vehicle_id", "veh_id", "id", "vehicle", "track_id"),
    "x": ("x", "pos_x", "position_x", "x_center", "center_x", *_DEGREES["x"]),
    "y": ("y", "pos_y", "position_y", "y_center", "center_y", *_DEGREES["y"]),
    "speed": ("speed", "v", "velocity", "vehicle_speed"),
    "vx": ("vx", "v_x", "vel_x", "velocity_x", "x_velocity"),
    "vy": ("vy", "v_y", "vel_y", "velocity_y", "y_velocity"),
    "recording": ("recording_id", "scenario_id", "scene_id", "case_id", "run_id", "date", "day"),
    "lane": ("lane", "vehicle_lane"),
    "edge": ("edge", "vehicle_edge"),
    "age": ("track_lifetime",),
}
_TYPE = re.compile(
    r"(obj|object|agent|actor|v|veh|vehicle|track|target|entity|participant|(road)?user|travel"
    r"|transport(ation)?|sub)?(type|class(ification)?|category|label|kind|mode)(name|id|label)?"
    r"|roaduser"
)
"""A column that says what something is. `road_type` and `leader_class` speak of other things."""
_LENGTHS = {unit: unit for unit in (*METRES, "deg")} | dict.fromkeys(("feet", "foot"), "ft")
_LENGTHS |= dict.fromkeys(("meter", "meters", "metre", "metres"), "m")
_LENGTHS |= dict.fromkeys(("degree", "degrees", "degreeseast", "degreesnorth"), "deg")
_SPEEDS = dict.fromkeys(("mps", "ms", "m", "msec", "ms1"), "m/s")
_SPEEDS |= dict.fromkeys(("kmh", "kph", "kmph", "kmhr"), "km/h")
_SPEEDS |= dict.fromkeys(("fts", "fps", "ft"), "ft/s") | {"mph": "mph", "cms": "cm/s"}
_SPEEDS |= dict.fromkeys(("kn", "kt", "knots"), "kn")
_TIMES = dict.fromkeys(("sec", "second", "seconds"), "s") | {"msec": "ms", "milliseconds": "ms"}
_QUANTITIES = {"time": "time", "x": "position", "y": "position", "speed": "speed", "vx": "speed"}
_UNITS = {
    "time": {unit: unit for unit in SECONDS}
    | _TIMES
    | {"\u03bcs": "us", "frames": FRAMES, "frame": FRAMES},
    **dict.fromkeys(("x", "y"), _LENGTHS),
    **dict.fromkeys(("speed", "vx", "vy"), _SPEEDS),
}


class _Known(NamedTuple):
    """A format is known by the columns of its `signature` alone."""

    format: str
    roles: dict[str, str]
    signature: tuple[str, ...]
    units: dict[str, str]


_KNOWN = (
    _Known(
        SUMO,
        {role: f"vehicle_{role}" for role in ("id", "x", "y", "speed")} | {"time": "timestep_time"},
        ("time", "x", "y"),
        {"time": "s", "speed": "m/s"},
    ),
    _Known(
        NGSIM,
        {
            "time": "global_time",
            "id": "vehicle_id",
            "x": "local_x",
            "y": "local_y",
            "speed": "v_vel",
        }
        | {"frame": "frame_id", "recording": "location", "length": "v_length"},
        ("id", "x", "y"),
        {"time": "ms", "position": FEET_BY_NAME},
    ),
    _Known(
        HIGHD,
        {"time": "frame", "id": "id", "x": "x", "y": "y", "speed": "xvelocity"}
        | {"length": "width", "breadth": "height"},
        ("time", "x", "y", "speed", "length", "breadth"),
        {"position": "m", "speed": "m/s"},
    ),
    _Known(PLAIN, {}, (), {}),
)


@dataclass(frozen=True)
class Layout:
    """A kind of table. `roles` maps time, id, x, y, speed and any extras to columns."""

    format: str
    roles: dict[str, str]
    units: dict[str, str]
    """For time, position and speed, where the header or the format gives or suggests one."""


def column_names(keys: list[str], named: Columns) -> list[str] | None:
    """The names of a table's columns, if this is its header, or its first row and it has none."""
    if is_data(keys):
        numbers = [name for _, name in named if name]
        if len(keys) in _NGSIM_WIDTHS and all(map(_NUMBER.fullmatch, keys)) and not numbers:
            return _NGSIM_START + [f"column_{at}" for at in range(len(_NGSIM_START), len(keys))]
        keys = [f"column_{at}" for at in range(len(keys))]
    return keys if layout_of(keys, named) else None


def is_text(role: str) -> bool:
    """Whether a role's cells are names."""
    return role.startswith(("type", "id")) or role in ("lane", "edge", "recording", "age")


def is_data(keys: list[str]) -> bool:
    """Whether a line's cells are values. pandas writes the header 0, 1, 2 for unnamed columns."""
    counting = [key for key in keys if key] == [str(at) for at in range(sum(map(bool, keys)))]
    numbers = sum(bool(re.match(r"_?\.?\d", key)) for key in keys)
    numbers += 2 * sum(bool(re.match(r"[(\[]_?\.?\d.*[,_]\.?\d", key)) for key in keys)  # (x, y)
    return numbers >= 3 and not counting and not re.search(r"[;|]", "".join(keys))


def lacking(keys: Sequence[str], named: Columns) -> list[str]:
    """The needed or named roles for which a header has no column."""
    roles = _roles(keys, named)[1]
    return [role for role in dict.fromkeys([*NEEDED, *roles]) if roles.get(role) not in keys]


def _roles(keys: Sequence[str], named: Columns) -> tuple[_Known, dict[str, str]]:
    """The user's names choose columns, and never the format."""
    known = next(
        own for own in _KNOWN if all(_find(keys, role, [own.roles[role]]) for role in own.signature)
    )
    usual = {role: _find(keys, role, [stem]) for role, stem in known.roles.items()}
    found = {role: _find(keys, role, spellings) for role, spellings in _SPELLINGS.items()}
    if named.type is None:
        types = (key for key in keys if _TYPE.fullmatch(key.replace("_", "")))
        found |= {f"type{at}": key for at, key in enumerate(types)}
    if named.id is None:
        found |= {f"id{at}": _find(keys, "id", [own]) for at, own in enumerate(_SPELLINGS["id"])}
    roles = {role: key for role, key in [*found.items(), *usual.items()] if key}
    for role, name in named:
        if name is not None:
            key = column_key(name)
            by_number = key not in keys and key.isdecimal() and int(key) < len(keys)
            roles[role] = keys[int(key)] if by_number else key
    return known, roles


def layout_of(keys: list[str], named: Columns) -> Layout | None:
    """The layout of a header."""
    if lacking(keys, named):
        return None
    known, roles = _roles(keys, named)
    taken = {roles[role] for role in NEEDED}
    roles = {role: key for role, key in roles.items() if role in NEEDED or key not in taken}
    for role in ("vx", "vy") if "speed" in roles or not {"vx", "vy"} <= roles.keys() else ():
        roles.pop(role, None)

    units = {}
    for role, quantity in _QUANTITIES.items():
        if role in roles and role != "y":
            # All of a format's positions have one unit, but another column of time may not.
            usual = role == "x" or roles[role] == _find(keys, role, [known.roles.get(role, "")])
            stem, unit = _split(roles[role], role)
            default = known.units.get(quantity) if usual else None
            if unit := unit or _suggested(stem, role) or default:
                units[quantity] = unit
    return Layout(known.format, roles, units)


def take_stated_units(trace: Trace, layout: Layout, below: dict[str, str]) -> None:
    """Use a row of units. One that is unknown, or that the header contradicts, is not guessed."""
    stated: dict[str, str] = {}
    for role, quantity in _QUANTITIES.items():
        name = layout.roles.get(role, "")
        if getattr(trace.units, quantity) or (role == "time" and trace.units.frames_per_s):
            continue
        units = [_split(name, role)[1]] if _split(name, role)[1] else []
        if name in below:
            units.append(_split("_" + column_key(below[name]).replace("\xb0", "deg"), role)[1])
        for unit in units:
            if unit is None or stated.setdefault(quantity, unit) != unit:
                fault = "differs from that of another cell" if unit else "is not known"
                raise InputError(
                    f"{trace.path}: {name}: the unit {unit or below[name]!r:.40} {fault}; "
                    f"set the trace's units.{quantity}, or convert the column"
                )
    layout.units.update(stated)


def _find(keys: Sequence[str], role: str, stems: Sequence[str]) -> str | None:
    """The column of the first stem that has one. `trackId` is the same as `track_id`."""
    by_stem = {_split(key, role)[0].replace("_", ""): key for key in reversed(keys)}
    return next(filter(None, (by_stem.get(stem.replace("_", "")) for stem in stems)), None)


def _split(key: str, role: str) -> tuple[str, str | None]:
    """A name and its unit, as in `x_m`, `Speed (km/h)` or `speed_m_s`."""
    for mark in re.finditer(r"_?[_(\[]", key):
        if unit := _UNITS.get(role, {}).get(re.sub(r"[\W_]", "", key[mark.end() :])):
            return key[: mark.start()], unit
    return key, None


def _suggested(stem: str, role: str) -> str | None:
    if role == "time":
        return FRAMES if "frame" in stem else STEPS if stem.endswith(("step", "tick")) else None
    return DEGREES_BY_NAME if role == "x" and stem.split("_")[-1] in _DEGREES["x"] else None
