"""The *price list*, at which `V2XMECOffload-v0` and `action="prices"` buy their resources.

A price is the miss penalty times the exponential of a weighted sum of signs of scarcity. The
weights were fitted by play on the preset `online`, and are poor far from it. They are frozen,
because the rewards of those two environments depend on them. Nothing new builds on this file.
"""

import functools
import json
import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from v2x_gym._jit import copy_record, kernel
from v2x_gym.model.holds import Outlook, free_sources_in, longest_hold, task_chance
from v2x_gym.model.limits import MAX_HELD_EPOCHS
from v2x_gym.model.paths import helper_slot
from v2x_gym.model.placement import place_nowhere
from v2x_gym.model.records import NEAREST, Instance, Placement, Plan, with_queue
from v2x_gym.model.rows import Floats, Record, Rows
from v2x_gym.solvers.online.answers import Calendar, Room, on_device_within, on_shared_at, room_for
from v2x_gym.solvers.paper.vehicle_tier import ANY_CUT

_MOST_ASKED = 20
"""The demand of more waiting requests than this is estimated from the first ones."""


class _Now(Record):
    """The weights of the signs that price the present epoch."""

    level: float
    booked: float
    waiting: float
    unhelped: float
    pressure: float


class _Later(Record):
    """Those for a later epoch."""

    level: float
    booked: float
    arrivals: float
    ahead: float
    recent: float
    waiting: float


class _Helper(Record):
    """Those for a helper now."""

    level: float
    speed: float
    rivals: float
    dependants: float
    band: float


class _Weights(Record):
    """All of them."""

    band_now: _Now
    band_later: _Later
    rsu_now: _Now
    rsu_later: _Later
    other_rsus: float
    helper_now: _Helper
    helper_later: _Later
    helper_later_speed: float
    clearing: float


class Market(NamedTuple):
    """The constants, and working space."""

    constants: Rows[_Weights]
    calendar: Calendar
    helper_prices: Floats
    """For each epoch ahead, before the helper's own traits."""
    tolls_j: Floats
    """An extra price for each helper's slot. The rule itself posts none."""
    trials: Plan
    room: Room


@functools.cache
def _constants() -> Rows[_Weights]:
    """One record. The file has them in the order of its fields."""
    values = json.loads(Path(__file__).with_suffix(".json").read_text())["constants"]
    return _Weights.view_of(np.array(list(values.values())))


def market_for(problem: Instance) -> Market:
    """A market for any problem of that size."""
    shape = (MAX_HELD_EPOCHS, len(problem.resources))
    return Market(
        _constants(),
        Calendar(np.zeros(shape), np.zeros(shape)),
        np.zeros(shape[0]),
        np.zeros(problem.paths.shape[1] - NEAREST - 1),
        Placement.zeros(2),
        room_for(problem),
    )


@kernel
def buy_cheapest(problem: Instance, market: Market, best: Placement) -> None:
    """Place the first request where its cost and payment are least, at the posted prices."""
    request = problem.queue[0]
    place_nowhere(best, problem.vehicles[request])
    best_j = problem.system.miss_penalty_j
    for slot in range(problem.vehicles[request].helpers):
        toll_j = market.tolls_j[slot]
        best_j = buy_helper(problem, market, slot, ANY_CUT, best_j - toll_j, best) + toll_j
    buy_rsus(problem, market, best_j, best)


@kernel
def buy_rsus(problem: Instance, market: Market, below_j: float, best: Placement) -> float:
    """Put the first request on the RSUs, if that is below `below_j` at the posted prices."""
    vehicle = problem.vehicles[problem.queue[0]]
    return on_shared_at(problem, vehicle, market.calendar, 0.0, below_j, market.room, best)[0]


@kernel
def buy_helper(
    problem: Instance, market: Market, slot: int, cut: int, below_j: float, best: Placement
) -> float:
    """The same for a helper. Both return the least value so far."""
    request, constants, trial = problem.queue[0], market.constants[0], market.trials[0]
    vehicle, band_row = problem.vehicles[request], problem.resources[-1]
    path = problem.paths[request, vehicle.first_helper + slot]
    helper, own = path.helper, constants.helper_now
    speed = math.log(problem.vehicles[helper].cpu_hz / problem.vehicles[request].pace_hz)
    rivals = dependants = 0.0
    for later in problem.queue[1:]:
        if helper_slot(problem, problem.vehicles[later], helper) >= 0:
            rivals += 1
            dependants += problem.vehicles[later].helpers == 1
    band = 1 - band_row.free / max(band_row.total, 1.0)
    signs = own.speed * speed + own.rivals * math.log1p(rivals) + own.band * band
    signs += own.dependants * min(dependants, 1.0)
    now_j = min(rivals, 1.0) * problem.system.miss_penalty_j * math.exp(own.level + signs)
    factor = helper_factor(problem, market, helper)
    for epochs in range(longest_hold(problem.system, vehicle), 0, -1):
        cost_j = now_j + on_device_within(
            problem, vehicle, path, cut, float(epochs), market.room, trial
        )
        if not cost_j < below_j:
            break
        for ahead in range(1, epochs):
            cost_j += market.helper_prices[ahead] * factor
        if cost_j < below_j:
            below_j = cost_j
            copy_record(trial, best)
    return below_j


