"""Trace a `torch.nn.Module` into a graph, by watching the operations of one forward pass."""

import inspect
from collections import Counter
from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any

import networkx as nx
import numpy as np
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
_FREE_TAGS = {torch.Tag.pointwise, torch.Tag.inplace_view}
_CHEAP = {"cat", "stack", "mean", "sum", "max", "amax", "min", "amin", "argmax", "var", "std"}
_CHEAP |= {"var_mean", "gather", "flip", "roll", "fill", "masked_fill", "_local_scalar_dense"}
"""By the usual count, activations, pooling, normalisation and moving data cost nothing."""


def graph_of_module(module: Any, example: Any, costs: Mapping[str, float]) -> Any:
    """The graph that `profile_of_graph` takes. `costs` gives the MACs of submodules by name."""
    submodules = dict(module.named_modules())
    for name in costs:
        if name not in submodules:
            raise InputError(f"costs: no submodule {name!r}; {suggest(name, submodules)}")
    with ExitStack() as stack:
        stack.enter_context(torch.inference_mode(False))
        arguments, keywords = _as_inputs(module, example)
        tracer = _Tracer(type(module).__name__, (arguments, keywords), costs)
        for name, part in submodules.items():
            if hasattr(part, "training"):  # a frozen TorchScript module has no modes
                stack.callback(setattr, part, "training", part.training)
                part.training = False
            if not isinstance(part, torch.jit.ScriptModule):
                stack.enter_context(
                    part.register_forward_pre_hook(lambda *_, n=name: tracer.enter(n))
                )
                stack.enter_context(part.register_forward_hook(lambda *_: tracer.leave()))
            elif name in costs:
                raise InputError(f"costs: {name!r} is TorchScript, whose calls cannot be watched")
        # Fused attention and fused recurrent layers are opaque operations.
        stack.callback(mha.set_fastpath_enabled, mha.get_fastpath_enabled())
        mha.set_fastpath_enabled(False)
        backends: list[Any] = [torch.backends.mkldnn, torch.backends.cudnn]
        for backend in backends:
            stack.callback(setattr, backend, "enabled", backend.enabled)
            backend.enabled = False
        try:
            with torch.no_grad(), tracer:
                module(*arguments, **keywords)
        except (RuntimeError, TypeError, ValueError, KeyError) as error:
            place = tracer.inside[-1] if tracer.inside else ""
            raise InputError(
                f"{place or tracer.graph.name}: it fails on the example input: {error}"
            ) from error
    macs = dict(tracer.graph.nodes(data="macs"))
    if not any(macs.values()):
        unknown = ", ".join(name for name, own in macs.items() if own is None) or "none"
        raise InputError(
            f"{tracer.graph.name}: no operation has a known cost above 0; unknown ones: {unknown}. "
            "For a quantised model, trace the float one, or give costs={submodule: macs}"
        )
    # Parameters that are used after the last step, such as a policy's spread, have no node yet.
    tracer.graph.nodes[next(reversed(macs))]["parameters"] += tracer.parameters
    return tracer.graph


def _as_inputs(module: Any, example: Any) -> tuple[tuple[Any, ...], dict[str, Any]]:
    """A dict holds keyword arguments if `forward` takes them, and is else its one argument."""
    if isinstance(example, torch.Tensor):
        return (example.clone(),), {}
    if isinstance(example, Mapping):
        try:
            inspect.signature(module.forward).bind(**example)
        except (TypeError, ValueError):
            return (dict(example),), {}
        return (), dict(example)
    if isinstance(example, np.ndarray) and example.ndim == 1 and example.dtype.kind in "iu":
        example = example.tolist()
    if not isinstance(example, tuple | list) or not example:
        raise InputError(
            "example: a module needs an input tensor, a tuple or dict of them, "
            "or a shape like (1, 3, 224, 224)"
        )
    is_shape = all(isinstance(n, int | np.integer) for n in example)
    return ((torch.zeros(tuple(example)),) if is_shape else tuple(example)), {}


def _tensors(values: Any) -> list[torch.Tensor]:
    return [leaf for leaf in tree_leaves(values) if isinstance(leaf, torch.Tensor)]


