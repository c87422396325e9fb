"""The constraints (8) and (18), as amounts against their limits."""

from typing import Annotated, NamedTuple

import numpy as np

from v2x_gym._jit import kernel
from v2x_gym.model.choices import place_choice
from v2x_gym.model.limits import MAX_RSUS, TOLERANCE
from v2x_gym.model.objective import upload_j_of
from v2x_gym.model.placement import (
    busy_s,
    is_impossible,
    is_served,
    make_miss,
    upload_efficiency,
    upload_end_s,
)
from v2x_gym.model.records import OWN, Instance, Placement, Plan
from v2x_gym.model.resources import use_count, use_of
from v2x_gym.model.rows import Floats, Ints, Record, Rows

CAPACITY, SPEED, POWER, RATE, DWELL, DEADLINE = range(6)
"""`CAPACITY` is that of a resource, and `SPEED` the highest frequency of a vehicle."""


class Pace(Record):
    """The continuous part of a decision, as it was given."""

    channels: float
    upload_s: float
    cpu_hz: Annotated[Floats, MAX_RSUS + 1]  # in the order of a placement's stages


class Breach(Record):
    """An amount above its limit. That of a resource includes all that others have taken."""

    decision: int
    constraint: int
    resource: int
    amount: float
    limit: float


class Audit(NamedTuple):
    """What a check has found so far."""

    used: Floats
    """[resource]"""
    breaches: Rows[Breach]
    found: Ints
    """How many breaches there are, in an array of one entry."""


def audit_plan(
    problem: Instance, choices: Ints, paces: Rows[Pace], miss_invalid: bool
) -> tuple[Plan, Rows[Breach]]:
    """The placements for the queue's decisions. With `miss_invalid`, one over a limit is a miss."""
    plan, used = (
        Placement.zeros(len(paces)),
        np.zeros(len(problem.resources) + len(problem.vehicles)),
    )
    used[: len(problem.resources)] = problem.resources["total"] - problem.resources["free"]
    room = len(plan) * (problem.system["rsus"] + 8)
    audit = Audit(used, Breach.empty(room), np.zeros(1, np.int64))
    _audit(problem, choices, paces, plan, audit, miss_invalid)
    return plan, audit.breaches[: int(audit.found[0])]


@kernel
def _audit(
    problem: Instance,
    choices: Ints,
    paces: Rows[Pace],
    plan: Plan,
    audit: Audit,
    miss_invalid: bool,
) -> None:
    for n in range(len(plan)):
        placement, pace, before = plan[n], paces[n], audit.found[0]
        place_choice(placement, problem, problem.queue[n], choices[n])
        if not is_served(placement):
            continue
        placement.channels, placement.upload_s = pace.channels, pace.upload_s
        for k in range(OWN, placement.stage_count):
            placement.stages[k].cpu_hz = pace.cpu_hz[k] if placement.stages[k].subtasks else 0.0
        _check(problem, placement, n, audit)
        if is_impossible(placement) or (miss_invalid and audit.found[0] > before):
            make_miss(placement)
        for number in range(use_count(placement)):
            use = use_of(placement, number)
            audit.used[use.resource] += use.amount


@kernel
def _check(problem: Instance, placement: Placement, n: int, audit: Audit) -> None:
    for number in range(use_count(placement)):
        resource, amount, _ = use_of(placement, number)
        if amount > 0:
            total = problem.resources[resource].total if resource < len(problem.resources) else 1.0
            _note(audit, n, CAPACITY, resource, audit.used[resource] + amount, total)
    for k in range(OWN, placement.stage_count):
        stage = placement.stages[k]
        if stage.exclusive:
            _note(audit, n, SPEED, stage.resource, stage.cpu_hz, stage.max_hz)
    if placement.channels > 0:
        per_bit = problem.system.nats_per_bit
        rate, most = upload_efficiency(placement) / per_bit, placement.max_efficiency / per_bit
        _note(
            audit, n, POWER, -1, upload_j_of(placement) / placement.upload_s, placement.max_power_w
        )
        _note(audit, n, RATE, -1, rate, most)
    _note(audit, n, DWELL, -1, upload_end_s(placement), placement.setup_s + placement.dwell_s)
    _note(audit, n, DEADLINE, -1, busy_s(placement), placement.deadline_s)


@kernel
def _note(
    audit: Audit, n: int, constraint: int, resource: int, amount: float, limit: float
) -> None:
    if amount > limit * (1 + TOLERANCE):
        breach = audit.breaches[audit.found[0]]
        breach.decision, breach.constraint, breach.resource = n, constraint, resource
        breach.amount, breach.limit = amount, limit
        audit.found[0] += 1
