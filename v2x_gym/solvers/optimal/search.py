"""The best-first search over boxes."""

import heapq
import itertools
import math
from typing import NamedTuple

import numpy as np

from v2x_gym._jit import kernel
from v2x_gym.model.limits import NODE_BUDGET
from v2x_gym.model.objective import total_cost_j
from v2x_gym.model.records import PLACEMENT, RSU, V2V, Floats, Ints, Problem, Records
from v2x_gym.solvers.analytic import all_pairs, two_tiers
from v2x_gym.solvers.optimal.branching import choose_split, heaviest_columns
from v2x_gym.solvers.optimal.columns import (
    CHANNELS,
    CHOICE,
    COLUMN,
    DROPPED,
    FIRST_HELPER,
    ON_RSUS,
    ROUTE,
    Box,
    to_column,
)
from v2x_gym.solvers.optimal.relaxation import Workspace, relax
from v2x_gym.solvers.optimal.simplex import empty_master
from v2x_gym.solvers.prices import clear_market
from v2x_gym.solvers.route_updates import Draft, draft_of
from v2x_gym.solvers.routes import Routes, list_routes, take_route
from v2x_gym.solvers.rsu_tier import allocate, improve
from v2x_gym.solvers.vehicle_tier import plan_pairs

PROVEN_GAP = 1e-3
"""A plan counts as proven when it is this near its bound."""

_TARGET_GAP = 2e-4
_TOLERANCE_MARGIN = 2e-5
"""The bound gives way by this share, to cover decisions that use the constraints' tolerance."""
_INHERITED_BELOW = 0.01
"""A child keeps the columns whose reduced cost is below this share of the best cost."""


class Certified(NamedTuple):
    """A plan, its cost, and a cost that no valid plan is below."""

    plan: Records
    cost_j: float
    lower_bound_j: float
    nodes: int


class _Node(NamedTuple):
    bound_j: float
    serial: int
    box: Box
    columns: Records
    prices: Floats


def optimal(
    problem: Problem, node_budget: int = NODE_BUDGET, routes: Routes | None = None
) -> Certified:
    """The best plan found within a number of nodes, with a proven lower bound.

    `routes` limits the routes that may be taken.
    """
    return _Search(problem, routes or list_routes(problem)).run(node_budget)


