"""SUMO's floating car data or emission output as XML, streamed."""

import math
import re
from collections.abc import Iterable
from xml.parsers import expat

from v2x_gym._errors import InputError, warn
from v2x_gym.io.bad_rows import BadRows
from v2x_gym.io.tables import is_missing
from v2x_gym.io.traces.raw import BAD_ROWS, NOT_VEHICLES, Raw, clock_s, is_vehicle

MAX_DEPTH = 32
_FORMATS = {
    "fcd-export": "SUMO floating car data, XML",
    "emission-export": "SUMO emission output, XML",
}
_MOST_BLOCKS_BETWEEN_ELEMENTS = 16
_INCOMPLETE = "records without an id or a position"
_GEO_OPTION = re.compile(r'fcd-output\.geo\s+value\s*=\s*"(true|1)"')


def read_xml(path: str, blocks: Iterable[str]) -> Raw:
    """The vehicles of an export. If it breaks off, those of its complete time steps."""
    return _Reader(path).read(blocks)


class _Reader:
    def __init__(self, path: str) -> None:
        self.raw = Raw(path, "", {"time": "s", "speed": "m/s"})
        self.time_s, self.depth, self.whole_records = math.nan, 0, 0
        self.bad = BadRows(path)
        self.parser = parser = expat.ParserCreate()
        parser.StartElementHandler, parser.EndElementHandler = self._root, self._end
        parser.CommentHandler, parser.EntityDeclHandler = self._comment, self._entity

    def read(self, blocks: Iterable[str]) -> Raw:
        raw, parser, idle, begun = self.raw, self.parser, 0, False
        try:
            for block in blocks:
                before = parser.CurrentByteIndex
                parser.Parse(block if begun else block.lstrip(), False)
                begun = begun or not block.isspace()
                idle = idle + 1 if parser.CurrentByteIndex == before else 0
                if idle > _MOST_BLOCKS_BETWEEN_ELEMENTS:
                    raise self._fault(f"an element is longer than the limit of {idle - 1} MB")
                raw.check_size()
        except expat.ExpatError as error:
            raise InputError(f"{raw.path}: not valid XML: {error}") from None
        try:
            parser.Parse("", True)
        except expat.ExpatError as error:
            warn(f"{raw.path}: the file is cut off ({error}); its last time step was left out")
            raw.skipped["records of a last, incomplete time step"] = (
                len(raw.time) - self.whole_records
            )
            raw.keep(slice(self.whole_records))
        raw.skipped[BAD_ROWS] = self.bad.settle(len(raw.time) + self.bad.count)
        return raw

    def _root(self, name: str, _: dict[str, str]) -> None:
        if name.lower() not in _FORMATS:
            raise self._fault(
                f"expected <fcd-export> or <emission-export>, but found <{name}>; "
                "run SUMO with --fcd-output FILE to get a trace"
            )
        self.raw.format = _FORMATS[name.lower()]
        self.parser.StartElementHandler, self.depth = self._start, 1

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        self.depth += 1
        if name == "vehicle" and not is_vehicle(attributes.get("type", "")):
            self.raw.skipped[NOT_VEHICLES] += 1
        elif name == "vehicle" and self.depth == 3:
            # The usual record comes first and in one piece, because a file has millions.
            try:
                x, y = float(attributes["x"]), float(attributes["y"])
                speed, own = float(attributes.get("speed", "nan")), attributes["id"]
            except (KeyError, ValueError):
                self._unusual(name, attributes)
            else:
                self._add(own, x, y, speed)
        else:
            self._unusual(name, attributes)

    def _unusual(self, name: str, written: dict[str, str]) -> None:
        if self.depth > MAX_DEPTH:
            raise self._fault(f"nested deeper than the limit of {MAX_DEPTH}")
        name = name.lower()
        attributes = {key.lower(): value.strip() for key, value in written.items()}
        if name == "timestep":
            self.time_s = self._number(attributes, "time")
        elif name != "vehicle":
            self.raw.skipped[f"<{name}> elements"] += 1
        elif math.isnan(self.time_s):
            raise self._fault("a <vehicle> stands outside any <timestep>")
        elif not all(attributes.get(key) for key in ("id", "x", "y")):
            if not self.raw.skipped[_INCOMPLETE]:
                warn(str(self._fault(f"{_INCOMPLETE} are left out")))
            self.raw.skipped[_INCOMPLETE] += 1
        else:
            keys = ("x", "y") if is_missing(attributes.get("speed", "")) else ("x", "y", "speed")
            try:
                self._add(attributes["id"], *(self._number(attributes, key) for key in keys))
            except InputError as error:
                self.bad.add(str(error).removeprefix(f"{self.raw.path}: "))

    def _add(self, name: str, x: float, y: float, speed: float = math.nan) -> None:
        raw = self.raw
        raw.vehicle.append(raw.ids.setdefault(name, len(raw.ids)))
        raw.time.append(self.time_s)
        raw.x.append(x)
        raw.y.append(y)
        raw.speed.append(speed)

    def _end(self, _: str) -> None:
        self.depth -= 1
        if self.depth == 1:
            self.time_s, self.whole_records = math.nan, len(self.raw.time)

    def _number(self, attributes: dict[str, str], key: str) -> float:
        try:
            return clock_s(attributes.get(key, ""))
        except ValueError:
            raise self._fault(
                f"{key}: expected a number, got {attributes.get(key)!r:.40}"
            ) from None

    def _comment(self, text: str) -> None:
        """SUMO writes its options into a comment at the top."""
        if _GEO_OPTION.search(text):
            self.raw.units["position"] = "deg"

    def _entity(self, name: str, *_: object) -> None:
        raise self._fault(f"it declares the entity {name!r}; entities can expand without limit")

    def _fault(self, cause: str) -> InputError:
        return InputError(f"{self.raw.path}: line {self.parser.CurrentLineNumber}: {cause}")
