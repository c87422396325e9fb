"""Section III: the best cut and resources for each pair, and Algorithm 1's matching."""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from v2x_gym._jit import kernel
from v2x_gym.model.placement import place_nowhere, place_on_helper
from v2x_gym.model.records import PLACEMENT, Floats, Ints, Problem, Record, Records
from v2x_gym.solvers.deadline import meet_deadline_on
from v2x_gym.solvers.prices import unserved_j

ANY_CUT = -1


class Pairs(NamedTuple):
    """Each request with each of its helpers, as [place in the queue, helper slot]."""

    cost_j: Floats
    """Infinite for an empty slot, and for a pair that costs no less than going without."""
    cut: Ints


@kernel
def serve_on_helper(
    placement: Record, problem: Problem, request: int, slot: int, cut: int, no_prices: Floats
) -> float:
    """Solve P1 for one pair and cut by (12) and (16), and return the cost."""
    place_on_helper(placement, problem, request, slot, cut)
    placement.time_price = 0.0
    return meet_deadline_on(placement, 1.0, no_prices)


def price_pairs(problem: Problem, fixed_cuts: Ints) -> Pairs:
    """Search the cuts of every pair. `fixed_cuts` has a cut or `ANY_CUT` for each request."""
    shape = (len(problem.queue), problem.helpers.shape[1])
    pairs = Pairs(np.full(shape, math.inf), np.zeros(shape, np.int64))
    _price_pairs(problem, fixed_cuts, pairs, np.zeros(1, PLACEMENT), np.zeros(3))
    return pairs


@kernel
def _price_pairs(
    problem: Problem, fixed_cuts: Ints, pairs: Pairs, trials: Records, no_prices: Floats
) -> None:
    trial = trials[0]
    for n, request in enumerate(problem.queue):
        for slot in range(problem.vehicles[request].helpers):
            for cut in range(problem.vehicles[request].subtasks):
                if fixed_cuts[n] != ANY_CUT and fixed_cuts[n] != cut:
                    continue
                cost_j = serve_on_helper(trial, problem, request, slot, cut, no_prices)
                if cost_j < min(pairs.cost_j[n, slot], unserved_j(problem, request)):
                    pairs.cost_j[n, slot], pairs.cut[n, slot] = cost_j, cut


def assign(problem: Problem, pair_costs: Floats, unmatched_costs: Floats) -> Ints:
    """Each request's helper slot, or -1, in the assignment of least total cost."""
    requests, slots = np.nonzero(np.isfinite(pair_costs))
    count = len(problem.queue)
    helpers = problem.helpers["vehicle"][problem.queue[requests], slots]
    # A column for each vehicle, then one for each request that stands for going without.
    costs = np.full((count, len(problem.vehicles) + count), np.inf)
    slot_of = np.full(costs.shape, -1)
    costs[requests, helpers], slot_of[requests, helpers] = pair_costs[requests, slots], slots
    np.fill_diagonal(costs[:, len(problem.vehicles) :], unmatched_costs)
    chosen: Ints = slot_of[linear_sum_assignment(costs)]
    return chosen


def cheapest_maximum_matching(problem: Problem, pair_costs: Floats) -> Ints:
    """Algorithm 1. Going without costs more than all pairs together, so the most are matched."""
    all_pairs = pair_costs[np.isfinite(pair_costs)].sum()
    return assign(problem, pair_costs, np.full(len(problem.queue), 2 * all_pairs))


def plan_pairs(problem: Problem, pairs: Pairs, slots: Ints) -> Records:
    """A plan that serves the matched requests and, for now, misses the others."""
    plan = np.zeros(len(problem.queue), PLACEMENT)
    _plan_pairs(problem, pairs, slots, plan, np.zeros(3))
    return plan


@kernel
def _plan_pairs(
    problem: Problem, pairs: Pairs, slots: Ints, plan: Records, no_prices: Floats
) -> None:
    for n, request in enumerate(problem.queue):
        if slots[n] < 0:
            place_nowhere(plan[n], request)
        else:
            serve_on_helper(plan[n], problem, request, slots[n], pairs.cut[n, slots[n]], no_prices)
