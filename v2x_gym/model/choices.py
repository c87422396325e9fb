"""A *choice* is the discrete part of a decision, as a row of integers.

Checked decisions, listed candidates and the columns of `optimal` all have this one form.
"""

import numpy as np

from v2x_gym._jit import inlined_kernel
from v2x_gym.model.paths import helper_slot
from v2x_gym.model.placement import is_missed, is_served, place, place_nowhere
from v2x_gym.model.records import MISS, OWN_PATH, WAIT, Instance, Placement
from v2x_gym.model.rows import Ints

PATH, CHANNELS, CUT, ROUTE = range(4)
"""From `ROUTE` on: the subtasks that are done after each server. 0 channels leaves them open."""
NO_PATH, LATER = 10_000, 10_001
"""In the place of a path: the task is missed, or it waits."""


def empty_choices(count: int, rsus: int) -> Ints:
    """Room for choices."""
    return np.zeros((count, ROUTE + rsus), np.int64)


@inlined_kernel
def place_choice(placement: Placement, problem: Instance, request: int, choice: Ints) -> None:
    """Place a request as a choice says. Only a shared path needs a route."""
    if choice[PATH] >= NO_PATH:
        place_nowhere(placement, problem.vehicles[request])
        placement.tier = MISS if choice[PATH] == NO_PATH else WAIT
        return
    vehicle, path = problem.vehicles[request], problem.paths[request, choice[PATH]]
    for k in range(path.servers):
        placement.route[k] = choice[ROUTE + k] if path.shared else path.last
    place(placement, problem, vehicle, path, choice[CUT] if path.servers else vehicle.subtasks)


@inlined_kernel
def path_taken(problem: Instance, placement: Placement) -> int:
    """What a placement's choice has at `PATH`."""
    if not is_served(placement):
        return NO_PATH if is_missed(placement) else LATER
    if placement.helper < 0:
        return placement.path if placement.shared else OWN_PATH
    vehicle = problem.vehicles[placement.vehicle]
    return vehicle.first_helper + helper_slot(problem, vehicle, placement.helper)


@inlined_kernel
def next_route(route: Ints, cut: int, subtasks: int) -> bool:
    """Count down like an odometer from the route on the first server alone. False at the end."""
    for r in range(len(route) - 2, -1, -1):
        if route[r] > (route[r - 1] if r > 0 else cut):
            route[r] -= 1
            for later in range(r + 1, len(route)):
                route[later] = subtasks
            return True
    return False
