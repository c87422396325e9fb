"""An epoch as a user's planner sees it, in hertz, bits and metres."""

import functools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from v2x_gym._errors import InputError, InvalidDecisionError, suggest, whole_number
from v2x_gym.model.checking import Checker, ScoredDecision, Violation
from v2x_gym.model.convert import VEHICLE_FIELDS, to_decision
from v2x_gym.model.decisions import Choice, Decision
from v2x_gym.model.equations import path_gain
from v2x_gym.model.holds import Outlook, Queued, own_epochs_left
from v2x_gym.model.objective import total_cost_j
from v2x_gym.model.queues import time_left_s
from v2x_gym.model.records import (
    NEAREST,
    TIERS,
    Instance,
    PathRow,
    SubtaskRow,
    VehicleRow,
    snapshot,
)
from v2x_gym.model.rows import Rows
from v2x_gym.model.types import Episode, System, Task
from v2x_gym.model.uplinks import covers
from v2x_gym.policies.adapters.online import Online, online_view
from v2x_gym.solvers.allocation import allocate_choices

DecisionLike = Decision | ScoredDecision | Mapping[str, Any]
"""A decision, one of a `Solution`, or a mapping with the keys of a decisions file."""
_TINY = 1e-60


@dataclass(frozen=True)
class Device:
    """What vehicles and RSUs have in common."""

    cpu_hz: float
    kappa: float
    weight: float


@dataclass(frozen=True)
class Server(Device):
    """An RSU, of whose CPU `free_hz` can be used."""

    free_hz: float


@dataclass(frozen=True)
class Car(Device):
    """What requests and helpers have in common."""

    id: str
    x_m: float
    y_m: float
    speed_mps: float


@dataclass(frozen=True)
class Helper(Car):
    """A free helper, as `Request.helpers` has it.

    Attributes:
        id: its name.
        x_m: its position along the road. It also has `y_m` and `speed_mps`.
        cpu_hz: its highest CPU frequency.
        kappa: its energy coefficient.
        weight: how much its energy counts.
        distance_m: from the task vehicle.

    Examples:
        >>> def best_link(request):
        ...     return max(request.helpers, key=lambda helper: helper.gain)
    """

    distance_m: float
    gain: float
    """Of the V2V link: received over sent power, with fading."""


@dataclass(frozen=True)
class Uplink:
    """A request's link to a cell that covers it."""

    cell: int
    rsu: int
    gain: float
    dwell_s: float
    handover: bool
    """Whether another cell is the result's home."""
    home_rsu: int


@dataclass(frozen=True)
class Request(Car):
    """A vehicle with a task to decide, as `Problem.requests` has it.

    Attributes:
        id: its name.
        x_m: its position along the road. It also has `y_m` and `speed_mps`.
        cpu_hz: its highest CPU frequency.
        kappa: its energy coefficient.
        weight: how much its energy counts.
        task: its `input_bits`, `cycles` and `deadline_s`. After a wait, that is the time left.
        helpers: the free vehicles that could help it.
        v2i_gain: received over sent power on the link to the nearest cell, with fading.
        uplinks: the cells that cover it, from the nearest on. Each has `cell`, `rsu`, `gain`,
            `dwell_s`, `handover` and `home_rsu`.
        waited_s: the time that its task has spent in the queue.

    Examples:
        >>> def heaviest(problem):
        ...     return max(problem.requests, key=lambda request: sum(request.task.cycles))
    """

    task: Task
    helpers: tuple[Helper, ...]
    v2i_gain: float
    dwell_s: float
    """The time until it leaves the nearest cell. Set-up and upload to the RSU must end before."""
    waited_s: float = 0.0
    own_cpu_epochs: int = 0
    """For how many epochs an earlier task still holds its CPU, the present one included."""
    queued: tuple[Task, ...] = ()
    """The tasks that wait behind this one, each with what is left of its deadline."""
    uplinks: tuple[Uplink, ...] = ()


@dataclass(frozen=True)
class Evaluation:
    """What `Problem.evaluate` returns.

    Attributes:
        cost_j: the cost of the decisions as they are written.
        violations: each has `request`, `constraint`, `detail` and `excess`. An excess of 0.1 means
            10% over the limit. An absent or malformed decision has 1, and costs the penalty.

    Examples:
        >>> def fitness(problem, decisions):
        ...     evaluation = problem.evaluate(decisions)
        ...     return evaluation.cost_j + 100 * evaluation.violation
    """

    cost_j: float
    violations: tuple[Violation, ...]

    @property
    def violation(self) -> float:
        """The sum of the violations' `excess`. It is 0 for a valid plan."""
        return math.fsum(own.excess for own in self.violations)

    @property
    def valid(self) -> bool:
        """Whether the plan breaks no constraint."""
        return not self.violations


