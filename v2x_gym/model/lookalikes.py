"""Ids that a reader takes for the same, although they differ."""

import re
import unicodedata
from collections.abc import Iterable

_SHOWN = 3
_MARKS = str.maketrans("\u2018\u2019\u201c\u201d\u2212", "''\"\"-")
_BY_CATEGORY = {"Cc": "", "Cf": "", "Pd": "-"}  # invisible characters, and dashes
_COLOUR_CODE = re.compile(r"\x1b\[[\d;]*m")
_SPACE = re.compile(r"(?<!\d) | (?!\d)")  # `1 11` and `11 1` do differ
_WHOLE_NUMBER = re.compile(r"^0*(\d+)(\.0+)?$")  # SUMO's `1.1` and `1.10` do too


def lookalikes(ids: Iterable[str]) -> str:
    """Words that name the ids which differ only in their spelling. Empty if there are none."""
    first: dict[str, str] = {}
    pairs = [
        (other, name)
        for name in dict.fromkeys(ids)
        if (other := first.setdefault(_plain(name), name)) != name
    ]
    if not pairs:
        return ""
    listed = ", ".join(" and ".join(map(_shown, pair)) for pair in pairs[:_SHOWN])
    more = f", and {len(pairs) - _SHOWN:,} more," * (len(pairs) > _SHOWN)
    return (
        f"the ids {listed}{more} look alike, but count as different vehicles; "
        "spell each vehicle's id in one way"
    )


def _plain(name: str) -> str:
    text = " ".join(unicodedata.normalize("NFKC", _COLOUR_CODE.sub("", name)).casefold().split())
    if not (text.isascii() and text.isprintable()):
        text = "".join(_BY_CATEGORY.get(unicodedata.category(own), own) for own in text)
    return _WHOLE_NUMBER.sub(r"\1", _SPACE.sub("", text.translate(_MARKS)))


def _shown(name: str) -> str:
    """Two ways to write an accent are printed alike, so their codes are given too."""
    return repr(name) if repr(name) == ascii(name) else f"{name!r} ({name!a})"
