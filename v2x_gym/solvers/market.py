"""Section IV-B, the lower layer: with routes fixed, the prices at which shared resources suffice.

This maximises the concave dual of P2 over xi and phi. The paper bisects on each multiplier in
turn; here they move together by damped Newton steps, which reach the same point sooner.
"""

import math

import numpy as np

from v2x_gym._jit import allocating_kernel, kernel
from v2x_gym.model.placement import is_missed, stage_s
from v2x_gym.model.records import OWN, Instance, Placement, Plan
from v2x_gym.model.resources import use_count, use_of
from v2x_gym.model.rows import Floats
from v2x_gym.solvers.closed_forms import cpu_curvature
from v2x_gym.solvers.deadline import meet_deadline, respond_first_legs, respond_upload

_ACCURACY = 1e-9
_NUDGE = 1e-5


@kernel
def supply(problem: Instance, resource: int) -> float:
    """What is free of a resource, but never quite 0."""
    return max(problem.resources[resource].free, 1e-9)


def servers_are_full(problem: Instance, prices: Floats) -> bool:
    """Whether a resource that is split freely has a price."""
    return bool(prices[~problem.resources["whole"]].any())


@kernel
def unserved_j(problem: Instance, request: int) -> float:
    """What a request costs if it gets neither a helper nor a shared path."""
    vehicle = problem.vehicles[request]
    return min(vehicle.priority * problem.system.miss_penalty_j, vehicle.alone_j)


def misses_j(problem: Instance) -> Floats:
    """What a miss costs for each request of the queue."""
    return problem.vehicles["priority"][problem.queue] * problem.system["miss_penalty_j"]


@kernel
def clear_market(
    plan: Plan, problem: Instance, prices: Floats, cutoff_j: float
) -> tuple[float, bool]:
    """Move `prices` until the plan's shared placements fit, and leave the best resources in them.

    Returns the cost of the plan's shared placements and misses, and True. If that cost is not below
    the cutoff, as when they cannot fit at all, returns a lower bound on it and False.
    """
    return raise_prices(plan, problem, prices, cutoff_j, 4.0)


@allocating_kernel
def raise_prices(
    plan: Plan, problem: Instance, prices: Floats, cutoff_j: float, stride: float
) -> tuple[float, bool]:
    """`clear_market`, in steps that add at most `stride` times its value to a resource's value."""
    size = len(prices)
    overuse, trial_overuse, trial = np.empty(size), np.empty(size), np.empty(size)
    response, step = np.empty((size, size)), np.empty(size)
    work, pulls = np.empty((size, size)), np.empty((len(plan), size + 1))
    dual_j = _dual_j(plan, problem, prices, overuse)
    damping = 1 / stride
    for _ in range(100):
        if not dual_j < cutoff_j:
            break
        if _cleared(problem, prices, overuse, dual_j):
            return dual_j, True

        # Steps are taken in each resource's total value, price times supply, which is in joules.
        typical_j = 0.1 * _served_j(plan, problem)
        _fill_response(plan, problem, prices, response, pulls)

        trial_j = -math.inf
        while damping < 1e12:
            _newton_step(problem, prices, overuse, response, damping, typical_j, work, step)
            for k in range(size):
                trial[k] = max(prices[k] + step[k] / supply(problem, k), 0.0)
            _predict_time_prices(plan, pulls, prices, trial)
            trial_j = _dual_j(plan, problem, trial, trial_overuse)
            if trial_j >= dual_j - 1e-12 * abs(dual_j):
                break
            damping *= 4
        else:
            return _dual_j(plan, problem, prices, overuse), False
        dual_j, damping = trial_j, max(damping / 4, 1 / stride)
        _copy(trial, prices)
        _copy(trial_overuse, overuse)
    return dual_j, False


@kernel
def _dual_j(plan: Plan, problem: Instance, prices: Floats, overuse: Floats) -> float:
    """The dual function. Its gradient goes to `overuse`: demand over supply, less 1."""
    total_j = 0.0
    for k in range(len(prices)):
        overuse[k] = -1.0
        total_j -= prices[k] * supply(problem, k)
    for n in range(len(plan)):
        placement = plan[n]
        if is_missed(placement):
            total_j += unserved_j(problem, placement.vehicle)
        elif placement.shared:
            total_j += meet_deadline(placement, prices)
            for number in range(use_count(placement)):
                resource, amount, _ = use_of(placement, number)
                if resource < len(prices):
                    overuse[resource] += amount / supply(problem, resource)
    return total_j


@kernel
def _fill_response(
    plan: Plan, problem: Instance, prices: Floats, response: Floats, pulls: Floats
) -> None:
    """[j, k]: how the overuse of resource j falls as resource k gains a joule in total value.

    `pulls[n]` gets how request n's price of time moves with each price, and last that price itself.
    """
    size = len(prices)
    for j in range(size):
        for k in range(size):
            response[j, k] = 0.0
    for n in range(len(plan)):
        if plan[n].shared:
            pull = pulls[n]
            stiffness = _own_response(plan[n], prices, response, pull)
            # A dearer resource delays the request, so its price of time rises and pulls demand up.
            for j in range(size):
                for k in range(size * (pull[j] != 0)):
                    response[j, k] -= pull[j] * pull[k] / stiffness
            for k in range(size):
                pull[k] /= stiffness
            pull[size] = plan[n].time_price
    for j in range(size):
        for k in range(size):
            response[j, k] /= supply(problem, j) * supply(problem, k)


