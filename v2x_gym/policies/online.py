"""`priced` as a policy. It also plays static traffic."""

import math

from v2x_gym.model.records import Plan
from v2x_gym.model.rows import Rows
from v2x_gym.policies.actors import Oracle
from v2x_gym.simulation.simulator import Simulator
from v2x_gym.solvers.online.harm import HarmConstants
from v2x_gym.solvers.online.proposals import Bidders


class Priced(Oracle):
    """Plans each epoch so that its cost and its expected harm to later requests are least."""

    def __init__(self, simulator: Simulator, constants: Rows[HarmConstants] | None = None) -> None:
        super().__init__(self._plan, simulator)
        self.observes, self.bidders = "problem", Bidders(constants)

    def _plan(self, simulator: Simulator, w: int) -> tuple[Plan, float]:
        return self.bidders.plan(simulator.remainder(w), simulator.outlook(w)), math.nan
