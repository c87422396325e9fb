"""Check and score decisions, wherever they were made, and put each violation into words."""

import itertools
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from v2x_gym._errors import InvalidDecisionError, suggest, warn
from v2x_gym.model.choices import LATER, NO_PATH, PATH, empty_choices
from v2x_gym.model.constraints import (
    CAPACITY,
    DEADLINE,
    DWELL,
    POWER,
    RATE,
    SPEED,
    Breach,
    Pace,
    audit_plan,
)
from v2x_gym.model.convert import resource_name, to_decision
from v2x_gym.model.decisions import Choice, Decision
from v2x_gym.model.limits import MAX_RSUS
from v2x_gym.model.lookalikes import lookalikes
from v2x_gym.model.objective import outcome_of
from v2x_gym.model.records import NEAREST, OWN_PATH, Instance, PathRow, Placement, Plan
from v2x_gym.model.rows import Ints

_LIMITS = {
    POWER: ("power cap", "W"),
    RATE: ("rate limit", "bit/s/Hz"),
    DWELL: ("dwell time (18c)", "s"),
    DEADLINE: ("deadline (8b, 18b)", "s"),
}
_NO_STAGES = (0,) * MAX_RSUS
_NO_PACE = 0.0, 0.0, (*_NO_STAGES, 0)


class Violation(NamedTuple):
    """One broken constraint."""

    request: str
    constraint: str
    detail: str
    excess: float = 1.0
    """The amount over its limit, less 1: 0.1 is 10% too much. It is 1 where there is no amount."""

    def __str__(self) -> str:
        return f"request {self.request!r}: {self.constraint}" + f": {self.detail}" * bool(
            self.detail
        )


class Checked(NamedTuple):
    """A placement for each request that was to be decided, and what is wrong."""

    plan: Plan
    violations: list[Violation]
    strays: list[Violation]
    """Decisions that have no request of their own. They are among the violations too."""


class _MalformedError(Exception):
    """Its arguments are a constraint and the detail."""


def _along(path: PathRow, per_rsu: Sequence[Any]) -> Sequence[Any]:
    """The entries of a path's servers, in their order."""
    return per_rsu[path["first"] :: path["step"]][: path["servers"]]


