"""A request can have millions of routes. These kernels list the few that are worth a look."""

from typing import NamedTuple

import numpy as np

from v2x_gym._jit import inlined_kernel, kernel
from v2x_gym.model.choices import CUT, NO_PATH, PATH, ROUTE, empty_choices, next_route
from v2x_gym.model.feasibility import (
    count_cuts,
    fill_least_times,
    leg_s,
    ranked_cut,
    time_for_servers_s,
)
from v2x_gym.model.records import NEAREST, Instance, PathRow, Placement, Plan
from v2x_gym.model.rows import Floats, Ints
from v2x_gym.simulation.slots import Slots

MOST_TRIED, _WHOLE_ROUTES = 36, 6


class Shortlist(NamedTuple):
    """Room for one request's choices."""

    rows: Ints
    delays_s: Floats
    costs_j: Floats
    """For the caller to sort by."""
    least_s: Floats
    trial: Plan


def shortlist_for(slots: Slots) -> Shortlist:
    """Room for any request."""
    rows = empty_choices(MOST_TRIED + _WHOLE_ROUTES + 2, slots.rsus)
    least_s = np.zeros((slots.rsus, slots.subtasks + 1))
    return Shortlist(rows, np.zeros(len(rows)), np.zeros(len(rows)), least_s, Placement.zeros(1))


@inlined_kernel
def copy_choice(source: Ints, target: Ints) -> None:
    """A loop, because numba takes seconds to compile a slice assignment."""
    for entry in range(len(source)):
        target[entry] = source[entry]


@kernel
def quickest_routes(problem: Instance, path: PathRow, cut: int, most: int, found: Shortlist) -> int:
    """List and count the first request's feasible routes after a cut that have the least delay."""
    vehicle, rows, delays_s = problem.vehicles[problem.queue[0]], found.rows, found.delays_s
    below_s, servers = time_for_servers_s(problem, vehicle, path, cut), path.servers
    fill_least_times(problem, vehicle, path, found.least_s)
    choice, count = rows[-1], 0
    choice[PATH], choice[CUT], route = path.index, cut, choice[ROUTE : ROUTE + servers]
    for k in range(servers):
        route[k] = path.last
    while True:
        # Routes that begin in the same way are skipped together, if that beginning is too slow.
        delay_s, k = 0.0, 0
        while k < servers:
            delay_s += leg_s(problem, vehicle, path, k, route[k - 1] if k else cut, route[k])
            if not delay_s + (found.least_s[k + 1, route[k]] if k + 1 < servers else 0.0) < below_s:
                break
            k += 1
        if k == servers:
            at = count
            while at > 0 and delays_s[at - 1] > delay_s:
                delays_s[at] = delays_s[at - 1]
                copy_choice(rows[at - 1], rows[at])
                at -= 1
            delays_s[at], count = delay_s, min(count + 1, most)
            copy_choice(choice, rows[at])
            below_s = delays_s[most - 1] * (1 - 1e-12) if count == most else below_s
        for later in range(k + 1, servers - 1):
            route[later] = route[k]
        if not next_route(route, cut, path.last):
            return count


@kernel
def add_whole_routes(problem: Instance, path: PathRow, cut: int, rows: Ints, count: int) -> int:
    """Add the feasible routes on which one of the first servers runs all, if they are new."""
    vehicle = problem.vehicles[problem.queue[0]]
    subtasks, left_s = path.last, time_for_servers_s(problem, vehicle, path, cut)
    for k in range(min(path.servers, _WHOLE_ROUTES)):
        wanted = leg_s(problem, vehicle, path, k, cut, subtasks) < left_s
        for index in range(count):
            wanted &= rows[index, ROUTE + k] < subtasks or (
                k > 0 and rows[index, ROUTE + k - 1] > cut
            )
        if wanted:
            rows[count, PATH], rows[count, CUT] = path.index, cut
            for other in range(path.servers):
                rows[count, ROUTE + other] = subtasks if other >= k else cut
            count += 1
        left_s -= leg_s(problem, vehicle, path, k, cut, cut)
    return count


QUICK_ROUTES, QUICK_HELPERS, QUICK_CUTS = 12, 8, 4
MOST_QUICK = 1 + QUICK_ROUTES + QUICK_HELPERS * QUICK_CUTS


@kernel
def list_quickest(problem: Instance, found: Shortlist, wide: bool, rows: Ints) -> int:
    """List and count the drop, the quickest routes, and each helper's quickest cuts.

    A `wide` list also has the whole task on each RSU, and more cuts where there is room.
    """
    vehicle = problem.vehicles[problem.queue[0]]
    path, helpers = problem.paths[vehicle.index, NEAREST], min(vehicle.helpers, QUICK_HELPERS)
    routes = quickest_routes(problem, path, 0, QUICK_ROUTES, found)
    routes = add_whole_routes(problem, path, 0, found.rows, routes) if wide else routes
    rows[0, PATH], count = NO_PATH, 1 + routes
    for index in range(routes):
        copy_choice(found.rows[index], rows[1 + index])
    cuts = (MOST_QUICK - count) // max(helpers, 1) if wide else QUICK_CUTS
    for index in range(vehicle.first_helper, vehicle.first_helper + helpers):
        path = problem.paths[vehicle.index, index]
        for rank in range(min(count_cuts(problem, vehicle, path), cuts)):
            rows[count, PATH], rows[count, CUT] = index, ranked_cut(problem, vehicle, path, rank)
            count += 1
    return count
