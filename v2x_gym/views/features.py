"""The dimensionless features from which the flat and the entities observation are built.

Most are a ratio r passed through (r - 1) / (r + 1), which maps 0, 1 and infinity to -1, 0 and 1.
Each ratio's unit is chosen so that typical values on `highway` are near 1.
"""

import math
from typing import Any, NamedTuple

from v2x_gym._jit import inlined_kernel, pasted
from v2x_gym.model.equations import compute_energy_j, efficiency
from v2x_gym.model.feasibility import can_run_locally
from v2x_gym.model.holds import Outlook, epochs_held, free_sources_in, own_epochs_left, task_chance
from v2x_gym.model.placement import server_of, wire_time_s
from v2x_gym.model.queues import behind, time_left_s
from v2x_gym.model.records import NEAREST, Instance, ResourceRow, SystemRow, VehicleRow
from v2x_gym.model.rows import Floats
from v2x_gym.simulation.slots import Extras


class RequestFeatures(NamedTuple):
    """The task to decide.

    - `own_speed`: 2 x the vehicle's CPU / pace
    - `own_energy`, `rsu_energy`: the energy to run the task at its pace, on the vehicle or on the
      first RSU
    - `rsu_load`: 16 x pace / the first RSU's CPU
    - `band_share`: 25 x the upload time on the whole band at full power / T
    - `v2i_efficiency`: ln(1 + SNR) of that upload / 12
    - `radio_energy`: the energy of full power for the time T
    - `wire_energy`: 1000 x the energy to send the first input by wire, without weight
    - `setup`: 1000 x the set-up time / T
    - `dwell`: the dwell time / T, at most 1
    """

    own_speed: float
    own_energy: float
    rsu_load: float
    rsu_energy: float
    band_share: float
    v2i_efficiency: float
    radio_energy: float
    wire_energy: float
    setup: float
    dwell: float


class SubtaskFeatures(NamedTuple):
    """A subtask.

    - `present`: a flag
    - `cycles`: 8 x its share of the task
    - `input_bits`: its input / the first input
    - `wire_time`: 2 x the time to send its input by wire / T
    """

    present: float
    cycles: float
    input_bits: float
    wire_time: float


class HelperFeatures(NamedTuple):
    """A free helper. The one that can finish soonest comes first.

    - `present`: a flag
    - `speed`, `energy`: its CPU / (2 x pace); its energy to run the task at that pace
    - `efficiency`, `soonest`: ln(1 + SNR) at full power / 9; 8 x the most time that it can have to
      spare / T
    """

    present: float
    speed: float
    energy: float
    efficiency: float
    soonest: float


class RsuFeatures(NamedTuple):
    """An RSU.

    - `present`: a flag
    - `free_cpu`: 2 x its free CPU / the first RSU's CPU
    - `kappa`, `weight`: its kappa / the first RSU's; its weight
    """

    present: float
    free_cpu: float
    kappa: float
    weight: float


class SystemFeatures(NamedTuple):
    """The radio.

    - `free_subchannels`: no ratio: -1 if none is free, 1 if all are
    - `subchannels`, `v2v_band`: the subchannels / 100; 10 x the V2V band / the V2I band
    - `power_cap`: 1 with a power cap, else -1. In the candidates it is the other way round.
    """

    free_subchannels: float
    subchannels: float
    v2v_band: float
    power_cap: float


class ObjectiveFeatures(NamedTuple):
    """What the weights and the rate limit mean for the task.

    - `delay_cost`: the cost of a delay of T / 4
    - `delay_over_energy`: the cost of a delay of T / (2 x the cost of the energy at its pace on the
      first RSU)
    - `rate_limit`: the limit, as a ln(1 + SNR), / 9
    """

    delay_cost: float
    delay_over_energy: float
    rate_limit: float


@inlined_kernel
def squash(ratio: float) -> float:
    """(r - 1) / (r + 1), also at infinity."""
    return 1.0 - 2.0 / (max(ratio, 0.0) + 1.0)


@inlined_kernel
def contrast(amount: float, unit: float) -> float:
    """`squash(amount / unit)` in one division, for finite values."""
    return (amount - unit) / (amount + unit)


