"""The figures of comparisons, sweeps and suites."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from v2x_gym._figures import PAGE, new_figure, one_plot, plain
from v2x_gym.evaluation.presenting import plots
from v2x_gym.evaluation.presenting.labels import METRICS, Label, setting_label, written
from v2x_gym.model.rows import Floats

RowsByPolicy = Mapping[str, Sequence[Mapping[str, Any]]]
"""For each policy's name, its figures at each point. An absent figure is not drawn."""

_PARTS = {
    "tiers": (
        Label("share of tasks, %", 100),
        {
            "local_share": "local",
            "v2v_share": "vehicle",
            "edge_share": "RSU",
            "cloud_share": "cloud",
            "miss_rate": "missed",
        },
    ),
    "energy_parts": (
        METRICS["energy_j"],
        {"compute_j": "computing", "upload_j": "upload", "wire_j": "wire"},
    ),
}
_OVERVIEW = ("cost_j", "ratio", "completion_rate", "energy_j", "delay_s", "requests_per_episode")
_LOG = "\n(log scale)"
_APART = 0.012
"""The share of an axis between two policies, so that their error bars do not cover each other."""


def _series(
    rows: RowsByPolicy, labels: Mapping[str, str], metric: str, scale: float
) -> list[plots.Series]:
    return [
        plots.Series(
            name,
            labels[name],
            scale * np.array([point.get(metric) for point in points], float),
            scale * np.array([point.get(f"{metric}_ci") or [None] * 2 for point in points], float),
            float(np.mean([point["ratio"] for point in points if point.get("ratio")] or [1])),
        )
        for name, points in rows.items()
    ]


def by_policy(
    rows: RowsByPolicy, labels: Mapping[str, str], metric: str, reference: str, ax: Axes | None
) -> Axes:
    """A row for each policy, which has one point."""
    with one_plot(ax, plots.rows_height(labels.values()) + 0.2 * (metric in _PARTS)) as axes:
        if metric in _PARTS:
            (words, scale), named = _PARTS[metric]
            points = [
                {**row, "edge_share": row["rsu_share"] - row["cloud_share"]}
                for [row] in rows.values()
            ]
            parts = {
                name: [scale * (row[key] or 0) for row in points] for key, name in named.items()
            }
            remark = ""
            total = "energy_j" if metric == "energy_parts" else "nothing"
            plots.stacks(axes, _series(rows, labels, total, scale), parts)
        else:
            words, scale = METRICS[metric]
            series = _series(rows, labels, metric, scale)
            plots.dots(axes, series, 4 if metric == "ratio" else 3)
            known = any(np.isfinite(one.ends).any() for one in series)
            remark = "" if known else "\n(no interval)"
        axes.set_xlabel(plots.folded(words.format(reference=reference)) + remark)
    return axes


def delays(samples_s: Mapping[str, Floats], labels: Mapping[str, str], ax: Axes | None) -> Axes:
    """The distribution of each policy's delays. That of a missed task is infinite."""
    with one_plot(ax, plots.LINES_HEIGHT) as axes:
        plots.distributions(axes, {name: (labels[name], 1e3 * samples_s[name]) for name in labels})
        axes.set(xlabel="delay, ms", ylabel="tasks done within this delay, %")
        axes.set_xlim(left=0)
    return axes


def trade_off(
    rows: RowsByPolicy,
    labels: Mapping[str, str],
    ax: Axes | None,
    setting: tuple[str, Sequence[Any]] | None = None,
) -> Axes:
    """Delay against energy: a point for each policy, or a line through the values of a setting.

    Both cover served tasks only, so the legend says how many those are.
    """
    key, values = setting or ("", [None])
    numeric = all(type(value) in (int, float) for value in values)
    order = np.argsort(values).tolist() if numeric else range(len(values))
    rows = {name: [points[at] for at in order] for name, points in rows.items()}
    named = {name: f"{labels[name]} ({_served(points)})" for name, points in rows.items()}
    across, up = (_series(rows, named, one, METRICS[one].scale) for one in ("delay_s", "energy_j"))
    with one_plot(ax, plots.LINES_HEIGHT + 0.2) as axes:
        plots.legend(axes, plots.paths(axes, across, up))
        axes.set_xlabel(METRICS["delay_s"].words)
        axes.set_ylabel(METRICS["energy_j"].words + _LOG * (axes.get_yscale() == "log"))
        if setting:
            words = [plain(written(values[at], key))[:20] for at in order]
            best = min(range(len(up)), key=lambda at: up[at].cost)
            plots.name_points(axes, across[best].values, up[best].values, words)
            along = plots.folded(f"numbers: {setting_label(key).words}", 44)
            axes.set_xlabel(f"{axes.get_xlabel()}\n({along})")
    return axes


def _served(points: Sequence[Mapping[str, Any]]) -> str:
    """Rounded down, so that 100% means all."""
    percents = [int(100 * point["completion_rate"]) for point in points]
    return "\u2013".join(map(str, sorted({min(percents), max(percents)}))) + "% served"


