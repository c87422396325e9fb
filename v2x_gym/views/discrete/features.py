"""What one vehicle knows of its task and its choices, and what a central agent knows besides.

`describe_own` reads no other request and no count of the present epoch's arrivals.
"""

import math

from v2x_gym._jit import inlined_kernel, kernel
from v2x_gym.model.choices import PATH
from v2x_gym.model.holds import Outlook, longest_hold, task_chance
from v2x_gym.model.placement import busy_s, longest_upload_s, shortest_upload_s, upload_end_s
from v2x_gym.model.queues import behind
from v2x_gym.model.records import NEAREST, OWN, Instance, Placement
from v2x_gym.model.rows import Floats, Ints
from v2x_gym.views.added_features import queue_features
from v2x_gym.views.candidates.scale import Scale, log_cost, scale_of, scaled_cost, typical_cost_j
from v2x_gym.views.discrete.layout import (
    ALLOWED,
    CHOICE_COLUMNS,
    COST,
    FIRST_CELL,
    OWN_CPU,
    STAY,
    TASK_COLUMNS,
    USUAL,
    Broadcast,
    CellLoad,
    Indices,
    OwnTask,
    RoadLoad,
    RsuLoad,
    Terms,
)
from v2x_gym.views.discrete.listing import UNLISTED
from v2x_gym.views.discrete.resources import ask_for
from v2x_gym.views.features import contrast, objective_features, put, squash

_TASK, _ROW, _TERMS = len(TASK_COLUMNS), len(CHOICE_COLUMNS), len(Terms._fields)
_CELL, _RSU = len(CellLoad._fields), len(RsuLoad._fields)
_STATE_EPOCHS = 4
"""How far the state looks ahead."""


@kernel
def describe_own(
    problem: Instance, outlook: Outlook, choices: Ints, trial: Placement, row: Floats
) -> None:
    """Fill in the first request's task, and a row for each of its choices."""
    system, vehicle = problem.system, problem.vehicles[problem.queue[0]]
    nearest, epochs = problem.paths[vehicle.index, NEAREST], longest_hold(system, vehicle)
    usual_j = vehicle.priority * typical_cost_j(system, vehicle, problem.resources[nearest.first])
    scale = scale_of(vehicle.priority * system.miss_penalty_j, 10 * usual_j, True)
    miss_cost = log_cost(scale.miss)
    put(row, 0, _own_task(problem, outlook, miss_cost))
    for index in range(len(choices)):
        at, allowed = _TASK + index * _ROW, choices[index, PATH] != UNLISTED
        row[at + ALLOWED], row[at + COST] = allowed, miss_cost
        if allowed and index >= OWN_CPU:
            ask_for(trial, problem, choices[index], USUAL)
            rsu = _last_rsu(trial)
            put(row, at, _terms(problem, scale, trial, rsu))
            if trial.shared:
                put(row, at + _TERMS, _broadcast(problem, outlook, trial.band, rsu, 0, epochs))
    if choices[STAY, PATH] != UNLISTED:
        later = _broadcast(problem, outlook, nearest.band, nearest.first, 1, epochs)
        put(row, _TASK + STAY * _ROW + _TERMS, later)


@inlined_kernel
def _own_task(problem: Instance, outlook: Outlook, miss_cost: float) -> OwnTask:
    system, request, tasks = problem.system, problem.queue[0], 0.0
    vehicle, queue = problem.vehicles[request], queue_features(problem, outlook, request)
    for band in range(system.rsus, len(problem.resources)):
        tasks += outlook.recent[band]
    return OwnTask(
        priority=squash(vehicle.priority),
        miss_cost=miss_cost,
        deadline_epochs=math.log1p(vehicle.deadline_s / system.epoch_s),
        waited=queue.waited,
        own_speed=contrast(vehicle.cpu_hz, vehicle.pace_hz),
        own_cpu_held=queue.own_cpu_held if system.waiting else -1.0,
        behind=queue.behind,
        next_time_left=queue.next_time_left,
        delay_over_energy=objective_features(problem, request).delay_over_energy,
        fading=squash(problem.paths[request, NEAREST].fading),
        position=2 * vehicle.x_m / system.coverage_m - 1,
        episode_left=squash(outlook.trend.epochs_left / 4),
        vehicles=squash(len(problem.vehicles) / (8 * system.cells)),
        road_tasks=math.log1p(tasks / system.cells),
    )


