"""From an epoch's vehicles to its problem: who asks, who may help, and in which order."""

import math

from v2x_gym._jit import copy_record, kernel
from v2x_gym.model.draws import link_fading
from v2x_gym.model.equations import compute_time_s, dwell_time_s, path_gain, upload_time_s
from v2x_gym.model.records import Floats, Ints, Problem, Record


@kernel
def find_requests(problem: Problem, v2v_fading: Floats) -> int:
    """Fill the helper lists and the queue, free all resources, and count the requests.

    `problem.queue` must have an entry for each vehicle. `v2v_fading[request, helper]` may be
    empty, and then each link's fading is drawn when it is needed.
    """
    system, vehicles, queue = problem.system, problem.vehicles, problem.queue
    system.free_subchannels = system.subchannels
    for r in range(len(problem.rsus)):
        problem.rsus[r].free_hz = problem.rsus[r].cpu_hz

    requests, least_pace_hz = 0, math.inf
    for index in range(len(vehicles)):
        vehicle = vehicles[index]
        if vehicle.subtasks > 0 and in_coverage(system, vehicle):
            _add_up_cycles(problem, index)
            if is_request(system, vehicle):
                vehicle.free_hz, vehicle.own_limit_s = vehicle.cpu_hz, math.inf
                vehicle.alone_j, queue[requests] = math.inf, index
                least_pace_hz = min(least_pace_hz, _too_slow_hz(system, vehicle))
                requests += 1

    # No vehicle is both idle and a request, so the queue's tail has room for the idle ones.
    first_idle = len(queue)
    for index in range(len(vehicles) if requests else 0):
        idle = vehicles[index]
        could_help = (idle.subtasks == 0) & (not idle.is_source) & (idle.cpu_hz > least_pace_hz)
        if could_help & in_coverage(system, idle):
            first_idle -= 1
            at = first_idle
            while at + 1 < len(queue) and vehicles[queue[at + 1]].cpu_hz >= idle.cpu_hz:
                queue[at] = queue[at + 1]
                at += 1
            queue[at] = index

    for n in range(requests):
        index, at = queue[n], n
        _link_to_rsu(problem, index)
        _list_helpers(problem, index, queue[first_idle:], v2v_fading)
        while at > 0 and _goes_before(vehicles[index], vehicles[queue[at - 1]]):
            queue[at] = queue[at - 1]
            at -= 1
        queue[at] = index
    return requests


@kernel
def is_request(system: Record, vehicle: Record) -> bool:
    """Whether a task is decided. In the paper, only one that is too slow alone is."""
    too_slow = compute_time_s(vehicle.cycles, vehicle.cpu_hz) > vehicle.deadline_s
    return bool(too_slow | system.local_computing)


@kernel
def can_finish_alone(request: Record) -> bool:
    """Whether its own CPU is free, and meets the deadline."""
    return bool(compute_time_s(request.cycles, request.free_hz) <= request.deadline_s)


@kernel
def needs_rsus(request: Record) -> bool:
    """Whether nothing else can serve it now."""
    return bool((request.helpers == 0) & (not can_finish_alone(request)))


@kernel
def rsu_cuts(system: Record, request: Record) -> int:
    """The cuts before the RSU tier are 0 up to this number, less 1."""
    return request.subtasks if system.local_computing & (request.free_hz > 0) else 1


@kernel
def _too_slow_hz(system: Record, request: Record) -> float:
    """With a helper of this speed, no cut meets the deadline."""
    return 0.0 if system.local_computing else request.pace_hz


@kernel
def in_coverage(system: Record, vehicle: Record) -> bool:
    """Whether the first RSU's controller sees the vehicle."""
    return bool((vehicle.x_m >= 0) & (vehicle.x_m <= system.coverage_m))


@kernel
def v2v_delay_s(problem: Problem, request: int, helper: Record, cut: int) -> float:
    """The delay at full power and CPU when the request itself runs its first `cut` subtasks."""
    vehicle, subtask = problem.vehicles[request], problem.subtasks[request, cut]
    helper_hz = problem.vehicles[helper.vehicle].cpu_hz
    return (
        compute_time_s(subtask.cycles_before, vehicle.free_hz)
        + subtask.input_bits * helper.s_per_bit
        + compute_time_s(vehicle.cycles - subtask.cycles_before, helper_hz)
    )


