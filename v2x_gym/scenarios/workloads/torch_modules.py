"""Trace a `torch.nn.Module` into a graph, by watching the operations of one forward pass."""

from collections import Counter
from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any

import networkx as nx
import torch
from torch.backends import mha
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves
from torch.utils.flop_counter import flop_registry

from v2x_gym._errors import InputError, suggest

_CHEAP_WORDS = (
    *("pool", "norm", "softmax", "dropout", "pad", "upsample", "shuffle", "embedding", "relu"),
    *("hardtanh", "hardswish", "hardsigmoid", "view", "split", "copy", "index", "repeat", "_like"),
)
_CHEAP = {"cat", "stack", "mean", "sum", "max", "amax", "min", "amin", "argmax", "var", "std"}
_CHEAP |= {"var_mean", "gather", "flip", "roll", "fill", "masked_fill", "_local_scalar_dense"}
"""By the usual count, activations, pooling, normalisation and moving data cost nothing."""


def graph_of_module(module: Any, example: Any, costs: Mapping[str, float]) -> Any:
    """The graph that `profile_of_graph` takes. `costs` gives the MACs of submodules by name."""
    submodules = dict(module.named_modules())
    for name in costs:
        if name not in submodules:
            raise InputError(f"costs: no submodule {name!r}; {suggest(name, submodules)}")
    inputs = _as_inputs(example)
    tracer = _Tracer(type(module).__name__, inputs, costs)
    with ExitStack() as stack:
        for name, part in submodules.items():
            stack.callback(setattr, part, "training", part.training)
            stack.enter_context(part.register_forward_pre_hook(lambda *_, n=name: tracer.enter(n)))
            stack.enter_context(part.register_forward_hook(lambda *_: tracer.leave()))
        # The fused attention of inference mode is one opaque operation.
        stack.callback(mha.set_fastpath_enabled, mha.get_fastpath_enabled())
        mha.set_fastpath_enabled(False)
        module.eval()
        try:
            with torch.no_grad(), tracer:
                module(*inputs)
        except (RuntimeError, TypeError, ValueError) as error:
            place = tracer.inside[-1] if tracer.inside else ""
            raise InputError(
                f"{place or tracer.graph.name}: it fails on the example input: {error}"
            ) from error
    return tracer.graph


def _as_inputs(example: Any) -> tuple[Any, ...]:
    if isinstance(example, torch.Tensor):
        return (example.clone(),)
    if not isinstance(example, tuple | list) or not example:
        raise InputError(
            "example: a module needs an input tensor, a tuple of them, "
            "or a shape like (1, 3, 224, 224)"
        )
    return (
        (torch.zeros(tuple(example)),)
        if all(isinstance(n, int) for n in example)
        else tuple(example)
    )


def _tensors(values: Any) -> list[torch.Tensor]:
    return [leaf for leaf in tree_leaves(values) if isinstance(leaf, torch.Tensor)]


class _Tracer(TorchDispatchMode):
    """Adds a node for each tensor that is computed from the input."""

    def __init__(self, name: str, inputs: tuple[Any, ...], costs: Mapping[str, float]) -> None:
        super().__init__()
        self.graph, self.costs = nx.DiGraph(name=name), costs
        self.inside: list[str] = []
        self._owed: float = 0
        self._made: dict[
            int, tuple[str, torch.Tensor]
        ] = {}  # holding tensors keeps their ids apart
        self._names: Counter[str] = Counter()
        self._counted: set[int] = set()
        self._parameters = 0
        for tensor in _tensors(inputs):
            self._add("input", tensor, [], 0)

    def enter(self, name: str) -> None:
        self.inside.append(name)
        self._owed += self.costs.get(name, 0)

    def leave(self) -> None:
        self.inside.pop()

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        result = func(*args, **(kwargs or {}))
        used = _tensors((args, kwargs))
        for tensor in used:
            if isinstance(tensor, torch.nn.Parameter) and id(tensor) not in self._counted:
                self._counted.add(id(tensor))
                self._parameters += tensor.numel()
        sources = [self._made[id(tensor)][0] for tensor in used if id(tensor) in self._made]
        if sources:
            operation = func.overloadpacket.__name__
            macs = self._macs(func, args, kwargs or {}, result)
            place = self.inside[-1] if self.inside else ""
            name = place if macs and place else f"{place} ({operation})".strip()
            for index, tensor in enumerate(_tensors(result)):
                self._add(name, tensor, sources, 0 if index else macs)
        return result

    def _macs(self, func: Any, args: Any, kwargs: Any, result: Any) -> float | None:
        if any(name in self.costs for name in self.inside):
            owed, self._owed = self._owed, 0
            return owed
        if func.overloadpacket in flop_registry:
            return flop_registry[func.overloadpacket](*args, **kwargs, out_val=result) / 2
        operation = func.overloadpacket.__name__
        if "scaled_dot_product" in operation:
            query, key, value = args[:3]
            return query.shape[:-1].numel() * key.shape[-2] * (query.shape[-1] + value.shape[-1])
        plain = getattr(torch.ops.aten, operation.removesuffix("_"), func.overloadpacket)
        tags = [tag for overload in plain.overloads() for tag in getattr(plain, overload).tags]
        cheap = operation.removesuffix("_") in _CHEAP or any(
            word in operation for word in _CHEAP_WORDS
        )
        return (
            0
            if func.namespace == "aten" and (cheap or func.is_view or torch.Tag.pointwise in tags)
            else None
        )

    def _add(self, name: str, tensor: torch.Tensor, sources: list[str], macs: float | None) -> None:
        self._names[name] += 1
        name += f" #{self._names[name]}" if self._names[name] > 1 else ""
        parameters, self._parameters = self._parameters, 0
        self.graph.add_node(name, macs=macs, output_elements=tensor.numel(), parameters=parameters)
        self.graph.add_edges_from((source, name) for source in sources)
        self._made[id(tensor)] = name, tensor
