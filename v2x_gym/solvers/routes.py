"""Find a request's best routes on a shared path without listing them.

At a fixed price of time, a route's priced cost is a sum over its *legs*: what one server computes
and forwards. So each solved route gives a table of legs, which bounds all other routes from below.
A search by dynamic programming then finds the route whose highest bound is least.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from v2x_gym._jit import copy_record, kernel
from v2x_gym.model.equations import compute_time_s
from v2x_gym.model.feasibility import pass_on_s
from v2x_gym.model.placement import (
    cloud_cost_j,
    dwell_left_s,
    fewest_channels,
    longest_upload_s,
    place,
    place_whole,
    result_cost_j,
    result_time_s,
    server_of,
    shortest_upload_s,
    wire_energy_j,
    wire_time_s,
)
from v2x_gym.model.records import OWN, Instance, PathRow, Placement, Plan, VehicleRow
from v2x_gym.model.resources import price_of
from v2x_gym.model.rows import Floats, Ints, Record, Rows
from v2x_gym.solvers.closed_forms import best_cpu_hz
from v2x_gym.solvers.deadline import priced_chain_j, priced_stage_j

LEVELS = 3
"""A server may offer this many speed limits, each for its own fee. The first is the highest."""
MOST_TRIES = 64
_TABLES = 6
_MOST_VISITS = 2000


class ServerOffer(Record):
    """What one server of the path gives, and at which subtasks it may hand over."""

    levels: int
    max_hz: Annotated[Floats, LEVELS]
    fee_j: Annotated[Floats, LEVELS]
    least_end: int
    most_end: int


class Query(Record):
    """What is searched. The request and its path are copies, which the caller may tighten."""

    vehicle: VehicleRow
    path: PathRow
    cut: int
    most_channels: int
    tables: int
    tried: int
    work: int  # it only grows, and measures the time spent


class Routes(NamedTuple):
    """The state of a search among one request's routes.

    A *step* is a server's level and the number of subtasks done after it, as one number.
    """

    offers: Rows[ServerOffer]
    """The caller may narrow them and the query between `offer_all` and `begin`."""
    queries: Rows[Query]
    """One record."""
    legs: Floats
    """[table, server, first subtask, step]. Table 0 has least times, the others priced costs."""
    ahead: Floats
    """[table, server, first subtask]: the least sum of the legs from there on."""
    behind: Floats
    """[table, server]: the sum on the way there. The first has the part that all routes share."""
    choices: Floats
    """[server, step]: the bounds of the steps that the search has not taken yet."""
    tried: Ints
    """[try, server]: the steps of the routes handed out. The last row is the search's own."""
    trials: Plan
    """Placements to work in. The search itself uses the second."""


def route_search(problem: Instance) -> Routes:
    """Room to search among the routes of any request of a problem."""
    rsus, ends = int(problem.system["rsus"]), problem.subtasks.shape[1]
    return Routes(
        ServerOffer.zeros(rsus),
        Query.zeros(1),
        np.empty((1 + _TABLES, rsus, ends, LEVELS * ends)),
        np.empty((1 + _TABLES, rsus + 1, ends)),
        np.empty((1 + _TABLES, rsus + 1)),
        np.empty((rsus, LEVELS * ends)),
        np.empty((MOST_TRIES + 2, rsus), np.int64),
        Placement.zeros(4),
    )


@kernel
def take_route(
    placement: Placement, problem: Instance, vehicle: VehicleRow, path: PathRow, cut: int
) -> None:
    """Place a request on its `route`. Unless pinned, it may use any number of channels."""
    place(placement, problem, vehicle, path, cut)
    if not placement.pinned:
        free = int(placement.channels)
        placement.least_channels = fewest_channels(placement, longest_upload_s(placement), free)
        placement.most_channels = free


@kernel
def offer_all(
    routes: Routes, problem: Instance, vehicle: VehicleRow, path: PathRow, cut: int
) -> None:
    """Let a request use all that is free on a path after its cut, without fees."""
    query = routes.queries[0]
    copy_record(vehicle, query.vehicle)
    copy_record(path, query.path)
    query.cut, query.most_channels = cut, int(problem.resources[path.band].free)
    for k in range(path.servers):
        offer, free_hz = routes.offers[k], problem.resources[server_of(path, k)].free
        offer.levels, offer.max_hz[0], offer.fee_j[0] = 1, free_hz, 0.0
        offer.least_end, offer.most_end = 0, path.last


@kernel
def place_on_first(routes: Routes, problem: Instance) -> None:
    """Give the first server all that it may run, in the search's own placement."""
    query = routes.queries[0]
    place_whole(routes.trials[1], problem, query.vehicle, query.path, query.cut)


