"""The rules that pay for what they hold online. They also play any other traffic."""

import math

import numpy as np

from v2x_gym.model.records import Floats, Records
from v2x_gym.policies.actors import Oracle
from v2x_gym.simulation.actions.prices import PriceActions
from v2x_gym.simulation.simulator import Simulator
from v2x_gym.solvers.online.harm import tuned_constants
from v2x_gym.solvers.online.priced import Auction, auction_for, priced


class Priced(Oracle):
    """Plans each epoch so that its cost and its expected harm to later requests are least."""

    def __init__(self, simulator: Simulator, constants: Records | None = None) -> None:
        super().__init__(self._plan, simulator)
        self.observes = "problem"
        self._constants = tuned_constants() if constants is None else constants
        self._auctions: dict[int, Auction] = {}

    def _plan(self, simulator: Simulator, w: int) -> tuple[Records, float]:
        problem = simulator.remainder(w)
        if (rsus := len(problem.rsus)) not in self._auctions:
            self._auctions[rsus] = auction_for(problem, self._constants)
        return priced(problem, simulator.outlook(w), self._auctions[rsus]), math.nan


class PriceList:
    """Buys at the price list. It is quick, and `optimal` tries its plan in a hard epoch."""

    observes = "problem"

    def __init__(self, simulator: Simulator) -> None:
        self._prices = PriceActions(simulator)
        self._zeros = np.zeros((simulator.count, len(self._prices.names)))

    def act(self, deterministic: bool = True) -> Floats:
        """The actions that carry out the next purchases."""
        return self._prices.to_continuous(self._zeros)
