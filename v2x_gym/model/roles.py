"""From an epoch's vehicles to its problem: who asks, who may help, and in which order."""

import math

from v2x_gym._jit import inlined_kernel
from v2x_gym.model.equations import compute_time_s
from v2x_gym.model.paths import list_paths, too_slow_hz
from v2x_gym.model.records import Fading, Instance, PathRow, SystemRow, VehicleRow


@inlined_kernel
def find_requests(problem: Instance, fading: Fading) -> int:
    """Fill the paths and the queue, free all resources, and count the requests.

    `problem.queue` must have an entry for each vehicle.
    """
    system, vehicles, queue = problem.system, problem.vehicles, problem.queue
    for r in range(len(problem.resources)):
        problem.resources[r].free = problem.resources[r].total

    requests, least_pace_hz = 0, math.inf
    for index in range(len(vehicles)):
        vehicle = vehicles[index]
        if vehicle.subtasks > 0 and in_coverage(system, vehicle):
            _add_up_cycles(problem, index)
            if is_request(system, vehicle):
                vehicle.index, vehicle.free_hz, queue[requests] = index, vehicle.cpu_hz, index
                vehicle.own_limit_s = vehicle.alone_j = math.inf
                least_pace_hz = min(least_pace_hz, too_slow_hz(system, vehicle))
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
        list_paths(problem, vehicles[index], queue[first_idle:], fading)
        while at > 0 and _goes_before(vehicles[index], vehicles[queue[at - 1]]):
            queue[at] = queue[at - 1]
            at -= 1
        queue[at] = index
    return requests


@inlined_kernel
def is_request(system: SystemRow, vehicle: VehicleRow) -> bool:
    """Whether a task is decided. In the paper, only one that is too slow alone is."""
    too_slow = compute_time_s(vehicle.cycles, vehicle.cpu_hz) > vehicle.deadline_s
    return too_slow | system.local_computing


@inlined_kernel
def needs_rsus(request: VehicleRow) -> bool:
    """Whether nothing else can serve it now."""
    return (request.helpers == 0) & (request.pace_hz > request.free_hz)


@inlined_kernel
def rsu_cuts(system: SystemRow, request: VehicleRow, path: PathRow) -> int:
    """The cuts on a shared path are 0 up to this number, less 1."""
    most = min(request.subtasks, path.last + 1)
    return most if system.local_computing & (request.free_hz > 0) else 1


@inlined_kernel
def in_coverage(system: SystemRow, vehicle: VehicleRow) -> bool:
    """Whether the controller sees the vehicle."""
    return (vehicle.x_m >= 0) & (vehicle.x_m <= system.coverage_m)


@inlined_kernel
def _goes_before(one: VehicleRow, other: VehicleRow) -> bool:
    """Requests with fewer helpers are decided first, and among equals the heavier."""
    if one.helpers != other.helpers:
        return one.helpers < other.helpers
    return one.cycles > other.cycles


@inlined_kernel
def _add_up_cycles(problem: Instance, index: int) -> None:
    vehicle = problem.vehicles[index]
    total = 0.0
    for m in range(vehicle.subtasks):
        problem.subtasks[index, m].cycles_before = total
        total += problem.subtasks[index, m].cycles
    problem.subtasks[index, vehicle.subtasks].cycles_before = total
    vehicle.cycles, vehicle.pace_hz = total, total / vehicle.deadline_s
