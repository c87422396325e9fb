"""A picture of an epoch: the road, the RSUs, and each task's timeline."""

import math
from collections.abc import Sequence

import numpy as np
from PIL import Image

from v2x_gym.model.convert import resource_name
from v2x_gym.model.holds import held_helpers, still_held
from v2x_gym.model.objective import cost_formula
from v2x_gym.model.placement import busy_s, missed, stage_s, waiting, wire_time_s
from v2x_gym.model.records import LOCAL, MISS, OWN, RSU, V2V, WAIT, Placement
from v2x_gym.model.resources import amount_used
from v2x_gym.model.roles import in_coverage
from v2x_gym.rendering.canvas import Canvas, Point
from v2x_gym.simulation.history import History

SIZE = (592, 464)
_LEFT, _RIGHT = 16, 576
_ROAD_TOP, _ROAD_HEIGHT, _RSU_TOP, _TASKS_TOP, _TASKS_BOTTOM = 52, 72, 168, 236, 424
_BARS_LEFT, _BARS_RIGHT = 84, 520

_INK, _PALE, _ASPHALT = "#222222", "#e3e3e3", "#f0f0ec"
_WAITING, _IDLE, _BUSY, _MISSED = "#e69f00", "#ffffff", "#a8a8a8", "#d62728"
_ON_HELPER, _ON_RSU, _WIRE, _UPLOAD, _OWN = "#009e73", "#0072b2", "#aa4499", "#f0c93a", "#8ad6bd"
_HELD, _ALONE, _QUEUED = "#5b4a8a", "#4d7c0f", "#8c564b"
_CLOUD, _HANDOVER, _SPANS = "#c9b6e4", "#d55e00", ("#7fb8d8", "#c7a76c")
_CLOUD_WIDTH, _WAY_WIDTH = 70, 124
_ROLE_OF_TIER = {MISS: _MISSED, V2V: _OWN, RSU: _ON_RSU, LOCAL: _ALONE, WAIT: _QUEUED}
_MOST_SHOWN = 4
"""Of the tasks that wait behind a request."""


def draw_empty(title: str, epoch: int) -> Image.Image:
    """An epoch in which this policy has no request, while another's tasks still wait."""
    canvas = Canvas(*SIZE)
    canvas.text(_LEFT, 14, title[:36], size=14)
    canvas.text(_RIGHT, 14, f"time slot {epoch}: no tasks", size=12, anchor="rm")
    return canvas.image()


def draw(
    history: History, title: str = "", decided: int | None = None, large: bool = False
) -> Image.Image:
    """The epoch after its first `decided` decisions, or after all that were made."""
    return _Picture(history, history.placements[:decided]).finish(title).image(large)


