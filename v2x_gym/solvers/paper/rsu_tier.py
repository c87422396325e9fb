"""Section IV-D, the upper layer: routes and drops for the requests that have no helper."""

import itertools
import math

import numpy as np

from v2x_gym._jit import kernel
from v2x_gym.model.placement import make_miss, missed
from v2x_gym.model.records import OWN, Instance, Placement
from v2x_gym.solvers.market import clear_market, misses_j, raise_prices, servers_are_full
from v2x_gym.solvers.paper.route_updates import (
    WORTHWHILE,
    Draft,
    copy_draft,
    draft_of,
    drop_dearest,
    price_one_out,
    regret_j,
    update_route,
)
from v2x_gym.solvers.paper.subchannels import round_subchannels, trade_subchannels
from v2x_gym.solvers.routes import Routes, take_route

_COARSE_ROUNDING = 1.01
_FIRST_RISE, _GENTLE_STRIDE, _MOVES_EACH = 0.05, 0.5, 2
"""Prices that jump too high make a drop look better than forwarding, so they rise slowly."""
_SMALL_REGRET, _RUNNERS_UP = 1e-3, 4
_FEW, _FORCED_AMONG_FEW, _FORCED = 8, 14, 8
"""Among few requests one poor route weighs much, so more moves are forced there."""


