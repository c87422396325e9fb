"""The kernels between an offer's placements and the entries of its stretch.

Each takes the offer's epoch, problem, request and devices first. Prices and free amounts are
arrays of [epoch, resource].
"""

import math
from typing import NamedTuple

import numpy as np

from v2x_gym._jit import copy_record, kernel
from v2x_gym.model.holds import Holding, describe_hold, epochs_held, longest_hold
from v2x_gym.model.limits import MAX_HELD_EPOCHS
from v2x_gym.model.objective import measure
from v2x_gym.model.paths import helper_slot, path_count
from v2x_gym.model.placement import busy_s, upload_end_s
from v2x_gym.model.records import NEAREST, OWN_PATH, Instance, Placement, Plan
from v2x_gym.model.rows import Floats, Ints, Rows
from v2x_gym.solvers.deadline import meet_deadline_on
from v2x_gym.solvers.online.answers import (
    Calendar,
    Room,
    anywhere_at,
    on_device_within,
    on_path_at,
    room_for,
)
from v2x_gym.solvers.paper.vehicle_tier import ANY_CUT

TURN = -1
"""An offer's `devices` have the stretch's resource for each of its paths, and last for its turn."""
_MOST_FOUND, _BEYOND = 64, 4


class Desk(NamedTuple):
    """A stretch's sizes, and working space."""

    units: Floats
    free: Floats
    found: Plan
    """The placements that a kernel has found."""
    holdings: Rows[Holding]
    entries: Ints
    amounts: Floats
    calendar: Calendar
    tolls_j: Floats
    room: Room


def desk_for(problem: Instance, units: Floats, free: Floats) -> Desk:
    """Room for any offer of a stretch."""
    shape = MAX_HELD_EPOCHS, len(problem.resources)
    most_entries = shape[0] * (shape[1] + 2)
    return Desk(
        units,
        free,
        Placement.zeros(_MOST_FOUND),
        Holding.zeros(1),
        np.zeros(most_entries, np.int64),
        np.zeros(most_entries),
        Calendar(np.zeros(shape), np.zeros(shape)),
        np.zeros((problem.paths.shape[1] + 1, MAX_HELD_EPOCHS)),
        room_for(problem),
    )


@kernel
def answer_at(
    epoch: int,
    problem: Instance,
    request: int,
    devices: Ints,
    prices: Floats,
    free: Floats,
    grace: float,
    below_j: float,
    desk: Desk,
) -> tuple[float, float]:
    """`anywhere_at`, with the price of the turn."""
    turn_j = _post(epoch, problem, request, devices, prices, free, desk)
    if not turn_j < below_j:
        return below_j, below_j
    vehicle, calendar, best = problem.vehicles[request], desk.calendar, desk.found[0]
    least_j, bound_j = anywhere_at(
        problem, vehicle, calendar, desk.tolls_j, grace, below_j - turn_j, desk.room, best
    )
    return least_j + turn_j if least_j < below_j - turn_j else below_j, bound_j + turn_j


@kernel
def list_devices(
    epoch: int,
    problem: Instance,
    request: int,
    devices: Ints,
    prices: Floats,
    below_j: float,
    desk: Desk,
) -> int:
    """Find the best answer on each shared path, and on each other for each length of the hold."""
    below_j -= _post(epoch, problem, request, devices, prices, desk.free, desk)
    vehicle, found, room, count = problem.vehicles[request], desk.found, desk.room, 0
    for path in problem.paths[request, NEAREST : min(vehicle.first_helper, len(found))]:
        answer = on_path_at(problem, vehicle, path, desk.calendar, 0.0, below_j, room, found[count])
        count += answer[0] < below_j
    for index in range(path_count(vehicle)):
        path = problem.paths[request, index]
        epochs = 0 if path.shared else longest_hold(problem.system, vehicle)
        while epochs > 0 and count < len(found):
            trial = found[count]
            cost_j = on_device_within(problem, vehicle, path, ANY_CUT, float(epochs), room, trial)
            if not cost_j < below_j:
                break
            epochs = min(epochs, epochs_held(busy_s(trial), problem.system.epoch_s)) - 1
            count += cost_j + desk.tolls_j[index, epochs] < below_j
    return count


