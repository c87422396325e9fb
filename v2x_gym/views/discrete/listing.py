"""Of each kind of candidate, the one that costs least with the usual resources."""

import math

from v2x_gym._jit import inlined_kernel, kernel
from v2x_gym.model.choices import CUT, LATER, NO_PATH, PATH, ROUTE
from v2x_gym.model.feasibility import can_run_locally, cut_delay_s, time_for_servers_s
from v2x_gym.model.holds import Outlook
from v2x_gym.model.objective import measure
from v2x_gym.model.paths import path_count
from v2x_gym.model.placement import is_impossible, is_served, is_waiting, server_of
from v2x_gym.model.queues import can_run_later
from v2x_gym.model.records import NEAREST, OWN, OWN_PATH, Instance, PathRow, Placement, VehicleRow
from v2x_gym.model.roles import rsu_cuts
from v2x_gym.model.rows import Floats, Ints
from v2x_gym.views.discrete.layout import DROP, FIRST_CELL, HELPERS, OWN_CPU, STAY, USUAL, Indices
from v2x_gym.views.discrete.resources import ask_for
from v2x_gym.views.shortlists import Shortlist, add_whole_routes, copy_choice, quickest_routes

UNLISTED = -1
"""In the place of a path: no choice of this kind can meet the deadline."""


@kernel
def list_choices(
    problem: Instance, outlook: Outlook, at: Indices, found: Shortlist, costs_j: Floats, rows: Ints
) -> None:
    """Fill a row for each index, for the first request. `costs_j` is working space."""
    system, request = problem.system, problem.queue[0]
    vehicle, choice = problem.vehicles[request], found.rows[0]
    for index in range(at.choices):
        rows[index, PATH], costs_j[index] = UNLISTED, math.inf
    rows[DROP, PATH] = NO_PATH
    rows[STAY, PATH] = LATER if can_run_later(problem, outlook, request) else UNLISTED
    rows[OWN_CPU, PATH] = OWN_PATH if can_run_locally(system, vehicle) else UNLISTED

    for path in problem.paths[request, NEAREST : vehicle.first_helper]:
        cuts = rsu_cuts(system, vehicle, path)
        if path.last == vehicle.subtasks:
            for cut in range(cuts):
                quickest = quickest_routes(problem, path, cut, 1, found)
                for row in found.rows[: add_whole_routes(problem, path, cut, found.rows, quickest)]:
                    index = _index_on(at, system.rsus, vehicle, path, cut, row[ROUTE:])
                    _keep_cheaper(problem, found, row, index, costs_j, rows)
        elif path.last < cuts and not path.onward:  # the cloud runs all that the vehicle does not
            choice[PATH], choice[CUT] = path.index, path.last
            for k in range(path.servers):
                choice[ROUTE + k] = path.last
            if time_for_servers_s(problem, vehicle, path, path.last) > 0:
                index = at.split if path.last else at.cloud
                _keep_cheaper(problem, found, choice, index, costs_j, rows)

    for index in range(vehicle.first_helper, path_count(vehicle)):
        place = at.first_helper + HELPERS - 1
        for cut in range(vehicle.subtasks):
            if cut_delay_s(problem, vehicle, problem.paths[request, index], cut) < math.inf:
                choice[PATH], choice[CUT] = index, cut
                _keep_cheaper(problem, found, choice, place, costs_j, rows)
        while place > at.first_helper and costs_j[place] < costs_j[place - 1]:
            costs_j[place], costs_j[place - 1] = costs_j[place - 1], costs_j[place]
            for entry in (PATH, CUT):
                rows[place, entry], rows[place - 1, entry] = (
                    rows[place - 1, entry],
                    rows[place, entry],
                )
            place -= 1


@inlined_kernel
def _keep_cheaper(
    problem: Instance, found: Shortlist, choice: Ints, index: int, costs_j: Floats, rows: Ints
) -> None:
    trial = found.trial[0]
    ask_for(trial, problem, choice, USUAL)
    cost_j = measure(trial, math.inf).cost_j
    if cost_j < costs_j[index] and not is_impossible(trial):
        costs_j[index] = cost_j
        copy_choice(choice, rows[index])


@inlined_kernel
def _index_on(
    at: Indices, rsus: int, vehicle: VehicleRow, path: PathRow, cut: int, route: Ints
) -> int:
    """That of a choice on a shared path. Without a cut, the place where it ends tells its kind."""
    if cut > 0 or path.last < vehicle.subtasks:
        return at.split if cut else at.cloud
    k = 0
    while route[k] < path.last:
        k += 1
    return at.first_wire + server_of(path, k) if k else FIRST_CELL + path.band - rsus


@kernel
def nearest_index(problem: Instance, at: Indices, placement: Placement, rows: Ints) -> int:
    """The index whose kind a placement is of. It may be unlisted."""
    if not is_served(placement):
        return STAY if is_waiting(placement) else DROP
    paths = problem.paths[placement.vehicle]
    if placement.shared:
        vehicle, cut = problem.vehicles[placement.vehicle], placement.stages[OWN].subtasks
        path = paths[placement.path]
        return _index_on(at, problem.system.rsus, vehicle, path, cut, placement.route)
    if placement.helper < 0:
        return OWN_CPU
    for index in range(at.first_helper, at.first_wire):
        if rows[index, PATH] != UNLISTED and paths[rows[index, PATH]].helper == placement.helper:
            return index
    return at.first_wire - 1
