"""Positions that are kept in one cell, like `(12.5, 3.2)`."""

import re
from collections.abc import Callable, Iterable

from v2x_gym.scenarios.readers.tables import is_missing

_WRAPPING = re.compile(r"np\.\w+|^\s*(point\s*z?|array|tensor)|[()\[\]<>{}]", re.IGNORECASE)
_BETWEEN = tuple(map(re.compile, (";", r"\s+,\s*|,\s+", r"\s+", ",")))
"""A comma may also mark decimals, so it separates only where nothing else does."""
_LATITUDE_FIRST = re.compile(r"lat.*(lon|lng)")


def split_pairs(
    column: str, cells: Iterable[str], reject: Callable[[int, str], None]
) -> dict[str, list[str]]:
    """The cells of x and of y. A third number is the height, and is not needed."""
    firsts, seconds = [], []
    for row, cell in enumerate(cells):
        text = _WRAPPING.sub("", cell).strip()
        parts = next((own.split(text) for own in _BETWEEN if own.search(text)), [])
        if len(parts) not in (2, 3):
            parts = ["", ""]
            if not is_missing(text):
                reject(row, f"{column}: expected a pair like (x, y), got {cell!r:.40}")
        firsts.append(parts[0])
        seconds.append(parts[1])
    roles = "yx" if _LATITUDE_FIRST.search(column) else "xy"
    return dict(zip(roles, (firsts, seconds), strict=True))
