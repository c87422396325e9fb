"""A request's shared paths: through each cell that covers it, along the wire, and to the cloud."""

import math

from v2x_gym._jit import inlined_kernel
from v2x_gym.model.draws import cell_fading
from v2x_gym.model.equations import dwell_time_s, path_gain, upload_time_s
from v2x_gym.model.records import NEAREST, RSU, Instance, PathRow, ResourceRow, VehicleRow
from v2x_gym.model.rows import Floats


@inlined_kernel
def begin_path(path: PathRow, tier: int, servers: int, last: int, quality: float) -> None:
    """Fill in what every kind of path has."""
    path.tier, path.servers, path.last, path.quality = tier, servers, last, quality
    path.dwell_s, path.shared, path.band, path.helper = math.inf, False, -1, -1


@inlined_kernel
def covers(band: ResourceRow, vehicle: VehicleRow) -> bool:
    """Whether a cell's span holds a vehicle."""
    return (band.span_m[0] <= vehicle.x_m) & (vehicle.x_m <= band.span_m[1])


@inlined_kernel
def antenna_distance_m(band: ResourceRow, vehicle: VehicleRow) -> float:
    """A vehicle's antenna is at the height 0."""
    dx, dy = vehicle.x_m - band.antenna_m[0], vehicle.y_m - band.antenna_m[1]
    return math.sqrt(dx**2 + dy**2 + band.antenna_m[2] ** 2)


@inlined_kernel
def cloud_bits(problem: Instance, vehicle: VehicleRow, last: int) -> float:
    """What travels to the cloud and back, if it runs the subtasks from `last` on."""
    return problem.subtasks[vehicle.index, last].input_bits + vehicle.result_bits


@inlined_kernel
def cloud_cycles(problem: Instance, vehicle: VehicleRow, last: int) -> float:
    """The work of those subtasks."""
    return vehicle.cycles - problem.subtasks[vehicle.index, last].cycles_before


@inlined_kernel
def list_uplinks(problem: Instance, vehicle: VehicleRow, v2i: Floats) -> None:
    """From the nearest cell on. In a gap, a request gets that cell's first path with no time."""
    system, home, band = problem.system, _home(problem, vehicle), _next_band(problem, vehicle, -1)
    vehicle.first_helper, vehicle.cells, vehicle.band = NEAREST, 0, band
    while band >= 0:
        _list_cell(problem, vehicle, band, home, v2i)
        vehicle.cells += 1
        band = _next_band(problem, vehicle, band)

    nearest = problem.resources[vehicle.band]
    nats = problem.subtasks[vehicle.index, 0].input_bits * system.nats_per_bit
    band_hz = max(nearest.total, 1.0) * nearest.channel_hz
    quality = problem.paths[vehicle.index, NEAREST].quality
    upload_s = upload_time_s(nats, system.full_power_w, band_hz, quality, system.max_efficiency)
    vehicle.band_share = upload_s / vehicle.deadline_s
    vehicle.band_weight = math.sqrt(min(vehicle.band_share, 1.0)) * covers(nearest, vehicle)


@inlined_kernel
def _home(problem: Instance, vehicle: VehicleRow) -> int:
    """The band of the cell that will be nearest at the deadline."""
    x_m, rows = vehicle.x_m + vehicle.speed_mps * vehicle.deadline_s, problem.resources
    home = problem.system.rsus
    for band in range(home + 1, len(rows)):
        if abs(rows[band].antenna_m[0] - x_m) < abs(rows[home].antenna_m[0] - x_m):
            home = band
    return home


@inlined_kernel
def _next_band(problem: Instance, vehicle: VehicleRow, passed: int) -> int:
    """The nearest covering cell beyond the one that was passed, or -1. The first may not cover."""
    rows, best, best_m = problem.resources, -1, math.inf
    if problem.system.cells == 1:
        return problem.system.rsus if passed < 0 else -1
    passed_m = antenna_distance_m(rows[passed], vehicle) if passed >= 0 else -1.0
    for wanted in range(1 + (passed < 0)):
        for band in range(problem.system.rsus, len(rows) * (best < 0)):
            if wanted or covers(rows[band], vehicle):
                distance_m = antenna_distance_m(rows[band], vehicle)
                beyond = distance_m > passed_m or (distance_m == passed_m and band > passed)
                if beyond and distance_m < best_m:
                    best, best_m = band, distance_m
    return best


@inlined_kernel
def _list_cell(problem: Instance, vehicle: VehicleRow, band: int, home: int, v2i: Floats) -> None:
    system, cell, subtasks = problem.system, problem.resources[band], vehicle.subtasks
    fading = cell_fading(system, vehicle, v2i, vehicle.index, band - system.rsus)
    gain = path_gain(system.v2i_loss_db, antenna_distance_m(cell, vehicle))
    quality, inside = gain * fading / system.noise_w_per_hz, covers(cell, vehicle)
    dwell_s = dwell_time_s(vehicle.x_m, vehicle.speed_mps, cell.span_m[0], cell.span_m[1])
    both_ways = inside & (cell.rsu > 0) & (cell.rsu + 1 < system.rsus)
    for last in range(subtasks, -1 if inside and system.cloud.cpu_hz else subtasks - 1, -1):
        detour_s = system.handover_s * (home != band)
        if last < subtasks:
            cloud, bits = system.cloud, cloud_bits(problem, vehicle, last)
            detour_s += cloud.latency_s + cloud.s_per_bit * bits
            detour_s += cloud_cycles(problem, vehicle, last) / cloud.cpu_hz
        for side in range(1 + (both_ways & (last > 0))):
            path = problem.paths[vehicle.index, vehicle.first_helper]
            up = side == 0 and (cell.rsu + 1 < system.rsus or cell.rsu == 0)
            servers = system.rsus - cell.rsu if up else cell.rsu + 1
            begin_path(path, RSU, servers if last else 1, last, quality)
            path.shared, path.index, path.band = True, vehicle.first_helper, band
            path.first, path.step, path.onward = cell.rsu, 1 if up else -1, side > 0
            path.rank, path.fading = vehicle.cells, fading
            path.dwell_s = (dwell_s if inside else 0.0) - system.setup_delay_s
            path.home, path.handover = problem.resources[home].rsu, home != band
            path.detour_s = detour_s
            vehicle.first_helper += 1
