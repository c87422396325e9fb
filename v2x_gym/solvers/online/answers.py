"""A request's cheapest answer, when it pays for each resource in each epoch that it holds it.

For given lengths of its holds, that is the closed forms with a shorter dwell time and deadline,
at the summed prices. These kernels shorten both in copies of the request and its path.
"""

import math
from typing import NamedTuple

import numpy as np

from v2x_gym._jit import copy_record, kernel
from v2x_gym.model.holds import epochs_held, longest_hold
from v2x_gym.model.paths import path_count
from v2x_gym.model.placement import busy_s, server_of, stage_s
from v2x_gym.model.records import (
    NEAREST,
    OWN,
    OWN_PATH,
    Instance,
    PathRow,
    Placement,
    Plan,
    VehicleRow,
)
from v2x_gym.model.rows import Floats, Rows
from v2x_gym.solvers.deadline import serve_locally, serve_on_helper
from v2x_gym.solvers.optimal.columns import Box, cheapest_on_path, open_box
from v2x_gym.solvers.paper.vehicle_tier import ANY_CUT
from v2x_gym.solvers.routes import Routes, offer_all, route_search


class Calendar(NamedTuple):
    """[epochs from the request's own, resource]"""

    prices: Floats
    free: Floats


class Room(NamedTuple):
    """Working space."""

    routes: Routes
    box: Box
    """The routes that are allowed. It has one row."""
    prices: Floats
    trials: Plan
    """Two placements."""
    vehicles: Rows[VehicleRow]
    """Two copies of the request: one with a shorter deadline, and one with less of its own CPU."""


def room_for(problem: Instance) -> Room:
    """Room for any request of a problem, with all routes allowed."""
    box, prices = open_box(1, problem.system["rsus"]), np.zeros(len(problem.resources))
    return Room(route_search(problem), box, prices, Placement.zeros(2), VehicleRow.zeros(2))


@kernel
def on_device_within(
    problem: Instance,
    vehicle: VehicleRow,
    path: PathRow,
    cut: int,
    epochs: float,
    room: Room,
    best: Placement,
) -> float:
    """The least cost on the own CPU or a helper, in that many epochs. `cut` may be `ANY_CUT`."""
    hurried, trial, best_j = room.vehicles[0], room.trials[0], math.inf
    copy_record(vehicle, hurried)
    if not path.servers:
        hurried.own_limit_s = epochs * problem.system.epoch_s
        return serve_locally(best, problem, hurried)
    hurried.deadline_s = min(vehicle.deadline_s, epochs * problem.system.epoch_s)
    for tried in range(vehicle.subtasks * (path.soonest_s < hurried.deadline_s)):
        if cut in (ANY_CUT, tried):
            cost_j = serve_on_helper(trial, problem, hurried, path, tried, room.prices)
            if cost_j < best_j:
                best_j = cost_j
                copy_record(trial, best)
    best.deadline_s = vehicle.deadline_s
    return best_j


@kernel
def on_device_at(
    problem: Instance,
    vehicle: VehicleRow,
    path: PathRow,
    tolls_j: Floats,
    grace: float,
    below_j: float,
    room: Room,
    best: Placement,
) -> float:
    """The least cost and toll on the own CPU or a helper.

    `tolls_j[k]` is for holding it for k + 1 epochs. It returns `below_j` if nothing is cheaper.
    """
    epochs, trial = longest_hold(problem.system, vehicle), room.trials[1]
    while epochs > 0:
        cost_j = on_device_within(problem, vehicle, path, ANY_CUT, epochs + grace, room, trial)
        if not cost_j < below_j:
            break
        epochs = min(epochs, epochs_held(busy_s(trial), problem.system.epoch_s))
        if cost_j + tolls_j[epochs - 1] < below_j:
            below_j = cost_j + tolls_j[epochs - 1]
            copy_record(trial, best)
        epochs -= 1 if tolls_j[epochs - 1] > tolls_j[0] else epochs
    return below_j


