"""The rule `priced`: each request pays for the harm that its holds are expected to do later.

An epoch's requests make bids. A linear program finds the prices of the present epoch at which the
cheapest bids just fit, and the requests bid again at those prices. Then they take their bids in
turn. Whenever the program had split one of them between bids, those that are left bid again for
what is left.
"""

import math

import numpy as np

from v2x_gym._jit import copy_record, kernel
from v2x_gym.model.holds import Outlook
from v2x_gym.model.limits import Budget
from v2x_gym.model.paths import path_count
from v2x_gym.model.placement import is_missed, place_in_queue, place_nowhere
from v2x_gym.model.records import NEAREST, Instance, Placement, Plan, with_queue
from v2x_gym.model.rows import Floats, Ints, copied
from v2x_gym.solvers.online.answers import on_device_at, on_shared_at
from v2x_gym.solvers.online.appraisal import appraised_j
from v2x_gym.solvers.online.bids import (
    NO_ROW,
    TAKEN,
    TOGETHER,
    Auction,
    Bid,
    add_load,
    after_waiting_j,
    describe_bid,
    open_auction,
    post_later_prices,
    with_harm_j,
)
from v2x_gym.solvers.online.harm import fill_tolls
from v2x_gym.solvers.optimal.search import optimal
from v2x_gym.solvers.optimal.simplex import Simplex, add_entry, optimise, start_row

_ROUNDS, _SETTLED = 8, 0.005
"""Bidding stops when new bids could save only this share of the served requests' cost."""
_BUDGET = Budget(nodes=30)
_MOST_CELLS, _CELLS_TOGETHER, _REACH = 6, 3, 3
"""On a longer road, the requests of a few cells bid together, and each for its nearest RSUs."""


