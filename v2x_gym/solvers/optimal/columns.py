"""Columns, the boxes that branching draws around them, and each request's best column."""

import math
from typing import Annotated, NamedTuple

import numpy as np

from v2x_gym._jit import copy_record, kernel
from v2x_gym.model.choices import CHANNELS, CUT, PATH, ROUTE
from v2x_gym.model.limits import MAX_RESOURCES, MAX_RSUS, MAX_SUBCHANNELS
from v2x_gym.model.objective import measure
from v2x_gym.model.placement import (
    cloud_cost_j,
    dwell_left_s,
    fewest_channels,
    shortest_upload_s,
    wire_time_s,
)
from v2x_gym.model.records import NEAREST, OWN, Instance, Placement
from v2x_gym.model.resources import price_of, use_count, use_of
from v2x_gym.model.roles import rsu_cuts
from v2x_gym.model.rows import Floats, Ints, Record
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
from v2x_gym.solvers.routes import (
    Routes,
    add_bound,
    begin,
    most_promising,
    place_on_first,
    priced_result_j,
    try_route,
)


class Column(Record):
    """One way to decide one request.

    With `NO_PATH` it takes nothing that others could use: it runs on its own CPU, or is missed.
    """

    request: int  # its place in the queue
    cost_j: float
    shared: bool
    helper_row: int  # in the program; -1 unless it uses a helper
    choice: Annotated[Ints, ROUTE + MAX_RSUS]
    amounts: Annotated[Floats, MAX_RESOURCES]  # if it is shared


class Box(NamedTuple):
    """The least and most that each entry of each request's choice may be."""

    least: Ints
    most: Ints


def open_box(requests: int, rsus: int) -> Box:
    """A box that allows all. The end of a route's last server follows from the others."""
    shape = requests, ROUTE + rsus - 1
    return Box(np.zeros(shape, np.int64), np.full(shape, MAX_SUBCHANNELS))


@kernel
def in_box(box: Box, column: Column) -> bool:
    """Whether a column is allowed. Unless it is shared, only its path matters."""
    n, inside = column.request, True
    for entry in range(box.least.shape[1] if column.shared else 1):
        inside &= box.least[n, entry] <= column.choice[entry] <= box.most[n, entry]
    return inside


@kernel
def to_column(problem: Instance, placement: Placement, n: int, column: Column) -> None:
    """Describe request n's placement on a shared path."""
    column.request, column.shared, column.helper_row = n, True, -1
    column.cost_j = measure(placement, math.inf).uncapped_j
    column.choice[PATH], column.choice[CHANNELS] = placement.path, round(placement.channels)
    column.choice[CUT] = placement.stages[OWN].subtasks
    for k in range(problem.system.rsus):
        column.choice[ROUTE + k] = placement.route[min(k, placement.stage_count - 1)]
    for resource in range(len(problem.resources)):
        column.amounts[resource] = 0.0
    for number in range(use_count(placement)):
        resource, amount, _ = use_of(placement, number)
        if resource < len(problem.resources):
            column.amounts[resource] = amount


@kernel
def cheapest_on_path(
    problem: Instance,
    routes: Routes,
    box: Box,
    n: int,
    prices: Floats,
    below_j: float,
    best: Placement,
) -> tuple[float, float]:
    """The least priced cost of request n on the offered routes, and a lower bound on it.

    Both are `below_j` if nothing is cheaper. Else the placement that reaches it is left in `best`.
    """
    query, bound_j = routes.queries[0], below_j
    allowed = box.least[n, PATH] <= query.path.index <= box.most[n, PATH]
    for k in range(box.least.shape[1] - ROUTE):
        offer = routes.offers[min(k, query.path.servers - 1)]
        offer.least_end = max(offer.least_end, box.least[n, ROUTE + k])
        offer.most_end = min(offer.most_end, box.most[n, ROUTE + k])
    query.most_channels = min(query.most_channels, box.most[n, CHANNELS])
    allowed &= cloud_cost_j(problem, query.vehicle, query.path) < below_j - _least_fees_j(routes)
    cuts = rsu_cuts(problem.system, query.vehicle, query.path) * allowed
    only, fewest = cuts == 1 and query.vehicle.first_helper == NEAREST + 1, box.least[n, CHANNELS]
    routes.trials[0].time_price = 0.0
    for cut in range(box.least[n, CUT], min(cuts, box.most[n, CUT] + 1)):
        query.cut = cut
        if only or _quick_bound_j(problem, routes, fewest, prices) < below_j:
            below_j, cut_j = _cheapest_route(problem, routes, fewest, prices, below_j, best)
            bound_j = min(bound_j, cut_j)
    return below_j, min(bound_j, below_j)


