"""Find a request's best routes without listing them.

At a fixed price of time, a route's priced cost is a sum over its *legs*: what one RSU computes and
forwards. So each solved route gives a table of legs, which bounds all other routes from below. A
search by dynamic programming then finds the route whose highest bound is least.
"""

import math
from typing import NamedTuple

import numpy as np

from v2x_gym._jit import kernel
from v2x_gym.model.equations import compute_time_s
from v2x_gym.model.placement import (
    dwell_left_s,
    fewest_channels,
    longest_upload_s,
    place_on_rsus,
    shortest_upload_s,
    wire_energy_j,
    wire_time_s,
)
from v2x_gym.model.records import OWN, PLACEMENT, Floats, Ints, Problem, Record, Records, record
from v2x_gym.solvers.closed_forms import best_cpu_hz
from v2x_gym.solvers.deadline import priced_chain_j, priced_stage_j

LEVELS = 3
"""An RSU may offer this many speed limits, each for its own fee. The first is the highest."""
MOST_TRIES = 64
_TABLES = 6
_MOST_VISITS = 2000

_OFFER = record(
    levels=int, max_hz=(float, LEVELS), fee_j=(float, LEVELS), least_end=int, most_end=int
)
_COUNTS = record(request=int, cut=int, tables=int, tried=int, work=int)


class Routes(NamedTuple):
    """The state of a search among one request's routes.

    A *step* is an RSU's level and the number of subtasks done after it, as one number.
    """

    offers: Records
    """For each RSU. The caller may narrow them between `offer_all` and `begin`."""
    counts: Records
    """One record. `work` only grows, and measures the time spent."""
    legs: Floats
    """[table, RSU, first subtask, step]. Table 0 has least times, the others priced costs."""
    ahead: Floats
    """[table, RSU, first subtask]: the least sum of the legs from there on."""
    behind: Floats
    """[table, RSU]: the sum on the way there. At RSU 0 it is the part that all routes share."""
    choices: Floats
    """[RSU, step]: the bounds of the steps that the search has not taken yet."""
    tried: Ints
    """[try, RSU]: the steps of the routes handed out. The last row is the search's own path."""
    trials: Records
    """Placements to work in. The search itself uses the second."""


def route_search(problem: Problem) -> Routes:
    """Room to search among the routes of any request of a problem."""
    rsus, ends = len(problem.rsus), problem.subtasks.shape[1]
    return Routes(
        np.zeros(rsus, _OFFER),
        np.zeros(1, _COUNTS),
        np.empty((1 + _TABLES, rsus, ends, LEVELS * ends)),
        np.empty((1 + _TABLES, rsus + 1, ends)),
        np.empty((1 + _TABLES, rsus + 1)),
        np.empty((rsus, LEVELS * ends)),
        np.empty((MOST_TRIES + 2, rsus), np.int64),
        np.zeros(4, PLACEMENT),
    )


@kernel
def take_route(placement: Record, problem: Problem, request: int, cut: int, route: Ints) -> None:
    """Place a request on a route. Unless pinned, it may use any number of subchannels."""
    place_on_rsus(placement, problem, request, cut, route)
    if not placement.pinned:
        free = problem.system.free_subchannels
        placement.least_channels = fewest_channels(placement, longest_upload_s(placement), free)
        placement.most_channels = free


@kernel
def offer_all(routes: Routes, problem: Problem, request: int, cut: int) -> None:
    """Let a request use all that is free after its cut, without fees."""
    routes.counts[0].request, routes.counts[0].cut = request, cut
    for r in range(len(problem.rsus)):
        offer = routes.offers[r]
        offer.levels, offer.max_hz[0], offer.fee_j[0] = 1, problem.rsus[r].free_hz, 0.0
        offer.least_end, offer.most_end = 0, problem.vehicles[request].subtasks


