"""An *option* is one feasible way to decide a request. *Offsets* move its resources from the usual.

An option is a row of integers: the tier, then a helper's slot and the cut, or a route's ends. Its
last entry is the cut before the RSUs.
"""

import math
from typing import Any

import numpy as np

from v2x_gym._jit import kernel
from v2x_gym.model.equations import compute_energy_j, efficiency
from v2x_gym.model.limits import TOLERANCE
from v2x_gym.model.placement import (
    bandwidth_hz,
    busy_s,
    helper_slot,
    is_served,
    place_in_queue,
    place_locally,
    place_nowhere,
    place_on_helper,
    place_on_rsus,
    upload_efficiency,
)
from v2x_gym.model.records import LOCAL, MISS, OWN, RSU, V2V, WAIT, Floats, Ints, Problem, Record
from v2x_gym.simulation.actions.feasibility import (
    Span,
    efficiency_span,
    set_efficiency,
    span,
    speed_span,
    subchannel_span,
)

OFFSETS = ("subchannels", "power", "first_speed", "early", "second_speed")
"""What each offset moves away from its usual value. Later ones may be left out, and are then 0."""

CHANNELS_UNIT, _EFFICIENCY_UNIT, _SPEED_UNIT, _EARLY_UNIT = 0.25, 0.6, 0.08, 0.1
_RADIO_SHARE = 0.2
LARGEST_OFFSET = 30.0
RSU_CUT = -1


@kernel
def place_option(
    placement: Record, problem: Problem, option: Ints, offsets: Floats, fitted: bool
) -> None:
    """Give the first request an option, with resources offset from the usual ones."""
    request = problem.queue[0]
    if option[0] == MISS:
        place_nowhere(placement, request)
        return
    if option[0] == WAIT:
        place_in_queue(placement, request)
        return
    if option[0] == LOCAL:
        place_locally(placement, problem, request)
    elif option[0] == V2V:
        place_on_helper(placement, problem, request, option[1], option[2])
    else:
        place_on_rsus(placement, problem, request, option[RSU_CUT], option[1:])
        channels = subchannel_span(problem, placement, True)
        wanted = channels.usual * math.exp(CHANNELS_UNIT * offsets[0])
        placement.channels = round(_within(channels, wanted))
    set_pace(problem.system, placement, offsets[1:], fitted)


@kernel
def upload_span(system: Record, placement: Record, fitted: bool) -> Span:
    """`efficiency_span`. If `fitted`, the usual power depends on the task, and not on the cap.

    The radio then costs a fixed share of what a second of the task's time is worth.
    """
    limits = efficiency_span(system, placement)
    if not fitted:
        return limits
    cycles = worth_j = 0.0
    for k in range(OWN, placement.stage_count):
        cycles += placement.stages[k].cycles
    for k in range(OWN, placement.stage_count):
        stage, pace_hz = placement.stages[k], cycles / placement.deadline_s
        worth_j += 2 * stage.weight * compute_energy_j(stage.kappa, stage.cycles, pace_hz)
    worth_w = worth_j / placement.deadline_s + placement.delay_weight
    power_w = _RADIO_SHARE * worth_w / placement.weight if placement.weight else math.inf
    usual = efficiency(power_w, bandwidth_hz(placement), placement.quality)
    return span(limits.least, usual, limits.most)


@kernel
def set_pace(system: Record, placement: Record, offsets: Any, fitted: bool) -> None:
    """Set the upload and the speeds from the offsets after the first.

    The last stage that works, and any after the second, keep an even pace.
    """
    power, first_speed, early, second_speed = offsets[0], offsets[1], offsets[2], offsets[3]
    if placement.channels > 0:
        upload = upload_span(system, placement, fitted)
        set_efficiency(placement, _within(upload, upload.usual + _EFFICIENCY_UNIT * power))
    deadline_s, left = placement.deadline_s, working_stages(placement)
    if early > 0:
        placement.deadline_s *= math.exp(-_EARLY_UNIT * early)
    for k in range(OWN, placement.stage_count):
        if placement.stages[k].cycles > 0:
            speeds, left = speed_span(placement, k), left - 1
            factor = math.exp(_SPEED_UNIT * first_speed) if left and first_speed else 1.0
            placement.stages[k].cpu_hz = _within(speeds, speeds.usual * factor)
            first_speed, second_speed = second_speed, np.float32(0.0)
    placement.deadline_s = deadline_s


@kernel
def fill_offsets(problem: Problem, placement: Record, offsets: Floats, fitted: bool) -> None:
    """The offsets that come nearest to a placement's resources."""
    if not is_served(placement):
        return
    if placement.tier == RSU:
        usual = subchannel_span(problem, placement, True).usual
        offsets[0] = math.log(placement.channels / usual) / CHANNELS_UNIT
    if placement.channels > 0:
        used = upload_efficiency(placement)
        offsets[1] = (
            used - upload_span(problem.system, placement, fitted).usual
        ) / _EFFICIENCY_UNIT
    deadline_s, delay_s = placement.deadline_s, busy_s(placement)
    if delay_s < deadline_s * (1 - TOLERANCE):
        offsets[3], placement.deadline_s = math.log(deadline_s / delay_s) / _EARLY_UNIT, delay_s
    for k in range(placement.stage_count - 1, OWN - 1, -1):
        if placement.stages[k].cycles > 0:
            ratio = placement.stages[k].cpu_hz / speed_span(placement, k).usual
            offsets[4], offsets[2] = offsets[2], math.log(ratio) / _SPEED_UNIT
    placement.deadline_s = deadline_s


@kernel
def working_stages(placement: Record) -> int:
    """The number of devices that compute."""
    count = 0
    for k in range(OWN, placement.stage_count):
        count += placement.stages[k].cycles > 0
    return count


@kernel
def distance(problem: Problem, placement: Record, option: Ints) -> float:
    """0 if the placement takes that option. Else it grows with the subtasks that move."""
    if option[0] != placement.tier:
        return 1e6 if option[0] == MISS else 2e5 if option[0] == WAIT else 1e5
    if option[0] == V2V:
        slot = helper_slot(problem, placement.vehicle, placement.helper)
        return 1e4 * (option[1] != slot) + abs(option[2] - placement.stages[OWN].subtasks)
    done = placement.stages[OWN].subtasks * (placement.rsus > 0)
    moved = 4 * abs(option[RSU_CUT] - done)
    for r in range(placement.stage_count):
        done += placement.stages[r].subtasks
        moved += abs(option[1 + r] - done)
    return moved


@kernel
def _within(limits: Span, value: float) -> float:
    return min(max(value, limits.least), limits.most)
