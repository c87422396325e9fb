"""No V2V: what the RSU tier can do alone."""

from v2x_gym.model.records import Problem, Records, copied
from v2x_gym.solvers.analytic import analytic


def rsu_only(problem: Problem) -> Records:
    """`analytic`, as if no request had a helper."""
    vehicles = copied(problem.vehicles)
    vehicles["helpers"] = 0
    return analytic(problem._replace(vehicles=vehicles))
