"""The base of every validated type, and error messages that name the place and the cause."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self, TypeVar

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    model_validator,
)
from pydantic_core import ErrorDetails

from v2x_gym._errors import InputError, suggest

_SHOWN_ERRORS = 5
_DECIMAL_COMMA = re.compile(r"[+-]?\d+,\d+([eE][+-]?\d+)?")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


def _as_number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"expected a number, got {value}")
    if isinstance(value, str) and _DECIMAL_COMMA.fullmatch(value.strip()):
        if _MAYBE_THOUSANDS.fullmatch(value.strip()):
            raise ValueError(f"the comma in {value!r} may mark decimals or thousands; use a point")
        return value.replace(",", ".")
    return value


def _as_count(value: Any) -> Any:
    value = _as_number(value)
    try:
        return float(value) if isinstance(value, str) else value
    except ValueError:
        return value


def _as_name(value: Any) -> Any:
    is_number = isinstance(value, int | float | np.number) and not isinstance(value, bool)
    return str(value) if is_number else value


def as_list(value: Any) -> Any:
    """An array of NumPy, pandas or torch as a list. Tables, times and all else stay as they are."""
    if not hasattr(value, "tolist") or isinstance(value, np.generic):
        return value
    kind = getattr(getattr(value, "dtype", None), "kind", None)
    return value if kind in ("V", "M", "m") else value.tolist()


def computable(value: float) -> float:
    """Keep products of several inputs inside float64."""
    if value != 0 and not 1e-60 <= abs(value) <= 1e30:
        raise ValueError(f"{value:g} is outside the sizes that can be computed, 1e-60 to 1e30")
    return value


def beside_source(path: Any, info: ValidationInfo) -> Path:
    """A path that a file names, taken relative to that file."""
    return Path(info.context or "", Path(path).expanduser())


def lower_case(value: Any) -> Any:
    """Make a keyword's letter case irrelevant."""
    return value.strip().lower() if isinstance(value, str) else value


Number = Annotated[
    float, Field(allow_inf_nan=False, ge=-1e30, le=1e30), BeforeValidator(_as_number)
]
NonNegative = Annotated[
    float, Field(allow_inf_nan=False, ge=0, le=1e30), BeforeValidator(_as_number)
]
Positive = Annotated[
    float,
    Field(allow_inf_nan=False, gt=0),
    BeforeValidator(_as_number),
    AfterValidator(computable),
]
Count = Annotated[int, Field(ge=0), BeforeValidator(_as_count)]
Name = Annotated[str, Field(min_length=1), BeforeValidator(_as_name)]


def _as_pair(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else (value, value)


def _ascending(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] > pair[1]:
        raise ValueError(f"a range is [low, high], but {pair[0]:g} is above {pair[1]:g}")
    return pair


def _as_none(value: Any) -> Any:
    """TOML has no null, so the word stands for it."""
    return None if isinstance(value, str) and lower_case(value) in ("none", "null") else value


T = TypeVar("T")
Range = Annotated[tuple[T, T], BeforeValidator(_as_pair), AfterValidator(_ascending)]
"""Drawn uniformly between its ends. A single number fixes the value."""
OrNone = Annotated[T | None, BeforeValidator(_as_none)]


class Validated(BaseModel):
    """A frozen model whose keys may come in any letter case, and that refuses unknown ones."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            return data
        checked = {}
        for written, value in data.items():
            key = str(written).strip().lower()
            if key in checked:
                raise ValueError(f"the key {key!r} is given twice")
            if key not in cls.model_fields and cls.model_config["extra"] == "forbid":
                raise ValueError(f"unknown key {written!r}; {cls._advice(key)}")
            checked[key] = as_list(value)
        return checked

    @classmethod
    def _advice(cls, key: str) -> str:
        """For a key that it does not have."""
        return suggest(key, cls.model_fields)

    @classmethod
    def parse(cls, data: Any, source: str, folder: Path | None = None) -> Self:
        """Validate `data`, or raise an `InputError` that starts with the name of its source.

        Paths in the data are relative to `folder`.
        """
        try:
            return cls.model_validate(data, context=folder)
        except ValidationError as error:
            faults = _root_causes(error.errors())
            lines = [f"{source}: {_describe(fault, data)}" for fault in faults[:_SHOWN_ERRORS]]
            if len(faults) > _SHOWN_ERRORS:
                lines.append(f"{source}: and {len(faults) - _SHOWN_ERRORS} more errors")
            raise InputError("\n".join(lines)) from None


def _root_causes(faults: list[ErrorDetails]) -> list[ErrorDetails]:
    """pydantic also calls a list too short when its items are invalid, which misleads."""
    parents = {fault["loc"][:end] for fault in faults for end in range(len(fault["loc"]))}
    return [f for f in faults if f["type"] != "too_short" or f["loc"] not in parents]


def _describe(fault: ErrorDetails, data: Any) -> str:
    cause = fault["msg"].removeprefix("Value error, ")
    if fault["type"] == "missing":
        cause = "missing value"
    elif fault["type"] in ("model_type", "dict_type"):
        cause = f"expected keys with values, got {fault['input']!r:.60}"
    elif fault["type"] == "tuple_type":
        cause = f"expected a list, got {fault['input']!r:.60}"
    elif fault["type"] in ("too_short", "too_long"):
        cause = cause.replace("Tuple ", "").replace(" after validation", "")
    elif fault["type"] != "value_error":
        cause = f"{cause.replace('Input ', '')}, got {fault['input']!r:.60}"
    place = _place(fault["loc"], data)
    return f"{place}: {cause}" if place else cause


def _place(path: tuple[int | str, ...], data: Any) -> str:
    """Spell a path like `epochs[0].vehicles[3 'van'].cpu_hz`."""
    place = ""
    for step in path:
        try:
            data = data[step]
        except (LookupError, TypeError):
            data = None
        if isinstance(step, str):
            place += f".{step}"
            continue
        name = data.get("id", data.get("vehicle")) if isinstance(data, Mapping) else None
        place += f"[{step}]" if name is None else f"[{step} {name!r:.40}]"
    return place.removeprefix(".")
