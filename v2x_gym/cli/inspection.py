"""What `inspect` reports about each kind of file."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from v2x_gym.envs.simulator import Simulator, open_source
from v2x_gym.model.convert import to_problem
from v2x_gym.policies.learned.runs import read_run
from v2x_gym.scenarios.documents import read_document
from v2x_gym.scenarios.episodes import load_decisions, load_episode
from v2x_gym.scenarios.presets import PRESETS, load_scenario
from v2x_gym.scenarios.seeds import VALIDATION, seed_block


@dataclass(frozen=True)
class Findings:
    """Facts about a file."""

    facts: dict[str, Any]

    def to_dict(self) -> dict[str, Any]:
        """The facts."""
        return self.facts

    def __str__(self) -> str:
        text = yaml.safe_dump(
            self.facts, sort_keys=False, default_flow_style=None, allow_unicode=True
        )
        return text.rstrip()


def inspect_file(name: str) -> Findings:
    """Recognise what a file holds, and describe it."""
    path = Path(name)
    if name in PRESETS or not (path.exists() or path.suffix):
        return _scenario(name)
    if path.is_dir():
        return Findings({"kind": "run"} | read_run(path).model_dump(mode="json"))
    document = {key.strip().lower(): value for key, value in read_document(path).items()}
    declared, epochs = str(document.get("format", "")).lower(), document.get("epochs")
    first = epochs[0] if isinstance(epochs, list) and epochs else None
    if "decisions" in declared or (isinstance(first, dict) and "decisions" in first):
        counts = [len(decisions) for decisions in load_decisions(path)]
        return Findings({"kind": "decisions", "epochs": len(counts), "decisions": sum(counts)})
    return _episode(path) if "episode" in declared or "epochs" in document else _scenario(name)


def _scenario(name: str) -> Findings:
    scenario = load_scenario(name)
    simulator = Simulator(open_source(scenario), min(500, 1 + int(50_000 / scenario.vehicles)))
    simulator.restart(seed_block(VALIDATION, 0, simulator.count))
    requests = round(float(simulator.worlds.status["requests"].mean()), 2)
    facts = {
        "kind": "scenario",
        "requests_per_episode": requests,
        "slots": simulator.slots._asdict(),
    }
    return Findings(facts | {"settings": scenario.model_dump(mode="json")})


def _episode(path: Path) -> Findings:
    episode, epochs = load_episode(path), []
    for epoch in episode.epochs:
        problem, ids = to_problem(episode.system, epoch), [vehicle.id for vehicle in epoch.vehicles]
        requests = {
            ids[n]: [
                ids[i] for i in problem.helpers["vehicle"][n, : problem.vehicles[n]["helpers"]]
            ]
            for n in problem.queue
        }
        inside = [v for v in epoch.vehicles if 0 <= v.x_m <= episode.system.coverage_m]
        idle = sum(vehicle.task is None for vehicle in inside)
        epochs.append(
            {
                "rsus": len(epoch.rsus),
                "vehicles": len(ids),
                "out_of_coverage": len(ids) - len(inside),
                "idle": idle,
                "busy": len(inside) - idle - len(requests),
                "requests": len(requests),
                "helpers": requests,
            }
        )
    facts = {"kind": "episode", "requests": sum(epoch["requests"] for epoch in epochs)}  # type: ignore[misc]
    return Findings(facts | {"system": episode.system.model_dump(mode="json"), "epochs": epochs})
