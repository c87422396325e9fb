"""A request's routes through the RSUs, and lower bounds that rule most of them out unsolved."""

import math
from typing import NamedTuple

import numpy as np

from v2x_gym._jit import allocating_kernel, kernel
from v2x_gym.model.placement import (
    fewest_channels,
    longest_upload_s,
    next_route,
    place_on_rsus,
    shortest_upload_s,
)
from v2x_gym.model.records import PLACEMENT, Floats, Ints, Problem, Record, Records
from v2x_gym.solvers.deadline import priced_chain_j


class Routes(NamedTuple):
    """The routes on which each request could meet its deadline with all free resources."""

    ends: Ints
    """[route, RSU]: the number of subtasks done once that RSU has finished."""
    first: Ints
    """The n-th request of the queue has the routes from `first[n]` up to `first[n + 1]`."""
    bound_j: Floats
    """Working space: a lower bound for each route."""
    trials: Records
    """Working space: two placements."""


def list_routes(problem: Problem) -> Routes:
    """Every feasible route, for each request those with the most work on early RSUs first."""
    trials = np.zeros(2, PLACEMENT)
    ends, first = _feasible_routes(problem, trials[0])
    return Routes(ends, first, np.empty(first[-1]), trials)


@allocating_kernel
def _feasible_routes(problem: Problem, trial: Record) -> tuple[Ints, Ints]:
    rsus = len(problem.rsus)
    ends: Ints = np.empty((32 * len(problem.queue) + 1, rsus), np.int64)
    first = np.zeros(len(problem.queue) + 1, np.int64)
    route, count = np.empty(rsus, np.int64), 0
    for n, request in enumerate(problem.queue):
        subtasks = problem.vehicles[request].subtasks
        for r in range(rsus):
            route[r] = subtasks
        place_on_rsus(trial, problem, request, route)
        upload_s = shortest_upload_s(trial, trial.channels)
        while True:
            place_on_rsus(trial, problem, request, route)
            if upload_s < longest_upload_s(trial):
                if count == len(ends):
                    ends = _doubled(ends)
                for r in range(rsus):
                    ends[count, r] = route[r]
                count += 1
            if not next_route(route, subtasks):
                break
        first[n + 1] = count
    return ends[:count], first


@kernel
def take_route(placement: Record, problem: Problem, request: int, route: Ints) -> None:
    """Place a request on a route. Unless pinned, it may use any number of subchannels."""
    place_on_rsus(placement, problem, request, route)
    if not placement.pinned:
        free = problem.system.free_subchannels
        placement.least_channels = fewest_channels(placement, longest_upload_s(placement), free)
        placement.most_channels = free


@kernel
def raise_bounds(
    routes: Routes,
    n: int,
    problem: Problem,
    solved: Record,
    solved_j: float,
    prices: Floats,
) -> None:
    """Learn about all of request n's routes from one solved route.

    `solved_j` is a Lagrangian value with the request on the solved route. The upload is the same
    on all routes, so exchanging the chain's part of that value bounds any other route.
    """
    if solved_j == math.inf:
        return
    trial = routes.trials[1]
    rest_j = solved_j - priced_chain_j(solved, solved.time_price, prices)
    for index in range(routes.first[n], routes.first[n + 1]):
        if routes.bound_j[index] < math.inf:
            place_on_rsus(trial, problem, solved.vehicle, routes.ends[index])
            chain_j = priced_chain_j(trial, solved.time_price, prices)
            # The margin covers the digits that cancel when time is very dear.
            bound_j = rest_j + chain_j - 1e-13 * (abs(rest_j) + chain_j)
            routes.bound_j[index] = max(routes.bound_j[index], bound_j)


@kernel
def take_most_promising(routes: Routes, n: int, below_j: float) -> int:
    """Strike off and return request n's route with the least bound, or -1 if none is below."""
    best = -1
    for index in range(routes.first[n], routes.first[n + 1]):
        if routes.bound_j[index] < below_j:
            best, below_j = index, routes.bound_j[index]
    if best >= 0:
        routes.bound_j[best] = math.inf
    return best


@kernel
def forget_bounds(routes: Routes, n: int) -> None:
    """Make all of request n's routes candidates again."""
    for index in range(routes.first[n], routes.first[n + 1]):
        routes.bound_j[index] = -math.inf


@allocating_kernel
def _doubled(rows: Ints) -> Ints:
    longer = np.empty((2 * len(rows), rows.shape[1]), np.int64)
    for row in range(len(rows)):
        for column in range(rows.shape[1]):
            longer[row, column] = rows[row, column]
    return longer
