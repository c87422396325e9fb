"""A table in memory as a trace. It is saved in the cache, so other processes can read it too."""

import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from v2x_gym._jit.cache import cache_folder
from v2x_gym._output import atomic


def is_table(given: Any) -> bool:
    """Whether it is a DataFrame, an Arrow table, a record array or a mapping of arrays."""
    if isinstance(given, Mapping):
        columns = [own for own in given.values() if not isinstance(own, str | Mapping)]
        return "path" not in given and sum(hasattr(own, "__len__") for own in columns) >= 3
    return hasattr(given, "shape") and bool(_names(given))


def store_table(table: Any) -> Path:
    """The table's file. Equal tables have the same one."""
    names = list(table) if isinstance(table, Mapping) else _names(table)
    columns = [_plain(table[name]) for name in names]
    for name, column in zip(names, columns, strict=True):
        if column.ndim != 1 or len(column) != len(columns[0]):
            raise ValueError(
                f"the column {name!r} has the shape {column.shape}, "
                f"but each needs one value for each row, like {names[0]!r} with {columns[0].shape}"
            )
    arrays, digest = [np.array([str(name) for name in names]), *columns], hashlib.sha256()
    for array in arrays:
        digest.update(array.dtype.str.encode() + array.tobytes())
    if (folder := cache_folder()) is None:
        raise ValueError("a table in memory needs a cache folder; set V2X_GYM_CACHE to one")
    path = folder / "tables" / f"table-{digest.hexdigest()[:12]}.npz"
    if not path.exists():
        with atomic(path) as draft:
            np.savez(draft, *arrays)
    return path


def _names(table: Any) -> list[Any]:
    record_names = getattr(getattr(table, "dtype", None), "names", None)
    return list(record_names or getattr(table, "column_names", getattr(table, "columns", ())))


def _plain(given: Any) -> Any:
    """Objects become text, and missing ones empty text."""
    column = np.asarray(given)
    if column.dtype.kind not in "OS":
        return column
    text = column.astype(str)
    return np.where(np.isin(text, ["None", "nan", "NaT", "<NA>"]), "", text)
