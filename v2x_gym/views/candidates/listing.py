"""Which of a request's choices become candidates.

They cover all paths, and are cut short by their cost at the usual resources. No resource is
optimised for that.
"""

import math

from v2x_gym._jit import inlined_kernel, kernel
from v2x_gym.model.choices import CUT, LATER, NO_PATH, PATH, ROUTE
from v2x_gym.model.feasibility import can_run_locally, cut_delay_s
from v2x_gym.model.objective import measure
from v2x_gym.model.records import NEAREST, OWN_PATH, Instance
from v2x_gym.model.roles import needs_rsus, rsu_cuts
from v2x_gym.model.rows import Ints
from v2x_gym.simulation.simulator import Simulator
from v2x_gym.simulation.state import State, compiled_remainder
from v2x_gym.views.listed import Listed, Menu, is_new
from v2x_gym.views.offsets import NO_OFFSETS, place_with_offsets
from v2x_gym.views.shortlists import (
    MOST_TRIED,
    QUICK_ROUTES,
    Shortlist,
    add_whole_routes,
    copy_choice,
    quickest_routes,
)

CANDIDATES = "candidates"
HELPERS = 8

_ON_RSUS, _ON_ROOMY_RSUS, _ON_EACH_HELPER, _FEWEST_TRIED = 21, 3, 2, 4
MOST_CANDIDATES = 3 + _ON_RSUS + HELPERS * _ON_EACH_HELPER
_PLAIN_CELLS = 3
_ROOMY = 1.6
"""Forwarding seldom pays while the first RSU has this many times what the requests need."""


def candidates_menu(simulator: Simulator) -> Menu:
    """The candidates of each world's request."""
    return Menu(simulator, _list_all, MOST_CANDIDATES, fitted=True)


@kernel
def _list_all(state: State, found: Shortlist, listed: Listed) -> None:
    for w in range(len(listed.counts)):
        list_if_new(state, w, found, listed)


@inlined_kernel
def list_if_new(state: State, w: int, found: Shortlist, listed: Listed) -> None:
    """List the candidates of a world's request, unless that is done."""
    if is_new(state.status[w], listed.seen[w]):
        listed.counts[w] = _list(compiled_remainder(state, w), found, listed.choices[w])


@kernel
def _list(problem: Instance, found: Shortlist, rows: Ints) -> int:
    """The drop, the wait, the own CPU, the cheapest routes, and each helper's cheapest cuts."""
    request, system = problem.queue[0], problem.system
    vehicle = problem.vehicles[request]
    rows[0, PATH], rows[1, PATH], count = NO_PATH, LATER, 1 + system.waiting
    rows[count, PATH] = OWN_PATH
    count += can_run_locally(system, vehicle)

    first, (most, tried) = count, _room_for_routes(problem)
    for path in problem.paths[request, NEAREST : vehicle.first_helper]:
        cuts = rsu_cuts(system, vehicle, path)
        for cut in range(cuts):
            routes = quickest_routes(problem, path, cut, max(tried // cuts, _FEWEST_TRIED), found)
            for index in range(add_whole_routes(problem, path, cut, found.rows, routes)):
                count = _keep_cheapest(problem, found, found.rows[index], rows, first, count, most)

    for index in range(vehicle.first_helper, vehicle.first_helper + min(vehicle.helpers, HELPERS)):
        first, choice = count, found.rows[0]
        for cut in range(vehicle.subtasks):
            if cut_delay_s(problem, vehicle, problem.paths[request, index], cut) < math.inf:
                choice[PATH], choice[CUT] = index, cut
                count = _keep_cheapest(problem, found, choice, rows, first, count, _ON_EACH_HELPER)
    return count


@inlined_kernel
def _room_for_routes(problem: Instance) -> tuple[int, int]:
    """How many are listed, and tried on each path. On a road they take all free rows."""
    request, needed_hz = problem.queue[0], 0.0
    vehicle, path = problem.vehicles[request], problem.paths[request, NEAREST]
    if problem.system.road:
        most = _ON_RSUS + _ON_EACH_HELPER * max(HELPERS - vehicle.helpers, 0)
        return most, MOST_TRIED // (1 + (vehicle.first_helper - NEAREST) // 4)
    for other in problem.queue:
        asking = problem.vehicles[other]
        needed_hz += asking.pace_hz * (1.0 if other == request or needs_rsus(asking) else 0.5)
    if problem.resources[path.first].free > _ROOMY * needed_hz:
        return _ON_ROOMY_RSUS * (1 + (rsu_cuts(problem.system, vehicle, path) > 1)), QUICK_ROUTES
    return _ON_RSUS, MOST_TRIED


@inlined_kernel
def _keep_cheapest(
    problem: Instance, found: Shortlist, choice: Ints, rows: Ints, first: int, count: int, most: int
) -> int:
    """Sort a choice into the rows from `first` to `count`, and keep `most` of those."""
    trial, costs_j, at = found.trial[0], found.costs_j, min(count, first + most - 1)
    path, cost_j = problem.paths[problem.queue[0], choice[PATH]], 0.0
    whole = choice[CUT] == 0 and choice[ROUTE] == path.last
    in_one_place = path.last in (0, problem.vehicles[problem.queue[0]].subtasks)
    # A plain choice always stays. On a weak link, the usual resources make it look too dear.
    if not (path.shared and whole and in_one_place and path.rank < _PLAIN_CELLS):
        place_with_offsets(trial, problem, choice, NO_OFFSETS, True)
        cost_j = measure(trial, math.inf).cost_j
    if at < count and not cost_j < costs_j[at]:
        return count
    while at > first and costs_j[at - 1] > cost_j:
        costs_j[at] = costs_j[at - 1]
        copy_choice(rows[at - 1], rows[at])
        at -= 1
    costs_j[at] = cost_j
    copy_choice(choice, rows[at])
    return min(count + 1, first + most)
