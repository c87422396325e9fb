"""A user's object with `plan(problem)`, as an actor."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from v2x_gym._errors import InputError
from v2x_gym.model.checking import Checker
from v2x_gym.model.records import Records
from v2x_gym.policies.actors import Oracle
from v2x_gym.policies.adapters.problem import Problem, as_decision
from v2x_gym.simulation.simulator import Simulator


def planner_actor(plan: Any, simulator: Simulator) -> Oracle:
    """Asks `plan` once for each epoch, checks its answer, and plays it through `step`."""

    def checked(simulator: Simulator, w: int) -> tuple[Records, float]:
        left, ids = simulator.remainder(w), simulator.ids(w)
        system = simulator.source.system(simulator.state, w)
        given = plan(Problem(left, ids, system, simulator.outlook(w)))
        if not isinstance(given, Iterable) or isinstance(given, Mapping | str):
            raise InputError(f"plan must return a list of decisions, but returned {given!r:.80}")
        placements = Checker(left, ids).valid_plan([as_decision(own) for own in given])
        turn = {request: n for n, request in enumerate(left.queue.tolist())}
        order = np.argsort([turn[request] for request in placements["vehicle"].tolist()])
        return placements.take(order), math.nan

    actor = Oracle(checked, simulator)
    actor.observes = "problem"
    return actor
