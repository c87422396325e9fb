"""The few kinds of plot that all results are drawn with. Each draws into given axes."""

import itertools
import math
import textwrap
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator
from matplotlib.transforms import Affine2D, blended_transform_factory
from rich.cells import cell_len

from v2x_gym._figures import PaperFigure, plain
from v2x_gym._tables import number, printable
from v2x_gym.evaluation.presenting.styles import line_styles
from v2x_gym.model.rows import Floats

LINES_HEIGHT = 2.55
"""In inches, of a plot with lines and their legend."""
_LEGEND_HEIGHT, _ROW_LETTERS = 0.36, 22
_WILD, _FLATTENING = 1.7, 1.4
_FILLS = (
    ("#8ad6bd", ""),
    ("#ffffff", "/////"),
    ("#0072b2", ""),
    ("#c9b6e4", "..."),
    ("#e69f00", "xxxxx"),
)


class Series(NamedTuple):
    """One policy's values. What is not known is NaN."""

    name: str
    label: str
    values: Floats
    ends: Floats
    """[point, 2]"""
    cost: float = 1.0
    """What it costs in the mean, in any unit. This tells which policies are wild."""


def limits(series: Sequence[Series]) -> tuple[float, float] | None:
    """The range to show, if the wild policies would flatten the others.

    Policies are wild if they cost far more than the next cheaper one, and two or more are cheaper.
    """
    ranked = sorted(series, key=lambda one: one.cost)
    gaps = (k for k in range(2, len(ranked)) if ranked[k].cost > _WILD * ranked[k - 1].cost > 0)
    (low, high), whole = _extent(ranked[: next(gaps, None)]), _extent(ranked)
    if not 1e-6 * abs(high) < _FLATTENING * (high - low) < whole[1] - whole[0]:
        return None
    return low - 0.12 * (high - low), high + 0.12 * (high - low)


def _extent(series: Sequence[Series]) -> tuple[float, float]:
    seen = np.concatenate([part.ravel() for one in series for part in (one.values, one.ends)])
    seen = seen[np.isfinite(seen)]
    return (seen.min(), seen.max()) if len(seen) else (0.0, 0.0)


def _shown_range(series: Sequence[Series]) -> tuple[float, float] | None:
    """Values that differ only by rounding are shown from 0, and not magnified."""
    low, high = _extent(series)
    return (0.0, 1.1 * high) if 0 <= high - low < 1e-4 * high else limits(series)


def lines(
    axes: Axes, xs: Floats, series: Sequence[Series], spread: float = 0.0, **style: Any
) -> dict[str, Any]:
    """A line for each policy, with error bars. Returns the entries of the legend.

    A point beyond the axis becomes an arrow at its edge. The policies stand side by side within
    `spread`, which on a log axis is in decades.
    """
    styles, handles = line_styles((one.name for one in series), **style), {}
    low, high = shown = _shown_range(series) or (-math.inf, math.inf)
    for place, one in enumerate(series):
        label, color = one.label, styles[one.name]["color"]
        aside, shift = spread * ((place + 0.5) / len(series) - 0.5), Affine2D()
        shift.scale(10**aside, 1) if axes.get_xscale() == "log" else shift.translate(aside, 0)
        at = shift.transform(np.column_stack([xs, xs]))[:, 0]
        [line] = axes.plot(xs, one.values, transform=shift + axes.transData, **styles[one.name])
        axes.vlines(at, *one.ends.T, color=color, linewidth=0.6)
        for beyond, edge, arrow in (
            (one.values > high, high, "\u2191"),
            (one.values < low, low, "\u2193"),
        ):
            if beyond.any():
                heights = np.full(beyond.sum(), edge)
                axes.plot(
                    at[beyond],
                    heights,
                    ls="",
                    marker=f"${arrow}$",
                    ms=6,
                    mew=0,
                    color=color,
                    clip_on=False,
                )
                farthest = one.values[beyond][np.abs(one.values[beyond] - edge).argmax()]
                label += f" ({arrow} to {number(farthest)})"
        handles[label] = line
    if math.isfinite(low):
        axes.set_ylim(shown)
    axes.grid(axis="y", color="#e6e6e6", linewidth=0.5)
    return handles


