"""Save a generated episode in the form of an episode file."""

from typing import Any

import numpy as np

from v2x_gym._errors import whole_number
from v2x_gym.model.convert import RSU_FIELDS, VEHICLE_FIELDS
from v2x_gym.model.draws import link_fading
from v2x_gym.model.records import Problem
from v2x_gym.model.types import Episode
from v2x_gym.scenarios.presets import ScenarioLike, TraceLike, load_scenario
from v2x_gym.simulation.generated import Generated
from v2x_gym.simulation.simulator import Simulator


def record(
    scenario: ScenarioLike | None = None,
    *,
    trace: TraceLike | None = None,
    epochs: int | None = None,
    seed: int = 0,
) -> Episode:
    """The episode that `reset(seed=seed)` begins, with every value written out."""
    source = Generated(load_scenario(scenario, trace=trace), epochs)
    simulator = Simulator(source, 1)
    simulator.restart([whole_number("seed", seed, 0)])
    recorded = []
    for epoch in range(source.epochs):
        source.replay(simulator.state, epoch)
        recorded.append(_describe(simulator.remainder(0), simulator.ids(0)))
    settings = {
        "system": source.scenario.system,
        "epoch_s": source.scenario.epoch_s if source.online else None,
    }
    return Episode.parse(settings | {"epochs": recorded}, "scenario")


def _describe(problem: Problem, ids: list[str]) -> dict[str, Any]:
    vehicles, system = [], problem.system
    idle = np.flatnonzero((problem.vehicles["subtasks"] == 0) & ~problem.vehicles["is_source"])
    for index, vehicle in enumerate(problem.vehicles):
        entry: dict[str, Any] = {name: float(vehicle[name]) for name in VEHICLE_FIELDS}
        if vehicle["subtasks"]:
            subtasks = problem.subtasks[index, : vehicle["subtasks"]]
            entry["task"] = {name: subtasks[name].tolist() for name in ("input_bits", "cycles")}
            entry["task"]["deadline_s"] = float(vehicle["deadline_s"])
        else:
            entry |= {"v2i_fading": 1.0, "helps": not vehicle["is_source"]}
        if index in problem.queue and (system["fading"] or system["shadowing_db"]):
            entry["v2v_fading"] = {
                ids[other]: link_fading(
                    system, vehicle["fading_key"], problem.vehicles[other]["number"]
                )
                for other in idle
                if abs(problem.vehicles[other]["x_m"] - entry["x_m"]) <= system["v2v_range_m"]
            }
        vehicles.append({"id": ids[index]} | entry)
    rsus = [{name: float(rsu[name]) for name in RSU_FIELDS} for rsu in problem.rsus]
    return {"rsus": rsus, "vehicles": vehicles}
