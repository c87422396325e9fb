"""OEM: offloading efficiency maximisation."""

import math

import numpy as np

from v2x_gym.model.equations import compute_energy_j, compute_time_s
from v2x_gym.model.objective import outcome_of
from v2x_gym.model.placement import (
    longest_upload_s,
    place_on_helper,
)
from v2x_gym.model.records import Ints, Problem, Record
from v2x_gym.policies.baselines.pacing import time_worth, weigh_time
from v2x_gym.policies.baselines.placing import (
    best_of,
    equal_share_of,
    place_on_share,
    run_flat_out,
    whole_task_routes,
)
from v2x_gym.policies.baselines.sharing import Rule
from v2x_gym.simulation.actions.feasibility import fill_least_times, leg_s
from v2x_gym.solvers.closed_forms import best_upload_s


class Oem(Rule):
    """The placement that saves most, half in time and half in vehicles' energy, over running alone.

    The score is 1 less that saving. RSU energy is not in it, so RSUs run at their full share.
    """

    def miss(self, n: int) -> float:
        return 100.0 * len(self.problem.queue)

    def on_helper(self, placement: Record, n: int, slot: int) -> float:
        request = self.problem.queue[n]

        def score(cut: int) -> float:
            place_on_helper(placement, self.problem, request, slot, cut)
            worth = time_worth(self.problem.vehicles[request])
            if weigh_time(placement, 1.0, worth, self.no_prices) == math.inf:
                return math.inf
            outcome = outcome_of(placement, self.penalty_j)
            return self._score(n, outcome.delay_s, outcome.uncapped_j)

        return best_of(range(self.problem.vehicles[request]["subtasks"]), score)

    def on_rsus(self, placement: Record, left: Problem, n: int, users: int) -> float:
        place_on_share(self, placement, n, self._quickest_route(n, users), users)
        unhurried_s = best_upload_s(placement, time_worth(self.problem.vehicles[left.queue[n]]))
        if not run_flat_out(placement, min(unhurried_s, longest_upload_s(placement))):
            return math.inf
        outcome = outcome_of(placement, self.penalty_j)
        return self._score(n, outcome.delay_s, placement["weight"] * outcome.upload_j)

    def _quickest_route(self, n: int, users: int) -> Ints:
        """By dynamic programming over RSUs and subtasks."""
        shared, request = equal_share_of(self.problem, users), self.problem.queue[n]
        route = whole_task_routes(shared, n)[0]
        least_s, start = np.empty((len(route), route[-1] + 1)), 0
        fill_least_times(shared, request, least_s)
        for r in range(len(route) - 1):
            ends = range(start, route[-1] + 1)
            times_s = [leg_s(shared, request, r, start, end) + least_s[r + 1, end] for end in ends]
            route[r] = start = ends[np.argmin(times_s)]
            if start == route[-1]:
                break
        return route

    def _score(self, n: int, delay_s: float, vehicles_j: float) -> float:
        vehicle = self.problem.vehicles[self.problem.queue[n]]
        alone_s = compute_time_s(vehicle["cycles"], vehicle["cpu_hz"])
        alone_j = compute_energy_j(vehicle["kappa"], vehicle["cycles"], vehicle["cpu_hz"])
        score = 0.5 * delay_s / alone_s + 0.5 * vehicles_j / (vehicle["weight"] * alone_j)
        # Bounded, in the same order, so that a hopeless offer is still better than a miss.
        return 100.0 * score / (100.0 + score)