@kernel
def begin(routes: Routes, problem: Instance, channels: float) -> bool:
    """Start the search. False if no route can meet the deadline with that many channels."""
    query, trial = routes.queries[0], routes.trials[1]
    query.tables = query.tried = 0
    subtasks, chain = query.path.last, problem.subtasks[query.vehicle.index]
    if query.cut > subtasks:
        return False
    place_on_first(routes, problem)
    upload_s = shortest_upload_s(trial, channels)
    if not upload_s < dwell_left_s(trial):
        return False
    own_s = compute_time_s(trial.stages[OWN].cycles, trial.stages[OWN].max_hz)
    spare_s = trial.deadline_s - (trial.setup_s + query.path.detour_s) - upload_s - own_s

    legs_s, ahead_s, ends = routes.legs[0], routes.ahead[0], routes.ahead.shape[2]
    routes.behind[0, 0] = -spare_s
    for start in range(subtasks + 1):
        ahead_s[query.path.servers, start] = 0.0 if start == subtasks else math.inf
    for k in range(query.path.servers - 1, -1, -1):
        offer = routes.offers[k]
        for start in range(query.cut, (subtasks if k else query.cut) + 1):
            ahead_s[k, start] = math.inf
            for end in range(start, subtasks + 1):
                cycles = chain[end].cycles_before - chain[start].cycles_before
                wire_s = pass_on_s(problem, query.vehicle, query.path, k, start, end)
                for level in range(offer.levels):
                    leg_s = compute_time_s(cycles, offer.max_hz[level]) + wire_s
                    allowed = offer.least_end <= end <= offer.most_end and (
                        end > start or not level
                    )
                    usable = allowed and leg_s + ahead_s[k + 1, end] < spare_s
                    legs_s[k, start, level * ends + end] = leg_s if usable else math.inf
                    if usable:
                        ahead_s[k, start] = min(ahead_s[k, start], leg_s + ahead_s[k + 1, end])
    return bool(ahead_s[0, query.cut] < spare_s)


@kernel
def add_bound(
    routes: Routes, problem: Instance, solved: Placement, solved_j: float, prices: Floats
) -> None:
    """Learn about all routes from one that was solved.

    `solved_j` is a Lagrangian value with the request on that route, without fees. The first legs
    are the same on all routes, so exchanging the chain's part of that value bounds any other route.
    """
    if not abs(solved_j) < math.inf:
        return
    query, system, time_price = routes.queries[0], problem.system, solved.time_price
    table, query.tables = 1 + query.tables % _TABLES, query.tables + 1
    chain_j = priced_chain_j(solved, prices)
    # The margin covers the digits that cancel when time is very dear.
    shared_j = solved_j - chain_j - 1e-13 * (abs(solved_j) + 2 * chain_j)
    shared_j += cloud_cost_j(problem, query.vehicle, query.path)
    routes.behind[table, 0] = shared_j + time_price * (system.setup_delay_s + query.path.detour_s)

    subtasks, chain = query.path.last, problem.subtasks[query.vehicle.index]
    legs_j, ahead_j, ends = routes.legs[table], routes.ahead[table], routes.ahead.shape[2]
    ahead_j[query.path.servers, subtasks] = 0.0
    query.work += query.path.servers * subtasks**2 // 32
    for k in range(query.path.servers - 1, -1, -1):
        offer, stage = routes.offers[k], routes.trials[1].stages[k]
        stage.max_hz, hz_price = math.inf, price_of(prices, stage.resource)
        unpriced_hz = best_cpu_hz(stage, time_price, 0.0)
        result_j = priced_result_j(problem, query, k, time_price)
        for start in range(query.cut, (subtasks if k else query.cut) + 1):
            ahead_j[k, start] = math.inf
            for end in range(start, subtasks + 1):
                if routes.legs[0, k, start, end] == math.inf:
                    continue
                stage.cycles = chain[end].cycles_before - chain[start].cycles_before
                wire_j, cpu_hz = result_j * (end > start), unpriced_hz
                if end < subtasks:
                    wire_j = stage.weight * wire_energy_j(system, chain[end])
                    wire_j += time_price * wire_time_s(system, chain[end])
                if end > start and hz_price > 0:
                    cpu_hz = best_cpu_hz(stage, time_price, hz_price)
                for level in range(offer.levels):
                    step, leg_j = level * ends + end, wire_j
                    if routes.legs[0, k, start, step] == math.inf:
                        continue
                    if end > start:
                        own_hz = min(cpu_hz, offer.max_hz[level])
                        leg_j += offer.fee_j[level]
                        leg_j += priced_stage_j(stage, own_hz, time_price, hz_price)
                    legs_j[k, start, step] = leg_j
                    ahead_j[k, start] = min(ahead_j[k, start], leg_j + ahead_j[k + 1, end])


