"""Between the types that users see and the records that kernels see."""

import math
from collections.abc import Container, Sequence

import numpy as np

from v2x_gym.model.decisions import Decision
from v2x_gym.model.placement import missed, waiting
from v2x_gym.model.records import (
    NEAREST,
    OWN,
    TIERS,
    CloudRow,
    Fading,
    Instance,
    PathRow,
    Placement,
    ResourceRow,
    Stage,
    SubtaskRow,
    SystemRow,
    VehicleRow,
)
from v2x_gym.model.roles import find_requests
from v2x_gym.model.rows import Rows, as_bytes
from v2x_gym.model.types import Episode, Epoch, System

_FULL_POWER_OVER_NOISE_HZ = 2e20
"""Where there is no power cap, "full power" is this times N0: 2 W at the default noise."""

RSU_FIELDS = {"cpu_hz": "total", "kappa": "kappa", "weight": "weight"}
"""Each key of an RSU, with the field of its resource."""
VEHICLE_FIELDS = ("x_m", "y_m", "speed_mps", "cpu_hz", "kappa", "weight")
TASK_FIELDS = ("deadline_s", "result_bits", "priority")


def system_record(
    system: System, rsus: int, epoch_s: float | None = None, waiting: bool = False
) -> SystemRow:
    """The system's settings as a record. Only online traffic has an `epoch_s`."""
    settings = system.model_dump() | {"epoch_s": epoch_s or math.inf, "waiting": waiting}
    cap_w, settings["rsus"] = system.max_tx_power_w, rsus
    settings["max_tx_power_w"] = cap_w or math.inf
    settings["full_power_w"] = cap_w or _FULL_POWER_OVER_NOISE_HZ * system.noise_w_per_hz
    settings["nats_per_bit"] = 1.0 if system.rate_log_base == "e" else math.log(2)
    settings["max_efficiency"] = (system.max_bits_per_s_hz or math.inf) * settings["nats_per_bit"]
    settings["cells"], settings["road"] = len(system.all_cells), bool(system.cells or system.cloud)
    settings["cloud"] = tuple(getattr(system.cloud, name, 0.0) for name in CloudRow.names)
    packed = SystemRow.zeros(1)
    for name in settings.keys() & SystemRow.names:
        packed[name] = settings[name]
    return packed[0]


def resource_table(system: System, rsus: int) -> Rows[ResourceRow]:
    """A row for each RSU, which is still to be filled in, and then each cell's band."""
    cells = system.all_cells
    rows = ResourceRow.zeros(rsus + len(cells))
    for band, cell in zip(rows[rsus:], cells, strict=True):
        band["total"], band["channel_hz"] = cell.subchannels, system.subchannel_hz
        band["whole"], band["rsu"] = True, cell.rsu
        band["antenna_m"], band["span_m"] = cell.antenna_m, cell.span_m
    return rows


def most_shared_paths(system: System, rsus: int, subtasks: int) -> int:
    """That a request can have. The most cells overlap where one of them begins."""
    cells, variants = system.all_cells, subtasks if system.cloud else 0
    return max(
        sum(
            1 + variants + max(variants, 1) * (0 < cell.rsu < rsus - 1)
            for cell in cells
            if cell.span_m[0] <= start_m <= cell.span_m[1]
        )
        for start_m, _ in (cell.span_m for cell in cells)
    )


def resource_name(problem: Instance, resource: int) -> str:
    """A shared resource, in words."""
    cell = resource - problem.system["rsus"]
    if cell < 0:
        return f"RSU {resource}"
    return "subchannels" + f" of cell {cell}" * bool(problem.system["cells"] > 1)


def classes_of(episodes: Sequence[Episode]) -> list[str]:
    """The names of their tasks' classes. The first is empty, and stands for none."""
    vehicles = (one for episode in episodes for epoch in episode.epochs for one in epoch.vehicles)
    return list(dict.fromkeys(["", *(one.task.task_class or "" for one in vehicles if one.task)]))


