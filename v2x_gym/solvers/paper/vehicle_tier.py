"""Section III: the best cut and resources for each pair, and Algorithm 1's matching."""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from v2x_gym._jit import kernel
from v2x_gym.model.paths import path_count
from v2x_gym.model.placement import place_nowhere
from v2x_gym.model.records import Instance, Placement, Plan
from v2x_gym.model.rows import Floats, Ints
from v2x_gym.solvers.deadline import NO_PRICES, serve_on_helper
from v2x_gym.solvers.market import unserved_j

ANY_CUT = -1


class Pairs(NamedTuple):
    """Each request with each of its helpers, as [place in the queue, path]."""

    cost_j: Floats
    """Infinite for any other path, and for a pair that costs no less than going without."""
    cut: Ints


def price_pairs(problem: Instance, fixed_cuts: Ints) -> Pairs:
    """Search the cuts of every pair. `fixed_cuts` has a cut or `ANY_CUT` for each request."""
    shape = (len(problem.queue), problem.paths.shape[1])
    pairs = Pairs(np.full(shape, math.inf), np.zeros(shape, np.int64))
    _price_pairs(problem, fixed_cuts, pairs, Placement.zeros(1), NO_PRICES)
    return pairs


@kernel
def _price_pairs(
    problem: Instance, fixed_cuts: Ints, pairs: Pairs, trials: Plan, no_prices: Floats
) -> None:
    for n, request in enumerate(problem.queue):
        vehicle = problem.vehicles[request]
        for index in range(vehicle.first_helper, path_count(vehicle)):
            for cut in range(vehicle.subtasks):
                if fixed_cuts[n] != ANY_CUT and fixed_cuts[n] != cut:
                    continue
                path = problem.paths[request, index]
                cost_j = serve_on_helper(trials[0], problem, vehicle, path, cut, no_prices)
                if cost_j < min(pairs.cost_j[n, index], unserved_j(problem, request)):
                    pairs.cost_j[n, index], pairs.cut[n, index] = cost_j, cut


def assign(problem: Instance, pair_costs: Floats, unmatched_costs: Floats) -> Ints:
    """Each request's path to a helper, or -1, in the assignment of least total cost."""
    requests, paths = np.nonzero(np.isfinite(pair_costs))
    count = len(problem.queue)
    helpers = problem.paths["helper"][problem.queue[requests], paths]
    # A column for each vehicle, then one for each request that stands for going without.
    costs = np.full((count, len(problem.vehicles) + count), np.inf)
    path_of = np.full(costs.shape, -1)
    costs[requests, helpers], path_of[requests, helpers] = pair_costs[requests, paths], paths
    np.fill_diagonal(costs[:, len(problem.vehicles) :], unmatched_costs)
    chosen: Ints = path_of[linear_sum_assignment(costs)]
    return chosen


def cheapest_maximum_matching(problem: Instance, pair_costs: Floats) -> Ints:
    """Algorithm 1. Going without costs more than all pairs together, so the most are matched."""
    all_pairs = pair_costs[np.isfinite(pair_costs)].sum()
    return assign(problem, pair_costs, np.full(len(problem.queue), 2 * all_pairs))


def plan_pairs(problem: Instance, pairs: Pairs, paths: Ints) -> Plan:
    """A plan that serves the requests that have a helper, and for now misses the others."""
    plan = Placement.zeros(len(problem.queue))
    _plan_pairs(problem, pairs, paths, plan, NO_PRICES)
    return plan


@kernel
def _plan_pairs(
    problem: Instance, pairs: Pairs, paths: Ints, plan: Plan, no_prices: Floats
) -> None:
    for n, request in enumerate(problem.queue):
        vehicle, index = problem.vehicles[request], paths[n]
        if vehicle.first_helper <= index < path_count(vehicle):
            path, cut = problem.paths[request, index], pairs.cut[n, index]
            serve_on_helper(plan[n], problem, vehicle, path, cut, no_prices)
        else:
            place_nowhere(plan[n], vehicle)
