"""Profiles from names, files, graphs and torch modules, and a scenario's `workloads`."""

import math
import os
import re
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from v2x_gym._errors import InputError, suggest
from v2x_gym._output import PathLike, check_output
from v2x_gym.model.limits import MAX_SUBTASKS
from v2x_gym.model.validation import Count, Positive, Validated, beside_source
from v2x_gym.scenarios.readers.documents import SYNTAXES, read_document, write_document
from v2x_gym.scenarios.readers.tables import NoHeaderError, Table
from v2x_gym.scenarios.readers.text import text_blocks
from v2x_gym.scenarios.workloads.builtin import BUILT_IN, built_in
from v2x_gym.scenarios.workloads.profile import MAX_LAYERS, Layer, Profile

_MAX_BYTES = 16 * 2**20
_WORK = ("macs", "cycles", "forward_macs")
_SIZE = ("input_elements", "input_bits", "input_shape", "inshape")
_NEEDS = (
    "a profile needs a CSV file with a row for each layer, and a header with macs or cycles, and "
    "input_elements, input_bits or input_shape. Tools count FLOPs as 1 or 2 for each MAC, so "
    "convert those yourself. For a torch module, call v2x_gym.load_profile(module, example)"
)


def load_profile(
    network: Any,
    example: Any = None,
    *,
    subtasks: int | None = None,
    costs: Mapping[str, float] | None = None,
) -> Profile:
    """A network as a chain of subtasks, for a scenario's `workloads`.

    Args:
        network: "alexnet", "vgg16", "resnet18" or "mobilenetv2"; a CSV of layers or a saved
            profile; a `networkx.DiGraph`; or a `torch.nn.Module`.
        example: for a module, its input with a batch of one: a tensor, its shape, or a tuple or
            dict of inputs.
        subtasks: merge layers down to this many.
        costs: for a module, the multiply-accumulates of submodules whose cost is unknown.
    """
    if isinstance(network, Profile | Mapping):
        profile = Profile.parse(network, "profile")
    elif isinstance(network, str | os.PathLike):
        profile = _named_or_saved(network)
    else:
        from networkx import Graph

        from v2x_gym.scenarios.workloads.graphs import profile_of_graph

        # A module can exist only once torch is imported, so a graph need not wait for that.
        if (torch := sys.modules.get("torch")) and isinstance(network, torch.nn.Module):
            from v2x_gym.scenarios.workloads.torch_modules import graph_of_module

            network = graph_of_module(network, example, costs or {})
        if not isinstance(network, Graph):
            raise InputError(f"expected a name, a path, a graph or a module, got {network!r:.60}")
        profile = profile_of_graph(network)
    return profile if subtasks is None else profile.merged(subtasks)


def save_profile(profile: Profile, path: PathLike, *, overwrite: bool = False) -> None:
    """Write a profile as JSON, YAML or TOML."""
    check_output(path, overwrite, SYNTAXES)
    write_document(path, profile.model_dump(mode="json"))


def built_in_name(name: Any) -> str | None:
    """The built-in profile that a spelling like `ResNet-18` means, if any."""
    key = re.sub(r"[-_ ]", "", name.lower()) if isinstance(name, str) else None
    return key if key in BUILT_IN else None


def _layer_columns(keys: list[str]) -> list[str] | None:
    """The keys, if they are the header of a table of layers."""
    return keys if set(_WORK) & set(keys) and set(_SIZE) & set(keys) else None


def _named_or_saved(network: PathLike) -> Profile:
    path = Path(network)
    if name := built_in_name(network):
        return built_in(name)
    if not path.suffix and not path.exists():
        raise InputError(f"no profile or file {path.name!r}; {suggest(path.name, BUILT_IN)}")
    if path.suffix.lower() in SYNTAXES:
        return Profile.parse(read_document(path), str(path))
    return _from_table(path)


