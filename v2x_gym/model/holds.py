"""Online traffic: what earlier tasks still hold, and what is known of recent arrivals.

Holds only ever end. So what is free now stays free, and the present epoch is a `Problem` with
less in it.
"""

import math
from typing import NamedTuple

from v2x_gym._jit import copy_record, kernel
from v2x_gym.model.limits import MAX_RSUS
from v2x_gym.model.placement import (
    busy_s,
    held_hz,
    held_subchannels,
    is_served,
    remove_helper,
    stage_s,
    upload_end_s,
)
from v2x_gym.model.records import OWN, Problem, Record, Records, record
from v2x_gym.model.roles import in_coverage, is_request, needs_rsus, v2v_delay_s

GRACE = 1e-4
"""A hold may pass the end of an epoch by this share of an epoch, and not cover the next."""
_QUICK, _SLOW = 0.5, 0.125
"""The newest epoch's weight in the moving averages."""

RUNNING = record(
    vehicle=int,  # its number
    age=int,  # epochs since it arrived
    due=int,  # the age at which its source is free again
    decided=bool,
    # What it holds, and below which age.
    upload_epochs=int,
    channels=float,
    own_epochs=int,  # its source's CPU
    epochs=int,
    helper=int,  # its number, or -1
    cpu_hz=(float, MAX_RSUS),
)
"""A task whose deadline has not passed."""

QUEUED = record(
    vehicle=int,  # its number
    place=int,  # its index among this epoch's vehicles, or -1 if it has left coverage
    age=int,
    deadline_s=float,  # from its arrival
    subtasks=int,
    cycles=float,
    decided=bool,
)
"""A task in a source's queue."""

BOOKED = record(subchannels=float, helpers=int, busy=int, cpu_hz=(float, MAX_RSUS))
"""What all running tasks hold in one epoch, and how many of their sources are busy then."""

TREND = record(
    epoch=int,  # counted from 1
    running=int,
    queued=int,
    expired=int,  # since the last decision
    arrived=int,  # in the queues, in this epoch
    epochs_left=int,  # after the present one
    free_sources=int,  # in coverage, and able to have a task
    # Moving averages over the epochs so far, the present one included.
    quick_requests=float,
    slow_requests=float,
    tasks=float,
    chances=float,  # the sources that could have had a task
    # Sums over the same epochs.
    all_tasks=int,
    all_chances=int,
    requests=int,
    unhelped=int,  # those that only the RSUs could serve
    band_weight=float,
    pace_hz=float,
    deadline_s=float,
)


class Outlook(NamedTuple):
    """All that a world knows beyond its `Problem`. None of it depends on the future."""

    trend: Record
    running: Records
    """The first `trend.running` count. The last of those are the requests, in their order."""
    bookings: Records
    """For the present epoch and each that follows, to one beyond the longest deadline."""
    queued: Records
    """With waiting, `trend.queued` tasks by age, the requests among them. Expired ones are last."""
    chains: Records
    """[queued task, subtask]"""


@kernel
def epochs_held(seconds: float, epoch_s: float) -> int:
    """The epochs that a hold covers, its own included."""
    return max(math.ceil(seconds / epoch_s - GRACE), 1)


@kernel
def describe_hold(problem: Problem, placement: Record, task: Record) -> None:
    """Fill in what a placement holds, and for how long."""
    epoch_s, helper = problem.system.epoch_s, placement.helper
    task.decided, task.channels = True, held_subchannels(placement)
    task.helper = problem.vehicles[helper].number if helper >= 0 else -1
    for r in range(len(problem.rsus)):
        task.cpu_hz[r] = held_hz(placement, r)
    own = placement.stages[OWN]
    task.epochs = epochs_held(busy_s(placement), epoch_s) if is_served(placement) else 0
    task.own_epochs = epochs_held(stage_s(own), epoch_s) if own.subtasks else 0
    task.upload_epochs = epochs_held(upload_end_s(placement), epoch_s) if placement.rsus else 0


@kernel
def book(problem: Problem, outlook: Outlook, placement: Record) -> None:
    """Note what the first request holds from now on."""
    if outlook.trend.running == 0:
        return
    task = outlook.running[outlook.trend.running - len(problem.queue)]
    describe_hold(problem, placement, task)
    for booked in outlook.bookings[: task.upload_epochs]:
        booked.subchannels += task.channels
    for booked in outlook.bookings[: task.epochs]:
        booked.helpers += task.helper >= 0
        for r in range(len(problem.rsus)):
            booked.cpu_hz[r] += task.cpu_hz[r]


@kernel
def forget(outlook: Outlook) -> None:
    """Begin an episode."""
    trend = outlook.trend
    trend.epoch = trend.running = trend.queued = trend.expired = 0
    trend.quick_requests = trend.slow_requests = trend.tasks = trend.chances = 0.0
    trend.all_tasks = trend.all_chances = trend.requests = trend.unhelped = 0
    trend.band_weight = trend.pace_hz = trend.deadline_s = 0.0
    for booked in outlook.bookings:
        _clear(booked)


@kernel
def pass_epoch(outlook: Outlook) -> None:
    """Let an epoch pass."""
    trend, running, bookings = outlook.trend, outlook.running, outlook.bookings
    trend.epoch += 1
    for index in range(trend.running - 1, -1, -1):
        task = running[index]
        task.age += 1
        if task.age >= max(task.due, task.epochs):
            trend.running -= 1
            copy_record(running[trend.running], task)
    for ahead in range(1, len(bookings)):
        copy_record(bookings[ahead], bookings[ahead - 1])
    _clear(bookings[-1])


