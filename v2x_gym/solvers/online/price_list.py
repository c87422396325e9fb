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
from v2x_gym.model.holds import Outlook, free_sources_in, task_chance
from v2x_gym.model.limits import MAX_HELD_EPOCHS
from v2x_gym.model.placement import held_subchannels, helper_slot, place_nowhere
from v2x_gym.model.records import PLACEMENT, Floats, Problem, Record, Records, record, with_queue
from v2x_gym.solvers.online.answers import (
    Calendar,
    Room,
    longest_hold,
    on_helper_within,
    on_rsus_at,
    room_for,
)
from v2x_gym.solvers.vehicle_tier import ANY_CUT

_MOST_ASKED = 20
"""The demand of more waiting requests than this is estimated from the first ones."""

# The weights of the signs. Those for `now` and `later` price the present epoch and the others.
_NOW = record(level=float, booked=float, waiting=float, unhelped=float, pressure=float)
_LATER = record(level=float, booked=float, arrivals=float, ahead=float, recent=float, waiting=float)
_HELPER = record(level=float, speed=float, rivals=float, dependants=float, band=float)
CONSTANTS = record(
    band_now=_NOW,
    band_later=_LATER,
    rsu_now=_NOW,
    rsu_later=_LATER,
    other_rsus=float,
    helper_now=_HELPER,
    helper_later=_LATER,
    helper_later_speed=float,
    clearing=float,
)


class Market(NamedTuple):
    """The constants, and working space."""

    constants: Records
    calendar: Calendar
    helper_prices: Floats
    """For each epoch ahead, before the helper's own traits."""
    tolls_j: Floats
    """An extra price for each helper's slot. The rule itself posts none."""
    trials: Records
    room: Room


@functools.cache
def _constants() -> Records:
    """One record. The file has them in the order of its fields."""
    values = json.loads(Path(__file__).with_suffix(".json").read_text())["constants"]
    return np.array(list(values.values())).view(CONSTANTS)


def market_for(problem: Problem) -> Market:
    """A market for any problem of that size."""
    shape = (MAX_HELD_EPOCHS, len(problem.rsus) + 1)
    return Market(
        _constants(),
        Calendar(np.zeros(shape), np.zeros(shape)),
        np.zeros(shape[0]),
        np.zeros(problem.helpers.shape[1]),
        np.zeros(2, PLACEMENT),
        room_for(problem),
    )


@kernel
def buy_cheapest(problem: Problem, market: Market, best: Record) -> None:
    """Place the first request where its cost and payment are least, at the posted prices."""
    request = problem.queue[0]
    place_nowhere(best, request)
    best_j = problem.system.miss_penalty_j
    for slot in range(problem.vehicles[request].helpers):
        toll_j = market.tolls_j[slot]
        best_j = buy_helper(problem, market, slot, ANY_CUT, best_j - toll_j, best) + toll_j
    buy_rsus(problem, market, best_j, best)


@kernel
def buy_rsus(problem: Problem, market: Market, below_j: float, best: Record) -> float:
    """Put the first request on the RSUs, if that is below `below_j` at the posted prices."""
    return on_rsus_at(problem, problem.queue[0], market.calendar, 0.0, below_j, market.room, best)[
        0
    ]


