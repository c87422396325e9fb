"""Generated traffic: vehicles that drive through the coverage, and their tasks and fading.

Every value is drawn from the episode's key with a fixed index. Changing an index or the order of
the draws changes seeded traffic, and so needs a new environment version.
"""

import math
from typing import NamedTuple

import numpy as np

from v2x_gym._jit import copy_record, kernel
from v2x_gym.model.draws import exponential, subkey, uniform
from v2x_gym.model.records import Floats, Record, Records, record
from v2x_gym.scenarios.settings import Scenario

_RANGES = (
    "speed_mps",
    "vehicle_cpu_hz",
    "vehicle_kappa",
    "vehicle_weight",
    "rsu_cpu_hz",
    "rsu_kappa",
    "rsu_weight",
)
_SCALARS = ("epoch_s", "vehicles", "lanes", "lane_width_m", "task_probability")

ROAD = record(
    coverage_m=float,
    fades=bool,
    **dict.fromkeys(_SCALARS, float),
    **dict.fromkeys(_RANGES, (float, 2)),
)
KIND = record(share_up_to=float, deadline_s=float, subtasks=int)
SUBTASK_RANGE = record(input_bits=(float, 2), cycles=(float, 2))

# The streams of an episode's key, and the draws of a vehicle's key.
RSUS, ARRIVALS, VEHICLES, START = range(4)
_LANE, _SPEED, _CPU, _KAPPA, _WEIGHT, _EPOCHS = range(6)
# The draws of a vehicle in one epoch.
_HAS_TASK, _KIND, _V2I, _V2V, _SUBTASKS = range(5)


class Traffic(NamedTuple):
    """A scenario as kernels see it."""

    road: Record
    kinds: Records
    ranges: Records
    """[kind, subtask]"""


def to_traffic(scenario: Scenario) -> Traffic:
    """Pack a scenario's settings."""
    road = np.zeros(1, ROAD)
    for name in _SCALARS + _RANGES:
        road[name] = getattr(scenario, name)
    road["coverage_m"], road["fades"] = scenario.system.coverage_m, scenario.fading != "none"

    task_kinds = scenario.task_kinds()
    kinds = np.zeros(len(task_kinds), KIND)
    ranges = np.zeros((len(kinds), max(len(kind.subtasks) for kind in task_kinds)), SUBTASK_RANGE)
    shares = np.cumsum([kind.share for kind in task_kinds])
    for k, kind in enumerate(task_kinds):
        kinds[k] = shares[k] / shares[-1], kind.deadline_s, len(kind.subtasks)
        ranges[k, : len(kind.subtasks)] = [(ends[:2], ends[2:]) for ends in kind.subtasks]
    return Traffic(road[0], kinds, ranges)


def rarely_exceeded(mean: float) -> int:
    """A count that a Poisson variable with this mean passes less than once in 1e12 draws."""
    return math.ceil(mean + 7 * math.sqrt(mean) + 12)


@kernel
def draw_rsus(road: Record, key: np.uint64, rsus: Records) -> None:
    """The RSUs of an episode."""
    for r in range(len(rsus)):
        own = subkey(subkey(key, RSUS), r)
        rsus[r].cpu_hz = _between(road.rsu_cpu_hz, own, _CPU)
        rsus[r].kappa = _between(road.rsu_kappa, own, _KAPPA)
        rsus[r].weight = _between(road.rsu_weight, own, _WEIGHT)


