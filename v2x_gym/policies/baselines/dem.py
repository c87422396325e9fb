"""DEM: delay minimisation."""

import math

from v2x_gym.model.equations import upload_time_s
from v2x_gym.model.objective import outcome_of
from v2x_gym.model.placement import (
    bandwidth_hz,
    longest_upload_s,
    place_on_helper,
)
from v2x_gym.model.records import Ints, Problem, Record
from v2x_gym.policies.baselines.placing import (
    best_of,
    place_on_share,
    run_flat_out,
    whole_task_routes,
)
from v2x_gym.policies.baselines.sharing import Rule


class Dem(Rule):
    """The whole task on the device that finishes first, at full power and full share of CPU."""

    def miss(self, n: int) -> float:
        return 2.0 * self.problem.vehicles["deadline_s"][self.problem.queue].sum()

    def on_helper(self, placement: Record, n: int, slot: int) -> float:
        place_on_helper(placement, self.problem, self.problem.queue[n], slot, 0)
        return self._hurry(placement)

    def on_rsus(self, placement: Record, left: Problem, n: int, users: int) -> float:
        def delay_s(route: Ints) -> float:
            place_on_share(self, placement, n, route, users)
            return self._hurry(placement)

        return best_of(whole_task_routes(self.problem, n), delay_s)

    def _hurry(self, placement: Record) -> float:
        power_w, band_hz = self.problem.system["full_power_w"], bandwidth_hz(placement)
        upload_s = upload_time_s(
            placement["nats"], power_w, band_hz, placement["quality"], placement["max_efficiency"]
        )
        # Without a cap, the power rises above "full" where the deadline needs it.
        if not run_flat_out(placement, min(upload_s, longest_upload_s(placement))):
            return math.inf
        return outcome_of(placement, self.penalty_j).delay_s