class Checker:
    """Checks decisions against the free resources of one problem.

    `held` has the numbers of the helpers that earlier epochs still hold.
    """

    def __init__(self, problem: Instance, ids: Sequence[str], held: Collection[int] = ()) -> None:
        self._problem, self._ids = problem, ids
        self._held = (
            {
                ids[n]
                for n in np.flatnonzero(np.isin(problem.vehicles["number"], list(held))).tolist()
            }
            if len(held)
            else set()
        )
        self.requests = {ids[request]: request for request in problem.queue.tolist()}
        self._lengths = problem.vehicles["subtasks"].tolist()
        self._first_helpers = problem.vehicles["first_helper"].tolist()
        counts, listed = problem.vehicles["helpers"], problem.paths["helper"]
        self.helpers = {
            name: [ids[n] for n in listed[request, first : first + counts[request]].tolist()]
            for name, request in self.requests.items()
            for first in [self._first_helpers[request]]
        }
        """The names of each request's helpers."""

    def check(
        self, decisions: Sequence[Decision], complete: bool = True, miss_invalid: bool = False
    ) -> Checked:
        """Malformed decisions become misses. So do absent ones, if the plan is to be `complete`."""
        rows: dict[str, tuple[list[int], tuple[Any, ...]]] = {}
        found, strays = [], []
        for decision in decisions:
            name = decision.vehicle
            if name not in self.requests or name in rows:
                strays.append(self._stray(name))
                found.append((len(rows) - 0.5, strays[-1]))
                continue
            try:
                choice = self._choice(decision)
                rows[name] = choice, self._pace(decision, choice[PATH])
            except _MalformedError as error:
                found.append((len(rows), Violation(name, *error.args)))
                rows[name] = [NO_PATH], _NO_PACE
        for name in self.requests if complete else ():
            if name not in rows:
                found.append((len(rows), Violation(name, "has no decision", "")))
                rows[name] = [NO_PATH], _NO_PACE

        asked = self._problem._replace(queue=np.array([self.requests[name] for name in rows], int))
        choices = self._table([choice for choice, _ in rows.values()])
        paces = Pace.array([pace for _, pace in rows.values()])
        plan, breaches = audit_plan(asked, choices, paces, miss_invalid)
        for breach in breaches:
            n = int(breach["decision"])
            found.append((n, self._over_limit(asked.queue[n], plan, breach)))
        return Checked(plan, [pair[1] for pair in sorted(found, key=lambda pair: pair[0])], strays)

    def valid_plan(self, decisions: Sequence[Decision], complete: bool = True) -> Plan:
        """The placements, in the order of the decisions, or an error for the first violation."""
        plan, violations, _ = self.check(decisions, complete)
        if violations:
            raise InvalidDecisionError(str(violations[0]))
        return plan

    def choices(self, choices: Sequence[Choice]) -> Ints:
        """The row of each request's choice, in the queue's order."""
        rows: dict[str, list[int]] = {}
        for choice in choices:
            if choice.vehicle not in self.requests or choice.vehicle in rows:
                raise InvalidDecisionError(str(self._stray(choice.vehicle)))
            try:
                rows[choice.vehicle] = self._choice(choice)
            except _MalformedError as error:
                raise InvalidDecisionError(str(Violation(choice.vehicle, *error.args))) from None
        return self._table([rows.get(name, [NO_PATH]) for name in self.requests])

    def _table(self, choices: list[list[int]]) -> Ints:
        table = empty_choices(len(choices), self._problem.system["rsus"])
        for row, choice in zip(table, choices, strict=True):
            row[: len(choice)] = choice
        return table

    def _stray(self, name: str) -> Violation:
        if name in self.requests:
            return Violation(name, "has more than one decision", "")
        if name in self._ids:
            alone = " meets its deadline alone," * (not self._problem.system["local_computing"])
            why = f"it has no task,{alone} or is out of coverage"
            return Violation(name, "is not a request", why)
        hint = lookalikes([name, *self._ids]) or suggest(name, self.requests)
        return Violation(name, "no such vehicle", hint)

    def _choice(self, choice: Choice | Decision) -> list[int]:
        request, counts = self.requests[choice.vehicle], choice.subtasks
        cut, cloud = (count * (choice.tier == "rsu") for count in (choice.cut, choice.cloud))
        if (choice.tier == "local" or cut) and not self._problem.system["local_computing"]:
            what = "cut" if cut else "tier"
            raise _MalformedError(what, "computing on the own CPU needs system.local_computing")
        if choice.tier == "wait" and not self._problem.system["waiting"]:
            raise _MalformedError("tier", "a request can wait only with waiting: true")
        if choice.tier in ("miss", "wait"):
            return [NO_PATH if choice.tier == "miss" else LATER]
        stages = {"local": 1, "v2v": 2}.get(choice.tier, self._problem.system["rsus"])
        if len(counts) != stages:
            raise _MalformedError("stages", f"subtasks needs {stages} entries, not {len(counts)}")
        if (total := cut + sum(counts) + cloud) != (length := self._lengths[request]):
            others = " and ".join(["the cut"] * bool(cut) + ["the cloud"] * bool(cloud))
            detail = (
                f"they add up to {total}{others and ' with '}{others}, but the task has {length}"
            )
            raise _MalformedError("subtasks (8a, 18a)", detail)
        if choice.tier == "local":
            return [OWN_PATH]
        if choice.tier == "rsu":
            if cut == length:
                raise _MalformedError("cut", "the RSUs must run at least one subtask")
            count = choice.subchannels
            if count is not None and not (count >= 1 and float(count).is_integer()):
                detail = f"it needs a whole number of at least 1, but has {count:g}"
                raise _MalformedError("subchannels (18e)", detail)
            path = self._shared_path(request, choice)
            route = itertools.accumulate((cut, *_along(path, counts)))
            return [path["index"], int(min(count or 0, 2**40)), *route]
        if counts[1] == 0:
            raise _MalformedError("cut (8a)", "the helper must run at least one subtask")
        if choice.helper in self._held:
            raise _MalformedError(
                "matching", f"an earlier epoch still holds helper {choice.helper!r}"
            )
        if choice.helper not in (names := self.helpers[choice.vehicle]):
            if found := lookalikes([str(choice.helper), *names]):  # it may become a quiet miss
                warn(f"request {choice.vehicle!r}: helper: {found}")
            raise _MalformedError("helper list", f"{choice.helper!r} is not in its list, {names}")
        return [self._first_helpers[request] + names.index(choice.helper), 0, counts[0]]

    def _shared_path(self, request: int, choice: Choice | Decision) -> PathRow:
        problem, cell = self._problem, choice.cell
        if choice.cloud and not problem.system["cloud"]["cpu_hz"]:
            raise _MalformedError("cloud", "there is none; set system.cloud")
        if cell >= (cells := problem.system["cells"]):
            raise _MalformedError("cell", f"there is no cell {cell}; the last is {cells - 1}")
        band, x_m = problem.system["rsus"] + cell, problem.vehicles["x_m"][request]
        first, (start_m, end_m) = problem.resources["rsu"][band], problem.resources["span_m"][band]
        if not start_m <= x_m <= end_m:
            span = f"cell {cell} covers {start_m:g} to {end_m:g} m"
            raise _MalformedError("the cell's span", f"{span}, but the vehicle is at {x_m:g} m")
        down, up = any(choice.subtasks[:first]), any(choice.subtasks[first + 1 :])
        if down and up:
            detail = f"it turns round: it begins at RSU {first}, and uses RSUs on both sides"
            raise _MalformedError("route", detail)
        return next(
            path
            for path in problem.paths[request, NEAREST : self._first_helpers[request]]
            if (path["band"], path["last"]) == (band, self._lengths[request] - choice.cloud)
            and (path["step"] < 0 or not down)
        )

    def _pace(self, decision: Decision, path: int) -> tuple[Any, ...]:
        if decision.tier in ("miss", "wait"):
            return _NO_PACE
        stages, cpu_hz = len(decision.subtasks), decision.cpu_hz
        if len(cpu_hz) != stages:
            raise _MalformedError("stages", f"cpu_hz needs {stages} entries, not {len(cpu_hz)}")
        upload_s = 0.0 if decision.tier == "local" else decision.upload_s
        if decision.tier != "local" and not upload_s > 0:
            raise _MalformedError("upload time (8c, 18d)", "it must be above 0")
        for k, count in enumerate(decision.subtasks):
            if count and not cpu_hz[k] > 0:
                detail = f"stage {k} has subtasks but runs at 0 Hz"
                raise _MalformedError("CPU (8d, 8e, 18f)", detail)
        if decision.tier == "rsu":
            row = self._problem.paths[self.requests[decision.vehicle], path]
            cpu_hz = decision.own_cpu_hz, *_along(row, cpu_hz)
        own_hz, *later_hz = cpu_hz
        if decision.tier == "rsu" and decision.cut and not own_hz > 0:
            raise _MalformedError("CPU (8d)", "the cut has subtasks, but own_cpu_hz is 0")
        channels = decision.subchannels if decision.tier == "rsu" else upload_s > 0
        return channels, upload_s, (*later_hz, *_NO_STAGES[len(later_hz) :], own_hz)

    def _over_limit(self, request: int, plan: Plan, breach: Breach) -> Violation:
        _, constraint, resource, amount, limit = breach.item()
        resources, taken = self._problem.resources, 0.0
        name, unit = _LIMITS.get(constraint, ("", "Hz"))
        detail, device = (
            f"{amount:.7g} {unit} exceeds {limit:.7g} {unit}",
            resource - len(resources),
        )
        if constraint == SPEED and device != request:
            name = "the helper's CPU (8e)"
        elif constraint == SPEED and limit == 0:
            name, detail = "the request's CPU", "an earlier task of this vehicle still holds it"
        elif constraint == SPEED:
            name = "the request's CPU (8d)"
        elif constraint == CAPACITY and device >= 0:
            served = self._ids[plan["vehicle"][plan["helper"] == device][0]]
            name, detail = "matching", f"helper {self._ids[device]!r} already serves {served!r}"
        elif constraint == CAPACITY:
            words, taken = (
                resource_name(self._problem, resource),
                limit - resources["free"][resource],
            )
            name = f"capacity of {words} (18f)"
            if resources["whole"][resource]:
                name, detail = f"{words} (18e)", f"it brings the total to {amount:g} of {limit:g}"
        detail += f", with {taken:.7g} that were already held" * bool(taken)
        return Violation(self._ids[request], name, detail, amount / max(limit, 1e-9 * amount) - 1)


