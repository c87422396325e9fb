"""Ways to place a request that several baselines use."""

from collections.abc import Callable, Iterable
from typing import TypeVar

import numpy as np

from v2x_gym.model.placement import (
    place_on_rsus,
    shortest_upload_s,
)
from v2x_gym.model.records import Ints, Problem, Record
from v2x_gym.policies.baselines.sharing import Rule

T = TypeVar("T")


def best_of(candidates: Iterable[T], attempt: Callable[[T], float]) -> float:
    """The least score of any candidate. That candidate is attempted last."""
    return attempt(min(candidates, key=attempt))


def whole_task_routes(problem: Problem, n: int) -> Ints:
    """For each RSU, the route on which it alone computes."""
    subtasks, rsus = problem.vehicles[problem.queue[n]]["subtasks"], np.arange(len(problem.rsus))
    return subtasks * (rsus >= rsus[:, None])


def equal_share_of(problem: Problem, users: int) -> Problem:
    """The problem as one of that many users sees it, with an equal share of each RSU."""
    rsus = problem.rsus.copy()
    rsus["free_hz"] /= users
    return problem._replace(rsus=rsus)


def place_on_share(rule: Rule, placement: Record, n: int, route: Ints, users: int) -> None:
    place_on_rsus(placement, equal_share_of(rule.problem, users), rule.problem.queue[n], route)
    placement["channels"] = rule.subchannels(users)


def run_flat_out(placement: Record, upload_s: float) -> bool:
    """Run every stage at its limit, and say whether the power cap allows that upload time."""
    stages = placement["stages"][: placement["stage_count"]]
    stages["cpu_hz"] = np.where(stages["cycles"] > 0, stages["max_hz"], 0.0)
    placement["upload_s"] = upload_s
    return upload_s > 0 and upload_s >= shortest_upload_s(placement, placement["channels"])
