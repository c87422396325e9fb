"""POM, DEM, ENM and OEM."""

import math
from collections.abc import Callable, Iterable
from typing import TypeVar

import numpy as np

from v2x_gym.model.equations import compute_energy_j, compute_time_s, upload_time_s
from v2x_gym.model.placement import (
    bandwidth_hz,
    longest_upload_s,
    measure,
    place_on_helper,
    place_on_rsus,
    shortest_upload_s,
)
from v2x_gym.model.records import Ints, Problem, Record
from v2x_gym.policies.baselines.pacing import time_worth, weigh_time
from v2x_gym.policies.baselines.sharing import Rule
from v2x_gym.simulation.actions.feasibility import fill_least_times, leg_s
from v2x_gym.solvers.closed_forms import best_upload_s
from v2x_gym.solvers.deadline import meet_deadline_on
from v2x_gym.solvers.vehicle_tier import serve_on_helper

T = TypeVar("T")


class Pom(Rule):
    """Half of the subtasks on each of two devices at full CPU; the upload takes the time left.

    As many requests as possible are matched. Energy only breaks ties.
    """

    def miss(self, n: int) -> float:
        return 2.0 * (len(self.problem.queue) + 1) ** 2

    def on_helper(self, placement: Record, n: int, slot: int) -> float:
        request = self.problem.queue[n]
        half = self.problem.vehicles[request]["subtasks"] // 2
        place_on_helper(placement, self.problem, request, slot, half)
        return self._upload_slowly(placement)

    def on_rsus(self, placement: Record, left: Problem, n: int, users: int) -> float:
        whole = _whole_task_routes(self.problem, n)[0]
        halves = whole.copy()
        halves[0] = -(-whole[0] // 2) if len(whole) > 1 else whole[0]
        for route in (halves, whole):
            _place_on_share(self, placement, n, route, users)
            if (score := self._upload_slowly(placement)) < math.inf:
                return len(self.problem.queue) + 1 + score
        return math.inf

    def _upload_slowly(self, placement: Record) -> float:
        if not _run_flat_out(placement, longest_upload_s(placement)):
            return math.inf
        return measure(placement, self.penalty_j).cost_j / self.penalty_j


class Dem(Rule):
    """The whole task on the device that finishes first, at full power and full share of CPU."""

    def miss(self, n: int) -> float:
        return 2.0 * self.problem.vehicles["deadline_s"][self.problem.queue].sum()

    def on_helper(self, placement: Record, n: int, slot: int) -> float:
        place_on_helper(placement, self.problem, self.problem.queue[n], slot, 0)
        return self._hurry(placement)

    def on_rsus(self, placement: Record, left: Problem, n: int, users: int) -> float:
        def delay_s(route: Ints) -> float:
            _place_on_share(self, placement, n, route, users)
            return self._hurry(placement)

        return best_of(_whole_task_routes(self.problem, n), delay_s)

    def _hurry(self, placement: Record) -> float:
        power_w, band_hz = self.problem.system["full_power_w"], bandwidth_hz(placement)
        upload_s = upload_time_s(placement["nats"], power_w, band_hz, placement["quality"])
        # Without a cap, the power rises above "full" where the deadline needs it.
        if not _run_flat_out(placement, min(upload_s, longest_upload_s(placement))):
            return math.inf
        return measure(placement, self.penalty_j).delay_s


class Enm(Rule):
    """The whole task on the device that spends the least energy on it, with the best resources."""

    def on_helper(self, placement: Record, n: int, slot: int) -> float:
        return serve_on_helper(
            placement, self.problem, self.problem.queue[n], slot, 0, self.no_prices
        )

    def on_rsus(self, placement: Record, left: Problem, n: int, users: int) -> float:
        def energy_j(route: Ints) -> float:
            place_on_rsus(placement, left, left.queue[n], route)
            placement["time_price"] = 0.0
            return meet_deadline_on(placement, self.subchannels(users), self.no_prices)

        return best_of(_whole_task_routes(left, n), energy_j)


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
            outcome = measure(placement, self.penalty_j)
            return self._score(n, outcome.delay_s, outcome.weighted_j)

        return best_of(range(self.problem.vehicles[request]["subtasks"]), score)

    def on_rsus(self, placement: Record, left: Problem, n: int, users: int) -> float:
        _place_on_share(self, placement, n, self._quickest_route(n, users), users)
        unhurried_s = best_upload_s(placement, time_worth(self.problem.vehicles[left.queue[n]]))
        if not _run_flat_out(placement, min(unhurried_s, longest_upload_s(placement))):
            return math.inf
        outcome = measure(placement, self.penalty_j)
        return self._score(n, outcome.delay_s, placement["weight"] * outcome.upload_j)

    def _quickest_route(self, n: int, users: int) -> Ints:
        """By dynamic programming over RSUs and subtasks."""
        shared, request = _shared(self.problem, users), self.problem.queue[n]
        route = _whole_task_routes(shared, n)[0]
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


def best_of(candidates: Iterable[T], attempt: Callable[[T], float]) -> float:
    """The least score of any candidate. That candidate is attempted last."""
    return attempt(min(candidates, key=attempt))


def _whole_task_routes(problem: Problem, n: int) -> Ints:
    """For each RSU, the route on which it alone computes."""
    subtasks, rsus = problem.vehicles[problem.queue[n]]["subtasks"], np.arange(len(problem.rsus))
    return subtasks * (rsus >= rsus[:, None])


def _shared(problem: Problem, users: int) -> Problem:
    """The problem as one of that many users sees it, with an equal share of each RSU."""
    rsus = problem.rsus.copy()
    rsus["free_hz"] /= users
    return problem._replace(rsus=rsus)


def _place_on_share(rule: Rule, placement: Record, n: int, route: Ints, users: int) -> None:
    place_on_rsus(placement, _shared(rule.problem, users), rule.problem.queue[n], route)
    placement["channels"] = rule.subchannels(users)


def _run_flat_out(placement: Record, upload_s: float) -> bool:
    """Run every stage at its limit, and say whether the power cap allows that upload time."""
    stages = placement["stages"][: placement["stage_count"]]
    stages["cpu_hz"] = np.where(stages["cycles"] > 0, stages["max_hz"], 0.0)
    placement["upload_s"] = upload_s
    return upload_s > 0 and upload_s >= shortest_upload_s(placement, placement["channels"])
