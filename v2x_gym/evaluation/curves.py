"""Learning curves, from run folders or from the monitor logs of stable-baselines3."""

import itertools
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from v2x_gym._errors import InputError, warn
from v2x_gym._figures import finished, one_plot
from v2x_gym._output import PathLike
from v2x_gym._tables import number
from v2x_gym.evaluation.compare import compare
from v2x_gym.evaluation.playing.episode_sets import is_path
from v2x_gym.evaluation.presenting import plots
from v2x_gym.evaluation.presenting.styles import line_styles
from v2x_gym.io.tables import ReadTable
from v2x_gym.io.text import text_blocks
from v2x_gym.model.rows import Floats
from v2x_gym.policies.neural.runs import RECORD, read_run, shipped_runs
from v2x_gym.scenarios.editing import TrafficFunction
from v2x_gym.scenarios.presets import ScenarioLike, load_scenario
from v2x_gym.simulation.costs import CostFunction

Runs = PathLike | Sequence[PathLike]
"""A run folder or a monitor log, or a list with one for each training seed."""
_POINTS, _MOST_BYTES = 20, 2**32
_COST = "episode_cost_j"
_START = re.compile(r't_start"+: *(\d+(\.\d+)?)')


class _Curve(NamedTuple):
    steps: Floats
    values: Floats
    meaning: str
    """What the values are."""
    levels: Mapping[str, float]
    """The experts' values."""
    imitates: bool = False


def learning_curves(
    runs: Runs | Mapping[str, Runs],
    path: PathLike | None = None,
    *,
    scenario: ScenarioLike | None = None,
    traffic: TrafficFunction | None = None,
    cost: CostFunction | None = None,
    ax: Axes | None = None,
    overwrite: bool = False,
) -> Figure:
    """Draw how training went, from step 0, with the levels of the experts.

    A list of runs stands for several training seeds. It becomes one line, their mean, inside a band
    from the best seed to the worst.

    Args:
        runs: a run, a list of seeds, or a mapping from names to either. A run is a folder of
            `train`, a `monitor.csv` of stable-baselines3, or a folder of such logs. If a log has
            the column `episode_cost_j`, that takes the place of its returns.
        path: also save the figure there, as .pdf, .svg or .png.
        scenario: the one that monitor logs were trained on, which they do not record. With it,
            returns become costs, and the experts play it. Logs show training with exploration, so
            they lie above the cost that `compare` finds.
        traffic: the `traffic=` that monitor logs were trained with.
        cost: their `cost=`. With either function, the scenario is "highway" by default.
        ax: your own matplotlib axes to draw into.
        overwrite: replace the file if it exists.

    Returns:
        The matplotlib figure, as wide as a journal's column.

    Examples:
        >>> figure = v2x_gym.learning_curves({"each vehicle alone": "mappo"})
    """
    if not isinstance(runs, Mapping):
        runs = {Path(str(runs)).absolute().name if is_path(runs) else "agent": runs}
    reader = _Reader(scenario, traffic, cost)
    methods = {str(name): reader.seeds(name, given) for name, given in runs.items()}
    curves = [curve for seeds in methods.values() for curve in seeds]
    if len({curve.meaning for curve in curves}) != 1:
        raise InputError(
            "runs: expected one or more, all online or all not; to draw monitor logs beside run "
            f"folders, or logs with and without {_COST}, give their scenario="
        )
    with one_plot(ax, plots.LINES_HEIGHT) as axes:
        _draw(axes, methods, _common_levels(curves))
        axes.set_xlabel(
            "expert decisions imitated, then steps"
            if any(c.imitates for c in curves)
            else "training steps"
        )
        axes.set_ylabel(curves[0].meaning)
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    return finished(axes, path, overwrite)


