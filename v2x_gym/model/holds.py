"""Online traffic: what earlier tasks still hold, and what is known of recent arrivals.

Holds only ever end. So what is free now stays free, and the present epoch is a `Problem` with
less in it.
"""

import math
from typing import NamedTuple

from v2x_gym._jit import copy_record, kernel
from v2x_gym.model.limits import MAX_RSUS
from v2x_gym.model.objective import measure
from v2x_gym.model.placement import remove_helper
from v2x_gym.model.records import MISS, RSU, V2V, Floats, Problem, Record, Records, record
from v2x_gym.model.roles import in_coverage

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
    epochs=int,
    helper=int,  # its number, or -1
    cpu_hz=(float, MAX_RSUS),
)
"""A task whose deadline has not passed."""

TREND = record(
    running=int,
    epochs_left=int,  # after the present one
    free_sources=int,  # in coverage, and without a running task
    # Moving averages over the epochs so far, the present one included.
    quick_requests=float,
    slow_requests=float,
    tasks=float,
    chances=float,  # the sources that could have had a task
)


class Outlook(NamedTuple):
    """All that a world knows beyond its `Problem`. None of it depends on the future."""

    trend: Record
    running: Records
    """The first `trend.running` count."""


@kernel
def epochs_held(seconds: float, epoch_s: float) -> int:
    """The epochs that a hold covers, its own included."""
    return max(math.ceil(seconds / epoch_s - GRACE), 1)


@kernel
def describe_hold(problem: Problem, placement: Record, task: Record) -> None:
    """Fill in what a placement holds, and for how long."""
    system, tier = problem.system, placement.tier
    task.decided, task.upload_epochs, task.epochs, task.channels = True, 0, 0, 0.0
    task.helper = problem.vehicles[placement.helper].number if tier == V2V else -1
    for r in range(len(problem.rsus)):
        task.cpu_hz[r] = placement.stages[r].cpu_hz if tier == RSU else 0.0
    if tier != MISS:
        task.epochs = epochs_held(measure(placement, math.inf).delay_s, system.epoch_s)
    if tier == RSU:
        task.upload_epochs = epochs_held(system.setup_delay_s + placement.upload_s, system.epoch_s)
        task.channels = placement.channels


@kernel
def book(problem: Problem, outlook: Outlook, placement: Record) -> None:
    """Note what a request holds from now on."""
    for index in range(outlook.trend.running - 1, -1, -1):
        if outlook.running[index].vehicle == problem.vehicles[placement.vehicle].number:
            describe_hold(problem, placement, outlook.running[index])
            return


@kernel
def pass_epoch(outlook: Outlook, first: bool) -> None:
    """Let an epoch pass, or before an episode's first, forget everything."""
    trend, kept = outlook.trend, 0
    if first:
        trend.running = 0
        trend.quick_requests = trend.slow_requests = trend.tasks = trend.chances = 0.0
    for index in range(trend.running):
        task = outlook.running[index]
        task.age += 1
        if task.age < max(task.due, task.epochs):
            copy_record(task, outlook.running[kept])
            kept += 1
    trend.running = kept


@kernel
def is_busy(outlook: Outlook, number: int) -> bool:
    """Whether the deadline of a source's last task is still to come."""
    for index in range(outlook.trend.running):
        task = outlook.running[index]
        if task.vehicle == number and task.age < task.due:
            return True
    return False


@kernel
def open_epoch(problem: Problem, outlook: Outlook, epochs_left: int) -> None:
    """Take what is held out of an epoch that has just begun, and note its arrivals."""
    system, trend = problem.system, outlook.trend
    for index in range(trend.running):
        _withhold(problem, outlook.running[index])
    earlier, free = trend.running, 0
    for index in range(len(problem.vehicles)):
        vehicle = problem.vehicles[index]
        if vehicle.is_source and vehicle.subtasks == 0 and in_coverage(system, vehicle):
            free += not is_busy(outlook, vehicle.number)
    for index in range(len(problem.vehicles)):
        vehicle = problem.vehicles[index]
        if vehicle.subtasks > 0 and in_coverage(system, vehicle):
            task = outlook.running[trend.running]
            task.vehicle, task.due = vehicle.number, epochs_held(vehicle.deadline_s, system.epoch_s)
            task.age, task.decided, task.upload_epochs, task.epochs = 0, False, 0, 0
            trend.running += 1
    arrived = trend.running - earlier
    trend.epochs_left, trend.free_sources = epochs_left, free
    trend.quick_requests += _QUICK * (len(problem.queue) - trend.quick_requests)
    trend.slow_requests += _SLOW * (len(problem.queue) - trend.slow_requests)
    trend.tasks += _QUICK * (arrived - trend.tasks)
    trend.chances += _QUICK * (arrived + free - trend.chances)


@kernel
def task_chance(trend: Record) -> float:
    """How often a free source has lately had a task in an epoch."""
    return trend.tasks / trend.chances if trend.chances > 0 else 0.0


@kernel
def add_up_holds(outlook: Outlook, ahead: int, totals: Floats) -> tuple[int, int]:
    """What is booked for the epoch that many ahead: each RSU's hertz, and last the subchannels.

    Returns the number of helpers that are held then, and of the busy sources that are free by then.
    """
    helpers = freed = 0
    for k in range(len(totals)):
        totals[k] = 0.0
    for index in range(outlook.trend.running):
        task = outlook.running[index]
        age = task.age + ahead
        freed += age >= task.due
        if age < task.upload_epochs:
            totals[-1] += task.channels
        if age < task.epochs:
            helpers += task.helper >= 0
            for r in range(len(totals) - 1):
                totals[r] += task.cpu_hz[r]
    return helpers, freed


@kernel
def _withhold(problem: Problem, task: Record) -> None:
    if task.age < task.upload_epochs:
        problem.system.free_subchannels -= int(task.channels)
    if task.age >= task.epochs:
        return
    for r in range(len(problem.rsus)):
        problem.rsus[r].free_hz = max(problem.rsus[r].free_hz - task.cpu_hz[r], 0.0)
    for request in problem.queue[: len(problem.queue) * (task.helper >= 0)]:
        for slot in range(problem.vehicles[request].helpers):
            if problem.vehicles[problem.helpers[request, slot].vehicle].number == task.helper:
                remove_helper(problem, request, slot)
                break


def still_held(outlook: Outlook) -> Records:
    """A copy of the running tasks that hold something now."""
    running = outlook.running[: outlook.trend["running"]]
    return running[running["age"] < running["epochs"]]
