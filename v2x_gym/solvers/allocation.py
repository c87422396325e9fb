"""The best resources for choices that someone else has made."""

import math

import numpy as np

from v2x_gym._jit import kernel
from v2x_gym.model.choices import CHANNELS, place_choice
from v2x_gym.model.placement import is_served, make_miss
from v2x_gym.model.records import Instance, Placement, Plan
from v2x_gym.model.rows import Ints
from v2x_gym.solvers.deadline import meet_deadline_on, serve_locally
from v2x_gym.solvers.market import misses_j
from v2x_gym.solvers.optimal.search import best_for_routes
from v2x_gym.solvers.paper.route_updates import Draft, draft_of, drop_dearest
from v2x_gym.solvers.paper.rsu_tier import allocate, relax_subchannels
from v2x_gym.solvers.paper.subchannels import round_subchannels

_HOPELESS = 100.0
"""Routes count as not fitting when they would cost this many penalties each."""
_FINE_ROUNDING = 1.0005
_NODES = 200


def allocate_for(problem: Instance, plan: Plan) -> bool:
    """Give a plan's RSU placements their resources. False, with the plan spoiled, if none fit.

    This is the paper's lower layer and rounding. Where rounding loses much or finds nothing, the
    subchannels are searched exactly.
    """
    users = np.flatnonzero(plan["shared"])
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
    exact = best_for_routes(alone, draft.plan, _NODES)
    if exact.cost_j < rounded_j and exact.plan["shared"].all():
        plan[users] = exact.plan
        return True
    return rounded_j < math.inf


def allocate_choices(problem: Instance, wanted: Ints) -> Plan:
    """A valid plan from a choice for each request, by the closed forms and rounding alone.

    A choice that cannot meet its deadline is missed, and so is a helper's second request. While
    the RSUs' users do not fit, the dearest of them is missed.
    """
    draft = draft_of(problem, Placement.zeros(len(wanted)))
    _place_choices(problem, wanted, draft)
    all_missed_j = (len(wanted) + 0.001) * misses_j(problem).max(initial=0.0)
    while allocate(problem, draft, all_missed_j) == math.inf:
        drop_dearest(draft)
    return draft.plan


@kernel
def _place_choices(problem: Instance, wanted: Ints, draft: Draft) -> None:
    plan = draft.plan
    for n, request in enumerate(problem.queue):
        placement, served = plan[n], True
        place_choice(placement, problem, request, wanted[n])
        if placement.shared:
            placement.pinned = wanted[n, CHANNELS] > 0
            placement.least_channels = placement.most_channels = wanted[n, CHANNELS]
        elif placement.helper >= 0:
            served = meet_deadline_on(placement, placement.channels, draft.prices) < math.inf
        elif is_served(placement):
            served = serve_locally(placement, problem, problem.vehicles[request]) < math.inf
        for earlier in range(n):
            served &= not 0 <= plan[earlier].helper == placement.helper
        if not served:
            make_miss(placement)
