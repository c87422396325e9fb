"""Times that are written as clocks and dates. The whole file settles the order of day and month."""

import contextlib
import datetime
import functools
import math
import re

import numpy as np

from v2x_gym._errors import InputError
from v2x_gym.io.bad_rows import BadRows
from v2x_gym.io.tables import is_missing
from v2x_gym.io.traces.raw import clock_s
from v2x_gym.io.traces.settings import Trace
from v2x_gym.model.rows import Floats, Ints

_WRITTEN = re.compile(r"\d:\d|\d[-/]\d|\d\.\d\d?\.\d|[a-z]{3}.*\d|\dT\d", re.IGNORECASE)
_CLOCK = re.compile(
    r"(?<!\d)(\d\d?)(:\d\d)(:\d\d(?:[.,]\d+)?)?\s*(?:([ap])\.?m\.?)?\s*(?:z|utc|gmt)?"
    r"(?:([+-]\d\d):?(\d\d)?(?!\d))?"
)
_FILLERS = re.compile(r"\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th|t)\b|\bat\b")
_PLAIN = ("%Y %m %d", "%Y%m%d", "%d %b %Y", "%b %d %Y", "%Y %b %d", "%d %b %y", "%b %d %y")
_ORDERS = {"dmy": ("%d %m %Y", "%d %m %y"), "mdy": ("%m %d %Y", "%m %d %y"), "ymd": ("%y %m %d",)}


def are_written(cells: list[str]) -> bool:
    """Whether most cells are clocks or dates, rather than plain numbers."""
    sample = [cell for cell in cells[:: len(cells) // 200 + 1] if not is_missing(cell)]
    return sum(bool(_WRITTEN.search(cell)) for cell in sample) > len(sample) / 2


def split_time(cell: str) -> tuple[str, float]:
    """A cell's date, if it has one, and the seconds since that day began."""
    with contextlib.suppress(ValueError):
        moment = datetime.datetime.fromisoformat(cell.strip())
        return "1970-01-01", moment.replace(tzinfo=moment.tzinfo or datetime.UTC).timestamp()
    with contextlib.suppress(ValueError):
        return "", math.nan if is_missing(cell) else clock_s(cell)
    date, seconds = cell.strip().lower(), 0.0
    if clock := _CLOCK.search(date):
        hour, minute, second, half, zone_h, zone_min = clock.groups()
        hour = int(hour) % 12 + 12 * (half == "p") if half else hour
        seconds = clock_s(f"{hour}{minute}{second or ':0'}")
        if zone_h:
            seconds -= 3600 * int(zone_h) + 60 * int(zone_h[0] + (zone_min or "0"))
        date = f"{date[: clock.start()]} {date[clock.end() :]}".strip()
    if (date or not clock) and all(math.isnan(_start_s(date, order)) for order in _ORDERS):
        raise ValueError(f"expected seconds, hh:mm:ss or a date and time, got {cell!r:.40}")
    return date, seconds


def starts_s(trace: Trace, dates: list[str], of_record: Ints, bad: BadRows) -> Floats:
    """When each record's day begins, under the order that reads most of them. NaN for the rest."""
    sizes = np.bincount(of_record, minlength=len(dates))
    undated = np.array([not date for date in dates])
    orders = [trace.units.date_order] if trace.units.date_order else list(_ORDERS)
    readings = [np.array([_start_s(date, order) for date in dates]) for order in orders]
    if sizes[undated].sum() > len(of_record) / 2:
        readings = [np.where(undated, 0, np.nan)]
    lost = [sizes[np.isnan(own)].sum() for own in readings]
    best, *rivals = (own for own, count in zip(readings, lost, strict=True) if count == min(lost))
    read = ~np.isnan(best)
    if read.any() and any(np.ptp((best - own)[read]) != 0 for own in rivals):
        raise InputError(
            f"{trace.path}: day and month cannot be told apart in dates like {dates[-1]!r}; "
            "set the trace's units.date_order to dmy, mdy or ymd"
        )
    for at in np.flatnonzero(~read):
        bad.add(f"the date {dates[at]!r} does not fit the others, or units.date_order", sizes[at])
    return best[of_record]


@functools.lru_cache(maxsize=4096)
def _start_s(date: str, order: str) -> float:
    """Months may be spelled out in English, and are known by three letters."""
    words = " ".join(re.findall(r"\d+|(?<![a-z])[a-z]{1,3}", _FILLERS.sub(" ", date)))
    for form in (*_PLAIN, *_ORDERS[order]):
        with contextlib.suppress(ValueError):
            return datetime.datetime.strptime(words, form).replace(tzinfo=datetime.UTC).timestamp()
    return math.nan
