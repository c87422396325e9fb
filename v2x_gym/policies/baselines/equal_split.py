"""The paper's equal assignment of subtasks."""

from v2x_gym.model.records import Problem, Records
from v2x_gym.solvers.analytic import analytic


def equal_split(problem: Problem) -> Records:
    """`analytic`, with every pair cut in the middle."""
    return analytic(problem, problem.vehicles["subtasks"][problem.queue] // 2)
