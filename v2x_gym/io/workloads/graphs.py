"""From a graph of operations to a chain, cut only where a single tensor crosses."""

import itertools
from typing import Any

import networkx as nx

from v2x_gym._errors import InputError, warn
from v2x_gym.io.workloads.profile import Profile
from v2x_gym.model.validation import Count, NonNegative, Validated

MAX_NODES = 200_000


class _Node(Validated):
    """An operation with one output tensor. Without `macs` its cost is unknown."""

    macs: NonNegative | None = None
    output_elements: NonNegative
    parameters: Count = 0


def profile_of_graph(graph: Any) -> Profile:
    """The chain of a directed graph whose edges carry each node's output to its users.

    Nodes without predecessors are the task's input, and what sinks produce is taken as negligible.
    """
    order, nodes = _checked(graph)
    inputs = [name for name in order if graph.in_degree(name) == 0]
    steps = [name for name in order if graph.in_degree(name) > 0]
    if any(nodes[name].macs for name in inputs) or not any(nodes[name].macs for name in steps):
        raise InputError("graph: it needs an input node without macs, followed by a node with some")

    # `crossing[k]` is the size of what a cut before step k must send, if that is a single tensor.
    waiting = {name: graph.out_degree(name) for name in inputs if graph.out_degree(name)}
    crossing = {0: sum(nodes[name].output_elements for name in waiting)}
    for k, name in enumerate(steps, start=1):
        for source in graph.predecessors(name):
            waiting[source] -= 1
            if not waiting[source]:
                del waiting[source]
        if graph.out_degree(name):
            waiting[name] = graph.out_degree(name)
        if len(waiting) == 1:
            crossing[k] = nodes[next(iter(waiting))].output_elements

    # Between two steps that cost something, only the smallest tensor is worth cutting at.
    costly, cuts = [k for k, name in enumerate(steps) if nodes[name].macs], [0]
    for before, after in itertools.pairwise(costly):
        possible = [k for k in range(after, before, -1) if k in crossing]
        cuts += [min(possible, key=crossing.__getitem__)] if possible else []

    layers, parallel = [], _on_parallel_branches(graph, order, nodes)
    for start, end in itertools.pairwise([*cuts, len(steps)]):
        named = [str(name) for name in steps[start:end] if nodes[name].macs]
        held = steps[start:end] + inputs * (start == 0)
        layers.append(
            {
                "name": " to ".join(dict.fromkeys([named[0], named[-1]])),
                "macs": sum(nodes[name].macs or 0 for name in steps[start:end]),
                "input_elements": crossing[start],
                "parameters": sum(nodes[name].parameters for name in held),
                "merged_branches": [str(name) for name in held if name in parallel],
            }
        )
    unknown = [str(name) for name in steps if nodes[name].macs is None]
    if unknown:
        warn(f"the cost of these layers is unknown, and counted as 0: {', '.join(unknown)}")
    return Profile.parse(
        {"name": graph.name or "network", "layers": layers, "unknown": unknown}, "graph"
    )


def _on_parallel_branches(graph: Any, order: list[Any], nodes: dict[Any, _Node]) -> set[Any]:
    """The nodes with work that come neither before nor after some other node with work."""
    found = set()
    for names, sources in ((order, graph.pred), (order[::-1], graph.succ)):
        latest: dict[Any, int] = {}  # the place of the last work that a node's output depends on
        needed: list[int] = []  # the places of the work that all later work depends on, so far
        for place, name in enumerate(names):
            latest[name] = max((latest[source] for source in sources[name]), default=-1)
            if nodes[name].macs:
                while needed and needed[-1] > latest[name]:
                    found.add(names[needed.pop()])
                needed.append(place)
                latest[name] = place
    return found


def _checked(graph: Any) -> tuple[list[Any], dict[Any, _Node]]:
    if not graph.is_directed() or graph.is_multigraph() or len(graph) > MAX_NODES:
        raise InputError(f"graph: expected a networkx.DiGraph of at most {MAX_NODES:,} nodes")
    if not nx.is_directed_acyclic_graph(graph):
        raise InputError(f"graph: it has a cycle through {nx.find_cycle(graph)[0][0]!r}")
    nodes = {
        name: _Node.parse(
            {key: own[key] for key in _Node.model_fields if key in own}, f"graph: node {name!r}"
        )
        for name, own in graph.nodes(data=True)
    }
    added = {name: index for index, name in enumerate(graph)}
    return list(nx.lexicographical_topological_sort(graph, added.__getitem__)), nodes