@kernel
def begin(routes: Routes, problem: Problem, channels: float) -> bool:
    """Start the search. False if no route can meet the deadline with that many subchannels."""
    counts, trial = routes.counts[0], routes.trials[1]
    counts.tables = counts.tried = 0
    subtasks, chain = problem.vehicles[counts.request].subtasks, problem.subtasks[counts.request]
    for r in range(len(problem.rsus)):
        trial.route[r] = subtasks
    place_on_rsus(trial, problem, counts.request, counts.cut, trial.route)
    upload_s = shortest_upload_s(trial, channels)
    if not upload_s < dwell_left_s(trial):
        return False
    own_s = compute_time_s(trial.stages[OWN].cycles, trial.stages[OWN].max_hz)
    spare_s = trial.deadline_s - trial.fixed_s - upload_s - own_s

    legs_s, ahead_s, ends = routes.legs[0], routes.ahead[0], routes.ahead.shape[2]
    routes.behind[0, 0] = -spare_s
    for start in range(subtasks + 1):
        ahead_s[-1, start] = 0.0 if start == subtasks else math.inf
    for r in range(len(problem.rsus) - 1, -1, -1):
        offer = routes.offers[r]
        for start in range(counts.cut, (subtasks if r else counts.cut) + 1):
            ahead_s[r, start] = math.inf
            for end in range(start, subtasks + 1):
                cycles = chain[end].cycles_before - chain[start].cycles_before
                wire_s = wire_time_s(problem.system, chain[end]) if end < subtasks else 0.0
                for level in range(offer.levels):
                    leg_s = compute_time_s(cycles, offer.max_hz[level]) + wire_s
                    allowed = offer.least_end <= end <= offer.most_end and (
                        end > start or not level
                    )
                    usable = allowed and leg_s + ahead_s[r + 1, end] < spare_s
                    legs_s[r, start, level * ends + end] = leg_s if usable else math.inf
                    if usable:
                        ahead_s[r, start] = min(ahead_s[r, start], leg_s + ahead_s[r + 1, end])
    return bool(ahead_s[0, counts.cut] < spare_s)


@kernel
def add_bound(
    routes: Routes, problem: Problem, solved: Record, solved_j: float, prices: Floats
) -> None:
    """Learn about all routes from one that was solved.

    `solved_j` is a Lagrangian value with the request on that route, without fees. The first legs
    are the same on all routes, so exchanging the chain's part of that value bounds any other route.
    """
    if not abs(solved_j) < math.inf:
        return
    counts, system, time_price = routes.counts[0], problem.system, solved.time_price
    table, counts.tables = 1 + counts.tables % _TABLES, counts.tables + 1
    chain_j = priced_chain_j(solved, prices)
    # The margin covers the digits that cancel when time is very dear.
    shared_j = solved_j - chain_j - 1e-13 * (abs(solved_j) + 2 * chain_j)
    routes.behind[table, 0] = shared_j + time_price * system.setup_delay_s

    subtasks, chain = problem.vehicles[counts.request].subtasks, problem.subtasks[counts.request]
    legs_j, ahead_j, ends = routes.legs[table], routes.ahead[table], routes.ahead.shape[2]
    ahead_j[-1, subtasks] = 0.0
    counts.work += len(problem.rsus) * subtasks**2 // 32
    for r in range(len(problem.rsus) - 1, -1, -1):
        offer, stage = routes.offers[r], routes.trials[1].stages[r]
        stage.max_hz = math.inf
        unpriced_hz = best_cpu_hz(stage, time_price, 0.0)
        for start in range(counts.cut, (subtasks if r else counts.cut) + 1):
            ahead_j[r, start] = math.inf
            for end in range(start, subtasks + 1):
                if routes.legs[0, r, start, end] == math.inf:
                    continue
                stage.cycles = chain[end].cycles_before - chain[start].cycles_before
                wire_j, cpu_hz = 0.0, unpriced_hz
                if end < subtasks:
                    wire_j = stage.weight * wire_energy_j(system, chain[end])
                    wire_j += time_price * wire_time_s(system, chain[end])
                if end > start and prices[r] > 0:
                    cpu_hz = best_cpu_hz(stage, time_price, prices[r])
                for level in range(offer.levels):
                    step, leg_j = level * ends + end, wire_j
                    if routes.legs[0, r, start, step] == math.inf:
                        continue
                    if end > start:
                        own_hz = min(cpu_hz, offer.max_hz[level])
                        leg_j += offer.fee_j[level]
                        leg_j += priced_stage_j(stage, own_hz, time_price, prices[r])
                    legs_j[r, start, step] = leg_j
                    ahead_j[r, start] = min(ahead_j[r, start], leg_j + ahead_j[r + 1, end])


