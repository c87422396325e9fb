"""Between the types that users see and the records that kernels see."""

import math
from collections.abc import Container, Sequence

import numpy as np

from v2x_gym.model.placement import missed, waiting
from v2x_gym.model.records import (
    NEAREST,
    OWN,
    TIERS,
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
from v2x_gym.model.rows import Floats, Rows
from v2x_gym.model.types import Decision, Episode, Epoch, System

_FULL_POWER_OVER_NOISE_HZ = 2e20
"""Where there is no power cap, "full power" is this times N0: 2 W at the default noise."""

RSU_FIELDS = {"cpu_hz": "total", "kappa": "kappa", "weight": "weight"}
"""Each key of an RSU, with the field of its resource."""
VEHICLE_FIELDS = ("x_m", "y_m", "speed_mps", "cpu_hz", "kappa", "weight", "v2i_fading")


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
    packed = SystemRow.zeros(1)
    for name in settings.keys() & SystemRow.names:
        packed[name] = settings[name]
    return packed[0]


def resource_table(system: System, rsus: int) -> Rows[ResourceRow]:
    """A row for each RSU, which is still to be filled in, and then the band."""
    rows = ResourceRow.zeros(rsus + 1)
    band = rows[rsus]
    band["total"], band["channel_hz"], band["whole"] = (
        system.subchannels,
        system.subchannel_hz,
        True,
    )
    return rows


def resource_name(problem: Instance, resource: int) -> str:
    """A shared resource, in words."""
    return f"RSU {resource}" if resource < problem.system["rsus"] else "subchannels"


def to_problems(episode: Episode) -> list[Instance]:
    """Each epoch's problem while nothing is held. Online, a vehicle keeps its number throughout."""
    if episode.epoch_s is None:
        return [to_problem(episode.system, epoch) for epoch in episode.epochs]
    listed = [vehicle for epoch in episode.epochs for vehicle in epoch.vehicles]
    sources = {vehicle.id for vehicle in listed if vehicle.task or not vehicle.helps}
    numbers = {name: number for number, name in enumerate(dict.fromkeys(v.id for v in listed))}
    problems = [to_problem(episode.system, epoch, sources) for epoch in episode.epochs]
    for problem, epoch in zip(problems, episode.epochs, strict=True):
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
            vehicles["deadline_s"][index] = task.deadline_s
            vehicles["subtasks"][index] = len(task.cycles)
            subtasks["input_bits"][index, : len(task.cycles)] = task.input_bits
            subtasks["cycles"][index, : len(task.cycles)] = task.cycles

    paths = PathRow.zeros(count, NEAREST + 1 + system.max_helpers)
    queue = np.zeros(count, np.int64)
    problem = Instance(system_record(system, rsus), resources, vehicles, subtasks, paths, queue)
    return problem._replace(queue=queue[: find_requests(problem, v2v_fading(epoch))])


def v2v_fading(epoch: Epoch) -> Floats:
    """[vehicle, helper]"""
    index_of = {vehicle.id: index for index, vehicle in enumerate(epoch.vehicles)}
    fading = np.ones((len(index_of), len(index_of)))
    for index, vehicle in enumerate(epoch.vehicles):
        for other, value in vehicle.v2v_fading.items():
            fading[index, index_of[other]] = value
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
    )


def listed_stages(placement: Placement) -> Rows[Stage]:
    """The stages that a decision lists: the RSUs if it uses them, and else the whole chain."""
    whole = not (placement["shared"] or missed(placement) or waiting(placement))
    return placement["stages"].take(np.arange(OWN if whole else 0, placement["stage_count"]))
