"""One request's cheapest resources: the price of time at which it just meets its deadline.

That price is never below the weight of delay. A request that meets its deadline at that weight
finishes early.

`prices` has the price of a unit of each shared resource.
"""

import math

import numpy as np

from v2x_gym._jit import kernel
from v2x_gym.model.equations import compute_time_s
from v2x_gym.model.objective import measure, stage_cost_j, upload_j_of
from v2x_gym.model.placement import (
    bandwidth_hz,
    busy_s,
    is_impossible,
    longest_upload_s,
    place_whole,
    shortest_upload_s,
    stage_s,
)
from v2x_gym.model.records import OWN, OWN_PATH, Instance, PathRow, Placement, Stage, VehicleRow
from v2x_gym.model.resources import price_of, use_count, use_of
from v2x_gym.model.rows import Floats
from v2x_gym.solvers.closed_forms import best_bandwidth_hz, best_cpu_hz, best_upload_s, joint_upload

_LARGEST_LOG_PRICE, _NEARLY_FREE = 400.0, 1e-12
NO_PRICES = np.zeros(0)


@kernel
def meet_deadline_on(placement: Placement, channels: float, prices: Floats) -> float:
    """`meet_deadline` with the number of channels fixed."""
    placement.least_channels = placement.most_channels = channels
    return meet_deadline(placement, prices)


@kernel
def meet_deadline(placement: Placement, prices: Floats) -> float:
    """Set the resources that minimise cost plus payment, and return that sum.

    It is infinite if no resources meet the deadline.
    """
    if not shortest_upload_s(placement, placement.most_channels) < longest_upload_s(placement):
        return math.inf
    weight = placement.delay_weight
    if placement.cloud:  # without a server to slow down, the dwell time may make it end early
        weight = max(weight, _NEARLY_FREE * guess_time_price(placement))
    fits = fit_dwell_time(placement, prices, weight) and _search(placement, prices, weight, False)
    if not fits or is_impossible(placement):
        placement.time_price = 0.0
        return math.inf
    return _lagrangian_j(placement, prices)


@kernel
def fit_dwell_time(placement: Placement, prices: Floats, least_price: float) -> bool:
    """Set the `dwell_price`. The legs before the RSUs respond to it if it is above lambda."""
    if placement.stages[OWN].cycles > 0 and placement.dwell_s < placement.deadline_s:
        return _search(placement, prices, least_price, True)
    placement.dwell_price = 0.0
    return True


@kernel
def _search(placement: Placement, prices: Floats, weight: float, first_legs: bool) -> bool:
    """Find the price of time, from `weight` up, at which the chain or its first legs just fit.

    The paper finds lambda by bisection. The log of the delay is nearly linear in the log of
    lambda, so this takes secant steps inside the bracket, starting from the last price.
    """
    least = math.log(weight) if weight > 0 else -math.inf
    last = placement.dwell_price if first_legs else placement.time_price
    at = math.log(max(last if last > 0 else guess_time_price(placement), weight))
    low, high = -math.inf, math.inf
    slope, reach = -0.35, 2.0
    previous_at = previous_lateness = lateness = 0.0
    for iteration in range(200):
        price = math.exp(at) if at > least else weight
        if first_legs:
            placement.dwell_price = price
            lateness = math.log(
                respond_first_legs(placement, price, price_of(prices, placement.band))
                / placement.dwell_s
            )
        else:
            lateness = math.log(respond(placement, price, prices) / placement.deadline_s)
        if lateness > 0:
            low = at
        else:
            high = at
        if (
            abs(lateness) < 1e-12
            or high - low < 1e-13
            or low >= _LARGEST_LOG_PRICE
            or high <= least
        ):
            break
        if iteration > 0:
            slope = (lateness - previous_lateness) / (at - previous_at)
        previous_at, previous_lateness = at, lateness
        step = abs(lateness / slope) if slope < 0 else math.inf
        if step > reach:
            step, reach = reach, 2 * reach
        at = min(max(at + math.copysign(step, lateness), least), _LARGEST_LOG_PRICE)
        stalling = iteration > 10 and iteration % 2 == 0
        if high - low < math.inf and (stalling or not low < at < high):
            at = (low + high) / 2
    return lateness < 1e-9


@kernel
def respond(placement: Placement, time_price: float, prices: Floats) -> float:
    """Set the resources that are cheapest at these prices, and return the delay."""
    placement.time_price = time_price
    delay_s = placement.fixed_s + respond_first_legs(
        placement, time_price, price_of(prices, placement.band)
    )
    for k in range(placement.stage_count):
        stage = placement.stages[k]
        if stage.cycles > 0:
            stage.cpu_hz = best_cpu_hz(stage, time_price, price_of(prices, stage.resource))
            delay_s += compute_time_s(stage.cycles, stage.cpu_hz)
    return delay_s


@kernel
def respond_first_legs(placement: Placement, time_price: float, channel_price: float) -> float:
    """The same for the own stage and the upload. Returns the time that they take."""
    own, price = placement.stages[OWN], max(time_price, placement.dwell_price)
    respond_upload(placement, price, channel_price)
    if own.cycles > 0:
        own.cpu_hz = max(best_cpu_hz(own, price, 0.0), own.cycles / placement.own_limit_s)
    return placement.upload_s + stage_s(own)