class _Picture:
    def __init__(self, history: History, made: Sequence[Placement]) -> None:
        self.history, self.problem, self.made = history, history.problem, made
        self.system, self.canvas = history.problem.system, Canvas(*SIZE)
        self.held, self.online = still_held(history.running), math.isfinite(self.system["epoch_s"])
        self.costs_j = [scored.cost_j for scored in history.decisions()[: len(made)]]
        self.behind = np.bincount(history.queued["place"], minlength=len(self.problem.vehicles)) - 1
        self.seen = [i for i, v in enumerate(self.problem.vehicles) if in_coverage(self.system, v)]
        across = self.problem.vehicles["y_m"][self.seen]
        self.y_range = across.min() - 1.9, across.max() + 1.9
        self.rsus, self.cloud = int(self.system["rsus"]), bool(self.system["cloud"]["cpu_hz"])
        self.bands = self.problem.resources[self.rsus :]
        self.pitch = (_RIGHT - _LEFT + 24 - (_CLOUD_WIDTH + 24) * self.cloud) / self.rsus
        """From one RSU's gauge to the next."""

    def finish(self, title: str) -> Canvas:
        account = f"time slot {self.history.epoch}: {len(self.made)} of {len(self.problem.queue)}"
        account += f" tasks, {sum(self.costs_j):.4g} J"
        if self.history.expired and len(self.made) == len(self.problem.queue):
            account += f"; then {len(self.history.expired)} expired"
        self.canvas.text(_LEFT, 14, title[:36], size=14)
        self.canvas.text(_RIGHT, 14, account, size=12, anchor="rm")
        roles = {"undecided": _WAITING, "helped": _OWN, "helper": _ON_HELPER, "on RSUs": _ON_RSU}
        roles |= {"local": _ALONE} if self.system["local_computing"] else {}
        roles |= {"waits": _QUEUED} if self.system["waiting"] else {}
        roles |= {"missed": _MISSED, "idle": _IDLE, "busy": _BUSY}
        self._legend(38, roles | ({"reserved": _HELD} if self.online else {}))
        self._road()
        weights = self.system["energy_weight"], self.system["delay_weight"]
        if weights != (1, 0):
            formula = f"cost = {cost_formula(*weights)}"
            y = _TASKS_BOTTOM + 15 if len(self.bands) > 1 else _RSU_TOP + 51
            self.canvas.text(_RIGHT, y, formula, size=10, anchor="rm")
        self._rsus()
        self._timelines()
        stages = {
            "upload": _UPLOAD,
            "own CPU": _OWN,
            "helper's CPU": _ON_HELPER,
            "RSU's CPU": _ON_RSU,
        }
        stages |= {"in the queue": _QUEUED} if self.system["waiting"] else {}
        stages |= {"cloud": _CLOUD} if self.cloud else {}
        stages |= {"handover": _HANDOVER} if self.system["handover_s"] else {}
        self._legend(452, stages | {"wire": _WIRE, "deadline": _INK})
        return self.canvas

    def _legend(self, y: float, entries: dict[str, str]) -> None:
        x: float = _LEFT
        for name, color in entries.items():
            self.canvas.shape(
                [(x, y - 4), (x + 9, y - 4), (x + 9, y + 4), (x, y + 4)], color, "#777777"
            )
            x += (27 if len(entries) < 9 else 21) + self.canvas.text(x + 13, y, name, size=10)

    def _x(self, x_m: float) -> float:
        return _LEFT + (_RIGHT - _LEFT) * min(max(x_m / self.system["coverage_m"], 0), 1)

    def _spot(self, index: int) -> Point:
        vehicle, (low, high) = self.problem.vehicles[index], self.y_range
        return self._x(vehicle["x_m"]), _ROAD_TOP + _ROAD_HEIGHT * (high - vehicle["y_m"]) / (
            high - low
        )

    def _road(self) -> None:
        canvas, vehicles, bottom = self.canvas, self.problem.vehicles, _ROAD_TOP + _ROAD_HEIGHT
        canvas.box(_LEFT - 8, _ROAD_TOP, _RIGHT - _LEFT + 16, _ROAD_HEIGHT, _ASPHALT)
        canvas.text(_LEFT, bottom + 8, "0 m", size=10)
        canvas.text(_RIGHT, bottom + 8, f"{self.system['coverage_m']:g} m", size=10, anchor="rm")
        masts = [self._cell(cell, bottom + 20.0) for cell in range(len(self.bands))]

        roles = {
            i: _BUSY if vehicles[i]["subtasks"] or vehicles[i]["is_source"] else _IDLE
            for i in self.seen
        }
        helpers = held_helpers(self.problem, self.history.running)
        roles |= {i: _HELD for i in self.seen if vehicles[i]["number"] in helpers}
        roles |= dict.fromkeys(self.problem.queue.tolist(), _WAITING)
        for placement in self.made:
            request = int(placement["vehicle"])
            roles[request] = _ROLE_OF_TIER[placement["tier"]]
            if placement["helper"] >= 0:
                roles[int(placement["helper"])] = _ON_HELPER
                canvas.line(
                    _arc(self._spot(request), self._spot(placement["helper"])), _ON_HELPER, 1.5
                )
            elif placement["shared"]:
                share = placement["channels"] / self.problem.resources["total"][placement["band"]]
                cell = placement["band"] - self.rsus
                canvas.line([self._spot(request), masts[cell]], _SPANS[cell % 2], 0.7 + 4 * share)
        for x, y in masts:
            canvas.shape([(x, y - 4), (x + 6, y + 10), (x - 6, y + 10)], _INK)

        for index, color in sorted(roles.items(), key=lambda role: role[1] not in (_IDLE, _BUSY)):
            (x, y), ahead = self._spot(index), -1 if vehicles[index]["speed_mps"] < 0 else 1
            outline = [(-6, -3.5), (3, -3.5), (7, 0), (3, 3.5), (-6, 3.5)]
            canvas.shape([(x + ahead * dx, y + dy) for dx, dy in outline], color, "#666666")
        written: list[Point] = []
        for index in self.problem.queue:
            x, y = self._spot(index)
            self._queue(index, x - 13, y - 2.5, -6)
            if all(abs(x - other_x) > 24 or abs(y - other_y) > 9 for other_x, other_y in written):
                canvas.text(
                    min(max(x, 30), SIZE[0] - 30),
                    y - 9,
                    self.history.ids[index][:11],
                    size=9,
                    anchor="mm",
                )
                written.append((x, y))

    def _cell(self, cell: int, y: float) -> Point:
        """Draw a cell's span and the wire to its RSU, and return the tip of its mast."""
        band = self.bands[cell]
        x, gauge_x = self._x(band["antenna_m"][0]), _LEFT + band["rsu"] * self.pitch + 4
        gauge_x = (
            min(max(x, gauge_x), gauge_x + max(self.pitch - 32, 0))
            if self.system["road"]
            else gauge_x
        )
        self.canvas.line([(x, y), (x, y + 16), (gauge_x, y + 16), (gauge_x, _RSU_TOP)], "#777777")
        if len(self.bands) > 1:
            left, right = map(self._x, band["span_m"])
            self.canvas.box(left, y - 6 + 3 * (cell % 2), right - left, 2.5, _SPANS[cell % 2])
            self.canvas.text(x + 9, y + 7, f"cell {cell}" if len(self.bands) < 9 else "", size=10)
        return x, y

    def _queue(self, request: int, x: float, y: float, step: float) -> None:
        """A small square for each task that waits behind a request."""
        for n in range(min(self.behind[request], _MOST_SHOWN)):
            self.canvas.box(x + n * step, y, 4, 5, _QUEUED)

    def _rsus(self) -> None:
        pitch, totals = self.pitch, self.problem.resources["total"]
        gap, wires = min(24, pitch / 3), {wire for one in self.made for wire in self._wires(one)}
        for r in range(self.rsus):
            x = _LEFT + r * pitch
            used_hz = self._gauge(x, _RSU_TOP, pitch - gap, r)
            load = f"RSU {r}: {used_hz / 1e9:.3g} of {totals[r] / 1e9:.3g} GHz"
            self.canvas.text(x, _RSU_TOP + 19, load if pitch > 125 else str(r), size=10)
            if r + 1 < self.rsus:
                ends = [(x + pitch - gap, _RSU_TOP + 5), (x + pitch, _RSU_TOP + 5)]
                self.canvas.line(ends, _WIRE if r in wires else "#999999", 4 if r in wires else 1)
        if self.cloud:
            tasks, x = sum(bool(one["cloud"]) for one in self.made), _RIGHT - _CLOUD_WIDTH
            self.canvas.box(x, _RSU_TOP, _CLOUD_WIDTH, 10, _CLOUD if tasks else _PALE)
            self.canvas.text(x, _RSU_TOP + 19, f"cloud: {tasks} task" + "s" * (tasks != 1), size=10)
        cells = len(self.bands)
        pitch = (_RIGHT - _LEFT + gap) / cells
        for cell in range(cells):
            x, resource = _LEFT + cell * pitch, self.rsus + cell
            taken = self._gauge(x, _RSU_TOP + 32, max(pitch - gap, 4), resource)
            load = f"{resource_name(self.problem, resource)}: {taken:g} of {totals[resource]:g}"
            self.canvas.text(x, _RSU_TOP + 51, load if pitch > 160 else f"{taken:g}", size=10)

    def _rsus_of(self, placement: Placement) -> list[int]:
        """The RSUs that a task's data passes, up to the last that works."""
        stages = placement["stages"][: placement["stage_count"] * placement["shared"]]
        working = np.flatnonzero(stages["subtasks"])
        return list(stages["resource"][: working.max(initial=0) + 1].tolist())

    def _home_of(self, placement: Placement) -> int | None:
        """The RSU that the result is sent to by wire, if it is."""
        request = placement["vehicle"]
        if (
            not placement["shared"]
            or placement["cloud"]
            or not self.problem.vehicles["result_bits"][request]
        ):
            return None
        home = int(self.problem.paths["home"][request, placement["path"]])
        return None if home == self._rsus_of(placement)[-1] else home

    def _wires(self, placement: Placement) -> range:
        """Those that it uses, each by the RSU on its left."""
        ends = self._rsus_of(placement) + [
            one for one in [self._home_of(placement)] if one is not None
        ]
        return range(min(ends, default=0), max(ends, default=0))

    def _way(self, placement: Placement) -> str:
        """The places that work for a task, in order."""
        places = ["own"] * bool(placement["stages"][OWN]["subtasks"])
        if placement["helper"] >= 0:
            places.append(self.history.ids[placement["helper"]][:8])
        if placement["shared"]:
            stages = placement["stages"][: placement["stage_count"]]
            rsus = ", ".join(map(str, stages["resource"][stages["subtasks"] > 0]))
            places += [f"cell {placement['band'] - self.rsus}"] + [f"RSU {rsus}"] * bool(rsus)
            places += ["cloud"] * bool(placement["cloud"])
        return " > ".join(places)

    def _gauge(self, x: float, y: float, width: float, resource: int) -> float:
        """Draw what earlier epochs and then this one take of a resource, and return the sum."""
        self.canvas.box(x, y, width, 10, _PALE)
        parts = [(amount, _HELD) for _, held, amount in self.held if held == resource]
        parts += [(amount_used(placement, resource), _ON_RSU) for placement in self.made]
        for amount, color in (part for part in parts if part[0]):
            length = amount / self.problem.resources["total"][resource] * width
            self.canvas.box(x, y, length - 1.5, 10, color)
            x += length
        return sum(amount for amount, _ in parts)

    def _timelines(self) -> None:
        canvas, queue = self.canvas, self.problem.queue
        waited_s = self.problem.vehicles["waited_s"][queue]
        deadlines_s = self.problem.vehicles["deadline_s"][queue] + waited_s
        right = _BARS_RIGHT - _WAY_WIDTH * self.system["road"]
        scale = (right - _BARS_LEFT) / deadlines_s.max()
        pitch = min((_TASKS_BOTTOM - _TASKS_TOP) / len(queue), 19)
        for n, request in enumerate(queue):
            top, x = _TASKS_TOP + n * pitch, float(_BARS_LEFT)
            parts = self._parts(self.made[n]) if n < len(self.made) else []
            canvas.box(x, top, deadlines_s[n] * scale, 0.75 * pitch, _PALE)
            self._queue(request, x - 7, top + 0.375 * pitch - 2.5, -6)
            for seconds, color in [(waited_s[n], _QUEUED), *parts]:
                canvas.box(x, top, seconds * scale, 0.75 * pitch, color)
                x += seconds * scale
            canvas.box(_BARS_LEFT + deadlines_s[n] * scale, top, 1.5, 0.9 * pitch, _INK)
            if pitch >= 7:
                middle, size = top + 0.38 * pitch, min(pitch, 10)
                canvas.text(
                    _LEFT,
                    middle,
                    self.history.ids[request][: 7 if self.behind[request] > 0 else 12],
                    size=size,
                )
                if n < len(self.made) and self.system["road"]:
                    canvas.text(right + 8, middle, self._way(self.made[n]), size=min(size, 9))
                if n < len(self.made):
                    canvas.text(
                        _RIGHT,
                        middle,
                        "waits" if waiting(self.made[n]) else f"{self.costs_j[n]:.3g} J",
                        size=size,
                        anchor="rm",
                    )
        y = _TASKS_TOP + len(queue) * pitch + 6
        epoch_s = self.system["epoch_s"]
        for end_s in np.arange(epoch_s, 0.999 * deadlines_s.max(), epoch_s) if self.online else ():
            canvas.box(_BARS_LEFT + end_s * scale, _TASKS_TOP - 3, 0.5, y - _TASKS_TOP, "#777777")
        canvas.text(_BARS_LEFT, y, "0", size=10, anchor="mm")
        canvas.text(right, y, f"{1000 * deadlines_s.max():.4g} ms", size=10, anchor="mm")

    def _parts(self, placement: Placement) -> list[tuple[float, str]]:
        """What happens to a task, in order, as durations with colours."""
        if missed(placement):
            return [(self.problem.vehicles[placement["vehicle"]]["deadline_s"], _MISSED)]
        if waiting(placement):
            left_s = self.problem.vehicles[placement["vehicle"]]["deadline_s"]
            return [(min(self.system["epoch_s"], left_s), _QUEUED)]
        stages, request = placement["stages"], placement["vehicle"]
        parts = [
            (stage_s(stages[OWN]), _OWN),
            (placement["setup_s"] + placement["upload_s"], _UPLOAD),
        ]
        done = stages[OWN]["subtasks"]
        for stage in stages[: placement["stage_count"]]:
            parts.append((stage_s(stage), _ON_RSU if placement["shared"] else _ON_HELPER))
            done += stage["subtasks"]
            if done < self.problem.vehicles[request]["subtasks"] - placement["cloud"]:
                parts.append(
                    (wire_time_s(self.system, self.problem.subtasks[request, done]), _WIRE)
                )
        handover_s = self.system["handover_s"] * placement["handover"]
        rest_s = busy_s(placement) - sum(seconds for seconds, _ in parts) - handover_s
        return [*parts, (rest_s, _CLOUD if placement["cloud"] else _WIRE), (handover_s, _HANDOVER)]


def _arc(start: Point, end: Point) -> list[Point]:
    """A bowed line, which stays clear of the vehicles between its ends."""
    return [
        (
            start[0] + t * (end[0] - start[0]),
            start[1] + t * (end[1] - start[1]) + 9 * math.sin(math.pi * t),
        )
        for t in np.linspace(0, 1, 13).tolist()
    ]


def side_by_side(pictures: Sequence[Image.Image]) -> Image.Image:
    """Pictures in a row, reduced to a palette so that they compress well."""
    row = Image.new("RGB", ((SIZE[0] + 2) * len(pictures) - 2, SIZE[1]), "#999999")
    for index, picture in enumerate(pictures):
        row.paste(picture, ((SIZE[0] + 2) * index, 0))
    return row.quantize(96, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE)
