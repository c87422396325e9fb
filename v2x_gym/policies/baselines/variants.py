"""The paper's method with one of its choices made naively."""

import numpy as np

from v2x_gym.model.draws import uniform
from v2x_gym.model.records import Instance, Plan
from v2x_gym.model.rows import copied
from v2x_gym.solvers.paper.analytic import analytic


def equal_split(problem: Instance) -> Plan:
    """`analytic`, with every pair cut in the middle."""
    return analytic(problem, problem.vehicles["subtasks"][problem.queue] // 2)


def random_split(problem: Instance) -> Plan:
    """`analytic`, with each request's cut drawn at random. The task itself seeds the draw."""
    keys = problem.vehicles["cycles"][problem.queue].view(np.uint64)
    draws = np.array([uniform(key, 0) for key in keys])
    return analytic(problem, (draws * problem.vehicles["subtasks"][problem.queue]).astype(np.int64))


def rsu_only(problem: Instance) -> Plan:
    """`analytic`, as if no request had a helper."""
    vehicles = copied(problem.vehicles)
    vehicles["helpers"] = 0
    return analytic(problem._replace(vehicles=vehicles))
