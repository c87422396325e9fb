"""What a plan leaves to later epochs, as the input of a network that predicts their cost."""

import math
from typing import NamedTuple

from v2x_gym._jit import kernel
from v2x_gym.model.holds import (
    Holding,
    Outlook,
    describe_hold,
    free_sources_in,
    own_epochs,
    task_chance,
)
from v2x_gym.model.placement import is_waiting
from v2x_gym.model.queues import behind
from v2x_gym.model.records import Instance, Plan
from v2x_gym.model.rows import Floats
from v2x_gym.solvers.online.appraisal import appraise
from v2x_gym.solvers.online.bids import Auction
from v2x_gym.solvers.online.harm import usual_cost_j

_LOOKS = 7
"""The later epochs that are described. With long deadlines they are several epochs apart."""
_BAND, _FIRST_RSU, _OTHER_RSUS, _HELPERS, _HELPER_SPEED = range(5)
_OWN_CPUS, _BLOCKED, _SOURCES, _TO_COME, _PER_LOOK = range(5, 10)
_LARGEST = 20.0


class Context(NamedTuple):
    """The first values of a row. Each is scaled to be near 1 on the presets."""

    waits_cost: float  # what `priced` expects of the plan's waits, in units
    devices_harm: float
    shared_harm: float
    waiting_tasks: float
    urgency: float
    may_wait: float
    penalty: float
    chance_in_a_deadline: float
    task_chance: float
    quick_requests: float
    slow_requests: float
    requests: float
    queued_behind: float
    fast_helpers: float
    unhelped_share: float
    rsu_need: float
    band_need: float
    request_share: float


_CONTEXT = len(Context._fields)
SIZE = _CONTEXT + _LOOKS * _PER_LOOK
UNIT = 3.0
"""In usual costs."""


@kernel
def describe_aftermath(
    problem: Instance, outlook: Outlook, auction: Auction, plan: Plan, row: Floats
) -> tuple[float, float]:
    """Fill a row of zeros. Returns the plan's cost, and the unit of the row's costs."""
    system, trend = problem.system, outlook.trend
    pace_hz, deadline_s = trend.pace_hz / trend.requests, trend.deadline_s / trend.requests
    usual_j = usual_cost_j(problem, pace_hz, deadline_s)
    found = appraise(problem, outlook, auction, plan, False)
    _fill_looks(problem, outlook, plan, pace_hz, auction.bids[0, 0].holding, row[_CONTEXT:])

    helpers = waiting = urgency = 0.0
    for vehicle in problem.vehicles:
        helpers += not vehicle.is_source and vehicle.cpu_hz > pace_hz
    for placement in plan:
        if is_waiting(placement):
            waiting += 1 + behind(outlook, placement.vehicle)[0]
            urgency += system.epoch_s / problem.vehicles[placement.vehicle].deadline_s
    context = Context(
        waits_cost=found.waits_j / (UNIT * usual_j),
        devices_harm=found.devices_j / usual_j,
        shared_harm=math.log1p(max(found.shared_j, 0.0) / usual_j),
        waiting_tasks=waiting / 2,
        urgency=3 * urgency,
        may_wait=1.0 * system.waiting,
        penalty=math.log(min(system.miss_penalty_j / usual_j, 100.0)) / 2,
        chance_in_a_deadline=math.tanh(task_chance(trend) * deadline_s / system.epoch_s),
        task_chance=2 * task_chance(trend),
        quick_requests=trend.quick_requests / 3,
        slow_requests=trend.slow_requests / 3,
        requests=len(problem.queue) / 3,
        queued_behind=(trend.queued - len(problem.queue)) * system.waiting / 2,
        fast_helpers=helpers / 6,
        unhelped_share=(trend.unhelped + 1) / (trend.requests + 2),
        rsu_need=10 * pace_hz / problem.resources[0].total,
        band_need=4 * trend.band_weight / trend.requests,
        request_share=min(trend.requests / trend.all_tasks, 1.0),
    )
    for k in range(_CONTEXT):
        row[k] = min(max(context[k], -_LARGEST), _LARGEST)
    return found.cost_j, UNIT * usual_j


@kernel
def _fill_looks(
    problem: Instance, outlook: Outlook, plan: Plan, pace_hz: float, holding: Holding, looks: Floats
) -> None:
    """What is held in later epochs: by earlier tasks, and then by the plan."""
    trend, last = outlook.trend, len(outlook.booked) - 1
    stride, waiting = max(math.ceil((last - 1) / _LOOKS), 1), problem.system.waiting
    for look in range(_LOOKS):
        ahead, row = min(1 + look * stride, last), looks[look * _PER_LOOK :]
        for resource in range(len(problem.resources)):
            _add_shared(problem, resource, outlook.booked[ahead, resource], row)
        for task in outlook.running[: trend.running * waiting]:
            row[_OWN_CPUS] += (task.age + ahead < own_epochs(problem, task)) / 4
        row[_HELPERS] = outlook.occupied[ahead].helpers / 3
        row[_SOURCES], row[_TO_COME] = (
            free_sources_in(outlook, ahead) / 16,
            ahead <= trend.epochs_left,
        )
    for placement in plan:
        describe_hold(problem, placement, holding)
        for j in range(holding.count):
            held = holding.uses[j]
            device = held.resource - len(problem.resources)
            for look in range(min((held.epochs - 2 + stride) // stride, _LOOKS)):
                row = looks[look * _PER_LOOK :]
                if device < 0:
                    _add_shared(problem, held.resource, held.amount, row)
                elif device == placement.helper:
                    row[_HELPERS] += 1 / 3
                    row[_HELPER_SPEED] += problem.vehicles[device].cpu_hz / pace_hz / 3
                elif waiting:
                    speed = min(problem.vehicles[device].cpu_hz / pace_hz, 1.5)
                    row[_OWN_CPUS] += 1 / 4
                    row[_BLOCKED] += speed * (0.3 + behind(outlook, device)[0])


@kernel
def _add_shared(problem: Instance, resource: int, amount: float, row: Floats) -> None:
    """The network has a column for the band, one for the first RSU, and one for all others."""
    column = _BAND if problem.resources[resource].whole else _OTHER_RSUS if resource else _FIRST_RSU
    total = 0.0 if column == _OTHER_RSUS else problem.resources[resource].total
    for other in range(1, problem.system.rsus * (column == _OTHER_RSUS)):
        total += problem.resources[other].total
    row[column] += amount / max(total, 1.0)
