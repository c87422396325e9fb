"""Figures of comparisons, sweeps and training. None needs a display."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, NullFormatter, ScalarFormatter, StrMethodFormatter

from v2x_gym._output import FIGURE_SUFFIXES, PathLike, atomic, check_output
from v2x_gym.evaluation.presenting.styles import line_styles
from v2x_gym.policies.neural.runs import Run

Rows = Sequence[Mapping[str, Any]]


def save_figure(figure: Figure, path: PathLike) -> None:
    """Write a figure atomically, in the format of the path's suffix."""
    check_output(path, True, FIGURE_SUFFIXES)
    with atomic(path) as draft:
        figure.savefig(draft, dpi=110)


def plain(text: str) -> str:
    """A user's text, kept from being read as mathematics."""
    return text.replace("$", r"\$")


def ratio_bars(tables: Mapping[str, Rows], reference: str) -> Figure:
    """A panel for each titled table: each policy's cost above the reference's, with its interval.

    The axis is logarithmic beyond 1%, so that a poor policy does not flatten the good ones.
    """
    height = 1.3 + 0.36 * max(map(len, tables.values()))
    figure = Figure(figsize=(1 + 5.5 * len(tables), height), layout="constrained")
    for axes, (title, rows) in zip(
        figure.subplots(1, len(tables), squeeze=False)[0], tables.items(), strict=True
    ):
        excess = 100 * (np.array([row["ratio"] for row in rows]) - 1)
        ends = 100 * (np.array([row["ratio_ci"] or [row["ratio"]] * 2 for row in rows]) - 1)
        colors = [style["color"] for style in line_styles(row["name"] for row in rows).values()]
        errors = np.abs(ends.T - excess)
        axes.barh(range(len(rows)), excess, 0.65, xerr=errors, color=colors, ecolor="#444444")
        for place, (own, high) in enumerate(zip(excess, ends[:, 1], strict=True)):
            words = f"{own:+.{int(abs(own) < 100)}f}%"
            axes.annotate(
                words, (max(high, 0), place), (4, 0), textcoords="offset points", va="center"
            )
        axes.set_yticks(range(len(rows)), [plain(row["name"]) for row in rows])
        axes.set_xscale("symlog", linthresh=1, linscale=0.4)
        axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axes.axvline(0, color="black", linewidth=0.8)
        axes.set(title=plain(title), ylim=(len(rows) - 0.4, -0.6))
        axes.set_xlim(min(1.5 * ends.min(), 0), max(3.5 * ends.max(), 2))
        whiskers = "95% interval" if rows[0]["ratio_ci"] else "one episode, so no interval"
        axes.set_xlabel(plain(f"cost above {reference}, % ({whiskers})"))
        axes.spines[["top", "right"]].set_visible(False)
    return figure


def energy_bars(rows: Rows) -> Figure:
    """Each policy's energy by kind, beside its miss rate."""
    figure = Figure(figsize=(9, 1.4 + 0.36 * len(rows)), layout="constrained")
    energy, misses = figure.subplots(1, 2, sharey=True, width_ratios=(3, 1))
    left = np.zeros(len(rows))
    for key, label in (("compute_j", "computing"), ("upload_j", "upload"), ("wire_j", "wire")):
        widths = [row[key] or 0.0 for row in rows]
        energy.barh(range(len(rows)), widths, 0.65, left, label=label)
        left += widths
    energy.set_yticks(range(len(rows)), [plain(row["name"]) for row in rows])
    energy.set(
        xlabel="J per served request",
        ylim=(len(rows) - 0.4, -0.6),
        xlim=(0, 1.05 * left.max() or 1),
    )
    misses.barh(range(len(rows)), [100 * row["miss_rate"] for row in rows], 0.65, color="#d62728")
    misses.set(xlabel="missed, %", xlim=(0, None))
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    return figure


def gap_curves(ratios: Mapping[str, Any], reference: str) -> Figure:
    """For each policy, the share of episodes in which it is within a gap of the reference."""
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    axes = figure.subplots()
    styles = line_styles(ratios, marker="")
    lines = [axes.ecdf(100 * (values - 1), **styles[name]) for name, values in ratios.items()]
    axes.set_xscale("symlog", linthresh=1)
    axes.xaxis.set_major_formatter(ScalarFormatter())
    axes.set(xlabel=plain(f"cost above {reference}, %"), ylabel="share of episodes at or below")
    axes.set_xlim(min(-0.1, *(100 * (values.min() - 1) for values in ratios.values())))
    figure.legend(lines, list(map(plain, ratios)), loc="outside right center", frameon=False)
    return figure


