"""Section IV-B, the lower layer: with routes fixed, the prices at which RSU resources suffice.

This maximises the concave dual of P2 over xi and phi. The paper bisects on each multiplier in
turn; here they move together by damped Newton steps, which reach the same point sooner.
"""

import math

import numpy as np

from v2x_gym._jit import allocating_kernel, kernel
from v2x_gym.model.records import MISS, RSU, Floats, Problem, Records
from v2x_gym.solvers.deadline import meet_deadline

_ACCURACY = 1e-9


@kernel
def supply(problem: Problem, resource: int) -> float:
    """How much there is of an RSU's CPU, or, after the last RSU, of subchannels."""
    if resource < len(problem.rsus):
        return max(problem.rsus[resource].free_hz, 1e-9)
    return max(float(problem.system.free_subchannels), 1e-9)


@allocating_kernel
def clear_market(
    plan: Records, problem: Problem, prices: Floats, cutoff_j: float
) -> tuple[float, bool]:
    """Move `prices` until the plan's RSU placements fit, and leave the best resources in them.

    Returns the cost of the plan's RSU placements and misses, and True. If that cost is not below
    the cutoff, as when they cannot fit at all, returns a lower bound on it and False.
    """
    size = len(prices)
    overuse, trial_overuse, trial = np.empty(size), np.empty(size), np.empty(size)
    response, step = np.empty((size, size)), np.empty(size)
    work = np.empty((size, size))
    dual_j = _dual_j(plan, problem, prices, overuse)
    damping = 0.25
    for _ in range(100):
        if not dual_j < cutoff_j:
            break
        if _cleared(problem, prices, overuse, dual_j):
            return dual_j, True

        # Steps are taken in each resource's total value, price times supply, which is in joules.
        typical_j = 0.1 * _served_j(plan, problem)
        for k in range(size):
            _copy(prices, trial)
            nudge_j = 1e-6 * (prices[k] * supply(problem, k) + typical_j)
            moves = prices[k] > 0 or overuse[k] > 0
            if moves:
                trial[k] += nudge_j / supply(problem, k)
                _dual_j(plan, problem, trial, trial_overuse)
            for j in range(size):
                response[j, k] = (overuse[j] - trial_overuse[j]) / nudge_j if moves else 0.0

        trial_j = -math.inf
        while damping < 1e12:
            _newton_step(problem, prices, overuse, response, damping, typical_j, work, step)
            for k in range(size):
                trial[k] = max(prices[k] + step[k] / supply(problem, k), 0.0)
            trial_j = _dual_j(plan, problem, trial, trial_overuse)
            if trial_j >= dual_j - 1e-12 * abs(dual_j):
                break
            damping *= 4
        else:
            return _dual_j(plan, problem, prices, overuse), False
        dual_j, damping = trial_j, max(damping / 4, 0.25)
        _copy(trial, prices)
        _copy(trial_overuse, overuse)
    return dual_j, False


@kernel
def _dual_j(plan: Records, problem: Problem, prices: Floats, overuse: Floats) -> float:
    """The dual function. Its gradient goes to `overuse`: demand over supply, less 1."""
    total_j = 0.0
    for k in range(len(prices)):
        overuse[k] = -1.0
        total_j -= prices[k] * supply(problem, k)
    for n in range(len(plan)):
        placement = plan[n]
        if placement.tier == MISS:
            total_j += problem.system.miss_penalty_j
        elif placement.tier == RSU:
            total_j += meet_deadline(placement, prices)
            overuse[-1] += placement.channels / supply(problem, len(problem.rsus))
            for r in range(len(problem.rsus)):
                overuse[r] += placement.stages[r].cpu_hz / supply(problem, r)
    return total_j


@kernel
def _served_j(plan: Records, problem: Problem) -> float:
    """The scale of the resources' value: what the served requests' time is worth."""
    total_j = 0.0
    for n in range(len(plan)):
        if plan[n].tier == RSU:
            total_j += min(plan[n].time_price * plan[n].deadline_s, problem.system.miss_penalty_j)
    return total_j if total_j > 0 else problem.system.miss_penalty_j


@kernel
def _cleared(problem: Problem, prices: Floats, overuse: Floats, dual_j: float) -> bool:
    """(18f), (19a) and (21a): nothing is overused, and what has a price is used up."""
    for k in range(len(prices)):
        idle_j = -overuse[k] * prices[k] * supply(problem, k)
        if overuse[k] > _ACCURACY or idle_j > _ACCURACY * abs(dual_j):
            return False
    return True


@kernel
def _newton_step(
    problem: Problem,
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
            matrix[j, k] = response[j, k] if moves else 0.0
        value_j = prices[j] * supply(problem, j) + typical_j
        matrix[j, j] = max(matrix[j, j], 0.0) + damping * (abs(overuse[j]) + 1e-9) / value_j

    # The matrix is positive definite, so Gauss-Jordan elimination needs no pivoting.
    for pivot in range(size):
        for j in range(size):
            if j != pivot:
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
