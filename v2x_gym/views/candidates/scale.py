"""The unit in which the observation gives costs, and a placement's cost in it."""

import math
from typing import NamedTuple

from v2x_gym._jit import inlined_kernel, kernel
from v2x_gym.model.objective import measure
from v2x_gym.model.placement import longest_upload_s, shortest_upload_s
from v2x_gym.model.records import NEAREST, Placement, ResourceRow, SystemRow, VehicleRow
from v2x_gym.model.rows import Floats
from v2x_gym.simulation.state import DECIDING, State
from v2x_gym.views.candidates.layout import LOG_UNIT
from v2x_gym.views.features import energy_at_pace_j
from v2x_gym.views.offsets import NO_OFFSETS, set_pace
from v2x_gym.views.shortlists import QUICK_CUTS

_MOST_MISS = 1e3


class Scale(NamedTuple):
    """How costs are given: as shares of a unit, and at most that of a miss."""

    unit_j: float
    miss: float
    cuts: int
    """How many cuts a helper's cost is pooled over."""
    fitted: bool
    """Whether the usual power depends on the task."""


@kernel
def typical_scale(state: State, w: int, fitted: bool) -> Scale:
    """The unit is ten typical costs of the requests of a world's whole epoch."""
    system, requests, total_j = state.systems[w], state.status[w].requests, 0.0
    for request in state.queue[w, :requests]:
        vehicle, first = state.vehicles[w, request], state.paths[w, request, NEAREST].first
        total_j += vehicle.priority * typical_cost_j(system, vehicle, state.resources[w, first])
    return scale_of(system.miss_penalty_j, 10 * total_j / requests, fitted)


@inlined_kernel
def typical_cost_j(system: SystemRow, request: VehicleRow, rsu: ResourceRow) -> float:
    """A rough guess at what a request costs, without its priority."""
    energy_j = system.energy_weight * energy_at_pace_j(request, rsu)
    delay_j = system.delay_weight * request.deadline_s
    return min(1.5 * energy_j + 0.5 * delay_j, system.miss_penalty_j / 2)


@inlined_kernel
def scale_of(penalty_j: float, unit_j: float, fitted: bool) -> Scale:
    """The scale with that unit."""
    return Scale(unit_j, min(penalty_j / unit_j, _MOST_MISS), 2 * QUICK_CUTS, fitted)


@inlined_kernel
def scale_for(scale: Scale, vehicle: VehicleRow) -> Scale:
    """With the cost of missing that request."""
    return Scale(scale.unit_j, vehicle.priority * scale.miss, scale.cuts, scale.fitted)


@kernel
def fill_units(state: State, units_j: Floats) -> None:
    """The typical unit of each world that has a request."""
    for w in range(len(units_j)):
        if state.status[w].phase == DECIDING:
            units_j[w] = typical_scale(state, w, False).unit_j


@kernel
def cost_on(system: SystemRow, scale: Scale, trial: Placement, channels: float) -> float:
    """A placement's cost on that many channels, at the usual pace."""
    trial.channels = channels
    if not shortest_upload_s(trial, channels) < longest_upload_s(trial):
        return scale.miss
    set_pace(system, trial, NO_OFFSETS, scale.fitted)
    return scaled_cost(scale, trial)


@inlined_kernel
def scaled_cost(scale: Scale, trial: Placement) -> float:
    """A placement's cost as it is."""
    return max(min(measure(trial, math.inf).cost_j / scale.unit_j, scale.miss), 1e-5)


@inlined_kernel
def log_cost(share: float) -> float:
    """The form in which most costs are given."""
    return math.log(10 * share) * LOG_UNIT


@inlined_kernel
def linear_cost(share: float) -> float:
    """The form of the others."""
    return 3 * math.tanh(10 * share / 3)
