"""Put a request on one of its paths, and say how long each part of that takes.

A placement is a chain: a stage on the own CPU, an upload, and the stages after it. Any of the three
may be empty. Code that measures, checks, books or draws one reads the chain, and not the tier.
"""

import math
from typing import Any

from v2x_gym._jit import inlined_kernel
from v2x_gym.model.equations import compute_time_s, upload_time_s
from v2x_gym.model.limits import MAX_EFFICIENCY
from v2x_gym.model.records import (
    DROPPED,
    MISS,
    OWN,
    WAIT,
    Instance,
    PathRow,
    Placement,
    Plan,
    Stage,
    SubtaskRow,
    SystemRow,
    VehicleRow,
)
from v2x_gym.model.uplinks import cloud_bits, cloud_cycles


@inlined_kernel
def place_nowhere(placement: Placement, request: VehicleRow) -> None:
    """Miss a request."""
    placement.vehicle, placement.priority = request.index, request.priority
    make_miss(placement)


@inlined_kernel
def make_miss(placement: Placement) -> None:
    """Miss the request that a placement has."""
    placement.tier, placement.cause, placement.cloud, placement.handover = MISS, DROPPED, 0, False
    placement.shared, placement.helper, placement.band, placement.stage_count = False, -1, -1, 0
    placement.channels = placement.upload_s = placement.time_price = placement.waited_s = 0.0
    placement.setup_s = placement.fixed_s = placement.cloud_cycles = 0.0
    own = placement.stages[OWN]
    own.subtasks, own.cycles, own.cpu_hz = 0, 0.0, 0.0


@inlined_kernel
def place_in_queue(placement: Placement, request: VehicleRow) -> None:
    """Let the request wait. It is offered again in the next epoch."""
    place_nowhere(placement, request)
    placement.tier = WAIT


@inlined_kernel
def place_whole(
    placement: Placement, problem: Instance, vehicle: VehicleRow, path: PathRow, cut: int
) -> None:
    """Give a path's first server all that it may run. On its own path, a request keeps all."""
    for k in range(path.servers):
        placement.route[k] = path.last
    place(placement, problem, vehicle, path, cut if path.servers else vehicle.subtasks)


@inlined_kernel
def place(
    placement: Placement, problem: Instance, vehicle: VehicleRow, path: PathRow, cut: int
) -> None:
    """The request runs `cut` subtasks itself, and server k those up to `placement.route[k]`.

    It gets all free channels, and no speeds yet. `vehicle` and `path` may be a solver's own copies.
    """
    system, request, devices = problem.system, vehicle.index, len(problem.resources)
    sent = problem.subtasks[request, cut]
    placement.vehicle, placement.tier, placement.stage_count = request, path.tier, path.servers
    placement.shared, placement.path = path.shared, path.index
    placement.helper, placement.band = path.helper, path.band
    own = placement.stages[OWN]
    _set_stage(own, devices + request, True, cut, sent.cycles_before)
    own.max_hz, own.kappa = vehicle.free_hz, vehicle.kappa
    placement.priority, energy_weight = vehicle.priority, system.energy_weight * vehicle.priority
    own.weight = placement.weight = energy_weight * vehicle.weight

    placement.nats = sent.input_bits * system.nats_per_bit if path.servers else 0.0
    placement.quality, placement.dwell_s, placement.upload_s = path.quality, path.dwell_s, 0.0
    placement.max_power_w, placement.max_efficiency = system.max_tx_power_w, system.max_efficiency
    placement.delay_weight = system.delay_weight * vehicle.priority
    placement.deadline_s, placement.waited_s = vehicle.deadline_s, vehicle.waited_s
    placement.own_limit_s, placement.dwell_price = vehicle.own_limit_s, 0.0
    placement.setup_s = placement.fixed_s = placement.wire_j = placement.fixed_j = 0.0
    placement.cloud, placement.cloud_cycles, placement.handover = 0, 0.0, False
    placement.channels, placement.channel_hz = float(path.servers), system.v2v_bandwidth_hz
    if path.shared:
        _place_on_servers(placement, problem, vehicle, path, cut)
    elif path.servers:
        helper, stage = problem.vehicles[path.helper], placement.stages[0]
        rest = vehicle.cycles - sent.cycles_before
        _set_stage(stage, devices + path.helper, True, vehicle.subtasks - cut, rest)
        stage.max_hz, stage.kappa = helper.cpu_hz, helper.kappa
        stage.weight = energy_weight * helper.weight


