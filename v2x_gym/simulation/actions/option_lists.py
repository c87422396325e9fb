"""Which of a request's options an agent is shown.

The two older lists are cut short by delay alone. The *candidates* cover all tiers, and are cut
short by their cost at the usual resources. No resource is optimised for that.
"""

import math
from typing import NamedTuple

import numpy as np

from v2x_gym._jit import kernel
from v2x_gym.model.limits import MAX_RSUS
from v2x_gym.model.objective import measure
from v2x_gym.model.placement import next_route
from v2x_gym.model.records import (
    LOCAL,
    MISS,
    PLACEMENT,
    RSU,
    V2V,
    WAIT,
    Floats,
    Ints,
    Problem,
    Records,
)
from v2x_gym.model.roles import needs_rsus, rsu_cuts
from v2x_gym.simulation.actions.feasibility import (
    can_run_locally,
    count_cuts,
    cut_delay_s,
    fill_least_times,
    leg_s,
    ranked_cut,
    time_after_upload_s,
)
from v2x_gym.simulation.actions.options import OFFSETS, RSU_CUT, place_option
from v2x_gym.simulation.state import Slots, refuse_local

PLAIN, SCALED, CANDIDATES = NAMES = "options", "scaled-options", "candidates"
"""The lists, by the names of the observations that show them."""
_SCALED, _CANDIDATES = map(NAMES.index, (SCALED, CANDIDATES))

HELPERS, CUTS, ROUTES = 8, 4, 12
OPTIONS = 1 + ROUTES + HELPERS * CUTS
_WHOLE_ROUTES = 6

_ON_RSUS, _ON_ROOMY_RSUS, _ON_EACH_HELPER, _ROUTES_TRIED = 21, 3, 2, 36
MOST_CANDIDATES = 3 + _ON_RSUS + HELPERS * _ON_EACH_HELPER
_ROOMY = 1.6
"""Forwarding seldom pays while the first RSU has this many times what the requests need."""


class OptionList(NamedTuple):
    """Room for one request's options."""

    kind: int
    """The place of its name in `NAMES`."""
    fitted: bool
    """Whether the usual power depends on the task."""
    rows: Ints
    tried: Ints
    """Rows that may become candidates."""
    delays_s: Floats
    """Of the routes."""
    costs_j: Floats
    """Of the candidates."""
    least_s: Floats
    trial: Records
    no_offsets: Floats


def empty_option_list(slots: Slots, name: str) -> OptionList:
    """Room for any request's options."""
    if name != CANDIDATES:
        refuse_local(slots, "the options")
    count = MOST_CANDIDATES if name == CANDIDATES else OPTIONS
    return OptionList(
        NAMES.index(name),
        name == CANDIDATES,
        np.zeros((count, 2 + MAX_RSUS), np.int64),
        np.zeros((_ROUTES_TRIED + _WHOLE_ROUTES, 2 + MAX_RSUS), np.int64),
        np.zeros(_ROUTES_TRIED + 1),
        np.zeros(count),
        np.zeros((slots.rsus, slots.subtasks + 1)),
        np.zeros(1, PLACEMENT),
        np.zeros(len(OFFSETS), np.float32),
    )


@kernel
def list_options(problem: Problem, listed: OptionList) -> int:
    """Write the first request's options and count them: the drop, routes, then helpers and cuts."""
    request, options = problem.queue[0], listed.rows
    options[0, 0] = MISS
    if listed.kind == _CANDIDATES:
        return _list_candidates(problem, listed)
    count = 1 + _quickest_routes(problem, 0, ROUTES, options[1:], listed)
    helpers, cuts = min(problem.vehicles[request].helpers, HELPERS), CUTS
    if listed.kind == _SCALED:  # it has the whole task on each RSU too, and more cuts
        count = _add_whole_routes(problem, 0, options, 1, count)
        cuts = (OPTIONS - count) // max(helpers, 1)
    for slot in range(helpers):
        for rank in range(min(count_cuts(problem, request, slot), cuts)):
            options[count, 0], options[count, 1] = V2V, slot
            options[count, 2] = ranked_cut(problem, request, slot, rank)
            count += 1
    return count