def priced(problem: Instance, outlook: Outlook, auction: Auction) -> Plan:
    """A placement for each request that is left in the epoch."""
    plan = Placement.zeros(len(problem.queue))
    if problem.system["cells"] > _MOST_CELLS:
        return _stretch_by_stretch(problem, outlook, auction, plan)
    if _hold_auction(problem, outlook, auction, plan, np.arange(len(plan)) // TOGETHER, False):
        # Taking turns can leave no room for a request that a search would have fitted in.
        packed = optimal(problem, _BUDGET).plan
        return min(plan, packed, key=lambda one: appraised_j(problem, outlook, auction, one))
    return plan


def _stretch_by_stretch(problem: Instance, outlook: Outlook, auction: Auction, plan: Plan) -> Plan:
    paths, cells = (
        copied(problem.paths),
        problem.vehicles["band"][problem.queue] - problem.system["rsus"],
    )
    paths["servers"] = np.minimum(paths["servers"], _REACH)
    order = np.argsort(cells // _CELLS_TOGETHER, kind="stable")
    stretches = cells[order].astype(np.int64) // _CELLS_TOGETHER
    crowded = (np.arange(len(order)) - np.searchsorted(stretches, stretches)) // TOGETHER
    near = problem._replace(paths=paths, queue=problem.queue[order])
    _hold_auction(near, outlook, auction, plan, stretches * len(order) + crowded, True)
    plan["route"][:, _REACH:] = plan["route"][:, _REACH - 1, None]
    return plan.take(np.argsort(order))


@kernel
def _share_out(problem: Instance, start: int, end: int, by_place: bool, shares: Floats) -> None:
    """A group's share of what is free is its share of the requests that are left, or nearest."""
    for k in range(len(shares)):
        own, later = (0.5, 0) if by_place else (float(end - start), len(problem.queue) - end)
        for n in range(start, len(problem.queue) * by_place):
            path = problem.paths[problem.queue[n], NEAREST]
            if path.band == k or path.first == k:
                own, later = own + (n < end), later + (n >= end)
        shares[k] = own / (own + later)


@kernel
def _hold_auction(
    problem: Instance, outlook: Outlook, auction: Auction, plan: Plan, groups: Ints, by_place: bool
) -> bool:
    """Fill in the plan. True if it misses a request that had made a bid to be served."""
    outbid, end = False, 0
    open_auction(problem, outlook, auction)
    while end < len(plan):
        start = end
        while end < len(plan) and groups[end] == groups[start]:
            end += 1
        group, count = with_queue(problem, problem.queue[start:end]), end - start
        _share_out(problem, start, end, by_place, auction.shares)
        for n in range(count):
            _bid_unshared(group, outlook, auction, n)
        solved = False
        for n in range(count):
            if not solved:
                _settle(group, outlook, auction, n)
            solved = _take(auction, n, plan[start + n])
            outbid |= is_missed(plan[start + n]) and auction.counts[n] > 1
    return outbid and len(plan) > 1


@kernel
def _bid_unshared(problem: Instance, outlook: Outlook, auction: Auction, n: int) -> None:
    """The drop or the wait, and each vehicle's CPU for its best length. No price changes these."""
    request, bids = problem.queue[n], auction.bids[n]
    vehicle, tolls_j, room = problem.vehicles[request], auction.tolls_j, auction.room
    penalty_j = vehicle.priority * auction.settings[0].penalty_j
    auction.counts[n], later_j = 0, after_waiting_j(problem, outlook, auction, request)
    if later_j < penalty_j:
        place_in_queue(bids[0].placement, vehicle)
    else:
        place_nowhere(bids[0].placement, vehicle)
    _add_bid(problem, outlook, auction, n)
    bids[0].cost_j = most_j = min(later_j, penalty_j)
    for path in problem.paths[request, : path_count(vehicle)]:
        if not path.shared:
            device, best = (
                path.helper if path.servers else request,
                bids[auction.counts[n]].placement,
            )
            fill_tolls(problem, outlook, auction.forecast, request, device, tolls_j)
            if on_device_at(problem, vehicle, path, tolls_j, 0.0, most_j, room, best) < most_j:
                _add_bid(problem, outlook, auction, n)


@kernel
def _add_bid(problem: Instance, outlook: Outlook, auction: Auction, n: int) -> None:
    """Count the placement after request n's last bid as a bid."""
    describe_bid(problem, outlook, auction, auction.bids[n, auction.counts[n]])
    auction.counts[n] += 1


@kernel
def _settle(problem: Instance, outlook: Outlook, auction: Auction, first: int) -> None:
    """Let the requests from `first` on bid, until new bids hardly pay."""
    for turn in range(_ROUNDS):
        saving_j = scale_j = 0.0
        post_later_prices(auction)
        for n in range(first, len(problem.queue)):
            least_j, gain_j = _bid_shared(problem, outlook, auction, n)
            saving_j += gain_j
            priority = problem.vehicles[problem.queue[n]].priority
            scale_j += least_j * (least_j < priority * auction.settings[0].penalty_j)
        _solve(problem, auction, first, 0.5 if turn + first else 1.0)
        if turn and saving_j <= _SETTLED * scale_j:
            break


@kernel
def _bid_shared(
    problem: Instance, outlook: Outlook, auction: Auction, n: int
) -> tuple[float, float]:
    """Add request n's best answer to the prices, if that is cheaper than its bids.

    Returns its least cost and payment so far, and what the new bid saves on that.
    """
    bids, trial = auction.bids[n], auction.bids[n, -1].placement
    least_j, dearest, dearest_j = math.inf, 0, -math.inf
    for index in range(auction.counts[n]):
        bid = bids[index]
        priced_j = _priced_j(auction, bid) if _fits(auction, bid) else math.inf
        least_j = min(least_j, priced_j)
        if bid.placement.shared and priced_j > dearest_j:
            dearest, dearest_j = index, priced_j
    below_j, vehicle = least_j * (1 - _SETTLED / 10), problem.vehicles[problem.queue[n]]
    answer = on_shared_at(problem, vehicle, auction.calendar, 0.0, below_j, auction.room, trial)
    if not answer[0] < below_j:
        return least_j, 0.0
    if auction.counts[n] == len(bids) - 1:  # the dearest makes room
        add_load(auction, bids[dearest], -bids[dearest].expected)
        auction.counts[n] -= 1
        copy_record(bids[auction.counts[n]], bids[dearest])
    copy_record(trial, bids[auction.counts[n]].placement)
    _add_bid(problem, outlook, auction, n)
    return least_j, max(least_j - _priced_j(auction, bids[auction.counts[n] - 1]), 0.0)


@kernel
def _priced_j(auction: Auction, bid: Bid) -> float:
    total_j, helper = bid.cost_j, bid.placement.helper
    if helper >= 0 and auction.rows[helper] >= 0:
        total_j -= auction.simplex.duals[auction.rows[helper]] * _unit_j(auction)
    for j in range(bid.holding.shared):
        use = bid.holding.uses[j]
        for ahead in range(use.epochs):
            total_j += auction.calendar.prices[ahead, use.resource] * use.amount
    return total_j


@kernel
def _solve(problem: Instance, auction: Auction, first: int, step: float) -> None:
    """Weigh the bids, read the present prices, and move the expected load by `step`."""
    count, resources, unit_j = len(problem.queue) - first, len(auction.left), _unit_j(auction)
    rows = count + resources
    for vehicle in range(len(problem.vehicles)):
        auction.rows[vehicle] = min(auction.rows[vehicle], NO_ROW)
    for n in range(first, first + count):
        for bid in auction.bids[n, : auction.counts[n]]:
            if bid.placement.helper >= 0 and auction.rows[bid.placement.helper] == NO_ROW:
                auction.rows[bid.placement.helper], rows = rows, rows + 1
    costs, entries, amounts, basis, inverse, values, duals, direction = auction.simplex
    simplex = Simplex(costs, entries, amounts, basis[:rows], inverse, values, duals, direction)
    for row in range(rows):
        shared = count <= row < count + resources
        limit = auction.left[row - count] * auction.shares[row - count] if shared else 1.0
        start_row(simplex, row, limit, row >= count)

    columns = rows
    for n in range(first, first + count):
        _expect(auction, n, -1.0)
        for bid in auction.bids[n, : auction.counts[n]]:
            bid.column, bid.weight = columns if _fits(auction, bid) else -1, 0.0
            if bid.column >= 0:
                costs[columns] = with_harm_j(auction, bid) / unit_j
                entry = add_entry(simplex, columns, 0, n - first, 1.0)
                if bid.placement.helper >= 0:
                    add_entry(simplex, columns, entry, auction.rows[bid.placement.helper], 1.0)
                for j in range(bid.holding.shared):
                    k, amount = bid.holding.uses[j].resource, bid.holding.uses[j].amount
                    entry = add_entry(
                        simplex, columns, entry, count + k, amount / auction.totals[k]
                    )
                columns += 1
        _expect(auction, n, 1.0)
    optimise(simplex, columns)

    for k in range(resources):
        auction.calendar.prices[0, k] = max(-duals[count + k], 0.0) * unit_j / auction.totals[k]
    for n in range(first, first + count):
        for bid in auction.bids[n, : auction.counts[n]]:
            for row in range(rows):
                bid.weight += values[row] * (basis[row] == bid.column)
            add_load(auction, bid, step * (bid.weight - bid.expected))
            bid.expected += step * (bid.weight - bid.expected)


@kernel
def _take(auction: Auction, n: int, placement: Placement) -> bool:
    """Give request n its heaviest bid. True if that leaves the others' solution as it is."""
    bids, best = auction.bids[n], 0
    for index in range(auction.counts[n]):
        if _fits(auction, bids[index]) and bids[index].weight > bids[best].weight:
            best = index
    bid = bids[best]
    copy_record(bid.placement, placement)
    _expect(auction, n, -1.0)
    add_load(auction, bid, 1.0)
    for j in range(bid.holding.shared):
        k, amount = bid.holding.uses[j].resource, bid.holding.uses[j].amount
        auction.left[k] = max(auction.left[k] - amount / auction.totals[k], 0.0)
    if placement.helper >= 0:
        auction.rows[placement.helper] = TAKEN
    return bid.weight > 1 - 1e-7


@kernel
def _fits(auction: Auction, bid: Bid) -> bool:
    fits = bid.placement.helper < 0 or auction.rows[bid.placement.helper] != TAKEN
    for j in range(bid.holding.shared):
        use = bid.holding.uses[j]
        fits &= use.amount / auction.totals[use.resource] <= auction.left[use.resource] * (1 + 1e-9)
    return fits


@kernel
def _expect(auction: Auction, n: int, times: float) -> None:
    for bid in auction.bids[n, : auction.counts[n]]:
        add_load(auction, bid, times * bid.expected)


@kernel
def _unit_j(auction: Auction) -> float:
    return auction.settings[0].penalty_j / 1000
