"""Online traffic: what earlier tasks still hold, and what is known of recent arrivals.

Holds only ever end. So what is free now stays free, and the present epoch is an `Instance` with
less in it.
"""

import math
from typing import Annotated, NamedTuple

from v2x_gym._jit import copy_record, inlined_kernel
from v2x_gym.model.paths import remove_helper, v2v_delay_s
from v2x_gym.model.placement import busy_s, is_served
from v2x_gym.model.records import Instance, Placement, SubtaskRow, SystemRow, VehicleRow
from v2x_gym.model.resources import MAX_USES, use_count, use_of
from v2x_gym.model.roles import in_coverage, is_request, needs_rsus
from v2x_gym.model.rows import Floats, Int32, Record, Rows

GRACE = 1e-4
"""A hold may pass the end of an epoch by this share of an epoch, and not cover the next."""
_QUICK, _SLOW = 0.5, 0.125
"""The newest epoch's weight in the moving averages."""
_LATEST = 0.2
"""The same for the recent load."""


class Held(Record):
    """A use of a resource, in whole epochs. The first is that of the decision."""

    resource: Int32
    epochs: Int32
    amount: float


class Holding(Record):
    """All that a placement holds."""

    epochs: int  # until the task is done; 0 if it is not served
    shared: Int32  # how many of the uses are of shared resources. Those come first.
    count: Int32
    uses: Annotated[Rows[Held], MAX_USES]


class Running(Record):
    """A task whose deadline has not passed."""

    vehicle: int  # its number
    age: int  # epochs since it arrived
    due: int  # the age at which its source is free again
    decided: bool
    holding: Holding  # its vehicles' CPUs follow the shared resources by number, and not by index


class Queued(Record):
    """A task in a source's queue."""

    vehicle: int  # its number
    place: int  # its index among this epoch's vehicles, or -1 if it has left coverage
    age: int
    deadline_s: float  # from its arrival
    subtasks: int
    cycles: float
    priority: float
    result_bits: float
    task_class: int
    decided: bool


class Occupied(Record):
    """How many helpers the running tasks hold in one epoch, and how many sources are busy."""

    helpers: int
    sources: int


class Trend(Record):
    """An episode so far."""

    epoch: int  # counted from 1
    running: int
    queued: int
    expired: int  # since the last decision
    expired_priority: float  # their sum, until the step is charged for it
    arrived: int  # in the queues, in this epoch
    epochs_left: int  # after the present one
    free_sources: int  # in coverage, and able to have a task
    # Moving averages over the epochs so far, the present one included.
    quick_requests: float
    slow_requests: float
    tasks: float
    chances: float  # the sources that could have had a task
    # Sums over the same epochs.
    all_tasks: int
    all_chances: int
    requests: int
    unhelped: int  # those that only the RSUs could serve
    band_weight: float
    pace_hz: float
    deadline_s: float
    priority: float


class Outlook(NamedTuple):
    """All that a world knows beyond its `Instance`. None of it depends on the future."""

    trend: Trend
    running: Rows[Running]
    """The first `trend.running` count. The last of those are the requests, in their order."""
    booked: Floats
    """[epoch, shared resource]: for the present one and each later, beyond the longest deadline."""
    occupied: Rows[Occupied]
    """For the same epochs."""
    queued: Rows[Queued]
    """With waiting, `trend.queued` tasks by age, the requests among them. Expired ones are last."""
    chains: Rows[Rows[SubtaskRow]]
    """[queued task, subtask]"""
    recent: Floats
    """[shared resource]: a moving average of the tasks that began to hold it in an epoch."""


@inlined_kernel
def epochs_held(seconds: float, epoch_s: float) -> int:
    """The epochs that a hold covers, its own included."""
    return max(math.ceil(seconds / epoch_s - GRACE), 1)


@inlined_kernel
def longest_hold(system: SystemRow, vehicle: VehicleRow) -> int:
    """The epochs that a request's deadline spans."""
    return epochs_held(vehicle.deadline_s, system.epoch_s)


@inlined_kernel
def describe_hold(problem: Instance, placement: Placement, holding: Holding) -> None:
    """Fill in what a placement holds, and for how long."""
    epoch_s, holding.shared, holding.count = problem.system.epoch_s, 0, 0
    holding.epochs = epochs_held(busy_s(placement), epoch_s) if is_served(placement) else 0
    for number in range(use_count(placement)):
        use = use_of(placement, number)
        if use.amount > 0:
            held = holding.uses[holding.count]
            held.resource, held.amount = use.resource, use.amount
            held.epochs = epochs_held(use.seconds, epoch_s)
            holding.count += 1
            holding.shared += use.resource < len(problem.resources)


