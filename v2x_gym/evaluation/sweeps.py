"""Curves: a comparison for each value of one setting, all on the same seeds."""

import itertools
import json
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from v2x_gym._errors import InputError, warn
from v2x_gym._output import PathLike
from v2x_gym._tables import Table, to_csv, with_interval
from v2x_gym._version import versions
from v2x_gym.evaluation.compare import Contest, default_reference
from v2x_gym.evaluation.comparison import Comparison
from v2x_gym.evaluation.playing.episode_sets import episode_set, scenario_title, title_of
from v2x_gym.evaluation.presenting import notes, tables
from v2x_gym.evaluation.presenting.labels import (
    METRICS,
    SWEEP_PLOTS,
    TRADE_OFF,
    metric_named,
    setting_label,
    written,
)
from v2x_gym.evaluation.presenting.shown import Shown, delivered, flat, frame
from v2x_gym.io.episodes import EpisodesLike
from v2x_gym.model.limits import NODE_BUDGET
from v2x_gym.policies.adapters.wrappers import Wrap
from v2x_gym.policies.registry import search_budget
from v2x_gym.scenarios.editing import TrafficFunction
from v2x_gym.scenarios.presets import ScenarioLike, TraceLike
from v2x_gym.simulation.costs import CostFunction

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FIRST_METRICS = ("cost_j", "energy_j", "delay_s", "miss_rate", "ratio")
_FIRST_COLUMNS: tuple[str, ...] = (
    "policy",
    "observes",
    "requests",
    "requests_per_episode",
    *_FIRST_METRICS,
)
_FIRST_COLUMNS += tuple(f"{key}_{end}" for key in _FIRST_METRICS for end in ("low", "high"))
"""Programs may read these by position, so other columns come after them."""
_PER_EPISODE = "Tasks are per episode. "


