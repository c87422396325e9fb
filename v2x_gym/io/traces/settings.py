"""How to read a trace and where to look. A table in memory is saved in the cache, for workers."""

import contextlib
import hashlib
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from v2x_gym._jit.cache import cache_folder
from v2x_gym._output import atomic
from v2x_gym.model.validation import (
    Count,
    Name,
    NonNegative,
    Number,
    Validated,
    as_list,
    beside_source,
    lower_case,
)

SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0}
METRES = {"m": 1.0, "cm": 0.01, "mm": 1e-3, "km": 1000.0, "ft": 0.3048}
METRES_PER_SECOND = {"m/s": 1.0, "km/h": 1 / 3.6, "ft/s": 0.3048, "mph": 0.44704}
METRES_PER_SECOND |= {"kn": 1852 / 3600, "cm/s": 0.01}

_Lower = BeforeValidator(lower_case)


class Columns(Validated):
    """A table's columns, by name or by number from 0, where they are not recognised."""

    time: Name | None = None
    id: Name | None = None
    x: Name | None = None
    y: Name | None = None
    speed: Name | None = None
    type: Name | None = None


class Units(Validated):
    """The units of a trace, where they are not the format's own. Degrees are longitude in x."""

    time: Annotated[Literal["s", "ms", "us", "ns", "min", "h"] | None, _Lower] = None
    position: Annotated[Literal["m", "cm", "mm", "km", "ft", "deg"] | None, _Lower] = None
    speed: Annotated[Literal["m/s", "km/h", "ft/s", "mph", "kn", "cm/s"] | None, _Lower] = None
    frames_per_s: Annotated[NonNegative, Field(gt=0)] | None = None
    date_order: Annotated[Literal["dmy", "mdy", "ymd"] | None, _Lower] = None


class Trace(Validated):
    """A trace file, with the settings that go with it."""

    path: str
    columns: Columns = Field(default_factory=Columns)
    units: Units = Field(default_factory=Units)
    recording: Count | None = None
    """Which of a table's recordings to use, counted from the largest."""
    rsu: tuple[Number, Number] | None = None
    """Where the antenna stands, in the file's own coordinates."""
    span_s: tuple[NonNegative, NonNegative] | None = None
    """The time to use, counted from the first record."""
    least_vehicles: Count = 2
    """The trace is too sparse if its typical epoch has fewer in coverage."""

    @model_validator(mode="before")
    @classmethod
    def _from_path(cls, data: Any) -> Any:
        has_settings = isinstance(data, Mapping | Trace) and not is_table(data)
        return data if has_settings else {"path": data}

    @field_validator("path", mode="before")
    @classmethod
    def _locate(cls, path: Any, info: ValidationInfo) -> Any:
        if is_table(path):
            return str(store_table(path))
        return str(beside_source(path, info)) if isinstance(path, str | os.PathLike) else path

    @field_validator("span_s")
    @classmethod
    def _ascending(cls, span_s: tuple[float, float] | None) -> tuple[float, float] | None:
        if span_s and span_s[0] >= span_s[1]:
            raise ValueError(
                f"a span is [start, end], but {span_s[0]:g} is not before {span_s[1]:g}"
            )
        return span_s

    @property
    def name(self) -> str:
        """The file's name."""
        return Path(self.path).name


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


def as_text(column: Any) -> Any:
    """Each cell of an array as text. NumPy alone refuses cells that are lists."""
    if column.ndim == 1:
        with contextlib.suppress(ValueError):
            return column.astype(str)
    return np.array([str(as_list(cell)) for cell in column]) if column.ndim else column


def _names(table: Any) -> list[Any]:
    record_names = getattr(getattr(table, "dtype", None), "names", None)
    return list(record_names or getattr(table, "column_names", getattr(table, "columns", ())))


def _plain(given: Any) -> Any:
    """Objects and positions like [x, y] become text, and missing ones empty text."""
    try:
        column = np.asarray(given)
    except ValueError:  # some of its positions are missing
        column = np.fromiter(given, object)
    if column.dtype.kind not in "OS" and column.shape[1:] not in ((2,), (3,)):
        return column
    text = as_text(column)
    return np.where(np.isin(text, ["None", "nan", "NaT", "<NA>"]), "", text)