@inlined_kernel
def describe_lasting_hold(problem: Instance, placement: Placement, holding: Holding) -> None:
    """The same with vehicles by their numbers, which stay the same in later epochs."""
    describe_hold(problem, placement, holding)
    for j in range(holding.shared, holding.count):
        index = holding.uses[j].resource - len(problem.resources)
        holding.uses[j].resource += problem.vehicles[index].number - index


def uses_in(holding: Holding) -> dict[int, tuple[int, float]]:
    """For each resource that is held: the epochs and the amount."""
    return {use[0]: use[1:] for use in holding["uses"][: holding["count"]].tolist()}


def lasting_uses(problem: Instance, placement: Placement) -> dict[int, tuple[int, float]]:
    """The same for a placement, with vehicles by their numbers."""
    holding = Holding.zeros(1)[0]
    describe_lasting_hold(problem, placement, holding)
    return uses_in(holding)


@inlined_kernel
def book(problem: Instance, outlook: Outlook, placement: Placement) -> None:
    """Note what the first request holds from now on."""
    if outlook.trend.running == 0:
        return
    task = outlook.running[outlook.trend.running - len(problem.queue)]
    task.decided = True
    describe_lasting_hold(problem, placement, task.holding)
    for j in range(task.holding.shared):
        held = task.holding.uses[j]
        outlook.recent[held.resource] += _LATEST / (1 - _LATEST)
        for ahead in range(min(held.epochs, len(outlook.booked))):
            outlook.booked[ahead, held.resource] += held.amount
    for occupied in outlook.occupied[: task.holding.epochs]:
        occupied.helpers += placement.helper >= 0


@inlined_kernel
def forget(outlook: Outlook) -> None:
    """Begin an episode."""
    trend = outlook.trend
    trend.epoch = trend.running = trend.queued = trend.expired = 0
    trend.quick_requests = trend.slow_requests = trend.tasks = trend.chances = 0.0
    trend.all_tasks = trend.all_chances = trend.requests = trend.unhelped = 0
    trend.band_weight = trend.pace_hz = trend.deadline_s = trend.priority = 0.0
    trend.expired_priority = 0.0
    for resource in range(len(outlook.recent)):
        outlook.recent[resource] = 0.0
    for ahead in range(len(outlook.occupied)):
        _clear(outlook, ahead)


@inlined_kernel
def pass_epoch(outlook: Outlook) -> None:
    """Let an epoch pass."""
    trend, running, booked = outlook.trend, outlook.running, outlook.booked
    trend.epoch += 1
    for index in range(trend.running - 1, -1, -1):
        task = running[index]
        task.age += 1
        if task.age >= max(task.due, task.holding.epochs):
            trend.running -= 1
            copy_record(running[trend.running], task)
    for ahead in range(1, len(booked)):
        copy_record(outlook.occupied[ahead], outlook.occupied[ahead - 1])
        for resource in range(booked.shape[1]):
            booked[ahead - 1, resource] = booked[ahead, resource]
    _clear(outlook, len(booked) - 1)
    for resource in range(len(outlook.recent)):
        outlook.recent[resource] *= 1 - _LATEST


@inlined_kernel
def recall_deadlines(vehicles: Rows[VehicleRow], outlook: Outlook) -> None:
    """Set `free_at` for vehicles that were listed anew, and not moved on from the last epoch."""
    for task in outlook.running[: outlook.trend.running]:
        for vehicle in vehicles:
            if vehicle.number == task.vehicle:
                vehicle.free_at = max(vehicle.free_at, outlook.trend.epoch + task.due - task.age)
                break


@inlined_kernel
def is_free(trend: Trend, vehicle: VehicleRow) -> bool:
    """Whether the deadline of a vehicle's last task has passed."""
    return vehicle.free_at <= trend.epoch


@inlined_kernel
def open_epoch(problem: Instance, outlook: Outlook, epochs_left: int) -> None:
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


@inlined_kernel
def task_chance(trend: Trend) -> float:
    """How often a free source has lately had a task in an epoch."""
    return trend.tasks / trend.chances if trend.chances > 0 else 0.0


@inlined_kernel
def free_sources_in(outlook: Outlook, ahead: int) -> int:
    """The sources that are free that many epochs ahead, unless a new task comes."""
    freed = outlook.trend.running - outlook.occupied[ahead].sources
    return outlook.trend.free_sources + freed * (len(outlook.queued) == 0)


