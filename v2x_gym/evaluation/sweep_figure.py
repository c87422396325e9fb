"""The figure of a sweep."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from v2x_gym.evaluation.figures import plain
from v2x_gym.evaluation.styles import line_styles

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
