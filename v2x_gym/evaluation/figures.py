"""Figures of comparisons and of training. None needs a display."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, NullFormatter, ScalarFormatter

from v2x_gym._errors import InputError
from v2x_gym._output import PathLike, atomic
from v2x_gym.policies.learned.runs import Run

Rows = Sequence[Mapping[str, Any]]


def save_figure(figure: Figure, path: PathLike) -> None:
    """Write a figure atomically, in the format of the path's suffix."""
    if Path(path).suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"{path}: expected a name ending in .png, .pdf or .svg")
    with atomic(path) as draft:
        figure.savefig(draft, dpi=110)


def plain(text: str) -> str:
    """A user's text, kept from being read as mathematics."""
    return text.replace("$", r"\$")


def ratio_bars(tables: Mapping[str, Rows], reference: str) -> Figure:
    """A panel for each titled table: every policy's cost over the reference's, with its interval."""
    height = 1.3 + 0.36 * max(map(len, tables.values()))
    figure = Figure(figsize=(1 + 5 * len(tables), height), layout="constrained")
    for axes, (title, rows) in zip(
        figure.subplots(1, len(tables), squeeze=False)[0], tables.items(), strict=True
    ):
        ratios, ends = np.array([r["ratio"] for r in rows]), np.array([r["ratio_ci"] for r in rows])
        colors = ["#555555" if row["name"] == reference else "#4c8fc7" for row in rows]
        axes.barh(range(len(rows)), ratios, xerr=np.abs(ends.T - ratios), color=colors, height=0.65)
        for place, (ratio, high) in enumerate(zip(ratios, ends[:, 1], strict=True)):
            axes.annotate(
                f"{ratio:.3f}", (high, place), (4, 0), textcoords="offset points", va="center"
            )
        axes.set_yticks(range(len(rows)), [plain(row["name"]) for row in rows])
        axes.axvline(1, color="black", linewidth=0.8, linestyle=":")
        axes.set(title=plain(title), xlim=(0, 1.18 * ends.max()), ylim=(len(rows) - 0.4, -0.6))
        axes.set_xlabel(plain(f"cost over {reference} (95% interval)"))
        axes.spines[["top", "right"]].set_visible(False)
    return figure


def learning_curves(runs: Mapping[str, Run]) -> Figure:
    """Validation cost during training, against the levels of the first run's experts."""
    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    levels_j = next(iter(runs.values())).levels_j
    lines = []
    for run in runs.values():
        # The untrained network is often ten times off, and would flatten all the rest.
        curve = run.progress.curve[1:] or run.progress.curve
        seen = [point.labels + point.steps for point in curve]
        ratios = [point.cost_j / run.levels_j["optimal"] for point in curve]
        lines += axes.plot(seen, ratios, marker=".")
    for (name, level_j), style in zip(levels_j.items(), ("--", ":"), strict=False):
        lines.append(
            axes.axhline(level_j / levels_j["optimal"], color="black", linestyle=style, label=name)
        )
    axes.legend(lines, [*map(plain, runs), *levels_j])
    axes.set(xlabel="expert labels and PPO steps", ylabel="validation cost over optimal")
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