@kernel
def vary_channels(
    epoch: int,
    problem: Instance,
    request: int,
    devices: Ints,
    prices: Floats,
    given: Plan,
    below_j: float,
    desk: Desk,
) -> int:
    """Find a shared placement's variants below `below_j`, for each length of the upload."""
    below_j -= _post(epoch, problem, request, devices, prices, desk.free, desk)
    system, placement, summed, count = problem.system, given[0], desk.room.prices, 0
    longest, band = longest_hold(system, problem.vehicles[request]), placement.band
    epochs = min(epochs_held(busy_s(placement), system.epoch_s), longest)
    free = int(problem.resources[band].free)
    for resource in range(len(summed)):
        summed[resource] = 0.0
        for ahead in range(epochs * (resource != band)):
            summed[resource] += desk.calendar.prices[ahead, resource]
    for sending in range(1, epochs + 1):
        summed[band] += desk.calendar.prices[sending - 1, band]
        channels, least_j, beyond = 0, math.inf, 0
        while channels < free and beyond < _BEYOND and count < len(desk.found):
            channels = min(channels + 1 + channels // 16, free)
            trial = desk.found[count]
            copy_record(placement, trial)
            trial.deadline_s = min(placement.deadline_s, epochs * system.epoch_s)
            trial.dwell_s = min(placement.dwell_s, sending * system.epoch_s - placement.setup_s)
            priced_j = meet_deadline_on(trial, float(channels), summed)
            if priced_j == math.inf:
                continue
            if epochs_held(upload_end_s(trial), system.epoch_s) < sending:
                break
            trial.deadline_s, trial.dwell_s = placement.deadline_s, placement.dwell_s
            beyond, least_j = beyond + (priced_j > least_j), min(priced_j, least_j)
            count += priced_j < below_j
    return count


@kernel
def describe_found(
    epoch: int, problem: Instance, request: int, devices: Ints, k: int, desk: Desk
) -> tuple[float, int]:
    """Fill in the entries that a placement holds. Returns its cost, and how many there are."""
    placement, holding, vehicle = desk.found[k], desk.holdings[0], problem.vehicles[request]
    describe_hold(problem, placement, holding)
    count = own_epochs = 0
    for j in range(holding.count):
        held = holding.uses[j]
        device = held.resource - len(problem.resources)
        if device == placement.vehicle:
            own_epochs = held.epochs
            continue
        slot = helper_slot(problem, vehicle, device)
        resource = devices[vehicle.first_helper + slot] if device >= 0 else held.resource
        count = _add_entries(desk, count, epoch, held.epochs, resource, held.amount)
    if problem.system.waiting:  # else no other task wants the source's turn or its CPU
        count = _add_entries(desk, count, epoch, 1, devices[TURN], 1.0)
        count = _add_entries(desk, count, epoch, own_epochs, devices[OWN_PATH], 1.0)
    return measure(placement, problem.system.miss_penalty_j).cost_j, count


@kernel
def _add_entries(
    desk: Desk, count: int, first: int, epochs: int, resource: int, amount: float
) -> int:
    for epoch in range(first, min(first + epochs, len(desk.free))):
        if desk.free[epoch, resource] < math.inf:
            desk.entries[count] = epoch * len(desk.units) + resource
            desk.amounts[count] = amount / desk.units[resource]
            count += 1
    return count


@kernel
def _post(
    epoch: int,
    problem: Instance,
    request: int,
    devices: Ints,
    prices: Floats,
    free: Floats,
    desk: Desk,
) -> float:
    """Fill the calendar and the tolls, and return the price of the turn."""
    span = longest_hold(problem.system, problem.vehicles[request])
    for k in range(len(problem.resources)):
        for ahead in range(span):
            desk.calendar.prices[ahead, k] = prices[epoch + ahead, k] / desk.units[k]
            desk.calendar.free[ahead, k] = free[epoch + ahead, k] * desk.units[k]
    for index in range(len(devices)):
        toll_j, resource = 0.0, devices[index]
        for ahead in range(span):
            if resource >= 0:
                toll_j += prices[epoch + ahead, resource]
                toll_j += 0.0 if free[epoch + ahead, resource] > 0.5 else math.inf
            desk.tolls_j[index, ahead] = toll_j
    return desk.tolls_j[len(devices) + TURN, 0]
