"""Save a generated episode in the form of an episode file."""

from typing import Any

from v2x_gym._errors import whole_number
from v2x_gym.model.convert import RSU_FIELDS, VEHICLE_FIELDS
from v2x_gym.model.fading import link_fading
from v2x_gym.model.records import Problem
from v2x_gym.model.types import Episode
from v2x_gym.scenarios.presets import ScenarioLike, TraceLike, load_scenario
from v2x_gym.simulation.generated import Generated
from v2x_gym.simulation.simulator import Simulator


def record(
    scenario: ScenarioLike | None = None,
    *,
    trace: TraceLike | None = None,
    epochs: int = 1,
    seed: int = 0,
) -> Episode:
    """The episode that `reset(seed=seed)` begins, with every value written out."""
    source = Generated(load_scenario(scenario, trace=trace), epochs)
    simulator = Simulator(source, 1)
    simulator.restart([whole_number("seed", seed, 0)])
    recorded = []
    for epoch in range(epochs):
        source.replay(simulator.state, epoch)
        recorded.append(_describe(simulator.remainder(0), simulator.ids(0)))
    return Episode.parse({"system": source.scenario.system, "epochs": recorded}, "scenario")


def _describe(problem: Problem, ids: list[str]) -> dict[str, Any]:
    vehicles, system = [], problem.system
    idle = [index for index, vehicle in enumerate(problem.vehicles) if not vehicle["subtasks"]]
    for index, vehicle in enumerate(problem.vehicles):
        entry: dict[str, Any] = {name: float(vehicle[name]) for name in VEHICLE_FIELDS}
        if vehicle["subtasks"]:
            subtasks = problem.subtasks[index, : vehicle["subtasks"]]
            entry["task"] = {name: subtasks[name].tolist() for name in ("input_bits", "cycles")}
            entry["task"]["deadline_s"] = float(vehicle["deadline_s"])
        else:
            del entry["v2i_fading"]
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