def paths(axes: Axes, across: Sequence[Series], up: Sequence[Series]) -> dict[str, Any]:
    """A line for each policy, with error bars both ways. Returns the entries of the legend."""
    single = {"linestyle": ""} if len(up[0].values) == 1 else {}
    styles, handles = line_styles((one.name for one in up), **single), {}
    for x, y in zip(across, up, strict=True):
        [handles[y.label]] = axes.plot(x.values, y.values, **styles[y.name])
        axes.vlines(x.values, *y.ends.T, color=styles[y.name]["color"], linewidth=0.6)
        axes.hlines(y.values, *x.ends.T, color=styles[y.name]["color"], linewidth=0.6)
    low, high = _extent(up)
    if high >= 10 * low > 0:
        axes.set_yscale("log")
        if high < 300 * low:
            axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axes.yaxis.set_major_formatter("{x:g}")
            axes.yaxis.set_minor_formatter("")
    axes.margins(0.12)
    if (shown := _extent(across))[1] - shown[0] < 1e-4 * shown[1]:
        axes.set_xlim(0, 1.1 * shown[1])
    axes.grid(color="#e6e6e6", linewidth=0.5)
    return handles


def name_points(axes: Axes, xs: Floats, ys: Floats, names: Sequence[str]) -> None:
    """Write beside each point, unless that would cover an earlier name."""
    axes.autoscale_view()
    size, written = axes.yaxis.get_major_ticks(1)[0].label1.get_fontsize(), list[Any]()
    for name, point in zip(names, np.column_stack([xs, ys]), strict=True):
        spot = axes.transAxes.inverted().transform(axes.transData.transform(point))
        if np.isfinite(spot).all() and all(abs(spot - other).max() > 0.06 for other in written):
            style: dict[str, Any] = {"textcoords": "offset points", "ha": "right", "va": "top"}
            axes.annotate(name, tuple(point), (-3, -3), fontsize=size, **style)
            written.append(spot)


def dots(axes: Axes, series: Sequence[Series], digits: int = 3) -> None:
    """A row for each policy: its one value with the interval, and the number at the right."""
    styles = line_styles((one.name for one in series), linestyle="")
    low, high = shown = _shown_range(series) or (-math.inf, math.inf)
    for row, one in enumerate(series):
        [value], style = one.values, styles[one.name]
        if value < low or value > high:
            style |= {
                "marker": r"$\rightarrow$" if value > high else r"$\leftarrow$",
                "clip_on": False,
            }
            style |= {"markersize": 8, "markerfacecolor": style["color"], "markeredgewidth": 0}
            value = min(max(value, low + 0.02 * (high - low)), high - 0.02 * (high - low))
        axes.plot([value], [row], **style)
        axes.hlines(row, *one.ends[0], color=style["color"], linewidth=1)
    if math.isfinite(low):
        axes.set_xlim(shown)
    _name_rows(axes, [one.label for one in series])
    numbers = [None if math.isnan(one.values[0]) else one.values[0] for one in series]
    _write_at_right(axes, [number(value, digits) for value in numbers])
    axes.grid(axis="y", color="#e6e6e6", linewidth=0.5)
    axes.locator_params(axis="x", nbins=5)


def stacks(axes: Axes, totals: Sequence[Series], parts: Mapping[str, Sequence[float]]) -> None:
    """A bar for each policy, made of parts that differ in grey too."""
    left, handles = np.zeros(len(totals)), {}
    for (name, widths), (color, hatch) in zip(parts.items(), _FILLS, strict=False):
        if any(widths):
            style: dict[str, Any] = {"color": color, "hatch": hatch, "edgecolor": "#333333"}
            handles[name] = axes.barh(range(len(left)), widths, 0.65, left, linewidth=0.4, **style)
            left = left + widths
    shown = limits(totals)
    right = max(shown[1], 1.3 * left[left <= shown[1]].max()) if shown else left.max() or 1
    axes.set_xlim(0, right)
    if shown:
        _write_at_right(axes, [f"\u2192 {number(total)}" * int(total > right) for total in left])
    _name_rows(axes, [one.label for one in totals])
    legend(axes, handles)


