"""A trace as its file gives it, before any unit or order is changed."""

import functools
import re
from array import array
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from v2x_gym._errors import InputError

MAX_BYTES = 64 * 2**30
MAX_RECORDS = 100_000_000
UNIX_TIMES_S = (6e8, 4e9)
"""From 1989 to 2096."""
NOT_VEHICLES = "records of pedestrians, cyclists and static objects"
BAD_ROWS = "bad rows"

_OTHERS = re.compile(
    r"\b(ped(estrian)?|person|people|human|walk(er|ing)?|foot|vru|(bi|tri)?cycl(e|ist|ing)|e?biker?"
    r"|pedelec|non ?motor\w*|(kick|push) ?scooter|skateboard(er)?|child|jogger|runner"
    r"|rider|e ?scooter|skater|wheelchair|stroller|animal|static|background|barrier|barrel|bollard"
    r"|(traffic)?(cone|sign)|traffic ?light|pole|tree|building|obstacle|debris"
    r"|(movable|generic) object|^construction$|default container)(s|type)?\b"
)


@dataclass
class Raw:
    """Growing columns. `units` has those that the file gives or suggests."""

    path: str
    format: str
    units: dict[str, str] = field(default_factory=dict)
    frames_per_s: float | None = None
    ids: dict[str, int] = field(default_factory=dict)
    vehicle: "array[int]" = field(default_factory=lambda: array("i"))
    time: "array[float]" = field(default_factory=lambda: array("d"))
    x: "array[float]" = field(default_factory=lambda: array("d"))
    y: "array[float]" = field(default_factory=lambda: array("d"))
    speed: "array[float]" = field(default_factory=lambda: array("d"))
    assumed: list[str] = field(default_factory=list)
    skipped: Counter[str] = field(default_factory=Counter)

    def extend(self, ids: Sequence[str], time: Any, x: Any, y: Any, speed: Any) -> None:
        """Add records. A speed may be NaN."""
        known = self.ids
        self.vehicle.extend([known.setdefault(name, len(known)) for name in ids])
        for column, values in zip(self.columns[1:], (time, x, y, speed), strict=True):
            column.frombytes(np.ascontiguousarray(values, float).tobytes())
        self.check_size()

    def keep(self, rows: Any) -> None:
        """Keep only some records, given as a slice or a mask."""
        for column in self.columns:
            column[:] = array(column.typecode, np.array(column)[rows].tobytes())

    def check_size(self) -> None:
        """Refuse to grow without bound."""
        if len(self.time) > MAX_RECORDS:
            raise InputError(f"{self.path}: more than the limit of {MAX_RECORDS:,} records")

    @property
    def columns(self) -> tuple[Any, ...]:
        """Vehicle, time, x, y and speed."""
        return self.vehicle, self.time, self.x, self.y, self.speed


def clock_s(text: str) -> float:
    """Seconds, from a number or from a clock time like 01:02:03.5 or 1:01:02:03."""
    parts = text.replace(",", ".").split(":")
    if len(parts) > 4:
        raise ValueError(text)
    return sum(
        float(part) * unit for part, unit in zip(parts[::-1], (1, 60, 3600, 86400), strict=False)
    )


@functools.lru_cache(maxsize=1024)
def is_vehicle(kind: str) -> bool:
    """Whether a type such as `DEFAULT_PEDTYPE` or `vehicle.car` may be a motor vehicle."""
    words = " ".join(re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", kind).lower()))
    return bool(re.search(r"(?<!non )\bmotor", words)) or not _OTHERS.search(words)