@kernel
def _own_response(placement: Placement, prices: Floats, response: Floats, pull: Floats) -> float:
    """Add how each demand falls with its own price. `pull` gets how it rises with that of time.

    Returns how the delay falls with the price of time; infinity if that price cannot move.
    """
    time_price, channels, upload_s = placement.time_price, placement.channels, placement.upload_s
    own, first_price = placement.stages[OWN], max(time_price, placement.dwell_price)
    own_hz, first_s, band = own.cpu_hz, upload_s + stage_s(own), placement.band
    for resource in range(len(prices)):
        pull[resource] = 0.0
    sooner_s = first_s - respond_first_legs(placement, first_price * (1 + _NUDGE), prices[band])
    pull[band] = (placement.channels - channels) / (_NUDGE * first_price)
    stiffness = sooner_s / (_NUDGE * first_price)
    if prices[band] > 0:
        respond_upload(placement, first_price, prices[band] * (1 + _NUDGE))
        response[band, band] += (channels - placement.channels) / (_NUDGE * prices[band])
    if first_price > time_price:  # the first legs keep to the dwell time, whatever the others do
        response[band, band] -= pull[band] ** 2 / stiffness if stiffness > 0 else 0.0
        pull[band] = stiffness = 0.0
    placement.channels, placement.upload_s, own.cpu_hz = channels, upload_s, own_hz
    for k in range(placement.stage_count):
        stage, r = placement.stages[k], placement.stages[k].resource
        if 0 < stage.cpu_hz < stage.max_hz:
            curvature, gain = cpu_curvature(stage, time_price), stage.cycles / stage.cpu_hz**2
            response[r, r] += 1 / curvature
            pull[r], stiffness = gain / curvature, stiffness + gain * gain / curvature
    return stiffness if stiffness > 0 and time_price > placement.delay_weight else math.inf


@kernel
def _predict_time_prices(plan: Plan, pulls: Floats, prices: Floats, trial: Floats) -> None:
    """Give `meet_deadline` a good start at the trial prices."""
    for n in range(len(plan)):
        if plan[n].shared:
            change = 0.0
            for k in range(len(prices)):
                change += pulls[n, k] * (trial[k] - prices[k])
            plan[n].time_price = max(pulls[n, -1] + change, 0.2 * pulls[n, -1])


@kernel
def _served_j(plan: Plan, problem: Instance) -> float:
    """The scale of the resources' value: what the served requests' time is worth."""
    total_j = 0.0
    for n in range(len(plan)):
        if plan[n].shared:
            miss_j = plan[n].priority * problem.system.miss_penalty_j
            total_j += min(plan[n].time_price * plan[n].deadline_s, miss_j)
    return total_j if total_j > 0 else problem.system.miss_penalty_j


@kernel
def _cleared(problem: Instance, prices: Floats, overuse: Floats, dual_j: float) -> bool:
    """(18f), (19a) and (21a): nothing is overused, and what has a price is used up."""
    for k in range(len(prices)):
        idle_j = -overuse[k] * prices[k] * supply(problem, k)
        if overuse[k] > _ACCURACY or idle_j > _ACCURACY * abs(dual_j):
            return False
    return True


@kernel
def _newton_step(
    problem: Instance,
    prices: Floats,
    overuse: Floats,
    response: Floats,
    damping: float,
    typical_j: float,
    matrix: Floats,
    step: Floats,
) -> None:
    """Solve for the step. Damping bounds it where demand sits at a limit and does not respond."""
    size = len(prices)
    for j in range(size):
        moves = prices[j] > 0 or overuse[j] > 0
        step[j] = overuse[j] if moves else 0.0
        for k in range(size):
            matrix[j, k] = response[j, k] if moves and (prices[k] > 0 or overuse[k] > 0) else 0.0
        value_j = prices[j] * supply(problem, j) + typical_j
        matrix[j, j] = max(matrix[j, j], 0.0) + damping * (abs(overuse[j]) + 1e-9) / value_j

    # The matrix is positive definite, so Gauss-Jordan elimination needs no pivoting.
    for pivot in range(size):
        for j in range(size):
            if j != pivot and matrix[j, pivot] != 0:
                factor = matrix[j, pivot] / matrix[pivot, pivot]
                step[j] -= factor * step[pivot]
                for k in range(size):
                    matrix[j, k] -= factor * matrix[pivot, k]
    for j in range(size):
        step[j] /= matrix[j, j]


@kernel
def _copy(source: Floats, target: Floats) -> None:
    """A loop, because numba takes seconds to compile a slice assignment."""
    for k in range(len(source)):
        target[k] = source[k]
