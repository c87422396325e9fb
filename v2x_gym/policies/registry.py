"""The oracles and baselines, by name."""

import math
from collections.abc import Callable

from v2x_gym.model.limits import NODE_BUDGET
from v2x_gym.model.records import Problem, Records
from v2x_gym.policies.actors import Actor, Planner
from v2x_gym.policies.baselines.dem import Dem
from v2x_gym.policies.baselines.enm import Enm
from v2x_gym.policies.baselines.equal_split import equal_split
from v2x_gym.policies.baselines.oem import Oem
from v2x_gym.policies.baselines.pom import Pom
from v2x_gym.policies.baselines.random_actions import RandomActor
from v2x_gym.policies.baselines.random_split import random_split
from v2x_gym.policies.baselines.utm import Utm
from v2x_gym.simulation.simulator import Simulator
from v2x_gym.solvers.analytic import analytic, analytic_continuous
from v2x_gym.solvers.optimal.search import optimal

CONTINUOUS = "analytic-continuous"

_UNCERTIFIED: dict[str, Callable[[Problem], Records]] = {
    "analytic": analytic,
    CONTINUOUS: analytic_continuous,
    "pom": Pom.plan,
    "dem": Dem.plan,
    "enm": Enm.plan,
    "oem": Oem.plan,
    "utm": Utm.plan,
    "equal-split": equal_split,
    "random-split": random_split,
}
PLANNERS = ("optimal", *_UNCERTIFIED)
"""The policies that plan a whole epoch."""
ACTORS: dict[str, Callable[[Simulator], Actor]] = {"random": RandomActor}
"""The policies that decide one request at a time."""


def planner(name: str, node_budget: int = NODE_BUDGET) -> Planner:
    """The planner of that name."""

    def certified(problem: Problem) -> tuple[Records, float]:
        result = optimal(problem, node_budget)
        return result.plan, result.lower_bound_j

    def uncertified(problem: Problem) -> tuple[Records, float]:
        return _UNCERTIFIED[name](problem), math.nan

    return certified if name == "optimal" else uncertified
