"""The best resources on the RSUs for routes that someone else has chosen."""

import math

import numpy as np

from v2x_gym.model.records import MISS, RSU, Problem, Records
from v2x_gym.solvers.optimal.search import optimal
from v2x_gym.solvers.route_updates import draft_of
from v2x_gym.solvers.routes import Routes
from v2x_gym.solvers.rsu_tier import relax_subchannels
from v2x_gym.solvers.subchannels import round_subchannels

_HOPELESS = 100.0
"""Routes count as not fitting when they would cost this many penalties each."""
_FINE_ROUNDING = 1.0005
_NODES = 200


def allocate_for(problem: Problem, plan: Records) -> bool:
    """Give a plan's RSU placements their resources. False, with the plan spoiled, if none fit.

    This is the paper's lower layer and rounding. Where rounding loses much or finds nothing, the
    subchannels are searched exactly.
    """
    users = np.flatnonzero(plan["tier"] == RSU)
    draft = draft_of(problem, plan[users])
    draft.plan["pinned"] = False
    cutoff_j = _HOPELESS * len(users) * problem.system["miss_penalty_j"]
    relaxed_j = relax_subchannels(problem, draft, cutoff_j)
    if relaxed_j == math.inf:
        return False
    rounded_j = round_subchannels(draft.plan, problem, draft.prices, cutoff_j)
    plan[users] = draft.plan
    if rounded_j <= relaxed_j * _FINE_ROUNDING:
        return True

    system, vehicles = problem.system.copy(), problem.vehicles.copy()
    system["miss_penalty_j"], vehicles["helpers"] = cutoff_j, 0
    alone = problem._replace(system=system, vehicles=vehicles, queue=draft.plan["vehicle"].copy())
    ends = np.cumsum(draft.plan["stages"]["subtasks"][:, : len(problem.rsus)], axis=1)
    routes = Routes(ends, np.arange(len(users) + 1), np.empty(len(users)), np.zeros(2, plan.dtype))
    exact = optimal(alone, _NODES, routes)
    if exact.cost_j < rounded_j and not (exact.plan["tier"] == MISS).any():
        plan[users] = exact.plan
        return True
    return rounded_j < math.inf