class _Search:
    def __init__(self, problem: Problem, routes: Routes) -> None:
        self.problem, self.pairs, self.routes = problem, all_pairs(problem), routes
        self.requests, self.traits = len(problem.queue), ROUTE + len(problem.rsus) - 1
        self.penalty_j = float(problem.system["miss_penalty_j"])
        self.best = two_tiers(problem, self.pairs, self.routes, True, thorough=False)
        self.best_j = total_cost_j(self.best.plan, self.penalty_j)
        self.rounded: set[bytes] = set()
        self.serials = itertools.count(0, -1)  # among equal bounds, the newest node goes first

    def run(self, node_budget: int) -> Certified:
        open_nodes = [self._root()] if self.requests else []
        closed_j, nodes = math.inf, 0
        while open_nodes and nodes < node_budget and open_nodes[0].bound_j < self._cutoff_j():
            nodes += 1
            bound_j, children = self._expand(heapq.heappop(open_nodes))
            for child in children:
                heapq.heappush(open_nodes, child)
            if not children:
                closed_j = min(closed_j, bound_j)
        bound_j = min(self.best_j, closed_j, *(node.bound_j for node in open_nodes[:1]))
        return Certified(self.best.plan, self.best_j, bound_j * (1 - _TOLERANCE_MARGIN), nodes)

    def _cutoff_j(self) -> float:
        return self.best_j * (1 - _TARGET_GAP)

    def _root(self) -> _Node:
        """All helper and drop columns, and those of the paper's method."""
        problem, resources = self.problem, len(self.problem.rsus) + 1
        requests, slots = np.nonzero(np.isfinite(self.pairs.cost_j))
        helpers = problem.helpers["vehicle"][problem.queue[requests], slots]
        distinct, helper_rows = np.unique(helpers, return_inverse=True)
        on_rsus = np.flatnonzero(self.best.plan["tier"] == RSU).tolist()

        columns = np.zeros(len(requests) + self.requests + len(on_rsus), COLUMN)
        pairs, drops = columns[: len(requests)], columns[len(requests) :][: self.requests]
        pairs["request"], pairs["cost_j"] = requests, self.pairs.cost_j[requests, slots]
        pairs["traits"][:, CHOICE] = FIRST_HELPER + slots
        pairs["helper_row"] = self.requests + resources + helper_rows
        drops["request"], drops["cost_j"] = np.arange(self.requests), self.penalty_j
        drops["traits"][:, CHOICE], drops["helper_row"] = DROPPED, -1
        for index, n in enumerate(on_rsus, start=len(columns) - len(on_rsus)):
            to_column(self.best.plan[n], n, columns[index])

        room = len(columns) + 80 * self.requests
        self.work = Workspace(
            empty_master(self.requests + resources + len(distinct), room, resources + 1),
            np.empty(room, COLUMN),
            np.empty(room),
            np.empty(room),
            np.empty(resources),
            np.empty(self.requests),
            np.zeros(1, PLACEMENT)[0],
        )
        shape = (self.requests, self.traits)
        box = Box(np.zeros(shape, np.int64), np.full(shape, DROPPED))
        box.most[:, CHANNELS] = problem.system["free_subchannels"]
        return _Node(0.0, next(self.serials), box, columns, self.best.prices.copy())

    def _expand(self, node: _Node) -> tuple[float, list[_Node]]:
        work = self.work
        work.prices[:] = node.prices
        bound_j, count = relax(
            self.problem, self.routes, node.box, node.columns, work, self.best_j, self._cutoff_j()
        )
        bound_j = max(bound_j, node.bound_j)
        if bound_j >= self._cutoff_j():
            return bound_j, []

        used = np.flatnonzero(work.weights[:count] > 1e-9)
        support, weights = work.columns.take(used), work.weights[used]
        n, trait, value = choose_split(support, weights, self.traits)
        self._round(support, weights, unmixed=n < 0)
        if n < 0 or bound_j >= self._cutoff_j():
            return bound_j, []

        columns = self._inheritance(count)
        lower = Box(node.box.least, node.box.most.copy())
        upper = Box(node.box.least.copy(), node.box.most)
        lower.most[n, trait], upper.least[n, trait] = value, value + 1
        prices = work.prices.copy()
        return bound_j, [
            _Node(bound_j, next(self.serials), box, columns, prices) for box in (upper, lower)
        ]

    def _inheritance(self, count: int) -> Records:
        columns, reduced = self.work.columns[:count], self.work.reduced[:count]
        reduced = np.where(columns["traits"][:, CHOICE] == ON_RSUS, reduced, -np.inf)
        kept = np.flatnonzero(reduced < _INHERITED_BELOW)
        room = count - np.isfinite(reduced).sum() + 8 * self.requests + len(self.work.prices)
        if len(kept) > room:
            kept = kept[np.argsort(reduced[kept], kind="stable")[:room]]
        return columns.take(kept)

    def _round(self, support: Records, weights: Floats, unmixed: bool) -> None:
        """Try the plan that takes each request's heaviest column."""
        chosen = heaviest_columns(support, weights, self.requests)
        traits = (
            support["traits"][chosen, : ROUTE + len(self.problem.rsus)] if len(support) else None
        )
        if traits is None:
            return
        traits[chosen < 0, CHOICE] = DROPPED
        traits[traits[:, CHOICE] != ON_RSUS, CHANNELS:] = 0
        if unmixed:
            draft = self._draft(traits)
            draft.plan["least_channels"] = draft.plan["most_channels"] = traits[:, CHANNELS]
            if clear_market(draft.plan, self.problem, draft.prices, self.best_j)[1]:
                self._offer(draft)
        traits[:, CHANNELS] = 0
        if traits.tobytes() in self.rounded:
            return
        self.rounded.add(traits.tobytes())
        draft = self._draft(traits)
        if self.work.prices[:-1].any() and len(self.rounded).bit_count() <= 2:
            # Full RSUs make most roundings overflow. Repairing one is slow, so ever fewer get it.
            improve(self.problem, self.routes, draft, True, thorough=False)
            self._offer(draft)
        elif allocate(self.problem, draft, self.best_j - self._v2v_j(draft)) < math.inf:
            self._offer(draft)

    def _draft(self, traits: Ints) -> Draft:
        choices = traits[:, CHOICE]
        slots = np.where(choices == DROPPED, -1, choices - FIRST_HELPER)
        plan = plan_pairs(self.problem, self.pairs, slots)
        _take_routes(self.problem, plan, np.ascontiguousarray(traits))
        return draft_of(self.problem, plan)

    def _v2v_j(self, draft: Draft) -> float:
        return total_cost_j(draft.plan[draft.plan["tier"] == V2V], self.penalty_j)

    def _offer(self, draft: Draft) -> None:
        cost_j = total_cost_j(draft.plan, self.penalty_j)
        if cost_j < self.best_j:
            self.best, self.best_j = draft, cost_j


@kernel
def _take_routes(problem: Problem, plan: Records, traits: Ints) -> None:
    for n, request in enumerate(problem.queue):
        if traits[n, CHOICE] == ON_RSUS:
            take_route(plan[n], problem, request, traits[n, ROUTE:])
