"""The policies that plan a whole epoch, by name."""

import functools
import math
from collections.abc import Callable

import numpy as np

from v2x_gym.model.draws import uniform
from v2x_gym.model.limits import NODE_BUDGET
from v2x_gym.model.records import Problem, Records
from v2x_gym.policies.actors import Planner
from v2x_gym.policies.baselines.rules import Dem, Enm, Oem, Pom
from v2x_gym.policies.baselines.sharing import share_equally
from v2x_gym.policies.baselines.utm import Utm
from v2x_gym.solvers.analytic import analytic, analytic_continuous
from v2x_gym.solvers.optimal.search import optimal

CONTINUOUS = "analytic-continuous"


def equal_split(problem: Problem) -> Records:
    """`analytic`, with every pair cut in the middle."""
    return analytic(problem, problem.vehicles["subtasks"][problem.queue] // 2)


def random_split(problem: Problem) -> Records:
    """`analytic`, with each request's cut drawn at random. The task itself seeds the draw."""
    keys = problem.vehicles["cycles"][problem.queue].view(np.uint64)
    draws = np.array([uniform(key, 0) for key in keys])
    return analytic(problem, (draws * problem.vehicles["subtasks"][problem.queue]).astype(np.int64))


_UNCERTIFIED: dict[str, Callable[[Problem], Records]] = {
    "analytic": analytic,
    CONTINUOUS: analytic_continuous,
    "pom": functools.partial(share_equally, Pom),
    "dem": functools.partial(share_equally, Dem),
    "enm": functools.partial(share_equally, Enm),
    "oem": functools.partial(share_equally, Oem),
    "utm": functools.partial(share_equally, Utm),
    "equal-split": equal_split,
    "random-split": random_split,
}
PLANNERS = ("optimal", *_UNCERTIFIED)


def planner(name: str, node_budget: int = NODE_BUDGET) -> Planner:
    """The planner of that name."""

    def certified(problem: Problem) -> tuple[Records, float]:
        result = optimal(problem, node_budget)
        return result.plan, result.lower_bound_j

    def uncertified(problem: Problem) -> tuple[Records, float]:
        return _UNCERTIFIED[name](problem), math.nan

    return certified if name == "optimal" else uncertified
