"""*Offsets* move the resources of a choice away from the usual ones."""

import math
from typing import Any

import numpy as np

from v2x_gym._jit import inlined_kernel, kernel, pasted
from v2x_gym.model.choices import place_choice
from v2x_gym.model.equations import compute_energy_j, efficiency
from v2x_gym.model.limits import TOLERANCE
from v2x_gym.model.placement import (
    bandwidth_hz,
    busy_s,
    is_served,
    renew_limits,
    upload_efficiency,
    working_stages,
)
from v2x_gym.model.records import OWN, Instance, Placement, SystemRow
from v2x_gym.model.rows import Floats, Ints
from v2x_gym.views.spans import (
    Span,
    efficiency_limits,
    efficiency_span,
    ordered_span,
    set_efficiency,
    speed_span,
    subchannel_span,
    within,
)

OFFSETS = ("subchannels", "power", "first_speed", "early", "second_speed")
"""What each offset moves away from its usual value. Later ones may be left out, and are then 0."""
NO_OFFSETS = (np.float32(0.0),) * len(OFFSETS)

CHANNELS_UNIT, _EFFICIENCY_UNIT, _SPEED_UNIT, _EARLY_UNIT = 0.25, 0.6, 0.08, 0.1
_RADIO_SHARE = 0.2
LARGEST_OFFSET = 30.0
RIGHT_ANGLE = math.atan(LARGEST_OFFSET)
ON_TIME = -0.7
"""Any `early` up to 0 ends at the deadline. Aiming below 0 keeps small errors free of cost."""


@inlined_kernel
def place_with_offsets(
    placement: Placement, problem: Instance, choice: Ints, offsets: Any, fitted: bool
) -> None:
    """Give the first request a choice, with resources that a tuple of offsets moves."""
    place_choice(placement, problem, problem.queue[0], choice)
    if placement.shared:
        channels = subchannel_span(problem, placement, offsets[0] < 0)
        wanted = channels.usual * math.exp(CHANNELS_UNIT * offsets[0])
        placement.channels = round(within(channels, wanted))
    set_pace(problem.system, placement, offsets, fitted)


@pasted
def offsets_in(row: Floats) -> Any:
    """The last entries of a row, as a tuple."""
    return row[-5], row[-4], row[-3], row[-2], row[-1]


@inlined_kernel
def upload_span(system: SystemRow, placement: Placement, fitted: bool) -> Span:
    """`efficiency_span`. If `fitted`, the usual power depends on the task, and not on the cap.

    The radio then costs a fixed share of what a second of the task's time is worth.
    """
    if not fitted:
        return efficiency_span(system, placement)
    cycles = worth_j = 0.0
    for k in range(OWN, placement.stage_count):
        cycles += placement.stages[k].cycles
    for k in range(OWN, placement.stage_count):
        stage, pace_hz = placement.stages[k], cycles / placement.deadline_s
        worth_j += 2 * stage.weight * compute_energy_j(stage.kappa, stage.cycles, pace_hz)
    worth_w = worth_j / placement.deadline_s + placement.delay_weight
    power_w = _RADIO_SHARE * worth_w / placement.weight if placement.weight else math.inf
    usual = efficiency(power_w, bandwidth_hz(placement), placement.quality)
    least, most = efficiency_limits(system, placement)
    return ordered_span(least, usual, most)


@inlined_kernel
def set_pace(system: SystemRow, placement: Placement, offsets: Any, fitted: bool) -> None:
    """Set the upload and the speeds. The last stage, and any after the second, go evenly."""
    _, power, first_speed, early, second_speed = offsets
    if placement.channels > 0:
        upload = upload_span(system, placement, fitted)
        set_efficiency(placement, within(upload, upload.usual + _EFFICIENCY_UNIT * power))
    deadline_s, left = placement.deadline_s, working_stages(placement)
    if early > 0:
        placement.deadline_s *= math.exp(-_EARLY_UNIT * early)
    for k in range(OWN, placement.stage_count):
        if placement.stages[k].cycles > 0:
            speeds, left = speed_span(placement, k), left - 1
            factor = math.exp(_SPEED_UNIT * first_speed) if left and first_speed else 1.0
            placement.stages[k].cpu_hz = within(speeds, speeds.usual * factor)
            first_speed, second_speed = second_speed, np.float32(0.0)
    placement.deadline_s = deadline_s


@kernel
def fill_offsets(problem: Instance, placement: Placement, offsets: Floats, fitted: bool) -> None:
    """The offsets that come nearest to a placement's resources. It spoils the placement."""
    if not is_served(placement):
        return
    renew_limits(problem, placement)
    if placement.shared:
        usual = subchannel_span(problem, placement, True).usual
        offsets[0] = math.log(placement.channels / usual) / CHANNELS_UNIT
    if placement.channels > 0:
        usual = upload_span(problem.system, placement, fitted).usual
        offsets[1] = (upload_efficiency(placement) - usual) / _EFFICIENCY_UNIT
    deadline_s, delay_s = placement.deadline_s, busy_s(placement)
    if delay_s < deadline_s * (1 - TOLERANCE):
        offsets[3], placement.deadline_s = math.log(deadline_s / delay_s) / _EARLY_UNIT, delay_s
    for k in range(placement.stage_count - 1, OWN - 1, -1):
        if placement.stages[k].cycles > 0:
            ratio = placement.stages[k].cpu_hz / speed_span(placement, k).usual
            offsets[4], offsets[2] = offsets[2], math.log(ratio) / _SPEED_UNIT