@inlined_kernel
def _place_on_servers(
    placement: Placement, problem: Instance, vehicle: VehicleRow, path: PathRow, start: int
) -> None:
    system, band = problem.system, problem.resources[path.band]
    placement.channels, placement.channel_hz = band.free, band.channel_hz
    placement.setup_s, placement.fixed_s = (
        system.setup_delay_s,
        system.setup_delay_s + path.detour_s,
    )
    placement.rsus, placement.handover, finisher = system.rsus, path.handover, 0
    for k in range(path.servers):
        server, stage, end = server_of(path, k), placement.stages[k], placement.route[k]
        following, row = problem.subtasks[vehicle.index, end], problem.resources[server]
        cycles = following.cycles_before - problem.subtasks[vehicle.index, start].cycles_before
        _set_stage(stage, server, False, end - start, cycles)
        stage.max_hz, stage.kappa = row.free, row.kappa
        stage.weight = system.energy_weight * vehicle.priority * row.weight
        if end < path.last:
            wire_j, finisher = wire_energy_j(system, following), k + 1
            placement.wire_j += wire_j
            placement.fixed_j += stage.weight * wire_j
            placement.fixed_s += wire_time_s(system, following)
        start = end
    if path.last < vehicle.subtasks:
        placement.cloud = vehicle.subtasks - path.last
        placement.cloud_cycles = cloud_cycles(problem, vehicle, path.last)
        placement.wire_j += system.cloud.j_per_bit * cloud_bits(problem, vehicle, path.last)
        placement.fixed_j += cloud_cost_j(problem, vehicle, path)
    elif vehicle.result_bits > 0:
        hop_j = system.wired_j_per_bit * vehicle.result_bits
        placement.wire_j += hop_j * result_hops(vehicle, path, finisher)
        placement.fixed_j += result_cost_j(problem, vehicle, path, finisher)
        placement.fixed_s += result_time_s(system, vehicle, path, finisher)


@inlined_kernel
def cloud_cost_j(problem: Instance, vehicle: VehicleRow, path: PathRow) -> float:
    """The weighted energy and the fee of what a path leaves to the cloud."""
    if path.last == vehicle.subtasks:
        return 0.0
    system, cloud = problem.system, problem.system.cloud
    energy_j = system.energy_weight * cloud.j_per_bit * cloud_bits(problem, vehicle, path.last)
    fee_j = cloud.cost_per_cycle * cloud_cycles(problem, vehicle, path.last)
    return vehicle.priority * (energy_j + fee_j)


@inlined_kernel
def result_hops(vehicle: VehicleRow, path: PathRow, k: int) -> int:
    """The wires between a path's server k and the result's home. The cloud needs none."""
    return abs(server_of(path, k) - path.home) * (path.last == vehicle.subtasks)


@inlined_kernel
def result_time_s(system: SystemRow, vehicle: VehicleRow, path: PathRow, k: int) -> float:
    """The time to bring the result home from server k."""
    return system.wired_s_per_bit * vehicle.result_bits * result_hops(vehicle, path, k)


@inlined_kernel
def result_cost_j(problem: Instance, vehicle: VehicleRow, path: PathRow, k: int) -> float:
    """The weighted energy for that. The sender of each hop pays."""
    system, sender, weights = problem.system, server_of(path, k), 0.0
    for _ in range(result_hops(vehicle, path, k) * (vehicle.result_bits > 0)):
        weights += problem.resources[sender].weight
        sender += 1 if sender < path.home else -1
    energy_j = system.wired_j_per_bit * vehicle.result_bits
    return system.energy_weight * vehicle.priority * weights * energy_j


@inlined_kernel
def _set_stage(stage: Stage, resource: int, exclusive: bool, subtasks: int, cycles: float) -> None:
    stage.resource, stage.exclusive = resource, exclusive
    stage.subtasks, stage.cycles, stage.cpu_hz = subtasks, cycles, 0.0


@inlined_kernel
def renew_limits(problem: Instance, placement: Placement) -> None:
    """Give a placement that was planned earlier the limits of what is free now."""
    vehicle = problem.vehicles[placement.vehicle]
    placement.stages[OWN].max_hz, placement.own_limit_s = vehicle.free_hz, vehicle.own_limit_s
    for k in range(placement.stage_count * placement.shared):
        placement.stages[k].max_hz = problem.resources[placement.stages[k].resource].free


@inlined_kernel
def server_of(path: PathRow, k: int) -> int:
    """The resource that is a shared path's server k."""
    return path.first + k * path.step