def learning_curves(runs: Mapping[str, Run]) -> Figure:
    """Validation cost during training, against the levels of the first run's experts."""
    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    levels_j = next(iter(runs.values())).levels_j
    best = "optimal" if "optimal" in levels_j else "priced"
    lines, styles = [], line_styles([*runs, *levels_j], markersize=5)
    for name, run in runs.items():
        # The untrained network is often ten times off, and would flatten all the rest.
        curve = run.progress.curve[1:] or run.progress.curve
        seen = [point.labels + point.steps for point in curve]
        ratios = [point.cost_j / run.levels_j[best] for point in curve]
        lines += axes.plot(seen, ratios, **styles[name])
    for name, level_j in levels_j.items():
        lines.append(axes.axhline(level_j / levels_j[best], **styles[name]))
        lines[-1].set_marker("")
    axes.legend(lines, [*map(plain, runs), *levels_j])
    axes.set(xlabel="expert labels and PPO steps", ylabel=f"validation cost over {best}")
    axes.xaxis.set_major_formatter(EngFormatter())
    if axes.get_ylim()[1] > 3:
        log_scale(axes)
    return figure


def log_scale(axes: Axes) -> None:
    """A logarithmic y axis with plain numbers."""
    axes.set_yscale("log")
    axes.yaxis.set_major_formatter(ScalarFormatter())
    low, high = axes.get_ylim()
    axes.yaxis.set_minor_formatter(ScalarFormatter() if high < 10 * low else NullFormatter())


_PANELS = {
    "cost_j": ("cost per request, J", 1),
    "energy_j": ("energy per served request, J", 1),
    "delay_s": ("delay per served request, ms", 1000),
    "miss_rate": ("missed requests, %", 100),
    "ratio": ("cost over {reference}", 1),
    "requests_per_episode": ("requests per episode", 1),
}


def sweep_figure(summary: Mapping[str, Any]) -> Figure:
    """Each measure against the setting, with its 95% interval as a band."""
    figure, values = Figure(figsize=(13, 7), layout="constrained"), summary["values"]
    figure.suptitle(
        plain(f"{summary['title']}, with 95% intervals over {summary['episodes']} episodes")
    )
    numeric = all(isinstance(value, int | float) for value in values)
    xs = np.array(values, float) if numeric else np.arange(len(values))
    order = np.argsort(xs)
    styles = line_styles(dict.fromkeys(point["policy"] for point in summary["points"]))
    for axes, (key, (label, scale)) in zip(
        figure.subplots(2, 3).flat, _PANELS.items(), strict=True
    ):
        for name, style in styles.items():
            points = [point for point in summary["points"] if point["policy"] == name]
            heights = scale * np.array([point[key] for point in points], float)[order]
            if key == "requests_per_episode":  # the same for all policies
                axes.plot(xs[order], heights, color="#555555", marker=".")
                break
            ends = np.array([point[f"{key}_ci"] or [None] * 2 for point in points], float)[order]
            axes.plot(xs[order], heights, **style)
            axes.fill_between(xs[order], *scale * ends.T, color=style["color"], alpha=0.15, lw=0)
        axes.set(xlabel=plain(summary["key"]), ylabel=plain(label.format(**summary)))
        if numeric and xs.min() > 0 and xs.max() >= 30 * xs.min():
            axes.set_xscale("log")
            axes.set_xticks([], minor=True)
        if len(values) <= 8 or not numeric:
            axes.set_xticks(
                xs, [f"{value:g}" if numeric else plain(str(value)) for value in values]
            )
        if key in ("delay_s", "miss_rate", "requests_per_episode"):
            axes.set_ylim(-0.02 * axes.get_ylim()[1], 1.08 * axes.get_ylim()[1])
    lines = figure.axes[0].get_lines()
    figure.legend(lines, list(map(plain, styles)), loc="outside right center", frameon=False)
    return figure
