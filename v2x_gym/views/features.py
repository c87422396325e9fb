"""The dimensionless features from which the flat and the entities observation are built.

Most are a ratio r passed through (r - 1) / (r + 1), which maps 0, 1 and infinity to -1, 0 and 1.
Each ratio's unit is chosen so that typical values on `highway` are near 1.
"""

from typing import Any, NamedTuple

from v2x_gym._jit import inlined_kernel, pasted
from v2x_gym.model.equations import compute_energy_j, efficiency
from v2x_gym.model.placement import wire_time_s
from v2x_gym.model.records import NEAREST, Instance, ResourceRow, SystemRow, VehicleRow
from v2x_gym.model.rows import Floats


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
