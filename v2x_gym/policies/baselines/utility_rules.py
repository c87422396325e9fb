"""Baselines that weigh time against energy: OEM and UTM."""

import math

import numpy as np

from v2x_gym._jit import copy_record, kernel
from v2x_gym.model.equations import compute_energy_j, compute_time_s
from v2x_gym.model.feasibility import fill_least_times, leg_s
from v2x_gym.model.objective import outcome_of
from v2x_gym.model.placement import busy_s, longest_upload_s
from v2x_gym.model.records import NEAREST, Instance, Placement
from v2x_gym.model.rows import Floats, Ints
from v2x_gym.policies.baselines.sharing import (
    Rule,
    best_of,
    equal_share_of,
    place_on_helper,
    place_on_share,
    run_flat_out,
    time_worth,
    weigh_time,
    whole_task_routes,
)
from v2x_gym.solvers.closed_forms import best_upload_s
from v2x_gym.solvers.routes import (
    Routes,
    add_bound,
    begin,
    most_promising,
    offer_all,
    route_search,
    try_route,
)


class Oem(Rule):
    """Offloading efficiency maximisation: the placement that saves most over running alone.

    Time and the vehicles' energy count half each.
    The score is 1 less that saving. RSU energy is not in it, so RSUs run at their full share.
    """

    def miss(self, n: int) -> float:
        return 100.0 * len(self.problem.queue)

    def on_helper(self, placement: Placement, n: int, slot: int) -> float:
        request = self.problem.queue[n]

        def score(cut: int) -> float:
            place_on_helper(placement, self.problem, n, slot, cut)
            worth = time_worth(self.problem.vehicles[request])
            if weigh_time(placement, 1.0, worth, self.no_prices) == math.inf:
                return math.inf
            outcome = outcome_of(placement, self.penalty_j)
            return self._score(n, busy_s(placement), outcome.uncapped_j)

        return best_of(range(self.problem.vehicles[request]["subtasks"]), score)

    def on_rsus(self, placement: Placement, left: Instance, n: int, users: int) -> float:
        place_on_share(self, placement, n, self._quickest_route(n, users), users)
        unhurried_s = best_upload_s(placement, time_worth(self.problem.vehicles[left.queue[n]]))
        if not run_flat_out(placement, min(unhurried_s, longest_upload_s(placement))):
            return math.inf
        outcome = outcome_of(placement, self.penalty_j)
        return self._score(n, busy_s(placement), placement["weight"] * outcome.upload_j)

    def _quickest_route(self, n: int, users: int) -> Ints:
        """By dynamic programming over RSUs and subtasks."""
        shared, request = equal_share_of(self.problem, users), self.problem.queue[n]
        route = whole_task_routes(shared, n)[0]
        least_s, start = np.empty((len(route), route[-1] + 1)), 0
        asking = shared, shared.vehicles[request], shared.paths[request, NEAREST]
        fill_least_times(*asking, least_s)
        for r in range(len(route) - 1):
            ends = range(start, route[-1] + 1)
            times_s = [leg_s(*asking, r, start, end) + least_s[r + 1, end] for end in ends]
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


_MOST_ROUNDS = 40


class Utm(Rule):
    """Utility maximisation: each request minimises its energy, its delay and its payment.

    It pays any device the energy that the device spends on it, and an RSU a posted price for each
    hertz on top. An RSU raises its price while it is overbooked and lowers it while it has room.
    """

    def __init__(self, problem: Instance) -> None:
        super().__init__(problem)
        self._routes, self._posted = route_search(problem), self.no_prices.copy()

    def miss(self, n: int) -> float:
        vehicle = self.problem.vehicles[self.problem.queue[n]]
        return self.penalty_j + time_worth(vehicle) * vehicle["deadline_s"]

    def on_helper(self, placement: Placement, n: int, slot: int) -> float:
        request = self.problem.queue[n]
        vehicle = self.problem.vehicles[request]

        def score(cut: int) -> float:
            place_on_helper(placement, self.problem, n, slot, cut)
            return weigh_time(placement, 1.0, time_worth(vehicle), self.no_prices)

        return best_of(range(vehicle["subtasks"]), score)

    def on_rsus(self, placement: Placement, left: Instance, n: int, users: int) -> float:
        channels = self.subchannels(users)
        score = _best_response(placement, left, left.queue[n], self._routes, channels, self._posted)
        if score >= self.miss(n):
            return math.inf
        # Payments move money and no energy, so they do not count between numbers of users.
        rsus = left.system["rsus"]
        return score - float(self._posted[:rsus] @ placement["stages"]["cpu_hz"][:rsus])

    def prepare(self, users: list[int]) -> None:
        """Adjust the prices until they settle. Steps halve whenever an RSU overshoots."""
        capacity_hz, trial = self.problem.resources["free"][:-1] + 1.0, Placement.zeros(1)[0]
        posted = self._posted[: len(capacity_hz)]
        posted[:], fitting = 0.0, None
        steps, was_over = 0.1 * self.penalty_j / capacity_hz, np.zeros(len(posted), bool)
        overshot = was_over.copy()
        for _ in range(_MOST_ROUNDS):
            demand_hz = np.zeros(len(posted))
            for n in users:
                if self.on_rsus(trial, self.problem, n, len(users)) < math.inf:
                    demand_hz += trial["stages"]["cpu_hz"][: len(posted)]
            over = demand_hz > capacity_hz
            if not over.any():
                fitting = posted.copy()
                if np.all((posted == 0) | (steps < 0.01 * posted)):
                    break
            overshot |= was_over & ~over
            steps *= np.where(
                overshot, np.where(over != was_over, 0.5, 1.0), np.where(over, 2.0, 1.0)
            )
            posted[:], was_over = np.maximum(posted + np.where(over, steps, -steps), 0.0), over
        if fitting is not None:
            posted[:] = fitting


@kernel
def _best_response(
    placement: Placement,
    problem: Instance,
    request: int,
    routes: Routes,
    channels: float,
    prices: Floats,
) -> float:
    trial, best_score = routes.trials[0], math.inf
    trial.pinned = True
    offer_all(routes, problem, problem.vehicles[request], problem.paths[request, NEAREST], 0)
    if begin(routes, problem, channels):
        while most_promising(routes, best_score)[0]:
            try_route(routes, problem, trial, True)
            score = weigh_time(trial, channels, time_worth(problem.vehicles[request]), prices)
            add_bound(routes, problem, trial, score, prices)
            if score < best_score:
                best_score = score
                copy_record(trial, placement)
    return best_score