@kernel
def anywhere_at(
    problem: Instance,
    vehicle: VehicleRow,
    calendar: Calendar,
    tolls_j: Floats,
    grace: float,
    below_j: float,
    room: Room,
    best: Placement,
) -> tuple[float, float]:
    """`on_path_at`, for all paths. `tolls_j` has a row for each. The own CPU's counts on all."""
    own, own_j = problem.paths[vehicle.index, OWN_PATH], tolls_j[OWN_PATH]
    longest, sparing = longest_hold(problem.system, vehicle), room.vehicles[1]
    below_j = on_device_at(problem, vehicle, own, own_j, grace, below_j, room, best)
    tolled = own_j[longest - 1] > 0 and vehicle.free_hz > 0
    copy_record(vehicle, sparing)
    lowest_j = below_j
    # Where the own CPU has a toll, each length of its use is tried, from none on.
    for epochs in range(longest + 1 if tolled else 1):
        toll_j = own_j[epochs - 1] if epochs else 0.0
        if epochs == 0 or (toll_j < below_j and (epochs == longest or own_j[epochs] > toll_j)):
            sparing.free_hz = vehicle.free_hz * (epochs > 0 or not tolled)
            sparing.own_limit_s = (epochs + grace) * problem.system.epoch_s if epochs else math.inf
            least_j = below_j - toll_j
            for index in range(vehicle.first_helper, path_count(vehicle)):
                path = problem.paths[vehicle.index, index]
                least_j = on_device_at(
                    problem, sparing, path, tolls_j[index], grace, least_j, room, best
                )
            least_j, bound_j = on_shared_at(problem, sparing, calendar, grace, least_j, room, best)
            below_j = least_j + toll_j if least_j < below_j - toll_j else below_j
            lowest_j = min(lowest_j, bound_j + toll_j)
    return below_j, min(lowest_j, below_j)


@kernel
def on_shared_at(
    problem: Instance,
    vehicle: VehicleRow,
    calendar: Calendar,
    grace: float,
    below_j: float,
    room: Room,
    best: Placement,
) -> tuple[float, float]:
    """`on_path_at`, for all shared paths."""
    lowest_j = below_j
    for path in problem.paths[vehicle.index, NEAREST : vehicle.first_helper]:
        below_j, bound_j = on_path_at(problem, vehicle, path, calendar, grace, below_j, room, best)
        lowest_j = min(lowest_j, bound_j)
    return below_j, lowest_j


@kernel
def on_path_at(
    problem: Instance,
    vehicle: VehicleRow,
    path: PathRow,
    calendar: Calendar,
    grace: float,
    below_j: float,
    room: Room,
    best: Placement,
) -> tuple[float, float]:
    """The least cost and payment on a shared path, and a lower bound on it.

    Both are `below_j` if nothing is cheaper. Else the placement that reaches it is left in `best`.
    Holds may pass the end of an epoch by the share `grace`.
    """
    system, trial, hurried, lowest_j = problem.system, room.trials[0], room.vehicles[0], below_j
    longest = longest_hold(system, vehicle)
    copy_record(vehicle, hurried)
    # Where no server works, ending sooner saves nothing.
    for epochs in range(longest, 0 if path.last else longest - 1, -1):
        hurried.deadline_s = min(vehicle.deadline_s, (epochs + grace) * system.epoch_s)
        if epochs < longest:
            # Paying for one epoch only, it bounds this length and all shorter ones.
            priced_j, bound_j = _answer(problem, path, calendar, 1, 1, math.inf, below_j, room)
            if not priced_j < below_j:
                lowest_j = min(lowest_j, bound_j)
                break
        for sending in range(1, epochs + 1):
            # With no limit on the upload, it bounds this length and all longer ones.
            priced_j, bound_j = _answer(
                problem, path, calendar, sending, epochs, math.inf, below_j, room
            )
            limit_s = (sending + grace) * system.epoch_s - system.setup_delay_s
            settled = (
                not priced_j < below_j or trial.upload_s + stage_s(trial.stages[OWN]) <= limit_s
            )
            if not settled:
                priced_j, bound_j = _answer(
                    problem, path, calendar, sending, epochs, limit_s, below_j, room
                )
            lowest_j = min(lowest_j, bound_j)
            if priced_j < below_j:
                below_j = priced_j
                copy_record(trial, best)
                best.deadline_s, best.dwell_s = vehicle.deadline_s, path.dwell_s
            if settled:
                break
    return below_j, min(lowest_j, below_j)


@kernel
def _answer(
    problem: Instance,
    path: PathRow,
    calendar: Calendar,
    sending: int,
    epochs: int,
    dwell_s: float,
    below_j: float,
    room: Room,
) -> tuple[float, float]:
    """`cheapest_on_path`, paying for the upload in `sending` epochs and for servers in `epochs`."""
    routes, query = room.routes, room.routes.queries[0]
    offer_all(routes, problem, room.vehicles[0], path, 0)
    query.path.dwell_s = min(path.dwell_s, dwell_s)
    query.most_channels = round(_reserve(calendar, path.band, sending, room.prices))
    for k in range(path.servers):
        routes.offers[k].max_hz[0] = _reserve(calendar, server_of(path, k), epochs, room.prices)
    return cheapest_on_path(problem, routes, room.box, 0, room.prices, below_j, room.trials[0])


@kernel
def _reserve(calendar: Calendar, resource: int, epochs: int, prices: Floats) -> float:
    """Note a resource's price for that many epochs, and return what is free in all of them."""
    prices[resource], free = 0.0, math.inf
    for ahead in range(epochs):
        prices[resource] += calendar.prices[ahead, resource]
        free = min(free, calendar.free[ahead, resource])
    return max(free, 0.0)
