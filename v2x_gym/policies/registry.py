"""The oracles and baselines, by name."""

import functools
import math
from collections.abc import Callable
from numbers import Real

from v2x_gym._errors import InputError, MisfitError, whole_number
from v2x_gym.model.limits import Budget
from v2x_gym.model.queues import wait_where_possible
from v2x_gym.model.records import Instance, Plan
from v2x_gym.policies.actors import Actor, Oracle, plan_by_acting
from v2x_gym.policies.baselines.fixed_rules import Dem, Enm, Pom
from v2x_gym.policies.baselines.one_by_one import (
    cloud_only,
    earliest_finish,
    local_only,
    nearest_rsu,
    offload_only,
)
from v2x_gym.policies.baselines.selfish import posted_prices, selfish
from v2x_gym.policies.baselines.simple import greedy, random_actions, zero_actions
from v2x_gym.policies.baselines.utility_rules import Oem, Utm
from v2x_gym.policies.baselines.variants import equal_split, random_split, rsu_only
from v2x_gym.policies.hindsight import Hindsight
from v2x_gym.policies.neural.untrained import untrained
from v2x_gym.policies.online import Priced
from v2x_gym.policies.rollout import Rollout
from v2x_gym.simulation.simulator import Simulator
from v2x_gym.simulation.slots import ROAD_WORDS
from v2x_gym.solvers.optimal.search import Report, optimal
from v2x_gym.solvers.paper.analytic import alone_first, analytic, analytic_continuous

CONTINUOUS, HINDSIGHT, UNTRAINED = "analytic-continuous", "hindsight", "untrained"

_UNCERTIFIED: dict[str, Callable[[Instance], Plan]] = {
    "analytic": analytic,
    CONTINUOUS: analytic_continuous,
    "pom": Pom.plan,
    "dem": Dem.plan,
    "enm": Enm.plan,
    "oem": Oem.plan,
    "utm": Utm.plan,
    "equal-split": equal_split,
    "random-split": random_split,
    "rsu-only": rsu_only,
}
ONE_CELL = ("pom", "dem", "enm", "oem", "utm")
"""The paper's rivals share one band equally, and know no results or priorities."""
PLANNERS = ("optimal", *_UNCERTIFIED)
"""The policies that plan a whole epoch."""
ALONE_RULES = {"selfish": selfish, "posted-prices": posted_prices}
"""Each vehicle follows these alone."""
ACTORS: dict[str, Callable[[Simulator], Actor]] = {
    "random": random_actions,
    "zero": zero_actions,
    "local-only": local_only,
    "offload-only": offload_only,
    "nearest-rsu": nearest_rsu,
    "cloud-only": cloud_only,
    "earliest-finish": earliest_finish,
    "greedy": greedy,
    "priced": Priced,
    "rollout": Rollout,
    **ALONE_RULES,
    UNTRAINED: untrained,
}
"""The policies that give one placement at a time."""
_HINDSIGHTS_RIVALS = ("priced", "zero", "offload-only", "earliest-finish", "greedy")


def check_planner(name: str, road: bool) -> None:
    """Refuse a planner that cannot play a road."""
    if road and name in ONE_CELL:
        raise MisfitError(
            f"{name} is defined for the paper's system, and cannot play {ROAD_WORDS}; "
            "use analytic, greedy or nearest-rsu"
        )


def _rivals(road: bool) -> list[str]:
    """The planners whose plans are valid."""
    return [one for one in PLANNERS if one != CONTINUOUS and not (road and one in ONE_CELL)]


def plan_epoch(
    name: str, problem: Instance, budget: Budget, report: Report | None = None
) -> tuple[Plan, float]:
    """A planner's placements, and a lower bound on their cost or NaN."""
    road = problem.system["road"]
    if name != "optimal":
        check_planner(name, road)
        return alone_first(_UNCERTIFIED[name], problem), math.nan
    baselines = (_UNCERTIFIED[one] for one in _rivals(road) if one != name)
    rivals = [functools.partial(alone_first, plan) for plan in baselines]
    if road or not problem.system["local_computing"]:
        rivals += [functools.partial(plan_by_acting, actor) for actor in (greedy, Priced)]
    result = optimal(problem, budget, rivals, report)
    return result.plan, result.lower_bound_j


def oracle(name: str, budget: Budget, simulator: Simulator) -> Oracle:
    """The planner of that name, as an actor. With waiting, what it cannot serve waits."""

    def plan(simulator: Simulator, w: int) -> tuple[Plan, float]:
        problem = simulator.remainder(w)
        placements, bound_j = plan_epoch(name, problem, budget)
        if problem.system["waiting"]:
            wait_where_possible(problem, simulator.outlook(w), placements)
        return placements, bound_j

    return Oracle(plan, simulator)


def planning_actor(name: str, budget: Budget, simulator: Simulator) -> Actor:
    """`oracle`, or `hindsight`. Where nothing is held, that is the optimum of each epoch."""
    if name == HINDSIGHT and simulator.source.online:
        road = simulator.slots.extras.road
        planners = [functools.partial(oracle, one, budget) for one in _rivals(road)]
        rules = [ACTORS[one] for one in _HINDSIGHTS_RIVALS]
        optimum = functools.partial(plan_epoch, "optimal")
        return Hindsight(simulator, budget, optimum, [*rules, *planners])
    return oracle("optimal" if name == HINDSIGHT else name, budget, simulator)


def search_budget(node_budget: int, time_limit_s: float | None) -> Budget:
    """Check a user's limits for `optimal` and `hindsight`."""
    nodes = whole_number("node_budget", node_budget, 1)
    if time_limit_s is None:
        return Budget(nodes)
    if isinstance(time_limit_s, bool) or not (isinstance(time_limit_s, Real) and time_limit_s > 0):
        raise InputError(f"time_limit_s: expected a number above 0, got {time_limit_s!r}")
    return Budget(nodes, float(time_limit_s))
