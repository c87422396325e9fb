"""Generated traffic: vehicles that drive through the coverage, and their tasks and fading.

Every value is drawn from the episode's key with a fixed index. Changing an index or the order of
the draws changes seeded traffic, and so needs a new environment version.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from v2x_gym._jit import Needed, copy_record, inlined_kernel
from v2x_gym.io.traces.frames import Frames, Sighting
from v2x_gym.model.convert import system_record
from v2x_gym.model.draws import exponential, link_fading, subkey, uniform
from v2x_gym.model.holds import Trend, is_free
from v2x_gym.model.records import FADINGS, Instance, ResourceRow, SubtaskRow, SystemRow, VehicleRow
from v2x_gym.model.rows import Floats, Ints, Record, Rows
from v2x_gym.scenarios.channel import LinkModel, link_models
from v2x_gym.scenarios.settings import Scenario, TaskKind


class Road(Record):
    """The settings of generated traffic. A pair is a range."""

    coverage_m: float
    source_share: float  # 0 unless online
    rush_probability: float
    switch_probability: float
    vehicle_count: int  # 0 where the number is Poisson
    sources: int  # 0 unless their number is fixed
    # From here on, as the scenario has them.
    epoch_s: float
    vehicles: float
    lanes: float
    lane_width_m: float
    task_probability: float
    speed_mps: Annotated[Floats, 2]
    vehicle_cpu_hz: Annotated[Floats, 2]
    vehicle_kappa: Annotated[Floats, 2]
    vehicle_weight: Annotated[Floats, 2]
    rsu_cpu_hz: Annotated[Floats, 2]
    rsu_kappa: Annotated[Floats, 2]
    rsu_weight: Annotated[Floats, 2]


class KindRow(Record):
    """A kind of task."""

    share_up_to: float
    deadline_s: float
    subtasks: int
    result_bits: Annotated[Floats, 2]
    priority: float
    task_class: int


class SubtaskRange(Record):
    """The ranges of one subtask's sizes."""

    input_bits: Annotated[Floats, 2]
    cycles: Annotated[Floats, 2]


# The streams of an episode's key, and the draws of a vehicle's key.
_RSUS, _ARRIVALS, _VEHICLES, _START, _RUSH = range(5)
_LANE, _SPEED, _CPU, _KAPPA, _WEIGHT, _EPOCHS = range(6)
_IS_SOURCE = 2**40  # beyond every epoch
# The draws of a vehicle in one epoch.
_HAS_TASK, _KIND, _V2I, _V2V, _SUBTASKS = range(5)
_RESULT = 2**20  # beyond every subtask


class TrafficModel(NamedTuple):
    """A scenario as kernels see it."""

    roads: Rows[Road]
    """One record. It is in an array, because numba is slow to dispatch on a bare record."""
    kinds: Rows[KindRow]
    ranges: Rows[Rows[SubtaskRange]]
    """[kind, subtask]"""
    sightings: Rows[Sighting]
    starts: Ints
    """The frames of a trace at which an episode may begin. Empty for a generated road."""
    channel: Rows[LinkModel] | None
    """For V2I and for V2V. With None, its kernels are not even compiled."""
    online: Needed
    traced: Needed