@inlined_kernel
def is_served(placement: Placement) -> bool:
    """Whether the task runs anywhere."""
    return (placement.tier != MISS) & (placement.tier != WAIT)


@inlined_kernel
def is_missed(placement: Placement) -> bool:
    """Whether the task ends without being served."""
    return placement.tier == MISS


@inlined_kernel
def is_waiting(placement: Placement) -> bool:
    """Whether the task stays in its queue."""
    return placement.tier == WAIT


def missed(placements: Plan | Placement) -> Any:
    """`is_missed` outside kernels, for one or for each."""
    return placements["tier"] == MISS


def waiting(placements: Plan | Placement) -> Any:
    """`is_waiting` outside kernels, for one or for each."""
    return placements["tier"] == WAIT


@inlined_kernel
def wire_energy_j(system: SystemRow, subtask: SubtaskRow) -> float:
    """The energy to forward a subtask's input to the next RSU."""
    return system.wired_j_per_bit * subtask.input_bits


@inlined_kernel
def wire_time_s(system: SystemRow, subtask: SubtaskRow) -> float:
    """The time to forward a subtask's input to the next RSU."""
    return system.wired_s_per_bit * subtask.input_bits


@inlined_kernel
def stage_s(stage: Stage) -> float:
    """How long a stage takes."""
    return compute_time_s(stage.cycles, stage.cpu_hz)


@inlined_kernel
def upload_end_s(placement: Placement) -> float:
    """When the upload ends, counted from the decision."""
    return stage_s(placement.stages[OWN]) + placement.setup_s + placement.upload_s


@inlined_kernel
def busy_s(placement: Placement) -> float:
    """When the result is ready, counted from the decision."""
    total_s = placement.fixed_s + placement.upload_s
    for k in range(OWN, placement.stage_count):
        total_s += stage_s(placement.stages[k])
    return total_s


@inlined_kernel
def working_stages(placement: Placement) -> int:
    """The number of devices that compute."""
    count = 0
    for k in range(OWN, placement.stage_count):
        count += placement.stages[k].cycles > 0
    return count


@inlined_kernel
def bandwidth_hz(placement: Placement) -> float:
    """The bandwidth of the upload."""
    return placement.channels * placement.channel_hz


@inlined_kernel
def upload_efficiency(placement: Placement) -> float:
    """The ln(1 + SNR) that the upload needs to end in its time."""
    return placement.nats / (bandwidth_hz(placement) * placement.upload_s)


@inlined_kernel
def is_impossible(placement: Placement) -> bool:
    """Whether the upload is beyond any radio. Only without a power cap can one be asked for."""
    return placement.channels > 0 and upload_efficiency(placement) > MAX_EFFICIENCY


@inlined_kernel
def shortest_upload_s(placement: Placement, channels: float) -> float:
    """The upload time at the power cap and the rate limit, on that many channels."""
    if channels <= 0:
        return math.inf
    band_hz = channels * placement.channel_hz
    return upload_time_s(
        placement.nats, placement.max_power_w, band_hz, placement.quality, placement.max_efficiency
    )


@inlined_kernel
def longest_upload_s(placement: Placement) -> float:
    """The upload time that (8b), (18b) and (18c) allow when every stage runs at full speed."""
    left_s = placement.deadline_s - placement.fixed_s
    for k in range(OWN, placement.stage_count):
        left_s -= compute_time_s(placement.stages[k].cycles, placement.stages[k].max_hz)
    return min(left_s, dwell_left_s(placement))


@inlined_kernel
def dwell_left_s(placement: Placement) -> float:
    """What the own stage leaves of the dwell time, at full speed."""
    own = placement.stages[OWN]
    if own.cycles > own.max_hz * placement.own_limit_s or own.cycles > 0 == own.max_hz:
        return -math.inf
    return placement.dwell_s - compute_time_s(own.cycles, own.max_hz)


@inlined_kernel
def fewest_channels(placement: Placement, upload_s: float, most: int) -> int:
    """The fewest channels that end the upload within `upload_s`; `most + 1` if `most` do not."""
    enough, too_few = most + 1, 0
    trial = most
    while enough - too_few > 1:
        shortest_s = shortest_upload_s(placement, float(trial))
        if shortest_s < upload_s:
            # Fewer channels each carry more, so scaling down in proportion is still enough.
            enough = trial
            trial = min(math.ceil(trial * shortest_s / upload_s), trial - 1)
        else:
            too_few = trial
            trial = (enough + too_few) // 2
        trial = max(trial, too_few + 1)
    return enough