@inlined_kernel
def _last_rsu(placement: Placement) -> int:
    """The last RSU that works, or -1."""
    rsu = -1
    for k in range(placement.stage_count * placement.shared):
        rsu = placement.stages[k].resource if placement.stages[k].cycles > 0 else rsu
    return rsu


@inlined_kernel
def _terms(problem: Instance, scale: Scale, trial: Placement, rsu: int) -> Terms:
    spare_s, cpu = longest_upload_s(trial), 0.0
    if trial.channels > 0:
        spare_s -= shortest_upload_s(trial, trial.channels)
    for k in range(OWN, trial.stage_count):
        stage = trial.stages[k]
        if stage.cycles > 0:
            cpu = stage.cpu_hz / (stage.max_hz if stage.exclusive else problem.resources[rsu].total)
    return Terms(
        allowed=1.0,
        cost=log_cost(scaled_cost(scale, trial)),
        delay=busy_s(trial) / trial.deadline_s,
        upload=upload_end_s(trial) / trial.deadline_s * (trial.channels > 0),
        spare=spare_s / trial.deadline_s,
        cpu=cpu,
    )


@inlined_kernel
def _broadcast(
    problem: Instance, outlook: Outlook, band: int, rsu: int, ahead: int, epochs: int
) -> Broadcast:
    """The load that many epochs ahead. With the RSU -1, that of the band alone."""
    of_band = _free(problem, outlook, band, ahead), math.log1p(outlook.recent[band])
    if rsu < 0:
        return Broadcast(of_band[0], of_band[1], 0.0, 0.0, 0.0)
    of_rsu = _rsu_load(problem, outlook, rsu, ahead, epochs)
    return Broadcast(of_band[0], of_band[1], of_rsu[0], of_rsu[1], of_rsu[2])


@inlined_kernel
def _rsu_load(problem: Instance, outlook: Outlook, rsu: int, ahead: int, epochs: int) -> RsuLoad:
    reserved_hz = 0.0
    for later in range(ahead + 1, min(epochs, len(outlook.booked))):
        reserved_hz += outlook.booked[later, rsu] / (epochs - ahead - 1)
    return RsuLoad(
        cpu_free=_free(problem, outlook, rsu, ahead),
        cpu_reserved=reserved_hz / problem.resources[rsu].total,
        cpu_tasks=math.log1p(outlook.recent[rsu]),
    )


@inlined_kernel
def _free(problem: Instance, outlook: Outlook, resource: int, ahead: int) -> float:
    row = problem.resources[resource]
    free = row.total - outlook.booked[ahead, resource] if ahead else row.free
    return max(free, 0.0) / (row.total or 1.0)


@kernel
def describe_state(problem: Instance, outlook: Outlook, at: Indices, row: Floats) -> None:
    """Sum up the undecided requests for each cell, and give the load of each cell and RSU."""
    system, first_rsu = problem.system, (at.cloud - FIRST_CELL) * _CELL
    for band in range(system.rsus, len(problem.resources)):
        priorities = claims = needed_hz = queued = 0.0
        for request in problem.queue:
            vehicle = problem.vehicles[request]
            if vehicle.band == band:
                priorities, claims = priorities + vehicle.priority, claims + vehicle.band_weight
                needed_hz, queued = (
                    needed_hz + vehicle.pace_hz,
                    queued + behind(outlook, request)[0],
                )
        load = CellLoad(
            priorities=math.log1p(priorities / 2),
            claims=math.log1p(claims),
            cpu_needed=math.log1p(needed_hz / problem.resources[problem.resources[band].rsu].total),
            queued=math.log1p(queued),
            band_free=_free(problem, outlook, band, 0),
            band_tasks=math.log1p(outlook.recent[band]),
        )
        put(row, (band - system.rsus) * _CELL, load)
    for rsu in range(system.rsus):
        put(row, first_rsu + rsu * _RSU, _rsu_load(problem, outlook, rsu, 0, _STATE_EPOCHS))
    road = RoadLoad(
        episode_left=squash(outlook.trend.epochs_left / 4),
        task_chance=math.sqrt(task_chance(outlook.trend)),
        helpers_held=squash(outlook.occupied[0].helpers / 2),
    )
    put(row, first_rsu + (at.split - at.first_wire) * _RSU, road)
