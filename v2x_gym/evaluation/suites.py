"""The suite: frozen scenarios and seeds, with the references' costs already worked out."""

import copy
import dataclasses
import json
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from v2x_gym._errors import InputError, MisfitError, suggest
from v2x_gym._output import PathLike
from v2x_gym._version import versions
from v2x_gym.evaluation.compare import Contest
from v2x_gym.evaluation.playing.episode_sets import (
    EpisodeSet,
    generated_set,
    named_policies,
    seeded_set,
)
from v2x_gym.evaluation.playing.results import RESULT, play
from v2x_gym.evaluation.presenting import tables
from v2x_gym.model.limits import Budget
from v2x_gym.model.records import Records
from v2x_gym.policies.adapters.wrappers import Wrap
from v2x_gym.policies.kinds import OwnPolicy, Policy
from v2x_gym.scenarios.seeds import suite_block
from v2x_gym.scenarios.settings import Scenario
from v2x_gym.simulation.state import DEFAULT_SLOTS

FOLDER = Path(__file__).with_name("frozen")
STORED = ("requests", "misses", "cost_j", "lower_bound_j")
"""What a suite's file has of the reference's result in each episode."""
_REFERENCE = "\0reference"
_FIGURES = ("ratio", "ratio_ci", "ratio_to_bound", "cost_j", "miss_rate", "decision_s", "observes")


class Part(NamedTuple):
    """One scenario of a suite."""

    episodes: EpisodeSet
    reference: str
    results: Records


def read_suite(version: str) -> dict[str, Part]:
    """The parts of a suite, by name."""
    known = sorted(path.stem for path in FOLDER.glob("*.json"))
    if version not in known:
        raise InputError(f"version: no suite {version!r}; {suggest(str(version), known)}")
    parts = {}
    for name, own in json.loads((FOLDER / f"{version}.json").read_text()).items():
        scenario = Scenario.parse(own["scenario"], name)
        results = np.zeros(len(own["cost_j"]), RESULT)
        for key in STORED:
            results[key] = own[key]
        results["miss_penalty_j"] = scenario.system.miss_penalty_j
        if "seed" in own:  # v1 shares its episodes with `compare`
            episodes = generated_set(name, scenario, len(results), own["seed"])
        else:
            seeds = suite_block(own["block"], len(results))
            episodes = seeded_set(name, scenario, seeds, {"first_seed": seeds[0]})
        parts[name] = Part(episodes, own["reference"], results)
    return parts


@dataclasses.dataclass(frozen=True, repr=False)
class Suite:
    """What `suite` returns. `print` shows its table."""

    version: str
    _scenarios: dict[str, dict[str, Any]]
    _rows: dict[str, dict[str, Any]]

    def __getitem__(self, name: str) -> dict[str, Any]:
        """A policy's `geometric_mean`, and its figures in each of the `scenarios`."""
        if name not in self._rows:
            raise InputError(f"no policy {name!r} played; {suggest(name, self._rows)}")
        return self._rows[name]

    def __repr__(self) -> str:
        return "\n".join([self._caption, "", *tables.aligned(self._cells()), "", *self._notes()])

    def to_dict(self) -> dict[str, Any]:
        """All figures, as `suite --json` prints them."""
        return {
            "format": "v2x-gym-suite/1",
            "suite": self.version,
            "scenarios": self._scenarios,
            "policies": list(self._rows.values()),
            "versions": versions(),
        }

    def to_markdown(self) -> str:
        """The table in Markdown."""
        return tables.markdown_page(self._caption, self._cells(), self._notes())

    @property
    def _caption(self) -> str:
        return f"v2x-gym suite {self.version}: cost over the reference, with 95% intervals"

    def _cells(self) -> tables.Cells:
        table = [["policy", "geometric mean", *self._scenarios, "observes"]]
        for name, row in self._rows.items():
            played = row["scenarios"].values()
            mean = row["geometric_mean"] and tables.with_interval(
                row["geometric_mean"], row["geometric_mean_ci"]
            )
            ratios = [
                tables.with_interval(own["ratio"], own["ratio_ci"])
                if own["fits"]
                else "does not fit"
                for own in played
            ]
            seen = next((own["observes"] for own in played if own["fits"]), "-")
            table.append([tables.printable(name), mean or "-", *ratios, seen])
        return table

    def _notes(self) -> list[str]:
        lines = ["The reference is optimal. On online it is hindsight, which knows the future."]
        for name, row in self._rows.items():
            if misfits := {key: own for key, own in row["scenarios"].items() if not own["fits"]}:
                first = next(iter(misfits))
                why = f"On {first}: {misfits[first]['reason']}"
                lines.append(f"{name} does not fit {', '.join(misfits)}. {why}")
        return [tables.printable(line) for line in lines]


