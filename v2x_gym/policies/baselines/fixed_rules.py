"""Baselines that split a task by a fixed rule: ENM, DEM and POM."""

import math

from v2x_gym.model.equations import upload_time_s
from v2x_gym.model.objective import outcome_of
from v2x_gym.model.placement import bandwidth_hz, busy_s, longest_upload_s
from v2x_gym.model.records import Instance, Placement
from v2x_gym.model.rows import Ints
from v2x_gym.policies.baselines.sharing import (
    Rule,
    best_of,
    place_on_helper,
    place_on_rsus,
    place_on_share,
    run_flat_out,
    whole_task_routes,
)
from v2x_gym.solvers.deadline import meet_deadline_on


class Enm(Rule):
    """Energy minimisation: the whole task on the device that spends least, at its best pace."""

    def on_helper(self, placement: Placement, n: int, slot: int) -> float:
        place_on_helper(placement, self.problem, n, slot, 0)
        placement["time_price"] = 0.0
        return meet_deadline_on(placement, 1.0, self.no_prices)

    def on_rsus(self, placement: Placement, left: Instance, n: int, users: int) -> float:
        def energy_j(route: Ints) -> float:
            place_on_rsus(placement, left, n, route)
            placement["time_price"] = 0.0
            return meet_deadline_on(placement, self.subchannels(users), self.no_prices)

        return best_of(whole_task_routes(left, n), energy_j)


class Dem(Rule):
    """Delay minimisation: the whole task on the device that ends first, at full speed."""

    def miss(self, n: int) -> float:
        return 2.0 * self.problem.vehicles["deadline_s"][self.problem.queue].sum()

    def on_helper(self, placement: Placement, n: int, slot: int) -> float:
        place_on_helper(placement, self.problem, n, slot, 0)
        return self._hurry(placement)

    def on_rsus(self, placement: Placement, left: Instance, n: int, users: int) -> float:
        def delay_s(route: Ints) -> float:
            place_on_share(self, placement, n, route, users)
            return self._hurry(placement)

        return best_of(whole_task_routes(self.problem, n), delay_s)

    def _hurry(self, placement: Placement) -> float:
        power_w, band_hz = self.problem.system["full_power_w"], bandwidth_hz(placement)
        upload_s = upload_time_s(
            placement["nats"], power_w, band_hz, placement["quality"], placement["max_efficiency"]
        )
        # Without a cap, the power rises above "full" where the deadline needs it.
        if not run_flat_out(placement, min(upload_s, longest_upload_s(placement))):
            return math.inf
        return busy_s(placement)


class Pom(Rule):
    """Partial offloading at maximal frequency: half of the subtasks on each of two devices.

    The upload takes the time left. The most requests are matched, and energy only breaks ties.
    """

    def miss(self, n: int) -> float:
        return 2.0 * (len(self.problem.queue) + 1) ** 2

    def on_helper(self, placement: Placement, n: int, slot: int) -> float:
        request = self.problem.queue[n]
        half = self.problem.vehicles[request]["subtasks"] // 2
        place_on_helper(placement, self.problem, n, slot, half)
        return self._upload_slowly(placement)

    def on_rsus(self, placement: Placement, left: Instance, n: int, users: int) -> float:
        whole = whole_task_routes(self.problem, n)[0]
        halves = whole.copy()
        halves[0] = -(-whole[0] // 2) if len(whole) > 1 else whole[0]
        for route in (halves, whole):
            place_on_share(self, placement, n, route, users)
            if (score := self._upload_slowly(placement)) < math.inf:
                return len(self.problem.queue) + 1 + score
        return math.inf

    def _upload_slowly(self, placement: Placement) -> float:
        if not run_flat_out(placement, longest_upload_s(placement)):
            return math.inf
        return outcome_of(placement, self.penalty_j).cost_j / self.penalty_j
