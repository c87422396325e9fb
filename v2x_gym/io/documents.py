"""JSON, YAML and TOML files as plain data."""

import json
import re
import tomllib
from pathlib import Path
from typing import Any

import tomli_w
import yaml

from v2x_gym._errors import InputError, warn
from v2x_gym._output import PathLike, write_text
from v2x_gym.io.text import text_blocks
from v2x_gym.model.limits import MAX_EPOCHS

MAX_BYTES = 256 * 2**20
MAX_DEPTH = 32
MAX_ALIASED_VALUES = 2_000_000
SYNTAXES = {".json": "JSON", ".yaml": "YAML", ".yml": "YAML", ".toml": "TOML"}

_TAB = re.compile(r"^[ -]*\t[ \t]*[^\s#]", re.MULTILINE)
_NO_BREAK = re.compile(r"""^(?:[ -]*|[^\n"'#]*[:,\[{] *)[\xa0\u202f\u2007]""", re.MULTILINE)
_ONCE_AN_EPOCH = (r"""rsus["']?\s*[:=]""", r"""decisions["']?\s*[:=]""", r"\[\[epochs\]\]")
_NULLS = ("", "~", "null", "Null", "NULL")


def syntax_of(path: PathLike) -> str:
    """The syntax that a file's suffix stands for."""
    suffix = Path(path).suffix.lower()
    if suffix not in SYNTAXES:
        raise InputError(f"{path}: expected a name ending in {', '.join(SYNTAXES)}")
    return SYNTAXES[suffix]


def read_document(path: PathLike) -> dict[str, Any]:
    """The keys and values of a file. YAML's scalars stay text, for their fields to interpret."""
    text = "".join(text_blocks(path, MAX_BYTES))
    syntax = syntax_of(path)
    if len(text) > MAX_EPOCHS:  # parsing so many epochs would take minutes
        lower = text.lower()
        check_epochs(path, max(len(re.findall(key, lower)) for key in _ONCE_AN_EPOCH))
    parsers: dict[str, Any] = {"JSON": _from_json, "YAML": _from_yaml, "TOML": tomllib.loads}
    if (
        syntax == "YAML" and not text.isascii()
    ):  # it would not always fail: a key can slip to another level
        _refuse_blank(path, text, _NO_BREAK, "a no-break space")
    try:
        data = parsers[syntax](text)
    except RecursionError:
        raise InputError(f"{path}: nested deeper than the limit of {MAX_DEPTH}") from None
    except yaml.MarkedYAMLError as error:
        line = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
        _refuse_blank(path, text, _TAB, "a tab")
        raise InputError(f"{path}: {line}not valid YAML: {error.problem}") from None
    except (ValueError, yaml.YAMLError) as error:
        raise InputError(f"{path}: not valid {syntax}: {error}") from None
    if not isinstance(data, dict) or not data:
        found = f"{data!r:.40}" if data else "nothing"
        raise InputError(f"{path}: expected keys with values, found {found}")
    if syntax != "JSON" and not text.rstrip(" \t").endswith("\n"):
        warn(f"{path}: the last line has no line end; check that the file is not cut off")
    return data


def check_epochs(source: PathLike, count: int) -> None:
    """Refuse too many epochs before any of them is looked at."""
    if count > MAX_EPOCHS:
        raise InputError(f"{source}: epochs: it has {count:,}, and the limit is {MAX_EPOCHS:,}")


def _refuse_blank(path: PathLike, text: str, pattern: re.Pattern[str], name: str) -> None:
    if found := pattern.search(text):
        line = text.count("\n", 0, found.start()) + 1
        raise InputError(
            f"{path}: line {line}: YAML needs plain spaces here, but there is {name}"
        ) from None


def write_document(path: PathLike, data: dict[str, Any]) -> None:
    """Write plain data, unless the file would be too large to be read again."""
    text = document_text(path, data)
    if len(text.encode()) > MAX_BYTES:
        raise InputError(f"{path}: it would be larger than the limit of {MAX_BYTES // 2**20} MB")
    write_text(path, text)


