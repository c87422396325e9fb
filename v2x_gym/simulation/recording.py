"""Save a generated episode in the form of an episode file."""

from typing import Any

import numpy as np

from v2x_gym._errors import InputError, whole_number
from v2x_gym.model.convert import RSU_FIELDS, TASK_FIELDS, VEHICLE_FIELDS
from v2x_gym.model.draws import cell_fading, link_fading
from v2x_gym.model.limits import MAX_RECORDED_BYTES
from v2x_gym.model.records import Fading, Instance
from v2x_gym.model.types import Episode
from v2x_gym.scenarios.editing import TrafficFunction
from v2x_gym.scenarios.presets import ScenarioLike, TraceLike
from v2x_gym.simulation.costs import CostFunction
from v2x_gym.simulation.generated import Generated
from v2x_gym.simulation.simulator import Simulator
from v2x_gym.simulation.sources import open_source

_VEHICLE_BYTES, _NUMBER_BYTES = 2200, 80
"""What they take in memory while an episode is checked, as measured."""
_SAMPLE_BYTES = 10**7


def record(
    scenario: ScenarioLike | None = None,
    *,
    trace: TraceLike | None = None,
    epochs: int | None = None,
    seed: int = 0,
    traffic: TrafficFunction | None = None,
    cost: CostFunction | None = None,
) -> Episode:
    """Generate the episode that `reset(seed=seed)` begins, with every value written out.

    Args:
        scenario: a preset's name, a file or a mapping; "highway" by default.
        trace: a vehicle trace to use instead of the scenario's road.
        epochs: the length of a generated episode: 1, or online the scenario's.
        seed: picks the episode.
        traffic: a function that changes each generated episode; see `Traffic`.
        cost: is only checked. An episode holds no costs, so give it again where the episode is
            played.

    Returns:
        The episode, to look at, solve, save or play.

    Examples:
        >>> len(v2x_gym.record("congested", epochs=3, seed=7).epochs)
        3
    """
    source = open_source(scenario, None, epochs, trace, traffic, cost)
    assert isinstance(source, Generated)
    simulator = Simulator(source, 1)
    simulator.restart([whole_number("seed", seed, 0)])
    recorded, waiting, used = [], source.scenario.waiting, 0
    last_task: dict[str, int] = {}
    for epoch in range(source.epochs):
        source.replay(simulator.state, epoch)
        problem, ids = simulator.remainder(0), simulator.ids(0)
        asking = problem.queue.tolist()
        if waiting:  # all whose task may still be in its queue
            last_task |= {ids[n]: epoch for n in np.flatnonzero(problem.vehicles["subtasks"])}
            oldest = epoch - source.horizon
            asking = [n for n, name in enumerate(ids) if last_task.get(name, oldest) > oldest]
        fading, classes = source.fading(simulator.state, 0), source.class_names(simulator.state, 0)
        recorded.append(_describe(problem, ids, asking, fading, classes))
        used += _bytes_of(recorded[-1])
        if used > _SAMPLE_BYTES and source.epochs > (
            fit := MAX_RECORDED_BYTES * (epoch + 1) // used
        ):
            raise InputError(
                f"epochs: {source.epochs:,} would need more than {MAX_RECORDED_BYTES / 1e9:g} GB "
                f"of memory; about {fit:,} fit. gym.make can play a longer drive without a record"
            )
    settings = {
        "system": source.system(simulator.state, 0),
        "epoch_s": source.scenario.epoch_s if source.online else None,
        "waiting": waiting,
    }
    return Episode.parse(settings | {"epochs": recorded}, "scenario")


def _bytes_of(epoch: dict[str, Any]) -> int:
    numbers = sum(
        len(one.get("v2v_fading", ())) + 2 * len(one.get("task", {}).get("cycles", ()))
        for one in epoch["vehicles"]
    )
    return _VEHICLE_BYTES * (len(epoch["vehicles"]) + 1) + _NUMBER_BYTES * numbers


def _describe(
    problem: Instance, ids: list[str], asking: list[int], links: Fading, classes: list[str]
) -> dict[str, Any]:
    vehicles, system, fading = [], problem.system, links.v2v
    idle = np.flatnonzero((problem.vehicles["subtasks"] == 0) & ~problem.vehicles["is_source"])
    for index, vehicle in enumerate(problem.vehicles):
        entry: dict[str, Any] = {name: float(vehicle[name]) for name in VEHICLE_FIELDS}
        if vehicle["subtasks"]:
            subtasks = problem.subtasks[index, : vehicle["subtasks"]]
            entry["task"] = {name: subtasks[name].tolist() for name in ("input_bits", "cycles")}
            entry["task"] |= {name: float(vehicle[name]) for name in TASK_FIELDS}
            entry["task"]["task_class"] = classes[vehicle["task_class"]] or None
        else:
            entry["helps"] = not vehicle["is_source"]
        if vehicle["subtasks"] or index in asking:
            v2i = [
                cell_fading(system, vehicle, links.v2i, index, c) for c in range(system["cells"])
            ]
            entry["v2i_fading"] = v2i if len(v2i) > 1 else v2i[0]
        if index in asking and (system["fading"] or system["shadowing_db"] or fading.size):
            entry["v2v_fading"] = {
                ids[other]: float(fading[index, other])
                if fading.size
                else link_fading(system, vehicle["fading_key"], problem.vehicles[other]["number"])
                for other in idle
                if abs(problem.vehicles[other]["x_m"] - entry["x_m"]) <= system["v2v_range_m"]
            }
        vehicles.append({"id": ids[index]} | entry)
    rsus = [
        {name: float(rsu[field]) for name, field in RSU_FIELDS.items()}
        for rsu in problem.resources[: system["rsus"]]
    ]
    return {"rsus": rsus, "vehicles": vehicles}
