"""Section IV-D, the upper layer: routes and drops for the requests that have no helper."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from v2x_gym._jit import kernel
from v2x_gym.model.placement import place_nowhere
from v2x_gym.model.records import MISS, RSU, V2V, Problem, Records, copied
from v2x_gym.solvers.load_balancing import balanced_routes
from v2x_gym.solvers.prices import clear_market
from v2x_gym.solvers.route_updates import (
    WORTHWHILE,
    Draft,
    copy_draft,
    draft_of,
    drop_dearest,
    update_route,
)
from v2x_gym.solvers.routes import Routes, take_route
from v2x_gym.solvers.subchannels import round_subchannels

_COARSE_ROUNDING = 1.01
_MOST_EXCHANGES = 100
_BEST_ROUTE = -1
_FEW, _FORCED_ROUTES = 6, 4
"""Among so few requests one poor route weighs much, so each is also forced onto other routes."""


def improve(
    problem: Problem, routes: Routes, draft: Draft, whole_subchannels: bool, thorough: bool
) -> None:
    """From the draft's routes: make them fit, update them while the cost falls, and round.

    The draft's V2V placements stay as they are. A `thorough` search does more where RSUs are full.
    """
    search = _Search(problem, routes, draft)
    if not search.unmatched:
        return
    search.descend(thorough)
    if not whole_subchannels:
        return
    rounded_j = round_subchannels(draft.plan, problem, draft.prices, search.all_missed_j)
    if rounded_j > search.cost_j * _COARSE_ROUNDING:
        # The routes suited fractions that the integers do not come near. Choose them again.
        draft.plan["most_channels"][draft.plan["tier"] == MISS] = 0
        draft.plan["least_channels"], draft.plan["pinned"] = draft.plan["most_channels"], True
        if rounded_j == math.inf or draft.prices[:-1].any():
            search.descend(thorough)


def allocate(problem: Problem, draft: Draft, cutoff_j: float) -> float:
    """Whole subchannels and frequencies for the draft's routes as they are.

    Returns the cost of the RSU placements and misses, or infinity if it is not below the cutoff.
    """
    if relax_subchannels(problem, draft, cutoff_j) == math.inf:
        return math.inf
    return round_subchannels(draft.plan, problem, draft.prices, cutoff_j)


def relax_subchannels(problem: Problem, draft: Draft, cutoff_j: float) -> float:
    """As `allocate`, but with continuous bandwidth."""
    _start_afresh(problem, draft)
    cost_j, fits = clear_market(draft.plan, problem, draft.prices, cutoff_j)
    return cost_j if fits else math.inf


class _Search:
    """A descent over routes, with continuous bandwidth."""

    def __init__(self, problem: Problem, routes: Routes, draft: Draft) -> None:
        self.problem, self.routes, self.draft = problem, routes, draft
        self.trial = draft_of(problem, np.empty_like(draft.plan))
        self.unmatched = np.flatnonzero(draft.plan["tier"] != V2V).tolist()
        self.all_missed_j = (len(self.unmatched) + 0.001) * problem.system["miss_penalty_j"]

    def descend(self, thorough: bool) -> None:
        """Find routes that fit, and improve them."""
        start = copied(self.draft.plan) if thorough else None
        overflowed = self._make_fit()
        self.update_routes()
        if start is not None:
            if overflowed:
                self._restart_balanced(start)
            self.exchange()

    def _make_fit(self) -> bool:
        """Drop requests until the rest fit, and say whether any had to go."""
        dropped = False
        while True:
            self.cost_j = relax_subchannels(self.problem, self.draft, self.all_missed_j)
            if self.cost_j < math.inf:
                return dropped
            drop_dearest(self.draft)
            dropped = True

    def _restart_balanced(self, start: Records) -> None:
        """Descend again with the start's users spread over the RSUs, and keep the better end."""
        problem, plan = self.problem, self.draft.plan
        first, first_j = Draft(copied(plan), self.draft.prices.copy()), self.cost_j
        plan[:] = start
        users = np.flatnonzero(plan["tier"] == RSU).tolist()
        for n, route in balanced_routes(problem, self.routes, users).items():
            take_route(plan[n], problem, problem.queue[n], self.routes.ends[route])
        self._make_fit()
        self.update_routes()
        if first_j < self.cost_j:
            copy_draft(first, self.draft)
            self.cost_j = first_j

    def update_routes(self) -> None:
        """Let one request at a time make its best move, until none gains."""
        unchanged = 0
        for n in itertools.cycle(self.unmatched):
            moved_j = update_route(
                self.problem, self.routes, self.draft, self.trial, n, self.cost_j
            )
            unchanged = 1 if moved_j < self.cost_j else unchanged + 1
            self.cost_j = moved_j
            if unchanged >= len(self.unmatched):
                return

    def exchange(self) -> None:
        """Where RSUs are full, let one request step aside, another move, and the first return.

        Single moves stop at a plan in which a request is dropped, or forwarded dearly, only
        because another that could have been forwarded cheaply sits in its place.
        """
        tried: set[tuple[int, int, int]] = set()
        while len(tried) < _MOST_EXCHANGES:
            for exchange in self._exchanges():
                if exchange not in tried and len(tried) < _MOST_EXCHANGES:
                    tried.add(exchange)
                    if self._try_exchange(*exchange):
                        self.update_routes()
                        break
            else:
                return

    def _exchanges(self) -> Iterator[tuple[int, int, int]]:
        """Who would move, who would step aside, and to which route; the worst off first."""
        plan, first = self.draft.plan, self.routes.first
        tiers = plan["tier"].tolist()
        missed = [n for n in self.unmatched if tiers[n] == MISS and first[n] < first[n + 1]]
        forwarded = [n for n in self.unmatched if tiers[n] == RSU and plan["wire_j"][n] > 0]
        if not (missed or forwarded or self.draft.prices[:-1].any()):
            return
        served = [n for n in np.argsort(-plan["time_price"]).tolist() if tiers[n] == RSU]
        for n, aside in itertools.product(missed + forwarded, served):
            if aside != n:
                yield n, aside, _BEST_ROUTE
        if len(self.unmatched) <= _FEW:
            for rank, n, aside in itertools.product(range(_FORCED_ROUTES), missed + served, served):
                if aside != n and rank < first[n + 1] - first[n]:
                    yield n, aside, self._by_wire_time(n)[rank]

    def _by_wire_time(self, n: int) -> list[int]:
        """Request n's routes, those that forward the fewest bits first."""
        request, first = self.problem.queue[n], self.routes.first
        ends = self.routes.ends[first[n] : first[n + 1]]
        remain = ends < self.problem.vehicles[request]["subtasks"]
        bits = (self.problem.subtasks["input_bits"][request, ends] * remain).sum(axis=1)
        order: list[int] = (first[n] + np.argsort(bits, kind="stable")).tolist()
        return order

    def _try_exchange(self, mover: int, aside: int, route: int) -> bool:
        problem = self.problem
        changed = Draft(copied(self.draft.plan), self.draft.prices.copy())
        place_nowhere(changed.plan[aside], problem.queue[aside])
        if route != _BEST_ROUTE:
            take_route(changed.plan[mover], problem, problem.queue[mover], self.routes.ends[route])
        cutoff_j = self.cost_j + problem.system["miss_penalty_j"]
        cost_j, fits = clear_market(changed.plan, problem, changed.prices, cutoff_j)
        if not fits:
            return False
        if route == _BEST_ROUTE:
            before_j, cost_j = (
                cost_j,
                update_route(problem, self.routes, changed, self.trial, mover, cost_j),
            )
            if cost_j == before_j:
                return False
        for n in [aside, *self.unmatched] if len(self.unmatched) <= _FEW else [aside]:
            cost_j = update_route(problem, self.routes, changed, self.trial, n, cost_j)
        if cost_j >= self.cost_j * WORTHWHILE:
            return False
        copy_draft(changed, self.draft)
        self.cost_j = cost_j
        return True


@kernel
def _start_afresh(problem: Problem, draft: Draft) -> None:
    """Zero the prices, and give each placement the limits that the problem now has."""
    for n in range(len(draft.plan)):
        placement = draft.plan[n]
        if placement.tier == RSU:
            done = 0
            for r in range(placement.stage_count):
                done += placement.stages[r].subtasks
                placement.route[r] = done
            take_route(placement, problem, placement.vehicle, placement.route)
            placement.time_price = 0.0
    for k in range(len(draft.prices)):
        draft.prices[k] = 0.0
