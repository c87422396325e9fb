"""A request's cheapest answer, when it pays for each resource in each epoch that it holds it.

For given lengths of its holds, that is the closed forms with a shorter dwell time and deadline,
at the summed prices. So these kernels shorten both in the problem, and put them back.
"""

import math
from typing import NamedTuple

import numpy as np

from v2x_gym._jit import copy_record, kernel
from v2x_gym.model.holds import epochs_held
from v2x_gym.model.placement import busy_s, stage_s
from v2x_gym.model.records import OWN, PLACEMENT, Floats, Problem, Record, Records
from v2x_gym.solvers.deadline import serve_locally
from v2x_gym.solvers.optimal.columns import CHANNELS, DROPPED, ROUTE, Box, cheapest_on_rsus
from v2x_gym.solvers.routes import Routes, offer_all, route_search
from v2x_gym.solvers.vehicle_tier import ANY_CUT, serve_on_helper


class Calendar(NamedTuple):
    """[epochs from the request's own, resource]: each RSU's hertz, and last the subchannels."""

    prices: Floats
    free: Floats


class Room(NamedTuple):
    """Working space."""

    routes: Routes
    box: Box
    """The routes that are allowed. It has one row."""
    prices: Floats
    no_prices: Floats
    trials: Records
    """Two placements."""


def room_for(problem: Problem) -> Room:
    """Room for any request of a problem, with all routes allowed."""
    rsus = len(problem.rsus)
    box = Box(np.zeros((1, ROUTE + rsus - 1), np.int64), np.full((1, ROUTE + rsus - 1), DROPPED))
    return Room(route_search(problem), box, np.zeros(rsus + 1), np.zeros(3), np.zeros(2, PLACEMENT))


@kernel
def longest_hold(problem: Problem, request: int) -> int:
    """The epochs that a request's deadline spans."""
    return epochs_held(problem.vehicles[request].deadline_s, problem.system.epoch_s)


@kernel
def on_helper_within(
    problem: Problem, request: int, slot: int, cut: int, epochs: float, room: Room, best: Record
) -> float:
    """The least cost with a helper, within that many epochs. `cut` may be `ANY_CUT`."""
    vehicle, trial, best_j = problem.vehicles[request], room.trials[0], math.inf
    deadline_s = vehicle.deadline_s
    vehicle.deadline_s = min(deadline_s, epochs * problem.system.epoch_s)
    if problem.helpers[request, slot].soonest_s < vehicle.deadline_s:
        for tried in range(vehicle.subtasks):
            if cut in (ANY_CUT, tried):
                cost_j = serve_on_helper(trial, problem, request, slot, tried, room.no_prices)
                if cost_j < best_j:
                    best_j = cost_j
                    copy_record(trial, best)
    vehicle.deadline_s = best.deadline_s = deadline_s
    return best_j


@kernel
def on_helper_at(
    problem: Problem,
    request: int,
    slot: int,
    tolls_j: Floats,
    grace: float,
    below_j: float,
    room: Room,
    best: Record,
) -> float:
    """The least cost and toll with a helper, or on the own CPU for the slot `OWN`.

    `tolls_j[k]` is for holding it for k + 1 epochs. It returns `below_j` if nothing is cheaper.
    """
    epochs, trial = longest_hold(problem, request), room.trials[1]
    while epochs > 0:
        cost_j = on_device_within(problem, request, slot, epochs + grace, room, trial)
        if not cost_j < below_j:
            break
        epochs = min(epochs, epochs_held(busy_s(trial), problem.system.epoch_s))
        if cost_j + tolls_j[epochs - 1] < below_j:
            below_j = cost_j + tolls_j[epochs - 1]
            copy_record(trial, best)
        epochs -= 1 if tolls_j[epochs - 1] > tolls_j[0] else epochs
    return below_j


@kernel
def on_device_within(
    problem: Problem, request: int, slot: int, epochs: float, room: Room, best: Record
) -> float:
    """`on_helper_within` with any cut, or running locally for the slot `OWN`."""
    if slot != OWN:
        return on_helper_within(problem, request, slot, ANY_CUT, epochs, room, best)
    vehicle = problem.vehicles[request]
    vehicle.own_limit_s = epochs * problem.system.epoch_s
    cost_j = serve_locally(best, problem, request)
    vehicle.own_limit_s = math.inf
    return cost_j


