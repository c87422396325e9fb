"""What can still meet a request's deadline: its cuts, its routes, and its ranges of resources.

Everything here is about time. Nothing compares energies, because that is the agent's job.
"""

import math
from typing import NamedTuple

from v2x_gym._jit import kernel
from v2x_gym.model.equations import compute_time_s, efficiency, upload_time_s
from v2x_gym.model.limits import TOLERANCE
from v2x_gym.model.placement import (
    bandwidth_hz,
    fewest_channels,
    longest_upload_s,
    shortest_upload_s,
    wire_time_s,
)
from v2x_gym.model.records import OWN, Floats, Problem, Record
from v2x_gym.model.roles import needs_rsus, v2v_delay_s

SLACK = 0.9 * TOLERANCE
"""Masks forgive this share of a deadline, so float32 rounding cannot mask a valid decision."""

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


@kernel
def span(least: float, usual: float, most: float) -> Span:
    """A span in order. Where rounding has crossed its ends, the physical limit `most` wins."""
    least = min(least, most)
    return Span(least, min(max(usual, least), most), most)


@kernel
def cut_delay_s(problem: Problem, request: int, slot: int, cut: int) -> float:
    """The least delay of a cut, or infinity if it cannot meet the deadline."""
    delay_s = v2v_delay_s(problem, request, problem.helpers[request, slot], cut)
    return delay_s if delay_s <= problem.vehicles[request].deadline_s * (1 + SLACK) else math.inf


@kernel
def count_cuts(problem: Problem, request: int, slot: int) -> int:
    """The number of cuts that can meet the deadline with a helper. It is at least 1."""
    count = 0
    for cut in range(problem.vehicles[request].subtasks):
        count += cut_delay_s(problem, request, slot, cut) < math.inf
    return count


@kernel
def ranked_cut(problem: Problem, request: int, slot: int, rank: int) -> int:
    """The cut with that rank, where rank 0 can finish soonest."""
    helper = problem.helpers[request, slot]
    passed_s, passed = helper.soonest_s, helper.soonest_cut
    for _ in range(rank):
        best_s, best = math.inf, -1
        for cut in range(problem.vehicles[request].subtasks):
            delay_s = v2v_delay_s(problem, request, helper, cut)
            is_later = (delay_s > passed_s) | ((delay_s == passed_s) & (cut > passed))
            is_next = is_later & (delay_s < best_s)
            best_s, best = delay_s if is_next else best_s, cut if is_next else best
        passed_s, passed = best_s, best
    return passed


@kernel
def time_after_upload_s(problem: Problem, request: int, cut: int, subchannels: int) -> float:
    """The time left for the RSUs after the quickest cut and upload; -inf if out of coverage."""
    system, vehicle = problem.system, problem.vehicles[request]
    if subchannels == 0:
        return -math.inf
    subtask, band_hz = problem.subtasks[request, cut], subchannels * system.subchannel_hz
    nats = subtask.input_bits * system.nats_per_bit
    sent_s = compute_time_s(subtask.cycles_before, vehicle.free_hz) + upload_time_s(
        nats, system.max_tx_power_w, band_hz, vehicle.v2i_quality, system.max_efficiency
    )
    if sent_s >= vehicle.dwell_s * (1 + SLACK):
        return -math.inf
    return vehicle.deadline_s * (1 + SLACK) - system.setup_delay_s - sent_s


@kernel
def can_cut(problem: Problem, request: int, cut: int, least_s: Floats) -> bool:
    """Whether the RSUs can meet the deadline after a cut. `least_s` must be filled."""
    left_s = time_after_upload_s(problem, request, cut, problem.system.free_subchannels)
    return bool(least_s[0, cut] < left_s)


@kernel
def can_run_locally(problem: Problem, request: int) -> bool:
    """Whether the request's own CPU can meet the deadline."""
    vehicle = problem.vehicles[request]
    in_time = compute_time_s(vehicle.cycles, vehicle.free_hz) <= vehicle.deadline_s * (1 + SLACK)
    return bool(problem.system.local_computing & in_time)


@kernel
def fill_least_times(problem: Problem, request: int, least_s: Floats) -> None:
    """Set `least_s[r, m]` to the least time to finish from subtask m, with its input at RSU r."""
    subtasks, last = problem.vehicles[request].subtasks, len(problem.rsus) - 1
    for r in range(last, -1, -1):
        least_s[r, subtasks] = 0.0
        for m in range(subtasks - 1, -1, -1):
            subtask = problem.subtasks[request, m]
            here_s = compute_time_s(subtask.cycles, problem.rsus[r].free_hz) + least_s[r, m + 1]
            onward_s = (
                wire_time_s(problem.system, subtask) + least_s[r + 1, m] if r < last else here_s
            )
            least_s[r, m] = min(here_s, onward_s)


@kernel
def leg_s(problem: Problem, request: int, r: int, start: int, end: int) -> float:
    """The least time for RSU r to run subtasks `start` to `end` and to forward what remains."""
    following = problem.subtasks[request, end]
    cycles = following.cycles_before - problem.subtasks[request, start].cycles_before
    time_s = compute_time_s(cycles, problem.rsus[r].free_hz)
    done = end == problem.vehicles[request].subtasks
    return time_s if done else time_s + wire_time_s(problem.system, following)


@kernel
def subchannel_span(problem: Problem, placement: Record, with_least: bool) -> Span:
    """From the fewest that meet the deadline to all that are free.

    The usual number is the request's share of the free ones, by the square root of its need.
    Finding the fewest takes longest, so without `with_least` it is skipped where the usual will do.
    """
    free = problem.system.free_subchannels
    allowed_s = longest_upload_s(placement) + SLACK * min(placement.deadline_s, placement.dwell_s)
    own = claim(problem.vehicles[placement.vehicle], False)
    usual = free * (own / (own + later_claims(problem)))
    if not with_least and shortest_upload_s(placement, float(math.floor(usual))) < allowed_s:
        return Span(usual, usual, float(free))
    return span(float(fewest_channels(placement, allowed_s, free)), usual, float(free))


@kernel
def claim(request: Record, is_later: bool) -> float:
    """A request's weight in the usual split of the subchannels."""
    return request.band_weight * (_HELPED_CLAIM if is_later & (not needs_rsus(request)) else 1.0)


@kernel
def later_claims(problem: Problem) -> float:
    """The claims on the subchannels of all requests after the first."""
    claims = 0.0
    for request in problem.queue[1:]:
        claims += claim(problem.vehicles[request], True)
    return claims


@kernel
def efficiency_span(system: Record, placement: Record) -> Span:
    """The upload's ln(1 + SNR), from the slowest that meets the deadline to the radio's limits."""
    band_hz = bandwidth_hz(placement)
    longest_s = max(
        longest_upload_s(placement), 1e-9 * min(placement.deadline_s, placement.dwell_s)
    )
    least = placement.nats / (band_hz * longest_s)
    usual = efficiency(_USUAL_POWER * system.full_power_w, band_hz, placement.quality)
    if placement.max_power_w == math.inf:
        most = max(least, usual, UNCAPPED_EFFICIENCY)
    else:
        most = efficiency(placement.max_power_w, band_hz, placement.quality)
    return span(least, usual, min(most, placement.max_efficiency))


@kernel
def speed_span(placement: Record, k: int) -> Span:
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
    return span(stage.cycles / most_s, cycles / left_s, stage.max_hz)


@kernel
def set_efficiency(placement: Record, value: float) -> None:
    """Set the upload time that goes with a value of ln(1 + SNR)."""
    placement.upload_s = placement.nats / (bandwidth_hz(placement) * value)
