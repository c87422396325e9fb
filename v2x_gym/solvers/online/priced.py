"""The rule `priced`: each request pays for the harm that its holds are expected to do later.

An epoch's requests make *bids*: ways to be served, each with its cost and its harm. A linear
program finds the prices of the present epoch at which the cheapest bids just fit, and the requests
bid again at those prices. Then they take their bids in turn. Whenever the program had split one of
them between bids, those that are left bid again for what is left.
"""

import math
from typing import NamedTuple

import numpy as np

from v2x_gym._jit import copy_record, kernel
from v2x_gym.model.holds import GRACE, RUNNING, Outlook, describe_hold, own_epochs_left
from v2x_gym.model.limits import MAX_HELD_EPOCHS, Budget
from v2x_gym.model.objective import measure
from v2x_gym.model.placement import is_served, place_in_queue, place_nowhere
from v2x_gym.model.queues import behind, can_run_later
from v2x_gym.model.records import (
    MISS,
    OWN,
    PLACEMENT,
    VEHICLE,
    WAIT,
    Floats,
    Ints,
    Problem,
    Record,
    Records,
    record,
    with_queue,
)
from v2x_gym.solvers.online.answers import (
    Calendar,
    Room,
    longest_hold,
    on_helper_at,
    on_rsus_at,
    room_for,
)
from v2x_gym.solvers.online.harm import (
    Forecast,
    empty_forecast,
    fill_tolls,
    foresee,
    harm_j,
    usual_cost_j,
)
from v2x_gym.solvers.optimal.search import optimal
from v2x_gym.solvers.optimal.simplex import Master, add_entry, empty_master, optimise, start_row

_TOGETHER = 64
"""More requests than this bid in groups, each for its share of what is free."""
_RSU_BIDS, _ROUNDS, _SETTLED = 10, 8, 0.005
"""Bidding stops when new bids could save only this share of the served requests' cost."""
_HIGHEST_PENALTY = 1e6
"""In usual costs. A higher one would change no choice, and only cost the program its digits."""
_TAKEN, _NO_ROW = -2, -1
_NUDGE = 0.01
_RISK_POWER = 4
_BUDGET = Budget(nodes=30)

_BID = record(
    placement=PLACEMENT,
    hold=RUNNING,
    cost_j=float,  # with the harm of holding a helper and the own CPU
    weight=float,  # its share of the request in the program's solution
    expected=float,  # a moving average of the weight, which keeps the prices from swinging
    column=int,  # in the program, or -1
)
_TERMS = record(span=int, penalty_j=float, share=float)


class Auction(NamedTuple):
    """Working space. Resources are counted in shares of all that there is."""

    terms: Records
    """One record."""
    forecast: Forecast
    bids: Records
    """[request, bid]: the drop or the wait, the own CPU, helpers, and then the RSUs."""
    counts: Ints
    totals: Floats
    """[resource]: each RSU's hertz, and last the subchannels."""
    left: Floats
    """[resource]: what is free now."""
    load: Floats
    """[epoch, resource]: what is held, and what the bids are expected to hold."""
    rows: Ints
    """[vehicle]: a helper's row in the program."""
    tolls_j: Floats
    vehicles: Records
    calendar: Calendar
    master: Master
    room: Room


class Appraisal(NamedTuple):
    """A plan's cost, and its harm: by waits, by holding CPUs of vehicles, and the band and RSUs."""

    cost_j: float
    waits_j: float
    devices_j: float
    shared_j: float


def auction_for(problem: Problem, constants: Records) -> Auction:
    """Room for any problem of the same simulator."""
    resources, (vehicles, slots) = len(problem.rsus) + 1, problem.helpers.shape
    requests, shape = min(vehicles, _TOGETHER), (MAX_HELD_EPOCHS, resources)
    bids = np.zeros((requests, 3 + slots + _RSU_BIDS), _BID)
    rows = requests + resources + min(vehicles, requests * slots)
    return Auction(
        np.zeros(1, _TERMS),
        empty_forecast(resources - 1, constants),
        bids,
        np.zeros(requests, np.int64),
        np.zeros(resources),
        np.zeros(resources),
        np.zeros(shape),
        np.zeros(vehicles, np.int64),
        np.zeros(MAX_HELD_EPOCHS),
        np.zeros(1, VEHICLE),
        Calendar(np.zeros(shape), np.zeros(shape)),
        empty_master(rows, bids.size, resources + 1),
        room_for(problem),
    )


