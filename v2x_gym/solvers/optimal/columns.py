"""Columns, the boxes that branching draws around them, and each request's best column."""

import math
from typing import NamedTuple

from v2x_gym._jit import copy_record, kernel
from v2x_gym.model.limits import MAX_RSUS
from v2x_gym.model.objective import measure
from v2x_gym.model.placement import (
    dwell_left_s,
    fewest_channels,
    fill_route,
    place_on_rsus,
    shortest_upload_s,
    wire_time_s,
)
from v2x_gym.model.records import OWN, Floats, Ints, Problem, Record, record
from v2x_gym.model.roles import rsu_cuts
from v2x_gym.solvers.closed_forms import best_cpu_hz
from v2x_gym.solvers.deadline import (
    fit_dwell_time,
    guess_time_price,
    meet_deadline,
    meet_deadline_on,
    priced_first_legs_j,
    priced_stage_j,
    respond_first_legs,
)
from v2x_gym.solvers.routes import Routes, add_bound, begin, most_promising, try_route

CHOICE, CHANNELS, CUT, ROUTE = range(4)
"""A column's integer traits: its choice, and for the RSUs its subchannels, cut and route's ends."""
ON_RSUS, FIRST_HELPER, DROPPED = 0, 1, 1000
"""The choices. A helper's is `FIRST_HELPER` plus its slot. A dropped task may run locally."""

COLUMN = record(
    request=int,  # its place in the queue
    cost_j=float,
    traits=(int, ROUTE + MAX_RSUS),
    helper_row=int,  # -1 unless it uses a helper
    cpu_hz=(float, MAX_RSUS),
)


class Box(NamedTuple):
    """The least and most that each request's traits may be, as [request, trait]."""

    least: Ints
    most: Ints


@kernel
def _route_in_box(box: Box, n: int, route: Ints) -> bool:
    """Whether request n may take a route."""
    inside = True
    for r in range(box.least.shape[1] - ROUTE):
        inside &= box.least[n, ROUTE + r] <= route[r] <= box.most[n, ROUTE + r]
    return inside


@kernel
def in_box(box: Box, column: Record) -> bool:
    """Whether a column is allowed. Its other traits matter only on the RSUs."""
    n, traits = column.request, column.traits
    if not box.least[n, CHOICE] <= traits[CHOICE] <= box.most[n, CHOICE]:
        return False
    if traits[CHOICE] != ON_RSUS:
        return True
    allowed = box.least[n, CHANNELS] <= traits[CHANNELS] <= box.most[n, CHANNELS]
    allowed &= box.least[n, CUT] <= traits[CUT] <= box.most[n, CUT]
    return allowed and _route_in_box(box, n, traits[ROUTE:])


@kernel
def to_column(placement: Record, n: int, column: Record) -> None:
    """Describe request n's placement on the RSUs."""
    column.request, column.helper_row = n, -1
    column.cost_j = measure(placement, math.inf).uncapped_j
    column.traits[CHOICE], column.traits[CHANNELS] = ON_RSUS, round(placement.channels)
    column.traits[CUT] = placement.stages[OWN].subtasks
    fill_route(placement, column.traits[ROUTE:])
    for r in range(placement.rsus):
        column.cpu_hz[r] = placement.stages[r].cpu_hz


@kernel
def cheapest_on_rsus(
    problem: Problem,
    routes: Routes,
    box: Box,
    n: int,
    prices: Floats,
    below_j: float,
    best: Record,
) -> tuple[float, float]:
    """The least priced cost of request n on the offered routes, and a lower bound on it.

    Both are `below_j` if nothing is cheaper. Else the placement that reaches it is left in `best`.
    """
    for r in range(box.least.shape[1] - ROUTE):
        offer = routes.offers[r]
        offer.least_end = box.least[n, ROUTE + r]
        offer.most_end = min(offer.most_end, box.most[n, ROUTE + r])
    counts, bound_j = routes.counts[0], below_j
    cuts = rsu_cuts(problem.system, problem.vehicles[counts.request]) * (
        box.least[n, CHOICE] == ON_RSUS
    )
    routes.trials[0].time_price = 0.0
    for cut in range(box.least[n, CUT], min(cuts, box.most[n, CUT] + 1)):
        counts.cut = cut
        if cuts == 1 or _quick_bound_j(problem, routes, box, n, prices) < below_j:
            below_j, cut_j = _cheapest_route(problem, routes, box, n, prices, below_j, best)
            bound_j = min(bound_j, cut_j)
    return below_j, min(bound_j, below_j)


