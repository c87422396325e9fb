"""The paper's whole method: match first, then send the rest to the RSUs."""

from collections.abc import Callable

import numpy as np

from v2x_gym._jit import kernel
from v2x_gym.model.records import PLACEMENT, RSU, Floats, Ints, Problem, Records
from v2x_gym.solvers.deadline import serve_locally
from v2x_gym.solvers.route_updates import Draft, draft_of, route_alone
from v2x_gym.solvers.routes import Routes, route_search
from v2x_gym.solvers.rsu_tier import improve
from v2x_gym.solvers.vehicle_tier import (
    ANY_CUT,
    Pairs,
    cheapest_maximum_matching,
    plan_pairs,
    price_pairs,
)

_SLIVERS = 2**20
"""With continuous bandwidth, the least that a request can hold is a subchannel over this."""


def alone_first(planner: Callable[[Problem], Records], problem: Problem) -> Records:
    """Plan as the paper does: a task that can finish alone does, and `planner` gets the others."""
    if not problem.system["local_computing"]:
        return planner(problem)
    plan, costs_j = plan_alone(problem)
    system, others = problem.system.copy(), np.flatnonzero(costs_j == np.inf)
    system["local_computing"] = False
    if len(others):
        plan[others] = planner(problem._replace(system=system, queue=problem.queue[others]))
    return plan


def plan_alone(problem: Problem) -> tuple[Records, Floats]:
    """Each request on its own CPU, and what that costs. It is infinite where it is too slow."""
    plan, costs_j = np.zeros(len(problem.queue), PLACEMENT), np.empty(len(problem.queue))
    _plan_alone(problem, plan, costs_j)
    return plan, costs_j


@kernel
def _plan_alone(problem: Problem, plan: Records, costs_j: Floats) -> None:
    for n, request in enumerate(problem.queue):
        costs_j[n] = serve_locally(plan[n], problem, request)


def analytic(problem: Problem, fixed_cuts: Ints | None = None) -> Records:
    """A placement for each request of the queue. `fixed_cuts` replaces the search over cuts."""
    return two_tiers(problem, all_pairs(problem, fixed_cuts), route_search(problem), True).plan


def analytic_continuous(problem: Problem) -> Records:
    """The method before its rounding. Its fractions of subchannels are not a valid decision."""
    system = problem.system.copy()
    system["free_subchannels"] *= _SLIVERS
    system["subchannel_hz"] /= _SLIVERS
    slivered = problem._replace(system=system)
    plan = two_tiers(slivered, all_pairs(slivered), route_search(slivered), False).plan
    on_rsus = plan["tier"] == RSU
    plan["channels"][on_rsus] /= _SLIVERS
    plan["channel_hz"][on_rsus] *= _SLIVERS
    return plan


def all_pairs(problem: Problem, fixed_cuts: Ints | None = None) -> Pairs:
    """The cost and cut of every pair."""
    cuts = np.full(len(problem.queue), ANY_CUT) if fixed_cuts is None else fixed_cuts
    return price_pairs(problem, cuts)


def two_tiers(problem: Problem, pairs: Pairs, routes: Routes, whole_subchannels: bool) -> Draft:
    """Sections III and IV in turn."""
    slots = cheapest_maximum_matching(problem, pairs.cost_j)
    draft = draft_of(problem, plan_pairs(problem, pairs, slots))
    route_alone(problem, routes, draft)
    improve(problem, routes, draft, whole_subchannels, thorough=True)
    return draft
