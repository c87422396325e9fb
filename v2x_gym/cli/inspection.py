"""What `inspect` reports about each kind of file."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from v2x_gym._errors import InputError, warn
from v2x_gym.cli.options import trace_settings
from v2x_gym.io.documents import SYNTAXES, read_document
from v2x_gym.io.episodes import load_decisions, load_episode
from v2x_gym.io.tables import NoHeaderError
from v2x_gym.io.text import byte_blocks
from v2x_gym.io.traces.frames import frames_in_coverage, why_too_sparse
from v2x_gym.io.traces.tracks import read_tracks
from v2x_gym.io.workloads.layer_tables import NEEDS, has_layers
from v2x_gym.io.workloads.loading import built_in_name, load_profile
from v2x_gym.model.checking import Checker
from v2x_gym.model.convert import classes_of, to_problems
from v2x_gym.policies.neural.runs import read_run
from v2x_gym.scenarios.presets import PRESETS, load_scenario
from v2x_gym.scenarios.seeds import VALIDATION, seed_block
from v2x_gym.scenarios.settings import Scenario
from v2x_gym.simulation.simulator import Simulator
from v2x_gym.simulation.sources import open_source
from v2x_gym.simulation.state import DECIDING

_SEEMS = {
    rb"^\s*(strict\s+)?(di)?graph\b[^\n,;]*\s*[{\[]|^@task_graph": (
        "a graph of tasks, which is not read from a file. Make a networkx.DiGraph whose nodes have "
        "macs and output_elements, and pass it to v2x_gym.load_profile"
    ),
    rb"(\b|_)(layers?|filters?|kernel|conv\d+|\w?macs|cycles|\w?flops|mult.?adds)(\b|_)"
    rb"|in(put)?.?(elements|bits|shape)": f"a table of layers, but {NEEDS}",
}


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


def inspect_file(
    name: str,
    scenario: str | None,
    pairs: list[str] | None,
    changes: dict[str, Any] | None,
    plot: Path | None,
) -> Findings:
    """Recognise what a file holds, and describe it. The other arguments are for a trace."""
    path = Path(name)
    named = name in PRESETS or built_in_name(name) or not (path.exists() or path.suffix)
    if not (named or path.is_dir() or path.suffix.lower() in SYNTAXES or has_layers(path)):
        settings = load_scenario(scenario, trace=trace_settings(path, pairs), changes=changes)
        try:
            return _trace(settings, plot)
        except NoHeaderError:
            head = next(byte_blocks(path), b"")[:4096].replace(b"\0", b"").lower()
            for pattern, kind in _SEEMS.items():
                if not pairs and re.search(pattern, head.lstrip(b"\xef\xbb\xbf\xff\xfe"), re.M):
                    raise InputError(f"{name}: it seems to be {kind}") from None
            raise
    if scenario or pairs or plot:
        raise InputError(f"{name}: --scenario, --trace-option and --plot are for traces")
    if changes:
        return _scenario(name, changes)
    if named:
        return _profile(name) if built_in_name(name) else _scenario(name)
    if path.is_dir():
        return Findings({"kind": "run"} | read_run(path).model_dump(mode="json"))
    return _document(path) if path.suffix.lower() in SYNTAXES else _profile(name)


def _document(path: Path) -> Findings:
    name = str(path)
    document = {key.strip().lower(): value for key, value in read_document(path).items()}
    declared, epochs = str(document.get("format", "")).lower(), document.get("epochs")
    if "profile" in declared or "layers" in document:
        return _profile(name)
    first = epochs[0] if isinstance(epochs, list) and epochs else None
    if "decisions" in declared or (isinstance(first, dict) and "decisions" in first):
        counts = [len(decisions) for decisions in load_decisions(path)]
        return Findings({"kind": "decisions", "epochs": len(counts), "decisions": sum(counts)})
    return _episode(path) if "episode" in declared or isinstance(epochs, list) else _scenario(name)


def _scenario(name: str, changes: dict[str, Any] | None = None) -> Findings:
    scenario = load_scenario(name, changes=changes)
    simulator = Simulator(
        open_source(scenario),
        min(500, 1 + int(50_000 / (scenario.vehicle_count or scenario.vehicles))),
    )
    simulator.restart(seed_block(VALIDATION, 0, simulator.count))
    while (simulator.state.status["phase"] == DECIDING).any():
        simulator.step(simulator.unserved())
    requests = round(float(simulator.state.status["totals"]["requests"].mean()), 2)
    facts = {
        "kind": "scenario",
        "requests_per_episode": requests,
        "slots": dict(zip(simulator.slots._fields, simulator.slots[:4], strict=False)),
    }
    return Findings(facts | {"settings": scenario.model_dump(mode="json")})


def _episode(path: Path) -> Findings:
    episode, epochs = load_episode(path), []
    for epoch, problem in zip(
        episode.epochs, to_problems(episode, classes_of([episode])), strict=True
    ):
        ids = [vehicle.id for vehicle in epoch.vehicles]
        requests = Checker(problem, ids).helpers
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
    facts |= {"online": True, "epoch_s": episode.epoch_s} if episode.epoch_s else {}
    facts |= {"waiting": True} if episode.waiting else {}
    return Findings(facts | {"system": episode.system.model_dump(mode="json"), "epochs": epochs})


def _profile(name: str) -> Findings:
    profile = load_profile(name)
    totals: dict[str, Any] = {
        "subtasks": len(profile.layers),
        "macs": profile.macs,
        "parameters": profile.parameters,
    }
    if merged := [layer.name for layer in profile.layers if layer.merged_branches]:
        totals["note"] = (
            "A task is a chain, so parallel branches were merged, and run one after another. "
            f"See merged_branches in these subtasks: {', '.join(merged)}"
        )
    return Findings({"kind": "profile"} | totals | profile.model_dump(mode="json"))


def _trace(scenario: Scenario, plot: Path | None) -> Findings:
    trace = scenario.trace
    assert trace is not None
    tracks = read_tracks(trace)
    frames = frames_in_coverage(trace, scenario.system, scenario.epoch_s)
    if plot:
        from v2x_gym._figures import save_figure  # imports matplotlib
        from v2x_gym.io.traces.figure import trace_figure

        save_figure(trace_figure(tracks, frames, scenario.system, scenario.epoch_s), plot)
    placed = (
        ["the RSU stands beside the stretch with the most moving traffic"]
        if trace.rsu is None
        else []
    )
    if reason := why_too_sparse(trace, frames):
        warn(f"{trace.path}: {reason}")
    return Findings(
        {
            "kind": "trace",
            "format": tracks.format,
            "vehicles": len(tracks.ids),
            "records": len(tracks.time_s),
            "duration_s": float(tracks.time_s.max()),
            "max_speed_mps": round(tracks.max_speed_mps(), 4),
            "rsu": [float(f"{value:.9g}") for value in tracks.to_own(frames.site.antenna_m)],
            "epochs_with_vehicles": len(frames.occupied),
            "vehicles_in_coverage": round(float(frames.counts.mean()), 2)
            if len(frames.counts)
            else 0,
            "usable": reason is None,
            "assumed": tracks.assumed + placed,
            "skipped": tracks.skipped,
        }
    )
