"""Positions that are kept in one cell, like `(12.5, 3.2)`."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from v2x_gym.io.tables import is_missing
from v2x_gym.model.rows import Floats

_WRAPPING = re.compile(r"np\.\w+|^\s*(point\s*z?|array|tensor)|[()\[\]<>{}]", re.IGNORECASE)
_BETWEEN = tuple(map(re.compile, (";", r"\s+,\s*|,\s+", r"\s+", ",")))
"""A comma may also mark decimals, so it separates only where nothing else does."""
_LATITUDE_FIRST = re.compile(r"lat.*(lon|lng)")


def split_pairs(
    column: str, cells: Sequence[str], reject: Callable[[int, str], None]
) -> dict[str, Floats]:
    """x and y, with NaN where they are missing. A third number is the height, and is not needed.

    A spreadsheet leaves such cells alone, so their decimal mark need not be that of the table.
    """
    pairs = np.full((len(cells), 2), np.nan)
    for row, cell in enumerate(cells):
        text = _WRAPPING.sub("", cell).strip()
        parts = next((own.split(text) for own in _BETWEEN if own.search(text)), [])
        try:
            x, y, *_ = (float(own.replace(",", ".")) for own in (parts if len(parts) <= 3 else ()))
            pairs[row] = x, y
        except ValueError:
            if not is_missing(text):
                reject(row, f"{column}: expected a pair like (x, y), got {cell!r:.40}")
    return dict(zip("yx" if _LATITUDE_FIRST.search(column) else "xy", pairs.T, strict=True))
