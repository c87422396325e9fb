"""Curves: a comparison for each value of one setting, all on the same seeds."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from v2x_gym._errors import InputError, warn
from v2x_gym._output import PathLike
from v2x_gym._version import versions
from v2x_gym.evaluation.compare import Contest, default_reference
from v2x_gym.evaluation.comparison import Comparison
from v2x_gym.evaluation.playing.episode_sets import episode_set, scenario_title, title_of
from v2x_gym.evaluation.presenting import tables
from v2x_gym.model.limits import NODE_BUDGET
from v2x_gym.policies.adapters.wrappers import Wrap
from v2x_gym.policies.registry import search_budget
from v2x_gym.scenarios.editing import TrafficFunction
from v2x_gym.scenarios.episodes import EpisodesLike
from v2x_gym.scenarios.presets import ScenarioLike, TraceLike
from v2x_gym.simulation.costs import CostFunction

_MEASURES = ("cost_j", "energy_j", "delay_s", "miss_rate", "ratio")


@dataclass(frozen=True, repr=False)
class Sweep:
    """What `sweep` returns. `print` shows its table."""

    title: str
    key: str
    values: list[Any]
    comparisons: list[Comparison]
    """One for each value."""

    def __repr__(self) -> str:
        header = [self.key, "policy", "requests", "ratio [95% interval]", "cost J", "energy J"]
        table = [[*header, "delay ms", "miss %", "observes"]]
        for row in self._rows():
            table.append(
                [
                    *(tables.printable(str(row[key])) for key in ("value", "policy")),
                    f"{row['requests_per_episode']:.2f}",
                    tables.with_interval(row["ratio"], row["ratio_ci"]),
                    *(tables.number(row[key]) for key in ("cost_j", "energy_j")),
                    tables.number(row["delay_s"] and 1000 * row["delay_s"]),
                    f"{100 * row['miss_rate']:.1f}",
                    row["observes"],
                ]
            )
        first = self.comparisons[0]
        caption = tables.printable(f"{self.title}: {len(first.episodes):,} episodes for each value")
        notes = [
            tables.printable(f"{self.key}={value}: {note}")
            for value, comparison in zip(self.values, self.comparisons, strict=True)
            for note in tables.cautions(comparison.to_dict())
        ]
        units = f"Requests are per episode. {tables.units(first.reference)}"
        notes = [units, *tables.user_functions(first.to_dict()["settings"]), *notes]
        return "\n".join([caption, "", *tables.aligned(table), "", *notes])

    def to_dict(self) -> dict[str, Any]:
        """All figures, as `sweep --json` prints them."""
        first = self.comparisons[0]
        return {
            "format": "v2x-gym-sweep/1",
            "title": self.title,
            "key": self.key,
            "values": self.values,
            "episodes": len(first.episodes),
            "reference": first.reference,
            "points": self._rows(),
            "settings": [one.to_dict()["settings"] for one in self.comparisons],
            "versions": versions(),
        }

    def to_csv(self) -> str:
        """A row for each value and policy, with the ends of each interval."""
        rows = []
        for row in self._rows():
            value = row.pop("value")
            for key in _MEASURES:
                row[f"{key}_low"], row[f"{key}_high"] = row.pop(f"{key}_ci") or (None, None)
            plain = value if isinstance(value, str | int | float) else json.dumps(value)
            rows.append({self.key: plain} | row)
        return tables.to_csv(rows)

    def to_figure(self) -> Any:
        """A matplotlib figure with a panel for each measure."""
        from v2x_gym.evaluation.presenting.figures import sweep_figure  # imports matplotlib

        return sweep_figure(self.to_dict())

    def _rows(self) -> list[dict[str, Any]]:
        rows = []
        for value, comparison in zip(self.values, self.comparisons, strict=True):
            summary = comparison.to_dict()
            for own in summary["policies"]:
                intervals = comparison.intervals(own["name"]) | {"ratio": own["ratio_ci"]}
                row = {"value": value, "policy": own["name"], "observes": own["observes"]}
                row["requests"] = summary["requests"]
                row["requests_per_episode"] = summary["requests"] / summary["episodes"]
                for key in _MEASURES:
                    row |= {key: own[key], f"{key}_ci": intervals[key]}
                rows.append(row)
        return rows


def sweep(
    policies: Mapping[str, Any] | Sequence[Any] | PathLike,
    vary: Mapping[str, Sequence[Any]],
    *,
    scenario: ScenarioLike | None = None,
    episode: EpisodesLike | None = None,
    trace: TraceLike | None = None,
    changes: Mapping[str, Any] | None = None,
    traffic: TrafficFunction | None = None,
    cost: CostFunction | None = None,
    wrappers: Mapping[str, Wrap] | None = None,
    episodes: int | None = None,
    seed: int = 0,
    reference: str | None = None,
    node_budget: int = NODE_BUDGET,
    time_limit_s: float | None = None,
    jobs: int = 1,
    cluster: str | None = None,
    trust_pickle: bool = False,
    progress: bool | None = None,
) -> Sweep:
    """Compare policies at each value of one setting. Every value is played on the same seeds.

    Args:
        vary: one setting with its values, such as `{"system.subchannels": [40, 80, 120]}`. With
            `episode`, only keys of the system can vary.

    The other arguments are those of `compare`.
    """
    example = '{"system.subchannels": [40, 80, 120]}'
    if not isinstance(vary, Mapping) or len(vary) != 1:
        raise InputError(f"vary: expected one setting with its values, like {example}")
    [(key, given)] = vary.items()
    if isinstance(given, str) or not isinstance(given, Sequence | np.ndarray) or not len(given):
        raise InputError(f"vary: {key}: expected a list of values, like {example}")
    values = [own.tolist() if isinstance(own, np.generic | np.ndarray) else own for own in given]

    functions = {"traffic": traffic, "cost": cost}
    sets = [
        episode_set(
            scenario, episode, trace, {**(changes or {}), key: value}, episodes, seed, **functions
        )
        for value in values
    ]
    budget = search_budget(node_budget, time_limit_s)
    contest = Contest(
        policies, wrappers, reference or default_reference(sets), budget, trust_pickle
    )
    comparisons = contest.play(sets, jobs, cluster, progress)
    costs_j = {tuple(own[name]["cost_j"] for name in own.results) for own in comparisons}
    if len(costs_j) == 1 < len(values):
        warn(f"{key} changed nothing: another setting replaces it, or it never matters here")
    title = scenario_title(scenario if episode is None else title_of(episode, "episodes"), changes)
    return Sweep(title, key, values, comparisons)
