"""What can still meet a request's deadline: its paths, cuts and routes, and why none can.

Everything here is about time. Nothing compares energies, because that is the agent's job.
"""

import math

from v2x_gym._jit import inlined_kernel, kernel
from v2x_gym.model.equations import compute_time_s, upload_time_s
from v2x_gym.model.limits import TOLERANCE
from v2x_gym.model.paths import v2v_delay_s
from v2x_gym.model.placement import result_time_s, server_of, wire_time_s
from v2x_gym.model.records import (
    LEAVES_COVERAGE,
    NEAREST,
    NO_SUBCHANNELS,
    REFUSED,
    TOO_LATE,
    Instance,
    PathRow,
    Placement,
    SystemRow,
    VehicleRow,
)
from v2x_gym.model.roles import rsu_cuts
from v2x_gym.model.rows import Floats

SLACK = 0.9 * TOLERANCE
"""Masks forgive this share of a deadline, so float32 rounding cannot mask a valid decision."""


@inlined_kernel
def can_run_locally(system: SystemRow, vehicle: VehicleRow) -> bool:
    """Whether the request's own CPU can meet the deadline."""
    in_time = compute_time_s(vehicle.cycles, vehicle.free_hz) <= vehicle.deadline_s * (1 + SLACK)
    return system.local_computing & in_time


@inlined_kernel
def cut_delay_s(problem: Instance, vehicle: VehicleRow, path: PathRow, cut: int) -> float:
    """The least delay of a cut with a helper, or infinity if it cannot meet the deadline."""
    delay_s = v2v_delay_s(problem, vehicle, path, cut)
    return delay_s if delay_s <= vehicle.deadline_s * (1 + SLACK) else math.inf


@inlined_kernel
def count_cuts(problem: Instance, vehicle: VehicleRow, path: PathRow) -> int:
    """The number of cuts that can meet the deadline with a helper. It is at least 1."""
    count = 0
    for cut in range(vehicle.subtasks):
        count += cut_delay_s(problem, vehicle, path, cut) < math.inf
    return count


@inlined_kernel
def ranked_cut(problem: Instance, vehicle: VehicleRow, path: PathRow, rank: int) -> int:
    """The cut with that rank, where rank 0 can finish soonest."""
    passed_s, passed = path.soonest_s, path.soonest_cut
    for _ in range(rank):
        best_s, best = math.inf, -1
        for cut in range(vehicle.subtasks):
            delay_s = v2v_delay_s(problem, vehicle, path, cut)
            is_later = (delay_s > passed_s) | ((delay_s == passed_s) & (cut > passed))
            is_next = is_later & (delay_s < best_s)
            best_s, best = delay_s if is_next else best_s, cut if is_next else best
        passed_s, passed = best_s, best
    return passed


@inlined_kernel
def time_for_servers_s(problem: Instance, vehicle: VehicleRow, path: PathRow, cut: int) -> float:
    """What the quickest cut and upload leave to a shared path's servers; -inf if out of reach."""
    return _time_left_s(problem, vehicle, path, cut, problem.resources[path.band].free)


@inlined_kernel
def _time_left_s(
    problem: Instance, vehicle: VehicleRow, path: PathRow, cut: int, channels: float
) -> float:
    system, subtask = problem.system, problem.subtasks[vehicle.index, cut]
    if channels == 0:
        return -math.inf
    nats = subtask.input_bits * system.nats_per_bit
    band_hz = channels * problem.resources[path.band].channel_hz
    sent_s = compute_time_s(subtask.cycles_before, vehicle.free_hz) + upload_time_s(
        nats, system.max_tx_power_w, band_hz, path.quality, system.max_efficiency
    )
    if sent_s >= path.dwell_s * (1 + SLACK):
        return -math.inf
    return vehicle.deadline_s * (1 + SLACK) - system.setup_delay_s - sent_s - path.detour_s


@inlined_kernel
def cuts_in_time(
    problem: Instance, vehicle: VehicleRow, path: PathRow, first: int, end: int, least_s: Floats
) -> int:
    """How many of a range of cuts can meet the deadline on a shared path. Fill `least_s` first."""
    count = 0
    for cut in range(first, end):
        count += least_s[0, cut] < time_for_servers_s(problem, vehicle, path, cut)
    return count


@inlined_kernel
def fill_least_times(
    problem: Instance, vehicle: VehicleRow, path: PathRow, least_s: Floats
) -> None:
    """Set `least_s[k, m]` to the least time to finish from subtask m's input at server k."""
    for k in range(path.servers - 1, -1, -1):
        free_hz = problem.resources[server_of(path, k)].free
        rest_s = finish_s(problem.system, vehicle, path, k)
        least_s[k, path.last] = 0.0 if k else rest_s
        for m in range(path.last - 1, -1, -1):
            subtask = problem.subtasks[vehicle.index, m]
            rest_s += compute_time_s(subtask.cycles, free_hz)
            if k + 1 < path.servers:
                rest_s = min(rest_s, wire_time_s(problem.system, subtask) + least_s[k + 1, m])
            least_s[k, m] = rest_s


@inlined_kernel
def finish_s(system: SystemRow, vehicle: VehicleRow, path: PathRow, k: int) -> float:
    """What remains if server k is the last that works. It is infinite where it may not be."""
    return math.inf if path.onward & (k == 0) else result_time_s(system, vehicle, path, k)


@inlined_kernel
def pass_on_s(
    problem: Instance, vehicle: VehicleRow, path: PathRow, k: int, start: int, end: int
) -> float:
    """After subtasks `start` to `end`, the time for server k to send on the rest or the result."""
    if end < path.last:
        return wire_time_s(problem.system, problem.subtasks[vehicle.index, end])
    return finish_s(problem.system, vehicle, path, k) if start < end or k == 0 else 0.0


@inlined_kernel
def leg_s(
    problem: Instance, vehicle: VehicleRow, path: PathRow, k: int, start: int, end: int
) -> float:
    """The least time for server k to run subtasks `start` to `end` and to forward what remains."""
    following = problem.subtasks[vehicle.index, end]
    cycles = following.cycles_before - problem.subtasks[vehicle.index, start].cycles_before
    time_s = compute_time_s(cycles, problem.resources[server_of(path, k)].free)
    return time_s + pass_on_s(problem, vehicle, path, k, start, end)


@kernel
def why_missed(problem: Instance, placement: Placement, least_s: Floats) -> int:
    """A miss has the cause that its maker gave only if something could have served the request."""
    vehicle, cause = problem.vehicles[placement.vehicle], TOO_LATE
    if vehicle.helpers > 0 or can_run_locally(problem.system, vehicle):
        return placement.cause
    if placement.cause == REFUSED:  # what it asked for was free when the epoch began
        return placement.cause
    for index in range(NEAREST, vehicle.first_helper):
        path = problem.paths[vehicle.index, index]
        fill_least_times(problem, vehicle, path, least_s)
        cuts = rsu_cuts(problem.system, vehicle, path)
        if cuts_in_time(problem, vehicle, path, 0, cuts, least_s):
            return placement.cause
        channels = problem.resources[path.band].total
        left_s = _time_left_s(problem, vehicle, path, 0, channels)
        if (channels == 0 and path.dwell_s > 0) or least_s[0, 0] < left_s:
            cause = NO_SUBCHANNELS
        elif left_s == -math.inf and path.dwell_s < vehicle.deadline_s:
            cause = min(cause, LEAVES_COVERAGE)
    return cause
