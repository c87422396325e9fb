"""A decision as kernels see it: a stage on the own CPU, an upload, and the stages after it.

Any of the three may be empty. The `place_` functions are where a tier becomes such a chain. Code
that measures, checks, books or draws a placement reads the chain, and need not know the tier.
"""

import math

from v2x_gym._jit import copy_record, kernel
from v2x_gym.model.equations import compute_time_s, upload_time_s
from v2x_gym.model.limits import MAX_EFFICIENCY
from v2x_gym.model.records import LOCAL, MISS, OWN, RSU, V2V, WAIT, Ints, Problem, Record


@kernel
def place_nowhere(placement: Record, request: int) -> None:
    """Make the placement a miss."""
    placement.vehicle, placement.tier, placement.helper = request, MISS, -1
    placement.channels = placement.upload_s = placement.time_price = placement.waited_s = 0.0
    placement.setup_s = placement.fixed_s = placement.stage_count = placement.rsus = 0
    own = placement.stages[OWN]
    own.subtasks, own.cycles, own.cpu_hz = 0, 0.0, 0.0


@kernel
def place_in_queue(placement: Record, request: int) -> None:
    """Let the request wait. It is offered again in the next epoch."""
    place_nowhere(placement, request)
    placement.tier = WAIT


@kernel
def place_locally(placement: Record, problem: Problem, request: int) -> None:
    """Run the whole task on the request's own CPU."""
    _begin_chain(placement, problem, request, problem.vehicles[request].subtasks)
    placement.tier, placement.stage_count, placement.dwell_s = LOCAL, 0, math.inf
    placement.channels = placement.upload_s = placement.nats = 0.0


@kernel
def place_on_helper(placement: Record, problem: Problem, request: int, slot: int, cut: int) -> None:
    """Keep the first `cut` subtasks on the request, and give the rest to one of its helpers."""
    vehicle, link = problem.vehicles[request], problem.helpers[request, slot]
    helper, subtask = problem.vehicles[link.vehicle], problem.subtasks[request, cut]
    system = problem.system
    _begin_chain(placement, problem, request, cut)
    placement.tier, placement.helper = V2V, link.vehicle
    placement.channels, placement.channel_hz = 1.0, system.v2v_bandwidth_hz
    placement.quality, placement.dwell_s = link.quality, math.inf
    placement.stage_count = 1
    rest = vehicle.cycles - subtask.cycles_before
    _set_stage(placement.stages[0], system, helper, helper.cpu_hz, vehicle.subtasks - cut, rest)


@kernel
def place_on_rsus(placement: Record, problem: Problem, request: int, cut: int, route: Ints) -> None:
    """After the cut, RSU r runs the subtasks up to `route[r]`. It gets all free subchannels."""
    system, vehicle = problem.system, problem.vehicles[request]
    _begin_chain(placement, problem, request, cut)
    placement.tier = RSU
    placement.channels, placement.channel_hz = system.free_subchannels, system.subchannel_hz
    placement.quality, placement.dwell_s = vehicle.v2i_quality, vehicle.dwell_s
    placement.setup_s = placement.fixed_s = system.setup_delay_s
    placement.rsus = placement.stage_count = len(problem.rsus)
    start = cut
    for r in range(len(problem.rsus)):
        rsu, end = problem.rsus[r], route[r]
        following = problem.subtasks[request, end]
        cycles = following.cycles_before - problem.subtasks[request, start].cycles_before
        _set_stage(placement.stages[r], system, rsu, rsu.free_hz, end - start, cycles)
        if end < vehicle.subtasks:
            wire_j = wire_energy_j(system, following)
            placement.wire_j += wire_j
            placement.weighted_wire_j += placement.stages[r].weight * wire_j
            placement.fixed_s += wire_time_s(system, following)
        start = end


@kernel
def next_route(route: Ints, cut: int, subtasks: int) -> bool:
    """Count down like an odometer from the route that stays on the first RSU; False at the end."""
    for r in range(len(route) - 2, -1, -1):
        if route[r] > (route[r - 1] if r > 0 else cut):
            route[r] -= 1
            for later in range(r + 1, len(route)):
                route[later] = subtasks
            return True
    return False


@kernel
def wire_energy_j(system: Record, subtask: Record) -> float:
    """The energy to forward a subtask's input to the next RSU."""
    return system.wired_j_per_bit * subtask.input_bits


@kernel
def wire_time_s(system: Record, subtask: Record) -> float:
    """The time to forward a subtask's input to the next RSU."""
    return system.wired_s_per_bit * subtask.input_bits


@kernel
def held_subchannels(placement: Record) -> float:
    """What it takes of the RSU's band."""
    return placement.channels if placement.rsus else 0.0


@kernel
def held_hz(placement: Record, r: int) -> float:
    """What it takes of an RSU's CPU."""
    return placement.stages[r].cpu_hz if placement.rsus else 0.0


