"""Check and score decisions, wherever they were made."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from v2x_gym._errors import InvalidDecisionError, suggest
from v2x_gym.model.convert import to_decision, to_problem
from v2x_gym.model.limits import TOLERANCE
from v2x_gym.model.objective import measure
from v2x_gym.model.placement import helper_slot, place_nowhere, place_on_helper, place_on_rsus
from v2x_gym.model.records import MISS, PLACEMENT, RSU, V2V, Problem, Record, Records
from v2x_gym.model.types import Decision, Epoch, System


@dataclass(frozen=True)
class ScoredDecision:
    """A decision with its cost, its unweighted and uncapped energy, and its delay."""

    decision: Decision
    cost_j: float
    upload_j: float
    wire_j: float
    compute_j: float
    delay_s: float

    @property
    def energy_j(self) -> float:
        """The energy that all devices spend on the request."""
        return self.upload_j + self.wire_j + self.compute_j

    def to_dict(self) -> dict[str, Any]:
        """An entry of a decisions file."""
        terms = ("cost_j", "energy_j", "upload_j", "wire_j", "compute_j", "delay_s")
        return self.decision.to_dict() | {name: getattr(self, name) for name in terms}


def score_epoch(
    system: System, epoch: Epoch, decisions: Iterable[Decision]
) -> list[ScoredDecision]:
    """Check one decision for each request against every constraint, and score them.

    Raises:
        InvalidDecisionError: with the request and the constraint that it breaks.
    """
    problem = to_problem(system, epoch)
    ids = [vehicle.id for vehicle in epoch.vehicles]
    plan = checked_plan(problem, ids, list(decisions))
    decided = set(plan["vehicle"].tolist())
    for request in problem.queue:
        if request not in decided:
            raise InvalidDecisionError(f"request {ids[request]!r}: has no decision")
    return [describe(placement, ids, system.miss_penalty_j) for placement in plan]


def checked_plan(problem: Problem, ids: Sequence[str], decisions: Sequence[Decision]) -> Records:
    """The placements for some of a problem's requests, if its free resources allow them."""
    plan = np.zeros(len(decisions), PLACEMENT)
    ledger = _Ledger(problem, ids)
    for placement, decision in zip(plan, decisions, strict=True):
        try:
            ledger.admit(placement, decision)
        except InvalidDecisionError as error:
            raise InvalidDecisionError(f"request {decision.vehicle!r}: {error}") from None
    return plan


def describe(placement: Record, ids: Sequence[str], miss_penalty_j: float) -> ScoredDecision:
    """Score a placement without checking it."""
    cost_j, _, upload_j, wire_j, compute_j, delay_s = measure(placement, miss_penalty_j)
    return ScoredDecision(to_decision(placement, ids), cost_j, upload_j, wire_j, compute_j, delay_s)


