"""Profiles from names, files, graphs and torch modules, and a scenario's `workloads`."""

import os
import re
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from v2x_gym._errors import InputError, suggest
from v2x_gym._output import PathLike, check_output
from v2x_gym.io.documents import SYNTAXES, read_document, write_document
from v2x_gym.io.workloads.builtin import BUILT_IN, built_in
from v2x_gym.io.workloads.layer_tables import profile_of_table
from v2x_gym.io.workloads.profile import Profile
from v2x_gym.model.limits import MAX_SUBTASKS
from v2x_gym.model.validation import (
    Count,
    Name,
    NonNegative,
    Positive,
    Range,
    Validated,
    beside_source,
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

    Returns:
        The chain of subtasks.

    Examples:
        >>> len(v2x_gym.load_profile("resnet18", subtasks=4).layers)
        4
    """
    if isinstance(network, Profile | Mapping):
        profile = Profile.parse(network, "profile")
    elif isinstance(network, str | os.PathLike):
        profile = _named_or_saved(network)
    else:
        from networkx import Graph

        from v2x_gym.io.workloads.graphs import profile_of_graph

        # A module can exist only once torch is imported, so a graph need not wait for that.
        if (torch := sys.modules.get("torch")) and isinstance(network, torch.nn.Module):
            from v2x_gym.io.workloads.torch_modules import graph_of_module

            network = graph_of_module(network, example, costs or {})
        if not isinstance(network, Graph):
            raise InputError(f"expected a name, a path, a graph or a module, got {network!r:.60}")
        profile = profile_of_graph(network)
    return profile if subtasks is None else profile.merged(subtasks)


def save_profile(profile: Profile, path: PathLike, *, overwrite: bool = False) -> None:
    """Write a profile, so that a scenario file can name it.

    Args:
        profile: what `load_profile` returned.
        path: a name ending in .json, .yaml or .toml.
        overwrite: replace the file if it exists.

    Examples:
        >>> v2x_gym.save_profile(v2x_gym.load_profile("alexnet"), "alexnet.json")
    """
    check_output(path, overwrite, SYNTAXES)
    write_document(path, profile.model_dump(mode="json"))


def built_in_name(name: Any) -> str | None:
    """The built-in profile that a spelling like `ResNet-18` means, if any."""
    key = re.sub(r"[-_ ]", "", name.lower()) if isinstance(name, str) else None
    return key if key in BUILT_IN else None


def _named_or_saved(network: PathLike) -> Profile:
    path = Path(network)
    if name := built_in_name(network):
        return built_in(name)
    if not path.suffix and not path.exists():
        raise InputError(f"no profile or file {path.name!r}; {suggest(path.name, BUILT_IN)}")
    if path.suffix.lower() in SYNTAXES:
        return Profile.parse(read_document(path), str(path))
    return profile_of_table(path)


class Workload(Validated):
    """A class of tasks: a network's `profile`, or plain tasks of given sizes.

    What is left out comes from the profile or the scenario. A plain task has one subtask.
    """

    name: Name | None = None
    profile: Profile | None = None
    share: Positive = 1.0
    deadline_s: Positive | None = None
    subtasks: Annotated[Count, Field(ge=1)] | None = None
    cycles_per_mac: Positive | None = None
    bits_per_element: Positive | None = None
    input_bits: Range[Positive] | None = None
    cycles: Range[Positive] | None = None
    result_bits: Range[NonNegative] | None = None
    priority: Positive | None = None

    def chain(
        self, input_bits: tuple[float, float], cycles: tuple[float, float]
    ) -> list[tuple[float, float, float, float]]:
        """Each subtask's least and most input bits and cycles. The scenario's are given."""
        if self.profile is None:
            return [(*(self.input_bits or input_bits), *(self.cycles or cycles))] * (
                self.subtasks or 1
            )
        profile = self.profile.merged(self.subtasks) if self.subtasks else self.profile
        bits = self.bits_per_element or profile.bits_per_element
        per_mac = self.cycles_per_mac or profile.cycles_per_mac
        sizes = ((bits * layer.input_elements, per_mac * layer.macs) for layer in profile.layers)
        return [(size, size, work, work) for size, work in sizes]

    @model_validator(mode="before")
    @classmethod
    def _from_profile_alone(cls, data: Any) -> Any:
        return data if isinstance(data, Mapping | Workload) else {"profile": data}

    @field_validator("profile", mode="before")
    @classmethod
    def _load(cls, profile: Any, info: ValidationInfo) -> Any:
        if isinstance(profile, str | os.PathLike) and not built_in_name(profile):
            profile = beside_source(profile, info)
        return profile if profile is None or isinstance(profile, Mapping) else load_profile(profile)

    @model_validator(mode="after")
    def _of_one_kind(self) -> Self:
        if not (self.profile or self.name):
            raise ValueError(
                "missing value: it needs a profile, or a name for a class of plain tasks"
            )
        others = (
            ("input_bits", "cycles") if self.profile else ("cycles_per_mac", "bits_per_element")
        )
        for key in (key for key in others if getattr(self, key)):
            why = "its profile gives the sizes" if self.profile else "it has no profile"
            raise ValueError(f"{key} cannot be set, because {why}")
        length = len(self.chain((0, 0), (0, 0))) if self.profile else self.subtasks or 1
        if length > MAX_SUBTASKS:
            raise ValueError(
                f"it has {length} subtasks, and the limit is {MAX_SUBTASKS}; set subtasks"
            )
        return self