def improve(
    problem: Instance, routes: Routes, draft: Draft, whole_subchannels: bool, thorough: bool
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
    rounded_j = search.round_best()
    if rounded_j > search.cost_j * _COARSE_ROUNDING:
        # The routes suited fractions that the integers do not come near. Choose them again.
        draft.plan["most_channels"][missed(draft.plan)] = 0
        draft.plan["least_channels"], draft.plan["pinned"] = draft.plan["most_channels"], True
        if rounded_j == math.inf or servers_are_full(problem, draft.prices):
            search.descend(thorough)


def allocate(problem: Instance, draft: Draft, cutoff_j: float) -> float:
    """Whole subchannels and frequencies for the draft's routes as they are.

    Returns the cost of the RSU placements and misses, or infinity if it is not below the cutoff.
    """
    if relax_subchannels(problem, draft, cutoff_j) == math.inf:
        return math.inf
    return round_subchannels(draft.plan, problem, draft.prices, cutoff_j)


def relax_subchannels(problem: Instance, draft: Draft, cutoff_j: float) -> float:
    """As `allocate`, but with continuous bandwidth."""
    _start_afresh(problem, draft)
    cost_j, fits = clear_market(draft.plan, problem, draft.prices, cutoff_j)
    return cost_j if fits else math.inf


class _Search:
    """A descent over routes, with continuous bandwidth."""

    def __init__(self, problem: Instance, routes: Routes, draft: Draft) -> None:
        self.problem, self.routes, self.draft = problem, routes, draft
        self.trial = draft_of(problem, Placement.empty(len(draft.plan)))
        self.unmatched = np.flatnonzero(draft.plan["helper"] < 0).tolist()
        self.runners_up: list[tuple[float, Draft]] = []
        alone_j = problem.vehicles["alone_j"][problem.queue[self.unmatched]].max(initial=0.0)
        self.penalty_j = float(min(misses_j(problem).max(initial=0.0), alone_j))
        self.all_missed_j = (len(self.unmatched) + 0.001) * self.penalty_j

    def descend(self, thorough: bool) -> None:
        """Find routes that fit, and improve them."""
        _start_afresh(self.problem, self.draft)
        self.cost_j = self._update_routes(self.draft, self._make_fit(self.draft))
        if thorough:
            self._force_moves()

    def round_best(self) -> float:
        """Round the draft. If that loses much, other plans that were met may round to less."""
        best_j, rounded = self._round(self.draft, self.cost_j), [self.cost_j]
        for cost_j, other in sorted(self.runners_up, key=lambda pair: pair[0]):
            is_new = cost_j * WORTHWHILE > rounded[-1]
            if is_new and cost_j * (1 + _SMALL_REGRET) < best_j and len(rounded) <= _RUNNERS_UP:
                rounded.append(cost_j)
                if (own_j := self._round(other, cost_j)) < best_j:
                    best_j = own_j
                    copy_draft(other, self.draft)
        return best_j

    def _round(self, draft: Draft, continuous_j: float) -> float:
        cost_j = round_subchannels(draft.plan, self.problem, draft.prices, self.all_missed_j)
        if continuous_j * (1 + _SMALL_REGRET) < cost_j < math.inf and servers_are_full(
            self.problem, draft.prices
        ):
            return trade_subchannels(self.problem, draft, self.trial, cost_j)
        return cost_j

    def _make_fit(self, draft: Draft, stays: int | None = None) -> float:
        """Raise the prices slowly, and let users move or drop out one by one until the rest fit."""
        problem, (plan, prices) = self.problem, draft
        moves_left, rise_j = np.full(len(plan), _MOVES_EACH), _FIRST_RISE * self.penalty_j
        if stays is not None:
            moves_left[stays] = 0
        while True:
            before, present_j = prices.copy(), clear_market(plan, problem, prices, -math.inf)[0]
            cutoff_j = min(present_j + rise_j, self.all_missed_j)
            cost_j, fits = raise_prices(plan, problem, prices, cutoff_j, _GENTLE_STRIDE)
            if fits:
                return cost_j
            at_the_end = not cutoff_j < self.all_missed_j
            falling = (prices < before).any() and not (prices > before).any()
            if (falling and not at_the_end) or price_one_out(
                problem, self.routes, draft, moves_left
            ):
                continue
            rise_j *= 2
            if at_the_end:
                drop_dearest(draft)

    def _update_routes(self, draft: Draft, cost_j: float, stays: int | None = None) -> float:
        """Let one request at a time make its best move, until none gains."""
        unchanged, movers = 0, [n for n in self.unmatched if n != stays]
        for n in itertools.cycle(movers):
            moved_j = update_route(self.problem, self.routes, draft, self.trial, n, cost_j)
            unchanged, cost_j = 1 if moved_j < cost_j else unchanged + 1, moved_j
            if unchanged >= len(movers):
                break
        return cost_j

    def _force_moves(self) -> None:
        """Give a request the route that it wishes for, and let the others make room.

        Single moves stop at a plan in which a request is dropped, or forwarded dearly, only
        because others that could have been forwarded cheaply sit in its place.
        """
        most = _FORCED_AMONG_FEW if len(self.unmatched) <= _FEW else _FORCED
        tried: set[tuple[int, int | None]] = set()
        wishes = self._wishes()
        while wishes and len(tried) < most:
            mover, aside, placement = wishes.pop(0)
            if (mover, aside) not in tried:
                tried.add((mover, aside))
                if self._try_forced(mover, aside, placement):
                    wishes = self._wishes()

    def _wishes(self) -> list[tuple[int, int | None, Placement]]:
        """Who would move, who would first step aside, and to where; the greatest regret first."""
        problem, (plan, prices) = self.problem, self.draft
        shared = plan["shared"].tolist()
        if not (missed(plan).any() or plan["wire_j"].any() or servers_are_full(problem, prices)):
            return []
        wished = Placement.zeros(len(plan))
        regrets = {
            n: regret_j(problem, self.routes, self.draft, n, wished[n]) for n in self.unmatched
        }
        movers = [n for n in regrets if regrets[n] > _SMALL_REGRET * self.cost_j]
        movers.sort(key=lambda n: -regrets[n])
        asides: list[int | None] = [None]
        if len(self.unmatched) <= _FEW:
            asides += [n for n in np.argsort(-plan["time_price"]).tolist() if shared[n]]
        else:
            forwarded = [n for n in self.unmatched if shared[n] and plan["wire_j"][n] > 0]
            asides += sorted(forwarded, key=lambda n: -plan["time_price"][n])[:2]
        return [(n, aside, wished[n]) for aside in asides for n in movers if n != aside]

    def _try_forced(self, mover: int, aside: int | None, placement: Placement) -> bool:
        changed = self.draft.copy()
        changed.plan[mover] = placement
        if aside is not None:
            make_miss(changed.plan[aside])
        cost_j = self._make_fit(changed, mover)
        ousted = missed(changed.plan) & self.draft.plan["shared"]
        for n in np.flatnonzero(ousted).tolist():
            cost_j = update_route(self.problem, self.routes, changed, self.trial, n, cost_j)
        if len(self.unmatched) <= _FEW or cost_j < self.cost_j + self.penalty_j / 4:
            cost_j = self._update_routes(changed, cost_j, mover)
        if cost_j >= self.cost_j * WORTHWHILE:
            self.runners_up.append((cost_j, changed))
            return False
        self.runners_up.append((self.cost_j, self.draft.copy()))
        copy_draft(changed, self.draft)
        self.cost_j = self._update_routes(self.draft, cost_j)
        return True


@kernel
def _start_afresh(problem: Instance, draft: Draft) -> None:
    """Zero the prices, and give each placement the limits that the problem now has."""
    for n in range(len(draft.plan)):
        placement = draft.plan[n]
        if placement.shared:
            vehicle, cut = problem.vehicles[placement.vehicle], placement.stages[OWN].subtasks
            take_route(
                placement, problem, vehicle, problem.paths[vehicle.index, placement.path], cut
            )
            placement.time_price = 0.0
    for k in range(len(draft.prices)):
        draft.prices[k] = 0.0