def _common_levels(curves: Sequence[_Curve]) -> dict[str, float]:
    """An expert whose level differs between the runs' scenarios gets no line."""
    levels = {
        name: [curve.levels[name] for curve in curves if name in curve.levels]
        for name in dict.fromkeys(name for curve in curves for name in curve.levels)
    }
    return {name: float(np.mean(found)) for name, found in levels.items() if np.ptp(found) < 0.02}


def _draw(axes: Axes, methods: Mapping[str, Sequence[_Curve]], levels: Mapping[str, float]) -> None:
    styles, handles = line_styles([*methods, *(name for name in levels if name not in methods)]), {}
    means = {}
    for name, seeds in methods.items():
        steps = min((curve.steps for curve in seeds), key=lambda steps: steps[-1])
        values = np.array([np.interp(steps, curve.steps, curve.values) for curve in seeds])
        means[name] = values.mean(axis=0)
        label = name + f" ({len(seeds)} seeds)" * (len(seeds) > 1)
        style: Any = styles[name] | {"markevery": max(len(steps) // 6, 1), "markersize": 4}
        [handles[label]] = axes.plot(steps, means[name], **style)
        if len(seeds) > 1:
            band = values.min(axis=0), values.max(axis=0)
            axes.fill_between(steps, *band, color=style["color"], alpha=0.2, linewidth=0)
    for name, level in levels.items():
        style = styles[name] | {"marker": "", "linewidth": 0.9}
        handles[name] = axes.axhline(level, **style)
    # An untrained network can be ten times off, and would flatten all the rest.
    later = np.concatenate(
        [list(levels.values()), *(mean[len(mean) // 6 + 1 :] for mean in means.values())]
    )
    low, high = axes.get_ylim()
    if levels and len(later) > len(levels) and 0 < 4 * np.ptp(later) < high - low:
        axes.set_ylim(later.min() - 0.1 * np.ptp(later), top := later.max() + np.ptp(later))
        starts = [f" (from {number(mean[0])})" * bool(mean[0] > top) for mean in means.values()]
        handles = {
            label + start: line
            for (label, line), start in zip(
                handles.items(), starts + [""] * len(levels), strict=False
            )
        }
    axes.set_xlim(left=0)
    plots.legend(axes, handles)


class _Reader:
    def __init__(
        self,
        scenario: ScenarioLike | None,
        traffic: TrafficFunction | None,
        cost: CostFunction | None,
    ) -> None:
        known = any(given is not None for given in (scenario, traffic, cost))
        self._scenario = load_scenario(scenario) if known else None
        self._traffic, self._cost = traffic, cost
        self._experts: Any = None

    def seeds(self, name: str, given: Any) -> list[_Curve]:
        listed = [given] if is_path(given) else given
        if not (isinstance(listed, list | tuple) and listed and all(map(is_path, listed))):
            raise InputError(
                f"runs[{name!r}]: expected a path or a list of paths, got {given!r:.60}"
            )
        paths = [
            shipped_runs()[one] if one in shipped_runs() and not Path(one).exists() else Path(one)
            for one in listed
        ]
        return [
            _of_run(path) if (path / RECORD).exists() else self._of_logs(path) for path in paths
        ]

    def _of_logs(self, path: Path) -> _Curve:
        files = sorted(path.glob("*monitor.csv")) if path.is_dir() else [path]
        if not files:
            raise InputError(f"{path}: it has neither a {RECORD} nor a monitor.csv")
        episodes = np.hstack([_episodes(file, len(files) > 1) for file in files])
        returns, lengths, _, costs_j = episodes[:, np.argsort(episodes[2], kind="stable")]
        if len(returns) < 2:
            raise InputError(f"{path}: a curve needs at least two episodes")
        logged = np.isfinite(costs_j)
        if self._cost is None and (returns[~logged] > 0).any():
            raise InputError(
                f"{path}: a return is positive, so it is not minus a cost. It looks like the "
                f'shaped reward; give its monitor info_keywords=("{_COST}",). '
                "If you trained with your own cost, give cost="
            )
        # The first point, at step 0, stands for the first few episodes.
        first = max(len(returns) // (5 * _POINTS), min(len(returns) // 4, 50), 1)
        starts = np.unique([0, *np.linspace(first, len(returns), _POINTS + 1)[:-1].astype(int)])

        def means(values: Floats) -> Floats:
            return np.add.reduceat(values, starts) / np.diff([*starts, len(values)])

        steps = np.cumsum(np.add.reduceat(lengths, starts)) * (starts > 0)
        if (scenario := self._scenario) is None:
            if logged.all():
                return _Curve(steps, means(costs_j), "cost per episode, J", {})
            if logged.any():
                raise InputError(f"{path}: only some of its logs have {_COST}, so give scenario=")
            return _Curve(steps, means(returns), "return per episode", {})
        names = ["priced"] if scenario.online else ["analytic", "optimal"]
        self._experts = self._experts or compare(
            names,
            scenario=scenario,
            traffic=self._traffic,
            cost=self._cost,
            episodes=100 if scenario.online else 1000,
            reference=names[-1],
        )
        if not (unit_j := self._experts[names[-1]]["cost_j"]):
            raise InputError(f"cost: {names[-1]} costs 0; add a constant to the cost of every task")
        requests = means(lengths)
        if scenario.waiting or (lengths == 1).all():  # then a step is not a request
            requests = self._experts.results[names[-1]]["requests"].mean()
        costs_j = np.where(logged, costs_j, -returns * scenario.system.miss_penalty_j)
        levels = {name: self._experts[name]["ratio"] for name in names}
        return _Curve(steps, means(costs_j) / requests / unit_j, f"cost over {names[-1]}", levels)


def _of_run(folder: Path) -> _Curve:
    run = read_run(folder)
    if not run.progress.curve:
        raise InputError(f"{folder}: this run has no point of its curve yet")
    best = "optimal" if "optimal" in run.levels_j else "priced"
    unit_j, names = (
        abs(run.levels_j[best]) or 1.0,
        sorted(run.levels_j, key=lambda name: name == best),
    )
    steps, costs_j = np.array(
        [(one.labels + one.steps, one.cost_j) for one in run.progress.curve]
    ).T
    levels = {name: run.levels_j[name] / unit_j for name in names}
    return _Curve(steps, costs_j / unit_j, f"cost over {best}", levels, run.settings.labels > 0)


def _episodes(path: Path, among_others: bool) -> Floats:
    """[return, length, time, cost or NaN][episode]. All logs have their times on one clock."""
    keys, blocks = ["r", "l", "t"], text_blocks(path, _MOST_BYTES)
    head = next(blocks, "")
    table = ReadTable(
        path,
        itertools.chain([head], blocks),
        lambda found: found if set(keys) <= set(found) else None,
        "the columns r, l and t of a monitor log",
        spare_rows=True,
    )
    keys += [_COST] * (_COST in table.columns)
    parts: list[Floats] = [np.zeros((len(keys), 0))]
    for chunk in table.chunks(keys):
        columns = np.array(table.numbers(chunk, keys))
        usable = np.isfinite(columns).all(axis=0) & (columns[1] >= 1)
        for line in set(np.array(chunk.lines)[~usable].tolist()) - table.bad_lines:
            table.reject(line, f"expected numbers for {', '.join(keys)}, with l at least 1")
        parts.append(columns[:, usable])
    returns, lengths, times_s, *costs_j = np.hstack(parts)
    if not (start := _START.search(head)) and among_others:
        warn(f"{path}: it has no t_start, so its place among the other logs is not known")
    # A monitor that appends to a log counts its time from 0 again.
    before_s = np.append(0, times_s)[:-1]
    times_s += np.cumsum(before_s * (times_s < before_s)) + float(start[1] if start else 0)
    return np.array([returns, lengths, times_s, *(costs_j or [returns * np.nan])])
