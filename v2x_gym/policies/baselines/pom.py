"""POM: partial offloading at maximal CPU frequency."""

import math

from v2x_gym.model.objective import outcome_of
from v2x_gym.model.placement import (
    longest_upload_s,
    place_on_helper,
)
from v2x_gym.model.records import Problem, Record
from v2x_gym.policies.baselines.placing import (
    place_on_share,
    run_flat_out,
    whole_task_routes,
)
from v2x_gym.policies.baselines.sharing import Rule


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
        whole = whole_task_routes(self.problem, n)[0]
        halves = whole.copy()
        halves[0] = -(-whole[0] // 2) if len(whole) > 1 else whole[0]
        for route in (halves, whole):
            place_on_share(self, placement, n, route, users)
            if (score := self._upload_slowly(placement)) < math.inf:
                return len(self.problem.queue) + 1 + score
        return math.inf

    def _upload_slowly(self, placement: Record) -> float:
        if not run_flat_out(placement, longest_upload_s(placement)):
            return math.inf
        return outcome_of(placement, self.penalty_j).cost_j / self.penalty_j