def priced(problem: Problem, outlook: Outlook, auction: Auction) -> Records:
    """A placement for each request that is left in the epoch."""
    plan = np.zeros(len(problem.queue), PLACEMENT)
    if _hold_auction(problem, outlook, auction, plan):
        # Taking turns can leave no room for a request that a search would have fitted in.
        packed = optimal(problem, _BUDGET).plan
        for one in (plan, packed):
            _wait_where_cheaper(problem, outlook, auction, one)
        return min(plan, packed, key=lambda one: _appraised_j(problem, outlook, auction, one))
    return plan


@kernel
def _appraised_j(problem: Problem, outlook: Outlook, auction: Auction, plan: Records) -> float:
    found = appraise(problem, outlook, auction, plan)
    return found.cost_j + found.waits_j + found.devices_j + found.shared_j


@kernel
def _wait_where_cheaper(
    problem: Problem, outlook: Outlook, auction: Auction, plan: Records
) -> None:
    _open(problem, outlook, auction)
    bid = auction.bids[0, 0]
    for placement in plan:
        if not is_served(placement):
            later_j = _after_waiting_j(problem, outlook, auction, placement.vehicle)
            if later_j < auction.terms[0].penalty_j:
                place_in_queue(placement, placement.vehicle)
        copy_record(placement, bid.placement)
        _describe(problem, outlook, auction, bid)
        _hold(auction, bid, 1.0)


@kernel
def appraise(problem: Problem, outlook: Outlook, auction: Auction, plan: Records) -> Appraisal:
    """What a plan costs now, and what the rule expects it to cost later."""
    _open(problem, outlook, auction)
    bid, penalty_j = auction.bids[0, 0], auction.terms[0].penalty_j
    cost_j = waits_j = devices_j = shared_j = 0.0
    for placement in plan:
        copy_record(placement, bid.placement)
        _describe(problem, outlook, auction, bid)
        now_j = measure(placement, penalty_j).cost_j
        cost_j, devices_j = cost_j + now_j, devices_j + bid.cost_j - now_j
        shared_j += _total_j(auction, bid) - bid.cost_j
        if placement.tier == WAIT:
            waits_j += min(
                _after_waiting_j(problem, outlook, auction, placement.vehicle), penalty_j
            )
        _hold(auction, bid, 1.0)
    return Appraisal(cost_j, waits_j, devices_j, shared_j)


@kernel
def _hold_auction(problem: Problem, outlook: Outlook, auction: Auction, plan: Records) -> bool:
    """Fill in the plan. True if it misses a request that had made a bid to be served."""
    outbid = False
    _open(problem, outlook, auction)
    for start in range(0, len(plan), _TOGETHER):
        group = with_queue(problem, problem.queue[start : start + _TOGETHER])
        count = len(group.queue)
        auction.terms[0].share = count / (len(plan) - start)
        for n in range(count):
            _bid_off_rsus(group, outlook, auction, n)
        solved = False
        for n in range(count):
            if not solved:
                _settle(group, outlook, auction, n)
            solved = _take(group, auction, n, plan[start + n])
            outbid |= plan[start + n].tier == MISS and auction.counts[n] > 1
    return outbid and len(plan) > 1


@kernel
def _open(problem: Problem, outlook: Outlook, auction: Auction) -> None:
    system, terms, rsus = problem.system, auction.terms[0], len(problem.rsus)
    terms.span, usual_j = 1, 0.0
    for request in problem.queue:
        vehicle = problem.vehicles[request]
        terms.span = max(terms.span, longest_hold(problem, request))
        usual_j = max(usual_j, usual_cost_j(problem, vehicle.pace_hz, vehicle.deadline_s))
    terms.penalty_j = min(system.miss_penalty_j, _HIGHEST_PENALTY * usual_j)
    if terms.span > 1:
        foresee(problem, outlook, terms.span, auction.forecast)
    for k in range(rsus + 1):
        auction.totals[k] = problem.rsus[k].cpu_hz if k < rsus else max(system.subchannels, 1)
        free = problem.rsus[k].free_hz if k < rsus else system.free_subchannels
        auction.left[k], auction.calendar.prices[0, k] = free / auction.totals[k], 0.0
        for ahead in range(1, terms.span):
            booked = outlook.bookings[ahead]
            held = booked.cpu_hz[k] if k < rsus else booked.subchannels
            auction.load[ahead, k] = held / auction.totals[k]
    # A first guess: the band is worth a fraction of what its users cost.
    auction.calendar.prices[0, rsus] = 0.1 * usual_j * (len(problem.queue) - 1) / auction.totals[-1]
    for vehicle in range(len(problem.vehicles)):
        auction.rows[vehicle] = _NO_ROW


