"""A profile: the chain of layers that a task consists of."""

import itertools
from typing import Annotated, Any, Literal, Self

from pydantic import Field, SerializerFunctionWrapHandler, model_serializer

from v2x_gym._errors import whole_number
from v2x_gym.model.validation import Count, Name, Positive, Validated

MAX_LAYERS = 10_000


class Layer(Validated):
    """A subtask: its multiply-accumulates, and the size of the one tensor that it starts from."""

    name: Name = "layer"
    macs: Positive
    input_elements: Positive
    parameters: Count = 0
    merged_branches: tuple[str, ...] = ()
    """Its operations that lie on parallel branches of the network. They run one after another."""

    @model_serializer(mode="wrap")
    def _without_empty_branches(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """A plain chain is saved as earlier releases can open it."""
        return {key: own for key, own in dump(self).items() if own or key != "merged_branches"}


class Profile(Validated):
    """A neural network as a chain of subtasks. `load_profile` makes one.

    Attributes:
        name (str): what to call it.
        layers (tuple[Layer]): the subtasks, each with its multiply-accumulates (MACs) and the size
            of its input. Its `merged_branches` names the operations that were parallel, and now
            run in turn.
        cycles_per_mac (float): turns MACs into CPU cycles.
        bits_per_element (float): turns a tensor's elements into bits.
        unknown: the operations whose cost is missing from it.

    Examples:
        >>> round(v2x_gym.load_profile("alexnet").macs / 1e9, 1)
        0.7
    """

    format: Literal["v2x-gym-profile/1"] = "v2x-gym-profile/1"
    name: Name = "network"
    cycles_per_mac: Positive = 1.0
    bits_per_element: Positive = 8.0
    layers: Annotated[tuple[Layer, ...], Field(min_length=1, max_length=MAX_LAYERS)]
    unknown: tuple[str, ...] = ()

    @property
    def macs(self) -> float:
        """The multiply-accumulates of the whole network."""
        return sum(layer.macs for layer in self.layers)

    @property
    def parameters(self) -> int:
        """The weights of the whole network."""
        return sum(layer.parameters for layer in self.layers)

    def merged(self, subtasks: int) -> Self:
        """Merge neighbouring layers.

        The cut that goes first is the least useful: one at a large tensor between light layers.

        Args:
            subtasks: how many to leave.

        Returns:
            The same network in at most that many subtasks.
        """
        layers, subtasks = list(self.layers), whole_number("subtasks", subtasks, 1)
        worth = [_worth(*pair) for pair in itertools.pairwise(layers)]
        while len(layers) > subtasks:
            at = worth.index(min(worth))
            layers[at : at + 2] = [joined(layers[at], layers[at + 1])]
            del worth[at]
            for beside in range(max(at - 1, 0), min(at + 1, len(worth))):
                worth[beside] = _worth(layers[beside], layers[beside + 1])
        return self.model_copy(update={"layers": tuple(layers)})


def joined(first: Layer, second: Layer) -> Layer:
    """Two consecutive layers as one."""
    return Layer(
        name=f"{first.name.split(' to ')[0]} to {second.name.split(' to ')[-1]}",
        macs=first.macs + second.macs,
        input_elements=first.input_elements,
        parameters=first.parameters + second.parameters,
        merged_branches=first.merged_branches + second.merged_branches,
    )


def _worth(before: Layer, after: Layer) -> float:
    return (before.macs + after.macs) / after.input_elements