def suite(
    policies: Mapping[str, Any] | Sequence[Any] | PathLike,
    *,
    version: str = "v1",
    wrappers: Mapping[str, Wrap] | None = None,
    jobs: int = 1,
    cluster: str | None = None,
    trust_pickle: bool = False,
    progress: bool | None = None,
) -> Suite:
    """Score policies on a frozen set of scenarios and seeds, static and online.

    A policy has a geometric mean only if it fits every scenario. The other arguments are those of
    `compare`.
    """
    parts = read_suite(version)
    contest = Contest(
        policies, wrappers, next(iter(named_policies(policies)[0])), Budget(), trust_pickle
    )
    figures: dict[str, dict[str, Any]] = {name: {} for name in contest.policies}
    for title, part in parts.items():
        fitting = copy.copy(contest)
        fitting.policies = {}
        for name, policy in contest.policies.items():
            reason = _misfit(name, policy, part.episodes)
            figures[name][title] = {"fits": False, "reason": reason} if reason else {"fits": True}
            fitting.policies |= {} if reason else {name: policy}
        [played] = fitting.play([part.episodes], jobs, cluster, progress)
        results = played.results | {_REFERENCE: part.results}
        played = dataclasses.replace(played, reference=_REFERENCE, results=results)
        for name in fitting.policies:
            row = played[name]
            figures[name][title] |= {key: row[key] for key in _FIGURES}
    rows = {
        name: {"name": name, **_geometric_mean(own), "scenarios": own}
        for name, own in figures.items()
    }
    described = {
        title: {
            "reference": part.reference,
            "episodes": len(part.results),
            **part.episodes.settings,
        }
        for title, part in parts.items()
    }
    return Suite(version, described, rows)


def _misfit(name: str, policy: Policy, episodes: EpisodeSet) -> str | None:
    """An agent that declares no spaces shows it by failing where they are not the default ones."""
    slots = episodes.source.slots
    unusual = slots._replace(requests=0) != DEFAULT_SLOTS._replace(requests=0)
    try:
        play(name, policy, episodes.source, episodes.starts[:1], 0)
    except MisfitError as error:
        return str(error).removeprefix(f"policy {name!r}: ")
    except Exception as error:
        if not unusual or isinstance(policy, OwnPolicy):
            raise
        return f"the spaces are larger here, and it failed with {type(error).__name__}: {error}"
    return None


def _geometric_mean(scenarios: Mapping[str, Any]) -> dict[str, Any]:
    """The scenarios have seeds of their own, so their errors add up in squares."""
    if not all(own["fits"] for own in scenarios.values()):
        return {"geometric_mean": None, "geometric_mean_ci": None}
    logs = np.log([[own["ratio"], *own["ratio_ci"]] for own in scenarios.values()])
    below, above = np.linalg.norm(logs[:, 1:] - logs[:, :1], axis=0) / len(logs)
    mean = math.exp(logs[:, 0].mean())
    return {
        "geometric_mean": mean,
        "geometric_mean_ci": [mean / math.exp(below), mean * math.exp(above)],
    }
