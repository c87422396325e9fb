"""The best-first search over boxes and counts."""

import functools
import heapq
import itertools
import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from v2x_gym._progress import working_clock_s
from v2x_gym.model.choices import CUT, NO_PATH, PATH
from v2x_gym.model.limits import Budget
from v2x_gym.model.records import Instance, Plan
from v2x_gym.model.rows import Floats, Rows, copied
from v2x_gym.solvers.market import misses_j, servers_are_full
from v2x_gym.solvers.optimal.branching import BestPlan, choose_split
from v2x_gym.solvers.optimal.columns import Box, Column, open_box, to_column
from v2x_gym.solvers.optimal.counts import Headcount, split_count, violated_planes
from v2x_gym.solvers.optimal.relaxation import Relaxation, relax, relaxation, set_up
from v2x_gym.solvers.paper.analytic import all_pairs, plan_alone, two_tiers
from v2x_gym.solvers.paper.route_updates import draft_of
from v2x_gym.solvers.paper.vehicle_tier import plan_pairs
from v2x_gym.solvers.routes import route_search

PROVEN_GAP = 1e-3
"""A plan counts as proven when it is this near its bound."""

_TARGET_GAP, _ACCURACY = 2e-4, 2e-5
_ROAD_GAP = 9e-4
"""The gaps of several cells add up, so on a road the search stops just inside the proven gap."""
_HARD_NODES, _LARGE, _WIDE_GAP = 50, 8000, 0.01
_WORK_PER_NODE = 4000
"""On a large epoch, a node counts as several. This keeps the time of a budget within bounds."""
_TOLERANCE_MARGIN = 2e-5
"""The bound gives way by this share, to cover decisions that use the constraints' tolerance."""
_INHERITED_BELOW = 0.01
"""A child keeps the columns whose reduced cost is below this share of the best cost."""


Report = Callable[[float, float], None]
"""Is told the share of the budget that is spent, and the gap."""


class Certified(NamedTuple):
    """A plan, its cost, and a cost that no valid plan is below."""

    plan: Plan
    cost_j: float
    lower_bound_j: float
    nodes: int


class _Node(NamedTuple):
    bound_j: float
    serial: int
    box: Box
    branches: Rows[Headcount]
    columns: Rows[Column]
    prices: Floats


def optimal(
    problem: Instance,
    budget: Budget = Budget(),  # noqa: B008  (it is immutable)
    rivals: Iterable[Callable[[Instance], Plan]] = (),
    report: Report | None = None,
) -> Certified:
    """The best plan found within a budget, with a proven lower bound.

    It starts from the paper's method. If the search is hard, it also takes the plans of `rivals`.
    """
    search = _Search(_with_costs_alone(problem), budget, None)
    return search.run((functools.partial(rival, problem) for rival in rivals), report)


def _with_costs_alone(problem: Instance) -> Instance:
    """No one else wants the own CPU, so running on it is the cheaper way to take nothing."""
    if not problem.system["local_computing"]:
        return problem
    vehicles = copied(problem.vehicles)
    vehicles["alone_j"][problem.queue] = plan_alone(problem)[1]
    return problem._replace(vehicles=vehicles)


def best_for_routes(problem: Instance, routed: Plan, nodes: int) -> Certified:
    """`optimal`, where each request of the queue keeps the path, cut and route of a plan."""
    return _Search(problem, Budget(nodes), routed).run((), None)


def checked_bound_j(bound_j: float, valid_plan_j: float) -> float:
    """A bound as it is reported. One that a valid plan disproves is a fault of the solver."""
    bound_j *= 1 - _TOLERANCE_MARGIN
    if not bound_j <= valid_plan_j:
        raise ArithmeticError(
            f"the lower bound {bound_j:.9g} J is above a valid plan that costs {valid_plan_j:.9g} "
            "J. This is a fault in v2x-gym; please report it with the episode"
        )
    return bound_j


