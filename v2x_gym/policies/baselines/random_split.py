"""The paper's random assignment of subtasks."""

import numpy as np

from v2x_gym.model.draws import uniform
from v2x_gym.model.records import Problem, Records
from v2x_gym.solvers.analytic import analytic


def random_split(problem: Problem) -> Records:
    """`analytic`, with each request's cut drawn at random. The task itself seeds the draw."""
    keys = problem.vehicles["cycles"][problem.queue].view(np.uint64)
    draws = np.array([uniform(key, 0) for key in keys])
    return analytic(problem, (draws * problem.vehicles["subtasks"][problem.queue]).astype(np.int64))