def _name_rows(axes: Axes, labels: Sequence[str]) -> None:
    axes.set_yticks(range(len(labels)), [folded(label, _ROW_LETTERS) for label in labels])
    axes.set_ylim(len(labels) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)


def _write_at_right(axes: Axes, texts: Sequence[str]) -> None:
    size = axes.yaxis.get_major_ticks(1)[0].label1.get_fontsize()
    for row, text in enumerate(texts):
        place: dict[str, Any] = {
            "xycoords": axes.get_yaxis_transform(),
            "textcoords": "offset points",
        }
        axes.annotate(text, (1, row), (7, 0), va="center", fontsize=size, **place)


def legend(holder: Any, handles: Mapping[str, Any]) -> None:
    """Above some axes, or above a whole figure, where it hides no data.

    It has as many columns as fit. Our own figures grow to make room for a tall one.
    """
    if not handles:
        return
    figure, share = holder.figure, 1.0
    style: dict[str, Any] = {"loc": "outside upper center"}
    if isinstance(holder, Axes):
        # Long names of rows push the axes aside, so the legend cannot be centred on them.
        place = holder.get_subplotspec()
        if (width := (place.get_position(figure) if place else holder.get_position()).width) > 0.7:
            across = blended_transform_factory(figure.transSubfigure, holder.transAxes)
            style = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "bbox_transform": across}
        else:
            style, share = {"loc": "lower right", "bbox_to_anchor": (1, 1)}, 1.25 * width
    style |= {"frameon": False, "columnspacing": 1.0, "handlelength": 2.6, "handletextpad": 0.5}
    drawn = None
    for letters, columns in itertools.chain(
        ((40, columns) for columns in range(min(len(handles), 8), 0, -1)),
        ((letters, 1) for letters in (32, 24, 16, 10)),
    ):
        if drawn:
            drawn.remove()
        labels = [folded(label, letters) for label in handles]
        drawn = holder.legend(list(handles.values()), labels, ncols=columns, **style)
        if (box := drawn.get_window_extent()).width < 0.95 * share * figure.bbox.width:
            break
    if isinstance(figure, PaperFigure) and share == 1:
        more = max(box.height / figure.dpi - _LEGEND_HEIGHT, 0)
        figure.set_figheight(figure.get_figheight() + more)


def folded(label: str, letters: int = 32) -> str:
    """A text in lines of so many letters. A wide letter, such as a capital, counts for more."""
    label = printable(label)
    wide = sum(letter.isupper() for letter in label) / 2 + cell_len(label)
    return plain(textwrap.fill(label, max(round(letters * len(label) / max(wide, 1)), 1)))


def rows_height(labels: Collection[str]) -> float:
    """In inches, of a plot with a row for each policy."""
    most = max(folded(label, _ROW_LETTERS).count("\n") + 1 for label in labels)
    return 0.75 + max(0.22, 0.125 * most) * len(labels)


def distributions(axes: Axes, samples: Mapping[str, tuple[str, Floats]]) -> None:
    """For each name, with its label, the share of a sample that is at or below each value.

    A line stays below 100% by the share of its values that are infinite.
    """
    styles, handles, shares = line_styles(samples), {}, np.linspace(0, 1, 401)
    finite = {name: sample[np.isfinite(sample)] for name, (_, sample) in samples.items()}
    right = 1.08 * max(values.max(initial=1) for values in finite.values())
    for place, (name, (label, sample)) in enumerate(samples.items()):
        values = np.quantile(
            finite[name] if len(finite[name]) else 0, shares, method="inverted_cdf"
        )
        percents = 100 * len(finite[name]) / len(sample) * np.append(shares, 1)
        style: Any = styles[name] | {"markevery": slice(10 + 70 * place // len(samples), None, 80)}
        [handles[label]] = axes.plot(np.append(values, right), percents, **style)
    axes.set_xlim(right=right)
    axes.set_ylim(-2, 102)
    axes.grid(color="#e6e6e6", linewidth=0.5)
    legend(axes, handles)