class _Search:
    def __init__(self, problem: Instance, budget: Budget, fixed_routes: Plan | None) -> None:
        self.problem = problem
        self.budget = budget
        self.gap = _ROAD_GAP if problem.system["road"] else _TARGET_GAP
        self.started_s = working_clock_s()
        self.pairs = all_pairs(problem)
        self.routes = route_search(problem)
        self.fixed_routes = fixed_routes
        self.requests, self.rsus = len(problem.queue), int(problem.system["rsus"])
        if fixed_routes is None:
            self.first = two_tiers(
                problem, self.pairs, self.routes, True, not problem.system["road"]
            )
        else:
            self.first = draft_of(
                problem, plan_pairs(problem, self.pairs, np.full(self.requests, -1))
            )
        movable = self.routes if fixed_routes is None else None
        self.best = BestPlan(problem, self.pairs, movable, self.first.plan)
        self.planes, self.nodes = Headcount.zeros(0), 0
        self.serials = itertools.count(0, -1)  # among equal bounds, the newest node goes first

    def run(self, rivals: Iterable[Callable[[], Plan]], report: Report | None) -> Certified:
        open_nodes, closed_j = [self._root()] if self.requests else [], math.inf
        while open_nodes and open_nodes[0].bound_j < self._cutoff_j():
            if self.nodes and self._spent() >= 1:  # without the first node there is no bound
                break
            self.nodes += 1
            bound_j, children = self._expand(heapq.heappop(open_nodes))
            for child in children:
                heapq.heappush(open_nodes, child)
            if not children:
                closed_j = min(closed_j, bound_j)
            if report and open_nodes:
                report(self._spent(), 1 - min(open_nodes[0].bound_j / self.best.cost_j, 1))
        bound_j = (
            min([closed_j, *(node.bound_j for node in open_nodes[:1])]) if self.requests else 0
        )
        if self._needs_rivals(bound_j):
            for rival in rivals:
                self.best.offer(rival())
        bound_j = checked_bound_j(bound_j, self.best.cost_j)
        return Certified(self.best.plan, self.best.cost_j, bound_j, self.nodes)

    def _needs_rivals(self, bound_j: float) -> bool:
        """Whether a rival may be cheaper. On a large epoch they take longer than the search."""
        if self.requests**2 * self.rsus > _LARGE:
            return bound_j < self.best.cost_j * (1 - _WIDE_GAP)
        hard = self.nodes > _HARD_NODES and not self.problem.system["road"]
        return hard or bound_j < self._cutoff_j() * (1 - _TARGET_GAP)

    def _spent(self) -> float:
        nodes = max(self.nodes, self.routes.queries["work"].item() // _WORK_PER_NODE)
        seconds = working_clock_s() - self.started_s
        return max(nodes / self.budget.nodes, seconds / self.budget.seconds)

    def _late(self) -> bool:
        return working_clock_s() - self.started_s > self.budget.seconds

    def _cutoff_j(self) -> float:
        return self.best.cost_j * (1 - self.gap)

    def _root(self) -> _Node:
        """All unshared columns, and those of the first plan."""
        problem, (requests, paths) = self.problem, np.nonzero(np.isfinite(self.pairs.cost_j))
        helpers = problem.paths["helper"][problem.queue[requests], paths]
        distinct, helper_rows = np.unique(helpers, return_inverse=True)
        self.helpers = len(distinct)
        sharing = np.flatnonzero(self.best.plan["shared"]).tolist()

        columns = Column.zeros(len(requests) + self.requests + len(sharing))
        pairs, alone = columns[: len(requests)], columns[len(requests) :][: self.requests]
        pairs["request"], pairs["cost_j"] = requests, self.pairs.cost_j[requests, paths]
        pairs["choice"][:, PATH] = paths
        pairs["helper_row"] = self.requests + len(problem.resources) + helper_rows
        alone["request"] = np.arange(self.requests)
        alone_j = problem.vehicles["alone_j"][problem.queue]
        alone["cost_j"] = np.minimum(alone_j, misses_j(problem))
        alone["choice"][:, PATH], alone["helper_row"] = NO_PATH, -1
        for index, n in enumerate(sharing, start=len(columns) - len(sharing)):
            to_column(problem, self.best.plan[n], n, columns[index])

        box, fixed = open_box(self.requests, self.rsus), Column.zeros(1)[0]
        for n, placement in enumerate(() if self.fixed_routes is None else self.fixed_routes):
            to_column(problem, placement, n, fixed)
            box.least[n, CUT:] = box.most[n, CUT:] = fixed["choice"][CUT : box.most.shape[1]]
        return _Node(0.0, next(self.serials), box, self.planes, columns, self.first.prices)

    def _expand(self, node: _Node) -> tuple[float, list[_Node]]:
        """A node's bound, and the nodes that replace it."""
        counts = Headcount.joined(self.planes, node.branches) if len(self.planes) else node.branches
        solved = relaxation(self.problem, node.box, counts, node.columns, node.prices, self.helpers)
        set_up(self.problem, solved, node.columns, self.best.cost_j, self._cutoff_j(), _ACCURACY)
        while not relax(self.problem, self.routes, solved):
            if self._late():
                return max(solved.progress["bound_j"][0], node.bound_j), []
        bound_j = max(solved.progress["bound_j"].item(), node.bound_j)
        count = solved.progress["columns"][0]
        used = np.flatnonzero(solved.weights[:count] > 1e-9)
        if bound_j >= self._cutoff_j() or not len(used):
            return bound_j, []

        support, weights = solved.columns.take(used), solved.weights[used]
        n, entry, value = choose_split(support, weights, node.box.most.shape[1])
        full = servers_are_full(self.problem, solved.prices) or bool(solved.fees_j.any())
        self.best.round(support, weights, counts, n < 0, full)
        if n < 0 or bound_j >= self._cutoff_j():
            return bound_j, []

        child = _Node(
            bound_j, 0, node.box, node.branches, self._inheritance(solved, count), solved.prices
        )
        if len(planes := violated_planes(self.problem, support, weights, self.planes)):
            self.planes, children = (
                Headcount.joined(self.planes, planes),
                [child],
            )
        elif len(sides := split_count(self.problem, support, weights)):
            children = [
                child._replace(branches=Headcount.joined(node.branches, sides[k : k + 1]))
                for k in range(2)
            ]
        else:
            lower = Box(node.box.least, node.box.most.copy())
            upper = Box(node.box.least.copy(), node.box.most)
            lower.most[n, entry], upper.least[n, entry] = value, value + 1
            children = [child._replace(box=box) for box in (upper, lower)]
        return bound_j, [own._replace(serial=next(self.serials)) for own in children]

    def _inheritance(self, solved: Relaxation, count: int) -> Rows[Column]:
        columns, reduced = solved.columns[:count], solved.reduced[:count]
        reduced = np.where(columns["shared"], reduced, -np.inf)
        kept = np.flatnonzero(reduced < _INHERITED_BELOW)
        room = count - np.isfinite(reduced).sum() + 8 * self.requests + len(solved.prices)
        if len(kept) > room:
            kept = kept[np.argsort(reduced[kept], kind="stable")[:room]]
        return columns.take(kept)
