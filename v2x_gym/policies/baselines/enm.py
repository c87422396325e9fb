"""ENM: energy minimisation."""

from v2x_gym.model.placement import place_on_rsus
from v2x_gym.model.records import Ints, Problem, Record
from v2x_gym.policies.baselines.placing import best_of, whole_task_routes
from v2x_gym.policies.baselines.sharing import Rule
from v2x_gym.solvers.deadline import meet_deadline_on
from v2x_gym.solvers.vehicle_tier import serve_on_helper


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

        return best_of(whole_task_routes(left, n), energy_j)