@kernel
def stage_s(stage: Record) -> float:
    """How long a stage takes."""
    return compute_time_s(stage.cycles, stage.cpu_hz)


@kernel
def upload_end_s(placement: Record) -> float:
    """When the upload ends, counted from the decision."""
    return stage_s(placement.stages[OWN]) + placement.setup_s + placement.upload_s


@kernel
def busy_s(placement: Record) -> float:
    """When the result is ready, counted from the decision."""
    total_s: float = placement.fixed_s + placement.upload_s
    for k in range(OWN, placement.stage_count):
        total_s += stage_s(placement.stages[k])
    return total_s


@kernel
def is_served(placement: Record) -> bool:
    """Whether the task runs anywhere."""
    return bool((placement.tier != MISS) & (placement.tier != WAIT))


@kernel
def fill_route(placement: Record, route: Ints) -> None:
    """Write the number of subtasks that are done after each stage behind the upload."""
    done = placement.stages[OWN].subtasks
    for k in range(placement.stage_count):
        done += placement.stages[k].subtasks
        route[k] = done


@kernel
def bandwidth_hz(placement: Record) -> float:
    """The bandwidth of the upload."""
    return placement.channels * placement.channel_hz


@kernel
def upload_efficiency(placement: Record) -> float:
    """The ln(1 + SNR) that the upload needs to end in its time."""
    return placement.nats / (bandwidth_hz(placement) * placement.upload_s)


@kernel
def is_impossible(placement: Record) -> bool:
    """Whether the upload is beyond any radio. Only without a power cap can one be asked for."""
    return placement.channels > 0 and upload_efficiency(placement) > MAX_EFFICIENCY


@kernel
def shortest_upload_s(placement: Record, channels: float) -> float:
    """The upload time at the power cap and the rate limit, on that many channels."""
    if channels <= 0:
        return math.inf
    band_hz = channels * placement.channel_hz
    return upload_time_s(
        placement.nats, placement.max_power_w, band_hz, placement.quality, placement.max_efficiency
    )


@kernel
def longest_upload_s(placement: Record) -> float:
    """The upload time that (8b), (18b) and (18c) allow when every stage runs at full speed."""
    left_s = placement.deadline_s - placement.fixed_s
    for k in range(OWN, placement.stage_count):
        left_s -= compute_time_s(placement.stages[k].cycles, placement.stages[k].max_hz)
    return min(left_s, dwell_left_s(placement))


@kernel
def dwell_left_s(placement: Record) -> float:
    """What the own stage leaves of the dwell time, at full speed."""
    own = placement.stages[OWN]
    if own.cycles > own.max_hz * placement.own_limit_s or own.cycles > 0 == own.max_hz:
        return -math.inf
    return placement.dwell_s - compute_time_s(own.cycles, own.max_hz)


@kernel
def fewest_channels(placement: Record, upload_s: float, most: int) -> int:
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


@kernel
def helper_slot(problem: Problem, request: int, helper: int) -> int:
    """Where a vehicle stands in the request's helper list, or -1."""
    for slot in range(problem.vehicles[request].helpers):
        if problem.helpers[request, slot].vehicle == helper:
            return slot
    return -1


@kernel
def remove_helper(problem: Problem, request: int, slot: int) -> None:
    """Take a helper off a request's list."""
    problem.vehicles[request].helpers -= 1
    for later in range(slot, problem.vehicles[request].helpers):
        copy_record(problem.helpers[request, later + 1], problem.helpers[request, later])


@kernel
def _begin_chain(placement: Record, problem: Problem, request: int, cut: int) -> None:
    """The request runs `cut` subtasks itself, and then has the next one's input to send."""
    system, vehicle = problem.system, problem.vehicles[request]
    subtask = problem.subtasks[request, cut]
    placement.vehicle, placement.helper, placement.rsus = request, -1, 0
    _set_stage(placement.stages[OWN], system, vehicle, vehicle.free_hz, cut, subtask.cycles_before)
    placement.nats = subtask.input_bits * system.nats_per_bit
    placement.max_power_w, placement.max_efficiency = system.max_tx_power_w, system.max_efficiency
    placement.weight = system.energy_weight * vehicle.weight
    placement.delay_weight = system.delay_weight
    placement.deadline_s, placement.waited_s = vehicle.deadline_s, vehicle.waited_s
    placement.own_limit_s, placement.dwell_price = vehicle.own_limit_s, 0.0
    placement.setup_s = placement.fixed_s = placement.wire_j = placement.weighted_wire_j = 0.0


@kernel
def _set_stage(
    stage: Record, system: Record, device: Record, max_hz: float, subtasks: int, cycles: float
) -> None:
    stage.subtasks, stage.cycles, stage.cpu_hz = subtasks, cycles, 0.0
    stage.max_hz, stage.kappa = max_hz, device.kappa
    stage.weight = system.energy_weight * device.weight
