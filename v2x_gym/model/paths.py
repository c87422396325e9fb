"""List a request's paths. This is where a tier becomes data; all else reads the list."""

import math

from v2x_gym._jit import copy_record, inlined_kernel
from v2x_gym.model.draws import link_fading
from v2x_gym.model.equations import compute_time_s, path_gain, upload_time_s
from v2x_gym.model.records import (
    LOCAL,
    OWN_PATH,
    V2V,
    Fading,
    Instance,
    PathRow,
    SystemRow,
    VehicleRow,
)
from v2x_gym.model.rows import Floats, Ints
from v2x_gym.model.uplinks import begin_path, list_uplinks


@inlined_kernel
def list_paths(problem: Instance, vehicle: VehicleRow, idle: Ints, fading: Fading) -> None:
    """Fill in a request's paths. `idle` has the vehicles that may help, the fastest first."""
    begin_path(problem.paths[vehicle.index, OWN_PATH], LOCAL, 0, vehicle.subtasks, 0.0)
    list_uplinks(problem, vehicle, fading.v2i)
    _list_helpers(problem, vehicle, idle, fading.v2v)


@inlined_kernel
def path_count(vehicle: VehicleRow) -> int:
    """How many paths a request has."""
    return vehicle.first_helper + vehicle.helpers


@inlined_kernel
def helper_slot(problem: Instance, vehicle: VehicleRow, helper: int) -> int:
    """Where a vehicle stands among the request's helpers, or -1."""
    for slot in range(vehicle.helpers):
        if problem.paths[vehicle.index, vehicle.first_helper + slot].helper == helper:
            return slot
    return -1


@inlined_kernel
def remove_helper(problem: Instance, vehicle: VehicleRow, slot: int) -> None:
    """Take a helper off a request's list."""
    vehicle.helpers -= 1
    for at in range(vehicle.first_helper + slot, path_count(vehicle)):
        copy_record(problem.paths[vehicle.index, at + 1], problem.paths[vehicle.index, at])


@inlined_kernel
def v2v_delay_s(problem: Instance, vehicle: VehicleRow, path: PathRow, cut: int) -> float:
    """The delay at full power and CPU when the request itself runs its first `cut` subtasks."""
    subtask, helper_hz = problem.subtasks[vehicle.index, cut], problem.vehicles[path.helper].cpu_hz
    return (
        compute_time_s(subtask.cycles_before, vehicle.free_hz)
        + subtask.input_bits * path.s_per_bit
        + compute_time_s(vehicle.cycles - subtask.cycles_before, helper_hz)
    )


@inlined_kernel
def too_slow_hz(system: SystemRow, request: VehicleRow) -> float:
    """With a helper of this speed, no cut meets the deadline."""
    return 0.0 if system.local_computing else request.pace_hz


@inlined_kernel
def _list_helpers(
    problem: Instance, vehicle: VehicleRow, fastest_first: Ints, v2v_fading: Floats
) -> None:
    """Algorithm 1's candidates, kept where some cut meets the deadline."""
    system, helpers = problem.system, problem.paths[vehicle.index, vehicle.first_helper :]
    count = 0
    for index in fastest_first:
        idle = problem.vehicles[index]
        if idle.cpu_hz <= too_slow_hz(system, vehicle) or count == system.max_helpers:
            break
        dx = idle.x_m - vehicle.x_m
        if abs(dx) > system.v2v_range_m:
            continue
        distance_m = math.sqrt(dx**2 + (idle.y_m - vehicle.y_m) ** 2)
        closing = dx * (idle.speed_mps - vehicle.speed_mps) < 0
        if distance_m > system.v2v_range_m or (distance_m == system.v2v_range_m and not closing):
            continue

        fading = (
            v2v_fading[vehicle.index, index]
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
        helpers[count].helper, helpers[count].s_per_bit = index, s_per_bit
        soonest_s, soonest_cut = math.inf, 0
        for cut in range(vehicle.subtasks):
            delay_s = v2v_delay_s(problem, vehicle, helpers[count], cut)
            soonest_cut = cut if delay_s < soonest_s else soonest_cut
            soonest_s = min(soonest_s, delay_s)
        if soonest_s > vehicle.deadline_s:
            continue

        at = count
        while at > 0 and helpers[at - 1].soonest_s > soonest_s:
            copy_record(helpers[at - 1], helpers[at])
            at -= 1
        path = helpers[at]
        begin_path(path, V2V, 1, vehicle.subtasks, quality)
        path.helper, path.s_per_bit = index, s_per_bit
        path.soonest_s, path.soonest_cut = soonest_s, soonest_cut
        count += 1
    vehicle.helpers = count