@kernel
def _bid_off_rsus(problem: Problem, outlook: Outlook, auction: Auction, n: int) -> None:
    """The drop or the wait, and each device for its best length. No price changes these."""
    request, bids, penalty_j = problem.queue[n], auction.bids[n], auction.terms[0].penalty_j
    auction.counts[n], later_j = 0, _after_waiting_j(problem, outlook, auction, request)
    if later_j < penalty_j:
        place_in_queue(bids[0].placement, request)
    else:
        place_nowhere(bids[0].placement, request)
    _add_bid(problem, outlook, auction, n)
    bids[0].cost_j = min(later_j, penalty_j)
    for slot in range(OWN, problem.vehicles[request].helpers):
        device = request if slot == OWN else problem.helpers[request, slot].vehicle
        fill_tolls(problem, outlook, auction.forecast, request, device, auction.tolls_j)
        best, most_j = bids[auction.counts[n]].placement, bids[0].cost_j
        tolls_j, room = auction.tolls_j, auction.room
        if on_helper_at(problem, request, slot, tolls_j, 0.0, most_j, room, best) < most_j:
            _add_bid(problem, outlook, auction, n)


@kernel
def _after_waiting_j(problem: Problem, outlook: Outlook, auction: Auction, request: int) -> float:
    """What a request expects to pay in the next epoch, alone or on the RSUs, with usual fading."""
    if not can_run_later(problem, outlook, request):
        return math.inf
    vehicle, epoch_s, trial = problem.vehicles[request], problem.system.epoch_s, auction.bids[0, -1]
    forecast, room, (prices, free) = auction.forecast, auction.room, auction.calendar
    constants, now = forecast.constants[0], auction.vehicles[0]
    copy_record(vehicle, now)
    fill_tolls(problem, outlook, forecast, request, request, auction.tolls_j)
    vehicle.free_hz = vehicle.cpu_hz * (own_epochs_left(outlook, vehicle) <= 1)
    vehicle.deadline_s, vehicle.waited_s = vehicle.deadline_s - epoch_s, vehicle.waited_s + epoch_s
    vehicle.dwell_s -= epoch_s
    vehicle.v2i_quality *= constants.wait_fading / vehicle.v2i_fading
    _post_prices(auction)
    for k in range(len(auction.left)):
        for ahead in range(1, auction.terms[0].span):
            free[ahead, k] = (1 - auction.load[1, k]) * auction.totals[k]
    later, least_j = Calendar(prices[1:], free[1:]), auction.terms[0].penalty_j
    if vehicle.dwell_s > 0 and vehicle.deadline_s > GRACE * epoch_s:
        tolls_j, best = auction.tolls_j[1:], trial.placement
        least_j = on_helper_at(problem, request, OWN, tolls_j, 0.0, least_j, room, best)
        least_j = on_rsus_at(problem, request, later, 0.0, least_j, room, best)[0]
    copy_record(now, vehicle)
    # The larger the share of its time that a wait takes, the less sure that expectation is.
    risk = min(epoch_s / vehicle.deadline_s, 1.0) ** _RISK_POWER
    least_j += risk * (auction.terms[0].penalty_j - least_j)
    kept = behind(outlook, request)[0] + forecast.chances[1]
    usual_j = usual_cost_j(problem, vehicle.pace_hz, vehicle.deadline_s)
    # A source is offered one task in an epoch. So if tasks keep coming, each delays the next one.
    again = min(forecast.chances[1], 1 - 1e-9)
    chain = min(kept * again / (1 - again), outlook.trend.epochs_left)
    return least_j * (1 + constants.wait_doubt + chain) + constants.wait_cost * kept * usual_j