@kernel
def _quick_bound_j(problem: Problem, routes: Routes, box: Box, n: int, prices: Floats) -> float:
    """A lower bound on all routes after a cut, at the price of time of the last one solved.

    Without limits on its speed, an RSU's priced cost is concave in its cycles. So no route is
    cheaper than the best RSU alone, and any but the first RSU needs a wire.
    """
    counts, system, trial = routes.counts[0], problem.system, routes.trials[1]
    subtasks, chain = problem.vehicles[counts.request].subtasks, problem.subtasks[counts.request]
    for r in range(len(problem.rsus)):
        trial.route[r] = subtasks
    place_on_rsus(trial, problem, counts.request, counts.cut, trial.route)
    trial.least_channels, trial.most_channels = (
        max(box.least[n, CHANNELS], 1),
        box.most[n, CHANNELS],
    )
    if not shortest_upload_s(trial, trial.most_channels) < dwell_left_s(trial):
        return math.inf
    price = routes.trials[0].time_price
    price = max(price if price > 0 else guess_time_price(trial), trial.delay_weight)
    respond_first_legs(trial, price, prices[-1])
    total_j = priced_first_legs_j(trial, price, prices[-1]) + price * trial.setup_s
    total_j += trial.delay_weight * trial.waited_s - (price - trial.delay_weight) * trial.deadline_s

    wire_j, first_j, any_j = math.inf, math.inf, math.inf
    for m in range(counts.cut, subtasks):
        wire_j = min(wire_j, price * wire_time_s(system, chain[m]))
    for r in range(len(problem.rsus)):
        stage = trial.stages[r]
        stage.cycles, stage.max_hz = trial.stages[0].cycles, math.inf
        cpu_hz = best_cpu_hz(stage, price, prices[r])
        any_j = min(
            any_j, priced_stage_j(stage, cpu_hz, price, prices[r]) if cpu_hz < math.inf else 0
        )
        if r == 0:
            first_j = priced_stage_j(
                stage, min(cpu_hz, routes.offers[0].max_hz[0]), price, prices[0]
            )
        for level in range(routes.offers[r].levels):
            total_j += min(routes.offers[r].fee_j[level], 0.0)
    total_j += min(first_j, any_j + wire_j)
    return total_j * (1 - math.copysign(1e-9, total_j))  # a fee can make it far below 0


@kernel
def _cheapest_route(
    problem: Problem, routes: Routes, box: Box, n: int, prices: Floats, below_j: float, best: Record
) -> tuple[float, float]:
    """The same for one cut."""
    trial, most = routes.trials[0], box.most[n, CHANNELS]
    if not begin(routes, problem, float(most)):
        return below_j, below_j
    # This range is the same on every route, as `add_bound` needs it to be.
    whole = routes.trials[1]
    fewest = fewest_channels(whole, min(dwell_left_s(whole), whole.deadline_s), most)
    least, trial.time_price, trial.pinned = max(box.least[n, CHANNELS], fewest), 0.0, True
    while True:
        found, untried_j = most_promising(routes, below_j)
        if not found:
            return below_j, untried_j
        fees_j = try_route(routes, problem, trial, True)
        trial.least_channels, trial.most_channels = least, most
        relaxed_j = meet_deadline(trial, prices)
        if not relaxed_j + fees_j < below_j:
            add_bound(routes, problem, trial, relaxed_j, prices)
            continue
        # The cost is convex in the bandwidth, so the best whole number is next to the best one.
        lower, upper = math.floor(trial.channels), math.ceil(trial.channels)
        own_j, solved = math.inf, routes.trials[2]
        for channels in range(lower, upper + 1):
            priced_j = meet_deadline_on(trial, float(channels), prices)
            if priced_j < own_j:
                own_j = priced_j
                copy_record(trial, solved)
        if own_j + fees_j < below_j:
            below_j = own_j + fees_j
            copy_record(solved, best)
        if own_j < math.inf:
            copy_record(solved, trial)
            saving_j = _saving_on_other_channels_j(trial, least, most, prices)
            add_bound(routes, problem, solved, own_j - saving_j, prices)


@kernel
def _saving_on_other_channels_j(trial: Record, least: int, most: int, prices: Floats) -> float:
    """What the best whole number of channels would save, at the placement's price of time."""
    channels = trial.channels
    start_j = least_j = _first_legs_on_j(trial, channels, prices)
    for direction in (1.0, -1.0):
        other = channels + direction
        while least <= other <= most:
            own_j = _first_legs_on_j(trial, other, prices)
            if not own_j < least_j:
                break
            least_j, other = own_j, other + direction
    return start_j - least_j


@kernel
def _first_legs_on_j(trial: Record, channels: float, prices: Floats) -> float:
    trial.least_channels = trial.most_channels = channels
    if not fit_dwell_time(trial, prices, trial.time_price):
        return math.inf
    respond_first_legs(trial, trial.time_price, prices[-1])
    return priced_first_legs_j(trial, trial.time_price, prices[-1])
