"""What a hold is expected to cost the requests that arrive while it lasts.

In a later epoch, let `need` be the share of a resource that its arrivals need at the least, and
`free` the share that is not held. Their *squeeze* is need / (need + free). Each arrival then pays
a multiple of the squeeze times a usual request's cost, because it must make do with less. It also
misses its deadline with a chance that is a power of the squeeze. Both terms are in joules, so
neither the scale of the costs nor the size of the penalty needs other constants.
"""

import functools
import json
from pathlib import Path
from typing import NamedTuple

import numpy as np

from v2x_gym._jit import kernel
from v2x_gym.model.equations import compute_energy_j
from v2x_gym.model.holds import Outlook, Trend, epochs_held, free_sources_in, task_chance
from v2x_gym.model.limits import MAX_HELD_EPOCHS
from v2x_gym.model.queues import behind
from v2x_gym.model.records import Instance
from v2x_gym.model.rows import Floats, Record, Rows

CONSTANTS_FILE = Path(__file__).with_suffix(".json")


class HarmConstants(Record):
    """`train/priced.py` finds them."""

    memory: float  # the odds that an epoch is still like the one before it
    crowding: float  # how much the need grows with each request that is served at the same time
    caution: float  # a later miss counts as this many usual costs at most
    band_cost: float
    rsu_cost: float
    helper_cost: float
    band_misses: float
    rsu_misses: float
    helper_misses: float
    band_steepness: float  # the power of the squeeze
    rsu_steepness: float
    other_rsus: float  # their harm, as a share of that of one with a cell
    helper_speed: float
    own_cost: float  # of holding the own CPU, for each task that finds it held
    wait_cost: float  # of a wait, for each task that it keeps waiting too
    wait_doubt: float  # the share that is added to the expected cost after a wait
    wait_fading: float  # what the fading is expected to be then


class Harm(Record):
    """One resource in one epoch. The two amounts are the harm at a squeeze of 1."""

    need: float
    cost_j: float
    misses_j: float
    steepness: float


class Forecast(NamedTuple):
    """The harm in each epoch, counted from the present one."""

    constants: Rows[HarmConstants]
    shared: Rows[Rows[Harm]]
    """[epoch, resource]"""
    helper_j: Floats
    """Of holding a helper that can just keep a usual request's pace."""
    own_j: Floats
    """Of holding a source's CPU, for each task that finds it held."""
    chances: Floats
    """Of a source's new task."""


@functools.cache
def tuned_constants() -> Rows[HarmConstants]:
    """One record."""
    values = json.loads(CONSTANTS_FILE.read_text())
    return HarmConstants.array([tuple(values[name] for name in HarmConstants.names)])


def empty_forecast(resources: int, constants: Rows[HarmConstants]) -> Forecast:
    """Room for a forecast."""
    shared = Harm.zeros(MAX_HELD_EPOCHS, resources)
    return Forecast(constants, shared, *np.zeros((3, MAX_HELD_EPOCHS)))


@kernel
def harm_j(harm: Harm, held: float) -> float:
    """The expected cost to an epoch's arrivals, if that share of the resource is held."""
    squeeze = harm.need / (harm.need + max(1 - held, 0.0))
    return harm.cost_j * squeeze + harm.misses_j * squeeze**harm.steepness


@kernel
def fill_tolls(
    problem: Instance,
    outlook: Outlook,
    forecast: Forecast,
    request: int,
    device: int,
    tolls_j: Floats,
) -> None:
    """The harm of holding a helper or the request's own CPU, summed up to each epoch.

    A fast helper could serve more of the arrivals. The own CPU is wanted only by the same source.
    """
    trend, queued = outlook.trend, behind(outlook, request)[0]
    tolls_j[0] = 0.0
    for ahead in range(
        1, epochs_held(problem.vehicles[request].deadline_s, problem.system.epoch_s)
    ):
        speed = problem.vehicles[device].cpu_hz * trend.requests / trend.pace_hz
        toll_j = forecast.helper_j[ahead] * speed ** forecast.constants[0].helper_speed
        if device == request:
            tasks = forecast.chances[ahead] + (ahead <= min(queued, trend.epochs_left))
            toll_j = forecast.own_j[ahead] * tasks * min(speed, 1.0) * problem.system.waiting
        tolls_j[ahead] = tolls_j[ahead - 1] + toll_j