def document_text(path: PathLike, data: dict[str, Any]) -> str:
    """Plain data in the syntax of the path's suffix."""
    syntax = syntax_of(path)
    if syntax == "JSON":
        return json.dumps(data, indent=1, ensure_ascii=False, allow_nan=False) + "\n"
    if syntax == "YAML":
        return yaml.safe_dump(data, sort_keys=False, default_flow_style=None, allow_unicode=True)
    return tomli_w.dumps(_spell_nulls(data))


def _spell_nulls(data: Any) -> Any:
    if isinstance(data, dict):
        return {key: _spell_nulls(value) for key, value in data.items()}
    return "none" if data is None else data


def _from_json(text: str) -> Any:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        data: dict[str, Any] = {}
        for key, value in pairs:
            if key in data:
                raise ValueError(f"the key {key!r} is given twice, as {data[key]!r:.30} first")
            data[key] = value
        return data

    return json.loads(text, object_pairs_hook=without_repeats) if text.strip() else None


def _from_yaml(text: str) -> Any:
    return _YamlBuilder(text).document()


class _YamlBuilder:
    """Builds data from PyYAML's events, within the limits.

    PyYAML's own loaders read `1e-29` as text but the id `007` as 7 and the id `no` as false, let
    a repeated key win silently, and expand aliases without bound.
    """

    def __init__(self, text: str) -> None:
        self.events = yaml.parse(text, getattr(yaml, "CBaseLoader", yaml.BaseLoader))
        self.anchors: dict[str, tuple[Any, int]] = {}
        self.values = self.aliased = 0

    def document(self) -> Any:
        documents = [
            self._value(next(self.events), 0)
            for event in self.events
            if isinstance(event, yaml.DocumentStartEvent)
        ]
        documents = [document for document in documents if document is not None]
        if len(documents) > 1:
            raise ValueError(f"it holds {len(documents)} documents, separated by ---")
        return documents[0] if documents else None

    def _value(self, event: Any, depth: int) -> Any:
        if depth > MAX_DEPTH:
            raise _fault(event, f"nested deeper than the limit of {MAX_DEPTH}")
        if isinstance(event, yaml.AliasEvent):
            return self._alias(event)
        before, self.values = self.values, self.values + 1
        value: Any
        if isinstance(event, yaml.ScalarEvent):
            value = None if not event.style and event.value in _NULLS else event.value
        elif isinstance(event, yaml.SequenceStartEvent):
            value = []
            while not isinstance(item := next(self.events), yaml.SequenceEndEvent):
                value.append(self._value(item, depth + 1))
        else:
            value = self._mapping(depth)
        if event.anchor:
            self.anchors[event.anchor] = value, self.values - before
        return value

    def _alias(self, event: Any) -> Any:
        if event.anchor not in self.anchors:
            raise _fault(event, f"the alias *{event.anchor} has no anchor before it")
        value, size = self.anchors[event.anchor]
        self.values, self.aliased = self.values + size, self.aliased + size
        if self.aliased > MAX_ALIASED_VALUES:
            raise _fault(event, f"aliases expand beyond the limit of {MAX_ALIASED_VALUES:,} values")
        return value

    def _mapping(self, depth: int) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        while not isinstance(event := next(self.events), yaml.MappingEndEvent):
            key, value = self._value(event, depth + 1), self._value(next(self.events), depth + 1)
            if not isinstance(key, str):
                raise _fault(event, "a key must be a word")
            if key in own:
                raise _fault(event, f"the key {key!r} is given twice")
            if key != "<<":
                own[key] = value
                continue
            for source in value if isinstance(value, list) else [value]:
                if not isinstance(source, dict):
                    raise _fault(event, "<< can merge only keys with values")
                merged = source | merged
        return merged | own


def _fault(event: Any, problem: str) -> yaml.MarkedYAMLError:
    return yaml.MarkedYAMLError(problem=problem, problem_mark=event.start_mark)
