"""Columns, the boxes that branching draws around them, and each request's best column."""

import math
from typing import NamedTuple

from v2x_gym._jit import copy_record, kernel
from v2x_gym.model.limits import MAX_RSUS
from v2x_gym.model.objective import measure
from v2x_gym.model.placement import fewest_channels, place_on_rsus
from v2x_gym.model.records import Floats, Ints, Problem, Record, record
from v2x_gym.solvers.deadline import meet_deadline, meet_deadline_on
from v2x_gym.solvers.routes import Routes, raise_bounds, take_most_promising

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
def route_in_box(box: Box, n: int, route: Ints) -> bool:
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
    return allowed and route_in_box(box, n, traits[ROUTE:])


@kernel
def to_column(placement: Record, n: int, column: Record) -> None:
    """Describe request n's placement on the RSUs."""
    column.request, column.helper_row = n, -1
    column.cost_j = measure(placement, math.inf).uncapped_j
    column.traits[CHOICE], column.traits[CHANNELS] = ON_RSUS, round(placement.channels)
    done = 0
    for r in range(placement.stage_count):
        done += placement.stages[r].subtasks
        column.traits[ROUTE + r], column.cpu_hz[r] = done, placement.stages[r].cpu_hz


@kernel
def cheapest_on_rsus(
    problem: Problem,
    routes: Routes,
    box: Box,
    n: int,
    prices: Floats,
    below_j: float,
    best: Record,
) -> float:
    """The least priced cost of request n on the RSUs, if it is below `below_j`; else `below_j`.

    The placement that reaches it is left in `best`.
    """
    if box.least[n, CHOICE] > ON_RSUS:
        return below_j
    for index in range(routes.first[n], routes.first[n + 1]):
        allowed = route_in_box(box, n, routes.ends[index])
        routes.bound_j[index] = -math.inf if allowed else math.inf
    trial, most = routes.trials[0], box.most[n, CHANNELS]
    trial.time_price = 0.0
    while True:
        index = take_most_promising(routes, n, below_j)
        if index < 0:
            return below_j
        place_on_rsus(trial, problem, problem.queue[n], routes.ends[index])
        # This range is the same on every route, as `raise_bounds` needs it to be.
        fewest = fewest_channels(trial, min(trial.dwell_s, trial.deadline_s), most)
        trial.least_channels, trial.most_channels = max(box.least[n, CHANNELS], fewest), most
        relaxed_j = meet_deadline(trial, prices)
        raise_bounds(routes, n, problem, trial, relaxed_j, prices)
        if not relaxed_j < below_j:
            continue
        # The cost is convex in the bandwidth, so the best whole number is next to the best one.
        for channels in range(math.floor(trial.channels), math.ceil(trial.channels) + 1):
            priced_j = meet_deadline_on(trial, float(channels), prices)
            if priced_j < below_j:
                below_j = priced_j
                copy_record(trial, best)