@inlined_kernel
def squash_cost(system: SystemRow, cost_j: float) -> float:
    """A cost in units of a twentieth of the penalty."""
    return contrast(20 * cost_j, system.miss_penalty_j)


@inlined_kernel
def squash_energy(system: SystemRow, energy_j: float) -> float:
    """The same for the cost of an energy."""
    return squash_cost(system, system.energy_weight * energy_j)


@pasted
def put(row: Floats, at: int, features: Any) -> int:
    """Write a tuple of features at a place in a row, and return the place after them."""
    for offset in range(len(features)):
        row[at + offset] = features[offset]
    return at + len(features)


@inlined_kernel
def energy_at_pace_j(request: VehicleRow, device: VehicleRow | ResourceRow) -> float:
    """The weighted energy for a device to run the whole task at the request's pace."""
    return device.weight * compute_energy_j(device.kappa, request.cycles, request.pace_hz)


@inlined_kernel
def request_features(problem: Instance, request: int) -> RequestFeatures:
    """Describe a request."""
    system, vehicle = problem.system, problem.vehicles[request]
    pace_hz, bits = vehicle.pace_hz, problem.subtasks[request, 0].input_bits
    path = problem.paths[request, NEAREST]
    band, first = problem.resources[path.band], problem.resources[path.first]
    band_hz = max(band.total, 1.0) * band.channel_hz
    radio_j = vehicle.weight * system.full_power_w * vehicle.deadline_s
    return RequestFeatures(
        own_speed=contrast(2 * vehicle.cpu_hz, pace_hz),
        own_energy=squash_energy(system, energy_at_pace_j(vehicle, vehicle)),
        rsu_load=contrast(16 * pace_hz, first.total),
        rsu_energy=squash_energy(system, energy_at_pace_j(vehicle, first)),
        band_share=squash(25 * vehicle.band_share),
        v2i_efficiency=squash(efficiency(system.full_power_w, band_hz, path.quality) / 12),
        radio_energy=squash_energy(system, radio_j),
        wire_energy=squash_energy(system, 1000 * system.wired_j_per_bit * bits),
        setup=contrast(1000 * system.setup_delay_s, vehicle.deadline_s),
        dwell=squash(min(path.dwell_s / vehicle.deadline_s, 1.0)),
    )


@inlined_kernel
def subtask_features(problem: Instance, request: int, m: int) -> SubtaskFeatures:
    """Describe a subtask."""
    vehicle, subtask = problem.vehicles[request], problem.subtasks[request, m]
    return SubtaskFeatures(
        present=1.0,
        cycles=contrast(8 * subtask.cycles, vehicle.cycles),
        input_bits=contrast(subtask.input_bits, problem.subtasks[request, 0].input_bits),
        wire_time=contrast(2 * wire_time_s(problem.system, subtask), vehicle.deadline_s),
    )


@inlined_kernel
def helper_features(problem: Instance, request: int, slot: int) -> HelperFeatures:
    """Describe a helper as one request sees it."""
    system = problem.system
    vehicle = problem.vehicles[request]
    link = problem.paths[request, vehicle.first_helper + slot]
    helper = problem.vehicles[link.helper]
    rate = efficiency(system.full_power_w, system.v2v_bandwidth_hz, link.quality)
    return HelperFeatures(
        present=1.0,
        speed=contrast(helper.cpu_hz, 2 * vehicle.pace_hz),
        energy=squash_energy(system, energy_at_pace_j(vehicle, helper)),
        efficiency=squash(rate / 9),
        soonest=squash(8 * (1 - link.soonest_s / vehicle.deadline_s)),
    )


@inlined_kernel
def rsu_features(problem: Instance, r: int) -> RsuFeatures:
    """Describe an RSU, relative to the first."""
    rsu, first = problem.resources[r], problem.resources[0]
    return RsuFeatures(
        present=1.0,
        free_cpu=contrast(2 * rsu.free, first.total),
        kappa=contrast(rsu.kappa, first.kappa),
        weight=squash(rsu.weight),
    )