def to_traffic(scenario: Scenario, frames: Frames | None, epochs: int) -> TrafficModel:
    """Pack a scenario's settings, and its trace if it has one."""
    road = Road.zeros(1)
    for name in Road.names[Road.names.index("epoch_s") :]:
        road[name] = getattr(scenario, name)
    road["coverage_m"] = scenario.system.coverage_m
    road["vehicle_count"] = scenario.vehicle_count or 0
    road["source_share"] = scenario.share_of_sources
    road["sources"] = scenario.sources or 0
    road["rush_probability"] = (scenario.rush or scenario).task_probability
    road["switch_probability"] = scenario.epoch_s / scenario.rush.mean_s if scenario.rush else 0

    task_kinds = scenario.task_kinds()
    kinds = KindRow.zeros(len(task_kinds))
    ranges = SubtaskRange.zeros(len(kinds), max(len(kind.subtasks) for kind in task_kinds))
    shares = np.cumsum([kind.share for kind in task_kinds])
    for k, kind in enumerate(task_kinds):
        marks = kind.result_bits, kind.priority, class_names(task_kinds).index(kind.name)
        kinds[k] = shares[k] / shares[-1], kind.deadline_s, len(kind.subtasks), *marks
        ranges[k, : len(kind.subtasks)] = [(ends[:2], ends[2:]) for ends in kind.subtasks]
    needs = link_models(scenario.channel) if scenario.channel else None, scenario.online or None
    if frames is None:
        return TrafficModel(
            road, kinds, ranges, Sighting.zeros(0), np.zeros(0, np.int64), *needs, None
        )
    starts = frames.occupied[frames.occupied + epochs - 1 <= frames.last]
    return TrafficModel(road, kinds, ranges, frames.sightings, starts, *needs, True)


def class_names(kinds: list[TaskKind]) -> list[str]:
    """The first is empty, and stands for none."""
    return list(dict.fromkeys(["", *(kind.name for kind in kinds)]))


def scenario_system(scenario: Scenario) -> SystemRow:
    """The scenario's system, with its fading and, online, its epoch."""
    epoch_s = scenario.epoch_s * scenario.online
    system = system_record(scenario.full_system(), scenario.rsu_count, epoch_s, scenario.waiting)
    system["road"] = scenario.is_road
    system["fading"], system["shadowing_db"] = FADINGS.index(scenario.fading), scenario.shadowing_db
    system["rician_k"] = 10 ** (scenario.rician_k_db / 10)
    return system


@inlined_kernel
def draw_rsus(road: Road, key: np.uint64, rsus: Rows[ResourceRow]) -> None:
    """The RSUs of an episode."""
    for r in range(len(rsus)):
        own = subkey(subkey(key, _RSUS), r)
        rsus[r].total = _between(road.rsu_cpu_hz, own, _CPU)
        rsus[r].kappa = _between(road.rsu_kappa, own, _KAPPA)
        rsus[r].weight = _between(road.rsu_weight, own, _WEIGHT)


@inlined_kernel
def drive(
    road: Road, key: np.uint64, epoch: int, vehicles: Rows[VehicleRow], count: int, met: int
) -> tuple[int, int]:
    """Bring the `count` vehicles in coverage to an epoch. `met` were drawn so far.

    Vehicles stand as a Poisson process on an endless road and keep their speed, so the density in
    coverage never drifts. Returns the new `count` and `met`.
    """
    if road.vehicle_count:
        return road.vehicle_count, _drive_fixed_count(road, key, epoch, vehicles, met)
    if epoch == 0:
        return _arrive(road, key, 0, 0.0, road.coverage_m, 0.0, vehicles, 0, 0)
    staying = 0
    for index in range(count):
        vehicles[index].x_m += vehicles[index].speed_mps * road.epoch_s
        if 0 <= vehicles[index].x_m <= road.coverage_m:
            if staying < index:
                copy_record(vehicles[index], vehicles[staying])
            staying += 1
    behind_m = max(road.speed_mps[1], 0.0) * road.epoch_s
    ahead_m = max(-road.speed_mps[0], 0.0) * road.epoch_s
    count, met = _arrive(road, key, 2 * epoch, -behind_m, 0.0, road.epoch_s, vehicles, staying, met)
    edge_m = road.coverage_m
    return _arrive(
        road, key, 2 * epoch + 1, edge_m, edge_m + ahead_m, road.epoch_s, vehicles, count, met
    )


@inlined_kernel
def follow_trace(
    traffic: TrafficModel, key: np.uint64, epoch: int, vehicles: Rows[VehicleRow]
) -> int:
    """Place the vehicles that the trace has in coverage at an epoch, and count them."""
    frame = traffic.starts[int(uniform(key, _START) * len(traffic.starts))] + epoch
    first, end = 0, len(traffic.sightings)
    while first < end:
        middle = (first + end) // 2
        first, end = (
            (middle + 1, end) if traffic.sightings[middle].frame < frame else (first, middle)
        )
    count = 0
    while (
        first + count < len(traffic.sightings) and traffic.sightings[first + count].frame == frame
    ):
        seen, vehicle = traffic.sightings[first + count], vehicles[count]
        _equip(traffic.roads[0], key, seen.number, vehicle)
        vehicle.x_m, vehicle.y_m, vehicle.speed_mps = seen.x_m, seen.y_m, seen.speed_mps
        count += 1
    return count


