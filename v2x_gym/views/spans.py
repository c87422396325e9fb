"""The range in which each resource of a placement meets the deadline, and its usual value there."""

import math
from typing import NamedTuple

from v2x_gym._jit import inlined_kernel
from v2x_gym.model.equations import compute_time_s, efficiency
from v2x_gym.model.feasibility import SLACK
from v2x_gym.model.placement import (
    bandwidth_hz,
    fewest_channels,
    is_impossible,
    longest_upload_s,
    make_miss,
    shortest_upload_s,
)
from v2x_gym.model.records import OWN, TOO_LATE, Instance, Placement, SystemRow, VehicleRow
from v2x_gym.model.roles import needs_rsus

_USUAL_POWER = 0.5
"""The zero action's share of full power."""
_HELPED_CLAIM = 1 / 3
"""A later request with another choice claims this much of the subchannels that it would need."""
UNCAPPED_EFFICIENCY = 60.0
"""Where there is no power cap, the action +1 stands for this ln(1 + SNR)."""


class Span(NamedTuple):
    """The values that the actions -1, 0 and +1 stand for."""

    least: float
    usual: float
    most: float


@inlined_kernel
def ordered_span(least: float, usual: float, most: float) -> Span:
    """A span in order. Where rounding has crossed its ends, the physical limit `most` wins."""
    least = min(least, most)
    return Span(least, min(max(usual, least), most), most)


@inlined_kernel
def within(span: Span, value: float) -> float:
    """The nearest value that a span has."""
    return min(max(value, span.least), span.most)


@inlined_kernel
def subchannel_span(problem: Instance, placement: Placement, with_least: bool) -> Span:
    """From the fewest that meet the deadline to all that are free.

    The usual number is the request's share of the free ones, by the square root of its need.
    Finding the fewest takes longest, so without `with_least` it is skipped where the usual will do.
    """
    free = problem.resources[placement.band].free
    allowed_s = longest_upload_s(placement) + SLACK * min(placement.deadline_s, placement.dwell_s)
    own = claim(problem.vehicles[placement.vehicle], False)
    usual = free * (own / (own + later_claims(problem, placement.band)))
    if not with_least and shortest_upload_s(placement, float(math.floor(usual))) < allowed_s:
        return Span(usual, usual, free)
    return ordered_span(float(fewest_channels(placement, allowed_s, int(free))), usual, free)


@inlined_kernel
def claim(request: VehicleRow, is_later: bool) -> float:
    """A request's weight in the usual split of the subchannels."""
    return request.band_weight * (_HELPED_CLAIM if is_later & (not needs_rsus(request)) else 1.0)


@inlined_kernel
def later_claims(problem: Instance, band: int) -> float:
    """The claims of the requests after the first, whose nearest band that is."""
    claims = 0.0
    for request in problem.queue[1:]:
        claims += claim(problem.vehicles[request], True) * (problem.vehicles[request].band == band)
    return claims


@inlined_kernel
def efficiency_span(system: SystemRow, placement: Placement) -> Span:
    """The upload's ln(1 + SNR)."""
    least, most = efficiency_limits(system, placement)
    return ordered_span(least, _usual_efficiency(system, placement), most)


@inlined_kernel
def efficiency_limits(system: SystemRow, placement: Placement) -> tuple[float, float]:
    """The slowest ln(1 + SNR) that meets the deadline, and the fastest that the radio allows."""
    band_hz = bandwidth_hz(placement)
    longest_s = max(
        longest_upload_s(placement), 1e-9 * min(placement.deadline_s, placement.dwell_s)
    )
    least = placement.nats / (band_hz * longest_s)
    if placement.max_power_w == math.inf:
        most = max(least, _usual_efficiency(system, placement), UNCAPPED_EFFICIENCY)
    else:
        most = efficiency(placement.max_power_w, band_hz, placement.quality)
    return least, min(most, placement.max_efficiency)


@inlined_kernel
def _usual_efficiency(system: SystemRow, placement: Placement) -> float:
    power_w = _USUAL_POWER * system.full_power_w
    return efficiency(power_w, bandwidth_hz(placement), placement.quality)


@inlined_kernel
def speed_span(placement: Placement, k: int) -> Span:
    """Stage k's frequency, given the upload and the earlier stages.

    The least leaves the later stages just enough time at full speed. The usual one is the even
    pace that ends at the deadline.
    """
    left_s = placement.deadline_s - placement.fixed_s - placement.upload_s
    later_s = cycles = 0.0
    for other in range(OWN, placement.stage_count):
        stage = placement.stages[other]
        if other < k:
            left_s -= compute_time_s(stage.cycles, stage.cpu_hz)
        else:
            cycles += stage.cycles
            later_s += compute_time_s(stage.cycles, stage.max_hz) if other > k else 0.0
    stage = placement.stages[k]
    most_s = left_s - later_s
    if k == OWN:
        most_s = min(most_s, placement.dwell_s - placement.upload_s)
    if most_s <= 0:
        return Span(stage.max_hz, stage.max_hz, stage.max_hz)
    return ordered_span(stage.cycles / most_s, cycles / left_s, stage.max_hz)


@inlined_kernel
def set_efficiency(placement: Placement, value: float) -> None:
    """Set the upload time that goes with a value of ln(1 + SNR)."""
    placement.upload_s = placement.nats / (bandwidth_hz(placement) * value)


@inlined_kernel
def miss_if_impossible(placement: Placement) -> None:
    """Without a power cap, a decoded upload can be beyond any radio."""
    if is_impossible(placement):
        make_miss(placement)
        placement.cause = TOO_LATE