@kernel
def priced_first_legs_j(placement: Placement, time_price: float, channel_price: float) -> float:
    """Their part of the Lagrangian, with the resources that they have."""
    own = placement.stages[OWN]
    upload_j = placement.weight * upload_j_of(placement) + time_price * placement.upload_s
    payment_j = channel_price * placement.channels
    return upload_j + payment_j + priced_stage_j(own, own.cpu_hz, time_price, 0.0)


@kernel
def serve_locally(placement: Placement, problem: Instance, vehicle: VehicleRow) -> float:
    """Run a task on its own CPU at the best frequency, and return the cost or infinity."""
    place_whole(placement, problem, vehicle, problem.paths[vehicle.index, OWN_PATH], 0)
    own, limit_s = placement.stages[OWN], min(placement.deadline_s, placement.own_limit_s)
    if not (problem.system.local_computing and compute_time_s(own.cycles, own.max_hz) <= limit_s):
        return math.inf
    unhurried_hz = best_cpu_hz(own, placement.delay_weight, 0.0)
    own.cpu_hz = min(max(unhurried_hz, own.cycles / limit_s), own.max_hz)
    return measure(placement, math.inf).uncapped_j


@kernel
def serve_on_helper(
    placement: Placement,
    problem: Instance,
    vehicle: VehicleRow,
    path: PathRow,
    cut: int,
    prices: Floats,
) -> float:
    """Solve P1 for one pair and cut by (12) and (16), and return the cost. No price applies."""
    place_whole(placement, problem, vehicle, path, cut)
    placement.time_price = 0.0
    return meet_deadline_on(placement, 1.0, prices)


@kernel
def respond_upload(placement: Placement, time_price: float, channel_price: float) -> None:
    """Set the channels and the upload time that are cheapest at these prices."""
    placement.channels = placement.most_channels
    band_price = channel_price / placement.channel_hz
    flexible = band_price > 0 and placement.least_channels < placement.most_channels
    if flexible:
        band_hz, placement.upload_s = joint_upload(placement, time_price, band_price)
        _take_bandwidth(placement, band_hz)
        inside = placement.least_channels < placement.channels < placement.most_channels
        if inside and placement.upload_s < placement.dwell_s:
            return
    placement.upload_s = best_upload_s(placement, time_price)
    if flexible and placement.upload_s == placement.dwell_s:
        _take_bandwidth(placement, best_bandwidth_hz(placement, placement.dwell_s, band_price))


@kernel
def priced_stage_j(stage: Stage, cpu_hz: float, time_price: float, hz_price: float) -> float:
    """A stage's part of the Lagrangian."""
    time_j = time_price * compute_time_s(stage.cycles, cpu_hz)
    return stage_cost_j(stage, cpu_hz) + hz_price * cpu_hz + time_j


@kernel
def priced_chain_j(placement: Placement, prices: Floats) -> float:
    """The part of a solved placement's Lagrangian that depends on its route."""
    total = placement.fixed_j + placement.time_price * placement.fixed_s
    for k in range(placement.stage_count):
        stage = placement.stages[k]
        total += priced_stage_j(
            stage, stage.cpu_hz, placement.time_price, price_of(prices, stage.resource)
        )
    return total


@kernel
def _lagrangian_j(placement: Placement, prices: Floats) -> float:
    """Cost, payment and priced lateness: a true lower bound even if lambda is a little off."""
    outcome = measure(placement, math.inf)
    deadline_price = placement.time_price - placement.delay_weight
    lateness_j = deadline_price * (busy_s(placement) - placement.deadline_s)
    return outcome.uncapped_j + payment_j(placement, prices) + lateness_j


@kernel
def payment_j(placement: Placement, prices: Floats) -> float:
    """What a placement's channels and frequencies cost at the prices."""
    total = 0.0
    for number in range(use_count(placement)):
        use = use_of(placement, number)
        total += price_of(prices, use.resource) * use.amount
    return total


@kernel
def _take_bandwidth(placement: Placement, band_hz: float) -> None:
    channels = band_hz / placement.channel_hz
    placement.channels = min(max(channels, placement.least_channels), placement.most_channels)


@kernel
def guess_time_price(placement: Placement) -> float:
    """Lambda from (17), for an even pace through most of the time."""
    cycles = weighted_kappa = 0.0
    for k in range(OWN, placement.stage_count):
        stage = placement.stages[k]
        cycles += stage.cycles
        weighted_kappa += stage.weight * stage.kappa * stage.cycles
    if cycles == 0:  # the radio's power would be at an SNR of 1
        return placement.weight * bandwidth_hz(placement) / placement.quality
    left_s = max(placement.deadline_s - placement.fixed_s, 0.01 * placement.deadline_s)
    pace_hz = cycles / (0.75 * left_s)
    return 2 * weighted_kappa / cycles * pace_hz**3