@inlined_kernel
def _equip(road: Road, key: np.uint64, number: int, vehicle: VehicleRow) -> None:
    """Give a vehicle the hardware that it keeps for the whole episode."""
    vehicle.number, vehicle.key = number, subkey(subkey(key, _VEHICLES), number)
    vehicle.cpu_hz = _between(road.vehicle_cpu_hz, vehicle.key, _CPU)
    vehicle.kappa = _between(road.vehicle_kappa, vehicle.key, _KAPPA)
    vehicle.weight = _between(road.vehicle_weight, vehicle.key, _WEIGHT)
    vehicle.free_at = 0
    vehicle.is_source = (
        road.source_share > 0 and uniform(vehicle.key, _IS_SOURCE) < road.source_share
    )


@inlined_kernel
def draw_rush(road: Road, key: np.uint64, epoch: int, was_rush: bool) -> bool:
    """Whether an epoch is in a rush."""
    draw = uniform(subkey(key, _RUSH), epoch)
    return draw < 0.5 if epoch == 0 else was_rush != (draw < road.switch_probability)


@inlined_kernel
def infer_rush(road: Road, before: float, vehicles: Rows[VehicleRow], trend: Trend) -> float:
    """The chance of a rush, from that of the epoch before and the new arrivals, by Bayes' rule."""
    chance = before + road.switch_probability * (1 - 2 * before)
    for index in range(len(vehicles)):
        if vehicles[index].is_source and is_free(trend, vehicles[index]):
            idle = 1.0 * (vehicles[index].subtasks == 0)
            rush = chance * abs(idle - road.rush_probability)
            calm = (1 - chance) * abs(idle - road.task_probability)
            chance = rush / (rush + calm + 1e-300)
    return chance


@inlined_kernel
def redraw_keys(key: np.uint64, vehicles: Rows[VehicleRow]) -> None:
    """Let another episode's key decide what these vehicles will draw from now on."""
    for index in range(len(vehicles)):
        vehicles[index].key = subkey(subkey(key, _VEHICLES), vehicles[index].number)


@inlined_kernel
def draw_tasks(
    traffic: TrafficModel, epoch: int, rush: bool, problem: Instance, trend: Trend
) -> None:
    """Each vehicle's task and fading for an epoch."""
    road, vehicles = traffic.roads[0], problem.vehicles
    for index in range(len(vehicles)):
        vehicle = vehicles[index]
        vehicle.subtasks = 0
        has_task = draw_arrival(road, epoch, rush, vehicle) & is_free(trend, vehicle)
        if has_task | (problem.system.waiting & vehicle.is_source):
            draw_fading(problem.system, epoch, vehicle)
        if has_task:
            draw_task(traffic, epoch, vehicle, problem.subtasks[index])


@inlined_kernel
def draw_arrival(road: Road, epoch: int, rush: bool, vehicle: VehicleRow) -> bool:
    """Whether a vehicle gets a task, if it is free."""
    probability = road.rush_probability if rush else road.task_probability
    can_ask = vehicle.is_source | (road.source_share == 0)
    return uniform(subkey(vehicle.key, _EPOCHS + epoch), _HAS_TASK) < probability * can_ask


@inlined_kernel
def draw_fading(system: SystemRow, epoch: int, vehicle: VehicleRow) -> None:
    """That of its V2I link, and the key for those of its V2V links."""
    key = subkey(vehicle.key, _EPOCHS + epoch)
    vehicle.v2i_fading, vehicle.fading_key = link_fading(system, key, _V2I), subkey(key, _V2V)