@kernel
def _add_bid(problem: Problem, outlook: Outlook, auction: Auction, n: int) -> None:
    """Count the placement after request n's last bid as a bid."""
    _describe(problem, outlook, auction, auction.bids[n, auction.counts[n]])
    auction.counts[n] += 1


@kernel
def _describe(problem: Problem, outlook: Outlook, auction: Auction, bid: Record) -> None:
    placement, hold = bid.placement, bid.hold
    describe_hold(problem, placement, hold)
    bid.cost_j = measure(placement, auction.terms[0].penalty_j).cost_j
    bid.weight = bid.expected = 0.0
    for device, epochs in ((placement.vehicle, hold.own_epochs), (placement.helper, hold.epochs)):
        if device >= 0 and epochs > 1:
            fill_tolls(
                problem, outlook, auction.forecast, placement.vehicle, device, auction.tolls_j
            )
            bid.cost_j += auction.tolls_j[epochs - 1]


@kernel
def _settle(problem: Problem, outlook: Outlook, auction: Auction, first: int) -> None:
    """Let the requests from `first` on bid, until new bids hardly pay."""
    for turn in range(_ROUNDS):
        saving_j = scale_j = 0.0
        _post_prices(auction)
        for n in range(first, len(problem.queue)):
            least_j, gain_j = _bid_on_rsus(problem, outlook, auction, n)
            saving_j += gain_j
            scale_j += least_j * (least_j < auction.terms[0].penalty_j)
        _solve(problem, auction, first, 0.5 if turn + first else 1.0)
        if turn and saving_j <= _SETTLED * scale_j:
            break


