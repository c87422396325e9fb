"""Find every way in which decisions break the constraints, and put each into words."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from v2x_gym._errors import InvalidDecisionError, suggest
from v2x_gym.model.constraints import (
    CONSTRAINTS,
    DEADLINE,
    DWELL,
    FIRST_STAGE,
    MATCHING,
    POWER,
    RATE,
    SUBCHANNELS,
    WANTED,
    Usage,
    place_wanted,
)
from v2x_gym.model.limits import MAX_RSUS, TOLERANCE
from v2x_gym.model.records import MISS, PLACEMENT, RSU, V2V, Problem, Records
from v2x_gym.model.types import Choice, Decision

_OWN_LIMITS = {
    POWER: ("power cap", "W"),
    RATE: ("rate limit", "bit/s/Hz"),
    DWELL: ("dwell time (18c)", "s"),
    DEADLINE: ("deadline (8b, 18b)", "s"),
}
_NO_STAGES = (0,) * MAX_RSUS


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

    plan: Records
    violations: list[Violation]
    strays: list[Violation]
    """Decisions that have no request of their own. They are among the violations too."""


class _MalformedError(Exception):
    """Its arguments are a constraint and the detail."""


class Checker:
    """Checks decisions against the free resources of one problem.

    `held` has the numbers of the helpers that earlier epochs still hold.
    """

    def __init__(self, problem: Problem, ids: Sequence[str], held: Sequence[int] = ()) -> None:
        self._problem, self._ids = problem, ids
        self._held = (
            {ids[n] for n in np.flatnonzero(np.isin(problem.vehicles["number"], held)).tolist()}
            if len(held)
            else set()
        )
        self.requests = {ids[request]: request for request in problem.queue.tolist()}
        self._lengths = problem.vehicles["subtasks"].tolist()
        counts, listed = problem.vehicles["helpers"], problem.helpers["vehicle"]
        self._helpers = {
            request: [ids[helper] for helper in listed[request, : counts[request]].tolist()]
            for request in self.requests.values()
        }

    def check(
        self, decisions: Sequence[Decision], complete: bool = True, miss_invalid: bool = False
    ) -> Checked:
        """Malformed decisions become misses. So do absent ones, if the plan is to be `complete`."""
        rows: dict[str, tuple[Any, ...]] = {}
        found, strays = [], []
        for decision in decisions:
            name = decision.vehicle
            if name not in self.requests or name in rows:
                strays.append(self._stray(name))
                found.append((len(rows) - 0.5, strays[-1]))
                continue
            try:
                rows[name] = (*self._choice(decision), *self._resources(decision))
            except _MalformedError as error:
                found.append((len(rows), Violation(name, *error.args)))
                rows[name] = self._missed(name)
        for name in self.requests if complete else ():
            if name not in rows:
                found.append((len(rows), Violation(name, "has no decision", "")))
                rows[name] = self._missed(name)

        wanted, plan = _pack(list(rows.values())), np.zeros(len(rows), PLACEMENT)
        usage = Usage(*np.zeros((2, len(rows), CONSTRAINTS)))
        place_wanted(self._problem, wanted, plan, usage, miss_invalid)
        for n, constraint in np.argwhere(usage.amounts > usage.limits * (1 + TOLERANCE)).tolist():
            found.append((n, self._over_limit(wanted, plan, usage, n, constraint)))
        return Checked(plan, [own for _, own in sorted(found, key=lambda pair: pair[0])], strays)

    def valid_plan(self, decisions: Sequence[Decision], complete: bool = True) -> Records:
        """The placements, in the order of the decisions, or an error for the first violation."""
        plan, violations, _ = self.check(decisions, complete)
        if violations:
            raise InvalidDecisionError(str(violations[0]))
        return plan

    def choices(self, choices: Sequence[Choice]) -> Records:
        """A `WANTED` without times and frequencies for each request, in the queue's order."""
        rows: dict[str, tuple[Any, ...]] = {}
        for choice in choices:
            if choice.vehicle not in self.requests or choice.vehicle in rows:
                raise InvalidDecisionError(str(self._stray(choice.vehicle)))
            try:
                rows[choice.vehicle] = (*self._choice(choice), 0.0, _NO_STAGES)
            except _MalformedError as error:
                raise InvalidDecisionError(str(Violation(choice.vehicle, *error.args))) from None
        return _pack([rows.get(name) or self._missed(name) for name in self.requests])

    def _missed(self, name: str) -> tuple[Any, ...]:
        return self.requests[name], MISS, 0, 0.0, _NO_STAGES, 0.0, _NO_STAGES

    def _stray(self, name: str) -> Violation:
        if name in self.requests:
            return Violation(name, "has more than one decision", "")
        if name in self._ids:
            why = "it has no task, meets its deadline alone, or is out of coverage"
            return Violation(name, "is not a request", why)
        return Violation(name, "no such vehicle", suggest(name, self.requests))

    def _choice(self, choice: Choice | Decision) -> tuple[Any, ...]:
        request, counts = self.requests[choice.vehicle], choice.subtasks
        if choice.tier == "miss":
            return self._missed(choice.vehicle)[:5]
        stages = 2 if choice.tier == "v2v" else len(self._problem.rsus)
        if len(counts) != stages:
            raise _MalformedError("stages", f"subtasks needs {stages} entries, not {len(counts)}")
        if sum(counts) != (length := self._lengths[request]):
            detail = f"they add up to {sum(counts)}, but the task has {length}"
            raise _MalformedError("subtasks (8a, 18a)", detail)
        ends = (*itertools.accumulate(counts), *_NO_STAGES[stages:])
        if choice.tier == "rsu":
            count = choice.subchannels
            if count is not None and not (count >= 1 and float(count).is_integer()):
                detail = f"it needs a whole number of at least 1, but has {count:g}"
                raise _MalformedError("subchannels (18e)", detail)
            return request, RSU, 0, count or 0.0, ends
        if counts[1] == 0:
            raise _MalformedError("cut (8a)", "the helper must run at least one subtask")
        if choice.helper in self._held:
            raise _MalformedError(
                "matching", f"an earlier epoch still holds helper {choice.helper!r}"
            )
        if choice.helper not in (names := self._helpers[request]):
            raise _MalformedError("helper list", f"{choice.helper!r} is not in its list, {names}")
        return request, V2V, names.index(choice.helper), 1.0, ends

    def _resources(self, decision: Decision) -> tuple[Any, ...]:
        if decision.tier == "miss":
            return 0.0, _NO_STAGES
        stages, cpu_hz = len(decision.subtasks), decision.cpu_hz
        if len(cpu_hz) != stages:
            raise _MalformedError("stages", f"cpu_hz needs {stages} entries, not {len(cpu_hz)}")
        if not decision.upload_s > 0:
            raise _MalformedError("upload time (8c, 18d)", "it must be above 0")
        for k, count in enumerate(decision.subtasks):
            if count and not cpu_hz[k] > 0:
                detail = f"stage {k} has subtasks but runs at 0 Hz"
                raise _MalformedError("CPU (8d, 8e, 18f)", detail)
        return decision.upload_s, (*cpu_hz, *_NO_STAGES[stages:])

    def _over_limit(
        self, wanted: Records, plan: Records, usage: Usage, n: int, constraint: int
    ) -> Violation:
        amount, limit = usage.amounts.item(n, constraint), usage.limits.item(n, constraint)
        request, stage = int(wanted["request"][n]), constraint - FIRST_STAGE
        taken = 0.0
        if constraint == MATCHING:
            helper = self._helpers[request][wanted["slot"][n]]
            served = plan["vehicle"][plan["helper"] == self._ids.index(helper)][0]
            words = "matching", f"helper {helper!r} already serves {self._ids[served]!r}"
        elif constraint == SUBCHANNELS:
            words = "subchannels (18e)", f"it brings the total to {amount:g} of {limit:g}"
            taken = limit - self._problem.system["free_subchannels"]
        else:
            if constraint in _OWN_LIMITS:
                name, unit = _OWN_LIMITS[constraint]
            elif wanted["tier"][n] == V2V:
                name, unit = ("the request's CPU (8d)", "the helper's CPU (8e)")[stage], "Hz"
            else:
                name, unit = f"capacity of RSU {stage} (18f)", "Hz"
                taken = limit - self._problem.rsus["free_hz"][stage]
            words = name, f"{amount:.7g} {unit} exceeds {limit:.7g} {unit}"
        detail = words[1] + f", with {taken:.7g} that were already held" * bool(taken)
        return Violation(
            self._ids[request], words[0], detail, amount / max(limit, 1e-9 * amount) - 1
        )


def _pack(rows: list[tuple[Any, ...]]) -> Records:
    return np.array(rows, WANTED)