@kernel
def most_promising(routes: Routes, below_j: float) -> tuple[bool, float]:
    """Find the untried route with the least bound, if that is below `below_j`.

    Returns whether there is one for `try_route`, and a lower bound on all untried routes that is at
    most `below_j`. Among equals it prefers much work on early RSUs.
    """
    counts, path, ends = routes.counts[0], routes.tried[-1], routes.ahead.shape[2]
    found, r, best_j = False, 0, below_j
    _list_steps(routes, 0, counts.cut)
    for _ in range(_MOST_VISITS):
        step = _least_step(routes, r)
        bound_j = routes.choices[r, step]
        if not bound_j < best_j:
            if r == 0:
                return found and counts.tried < MOST_TRIES, best_j
            r -= 1
            continue
        start = path[r - 1] % ends if r else counts.cut
        path[r], routes.choices[r, step] = step, math.inf
        if r + 1 < len(path):
            for table in range(1 + min(counts.tables, _TABLES)):
                leg = routes.legs[table, r, start, step]
                routes.behind[table, r + 1] = routes.behind[table, r] + leg
            r += 1
            _list_steps(routes, r, step % ends)
        elif _is_new(routes):
            # Later routes must be better by more than rounding, or ties would all be visited.
            found, best_j = True, bound_j - 1e-12 * abs(bound_j)
            for k in range(len(path)):
                routes.tried[counts.tried, k] = path[k]

    least_j = -math.inf
    for table in range(1, 1 + min(counts.tables, _TABLES)):
        least_j = max(least_j, routes.behind[table, 0] + routes.ahead[table, 0, counts.cut])
    return found and counts.tried < MOST_TRIES, min(least_j, best_j)


@kernel
def try_route(routes: Routes, problem: Problem, placement: Record, limited: bool) -> float:
    """Put the request on the route that `most_promising` found, and return that route's fees.

    If `limited`, its speeds are held to the offers.
    """
    counts, ends = routes.counts[0], routes.ahead.shape[2]
    steps = routes.tried[counts.tried]
    counts.tried, counts.work = counts.tried + 1, counts.work + 8
    for r in range(len(steps)):
        placement.route[r] = steps[r] % ends
    take_route(placement, problem, counts.request, counts.cut, placement.route)
    fees_j = 0.0
    for r in range(len(steps)):
        if placement.stages[r].subtasks:
            fees_j += routes.offers[r].fee_j[steps[r] // ends]
            if limited:
                placement.stages[r].max_hz = routes.offers[r].max_hz[steps[r] // ends]
    return fees_j


@kernel
def _list_steps(routes: Routes, r: int, start: int) -> None:
    counts, offer, ends = routes.counts[0], routes.offers[r], routes.ahead.shape[2]
    counts.work += 1
    for step in range(offer.levels * ends):
        end, bound_j = step % ends, math.inf
        if start <= end <= offer.most_end and _total(routes, 0, r, start, step) < 0:
            bound_j = -1e300
            for table in range(1, 1 + min(counts.tables, _TABLES)):
                bound_j = max(bound_j, _total(routes, table, r, start, step))
        routes.choices[r, step] = bound_j


@kernel
def _total(routes: Routes, table: int, r: int, start: int, step: int) -> float:
    ahead = routes.ahead[table, r + 1, step % routes.ahead.shape[2]]
    return routes.behind[table, r] + routes.legs[table, r, start, step] + ahead


@kernel
def _least_step(routes: Routes, r: int) -> int:
    best = routes.offers[r].levels * routes.ahead.shape[2] - 1
    for step in range(best - 1, -1, -1):
        if routes.choices[r, step] < routes.choices[r, best]:
            best = step
    return best


@kernel
def _is_new(routes: Routes) -> bool:
    for earlier in range(routes.counts[0].tried):
        same = True
        for r in range(routes.tried.shape[1]):
            same &= routes.tried[earlier, r] == routes.tried[-1, r]
        if same:
            return False
    return True