@kernel
def usual_cost_j(problem: Instance, pace_hz: float, deadline_s: float) -> float:
    """What a task costs that the first RSU runs at this pace. It sets the scale of all prices."""
    system, rsu = problem.system, problem.resources[0]
    energy_j = rsu.weight * compute_energy_j(rsu.kappa, pace_hz * deadline_s, pace_hz)
    return system.energy_weight * energy_j + system.delay_weight * deadline_s


@kernel
def first_guess_j(problem: Instance, resource: int, usual_j: float) -> float:
    """What all of a resource is worth now: for a band, a fraction of what its users cost."""
    return 0.1 * usual_j * (len(problem.queue) - 1) * problem.resources[resource].whole


@kernel
def foresee(problem: Instance, outlook: Outlook, span: int, forecast: Forecast) -> None:
    """Fill in the epochs from 1 to `span - 1`, from the episode's requests so far."""
    trend, constants = outlook.trend, forecast.constants[0]
    pace_hz, deadline_s = trend.pace_hz / trend.requests, trend.deadline_s / trend.requests
    usual_j = usual_cost_j(problem, pace_hz, deadline_s)
    priority, cells = trend.priority / trend.requests, problem.system.cells
    penalty_j = priority * min(problem.system.miss_penalty_j, constants.caution * usual_j)
    usual_j *= priority
    unhelped, helpers = (trend.unhelped + 1) / (trend.requests + 1), 1.0
    for vehicle in problem.vehicles:
        helpers += not vehicle.is_source and vehicle.cpu_hz > pace_hz
    earlier = 0.0  # the tasks expected before that epoch, whose sources are no longer free
    for ahead in range(1, span):
        sources = max(free_sources_in(outlook, ahead) - earlier, 0.0)
        forecast.chances[ahead] = _task_chance_in(trend, ahead, constants.memory)
        tasks = forecast.chances[ahead] * sources
        arrivals = tasks * min(trend.requests / trend.all_tasks, 1.0)
        earlier += 0.0 if problem.system.waiting else tasks
        in_a_cell = arrivals / cells
        crowd = 1 + constants.crowding * in_a_cell * unhelped * deadline_s / problem.system.epoch_s
        cost_j, misses_j = in_a_cell * usual_j, in_a_cell * unhelped * penalty_j
        on_rsus_j = 0.0  # an arrival that loses its helper turns to the RSUs, as they are booked
        for k in range(len(problem.resources) - 1, -1, -1):
            harm, row, antennas = forecast.shared[ahead, k], problem.resources[k], 0
            for band in range(problem.system.rsus, len(problem.resources) * (not row.whole)):
                antennas += problem.resources[band].rsu == k
            if row.whole:
                harm.need = crowd * (trend.band_weight / trend.requests) ** 2
                harm.cost_j = constants.band_cost * cost_j
                harm.misses_j = constants.band_misses * misses_j
                harm.steepness = constants.band_steepness
            else:
                share = antennas if antennas else constants.other_rsus
                harm.need, harm.steepness = crowd * pace_hz / row.total, constants.rsu_steepness
                harm.cost_j = share * constants.rsu_cost * cost_j
                harm.misses_j = share * constants.rsu_misses * misses_j
            if row.whole or antennas:
                on_rsus_j += harm_j(harm, outlook.booked[ahead, k] / (row.total or 1.0))
        lost_j = constants.helper_cost * cost_j * cells + constants.helper_misses * on_rsus_j
        forecast.helper_j[ahead] = lost_j / helpers
        forecast.own_j[ahead] = constants.own_cost * (usual_j + on_rsus_j / max(arrivals, 1e-9))


@kernel
def _task_chance_in(trend: Trend, ahead: int, memory: float) -> float:
    """A free source's chance of a task: soon the recent one, and later the episode's mean."""
    if ahead > trend.epochs_left:
        return 0.0
    recent = (memory / (1 + memory)) ** ahead
    return recent * task_chance(trend) + (1 - recent) * trend.all_tasks / trend.all_chances