@kernel
def _goes_before(one: Record, other: Record) -> bool:
    """Requests with fewer helpers are decided first, and among equals the heavier."""
    if one.helpers != other.helpers:
        return one.helpers < other.helpers
    return one.cycles > other.cycles


@kernel
def _add_up_cycles(problem: Problem, index: int) -> None:
    vehicle = problem.vehicles[index]
    total = 0.0
    for m in range(vehicle.subtasks):
        problem.subtasks[index, m].cycles_before = total
        total += problem.subtasks[index, m].cycles
    problem.subtasks[index, vehicle.subtasks].cycles_before = total
    vehicle.cycles, vehicle.pace_hz = total, total / vehicle.deadline_s


@kernel
def _link_to_rsu(problem: Problem, request: int) -> None:
    system, vehicle = problem.system, problem.vehicles[request]
    dx, dy = vehicle.x_m - system.antenna_m[0], vehicle.y_m - system.antenna_m[1]
    gain = path_gain(system.v2i_loss_db, math.sqrt(dx**2 + dy**2 + system.antenna_m[2] ** 2))
    vehicle.v2i_quality = gain * vehicle.v2i_fading / system.noise_w_per_hz
    dwell_s = dwell_time_s(vehicle.x_m, vehicle.speed_mps, system.coverage_m)
    vehicle.dwell_s = dwell_s - system.setup_delay_s
    nats = problem.subtasks[request, 0].input_bits * system.nats_per_bit
    band_hz = max(system.subchannels, 1) * system.subchannel_hz
    upload_s = upload_time_s(
        nats, system.full_power_w, band_hz, vehicle.v2i_quality, system.max_efficiency
    )
    vehicle.band_share = upload_s / vehicle.deadline_s
    vehicle.band_weight = math.sqrt(min(vehicle.band_share, 1.0))


@kernel
def _list_helpers(problem: Problem, request: int, fastest_first: Ints, v2v_fading: Floats) -> None:
    """Algorithm 1's candidates, kept where some cut meets the deadline."""
    system, vehicle = problem.system, problem.vehicles[request]
    helpers = problem.helpers[request]
    count = 0
    for index in fastest_first:
        idle = problem.vehicles[index]
        if idle.cpu_hz <= _too_slow_hz(system, vehicle) or count == system.max_helpers:
            break
        dx = idle.x_m - vehicle.x_m
        if abs(dx) > system.v2v_range_m:
            continue
        distance_m = math.sqrt(dx**2 + (idle.y_m - vehicle.y_m) ** 2)
        closing = dx * (idle.speed_mps - vehicle.speed_mps) < 0
        if distance_m > system.v2v_range_m or (distance_m == system.v2v_range_m and not closing):
            continue

        fading = (
            v2v_fading[request, index]
            if v2v_fading.size
            else link_fading(system, vehicle.fading_key, idle.number)
        )
        quality = path_gain(system.v2v_loss_db, distance_m) * fading / system.noise_w_per_hz
        s_per_bit = upload_time_s(
            system.nats_per_bit,
            system.max_tx_power_w,
            system.v2v_bandwidth_hz,
            quality,
            system.max_efficiency,
        )
        helpers[count].vehicle, helpers[count].s_per_bit = index, s_per_bit
        soonest_s, soonest_cut = math.inf, 0
        for cut in range(vehicle.subtasks):
            delay_s = v2v_delay_s(problem, request, helpers[count], cut)
            soonest_cut = cut if delay_s < soonest_s else soonest_cut
            soonest_s = min(soonest_s, delay_s)
        if soonest_s > vehicle.deadline_s:
            continue

        at = count
        while at > 0 and helpers[at - 1].soonest_s > soonest_s:
            copy_record(helpers[at - 1], helpers[at])
            at -= 1
        helper = helpers[at]
        helper.vehicle, helper.quality = index, quality
        helper.s_per_bit, helper.soonest_s, helper.soonest_cut = s_per_bit, soonest_s, soonest_cut
        count += 1
    vehicle.helpers = count