class Problem:
    """What a planner's `plan(problem)` is given: the tasks to decide now, and what is free.

    It cannot be changed. With online traffic, `online` has the arrivals and the reservations.

    Examples:
        >>> class Dropper:
        ...     def plan(self, problem):
        ...         largest = max(sum(request.task.cycles) for request in problem.requests)
        ...         return problem.allocate([])
        >>> v2x_gym.compare(Dropper(), episodes=1)["Dropper"]["miss_rate"]
        1.0
    """

    def __init__(
        self,
        arrays: Instance,
        ids: list[str],
        system: System,
        outlook: Outlook,
        classes: Sequence[str],
    ) -> None:
        vars(self)["online"] = online_view(arrays, outlook) if len(outlook.running) else None
        self.online: Online | None
        vars(self).update(_arrays=snapshot(arrays), _ids=ids, _system=system, _classes=classes)
        vars(self)["_queues"] = {
            n: _queue_of(arrays, outlook, n, classes) for n in arrays.queue.tolist()
        }
        self._queues: dict[int, dict[str, Any]]
        self._arrays: Instance
        self._ids: list[str]
        self._system: System
        self._classes: Sequence[str]

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"a Problem is read-only, so {name} cannot be set")

    def __repr__(self) -> str:
        return f"<Problem: {len(self.requests)} requests, {self.free_subchannels} free subchannels>"

    @property
    def system(self) -> System:
        """The radio, the wires and the objective, with the keys of an episode file."""
        return self._system

    @property
    def free_subchannels(self) -> int:
        """How many of `system.subchannels` can be used. With several cells, it is their sum."""
        return sum(self.free_in_cells)

    @property
    def free_in_cells(self) -> tuple[int, ...]:
        """The free subchannels of each cell."""
        return tuple(map(int, self._arrays.resources["free"][self._arrays.system["rsus"] :]))

    @functools.cached_property
    def rsus(self) -> tuple[Server, ...]:
        """In the order of their wires. Without `system.cells`, the first has the antenna."""
        rows = self._arrays.resources[: self._arrays.system["rsus"]]
        return tuple(Server(*row) for row in rows[["total", "kappa", "weight", "free"]].tolist())

    @functools.cached_property
    def requests(self) -> tuple[Request, ...]:
        """In the order in which the environment asks for them. A plan may have any order."""
        return tuple(map(self._request, self._arrays.queue.tolist()))

    def evaluate(self, decisions: Iterable[DecisionLike]) -> Evaluation:
        """Score a plan, without raising an error if it is invalid.

        Args:
            decisions: a `Decision` or a mapping for each task. One that is absent or malformed
                counts as a miss, and as a violation of 1.

        Returns:
            Its cost and its violations.
        """
        readable, unreadable = [], []
        for given in decisions:
            try:
                readable.append(as_decision(given))
            except InputError as error:
                name = given.get("vehicle", "") if isinstance(given, Mapping) else ""
                unreadable.append(Violation(str(name), "cannot be read", str(error)))
        plan, violations, _ = self._checker.check(readable)
        named = {own.request for own in unreadable}
        others = (own for own in violations if own.request not in named)
        return Evaluation(total_cost_j(plan, self.system.miss_penalty_j), (*unreadable, *others))

    def allocate(self, choices: Iterable[Choice | DecisionLike]) -> list[Decision]:
        """Add resources to choices, with the paper's closed forms and rounding.

        A task is missed if it has no choice, if its choice cannot meet the deadline, or if an
        earlier task has its helper. While the RSUs' users do not fit, the dearest is missed.

        Args:
            choices: where each task is to run.

        Returns:
            A valid decision for each task.
        """
        wanted = self._checker.choices([_as_choice(given) for given in choices])
        return [to_decision(own, self._ids) for own in allocate_choices(self._arrays, wanted)]

    def to_episode(self) -> Episode:
        """Write the problem out, for `solve` or to save it.

        Returns:
            An episode of one time slot with just these tasks, helpers and free resources.
        """
        helpers = {own.id: own for request in self.requests for own in request.helpers}
        vehicles = [self._described(request) for request in self.requests]
        vehicles += [_vehicle_entry(helper) for helper in helpers.values()]
        rsus = [
            {"cpu_hz": max(rsu.free_hz, _TINY), "kappa": rsu.kappa, "weight": rsu.weight}
            for rsu in self.rsus
        ]
        free = zip(self.system.cells, self.free_in_cells, strict=False)
        cells = tuple(cell.model_copy(update={"subchannels": count}) for cell, count in free)
        left = {"cells": cells} if cells else {"subchannels": self.free_subchannels}
        system = self.system.model_copy(update=left)
        data = {"system": system, "epochs": [{"rsus": rsus, "vehicles": vehicles}]}
        # Another request's helper may be in range, although its link is too weak for this one.
        for entry, request in zip(vehicles, self.requests, strict=False):
            for name in helpers.keys() - {own.id for own in request.helpers}:
                entry["v2v_fading"][name] = _TINY
        return Episode.parse(data, "problem")

    @functools.cached_property
    def _checker(self) -> Checker:
        return Checker(self._arrays, self._ids)

    def _request(self, index: int) -> Request:
        vehicle, noise = self._arrays.vehicles[index], self.system.noise_w_per_hz
        own, helpers = self._car(index), []
        paths = self._arrays.paths[index]
        for link in paths[vehicle["first_helper"] :][: vehicle["helpers"]]:
            other = self._car(link["helper"])
            distance_m = math.hypot(other["x_m"] - own["x_m"], other["y_m"] - own["y_m"])
            helpers.append(
                Helper(**other, distance_m=distance_m, gain=link["quality"].item() * noise)
            )
        task = _task(vehicle["deadline_s"], vehicle, self._arrays.subtasks[index], self._classes)
        dwell_s = float(paths[NEAREST]["dwell_s"]) + self.system.setup_delay_s
        gain = float(paths[NEAREST]["quality"]) * noise
        known: dict[str, Any] = own | self._queues[index] | {"uplinks": tuple(self._uplinks(index))}
        return Request(**known, task=task, helpers=tuple(helpers), v2i_gain=gain, dwell_s=dwell_s)

    def _cell_paths(self, index: int) -> dict[int, PathRow]:
        """One path through each cell that covers a request."""
        arrays, vehicle = self._arrays, self._arrays.vehicles[index]
        return {
            int(path["band"] - arrays.system["rsus"]): path
            for path in arrays.paths[index, NEAREST : vehicle["first_helper"]]
            if covers(arrays.resources[path["band"]], vehicle)
        }

    def _uplinks(self, index: int) -> Iterable[Uplink]:
        for cell, path in self._cell_paths(index).items():
            gain = path["quality"].item() * self.system.noise_w_per_hz
            dwell_s = path["dwell_s"].item() + self.system.setup_delay_s
            yield Uplink(
                cell, int(path["first"]), gain, dwell_s, bool(path["handover"]), int(path["home"])
            )

    def _car(self, index: int) -> dict[str, Any]:
        vehicle = self._arrays.vehicles[index]
        return {"id": self._ids[index]} | {name: float(vehicle[name]) for name in VEHICLE_FIELDS}

    def _described(self, request: Request) -> dict[str, Any]:
        loss_db = self._arrays.system["v2v_loss_db"]
        fading = {h.id: h.gain / path_gain(loss_db, h.distance_m) for h in request.helpers}
        v2i_fading = [1.0] * len(self.free_in_cells)
        for cell, path in self._cell_paths(self._checker.requests[request.id]).items():
            v2i_fading[cell] = float(path["fading"])
        return _vehicle_entry(request) | {
            "cpu_hz": _TINY if request.own_cpu_epochs else request.cpu_hz,
            "task": request.task,
            "v2i_fading": v2i_fading if self.system.cells else v2i_fading[0],
            "v2v_fading": fading,
        }


