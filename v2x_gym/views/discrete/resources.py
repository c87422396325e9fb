"""The resources that go with a choice. They follow in closed form, with no search and no price."""

import math

import numpy as np

from v2x_gym._jit import inlined_kernel, kernel
from v2x_gym.model.choices import place_choice
from v2x_gym.model.holds import epochs_held
from v2x_gym.model.placement import busy_s, upload_efficiency
from v2x_gym.model.records import OWN, Instance, Placement, Stage, SystemRow
from v2x_gym.model.rows import Floats, Ints
from v2x_gym.views.discrete.layout import Controls
from v2x_gym.views.offsets import upload_span
from v2x_gym.views.spans import set_efficiency, speed_span, subchannel_span, within

_POWER_REACH, _SPEED_REACH = 3.0, math.log(3.0)
"""At the control 1, ln(1 + SNR) and the logarithm of each frequency are this much higher."""


@kernel
def ask_for(placement: Placement, problem: Instance, choice: Ints, controls: Controls) -> None:
    """Give the first request a choice, within its fair share among the problem's requests."""
    place_choice(placement, problem, problem.queue[0], choice)
    share = 1.0
    if placement.shared:
        # The subchannels stand idle while the vehicle computes, so it then takes fewer.
        own_s = placement.stages[OWN].cycles / problem.vehicles[placement.vehicle].pace_hz
        part = (1 + controls.subchannels) / (2 * epochs_held(own_s, problem.system.epoch_s))
        channels = subchannel_span(problem, placement, part < 1)
        wanted = part * channels.usual
        placement.channels, share = round(within(channels, wanted)), channels.usual / channels.most
    set_power_and_speeds(problem.system, placement, share, controls)


@inlined_kernel
def set_power_and_speeds(
    system: SystemRow, placement: Placement, share: float, controls: Controls
) -> None:
    """By (16), each device runs at (lambda / (2 w kappa))^(1/3), for one price of time lambda.

    That is the weight of delay, or more where the deadline needs it. Unless the deadline needs it,
    the task takes only `share` of an RSU.
    """
    if placement.channels > 0:
        upload = upload_span(system, placement, True)
        set_efficiency(placement, within(upload, upload.usual + _POWER_REACH * controls.power))
    left_s, work = placement.deadline_s - placement.fixed_s - placement.upload_s, 0.0
    for k in range(OWN, placement.stage_count):
        if placement.stages[k].cycles > 0:
            work += placement.stages[k].cycles * _dearness(placement.stages[k])
    eagerness, factor = np.cbrt(placement.delay_weight / 2), math.exp(_SPEED_REACH * controls.speed)
    for k in range(OWN, placement.stage_count):
        stage = placement.stages[k]
        if stage.cycles > 0:
            dearness = _dearness(stage)
            on_time_hz = work / (dearness * left_s) if left_s > 0 else math.inf
            eager_hz = min(eagerness / dearness, stage.max_hz * (1.0 if stage.exclusive else share))
            stage.cpu_hz = within(speed_span(placement, k), factor * max(on_time_hz, eager_hz))
            work, left_s = work - stage.cycles * dearness, left_s - stage.cycles / stage.cpu_hz


@inlined_kernel
def _dearness(stage: Stage) -> float:
    """(w kappa)^(1/3). Where energy is free, all devices are alike."""
    return np.cbrt(stage.weight * stage.kappa + 1e-150)


@kernel
def fill_controls(system: SystemRow, wanted: Placement, usual: Placement, out: Floats) -> None:
    """The controls that bring a placement with the usual resources near to a wanted one."""
    out[0], out[1], out[2] = 1.0, 0.0, 0.0
    if wanted.shared and usual.shared:
        out[0] = min(2 * wanted.channels / usual.channels - 1, 1.0)
        usual.channels = min(wanted.channels, usual.channels)
    if wanted.channels > 0 and usual.channels > 0:
        more = upload_efficiency(wanted) - upload_span(system, usual, True).usual
        out[1] = min(max(more / _POWER_REACH, -1.0), 1.0)
    set_power_and_speeds(system, usual, 1.0, Controls(1.0, float(out[1]), 0.0))
    if _computing_s(wanted) > 0 and _computing_s(usual) > 0:
        faster = math.log(_computing_s(usual) / _computing_s(wanted))
        out[2] = min(max(faster / _SPEED_REACH, -1.0), 1.0)


@inlined_kernel
def _computing_s(placement: Placement) -> float:
    return busy_s(placement) - placement.fixed_s - placement.upload_s
