"""The constraints (8) and (18), as amounts against their limits."""

from typing import NamedTuple

from v2x_gym._jit import kernel
from v2x_gym.model.limits import MAX_RSUS, TOLERANCE
from v2x_gym.model.objective import upload_j_of
from v2x_gym.model.placement import (
    busy_s,
    held_hz,
    held_subchannels,
    is_impossible,
    is_served,
    place_in_queue,
    place_locally,
    place_nowhere,
    place_on_helper,
    place_on_rsus,
    upload_efficiency,
    upload_end_s,
)
from v2x_gym.model.records import (
    LOCAL,
    OWN,
    RSU,
    V2V,
    WAIT,
    Floats,
    Problem,
    Record,
    Records,
    record,
)

WANTED = record(
    request=int,
    tier=int,
    slot=int,
    channels=float,
    cut=int,
    ends=(int, MAX_RSUS),  # the subtasks done after each RSU, the cut included
    upload_s=float,
    cpu_hz=(float, MAX_RSUS + 1),  # in the order of a placement's stages
)
"""A well-formed decision that has not been checked against any limit."""

MATCHING, SUBCHANNELS, OWN_CPU, FIRST_STAGE = range(4)
_AFTER_STAGES = FIRST_STAGE + MAX_RSUS
POWER, RATE, DWELL, DEADLINE, CONSTRAINTS = range(_AFTER_STAGES, _AFTER_STAGES + 5)


class Usage(NamedTuple):
    """[decision, constraint]. The amount of a shared resource includes all that is taken."""

    amounts: Floats
    limits: Floats


@kernel
def place_choice(placement: Record, problem: Problem, wanted: Record) -> None:
    """Place a request as its tier, helper, cut and route say."""
    if wanted.tier == V2V:
        place_on_helper(placement, problem, wanted.request, wanted.slot, wanted.cut)
    elif wanted.tier == RSU:
        place_on_rsus(placement, problem, wanted.request, wanted.cut, wanted.ends)
    elif wanted.tier == LOCAL:
        place_locally(placement, problem, wanted.request)
    elif wanted.tier == WAIT:
        place_in_queue(placement, wanted.request)
    else:
        place_nowhere(placement, wanted.request)


@kernel
def place_wanted(
    problem: Problem, wanted: Records, plan: Records, usage: Usage, miss_invalid: bool
) -> None:
    """Fill the plan and the usage. With `miss_invalid`, a decision over a limit becomes a miss."""
    for n in range(len(wanted)):
        placement, given = plan[n], wanted[n]
        place_choice(placement, problem, given)
        if not is_served(placement):
            continue
        placement.channels, placement.upload_s = given.channels, given.upload_s
        for k in range(OWN, placement.stage_count):
            placement.stages[k].cpu_hz = given.cpu_hz[k] if placement.stages[k].subtasks else 0.0

        amounts, limits = usage.amounts[n], usage.limits[n]
        _fill_usage(problem, placement, amounts, limits)
        for earlier in range(n):
            _add_shared(plan[earlier], placement, amounts)
        if is_impossible(placement):
            place_nowhere(placement, given.request)
        for constraint in range(CONSTRAINTS if miss_invalid else 0):
            if amounts[constraint] > limits[constraint] * (1 + TOLERANCE):
                place_nowhere(placement, given.request)


@kernel
def _fill_usage(problem: Problem, placement: Record, amounts: Floats, limits: Floats) -> None:
    system = problem.system
    if placement.channels > 0:
        amounts[POWER] = upload_j_of(placement) / placement.upload_s
        amounts[RATE] = upload_efficiency(placement) / system.nats_per_bit
    limits[POWER], limits[RATE] = placement.max_power_w, system.max_efficiency / system.nats_per_bit
    amounts[DEADLINE], limits[DEADLINE] = busy_s(placement), placement.deadline_s
    amounts[DWELL], limits[DWELL] = upload_end_s(placement), placement.setup_s + placement.dwell_s
    amounts[MATCHING], limits[MATCHING] = placement.helper >= 0, 1.0
    for k in range(OWN, placement.stage_count):
        stage = placement.stages[k]
        amounts[FIRST_STAGE + k], limits[FIRST_STAGE + k] = stage.cpu_hz, stage.max_hz
    for r in range(placement.rsus):
        amounts[FIRST_STAGE + r] += problem.rsus[r].cpu_hz - problem.rsus[r].free_hz
        limits[FIRST_STAGE + r] = problem.rsus[r].cpu_hz
    if placement.rsus:
        amounts[SUBCHANNELS] = placement.channels + (system.subchannels - system.free_subchannels)
        limits[SUBCHANNELS] = system.subchannels


@kernel
def _add_shared(earlier: Record, placement: Record, amounts: Floats) -> None:
    amounts[MATCHING] += 0 <= earlier.helper == placement.helper
    if placement.rsus:
        amounts[SUBCHANNELS] += held_subchannels(earlier)
    for r in range(placement.rsus):
        if placement.stages[r].subtasks:
            amounts[FIRST_STAGE + r] += held_hz(earlier, r)