def _task(
    deadline_s: float, task: VehicleRow | Queued, chain: Rows[SubtaskRow], classes: Sequence[str]
) -> Task:
    fields: dict[str, Any] = {name: float(task[name]) for name in ("priority", "result_bits")}
    fields |= {
        name: tuple(chain[name][: task["subtasks"]].tolist()) for name in ("input_bits", "cycles")
    }
    name = classes[task["task_class"]] or None
    return Task.model_construct(None, deadline_s=float(deadline_s), task_class=name, **fields)


def _queue_of(
    arrays: Instance, outlook: Outlook, request: int, classes: Sequence[str]
) -> dict[str, Any]:
    """The fields of a `Request` that waiting adds."""
    if not arrays.system["waiting"]:
        return {}
    vehicle, queued = arrays.vehicles[request], outlook.queued[: outlook.trend["queued"]]
    tasks = (
        _task(time_left_s(arrays.system, task), task, chain, classes)
        for task, chain in zip(queued, outlook.chains, strict=False)
        if task["place"] == request
    )
    return {
        "waited_s": float(vehicle["waited_s"]),
        "own_cpu_epochs": own_epochs_left(arrays, outlook, vehicle),
        "queued": tuple(tasks)[1:],
    }


def as_decision(given: Any) -> Decision:
    """A decision in any of the forms in which a planner may give it."""
    if isinstance(given, ScoredDecision):
        return given.decision
    if isinstance(given, Decision):
        return given
    name = given.get("vehicle") if isinstance(given, Mapping) else None
    try:
        return Decision.parse(given, "decision" if name is None else f"request {name!r}")
    except InputError as error:
        raise InvalidDecisionError(str(error)) from None


def _as_choice(given: Any) -> Choice:
    if isinstance(given, Mapping):
        given = Choice._make(
            given.get(name, Choice._field_defaults.get(name)) for name in Choice._fields
        )
    elif not isinstance(given, Choice):
        decision = as_decision(given)
        given = Choice(*(getattr(decision, name) for name in Choice._fields))
    place = f"request {given.vehicle!r}"
    if given.tier not in TIERS:
        raise InvalidDecisionError(f"{place}: tier: {suggest(str(given.tier), TIERS)}")
    counts = [whole_number(f"{place}: subtasks", count, 0) for count in given.subtasks]
    whole: dict[str, Any] = {
        key: whole_number(f"{place}: {key}", getattr(given, key), 0)
        for key in ("cut", "cell", "cloud")
    }
    return given._replace(vehicle=str(given.vehicle), subtasks=counts, **whole)


def _vehicle_entry(car: Car) -> dict[str, Any]:
    return {name: getattr(car, name) for name in Car.__dataclass_fields__}