@kernel
def recall_deadlines(vehicles: Records, outlook: Outlook) -> None:
    """Set `free_at` for vehicles that were listed anew, and not moved on from the last epoch."""
    for task in outlook.running[: outlook.trend.running]:
        for vehicle in vehicles:
            if vehicle.number == task.vehicle:
                vehicle.free_at = max(vehicle.free_at, outlook.trend.epoch + task.due - task.age)
                break


@kernel
def is_free(trend: Record, vehicle: Record) -> bool:
    """Whether the deadline of a vehicle's last task has passed."""
    return bool(vehicle.free_at <= trend.epoch)


@kernel
def open_epoch(problem: Problem, outlook: Outlook, epochs_left: int) -> None:
    """Take what is held out of an epoch that has just begun, and note its arrivals."""
    system, trend = problem.system, outlook.trend
    withhold(problem, outlook)
    earlier, free = trend.running, 0
    for vehicle in problem.vehicles:
        covered = in_coverage(system, vehicle)
        idle = (vehicle.subtasks == 0) | system.waiting
        free += covered & vehicle.is_source & idle & is_free(trend, vehicle)
        if vehicle.subtasks > 0 and covered and not is_request(system, vehicle):
            _begin_task(system, outlook, vehicle)
    for request in problem.queue:
        _begin_task(system, outlook, problem.vehicles[request])
        _note_request(trend, problem.vehicles[request])
    arrived = trend.arrived if system.waiting else trend.running - earlier
    chances = free if system.waiting else arrived + free
    trend.epochs_left, trend.free_sources = epochs_left, free
    trend.quick_requests += _QUICK * (len(problem.queue) - trend.quick_requests)
    trend.slow_requests += _SLOW * (len(problem.queue) - trend.slow_requests)
    trend.tasks += _QUICK * (arrived - trend.tasks)
    trend.chances += _QUICK * (chances - trend.chances)
    trend.all_tasks += arrived
    trend.all_chances += chances


@kernel
def task_chance(trend: Record) -> float:
    """How often a free source has lately had a task in an epoch."""
    return trend.tasks / trend.chances if trend.chances > 0 else 0.0


@kernel
def free_sources_in(outlook: Outlook, ahead: int) -> int:
    """The sources that are free that many epochs ahead, unless a new task comes."""
    freed = outlook.trend.running - outlook.bookings[ahead].busy if len(outlook.queued) == 0 else 0
    return int(outlook.trend.free_sources + freed)


@kernel
def own_epochs_left(outlook: Outlook, request: Record) -> int:
    """For how many epochs an earlier task still holds a request's CPU, the present one included."""
    left = 0
    for task in outlook.running[: outlook.trend.running * (request.free_hz == 0)]:
        if task.vehicle == request.number:
            left = max(left, task.own_epochs - task.age)
    return left


@kernel
def _clear(booked: Record) -> None:
    booked.subchannels = booked.helpers = booked.busy = 0
    for r in range(MAX_RSUS):
        booked.cpu_hz[r] = 0.0


@kernel
def _begin_task(system: Record, outlook: Outlook, vehicle: Record) -> None:
    task = outlook.running[outlook.trend.running]
    due = 0 if system.waiting else epochs_held(vehicle.deadline_s, system.epoch_s)
    task.vehicle, task.due, vehicle.free_at = vehicle.number, due, outlook.trend.epoch + due
    task.age = task.upload_epochs = task.own_epochs = task.epochs = 0
    task.decided = False
    outlook.trend.running += 1
    for booked in outlook.bookings[:due]:
        booked.busy += 1


@kernel
def _note_request(trend: Record, vehicle: Record) -> None:
    trend.requests += 1
    trend.unhelped += needs_rsus(vehicle)
    trend.band_weight += vehicle.band_weight
    trend.pace_hz += vehicle.pace_hz
    trend.deadline_s += vehicle.deadline_s


@kernel
def withhold(problem: Problem, outlook: Outlook) -> None:
    """Take what is held out of a problem."""
    now = outlook.bookings[0]
    problem.system.free_subchannels -= int(now.subchannels)
    for r in range(len(problem.rsus)):
        problem.rsus[r].free_hz = max(problem.rsus[r].free_hz - now.cpu_hz[r], 0.0)
    for task in outlook.running[: outlook.trend.running * (len(problem.queue) > 0)]:
        if (task.age < task.epochs) & (task.helper >= 0):
            for request in problem.queue:
                _withhold_helper(problem, request, task.helper)
        if task.age < task.own_epochs * problem.system.waiting:
            for request in problem.queue:
                if problem.vehicles[request].number == task.vehicle:
                    _withhold_own_cpu(problem, request)


@kernel
def _withhold_own_cpu(problem: Problem, request: int) -> None:
    """Only the cut 0 is left, and some helpers are too slow for that."""
    vehicle = problem.vehicles[request]
    vehicle.free_hz = 0.0
    for slot in range(vehicle.helpers - 1, -1, -1):
        helper = problem.helpers[request, slot]
        helper.soonest_s, helper.soonest_cut = v2v_delay_s(problem, request, helper, 0), 0
        if helper.soonest_s > vehicle.deadline_s:
            remove_helper(problem, request, slot)


@kernel
def _withhold_helper(problem: Problem, request: int, number: int) -> None:
    for slot in range(problem.vehicles[request].helpers):
        if problem.vehicles[problem.helpers[request, slot].vehicle].number == number:
            remove_helper(problem, request, slot)
            return


def running_tasks(outlook: Outlook) -> Records:
    """A view of the tasks whose deadline has not passed."""
    return outlook.running[: outlook.trend["running"]]


def still_held(outlook: Outlook) -> Records:
    """A copy of the running tasks that hold something now."""
    running = running_tasks(outlook)
    return running[running["age"] < running["epochs"]]