def gaps(
    costs_j: Mapping[str, Floats], reference_j: Floats, labels: Mapping[str, str], reference: str
) -> Axes:
    """For each policy, the share of the episodes in which it is within a gap of the reference."""
    with np.errstate(all="ignore"):  # with a user's cost, the reference may cost 0 in an episode
        shares = {name: (own_j - reference_j) / abs(reference_j) for name, own_j in costs_j.items()}
    percents = {
        name: 100 * np.nan_to_num(own, posinf=np.inf, neginf=-1) for name, own in shares.items()
    }
    with one_plot(None, plots.LINES_HEIGHT) as axes:
        plots.distributions(axes, {name: (labels[name], own) for name, own in percents.items()})
        axes.set_xscale("symlog", linthresh=1)
        axes.xaxis.set_major_formatter("{x:g}")
        axes.set_xlim(left=min(-0.1, *(1.1 * own.min() for own in percents.values())))
        axes.set_xlabel(plots.folded(f"cost above {reference}, %") + "\n(log scale beyond 1%)")
        axes.set_ylabel("episodes within this gap, %")
    return axes


def by_setting(
    rows: RowsByPolicy,
    labels: Mapping[str, str],
    metric: str,
    reference: str,
    ax: Axes | None,
    setting: tuple[str, Sequence[Any]],
) -> Axes:
    """A line for each policy, over the values of a setting."""
    with one_plot(ax, plots.LINES_HEIGHT) as axes:
        plots.legend(axes, _curves(axes, rows, labels, metric, reference, *setting))
    return axes


def overview(
    rows: RowsByPolicy,
    labels: Mapping[str, str],
    reference: str,
    setting: tuple[str, Sequence[Any]],
) -> Figure:
    """Six such plots on a page's width."""
    with new_figure(PAGE, 4.4) as figure:
        for axes, metric in zip(figure.subplots(2, 3).flat, _OVERVIEW, strict=True):
            handles = _curves(axes, rows, labels, metric, reference, *setting)
            if metric == "ratio":
                plots.legend(figure, handles)
    return figure


def _curves(
    axes: Axes,
    rows: RowsByPolicy,
    labels: Mapping[str, str],
    metric: str,
    reference: str,
    key: str,
    values: Sequence[Any],
) -> dict[str, Any]:
    numeric = all(type(value) in (int, float) for value in values)
    xs = setting_label(key).scale * np.array(values, float) if numeric else np.arange(len(values))
    order = np.argsort(xs).tolist()
    rows = {name: [points[at] for at in order] for name, points in rows.items()}
    words, scale = METRICS.get(metric, Label("tasks per episode"))
    series = _series(rows, labels, metric, scale)
    if logarithmic := numeric and xs.min() > 0 and xs.max() >= 30 * xs.min():
        axes.set_xscale("log")
        axes.set_xticks([], minor=True)
    places = np.unique(np.log10(xs) if logarithmic else xs).astype(float)
    closest, span = np.diff(places).min(initial=np.inf), np.ptp(places) or abs(places[0]) or 1
    if metric in METRICS:
        spread = min(_APART * len(series) * span, closest / 2)
        handles = plots.lines(axes, xs[order], series, spread)
    else:  # the same for all policies
        handles = plots.lines(axes, xs[order], series[:1], color="#555555", marker=".")
    axes.set_xlabel(plots.folded(setting_label(key).words) + _LOG * bool(logarithmic))
    axes.set_ylabel(plots.folded(words.format(reference=reference)))
    if not numeric or closest >= span / 9:
        axes.set_xticks(xs, [plain(written(value, key))[:20] for value in values])
    return handles


def by_scenario(
    rows: RowsByPolicy,
    labels: Mapping[str, str],
    metric: str,
    ax: Axes | None,
    scenarios: Sequence[str],
    far_apart: bool = True,
) -> Axes:
    """The policies side by side in each scenario or class. Costs may be `far_apart`."""
    words, scale = METRICS[metric]
    with one_plot(ax, plots.LINES_HEIGHT + 0.2) as axes:
        xs, series = np.arange(len(scenarios), dtype=float), _series(rows, labels, metric, scale)
        plots.legend(axes, plots.lines(axes, xs, series, 0.7, linestyle="", markersize=4))
        axes.set_xticks(xs, scenarios, rotation=40, ha="right", rotation_mode="anchor")
        logarithmic = far_apart and metric.endswith("_j")  # the preset `paper` has megajoules
        axes.set_ylabel(plots.folded(words.format(reference="the reference")) + _LOG * logarithmic)
        for left in xs[1::2] - 0.5:
            axes.axvspan(left, left + 1, color="#f4f4f4", zorder=0, linewidth=0)
        if logarithmic:
            axes.set(yscale="log", ylim=(None, None))
            axes.autoscale(axis="y")
    return axes