def _from_table(path: Path) -> Profile:
    try:
        table = Table(
            path, text_blocks(path, _MAX_BYTES), _layer_columns, "a layer's work and size"
        )
    except NoHeaderError:
        raise InputError(f"{path}: {_NEEDS}") from None
    layers: list[Layer] = []
    first_size = None
    for line, name, values in _table_rows(table):
        if name.lower() in ("total", "sum"):
            if not math.isclose(values["macs"], sum(layer.macs for layer in layers), rel_tol=1e-3):
                raise table.fault(line, "this row of totals is not the sum of the layers above it")
            continue
        for key in ("macs", "input_elements"):
            if math.isnan(values[key]):
                raise table.fault(line, f"{key}: missing value")
        first_size = first_size or values["input_elements"]
        if values["macs"] != 0:  # a layer without work goes with its neighbour
            given = {key: value for key, value in values.items() if not math.isnan(value)}
            given |= {} if layers else {"input_elements": first_size}
            label = {"name": name or f"layer{len(layers) + 1}"}
            layers.append(Layer.parse(given | label, f"{path}: line {line}"))
    units = {"bits_per_element": 1} if _first(table, _SIZE) == ["input_bits"] else {}
    return Profile.parse({"name": path.stem, "layers": layers} | units, str(path))


def _table_rows(table: Table) -> Iterator[tuple[int, str, dict[str, float]]]:
    numeric = [
        *_first(table, _WORK),
        *_first(table, _SIZE),
        *_first(table, ("parameters", "params")),
    ]
    label = _first(table, ("name", "layer"))
    for chunk in table.chunks(numeric + label):
        if len(chunk.lines) > MAX_LAYERS:
            raise InputError(f"{table.path}: more than the limit of {MAX_LAYERS:,} layers")
        if "shape" in numeric[1]:
            shapes = [re.findall(r"\d+", cell) for cell in chunk.cells[numeric[1]]]
            chunk.cells[numeric[1]] = [
                str(math.prod(map(int, own))) if own else "" for own in shapes
            ]
        columns = table.numbers(chunk, numeric, counts=True)
        for row, line in enumerate(chunk.lines):
            values = (column[row].item() for column in columns)
            name = chunk.cells[label[0]][row].strip() if label else ""
            yield (
                line,
                name,
                dict(zip(("macs", "input_elements", "parameters"), values, strict=False)),
            )


def _first(table: Table, names: tuple[str, ...]) -> list[str]:
    return [name for name in names if name in table.columns][:1]


class Workload(Validated):
    """A network that vehicles run. What is left out comes from the profile or the scenario."""

    profile: Profile
    share: Positive = 1.0
    deadline_s: Positive | None = None
    subtasks: Annotated[Count, Field(ge=1)] | None = None
    cycles_per_mac: Positive | None = None
    bits_per_element: Positive | None = None

    def chain(self) -> list[tuple[float, float]]:
        """Each subtask's input bits and cycles."""
        profile = self.profile.merged(self.subtasks) if self.subtasks else self.profile
        bits = self.bits_per_element or profile.bits_per_element
        cycles = self.cycles_per_mac or profile.cycles_per_mac
        return [(bits * layer.input_elements, cycles * layer.macs) for layer in profile.layers]

    @model_validator(mode="before")
    @classmethod
    def _from_profile_alone(cls, data: Any) -> Any:
        return data if isinstance(data, Mapping | Workload) else {"profile": data}

    @field_validator("profile", mode="before")
    @classmethod
    def _load(cls, profile: Any, info: ValidationInfo) -> Any:
        if isinstance(profile, str | os.PathLike) and not built_in_name(profile):
            profile = beside_source(profile, info)
        return profile if isinstance(profile, Mapping) else load_profile(profile)

    @model_validator(mode="after")
    def _short_enough(self) -> Self:
        if (length := len(self.chain())) > MAX_SUBTASKS:
            raise ValueError(
                f"it has {length} subtasks, and the limit is {MAX_SUBTASKS}; set subtasks"
            )
        return self