@inlined_kernel
def draw_task(
    traffic: TrafficModel, epoch: int, vehicle: VehicleRow, chain: Rows[SubtaskRow]
) -> None:
    """The task that a vehicle has in an epoch, if it has one."""
    key, k = subkey(vehicle.key, _EPOCHS + epoch), 0
    while k + 1 < len(traffic.kinds) and uniform(key, _KIND) > traffic.kinds[k].share_up_to:
        k += 1
    kind = traffic.kinds[k]
    vehicle.deadline_s, vehicle.subtasks = kind.deadline_s, kind.subtasks
    vehicle.priority, vehicle.task_class = kind.priority, kind.task_class
    vehicle.result_bits = _between(kind.result_bits, key, _RESULT)
    for m in range(vehicle.subtasks):
        subtask, ends = chain[m], traffic.ranges[k, m]
        subtask.input_bits = _between(ends.input_bits, key, _SUBTASKS + 2 * m)
        subtask.cycles = _between(ends.cycles, key, _SUBTASKS + 2 * m + 1)


@inlined_kernel
def move_on(
    traffic: TrafficModel,
    traced: Needed,
    key: np.uint64,
    epoch: int,
    vehicles: Rows[VehicleRow],
    count: int,
    met: int,
) -> tuple[int, int]:
    """`drive` on the generated road, or follow the trace."""
    if traced is not None:
        return follow_trace(traffic, key, epoch, vehicles), met
    return drive(traffic.roads[0], key, epoch, vehicles, count, met)


@inlined_kernel
def _arrive(
    road: Road,
    key: np.uint64,
    stream: int,
    from_m: float,
    to_m: float,
    driven_s: float,
    vehicles: Rows[VehicleRow],
    count: int,
    met: int,
) -> tuple[int, int]:
    """Draw the vehicles of a stretch, and keep those in coverage after `driven_s`."""
    gaps = subkey(subkey(key, _ARRIVALS), stream)
    spacing_m, first = road.coverage_m / road.vehicles, met
    x_m = from_m + spacing_m * exponential(gaps, 0)
    while x_m < to_m and count < len(vehicles):
        vehicle = vehicles[count]
        _put_on_road(road, key, met, vehicle)
        vehicle.x_m = x_m + vehicle.speed_mps * driven_s
        count += 0 <= vehicle.x_m <= road.coverage_m
        met += 1
        x_m += spacing_m * exponential(gaps, met - first)
    return count, met


@inlined_kernel
def _drive_fixed_count(
    road: Road, key: np.uint64, epoch: int, vehicles: Rows[VehicleRow], met: int
) -> int:
    """Positions are uniform. For each vehicle that leaves, a new one enters at the other end."""
    met = met if epoch else 0
    for index in range(road.vehicle_count):
        vehicle = vehicles[index]
        x_m, speed_mps = vehicle.x_m + vehicle.speed_mps * road.epoch_s, vehicle.speed_mps
        if epoch == 0:
            _put_on_road(road, key, met, vehicle)
            x_m, met = road.coverage_m * uniform(subkey(key, _ARRIVALS), index), met + 1
        elif not 0 <= x_m <= road.coverage_m:
            _put_on_road(road, key, met, vehicle)
            vehicle.speed_mps = speed_mps  # kept, or fast vehicles would grow rare
            x_m, met = x_m % road.coverage_m, met + 1
        vehicle.x_m = x_m
        vehicle.is_source = index < road.sources if road.sources else vehicle.is_source
    return met


@inlined_kernel
def _put_on_road(road: Road, key: np.uint64, number: int, vehicle: VehicleRow) -> None:
    _equip(road, key, number, vehicle)
    vehicle.speed_mps = _between(road.speed_mps, vehicle.key, _SPEED)
    lane = math.floor(road.lanes * uniform(vehicle.key, _LANE))
    vehicle.y_m = (lane + 0.5) * road.lane_width_m


@inlined_kernel
def _between(ends: Floats, key: np.uint64, index: int) -> float:
    value: float = ends[0] + (ends[1] - ends[0]) * uniform(key, index)
    return value
