"""A *bid* is a way to decide a request, with its cost and the harm that its holds may do later."""

import math
from typing import NamedTuple

import numpy as np

from v2x_gym._jit import copy_record, kernel
from v2x_gym.model.equations import dwell_time_s
from v2x_gym.model.holds import (
    GRACE,
    Holding,
    Outlook,
    describe_hold,
    longest_hold,
    own_epochs_left,
)
from v2x_gym.model.limits import MAX_HELD_EPOCHS, MAX_HELPERS
from v2x_gym.model.objective import measure
from v2x_gym.model.queues import behind, can_run_later
from v2x_gym.model.records import NEAREST, OWN_PATH, Instance, PathRow, Placement, VehicleRow
from v2x_gym.model.rows import Floats, Ints, Record, Rows
from v2x_gym.solvers.online.answers import Calendar, Room, on_device_at, on_path_at, room_for
from v2x_gym.solvers.online.harm import (
    Forecast,
    HarmConstants,
    empty_forecast,
    fill_tolls,
    first_guess_j,
    foresee,
    harm_j,
    usual_cost_j,
)
from v2x_gym.solvers.optimal.simplex import Simplex, empty_simplex

TOGETHER = 64
"""More requests than this bid in groups, each for its share of what is free."""
_SHARED_BIDS = 10
_HIGHEST_PENALTY = 1e6
"""In usual costs. A higher one would change no choice, and only cost the program its digits."""
TAKEN, NO_ROW = -2, -1
_NUDGE = 0.01
_RISK_POWER = 4


class Bid(Record):
    """One column of the auction's program."""

    placement: Placement
    holding: Holding
    cost_j: float  # with the harm of holding a helper and the own CPU
    weight: float  # its share of the request in the program's solution
    expected: float  # a moving average of the weight, which keeps the prices from swinging
    column: int  # in the program, or -1


class Setting(Record):
    """What holds for all bids of an epoch, and a request as it will be after a wait."""

    span: int
    penalty_j: float
    vehicle: VehicleRow
    path: PathRow


class Auction(NamedTuple):
    """Working space. Shared resources are counted in shares of all that there is."""

    settings: Rows[Setting]
    """One record."""
    forecast: Forecast
    bids: Rows[Rows[Bid]]
    """[request, bid]: the drop or the wait, the own CPU, helpers, and then shared paths."""
    counts: Ints
    totals: Floats
    left: Floats
    """[resource]: what is free now."""
    shares: Floats
    """[resource]: the part of that for which the present group bids."""
    load: Floats
    """[epoch, resource]: what is held, and what the bids are expected to hold."""
    rows: Ints
    """[vehicle]: a helper's row in the program."""
    tolls_j: Floats
    calendar: Calendar
    simplex: Simplex
    room: Room


def auction_for(problem: Instance, constants: Rows[HarmConstants]) -> Auction:
    """Room for any problem of the same simulator that has as many resources."""
    resources, vehicles = len(problem.resources), len(problem.paths)
    paths = min(problem.paths.shape[1], 2 + MAX_HELPERS)  # of those that are not shared
    requests, shape = min(vehicles, TOGETHER), (MAX_HELD_EPOCHS, resources)
    bids = Bid.zeros(requests, 1 + paths + _SHARED_BIDS)
    rows = requests + resources + min(vehicles, requests * paths)
    return Auction(
        Setting.zeros(1),
        empty_forecast(resources, constants),
        bids,
        np.zeros(requests, np.int64),
        np.zeros(resources),
        np.zeros(resources),
        np.zeros(resources),
        np.zeros(shape),
        np.zeros(vehicles, np.int64),
        np.zeros(MAX_HELD_EPOCHS),
        Calendar(np.zeros(shape), np.zeros(shape)),
        empty_simplex(rows, bids.size, resources + 1),
        room_for(problem),
    )


@kernel
def open_auction(problem: Instance, outlook: Outlook, auction: Auction) -> None:
    """Begin with what is held, and with no bids."""
    system, setting = problem.system, auction.settings[0]
    setting.span, usual_j = 1, 0.0
    for request in problem.queue:
        vehicle = problem.vehicles[request]
        setting.span = max(setting.span, longest_hold(system, vehicle))
        usual_j = max(usual_j, usual_cost_j(problem, vehicle.pace_hz, vehicle.deadline_s))
    setting.penalty_j = min(system.miss_penalty_j, _HIGHEST_PENALTY * usual_j)
    if setting.span > 1:
        foresee(problem, outlook, setting.span, auction.forecast)
    for k in range(len(problem.resources)):
        auction.totals[k] = problem.resources[k].total or 1.0
        auction.left[k] = problem.resources[k].free / auction.totals[k]
        auction.calendar.prices[0, k] = first_guess_j(problem, k, usual_j) / auction.totals[k]
        for ahead in range(1, setting.span):
            auction.load[ahead, k] = outlook.booked[ahead, k] / auction.totals[k]
    for index in range(len(problem.vehicles)):
        auction.rows[index] = NO_ROW


