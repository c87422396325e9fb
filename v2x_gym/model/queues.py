"""Waiting: each source has a first-in, first-out queue, whose oldest task is its request."""

from v2x_gym._jit import copy_record, inlined_kernel
from v2x_gym.model.equations import compute_time_s
from v2x_gym.model.holds import GRACE, Outlook, Queued
from v2x_gym.model.placement import is_missed, place_in_queue
from v2x_gym.model.records import NEAREST, Instance, Plan, SubtaskRow, SystemRow
from v2x_gym.model.roles import in_coverage
from v2x_gym.model.rows import Rows


@inlined_kernel
def line_up(problem: Instance, outlook: Outlook) -> None:
    """Move the vehicles' new tasks to the queues, and give each vehicle its oldest one instead."""
    trend, queued, chains = outlook.trend, outlook.queued, outlook.chains
    _age_queues(problem, outlook)
    earlier = trend.queued
    for index in range(len(problem.vehicles)):
        vehicle = problem.vehicles[index]
        if vehicle.subtasks > 0 and in_coverage(problem.system, vehicle):
            task = queued[trend.queued]
            task.vehicle, task.place, task.age, task.decided = vehicle.number, index, 0, False
            task.deadline_s, task.subtasks, task.cycles = vehicle.deadline_s, vehicle.subtasks, 0.0
            task.priority, task.result_bits = vehicle.priority, vehicle.result_bits
            task.task_class = vehicle.task_class
            for m in range(vehicle.subtasks):
                copy_record(problem.subtasks[index, m], chains[trend.queued, m])
                task.cycles += problem.subtasks[index, m].cycles
            trend.queued += 1
        vehicle.subtasks = 0
    trend.arrived = trend.queued - earlier
    for n in range(trend.queued):
        if problem.vehicles[queued[n].place].subtasks == 0:
            offer(problem, queued[n].place, queued[n], chains[n])


@inlined_kernel
def offer(problem: Instance, index: int, task: Queued, chain: Rows[SubtaskRow]) -> None:
    """Make a queued task a vehicle's present one."""
    vehicle = problem.vehicles[index]
    vehicle.subtasks, vehicle.waited_s = task.subtasks, task.age * problem.system.epoch_s
    vehicle.deadline_s = time_left_s(problem.system, task)
    vehicle.whole_deadline_s, vehicle.task_class = task.deadline_s, task.task_class
    vehicle.priority, vehicle.result_bits = task.priority, task.result_bits
    for m in range(task.subtasks):
        copy_record(chain[m], problem.subtasks[index, m])


@inlined_kernel
def time_left_s(system: SystemRow, task: Queued) -> float:
    """What is left of a queued task's deadline."""
    return task.deadline_s - task.age * system.epoch_s


@inlined_kernel
def leave_queue(outlook: Outlook, request: int) -> None:
    """Note that a request was served or missed."""
    for task in outlook.queued[: outlook.trend.queued]:
        if task.place == request:
            task.decided = True
            break


@inlined_kernel
def expire_all(outlook: Outlook) -> None:
    """Miss all that is queued after the last epoch."""
    for task in outlook.queued[: outlook.trend.queued]:
        if not task.decided:
            _expire(outlook, task)
    outlook.trend.queued = 0


@inlined_kernel
def behind(outlook: Outlook, request: int) -> tuple[int, float, int]:
    """The tasks that wait behind a request, their cycles, and the place of the next one or -1."""
    count, cycles, following = -1, 0.0, -1
    for n in range(outlook.trend.queued):
        if outlook.queued[n].place == request:
            count += 1
            cycles += outlook.queued[n].cycles * (count > 0)
            following = n if count == 1 else following
    return max(count, 0), cycles, following


@inlined_kernel
def can_run_later(problem: Instance, outlook: Outlook, request: int) -> bool:
    """Whether it may wait, and a fast device that is free could then still meet the deadline."""
    vehicle, system = problem.vehicles[request], problem.system
    first_hz = problem.resources[problem.paths[request, NEAREST].first].total
    least_s = compute_time_s(vehicle.cycles, max(vehicle.cpu_hz, first_hz, system.cloud.cpu_hz))
    in_time = least_s < vehicle.deadline_s - system.epoch_s
    return bool(system.waiting & in_time & (outlook.trend.epochs_left > 0))


@inlined_kernel
def wait_where_possible(problem: Instance, outlook: Outlook, plan: Plan) -> None:
    """Let a plan's missed requests wait instead, if they could still be served later."""
    for placement in plan:
        if is_missed(placement) and can_run_later(problem, outlook, placement.vehicle):
            place_in_queue(placement, problem.vehicles[placement.vehicle])


def expired_tasks(outlook: Outlook) -> Rows[Queued]:
    """A view of the tasks that were missed without an offer since the last decision."""
    return outlook.queued[::-1][: outlook.trend["expired"]]


@inlined_kernel
def _age_queues(problem: Instance, outlook: Outlook) -> None:
    system, queued, chains, kept = problem.system, outlook.queued, outlook.chains, 0
    for n in range(outlook.trend.queued):
        task = queued[n]
        if task.decided:
            continue
        task.age, task.place = task.age + 1, _place_in_coverage(problem, task.vehicle)
        if task.place < 0 or time_left_s(system, task) <= GRACE * system.epoch_s:
            _expire(outlook, task)
            continue
        copy_record(task, queued[kept])
        for m in range(task.subtasks * (kept < n)):
            copy_record(chains[n, m], chains[kept, m])
        kept += 1
    outlook.trend.queued = kept


@inlined_kernel
def _place_in_coverage(problem: Instance, number: int) -> int:
    for index in range(len(problem.vehicles)):
        if problem.vehicles[index].number == number:
            return index if in_coverage(problem.system, problem.vehicles[index]) else -1
    return -1


@inlined_kernel
def _expire(outlook: Outlook, task: Queued) -> None:
    outlook.trend.expired += 1
    outlook.trend.expired_priority += task.priority
    copy_record(task, outlook.queued[len(outlook.queued) - outlook.trend.expired])
