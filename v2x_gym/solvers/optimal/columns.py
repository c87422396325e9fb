"""Columns, the boxes that branching draws around them, and each request's best column."""

import math
from typing import NamedTuple

from v2x_gym._jit import copy_record, kernel
from v2x_gym.model.limits import MAX_RSUS
from v2x_gym.model.objective import measure
from v2x_gym.model.placement import fewest_channels, fill_route
from v2x_gym.model.records import Floats, Ints, Problem, Record, record
from v2x_gym.solvers.closed_forms import best_upload_s
from v2x_gym.solvers.deadline import meet_deadline, meet_deadline_on
from v2x_gym.solvers.routes import Routes, add_bound, begin, most_promising, try_route

CHOICE, CHANNELS, ROUTE = range(3)
"""A column's integer traits: its choice, and for the RSUs its subchannels and route's ends."""
ON_RSUS, FIRST_HELPER, DROPPED = 0, 1, 1000
"""The choices. A helper's is `FIRST_HELPER` plus its slot."""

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
    """Whether a column is allowed. Subchannels and route matter only on the RSUs."""
    n, traits = column.request, column.traits
    if not box.least[n, CHOICE] <= traits[CHOICE] <= box.most[n, CHOICE]:
        return False
    if traits[CHOICE] != ON_RSUS:
        return True
    allowed = box.least[n, CHANNELS] <= traits[CHANNELS] <= box.most[n, CHANNELS]
    return allowed and _route_in_box(box, n, traits[ROUTE:])


@kernel
def to_column(placement: Record, n: int, column: Record) -> None:
    """Describe request n's placement on the RSUs."""
    column.request, column.helper_row = n, -1
    column.cost_j = measure(placement, math.inf).uncapped_j
    column.traits[CHOICE], column.traits[CHANNELS] = ON_RSUS, round(placement.channels)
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
    trial, most = routes.trials[0], box.most[n, CHANNELS]
    if box.least[n, CHOICE] > ON_RSUS or not begin(routes, problem, float(most)):
        return below_j, below_j
    # This range is the same on every route, as `add_bound` needs it to be.
    whole = routes.trials[1]
    fewest = fewest_channels(whole, min(whole.dwell_s, whole.deadline_s), most)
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
            saving_j = _saving_on_other_channels_j(trial, least, most, prices[-1])
            add_bound(routes, problem, solved, own_j - saving_j, prices)


@kernel
def _saving_on_other_channels_j(trial: Record, least: int, most: int, price: float) -> float:
    """What the best whole number of channels would save, at the placement's price of time."""
    channels = trial.channels
    start_j = least_j = _priced_upload_j(trial, channels, price)
    for direction in (1.0, -1.0):
        other = channels + direction
        while least <= other <= most:
            own_j = _priced_upload_j(trial, other, price)
            if not own_j < least_j:
                break
            least_j, other = own_j, other + direction
    return start_j - least_j


@kernel
def _priced_upload_j(trial: Record, channels: float, price: float) -> float:
    trial.channels = channels
    trial.upload_s = best_upload_s(trial, trial.time_price)
    upload_j = trial.weight * measure(trial, math.inf).upload_j
    return upload_j + trial.time_price * trial.upload_s + price * channels
