"""Mobility files of ns-2, in which `setdest` sends a node from where it is towards a point."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from v2x_gym._errors import InputError
from v2x_gym.io.bad_rows import BadRows
from v2x_gym.io.text import whole_lines
from v2x_gym.io.traces.raw import BAD_ROWS, MAX_RECORDS, Raw

NODE = re.compile(r"\$node_?\(")
_BYTES_PER_RECORD = 100
"""Reading and ordering a trace takes a little more than this."""
_COMMAND = re.compile(
    r'(?:\$ns_?\s+at\s+(\S+)\s+"\s*)?\\?\$node_?\(([^)]+)\)\s+'
    r'(?:set\s+([XYZ])_\s+([^\s"]+)|setdest\s+(\S+)\s+(\S+)\s+([^\s"]+))\s*(?(1)")\s*(;?\s*#.*)?',
    re.IGNORECASE,
)


class _Command(NamedTuple):
    """A `setdest`, or without a speed, a `set`. The coordinate that it leaves alone is NaN."""

    time_s: float
    x: float
    y: float
    speed: float | None = None


def read_ns2(path: str, blocks: Iterable[str]) -> Raw:
    """Each node's way, from its first `setdest` until it last arrives or the commands end."""
    raw = Raw(path, "ns-2 mobility", {"time": "s", "position": "m", "speed": "m/s"})
    bad = BadRows(path)
    nodes = _commands(path, blocks, bad)
    raw.skipped[BAD_ROWS] = bad.settle(bad.count + sum(map(len, nodes.values())))
    times = {
        name: [own.time_s for own in listed if own.speed is not None]
        for name, listed in nodes.items()
    }
    moving = [own for own in times.values() if own]
    raw.skipped["nodes that never move"] = len(nodes) - len(moving)
    if not moving:
        return raw
    raw.assumed.append("a node is there from its first setdest until it last arrives")
    first_s, last_s = min(own[0] for own in moving), max(own[-1] for own in moving)
    pauses_s = np.concatenate([np.diff(np.unique(own)) for own in moving])
    step_s = min(float(np.median(pauses_s)), 1.0) if len(pauses_s) else 1.0
    ways = {name: np.array(_corners(path, name, own)) for name, own in nodes.items() if times[name]}
    until_s = last_s if last_s > first_s else math.inf
    spans_s = [
        (times[name][0], min(max(way[-1, 0].item(), times[name][-1]), until_s))
        for name, way in ways.items()
    ]
    # A few lines can stand for any number of records, so all are counted before one is made.
    records = sum(1 + (end_s - start_s) / step_s for start_s, end_s in spans_s)
    if not records <= MAX_RECORDS:
        raise InputError(
            f"{path}: its nodes move for up to {max(b - a for a, b in spans_s):g} s in steps of "
            f"{step_s:g} s, which is more than the limit of {MAX_RECORDS:,} records"
        )
    np.empty(int(records) * _BYTES_PER_RECORD, np.uint8)  # fails at once if they cannot fit
    for (name, way), span_s in zip(ways.items(), spans_s, strict=True):
        (at_s, xs, ys, speeds), ends = way.T, (np.array(span_s) - first_s) / step_s
        grid = first_s + step_s * np.arange(math.ceil(ends[0] - 1e-6), ends[1] + 1e-6)
        speed = speeds[np.maximum(np.searchsorted(at_s, grid + 1e-9) - 1, 0)]
        x, y = np.interp(grid, at_s, xs), np.interp(grid, at_s, ys)
        raw.extend([name] * len(grid), grid, x, y, speed)
    return raw


def _commands(path: str, blocks: Iterable[str], bad: BadRows) -> dict[str, list[_Command]]:
    nodes: dict[str, list[_Command]] = defaultdict(list)
    lines = (line.strip() for block in whole_lines(path, blocks) for line in block.splitlines())
    for number, line in enumerate(lines, start=1):
        if not line or line.startswith("#") or "$god_" in line:
            continue
        try:
            match = _COMMAND.fullmatch(line)
            at, name, axis, value, *target, _ = match.groups() if match else ("",) * 8
            numbers = [float(own) for own in ([value] if axis else target)]
            time_s = float(at or 0)
            if not math.isfinite(time_s + sum(numbers)) or (not axis and numbers[2] < 0):
                raise ValueError
        except ValueError:
            bad.add(f"line {number}: expected ns-2's set or setdest, got {line!r:.60}")
            continue
        if axis:
            numbers = [numbers[0] if axis.upper() == own else math.nan for own in "XY"]
        nodes[name].append(_Command(time_s, *numbers))
    return {
        name: sorted(own, key=lambda c: (c.time_s, c.speed is not None))
        for name, own in nodes.items()
    }


def _corners(path: str, name: str, commands: list[_Command]) -> list[tuple[float, ...]]:
    """The times and places at which a node's motion changes, each with the speed from then on."""
    corners: list[tuple[float, ...]] = []
    x = y = math.nan
    for command, until_s in zip(
        commands, [*(own.time_s for own in commands[1:]), math.inf], strict=True
    ):
        if command.speed is None:
            corners += [(command.time_s, x, y, 0.0)] * bool(corners)
            x, y = (
                old if math.isnan(new) else new for old, new in ((x, command.x), (y, command.y))
            )
            corners += [(command.time_s, x, y, 0.0)] * bool(corners)
            continue
        if math.isnan(x + y):
            raise InputError(f"{path}: node {name!r} has a setdest before its X_ and Y_ are set")
        distance_m = math.hypot(command.x - x, command.y - y)
        corners.append((command.time_s, x, y, command.speed * bool(distance_m)))
        if distance_m and command.speed:
            seconds = min(distance_m / command.speed, until_s - command.time_s)
            share = command.speed * seconds / distance_m
            x, y = x + share * (command.x - x), y + share * (command.y - y)
            corners.append((command.time_s + seconds, x, y, 0.0))
    return corners