@inlined_kernel
def own_epochs(problem: Instance, task: Running) -> int:
    """For how many epochs a task holds its source's CPU. That use is its last."""
    last = task.holding.uses[max(task.holding.count - 1, 0)]
    own = (task.holding.count > 0) & (last.resource == len(problem.resources) + task.vehicle)
    return last.epochs * own


@inlined_kernel
def own_epochs_left(problem: Instance, outlook: Outlook, request: VehicleRow) -> int:
    """For how many epochs an earlier task still holds a request's CPU, the present one included."""
    left = 0
    for task in outlook.running[: outlook.trend.running * (request.free_hz == 0)]:
        if task.vehicle == request.number:
            left = max(left, own_epochs(problem, task) - task.age)
    return left


@inlined_kernel
def _clear(outlook: Outlook, ahead: int) -> None:
    outlook.occupied[ahead].helpers = outlook.occupied[ahead].sources = 0
    for resource in range(outlook.booked.shape[1]):
        outlook.booked[ahead, resource] = 0.0


@inlined_kernel
def _begin_task(system: SystemRow, outlook: Outlook, vehicle: VehicleRow) -> None:
    task = outlook.running[outlook.trend.running]
    due = 0 if system.waiting else longest_hold(system, vehicle)
    task.vehicle, task.due, vehicle.free_at = vehicle.number, due, outlook.trend.epoch + due
    task.age = task.holding.epochs = task.holding.shared = task.holding.count = 0
    task.decided = False
    outlook.trend.running += 1
    for occupied in outlook.occupied[:due]:
        occupied.sources += 1


@inlined_kernel
def _note_request(trend: Trend, vehicle: VehicleRow) -> None:
    trend.requests += 1
    trend.unhelped += needs_rsus(vehicle)
    trend.band_weight += vehicle.band_weight
    trend.pace_hz += vehicle.pace_hz
    trend.priority += vehicle.priority
    trend.deadline_s += vehicle.deadline_s


@inlined_kernel
def withhold(problem: Instance, outlook: Outlook) -> None:
    """Take what is held out of a problem."""
    for resource in range(len(problem.resources)):
        row = problem.resources[resource]
        row.free = max(row.free - outlook.booked[0, resource], 0.0)
    for task in outlook.running[: outlook.trend.running * (len(problem.queue) > 0)]:
        for j in range(task.holding.shared, task.holding.count):
            held = task.holding.uses[j]
            for request in problem.queue[: len(problem.queue) * (task.age < held.epochs)]:
                vehicle, number = problem.vehicles[request], held.resource - len(problem.resources)
                if number != task.vehicle:
                    _withhold_helper(problem, vehicle, number)
                elif (vehicle.number == number) & problem.system.waiting:
                    _withhold_own_cpu(problem, vehicle)


@inlined_kernel
def _withhold_own_cpu(problem: Instance, vehicle: VehicleRow) -> None:
    """Only the cut 0 is left, and some helpers are too slow for that."""
    vehicle.free_hz = 0.0
    for slot in range(vehicle.helpers - 1, -1, -1):
        path = problem.paths[vehicle.index, vehicle.first_helper + slot]
        path.soonest_s, path.soonest_cut = v2v_delay_s(problem, vehicle, path, 0), 0
        if path.soonest_s > vehicle.deadline_s:
            remove_helper(problem, vehicle, slot)


@inlined_kernel
def _withhold_helper(problem: Instance, vehicle: VehicleRow, number: int) -> None:
    for slot in range(vehicle.helpers):
        path = problem.paths[vehicle.index, vehicle.first_helper + slot]
        if problem.vehicles[path.helper].number == number:
            remove_helper(problem, vehicle, slot)
            return


def running_tasks(outlook: Outlook) -> Rows[Running]:
    """A view of the tasks whose deadline has not passed."""
    return outlook.running[: outlook.trend["running"]]


def still_held(running: Rows[Running]) -> list[tuple[int, int, float]]:
    """The source's number, the resource and the amount of each use that has not ended."""
    return [
        (int(task["vehicle"]), resource, amount)
        for task in running
        for resource, (epochs, amount) in uses_in(task["holding"]).items()
        if task["age"] < epochs
    ]


def held_helpers(problem: Instance, running: Rows[Running]) -> set[int]:
    """The numbers of the helpers that are still held."""
    numbers = ((source, one - len(problem.resources)) for source, one, _ in still_held(running))
    return {number for source, number in numbers if number >= 0 and number != source}