@kernel
def _bid_on_rsus(
    problem: Problem, outlook: Outlook, auction: Auction, n: int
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
        if bid.placement.rsus and priced_j > dearest_j:
            dearest, dearest_j = index, priced_j
    below_j, request = least_j * (1 - _SETTLED / 10), problem.queue[n]
    answer_j = on_rsus_at(problem, request, auction.calendar, 0.0, below_j, auction.room, trial)[0]
    if not answer_j < below_j:
        return least_j, 0.0
    if auction.counts[n] == len(bids) - 1:  # the dearest makes room
        _hold(auction, bids[dearest], -bids[dearest].expected)
        auction.counts[n] -= 1
        copy_record(bids[auction.counts[n]], bids[dearest])
    copy_record(trial, bids[auction.counts[n]].placement)
    _add_bid(problem, outlook, auction, n)
    return least_j, max(least_j - _priced_j(auction, bids[auction.counts[n] - 1]), 0.0)


@kernel
def _post_prices(auction: Auction) -> None:
    """A later epoch's price is the slope of its harm, at the expected load."""
    for k in range(len(auction.left)):
        for ahead in range(auction.terms[0].span):
            auction.calendar.free[ahead, k] = auction.left[k] * auction.totals[k]
            if ahead:
                harm, held = auction.forecast.shared[ahead, k], auction.load[ahead, k]
                held = min(held, 1 - _NUDGE)
                rise_j = harm_j(harm, held + _NUDGE) - harm_j(harm, held)
                auction.calendar.prices[ahead, k] = rise_j / (_NUDGE * auction.totals[k])


@kernel
def _priced_j(auction: Auction, bid: Record) -> float:
    total_j, helper = bid.cost_j, bid.placement.helper
    if helper >= 0 and auction.rows[helper] >= 0:
        total_j -= auction.master.duals[auction.rows[helper]] * _unit_j(auction)
    for ahead in range(bid.hold.epochs * (bid.placement.rsus > 0)):
        for k in range(len(auction.left)):
            share = _share(auction, bid, ahead, k)
            total_j += auction.calendar.prices[ahead, k] * share * auction.totals[k]
    return total_j


@kernel
def _total_j(auction: Auction, bid: Record) -> float:
    """A bid's cost, and the harm that it adds to that of the load."""
    total_j: float = bid.cost_j
    for ahead in range(1, bid.hold.epochs * (bid.placement.rsus > 0)):
        for k in range(len(auction.left)):
            share = _share(auction, bid, ahead, k)
            if share > 0:
                harm, held = auction.forecast.shared[ahead, k], auction.load[ahead, k]
                total_j += harm_j(harm, held + share) - harm_j(harm, held)
    return total_j


@kernel
def _solve(problem: Problem, auction: Auction, first: int, step: float) -> None:
    """Weigh the bids, read the present prices, and move the expected load by `step`."""
    count, resources, unit_j = len(problem.queue) - first, len(auction.left), _unit_j(auction)
    rows = count + resources
    for vehicle in range(len(problem.vehicles)):
        auction.rows[vehicle] = min(auction.rows[vehicle], _NO_ROW)
    for n in range(first, first + count):
        for bid in auction.bids[n, : auction.counts[n]]:
            if bid.placement.helper >= 0 and auction.rows[bid.placement.helper] == _NO_ROW:
                auction.rows[bid.placement.helper], rows = rows, rows + 1
    costs, entries, amounts, basis, inverse, values, duals, direction = auction.master
    master = Master(costs, entries, amounts, basis[:rows], inverse, values, duals, direction)
    for row in range(rows):
        shared = count <= row < count + resources
        limit = auction.left[row - count] * auction.terms[0].share if shared else 1.0
        start_row(master, row, limit, row >= count)

    columns = rows
    for n in range(first, first + count):
        _expect(auction, n, -1.0)
        for bid in auction.bids[n, : auction.counts[n]]:
            bid.column, bid.weight = columns if _fits(auction, bid) else -1, 0.0
            if bid.column >= 0:
                costs[columns] = _total_j(auction, bid) / unit_j
                entry = add_entry(master, columns, 0, n - first, 1.0)
                if bid.placement.helper >= 0:
                    add_entry(master, columns, entry, auction.rows[bid.placement.helper], 1.0)
                for k in range(resources * (bid.placement.rsus > 0)):
                    entry = add_entry(master, columns, entry, count + k, _share(auction, bid, 0, k))
                columns += 1
        _expect(auction, n, 1.0)
    optimise(master, columns)

    for k in range(resources):
        auction.calendar.prices[0, k] = max(-duals[count + k], 0.0) * unit_j / auction.totals[k]
    for n in range(first, first + count):
        for bid in auction.bids[n, : auction.counts[n]]:
            for row in range(rows):
                bid.weight += values[row] * (basis[row] == bid.column)
            _hold(auction, bid, step * (bid.weight - bid.expected))
            bid.expected += step * (bid.weight - bid.expected)


@kernel
def _take(problem: Problem, auction: Auction, n: int, placement: Record) -> bool:
    """Give request n its heaviest bid. True if that leaves the others' solution as it is."""
    bids, best = auction.bids[n], 0
    for index in range(auction.counts[n]):
        if _fits(auction, bids[index]) and bids[index].weight > bids[best].weight:
            best = index
    bid = bids[best]
    copy_record(bid.placement, placement)
    _expect(auction, n, -1.0)
    _hold(auction, bid, 1.0)
    for k in range(len(auction.left)):
        auction.left[k] = max(auction.left[k] - _share(auction, bid, 0, k), 0.0)
    if placement.helper >= 0:
        auction.rows[placement.helper] = _TAKEN
    return bool(bid.weight > 1 - 1e-7)


@kernel
def _fits(auction: Auction, bid: Record) -> bool:
    fits = bid.placement.helper < 0 or auction.rows[bid.placement.helper] != _TAKEN
    for k in range(len(auction.left) * (bid.placement.rsus > 0)):
        fits &= _share(auction, bid, 0, k) <= auction.left[k] * (1 + 1e-9)
    return fits


@kernel
def _share(auction: Auction, bid: Record, ahead: int, k: int) -> float:
    """How much of a resource a bid holds in an epoch."""
    if k < len(auction.left) - 1:
        return bid.hold.cpu_hz[k] / auction.totals[k] if ahead < bid.hold.epochs else 0.0
    return bid.hold.channels / auction.totals[k] if ahead < bid.hold.upload_epochs else 0.0


@kernel
def _hold(auction: Auction, bid: Record, times: float) -> None:
    for ahead in range(1, bid.hold.epochs * (bid.placement.rsus > 0) * (times != 0)):
        for k in range(len(auction.left)):
            auction.load[ahead, k] += times * _share(auction, bid, ahead, k)


@kernel
def _expect(auction: Auction, n: int, times: float) -> None:
    for bid in auction.bids[n, : auction.counts[n]]:
        _hold(auction, bid, times * bid.expected)


@kernel
def _unit_j(auction: Auction) -> float:
    return auction.terms[0].penalty_j / 1000