class _Tracer(TorchDispatchMode):
    """Adds a node for each tensor that is computed from the input, and for all other work."""

    def __init__(self, name: str, inputs: tuple[Any, ...], costs: Mapping[str, float]) -> None:
        super().__init__()
        self.graph, self.costs = nx.DiGraph(name=name), costs
        self.inside: list[str] = []
        self._owed: float = 0
        self._made: dict[int, tuple[str, torch.Tensor]] = {}
        """Each tensor's node. Holding the tensors keeps their ids apart."""
        self._written: dict[int, str] = {}
        """For each block of memory, the node that last wrote into a part of it."""
        self._order: dict[str, int] = {}
        self._names: Counter[str] = Counter()
        self._counted: set[int] = set()
        self.parameters = 0
        """Those that were first used since the last node was added."""
        for tensor in _tensors(inputs):
            self._made[id(tensor)] = self._add("input", tensor.numel(), [], 0), tensor

    def enter(self, name: str) -> None:
        self.inside.append(name)
        self._owed += self.costs.get(name, 0)

    def leave(self) -> None:
        self.inside.pop()

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        kwargs = kwargs or {}
        if func.overloadpacket not in flop_registry and func.namespace != "prim":
            with self:  # in inference mode, composite operations such as `linear` arrive whole
                if (result := func.decompose(*args, **kwargs)) is not NotImplemented:
                    return result
        result, used = func(*args, **kwargs), _tensors((args, kwargs))
        for tensor in used:
            if isinstance(tensor, torch.nn.Parameter) and id(tensor) not in self._counted:
                self._counted.add(id(tensor))
                self.parameters += tensor.numel()
        sources = [source for tensor in used for source in self._sources(tensor)]
        macs, outputs = self._macs(func, args, kwargs, result), _tensors(result)
        if not sources and self._order and (macs or func.namespace != "aten") and outputs:
            # Work on learned values, or on data that left torch, follows the latest step.
            sources = [next(reversed(self._order))]
        if sources:
            place = self.inside[-1] if self.inside else ""
            name = place if macs and place else f"{place} ({func.overloadpacket.__name__})".strip()
            for index, tensor in enumerate(outputs):
                node = self._add(name, tensor.numel(), sources, 0 if index else macs)
                self._made[id(tensor)] = node, tensor
                if func._schema.is_mutable and not func.is_view:  # noqa: SLF001
                    self._note_write(tensor, node)
        return result

    def _sources(self, tensor: torch.Tensor) -> list[str]:
        """The node that made a tensor, and one that has written into its memory since."""
        made, written = self._made.get(id(tensor), ("",))[0], self._written.get(_memory(tensor))
        later = written and self._order[written] > self._order.get(made, -1)
        return [own for own in (made, later and written) if own]

    def _note_write(self, tensor: torch.Tensor, node: str) -> None:
        """After a write into a part, later steps need the whole, with the earlier parts."""
        if memory := _memory(tensor):
            whole = tensor.untyped_storage().nbytes() // tensor.element_size()
            if whole > tensor.numel():
                earlier = [self._written[memory]] if memory in self._written else []
                node = self._add(f"{node}, whole", whole, [node, *earlier], 0)
            self._written[memory] = node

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
            if func.namespace == "aten"
            and (cheap or func.is_view or _FREE_TAGS & {*tags, *func.tags})
            else None
        )

    def _add(self, name: str, elements: int, sources: list[str], macs: float | None) -> str:
        self._names[name] += 1
        name += f" #{self._names[name]}" if self._names[name] > 1 else ""
        parameters, self.parameters = self.parameters, 0
        self.graph.add_node(name, macs=macs, output_elements=elements, parameters=parameters)
        self.graph.add_edges_from((source, name) for source in sources)
        self._order[name] = len(self._order)
        return name


def _memory(tensor: torch.Tensor) -> int:
    """What all views of the same data share; 0 for a layout without one block."""
    return tensor.untyped_storage()._cdata if tensor.layout == torch.strided else 0  # noqa: SLF001