class _Ledger:
    """Admits decisions one by one, and keeps account of what they share."""

    def __init__(self, problem: Problem, ids: Sequence[str]) -> None:
        self.problem, self.ids = problem, ids
        self.requests = {ids[request]: int(request) for request in problem.queue}
        self.decided: set[str] = set()
        self.serving: dict[str, str] = {}
        self.subchannels = 0.0
        self.held_hz = np.zeros(len(problem.rsus))

    def admit(self, placement: Record, decision: Decision) -> None:
        if decision.vehicle not in self.requests:
            if decision.vehicle in self.ids:
                raise InvalidDecisionError(
                    "is not a request: it has no task, meets its deadline alone, "
                    "or is out of coverage"
                )
            raise InvalidDecisionError(
                f"no such vehicle; {suggest(decision.vehicle, self.requests)}"
            )
        _demand(decision.vehicle not in self.decided, "has more than one decision")
        self.decided.add(decision.vehicle)

        request = self.requests[decision.vehicle]
        if decision.tier == "miss":
            place_nowhere(placement, request)
        elif decision.tier == "v2v":
            self._place_on_helper(placement, request, decision)
        else:
            self._place_on_rsus(placement, request, decision)
        if placement["tier"] != MISS:
            self._check_resources(placement, decision)

    def _check_stages(self, request: int, decision: Decision, stages: int) -> None:
        _demand(
            len(decision.subtasks) == len(decision.cpu_hz) == stages,
            f"stages: subtasks and cpu_hz need {stages} entries each, "
            f"but have {len(decision.subtasks)} and {len(decision.cpu_hz)}",
        )
        length = self.problem.vehicles[request]["subtasks"]
        _demand(
            sum(decision.subtasks) == length,
            f"subtasks (8a, 18a): they add up to {sum(decision.subtasks)}, "
            f"but the task has {length}",
        )

    def _place_on_helper(self, placement: Record, request: int, decision: Decision) -> None:
        self._check_stages(request, decision, 2)
        _demand(decision.subtasks[1] > 0, "cut (8a): the helper must run at least one subtask")
        name = str(decision.helper)
        helper = self.ids.index(name) if name in self.ids else -1
        slot = helper_slot(self.problem, request, helper)
        listed = self.problem.helpers[request, : self.problem.vehicles[request]["helpers"]]
        names = [self.ids[index] for index in listed["vehicle"]]
        _demand(slot >= 0, f"helper list: {name!r} is not in its list, {names}")
        served = self.serving.setdefault(name, decision.vehicle)
        _demand(served == decision.vehicle, f"matching: helper {name!r} already serves {served!r}")
        place_on_helper(placement, self.problem, request, slot, decision.subtasks[0])

    def _place_on_rsus(self, placement: Record, request: int, decision: Decision) -> None:
        self._check_stages(request, decision, len(self.problem.rsus))
        count = float(decision.subchannels or 0)
        _demand(
            count >= 1 and count.is_integer(),
            f"subchannels (18e): it needs a whole number of at least 1, but has {count:g}",
        )
        self.subchannels += count
        free = self.problem.system["free_subchannels"]
        _demand(
            self.subchannels <= free,
            f"subchannels (18e): it brings the total to {self.subchannels:g} of {free}",
        )
        place_on_rsus(placement, self.problem, request, np.cumsum(decision.subtasks))
        placement["channels"] = count

    def _check_resources(self, placement: Record, decision: Decision) -> None:
        _demand(decision.upload_s > 0, "upload time (8c, 18d): it must be above 0")
        placement["upload_s"] = decision.upload_s
        for k, cpu_hz in enumerate(decision.cpu_hz):
            stage = placement["stages"][k]
            if stage["subtasks"] == 0:
                continue
            _demand(cpu_hz > 0, f"CPU (8d, 8e, 18f): stage {k} has subtasks but runs at 0 Hz")
            stage["cpu_hz"] = cpu_hz
            if placement["tier"] == V2V:
                device = ("the request's CPU (8d)", "the helper's CPU (8e)")[k]
                _at_most(device, cpu_hz, stage["max_hz"], "Hz")
            else:
                self.held_hz[k] += cpu_hz
                _at_most(f"capacity of RSU {k} (18f)", self.held_hz[k], stage["max_hz"], "Hz")

        outcome = measure(placement, self.problem.system["miss_penalty_j"])
        _at_most("power cap", outcome.upload_j / decision.upload_s, placement["max_power_w"], "W")
        if placement["tier"] == RSU:
            setup_s = self.problem.system["setup_delay_s"]
            dwell_s = placement["dwell_s"] + setup_s
            _at_most("dwell time (18c)", setup_s + decision.upload_s, dwell_s, "s")
        _at_most("deadline (8b, 18b)", outcome.delay_s, placement["deadline_s"], "s")


def _demand(holds: bool, otherwise: str) -> None:
    if not holds:
        raise InvalidDecisionError(otherwise)


def _at_most(constraint: str, value: float, limit: float, unit: str) -> None:
    _demand(
        value <= limit * (1 + TOLERANCE),
        f"{constraint}: {value:.7g} {unit} exceeds {limit:.7g} {unit}",
    )