def to_problems(episode: Episode, classes: Sequence[str]) -> list[Instance]:
    """Each epoch's problem while nothing is held. Online, a vehicle keeps its number throughout."""
    listed = [one for epoch in episode.epochs for one in epoch.vehicles if episode.epoch_s]
    sources = {vehicle.id for vehicle in listed if vehicle.task or not vehicle.helps}
    numbers = {name: number for number, name in enumerate(dict.fromkeys(v.id for v in listed))}
    problems = [to_problem(episode.system, epoch, sources) for epoch in episode.epochs]
    road, class_of = episode.is_road, {name: number for number, name in enumerate(classes)}
    for problem, epoch in zip(problems, episode.epochs, strict=True):
        names = ((one.task and one.task.task_class) or "" for one in epoch.vehicles)
        problem.system["road"] = road
        problem.vehicles["task_class"] = [class_of[name] for name in names]
        if episode.epoch_s:
            problem.system["epoch_s"], problem.system["waiting"] = episode.epoch_s, episode.waiting
            problem.vehicles["number"] = [numbers[vehicle.id] for vehicle in epoch.vehicles]
    return problems


def to_problem(system: System, epoch: Epoch, sources: Container[str] = ()) -> Instance:
    """The problem that an epoch poses. Its vehicles keep their order, and `sources` never help."""
    count = len(epoch.vehicles)
    rsus = len(epoch.rsus)
    resources, vehicles = resource_table(system, rsus), VehicleRow.zeros(count)
    for name, field in RSU_FIELDS.items():
        resources[field][:rsus] = [getattr(rsu, name) for rsu in epoch.rsus]
    for name in VEHICLE_FIELDS:
        vehicles[name] = [getattr(vehicle, name) for vehicle in epoch.vehicles]
    vehicles["number"] = np.arange(count)
    vehicles["is_source"] = [own.id in sources or not own.helps for own in epoch.vehicles]

    subtasks = SubtaskRow.zeros(count, epoch.most_subtasks + 1)
    for index, vehicle in enumerate(epoch.vehicles):
        if task := vehicle.task:
            for name in TASK_FIELDS:
                vehicles[name][index] = getattr(task, name)
            vehicles["subtasks"][index] = len(task.cycles)
            subtasks["input_bits"][index, : len(task.cycles)] = task.input_bits
            subtasks["cycles"][index, : len(task.cycles)] = task.cycles

    shared = most_shared_paths(system, rsus, epoch.most_subtasks)
    paths = PathRow.zeros(count, NEAREST + shared + system.max_helpers)
    queue = np.zeros(count, np.int64)
    problem = Instance(system_record(system, rsus), resources, vehicles, subtasks, paths, queue)
    return problem._replace(queue=queue[: find_requests(problem, fading_of(system, epoch))])


def fading_of(system: System, epoch: Epoch) -> Fading:
    """That of all links of an epoch."""
    index_of = {vehicle.id: index for index, vehicle in enumerate(epoch.vehicles)}
    count = len(index_of)
    fading = Fading(np.ones((count, max(len(system.cells), 1))), np.ones((count, count)))
    for index, vehicle in enumerate(epoch.vehicles):
        fading.v2i[index] = vehicle.v2i_fading
        for other, value in vehicle.v2v_fading.items():
            fading.v2v[index, index_of[other]] = value
    return fading


def to_decision(placement: Placement, ids: Sequence[str]) -> Decision:
    """A placement in the users' terms. `ids` names the problem's vehicles."""
    helper, stages = placement["helper"], listed_stages(placement)
    before = placement["stages"][OWN] if placement["shared"] else {"subtasks": 0, "cpu_hz": 0.0}
    return Decision.model_construct(
        vehicle=ids[placement["vehicle"]],
        tier=TIERS[placement["tier"]],
        helper=ids[helper] if helper >= 0 else None,
        subchannels=float(placement["channels"]) if placement["shared"] else None,
        subtasks=tuple(stages["subtasks"].tolist()),
        upload_s=float(placement["upload_s"]),
        cpu_hz=tuple(stages["cpu_hz"].tolist()),
        cut=int(before["subtasks"]),
        own_cpu_hz=float(before["cpu_hz"]),
        cell=int(placement["band"] - placement["rsus"]) if placement["shared"] else 0,
        cloud=int(placement["cloud"]),
    )


def listed_stages(placement: Placement) -> Rows[Stage]:
    """The stages that a decision lists: all RSUs if it uses them, and else the whole chain."""
    if not placement["shared"]:
        first = 0 if missed(placement) or waiting(placement) else OWN
        return placement["stages"].take(np.arange(first, placement["stage_count"]))
    stages, listed = placement["stages"][: placement["stage_count"]], Stage.zeros(placement["rsus"])
    as_bytes(listed)[stages["resource"]] = as_bytes(stages)
    return listed