@dataclass(frozen=True)
class ScoredDecision:
    """A decision with its cost, its unweighted and uncapped energy, and its delay."""

    decision: Decision
    cost_j: float
    upload_j: float
    wire_j: float
    compute_j: float
    delay_s: float
    invalid: str | None = None
    """Why the decision that was given counts as a miss, if it does."""
    wait_s: float = 0.0
    """The part of the delay that the task spent in its queue."""
    handover: bool = False
    """Whether the result goes to another cell than the one that got the upload."""

    @property
    def energy_j(self) -> float:
        """The energy that all devices spend on the request."""
        return self.upload_j + self.wire_j + self.compute_j

    def to_dict(self) -> dict[str, Any]:
        """An entry of a decisions file."""
        terms = ("cost_j", "energy_j", "upload_j", "wire_j", "compute_j", "delay_s")
        entry = self.decision.to_dict() | {name: getattr(self, name) for name in terms}
        entry |= {"wait_s": self.wait_s} if self.wait_s else {}
        entry |= {"handover": True} if self.handover else {}
        return entry | ({"invalid": self.invalid} if self.invalid else {})


def score_epoch(
    problem: Instance,
    ids: Sequence[str],
    decisions: Sequence[Decision],
    miss_invalid: bool,
    held: Collection[int] = (),
) -> tuple[Plan, list[ScoredDecision]]:
    """Check one decision for each request against every constraint, and score them.

    Raises:
        InvalidDecisionError: with the request and the constraint that it breaks. With
            `miss_invalid`, only for a decision that has no request of its own.
    """
    plan, violations, strays = Checker(problem, ids, held).check(
        decisions, miss_invalid=miss_invalid
    )
    for violation in strays if miss_invalid else violations:
        raise InvalidDecisionError(str(violation))
    reasons = {own.request: str(own) for own in reversed(violations)}
    scored = (describe(placement, ids, problem.system["miss_penalty_j"]) for placement in plan)
    return plan, [replace(own, invalid=reasons.get(own.decision.vehicle)) for own in scored]


def describe(placement: Placement, ids: Sequence[str], miss_penalty_j: float) -> ScoredDecision:
    """Score a placement without checking it."""
    terms = outcome_of(placement, miss_penalty_j)._asdict()
    del terms["uncapped_j"]
    return ScoredDecision(
        to_decision(placement, ids), handover=bool(placement["handover"]), **terms
    )