@inlined_kernel
def system_features(problem: Instance) -> SystemFeatures:
    """Describe the radio, with the band that is nearest to the first request."""
    system, band = problem.system, problem.resources[problem.paths[problem.queue[0], NEAREST].band]
    subchannels = max(band.total, 1.0)
    return SystemFeatures(
        free_subchannels=2 * band.free / subchannels - 1,
        subchannels=squash(band.total / 100),
        v2v_band=squash(10 * system.v2v_bandwidth_hz / (subchannels * band.channel_hz)),
        power_cap=1.0 if system.max_tx_power_w == system.full_power_w else -1.0,
    )


@inlined_kernel
def objective_features(problem: Instance, request: int) -> ObjectiveFeatures:
    """Describe the weights and the rate limit."""
    system, vehicle = problem.system, problem.vehicles[request]
    delay_j = system.delay_weight * vehicle.deadline_s
    first = problem.resources[problem.paths[request, NEAREST].first]
    energy_j = system.energy_weight * energy_at_pace_j(vehicle, first)
    return ObjectiveFeatures(
        delay_cost=squash_cost(system, delay_j / 4),
        delay_over_energy=contrast(delay_j, 2 * energy_j),
        rate_limit=squash(system.max_efficiency / 9),
    )


_LOOKS = 4
"""It looks ahead by one to four fifths of the present request's deadline."""


class TrendFeatures(NamedTuple):
    """The episode so far. H is the number of time slots that the task's deadline spans.

    - `epoch`: 5 x `epoch_s` / the deadline
    - `time_left`: the time slots after this one / H
    - `quick_requests`, `slow_requests`: H / 8 x a moving average of the tasks in a time slot. The
      newest time slot counts 1/2, or 1/8.
    - `task_chance`: H x the recent tasks for each free source and time slot
    - `free_sources`: their number / 16
    """

    epoch: float
    time_left: float
    quick_requests: float
    slow_requests: float
    task_chance: float
    free_sources: float


class AheadFeatures(NamedTuple):
    """The time slot that is 1/5 to 4/5 of H ahead, rounded up, as the decisions so far leave it.

    - `subchannels`, `first_rsu`, `other_rsus`: no ratio: -1 if nothing is reserved, 1 if all is
    - `helpers`, `free_sources`: the reserved helpers / 2; the sources that can have a task by then
      / 16
    """

    subchannels: float
    first_rsu: float
    other_rsus: float
    helpers: float
    free_sources: float


ONLINE_NAMES = [f"online.{name}" for name in TrendFeatures._fields] + [
    f"ahead{look + 1}.{name}" for look in range(_LOOKS) for name in AheadFeatures._fields
]


@inlined_kernel
def fill_online(problem: Instance, outlook: Outlook, row: Floats, at: int) -> int:
    """Write the features at a place in a row, and return the place after them."""
    system, trend, path = problem.system, outlook.trend, problem.paths[problem.queue[0], NEAREST]
    deadline_s = problem.vehicles[problem.queue[0]].deadline_s
    span = epochs_held(deadline_s, system.epoch_s)
    features = TrendFeatures(
        epoch=squash(5 * system.epoch_s / deadline_s),
        time_left=squash(trend.epochs_left / span),
        quick_requests=squash(trend.quick_requests * span / 8),
        slow_requests=squash(trend.slow_requests * span / 8),
        task_chance=squash(task_chance(trend) * span),
        free_sources=squash(trend.free_sources / 16),
    )
    at = put(row, at, features)
    for look in range(1, _LOOKS + 1):
        ahead = math.ceil(look * span / (_LOOKS + 1))
        others_hz = others_held_hz = 0.0
        for k in range(1, path.servers):
            others_hz += problem.resources[server_of(path, k)].total
            others_held_hz += outlook.booked[ahead, server_of(path, k)]
        band, first = problem.resources[path.band], problem.resources[path.first]
        held = AheadFeatures(
            subchannels=2 * outlook.booked[ahead, path.band] / max(band.total, 1.0) - 1,
            first_rsu=min(2 * outlook.booked[ahead, path.first] / first.total - 1, 1.0),
            other_rsus=min(2 * others_held_hz / (others_hz + 1e-60) - 1, 1.0),
            helpers=squash(outlook.occupied[ahead].helpers / 2),
            free_sources=squash(free_sources_in(outlook, ahead) / 16),
        )
        at = put(row, at, held)
    return at