@kernel
def drive(
    road: Record, key: np.uint64, epoch: int, vehicles: Records, count: int, met: int
) -> tuple[int, int]:
    """Bring the `count` vehicles in coverage to an epoch. `met` were drawn so far.

    Vehicles stand as a Poisson process on an endless road and keep their speed, so the density in
    coverage never drifts. Returns the new `count` and `met`.
    """
    if epoch == 0:
        return _arrive(road, key, 0, 0.0, road.coverage_m, 0.0, vehicles, 0, 0)
    staying = 0
    for index in range(count):
        vehicles[index].x_m += vehicles[index].speed_mps * road.epoch_s
        if 0 <= vehicles[index].x_m <= road.coverage_m:
            copy_record(vehicles[index], vehicles[staying])
            staying += 1
    behind_m = max(road.speed_mps[1], 0.0) * road.epoch_s
    ahead_m = max(-road.speed_mps[0], 0.0) * road.epoch_s
    count, met = _arrive(road, key, 2 * epoch, -behind_m, 0.0, road.epoch_s, vehicles, staying, met)
    edge_m = road.coverage_m
    return _arrive(
        road, key, 2 * epoch + 1, edge_m, edge_m + ahead_m, road.epoch_s, vehicles, count, met
    )


@kernel
def equip(road: Record, key: np.uint64, number: int, vehicle: Record) -> None:
    """Give a vehicle the hardware that it keeps for the whole episode."""
    vehicle.number, vehicle.key = number, subkey(subkey(key, VEHICLES), number)
    vehicle.cpu_hz = _between(road.vehicle_cpu_hz, vehicle.key, _CPU)
    vehicle.kappa = _between(road.vehicle_kappa, vehicle.key, _KAPPA)
    vehicle.weight = _between(road.vehicle_weight, vehicle.key, _WEIGHT)


@kernel
def draw_tasks(traffic: Traffic, epoch: int, vehicles: Records, subtasks: Records) -> None:
    """Each vehicle's task and fading for an epoch."""
    for index in range(len(vehicles)):
        vehicle = vehicles[index]
        key = subkey(vehicle.key, _EPOCHS + epoch)
        vehicle.subtasks = 0
        if uniform(key, _HAS_TASK) >= traffic.road.task_probability:
            continue
        k, pick = 0, uniform(key, _KIND)
        while pick > traffic.kinds[k].share_up_to:
            k += 1
        vehicle.deadline_s, vehicle.subtasks = (
            traffic.kinds[k].deadline_s,
            traffic.kinds[k].subtasks,
        )
        for m in range(vehicle.subtasks):
            subtask, ends = subtasks[index, m], traffic.ranges[k, m]
            subtask.input_bits = _between(ends.input_bits, key, _SUBTASKS + 2 * m)
            subtask.cycles = _between(ends.cycles, key, _SUBTASKS + 2 * m + 1)
        vehicle.v2i_fading = exponential(key, _V2I) if traffic.road.fades else 1.0
        vehicle.fading_key = subkey(key, _V2V) if traffic.road.fades else np.uint64(0)


@kernel
def _arrive(
    road: Record,
    key: np.uint64,
    stream: int,
    from_m: float,
    to_m: float,
    driven_s: float,
    vehicles: Records,
    count: int,
    met: int,
) -> tuple[int, int]:
    """Draw the vehicles of a stretch, and keep those in coverage after `driven_s`."""
    gaps = subkey(subkey(key, ARRIVALS), stream)
    spacing_m, first = road.coverage_m / road.vehicles, met
    x_m = from_m + spacing_m * exponential(gaps, 0)
    while x_m < to_m and count < len(vehicles):
        vehicle = vehicles[count]
        equip(road, key, met, vehicle)
        vehicle.speed_mps = _between(road.speed_mps, vehicle.key, _SPEED)
        vehicle.x_m = x_m + vehicle.speed_mps * driven_s
        lane = math.floor(road.lanes * uniform(vehicle.key, _LANE))
        vehicle.y_m = (lane + 0.5) * road.lane_width_m
        count += 0 <= vehicle.x_m <= road.coverage_m
        met += 1
        x_m += spacing_m * exponential(gaps, met - first)
    return count, met


@kernel
def _between(ends: Floats, key: np.uint64, index: int) -> float:
    value: float = ends[0] + (ends[1] - ends[0]) * uniform(key, index)
    return value