@kernel
def helper_factor(problem: Instance, market: Market, helper: int) -> float:
    """On a helper's prices in later epochs. A fast one is dearer."""
    speed = math.log(problem.vehicles[helper].cpu_hz / problem.vehicles[problem.queue[0]].pace_hz)
    return math.exp(market.constants[0].helper_later_speed * speed)


@kernel
def post_prices(problem: Instance, outlook: Outlook, market: Market) -> None:
    """Set the prices for each epoch in which the waiting requests may hold something.

    The present price of the band then moves part of the way to the one at which they just fit.
    """
    post_by_signs(problem, outlook, market)
    for slot in range(len(market.tolls_j)):
        market.tolls_j[slot] = 0.0
    rsus, waiting, trial = problem.system.rsus, len(problem.queue), market.trials[1]
    posted, asked = market.calendar.prices[0, rsus], min(waiting, _MOST_ASKED)
    shift, step = 0.0, math.log(4)
    for _ in range(4 * (waiting > 1)):
        market.calendar.prices[0, rsus], wanted = posted * math.exp(shift), 0.0
        for n in range(asked):
            buy_cheapest(with_queue(problem, problem.queue[n:]), market, trial)
            wanted += trial.channels * trial.shared * waiting / asked
        shift += step if wanted > problem.resources[-1].free else -step
        step /= 2
    market.calendar.prices[0, rsus] = posted * math.exp(market.constants[0].clearing * shift)


@kernel
def post_by_signs(problem: Instance, outlook: Outlook, market: Market) -> None:
    """The prices that the signs of scarcity alone give."""
    system, trend, constants = problem.system, outlook.trend, market.constants[0]
    rsus, span = problem.system.rsus, longest_hold(system, problem.vehicles[problem.queue[0]])
    subchannels, prices = max(problem.resources[-1].total, 1.0), market.calendar.prices
    # The requests that still wait in this epoch: their need of the band, and of an RSU.
    band = unhelped_band = least_band = pace_hz = unhelped_hz = 0.0
    for later in problem.queue[1:]:
        vehicle = problem.vehicles[later]
        need = math.sqrt(min(vehicle.band_share * longest_hold(system, vehicle), 1.0))
        span = max(span, longest_hold(system, vehicle))
        band, pace_hz = band + need, pace_hz + vehicle.pace_hz
        if vehicle.helpers == 0:
            unhelped_band, unhelped_hz = unhelped_band + need, unhelped_hz + vehicle.pace_hz
            least_band += min(vehicle.band_share, 1.0)
    taken = 1 - problem.resources[-1].free / subchannels
    prices[0, rsus] = _now(constants.band_now, taken, band, unhelped_band, least_band) / subchannels
    for r in range(rsus):
        rsu = problem.resources[r]
        waiting, unhelped = 8 * pace_hz / rsu.total, 8 * unhelped_hz / rsu.total
        prices[0, r] = _now(
            constants.rsu_now, 1 - rsu.free / rsu.total, waiting, unhelped, unhelped / 8
        )

    for ahead in range(1, span):
        held, sources = outlook.occupied[ahead], free_sources_in(outlook, ahead)
        arrivals = (task_chance(trend) + 0.02 / span) * (sources + 0.5) * span
        signs = (
            math.log(arrivals / 16),
            ahead / span,
            math.log(trend.slow_requests * span / 8 + 0.1),
            math.log1p(band) / ahead,
        )
        # Nothing arrives after the episode's end, so what is free at its end stays free.
        scale = 5 / span * (ahead <= trend.epochs_left)
        booked = outlook.booked[ahead, rsus] / subchannels
        prices[ahead, rsus] = scale * _later(constants.band_later, booked, *signs) / subchannels
        market.helper_prices[ahead] = (
            scale
            * system.miss_penalty_j
            * _later(constants.helper_later, held.helpers / (held.helpers + 4), *signs)
        )
        for r in range(rsus):
            booked = outlook.booked[ahead, r] / problem.resources[r].total
            prices[ahead, r] = scale * _later(constants.rsu_later, booked, *signs)

    for ahead in range(span):
        prices[ahead, rsus] *= system.miss_penalty_j
        market.calendar.free[ahead, rsus] = problem.resources[-1].free
        for r in range(rsus):
            factor = math.exp(constants.other_rsus) if r else 1.0
            prices[ahead, r] *= factor * system.miss_penalty_j / problem.resources[r].total
            market.calendar.free[ahead, r] = problem.resources[r].free


@kernel
def _now(weights: _Now, booked: float, waiting: float, unhelped: float, least: float) -> float:
    """Without anyone waiting, the present epoch's resources are free.

    `least` is the share of all that those without a helper need to be served.
    """
    if waiting == 0:
        return 0.0
    signs = weights.booked * booked + weights.waiting * math.log(waiting)
    signs += weights.pressure * min(math.sqrt(least / (1.01 - booked)), 1.0)
    return math.exp(weights.level + signs + weights.unhelped * unhelped / waiting)


@kernel
def _later(
    weights: _Later, booked: float, arrivals: float, ahead: float, recent: float, waiting: float
) -> float:
    signs = weights.booked * booked + weights.arrivals * arrivals + weights.waiting * waiting
    return math.exp(weights.level + signs + weights.ahead * ahead + weights.recent * recent)