@kernel
def _least_fees_j(routes: Routes) -> float:
    """No route's fees add up to less."""
    total_j = 0.0
    for offer in routes.offers[: routes.queries[0].path.servers]:
        for level in range(offer.levels):
            total_j += min(offer.fee_j[level], 0.0)
    return total_j


@kernel
def _quick_bound_j(problem: Instance, routes: Routes, fewest: int, prices: Floats) -> float:
    """A lower bound on all routes after a cut, at the price of time of the last one solved.

    Without limits on its speed, a server's priced cost is concave in its cycles. So no route is
    cheaper than the best server alone, and any but the first server needs a wire.
    """
    query, system, trial = routes.queries[0], problem.system, routes.trials[1]
    place_on_first(routes, problem)
    trial.least_channels, trial.most_channels = max(fewest, 1), query.most_channels
    if not shortest_upload_s(trial, trial.most_channels) < dwell_left_s(trial):
        return math.inf
    price, channel_price = routes.trials[0].time_price, price_of(prices, trial.band)
    price = max(price if price > 0 else guess_time_price(trial), trial.delay_weight)
    respond_first_legs(trial, price, channel_price)
    total_j = priced_first_legs_j(trial, price, channel_price) + price * trial.setup_s
    total_j += price * query.path.detour_s + cloud_cost_j(problem, query.vehicle, query.path)
    total_j += trial.delay_weight * trial.waited_s - (price - trial.delay_weight) * trial.deadline_s

    working = query.cut < query.path.last
    wire_j, first_j, any_j = math.inf, math.inf if working else 0.0, math.inf
    for m in range(query.cut, query.path.last):
        wire_j = min(wire_j, price * wire_time_s(system, problem.subtasks[trial.vehicle, m]))
    for k in range(trial.stage_count * working):
        stage, offer = trial.stages[k], routes.offers[k]
        stage.cycles, stage.max_hz = trial.stages[0].cycles, math.inf
        hz_price = price_of(prices, stage.resource)
        cpu_hz = best_cpu_hz(stage, price, hz_price)
        any_j = min(
            any_j, priced_stage_j(stage, cpu_hz, price, hz_price) if cpu_hz < math.inf else 0
        )
        if k == 0 and not query.path.onward:
            first_j = priced_stage_j(stage, min(cpu_hz, offer.max_hz[0]), price, hz_price)
            first_j += priced_result_j(problem, query, 0, price)
    total_j += _least_fees_j(routes) + min(first_j, any_j + wire_j)
    return total_j * (1 - math.copysign(1e-9, total_j))  # a fee can make it far below 0


@kernel
def _cheapest_route(
    problem: Instance, routes: Routes, fewest: int, prices: Floats, below_j: float, best: Placement
) -> tuple[float, float]:
    """The same for one cut."""
    trial, most = routes.trials[0], routes.queries[0].most_channels
    if not begin(routes, problem, float(most)):
        return below_j, below_j
    # This range is the same on every route, as `add_bound` needs it to be.
    whole = routes.trials[1]
    least = max(fewest, fewest_channels(whole, min(dwell_left_s(whole), whole.deadline_s), most))
    trial.time_price, trial.pinned = 0.0, True
    while least <= most:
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
    return below_j, below_j


@kernel
def _saving_on_other_channels_j(trial: Placement, least: int, most: int, prices: Floats) -> float:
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
def _first_legs_on_j(trial: Placement, channels: float, prices: Floats) -> float:
    trial.least_channels = trial.most_channels = channels
    if not fit_dwell_time(trial, prices, trial.time_price):
        return math.inf
    channel_price = price_of(prices, trial.band)
    respond_first_legs(trial, trial.time_price, channel_price)
    return priced_first_legs_j(trial, trial.time_price, channel_price)
