"""Check and score decisions, wherever they were made."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from v2x_gym._errors import InvalidDecisionError
from v2x_gym.model.checking import Checker
from v2x_gym.model.convert import to_decision
from v2x_gym.model.objective import outcome_of
from v2x_gym.model.records import Problem, Record, Records
from v2x_gym.model.types import Decision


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

    @property
    def energy_j(self) -> float:
        """The energy that all devices spend on the request."""
        return self.upload_j + self.wire_j + self.compute_j

    def to_dict(self) -> dict[str, Any]:
        """An entry of a decisions file."""
        terms = ("cost_j", "energy_j", "upload_j", "wire_j", "compute_j", "delay_s")
        entry = self.decision.to_dict() | {name: getattr(self, name) for name in terms}
        return entry | ({"invalid": self.invalid} if self.invalid else {})


def score_epoch(
    problem: Problem,
    ids: Sequence[str],
    decisions: Sequence[Decision],
    miss_invalid: bool,
    held: Sequence[int] = (),
) -> tuple[Records, list[ScoredDecision]]:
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


def describe(placement: Record, ids: Sequence[str], miss_penalty_j: float) -> ScoredDecision:
    """Score a placement without checking it."""
    cost_j, _, upload_j, wire_j, compute_j, delay_s = outcome_of(placement, miss_penalty_j)
    return ScoredDecision(to_decision(placement, ids), cost_j, upload_j, wire_j, compute_j, delay_s)