@kernel
def priced_result_j(problem: Instance, query: Query, k: int, time_price: float) -> float:
    """The part of the Lagrangian that brings the result home from server k."""
    time_j = time_price * result_time_s(problem.system, query.vehicle, query.path, k)
    return result_cost_j(problem, query.vehicle, query.path, k) + time_j


@kernel
def most_promising(routes: Routes, below_j: float) -> tuple[bool, float]:
    """Find the untried route with the least bound, if that is below `below_j`.

    Returns whether there is one for `try_route`, and a lower bound on all untried routes that is at
    most `below_j`. Among equals it prefers much work on early servers.
    """
    query, steps, ends = routes.queries[0], routes.tried[-1], routes.ahead.shape[2]
    found, k, best_j = False, 0, below_j
    _list_steps(routes, 0, query.cut)
    for _ in range(_MOST_VISITS):
        step = _least_step(routes, k)
        bound_j = routes.choices[k, step]
        if not bound_j < best_j:
            if k == 0:
                return found and query.tried < MOST_TRIES, best_j
            k -= 1
            continue
        start = steps[k - 1] % ends if k else query.cut
        steps[k], routes.choices[k, step] = step, math.inf
        if k + 1 < query.path.servers:
            for table in range(1 + min(query.tables, _TABLES)):
                leg = routes.legs[table, k, start, step]
                routes.behind[table, k + 1] = routes.behind[table, k] + leg
            k += 1
            _list_steps(routes, k, step % ends)
        elif _is_untried(routes):
            # Later routes must be better by more than rounding, or ties would all be visited.
            found, best_j = True, bound_j - 1e-12 * abs(bound_j)
            for server in range(query.path.servers):
                routes.tried[query.tried, server] = steps[server]

    least_j = -math.inf
    for table in range(1, 1 + min(query.tables, _TABLES)):
        least_j = max(least_j, routes.behind[table, 0] + routes.ahead[table, 0, query.cut])
    return found and query.tried < MOST_TRIES, min(least_j, best_j)


@kernel
def try_route(routes: Routes, problem: Instance, placement: Placement, limited: bool) -> float:
    """Put the request on the route that `most_promising` found, and return that route's fees.

    If `limited`, its speeds are held to the offers.
    """
    query, ends = routes.queries[0], routes.ahead.shape[2]
    steps = routes.tried[query.tried]
    query.tried, query.work = query.tried + 1, query.work + 8
    for k in range(query.path.servers):
        placement.route[k] = steps[k] % ends
    take_route(placement, problem, query.vehicle, query.path, query.cut)
    fees_j = 0.0
    for k in range(query.path.servers):
        if placement.stages[k].subtasks:
            fees_j += routes.offers[k].fee_j[steps[k] // ends]
            if limited:
                placement.stages[k].max_hz = routes.offers[k].max_hz[steps[k] // ends]
    return fees_j


@kernel
def _list_steps(routes: Routes, k: int, start: int) -> None:
    query, offer, ends = routes.queries[0], routes.offers[k], routes.ahead.shape[2]
    query.work += 1
    for step in range(offer.levels * ends):
        end, bound_j = step % ends, math.inf
        if start <= end <= offer.most_end and _total(routes, 0, k, start, step) < 0:
            bound_j = -1e300
            for table in range(1, 1 + min(query.tables, _TABLES)):
                bound_j = max(bound_j, _total(routes, table, k, start, step))
        routes.choices[k, step] = bound_j


@kernel
def _total(routes: Routes, table: int, k: int, start: int, step: int) -> float:
    ahead = routes.ahead[table, k + 1, step % routes.ahead.shape[2]]
    return routes.behind[table, k] + routes.legs[table, k, start, step] + ahead


@kernel
def _least_step(routes: Routes, k: int) -> int:
    best = routes.offers[k].levels * routes.ahead.shape[2] - 1
    for step in range(best - 1, -1, -1):
        if routes.choices[k, step] < routes.choices[k, best]:
            best = step
    return best


@kernel
def _is_untried(routes: Routes) -> bool:
    for earlier in range(routes.queries[0].tried):
        same = True
        for k in range(routes.queries[0].path.servers):
            same &= routes.tried[earlier, k] == routes.tried[-1, k]
        if same:
            return False
    return True