@dataclass(frozen=True, repr=False)
class Sweep(Shown):
    """What `sweep` returns. `print` shows its table, and so does a notebook.

    Examples:
        >>> curves = v2x_gym.sweep("greedy", {"system.subchannels": [40, 80]}, episodes=5)
        >>> [comparison["optimal"]["ratio"] for comparison in curves.comparisons]
        [1.0, 1.0]
    """

    title: str
    """What was played."""
    key: str
    """The setting that varies."""
    values: list[Any]
    """Its values."""
    comparisons: list[Comparison]
    """One for each value."""

    def __repr__(self) -> str:
        policies = len(self.comparisons[0].labels)
        return f"<Sweep of {policies} policies over {len(self.values)} values of {self.key!r}>"

    def to_dict(self) -> dict[str, Any]:
        """Collect all figures, as `sweep --json` prints them.

        Returns:
            Under `points`, a row for each value and each policy, list of seeds or single seed.
        """
        first = self.comparisons[0]
        return {
            "format": "v2x-gym-sweep/1",
            "title": self.title,
            "key": self.key,
            "values": self.values,
            "episodes": len(first.episodes),
            "reference": first.reference,
            "points": self._points([*first.results, *first.groups]),
            "settings": [one.to_dict()["settings"] for one in self.comparisons],
            "versions": versions(),
        }

    def to_pandas(self) -> "pd.DataFrame":
        """Make a tidy frame. This needs pandas.

        Returns:
            A row for each value and each line of the figure.
        """
        return frame(self._flat(self.comparisons[0].labels))

    def to_csv(self, path: PathLike | None = None, *, overwrite: bool = False) -> str | None:
        """Write the rows of `to_pandas` as CSV, and those of single seeds too.

        Args:
            path: the file to write.
            overwrite: replace the file if it exists.

        Returns:
            The text, if no path is given.
        """
        first = self.comparisons[0]
        return delivered(to_csv(self._flat([*first.results, *first.groups])), path, overwrite)

    def to_figure(
        self,
        path: PathLike | None = None,
        *,
        metric: str | None = None,
        ax: "Axes | None" = None,
        overwrite: bool = False,
    ) -> "Figure":
        """Draw a line for each policy, with 95% intervals.

        Args:
            path: also save it there, as .pdf, .svg or .png.
            metric: a metric such as "cost_j" or "completion_rate", for one plot as wide as a
                journal's column. "delay_energy" draws delay against energy. Without a metric, six
                plots fill a page's width.
            ax: your own matplotlib axes to draw into. The default metric is then "cost_j".
            overwrite: replace the file if it exists.

        Returns:
            The matplotlib figure.

        Examples:
            >>> curves = v2x_gym.sweep("greedy", {"vehicles": [20, 40]}, episodes=5)
            >>> figure = curves.to_figure("completed.pdf", metric="completion_rate")
        """
        from v2x_gym._figures import finished  # imports matplotlib
        from v2x_gym.evaluation.presenting import figures

        first, setting = self.comparisons[0], (self.key, self.values)
        rows = {name: self._points([name]) for name in first.labels}
        if metric is None and ax is None:
            return finished(
                figures.overview(rows, first.labels, first.reference, setting), path, overwrite
            )
        metric = metric_named(metric or "cost_j", SWEEP_PLOTS)
        if metric.startswith("delay") and all(one.delay_is_deadline for one in self.comparisons):
            warn(notes.SAME_DELAY)
        if metric == TRADE_OFF:
            return finished(figures.trade_off(rows, first.labels, ax, setting), path, overwrite)
        axes = figures.by_setting(rows, first.labels, metric, first.reference, ax, setting)
        return finished(axes, path, overwrite)

    def _table(self) -> Table:
        first, summaries = self.comparisons[0], [one.to_dict() for one in self.comparisons]
        rows = [[one[name] for name in one.labels] for one in self.comparisons]
        labels = [label for one in self.comparisons for label in one.labels.values()]
        header, *body = tables.cells(labels, list(itertools.chain(*rows)), False)
        cells = [[self.key, "tasks", *header]]
        for point, line in zip(self._points(first.labels), body, strict=True):
            cells.append([_short(point["value"]), f"{point['requests_per_episode']:.2f}", *line])
        systems = (one for summary in summaries for one in notes.systems_of(summary["settings"]))
        varied = {"systems": dict(enumerate(systems))}
        lines = notes.meaning(first.reference, summaries[0]["settings"] | varied)
        lines[0] = _PER_EPISODE + lines[0]
        lines += [notes.SAME_DELAY] * all(one.delay_is_deadline for one in self.comparisons)
        lines.append(notes.observes(row["observes"] for row in rows[0]))
        lines += [notes.OVER_SEEDS] * any(len(members) > 1 for members in first.groups.values())
        cautions = defaultdict(list)
        for value, summary, shown in zip(self.values, summaries, rows, strict=True):
            for note in notes.cautions(summary, shown):
                cautions[note].append(_short(value))
        lines += [f"{self.key}={', '.join(values)}: {note}" for note, values in cautions.items()]
        caption = f"{self.title}: {len(first.episodes):,} episodes for each value"
        return Table(caption, cells, lines).without("miss %", "decide ms")

    def _printed_table(self) -> Table:
        """The ratios alone, with a column for each value."""
        first, whole = self.comparisons[0], notes.for_a_paper(self._table())
        cells = [
            ["policy", *(written(value, self.key).replace("\u2013", "--") for value in self.values)]
        ]
        for name, label in first.labels.items():
            points = self._points([name])
            cells.append([label, *(with_interval(one["ratio"], one["ratio_ci"]) for one in points)])
        caption = f"Cost over {first.reference} by {setting_label(self.key).words}; {whole.caption}"
        kept = [line for line in whole.notes if not line.startswith("Energy and delay")]
        return Table(caption, cells, [kept[0].removeprefix(_PER_EPISODE), *kept[1:]])

    def _points(self, names: Iterable[str]) -> list[dict[str, Any]]:
        points = []
        for (value, comparison), name in itertools.product(
            zip(self.values, self.comparisons, strict=True), names
        ):
            row, requests = comparison.row(name), comparison.to_dict()["requests"]
            point = {"value": value, "policy": name, "observes": row["observes"]}
            point |= {
                "requests": requests,
                "requests_per_episode": requests / len(comparison.episodes),
            }
            for key in METRICS:
                point |= {key: row[key], f"{key}_ci": row[f"{key}_ci"]}
            points.append(point | {"seeds": row["seeds"]})
        return points

    def _flat(self, names: Iterable[str]) -> list[dict[str, Any]]:
        rows = []
        for point in self._points(names):
            value = point.pop("value")
            plain = value if isinstance(value, str | int | float) else json.dumps(value)
            cells = flat(point)
            rows.append({self.key: plain} | {key: cells[key] for key in _FIRST_COLUMNS} | cells)
        return rows


def _short(value: Any) -> str:
    return f"{value:g}" if type(value) is float else str(value)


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
        policies: a list, or a mapping from the names to show, as in `compare`. A list inside the
            mapping stands for several training seeds.
        vary: one setting with its values, such as `{"system.subchannels": [40, 80, 120]}`. With
            `episode`, only keys of the system can vary.
        scenario: a preset's name, a file or a mapping; "highway" by default.
        episode: an episode, or a list or a folder of them, to play instead.
        trace: a vehicle trace to use instead of the scenario's road.
        changes: settings that replace the scenario's, such as `{"system.subchannels": 40}`.
        traffic: a function that changes each generated episode; see `Traffic`.
        cost: a function that gives each finished task its cost; see `Tasks`.
        wrappers: for a policy's name, a function that puts its wrappers around an environment.
        episodes: the number of generated episodes for each value; by default 200, or 50 online.
        seed: picks the episodes.
        reference: a policy's name; "optimal" by default, or online "hindsight".
        node_budget: the most nodes that `optimal` explores in a time slot.
        time_limit_s: the seconds after which it stops sooner. Results then depend on the machine.
        jobs: the number of processes.
        cluster: the address of a Dask scheduler to use instead.
        trust_pickle: also accept a stable-baselines3 `.zip`, although loading one can run code.
        progress: show progress. By default, only in a terminal or a notebook.

    Returns:
        A comparison for each value, with a table and figures of them all.

    Examples:
        >>> curves = v2x_gym.sweep(["analytic"], {"system.subchannels": [40, 80]}, episodes=5)
        >>> curves.values
        [40, 80]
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