@kernel
def describe_bid(problem: Instance, outlook: Outlook, auction: Auction, bid: Bid) -> None:
    """Fill in what follows from a bid's placement."""
    placement, holding, tolls_j = bid.placement, bid.holding, auction.tolls_j
    describe_hold(problem, placement, holding)
    bid.cost_j = measure(placement, auction.settings[0].penalty_j).cost_j
    bid.weight = bid.expected = 0.0
    for j in range(holding.count - 1, holding.shared - 1, -1):
        device, epochs = holding.uses[j].resource - len(problem.resources), holding.uses[j].epochs
        if epochs > 1:
            fill_tolls(problem, outlook, auction.forecast, placement.vehicle, device, tolls_j)
            bid.cost_j += tolls_j[epochs - 1]


@kernel
def after_waiting_j(problem: Instance, outlook: Outlook, auction: Auction, request: int) -> float:
    """What a request expects to pay in the next epoch, without a helper and with usual fading."""
    if not can_run_later(problem, outlook, request):
        return math.inf
    vehicle, epoch_s, setting = (
        problem.vehicles[request],
        problem.system.epoch_s,
        auction.settings[0],
    )
    forecast, room, (prices, free) = auction.forecast, auction.room, auction.calendar
    constants, then, path = forecast.constants[0], setting.vehicle, setting.path
    fill_tolls(problem, outlook, forecast, request, request, auction.tolls_j)
    copy_record(vehicle, then)
    then.free_hz = vehicle.cpu_hz * (own_epochs_left(problem, outlook, vehicle) <= 1)
    then.deadline_s, then.waited_s = vehicle.deadline_s - epoch_s, vehicle.waited_s + epoch_s
    post_later_prices(auction)
    for k in range(len(auction.left)):
        for ahead in range(1, setting.span):
            free[ahead, k] = (1 - auction.load[1, k]) * auction.totals[k]
    later, best = Calendar(prices[1:], free[1:]), auction.bids[0, -1].placement
    least_j = penalty_j = vehicle.priority * setting.penalty_j
    stay_s = dwell_time_s(vehicle.x_m, vehicle.speed_mps, 0.0, problem.system.coverage_m)
    if stay_s - problem.system.setup_delay_s > epoch_s and then.deadline_s > GRACE * epoch_s:
        own = problem.paths[request, OWN_PATH]
        least_j = on_device_at(problem, then, own, auction.tolls_j[1:], 0.0, least_j, room, best)
        for index in range(NEAREST, vehicle.first_helper):
            copy_record(problem.paths[request, index], path)
            path.dwell_s -= epoch_s
            path.quality *= constants.wait_fading / path.fading
            least_j = on_path_at(problem, then, path, later, 0.0, least_j, room, best)[0]
    # The larger the share of its time that a wait takes, the less sure that expectation is.
    risk = min(epoch_s / vehicle.deadline_s, 1.0) ** _RISK_POWER
    least_j += risk * (penalty_j - least_j)
    kept = behind(outlook, request)[0] + forecast.chances[1]
    usual_j = usual_cost_j(problem, vehicle.pace_hz, vehicle.deadline_s)
    usual_j *= outlook.trend.priority / outlook.trend.requests
    # A source is offered one task in an epoch. So if tasks keep coming, each delays the next one.
    again = min(forecast.chances[1], 1 - 1e-9)
    chain = min(kept * again / (1 - again), outlook.trend.epochs_left)
    return least_j * (1 + constants.wait_doubt + chain) + constants.wait_cost * kept * usual_j


@kernel
def post_later_prices(auction: Auction) -> None:
    """A later epoch's price is the slope of its harm, at the expected load."""
    for k in range(len(auction.left)):
        for ahead in range(auction.settings[0].span):
            auction.calendar.free[ahead, k] = auction.left[k] * auction.totals[k]
            if ahead:
                harm, held = auction.forecast.shared[ahead, k], auction.load[ahead, k]
                held = min(held, 1 - _NUDGE)
                rise_j = harm_j(harm, held + _NUDGE) - harm_j(harm, held)
                auction.calendar.prices[ahead, k] = rise_j / (_NUDGE * auction.totals[k])


@kernel
def with_harm_j(auction: Auction, bid: Bid) -> float:
    """A bid's cost, and the harm that it adds to that of the load."""
    total_j = bid.cost_j
    for j in range(bid.holding.shared):
        use = bid.holding.uses[j]
        share = use.amount / auction.totals[use.resource]
        for ahead in range(1, use.epochs):
            harm, held = (
                auction.forecast.shared[ahead, use.resource],
                auction.load[ahead, use.resource],
            )
            total_j += harm_j(harm, held + share) - harm_j(harm, held)
    return total_j


@kernel
def add_load(auction: Auction, bid: Bid, times: float) -> None:
    """Add a multiple of what a bid holds in later epochs."""
    for j in range(bid.holding.shared * (times != 0)):
        use = bid.holding.uses[j]
        for ahead in range(1, use.epochs):
            auction.load[ahead, use.resource] += times * (use.amount / auction.totals[use.resource])
