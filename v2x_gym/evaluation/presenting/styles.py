"""Each policy has one colour and one marker, in every figure."""

import itertools
from collections.abc import Iterable
from typing import Any

_OWN = {
    "optimal": ("#000000", "*"),
    "analytic": ("#d55e00", "o"),
    "analytic-continuous": ("#7f3b08", "+"),
    "ppo": ("#0072b2", "P"),
    "ppo-imitation": ("#56b4e9", "X"),
    "utm": ("#009e73", "^"),
    "enm": ("#e69f00", "s"),
    "oem": ("#7b3294", "D"),
    "dem": ("#cc79a7", "v"),
    "pom": ("#8c8c00", "p"),
    "equal-split": ("#4d9221", "<"),
    "random-split": ("#a6761d", ">"),
    "greedy": ("#a50f15", "4"),
    "rsu-only": ("#6a51a3", "|"),
    "random": ("#999999", "x"),
}
_OTHERS = (
    ("#332288", "h"),
    ("#e7298a", "d"),
    ("#17becf", "8"),
    ("#117733", "H"),
    ("#882255", "1"),
    ("#666666", "2"),
    ("#bcbd22", "3"),
)
_DASHES = ("-", (0, (5, 3)), (0, (1, 2)), (0, (6, 2, 1, 2)))


def line_styles(names: Iterable[str], **changes: Any) -> dict[str, dict[str, Any]]:
    """Arguments of matplotlib's `plot` for each name. Other names than ours take spare styles.

    Markers are hollow and differ in size, and only the first line is solid. It lies below the
    others and is the widest. So lines that coincide all stay visible.
    """
    spare, styles = itertools.cycle(_OTHERS), {}
    for place, name in enumerate(names):
        color, marker = _OWN.get(name) or next(spare)
        styles[name] = {
            "color": color,
            "marker": marker,
            "markerfacecolor": "none",
            "markersize": 11 if place == 0 else 7 - place % 3,
            "linewidth": 2.6 if place == 0 else 1.3,
            "linestyle": _DASHES[place and 1 + (place - 1) % 3],
        } | changes
    return styles