class LocalFeatures(NamedTuple):
    """What the vehicle's own CPU can do.

    - `feasible`: no ratio: 1 if the own CPU is free and fast enough, else -1
    - `time`: the time alone at full speed / the time that is left
    - `cost`: 20 x the cost of running alone until the deadline / the penalty
    - `smallest_input`: 4 x the smallest input of any subtask / the first input
    - `work_before_smallest`: no ratio: the cycles before that subtask, from -1 for none to 1 for
      all
    """

    feasible: float
    time: float
    cost: float
    smallest_input: float
    work_before_smallest: float


@inlined_kernel
def local_cost_j(system: SystemRow, vehicle: VehicleRow) -> float:
    """What a request costs on its own CPU, if it ends at the deadline."""
    cost_j = system.energy_weight * energy_at_pace_j(vehicle, vehicle)
    return cost_j + system.delay_weight * (vehicle.waited_s + vehicle.deadline_s)


@inlined_kernel
def local_features(problem: Instance, request: int) -> LocalFeatures:
    """Describe running locally, and the cut after which there is least to upload."""
    system, vehicle, chain = problem.system, problem.vehicles[request], problem.subtasks[request]
    smallest = 0
    for m in range(1, vehicle.subtasks):
        smallest = m if chain[m].input_bits < chain[smallest].input_bits else smallest
    return LocalFeatures(
        feasible=1.0 if can_run_locally(system, vehicle) else -1.0,
        time=contrast(vehicle.pace_hz, vehicle.cpu_hz),
        cost=squash_cost(system, local_cost_j(system, vehicle)),
        smallest_input=contrast(4 * chain[smallest].input_bits, chain[0].input_bits),
        work_before_smallest=2 * chain[smallest].cycles_before / vehicle.cycles - 1,
    )


class QueueFeatures(NamedTuple):
    """The vehicle's queue.

    - `waited`: no ratio: from -1 on arrival to 1 at the deadline
    - `own_cpu_held`: 4 x the time for which the own CPU is still reserved / the whole deadline
    - `behind`, `work_behind`: the tasks behind this one; their cycles / its own
    - `next_time_left`: what is left of the next task's deadline / this one's whole deadline
    - `all_queued`: the tasks in all queues / 8
    """

    waited: float
    own_cpu_held: float
    behind: float
    work_behind: float
    next_time_left: float
    all_queued: float


@inlined_kernel
def queue_features(problem: Instance, outlook: Outlook, request: int) -> QueueFeatures:
    """Describe the wait so far, and the tasks behind the request."""
    system, vehicle = problem.system, problem.vehicles[request]
    count, cycles, following = behind(outlook, request)
    whole_s = vehicle.waited_s + vehicle.deadline_s
    next_s = time_left_s(system, outlook.queued[following]) if count else math.inf
    return QueueFeatures(
        waited=2 * vehicle.waited_s / whole_s - 1,
        own_cpu_held=squash(
            4 * own_epochs_left(problem, outlook, vehicle) * system.epoch_s / whole_s
        ),
        behind=squash(float(count)),
        work_behind=squash(cycles / vehicle.cycles),
        next_time_left=squash(next_s / whole_s),
        all_queued=squash(outlook.trend.queued / 8),
    )


def added_names(extras: Extras) -> list[str]:
    """The features of a request with local computing, and with waiting."""
    names = [f"local.{name}" for name in LocalFeatures._fields] * extras.local
    return names + [f"queue.{name}" for name in QueueFeatures._fields] * extras.waiting


@inlined_kernel
def fill_added(
    problem: Instance, outlook: Outlook, request: int, extras: Extras, row: Floats, at: int
) -> int:
    """Write those at a place in a row, and return the place after them."""
    if extras.local:
        at = put(row, at, local_features(problem, request))
    return put(row, at, queue_features(problem, outlook, request)) if extras.waiting else at