@kernel
def anywhere_at(
    problem: Problem,
    request: int,
    calendar: Calendar,
    tolls_j: Floats,
    grace: float,
    below_j: float,
    room: Room,
    best: Record,
) -> tuple[float, float]:
    """`on_rsus_at`, for all tiers. `tolls_j` has a row for each helper, and last the own CPU's."""
    vehicle, own_j, epoch_s = problem.vehicles[request], tolls_j[OWN], problem.system.epoch_s
    longest, free_hz = longest_hold(problem, request), vehicle.free_hz
    below_j = on_helper_at(problem, request, OWN, own_j, grace, below_j, room, best)
    if own_j[longest - 1] == 0 or free_hz == 0:
        return _offloaded(problem, request, calendar, tolls_j, grace, 0.0, below_j, room, best)

    vehicle.free_hz = 0.0
    below_j, lowest_j = _offloaded(
        problem, request, calendar, tolls_j, grace, 0.0, below_j, room, best
    )
    vehicle.free_hz = free_hz
    for epochs in range(1, longest + 1):
        toll_j = own_j[epochs - 1]
        if toll_j < below_j and (epochs == longest or own_j[epochs] > toll_j):
            vehicle.own_limit_s = (epochs + grace) * epoch_s
            below_j, bound_j = _offloaded(
                problem, request, calendar, tolls_j, grace, toll_j, below_j, room, best
            )
            vehicle.own_limit_s, lowest_j = math.inf, min(lowest_j, bound_j)
    return below_j, min(lowest_j, below_j)


@kernel
def _offloaded(
    problem: Problem,
    request: int,
    calendar: Calendar,
    tolls_j: Floats,
    grace: float,
    fee_j: float,
    below_j: float,
    room: Room,
    best: Record,
) -> tuple[float, float]:
    """The same for helpers and RSUs, with a fee on top."""
    least_j = below_j - fee_j
    for slot in range(problem.vehicles[request].helpers):
        least_j = on_helper_at(problem, request, slot, tolls_j[slot], grace, least_j, room, best)
    least_j, bound_j = on_rsus_at(problem, request, calendar, grace, least_j, room, best)
    return least_j + fee_j if least_j < below_j - fee_j else below_j, bound_j + fee_j


@kernel
def on_rsus_at(
    problem: Problem,
    request: int,
    calendar: Calendar,
    grace: float,
    below_j: float,
    room: Room,
    best: Record,
) -> tuple[float, float]:
    """The least cost and payment on the RSUs, and a lower bound on it.

    Both are `below_j` if nothing is cheaper. Else the placement that reaches it is left in `best`.
    Holds may pass the end of an epoch by the share `grace`.
    """
    vehicle, system, trial = problem.vehicles[request], problem.system, room.trials[0]
    deadline_s, dwell_s, lowest_j = vehicle.deadline_s, vehicle.dwell_s, below_j
    longest = longest_hold(problem, request)
    for epochs in range(longest, 0, -1):
        vehicle.deadline_s = min(deadline_s, (epochs + grace) * system.epoch_s)
        if epochs < longest:
            # Paying for one epoch only, it bounds this length and all shorter ones.
            priced_j, bound_j = _answer(problem, request, calendar, 1, 1, below_j, room)
            if not priced_j < below_j:
                lowest_j = min(lowest_j, bound_j)
                break
        for sending in range(1, epochs + 1):
            # With no limit on the upload, it bounds this length and all longer ones.
            priced_j, bound_j = _answer(problem, request, calendar, sending, epochs, below_j, room)
            limit_s = (sending + grace) * system.epoch_s - system.setup_delay_s
            settled = (
                not priced_j < below_j or trial.upload_s + stage_s(trial.stages[OWN]) <= limit_s
            )
            if not settled:
                vehicle.dwell_s = min(dwell_s, limit_s)
                priced_j, bound_j = _answer(
                    problem, request, calendar, sending, epochs, below_j, room
                )
                vehicle.dwell_s = dwell_s
            lowest_j = min(lowest_j, bound_j)
            if priced_j < below_j:
                below_j = priced_j
                copy_record(trial, best)
                best.deadline_s, best.dwell_s = deadline_s, dwell_s
            if settled:
                break
    vehicle.deadline_s = deadline_s
    return below_j, min(lowest_j, below_j)


@kernel
def _answer(
    problem: Problem,
    request: int,
    calendar: Calendar,
    sending: int,
    epochs: int,
    below_j: float,
    room: Room,
) -> tuple[float, float]:
    """`cheapest_on_rsus`, paying for subchannels in `sending` epochs and for RSUs in `epochs`."""
    rsus = len(problem.rsus)
    offer_all(room.routes, problem, request, 0)
    for k in range(rsus + 1):
        price, free = 0.0, math.inf
        for ahead in range(epochs if k < rsus else sending):
            price, free = price + calendar.prices[ahead, k], min(free, calendar.free[ahead, k])
        room.prices[k] = price
        if k < rsus:
            room.routes.offers[k].max_hz[0] = max(free, 0.0)
        else:
            room.box.most[0, CHANNELS] = max(round(free), 0)
    return cheapest_on_rsus(problem, room.routes, room.box, 0, room.prices, below_j, room.trials[0])