@kernel
def buy_helper(
    problem: Problem, market: Market, slot: int, cut: int, below_j: float, best: Record
) -> float:
    """The same for a helper. Both return the least value so far."""
    request, constants, trial = problem.queue[0], market.constants[0], market.trials[0]
    helper, own = problem.helpers[request, slot].vehicle, constants.helper_now
    speed = math.log(problem.vehicles[helper].cpu_hz / problem.vehicles[request].pace_hz)
    rivals = dependants = 0.0
    for later in problem.queue[1:]:
        if helper_slot(problem, later, helper) >= 0:
            rivals += 1
            dependants += problem.vehicles[later].helpers == 1
    band = 1 - problem.system.free_subchannels / max(problem.system.subchannels, 1)
    signs = own.speed * speed + own.rivals * math.log1p(rivals) + own.band * band
    signs += own.dependants * min(dependants, 1.0)
    now_j = min(rivals, 1.0) * problem.system.miss_penalty_j * math.exp(own.level + signs)
    factor = helper_factor(problem, market, helper)
    for epochs in range(longest_hold(problem, request), 0, -1):
        cost_j = now_j + on_helper_within(
            problem, request, slot, cut, float(epochs), market.room, trial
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
def helper_factor(problem: Problem, market: Market, helper: int) -> float:
    """On a helper's prices in later epochs. A fast one is dearer."""
    speed = math.log(problem.vehicles[helper].cpu_hz / problem.vehicles[problem.queue[0]].pace_hz)
    return math.exp(market.constants[0].helper_later_speed * speed)


@kernel
def post_prices(problem: Problem, outlook: Outlook, market: Market) -> None:
    """Set the prices for each epoch in which the waiting requests may hold something.

    The present price of the band then moves part of the way to the one at which they just fit.
    """
    post_by_signs(problem, outlook, market)
    for slot in range(len(market.tolls_j)):
        market.tolls_j[slot] = 0.0
    rsus, waiting, trial = len(problem.rsus), len(problem.queue), market.trials[1]
    posted, asked = market.calendar.prices[0, rsus], min(waiting, _MOST_ASKED)
    shift, step = 0.0, math.log(4)
    for _ in range(4 * (waiting > 1)):
        market.calendar.prices[0, rsus], wanted = posted * math.exp(shift), 0.0
        for n in range(asked):
            buy_cheapest(with_queue(problem, problem.queue[n:]), market, trial)
            wanted += held_subchannels(trial) * waiting / asked
        shift += step if wanted > problem.system.free_subchannels else -step
        step /= 2
    market.calendar.prices[0, rsus] = posted * math.exp(market.constants[0].clearing * shift)


@kernel
def post_by_signs(problem: Problem, outlook: Outlook, market: Market) -> None:
    """The prices that the signs of scarcity alone give."""
    system, trend, constants = problem.system, outlook.trend, market.constants[0]
    rsus, span = len(problem.rsus), longest_hold(problem, problem.queue[0])
    subchannels, prices = max(system.subchannels, 1), market.calendar.prices
    # The requests that still wait in this epoch: their need of the band, and of an RSU.
    band = unhelped_band = least_band = pace_hz = unhelped_hz = 0.0
    for later in problem.queue[1:]:
        vehicle = problem.vehicles[later]
        need = math.sqrt(min(vehicle.band_share * longest_hold(problem, later), 1.0))
        span = max(span, longest_hold(problem, later))
        band, pace_hz = band + need, pace_hz + vehicle.pace_hz
        if vehicle.helpers == 0:
            unhelped_band, unhelped_hz = unhelped_band + need, unhelped_hz + vehicle.pace_hz
            least_band += min(vehicle.band_share, 1.0)
    taken = 1 - system.free_subchannels / subchannels
    prices[0, rsus] = _now(constants.band_now, taken, band, unhelped_band, least_band) / subchannels
    for r in range(rsus):
        rsu = problem.rsus[r]
        waiting, unhelped = 8 * pace_hz / rsu.cpu_hz, 8 * unhelped_hz / rsu.cpu_hz
        prices[0, r] = _now(
            constants.rsu_now, 1 - rsu.free_hz / rsu.cpu_hz, waiting, unhelped, unhelped / 8
        )

    for ahead in range(1, span):
        held, sources = outlook.bookings[ahead], free_sources_in(outlook, ahead)
        arrivals = (task_chance(trend) + 0.02 / span) * (sources + 0.5) * span
        signs = (
            math.log(arrivals / 16),
            ahead / span,
            math.log(trend.slow_requests * span / 8 + 0.1),
            math.log1p(band) / ahead,
        )
        # Nothing arrives after the episode's end, so what is free at its end stays free.
        scale = 5 / span * (ahead <= trend.epochs_left)
        booked = held.subchannels / subchannels
        prices[ahead, rsus] = scale * _later(constants.band_later, booked, *signs) / subchannels
        market.helper_prices[ahead] = (
            scale
            * system.miss_penalty_j
            * _later(constants.helper_later, held.helpers / (held.helpers + 4), *signs)
        )
        for r in range(rsus):
            booked = held.cpu_hz[r] / problem.rsus[r].cpu_hz
            prices[ahead, r] = scale * _later(constants.rsu_later, booked, *signs)

    for ahead in range(span):
        prices[ahead, rsus] *= system.miss_penalty_j
        market.calendar.free[ahead, rsus] = system.free_subchannels
        for r in range(rsus):
            factor = math.exp(constants.other_rsus) if r else 1.0
            prices[ahead, r] *= factor * system.miss_penalty_j / problem.rsus[r].cpu_hz
            market.calendar.free[ahead, r] = problem.rsus[r].free_hz


@kernel
def _now(weights: Record, booked: float, waiting: float, unhelped: float, least: float) -> float:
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
    weights: Record, booked: float, arrivals: float, ahead: float, recent: float, waiting: float
) -> float:
    signs = weights.booked * booked + weights.arrivals * arrivals + weights.waiting * waiting
    return math.exp(weights.level + signs + weights.ahead * ahead + weights.recent * recent)
