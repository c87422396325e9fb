"""The kernels between an offer's placements and the cells of its stretch.

Each takes the offer's epoch, problem, request and resources first. Prices and free amounts are
arrays of [epoch, resource].
"""

import math
from typing import NamedTuple

import numpy as np

from v2x_gym._jit import copy_record, kernel
from v2x_gym.model.holds import RUNNING, describe_hold, epochs_held
from v2x_gym.model.limits import MAX_HELD_EPOCHS
from v2x_gym.model.objective import measure
from v2x_gym.model.placement import busy_s, helper_slot, upload_end_s
from v2x_gym.model.records import OWN, PLACEMENT, Floats, Ints, Problem, Records
from v2x_gym.solvers.deadline import meet_deadline_on
from v2x_gym.solvers.online.answers import (
    Calendar,
    Room,
    anywhere_at,
    longest_hold,
    on_device_within,
    on_rsus_at,
    room_for,
)

TURN = -2
"""Where an offer's resources have its source's turn. Its CPU is at `OWN`."""
_MOST_FOUND, _BEYOND = 64, 4


class Desk(NamedTuple):
    """A stretch's sizes, and working space."""

    units: Floats
    free: Floats
    found: Records
    """The placements that a kernel has found."""
    holds: Records
    cells: Ints
    amounts: Floats
    calendar: Calendar
    tolls_j: Floats
    room: Room


def desk_for(problem: Problem, units: Floats, free: Floats) -> Desk:
    """Room for any offer of a stretch."""
    shape = MAX_HELD_EPOCHS, len(problem.rsus) + 1
    most_cells = shape[0] * (shape[1] + 2)
    return Desk(
        units,
        free,
        np.zeros(_MOST_FOUND, PLACEMENT),
        np.zeros(1, RUNNING),
        np.zeros(most_cells, np.int64),
        np.zeros(most_cells),
        Calendar(np.zeros(shape), np.zeros(shape)),
        np.zeros((problem.helpers.shape[1] + 2, MAX_HELD_EPOCHS)),
        room_for(problem),
    )


@kernel
def answer_at(
    epoch: int,
    problem: Problem,
    request: int,
    resources: Ints,
    prices: Floats,
    free: Floats,
    grace: float,
    below_j: float,
    desk: Desk,
) -> tuple[float, float]:
    """`anywhere_at`, with the price of the turn."""
    turn_j = _post(epoch, problem, request, resources, prices, free, desk)
    if not turn_j < below_j:
        return below_j, below_j
    calendar, tolls_j, best = desk.calendar, desk.tolls_j, desk.found[0]
    least_j, bound_j = anywhere_at(
        problem, request, calendar, tolls_j, grace, below_j - turn_j, desk.room, best
    )
    return least_j + turn_j if least_j < below_j - turn_j else below_j, bound_j + turn_j


@kernel
def list_devices(
    epoch: int,
    problem: Problem,
    request: int,
    resources: Ints,
    prices: Floats,
    below_j: float,
    desk: Desk,
) -> int:
    """Find the best answer on the RSUs, and on each other device for each length of the hold."""
    below_j -= _post(epoch, problem, request, resources, prices, desk.free, desk)
    found, room = desk.found, desk.room
    count = int(
        on_rsus_at(problem, request, desk.calendar, 0.0, below_j, room, found[0])[0] < below_j
    )
    for slot in range(OWN, problem.vehicles[request].helpers):
        epochs = longest_hold(problem, request)
        while epochs > 0 and count < len(found):
            cost_j = on_device_within(problem, request, slot, float(epochs), room, found[count])
            if not cost_j < below_j:
                break
            epochs = min(epochs, epochs_held(busy_s(found[count]), problem.system.epoch_s)) - 1
            count += cost_j + desk.tolls_j[slot, epochs] < below_j
    return count


@kernel
def vary_on_rsus(
    epoch: int,
    problem: Problem,
    request: int,
    resources: Ints,
    prices: Floats,
    given: Records,
    below_j: float,
    desk: Desk,
) -> int:
    """Find a placement's variants below `below_j`, for each length of the upload."""
    below_j -= _post(epoch, problem, request, resources, prices, desk.free, desk)
    system, placement, summed, count = problem.system, given[0], desk.room.prices, 0
    epochs = min(epochs_held(busy_s(placement), system.epoch_s), longest_hold(problem, request))
    for k in range(len(summed)):
        summed[k] = 0.0
        for ahead in range(epochs * (k < len(problem.rsus))):
            summed[k] += desk.calendar.prices[ahead, k]
    for sending in range(1, epochs + 1):
        summed[-1] += desk.calendar.prices[sending - 1, -1]
        channels, least_j, beyond = 0, math.inf, 0
        while channels < system.free_subchannels and beyond < _BEYOND and count < len(desk.found):
            channels = min(channels + 1 + channels // 16, system.free_subchannels)
            trial = desk.found[count]
            copy_record(placement, trial)
            trial.deadline_s = min(placement.deadline_s, epochs * system.epoch_s)
            trial.dwell_s = min(placement.dwell_s, sending * system.epoch_s - system.setup_delay_s)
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
    epoch: int, problem: Problem, request: int, resources: Ints, k: int, desk: Desk
) -> tuple[float, int]:
    """Fill in the cells that a placement holds. Returns its cost, and how many there are."""
    placement, hold, rsus = desk.found[k], desk.holds[0], len(problem.rsus)
    describe_hold(problem, placement, hold)
    count = _add_cells(desk, 0, epoch, hold.upload_epochs, rsus, hold.channels)
    for r in range(rsus):
        count = _add_cells(desk, count, epoch, hold.epochs, r, hold.cpu_hz[r])
    if placement.helper >= 0:
        helper = resources[helper_slot(problem, request, placement.helper)]
        count = _add_cells(desk, count, epoch, hold.epochs, helper, 1.0)
    if problem.system.waiting:
        count = _add_cells(desk, count, epoch, 1, resources[TURN], 1.0)
        count = _add_cells(desk, count, epoch, hold.own_epochs, resources[OWN], 1.0)
    return measure(placement, problem.system.miss_penalty_j).cost_j, count


@kernel
def _add_cells(
    desk: Desk, count: int, first: int, epochs: int, resource: int, amount: float
) -> int:
    for epoch in range(first, min(first + epochs * (amount > 0), len(desk.free))):
        if desk.free[epoch, resource] < math.inf:
            desk.cells[count] = epoch * len(desk.units) + resource
            desk.amounts[count] = amount / desk.units[resource]
            count += 1
    return count


@kernel
def _post(
    epoch: int,
    problem: Problem,
    request: int,
    resources: Ints,
    prices: Floats,
    free: Floats,
    desk: Desk,
) -> float:
    """Fill the calendar and the tolls, and return the price of the turn."""
    span = longest_hold(problem, request)
    for k in range(len(problem.rsus) + 1):
        for ahead in range(span):
            desk.calendar.prices[ahead, k] = prices[epoch + ahead, k] / desk.units[k]
            desk.calendar.free[ahead, k] = free[epoch + ahead, k] * desk.units[k]
    for slot, resource in enumerate(resources):
        toll_j = 0.0
        for ahead in range(span):
            if resource >= 0:
                toll_j += prices[epoch + ahead, resource]
                toll_j += 0.0 if free[epoch + ahead, resource] > 0.5 else math.inf
            desk.tolls_j[slot, ahead] = toll_j
    return desk.tolls_j[TURN, 0]
