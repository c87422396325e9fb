"""The constraints (8) and (18), as amounts against their limits."""

from typing import NamedTuple

from v2x_gym._jit import kernel
from v2x_gym.model.limits import MAX_RSUS, TOLERANCE
from v2x_gym.model.objective import measure
from v2x_gym.model.placement import (
    is_impossible,
    place_nowhere,
    place_on_helper,
    place_on_rsus,
    upload_efficiency,
)
from v2x_gym.model.records import MISS, RSU, V2V, Floats, Problem, Record, Records, record

WANTED = record(
    request=int,
    tier=int,
    slot=int,
    channels=float,
    ends=(int, MAX_RSUS),  # the number of subtasks done after each stage
    upload_s=float,
    cpu_hz=(float, MAX_RSUS),
)
"""A well-formed decision that has not been checked against any limit."""

MATCHING, SUBCHANNELS, FIRST_STAGE = range(3)
_AFTER_STAGES = FIRST_STAGE + MAX_RSUS
POWER, RATE, DWELL, DEADLINE, CONSTRAINTS = range(_AFTER_STAGES, _AFTER_STAGES + 5)


class Usage(NamedTuple):
    """[decision, constraint]. The amount of a shared resource includes all that is taken."""

    amounts: Floats
    limits: Floats


@kernel
def place_wanted(
    problem: Problem, wanted: Records, plan: Records, usage: Usage, miss_invalid: bool
) -> None:
    """Fill the plan and the usage. With `miss_invalid`, a decision over a limit becomes a miss."""
    for n in range(len(wanted)):
        placement, own = plan[n], wanted[n]
        if own.tier == MISS:
            place_nowhere(placement, own.request)
            continue
        if own.tier == V2V:
            place_on_helper(placement, problem, own.request, own.slot, own.ends[0])
        else:
            place_on_rsus(placement, problem, own.request, own.ends)
            placement.channels = own.channels
        placement.upload_s = own.upload_s
        for k in range(placement.stage_count):
            placement.stages[k].cpu_hz = own.cpu_hz[k] if placement.stages[k].subtasks else 0.0

        amounts, limits = usage.amounts[n], usage.limits[n]
        _own_usage(problem, placement, amounts, limits)
        for earlier in range(n):
            _add_shared(plan[earlier], placement, amounts)
        if is_impossible(placement):
            place_nowhere(placement, own.request)
        for constraint in range(CONSTRAINTS if miss_invalid else 0):
            if amounts[constraint] > limits[constraint] * (1 + TOLERANCE):
                place_nowhere(placement, own.request)


@kernel
def _own_usage(problem: Problem, placement: Record, amounts: Floats, limits: Floats) -> None:
    system = problem.system
    outcome = measure(placement, system.miss_penalty_j)
    amounts[POWER], limits[POWER] = outcome.upload_j / placement.upload_s, placement.max_power_w
    amounts[RATE] = upload_efficiency(placement) / system.nats_per_bit
    limits[RATE] = system.max_efficiency / system.nats_per_bit
    amounts[DEADLINE], limits[DEADLINE] = outcome.delay_s, placement.deadline_s
    for k in range(placement.stage_count):
        stage = placement.stages[k]
        amounts[FIRST_STAGE + k], limits[FIRST_STAGE + k] = stage.cpu_hz, stage.max_hz
    if placement.tier == V2V:
        amounts[MATCHING] = limits[MATCHING] = 1.0
    else:
        amounts[SUBCHANNELS] = placement.channels + (system.subchannels - system.free_subchannels)
        limits[SUBCHANNELS] = system.subchannels
        for r in range(len(problem.rsus)):
            rsu = problem.rsus[r]
            amounts[FIRST_STAGE + r] += rsu.cpu_hz - rsu.free_hz
            limits[FIRST_STAGE + r] = rsu.cpu_hz
        amounts[DWELL] = system.setup_delay_s + placement.upload_s
        limits[DWELL] = system.setup_delay_s + placement.dwell_s


@kernel
def _add_shared(earlier: Record, placement: Record, amounts: Floats) -> None:
    if earlier.tier == placement.tier == V2V:
        amounts[MATCHING] += earlier.helper == placement.helper
    elif earlier.tier == placement.tier == RSU:
        amounts[SUBCHANNELS] += earlier.channels
        for r in range(placement.stage_count):
            if placement.stages[r].subtasks:
                amounts[FIRST_STAGE + r] += earlier.stages[r].cpu_hz
