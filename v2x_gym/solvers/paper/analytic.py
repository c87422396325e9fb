"""The paper's whole method: match first, then send the rest to the RSUs."""

from collections.abc import Callable

import numpy as np

from v2x_gym._jit import kernel
from v2x_gym.model.records import Instance, Placement, Plan
from v2x_gym.model.rows import Floats, Ints, copied
from v2x_gym.solvers.deadline import serve_locally
from v2x_gym.solvers.paper.route_updates import Draft, draft_of, route_alone
from v2x_gym.solvers.paper.rsu_tier import improve
from v2x_gym.solvers.paper.vehicle_tier import (
    ANY_CUT,
    Pairs,
    cheapest_maximum_matching,
    plan_pairs,
    price_pairs,
)
from v2x_gym.solvers.routes import Routes, route_search

_SLIVERS = 2**20
"""With continuous bandwidth, the least that a request can hold is a subchannel over this."""


def alone_first(planner: Callable[[Instance], Plan], problem: Instance) -> Plan:
    """Plan as the paper does: a task that can finish alone does, and `planner` gets the others."""
    if not problem.system["local_computing"]:
        return planner(problem)
    plan, costs_j = plan_alone(problem)
    system, others = problem.system.copy(), np.flatnonzero(costs_j == np.inf)
    system["local_computing"] = False
    if len(others):
        plan[others] = planner(problem._replace(system=system, queue=problem.queue[others]))
    return plan


def plan_alone(problem: Instance) -> tuple[Plan, Floats]:
    """Each request on its own CPU, and what that costs. It is infinite where it is too slow."""
    plan, costs_j = Placement.zeros(len(problem.queue)), np.empty(len(problem.queue))
    _plan_alone(problem, plan, costs_j)
    return plan, costs_j


@kernel
def _plan_alone(problem: Instance, plan: Plan, costs_j: Floats) -> None:
    for n, request in enumerate(problem.queue):
        costs_j[n] = serve_locally(plan[n], problem, problem.vehicles[request])


def analytic(problem: Instance, fixed_cuts: Ints | None = None) -> Plan:
    """A placement for each request of the queue. `fixed_cuts` replaces the search over cuts."""
    problem = _nearest_cells(problem)
    return two_tiers(problem, all_pairs(problem, fixed_cuts), route_search(problem), True).plan


def analytic_continuous(problem: Instance) -> Plan:
    """The method before its rounding. Its fractions of subchannels are not a valid decision."""
    resources = problem.resources.copy()
    resources["free"][resources["whole"]] *= _SLIVERS
    resources["channel_hz"] /= _SLIVERS
    slivered = _nearest_cells(problem)._replace(resources=resources)
    plan = two_tiers(slivered, all_pairs(slivered), route_search(slivered), False).plan
    on_rsus = plan["shared"]
    plan["channels"][on_rsus] /= _SLIVERS
    plan["channel_hz"][on_rsus] *= _SLIVERS
    return plan


def _nearest_cells(problem: Instance) -> Instance:
    """A copy in which each request knows one cell and no cloud, as in the paper."""
    if not problem.system["road"]:
        return problem
    paths, vehicles = copied(problem.paths), problem.vehicles
    others = paths["rank"] > 0
    others[: len(vehicles)] |= paths["last"][: len(vehicles)] < vehicles["subtasks"][:, None]
    paths["dwell_s"][others & paths["shared"]] = 0.0
    return problem._replace(paths=paths)


def all_pairs(problem: Instance, fixed_cuts: Ints | None = None) -> Pairs:
    """The cost and cut of every pair."""
    cuts = np.full(len(problem.queue), ANY_CUT) if fixed_cuts is None else fixed_cuts
    return price_pairs(problem, cuts)


def two_tiers(
    problem: Instance, pairs: Pairs, routes: Routes, whole_subchannels: bool, thorough: bool = True
) -> Draft:
    """Sections III and IV in turn."""
    paths = cheapest_maximum_matching(problem, pairs.cost_j)
    draft = draft_of(problem, plan_pairs(problem, pairs, paths))
    route_alone(problem, routes, draft)
    improve(problem, routes, draft, whole_subchannels, thorough)
    return draft