@kernel
def _list_candidates(problem: Problem, listed: OptionList) -> int:
    """The drop, the wait, the own CPU, the cheapest routes, and each helper's cheapest cuts."""
    request, rows, tried, count = problem.queue[0], listed.rows, listed.tried, 1
    vehicle, needed_hz = problem.vehicles[request], 0.0
    for tier, allowed in (
        (WAIT, problem.system.waiting),
        (LOCAL, can_run_locally(problem, request)),
    ):
        rows[count, 0], rows[count, RSU_CUT] = tier, 0
        count += allowed

    for other in problem.queue:
        asking = problem.vehicles[other]
        needed_hz += asking.pace_hz * (1.0 if other == request or needs_rsus(asking) else 0.5)
    roomy, cuts = problem.rsus[0].free_hz > _ROOMY * needed_hz, rsu_cuts(problem.system, vehicle)
    first, most = count, _ON_ROOMY_RSUS * (1 + (cuts > 1)) if roomy else _ON_RSUS
    routes = max((ROUTES if roomy else _ROUTES_TRIED) // cuts, 4)
    for cut in range(cuts):
        found = _quickest_routes(problem, cut, routes, tried, listed)
        for index in range(_add_whole_routes(problem, cut, tried, 0, found)):
            count = _keep_cheapest(problem, listed, tried[index], first, count, most)

    for slot in range(min(vehicle.helpers, HELPERS)):
        first = count
        for cut in range(vehicle.subtasks):
            if cut_delay_s(problem, request, slot, cut) < math.inf:
                tried[0, 0], tried[0, 1], tried[0, 2], tried[0, RSU_CUT] = V2V, slot, cut, 0
                count = _keep_cheapest(problem, listed, tried[0], first, count, _ON_EACH_HELPER)
    return count


@kernel
def _keep_cheapest(
    problem: Problem, listed: OptionList, option: Ints, first: int, count: int, most: int
) -> int:
    """Sort an option into the rows from `first` to `count`, and keep `most` of those."""
    place_option(listed.trial[0], problem, option, listed.no_offsets, listed.fitted)
    cost_j, at = measure(listed.trial[0], math.inf).cost_j, min(count, first + most - 1)
    # The plain choice always stays. On a weak link, the usual resources make it look too dear.
    whole = option[1] == problem.vehicles[problem.queue[0]].subtasks
    if option[0] == RSU and option[RSU_CUT] == 0 and whole:
        cost_j = 0.0
    if at < count and not cost_j < listed.costs_j[at]:
        return count
    while at > first and listed.costs_j[at - 1] > cost_j:
        listed.costs_j[at] = listed.costs_j[at - 1]
        _copy_row(problem, listed.rows[at - 1], listed.rows[at])
        at -= 1
    listed.costs_j[at] = cost_j
    _copy_row(problem, option, listed.rows[at])
    return min(count + 1, first + most)


@kernel
def _copy_row(problem: Problem, source: Ints, target: Ints) -> None:
    for entry in range(RSU_CUT, max(1 + len(problem.rsus), 3)):
        target[entry] = source[entry]


@kernel
def _quickest_routes(
    problem: Problem, cut: int, most: int, options: Ints, listed: OptionList
) -> int:
    """Keep the feasible routes after a cut that have the least delay, in order."""
    request, rsus, delays_s = problem.queue[0], len(problem.rsus), listed.delays_s
    subtasks = problem.vehicles[request].subtasks
    below_s = time_after_upload_s(problem, request, cut, problem.system.free_subchannels)
    fill_least_times(problem, request, listed.least_s)
    route, count = options[most + 1, 1 : 1 + rsus], 0
    for r in range(rsus):
        route[r] = subtasks
    while True:
        # Routes that begin in the same way are skipped together, if that beginning is too slow.
        delay_s, r = 0.0, 0
        while r < rsus:
            delay_s += leg_s(problem, request, r, route[r - 1] if r else cut, route[r])
            if not delay_s + (listed.least_s[r + 1, route[r]] if r + 1 < rsus else 0.0) < below_s:
                break
            r += 1
        if r == rsus:
            at = count
            while at > 0 and delays_s[at - 1] > delay_s:
                delays_s[at] = delays_s[at - 1]
                _copy_row(problem, options[at - 1], options[at])
                at -= 1
            delays_s[at], options[at, 0], options[at, RSU_CUT] = delay_s, RSU, cut
            for k in range(rsus):
                options[at, 1 + k] = route[k]
            count = min(count + 1, most)
            below_s = delays_s[most - 1] * (1 - 1e-12) if count == most else below_s
        for later in range(r + 1, rsus - 1):
            route[later] = route[r]
        if not next_route(route, cut, subtasks):
            return count


@kernel
def _add_whole_routes(problem: Problem, cut: int, options: Ints, first: int, count: int) -> int:
    """Add the feasible routes on which one of the first RSUs runs all, unless they are listed."""
    request, rsus = problem.queue[0], len(problem.rsus)
    subtasks = problem.vehicles[request].subtasks
    left_s = time_after_upload_s(problem, request, cut, problem.system.free_subchannels)
    for r in range(min(rsus, _WHOLE_ROUTES)):
        wanted = leg_s(problem, request, r, cut, subtasks) < left_s
        for index in range(first, count):
            wanted &= options[index, 1 + r] < subtasks or (r > 0 and options[index, r] > cut)
        if wanted:
            options[count, 0], options[count, RSU_CUT] = RSU, cut
            for k in range(rsus):
                options[count, 1 + k] = subtasks if k >= r else cut
            count += 1
        left_s -= leg_s(problem, request, r, cut, cut)
    return count
