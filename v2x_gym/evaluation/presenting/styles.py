"""Each policy has one colour and one marker in every figure. Lines differ in grey too."""

import itertools
from collections.abc import Iterable
from typing import Any

_OWN = {
    "optimal": ("#000000", "*"),
    "hindsight": ("#555555", "h"),
    "analytic": ("#d55e00", "o"),
    "analytic-continuous": ("#7f3b08", "+"),
    "priced": ("#009e73", "D"),
    "greedy": ("#a50f15", "v"),
    "utm": ("#8c8c00", "^"),
    "enm": ("#e69f00", "s"),
    "oem": ("#7b3294", "d"),
    "dem": ("#cc79a7", "1"),
    "pom": ("#56b4e9", "p"),
    "equal-split": ("#4d9221", "<"),
    "random-split": ("#a6761d", ">"),
    "random": ("#888888", "x"),
}
_COLORS = ("#0072b2", "#e7298a", "#332288", "#17a2b8", "#882255", "#117733", "#999933")
_MARKERS = "s^PXdp<>Do8Hvh234+x1|_"
_DASHES = (
    "-",
    (0, (4, 2)),
    (0, (1, 1.3)),
    (0, (5, 1.5, 1, 1.5)),
    (0, (8, 2)),
    (0, (3, 1, 1, 1, 1, 1)),
)


def line_styles(names: Iterable[str], **changes: Any) -> dict[str, dict[str, Any]]:
    """Arguments of matplotlib's `plot` for each name. Other names than ours take spare styles.

    No two have the same marker. Markers are hollow and differ in size, so that lines that coincide
    all stay visible.
    """
    names, styles = list(names), {}
    taken = {_OWN[name][1] for name in names if name in _OWN}
    markers = (marker for marker in itertools.cycle(_MARKERS) if marker not in taken)
    spare = zip(itertools.cycle(_COLORS), markers)
    for place, name in enumerate(names):
        color, marker = _OWN.get(name) or next(spare)
        styles[name] = {
            "color": color,
            "marker": marker,
            "markerfacecolor": "none",
            "markeredgewidth": 0.8,
            "markersize": 6.5 if marker == "*" else 5 - 0.5 * (place % 3),
            "linewidth": 1.1,
            "linestyle": _DASHES[place % len(_DASHES)],
        } | changes
    return styles
