"""The prices action: the agent changes the price list, and the request buys at those prices.

This is a hybrid. The prices make the choice, and the closed forms set the resources.
"""

import math
from typing import Any

import numpy as np
from gymnasium import spaces

from v2x_gym._errors import InputError
from v2x_gym._jit import kernel
from v2x_gym.model.records import PLACEMENT, Floats, Ints, Records
from v2x_gym.simulation.simulator import Simulator, as_actions, refuse_nan
from v2x_gym.simulation.state import (
    DECIDING,
    State,
    compiled_outlook,
    compiled_remainder,
    refuse_local,
)
from v2x_gym.solvers.online.answers import longest_hold
from v2x_gym.solvers.online.price_list import Market, buy_cheapest, market_for, post_prices

NAMES = ("band_now", "band_later", "first_rsu", "other_rsus", "toll0", "toll1", "other_tolls")
_FIRST_TOLL = NAMES.index("toll0")
_LARGEST_LOG, _LARGEST_TOLL = 1.5, 0.1
"""The entry 1 multiplies a price by e to this power, or adds this share of the penalty."""


class PriceActions:
    """The zero action leaves the prices as they are."""

    names: tuple[str, ...] = NAMES
    solver = "the price list"

    def __init__(self, simulator: Simulator) -> None:
        refuse_local(simulator.slots, "the price list")
        self._simulator = simulator
        self._markets: dict[int, Market] = {}
        self.space = spaces.Box(-1.0, 1.0, (len(NAMES),), np.float32)

    def to_continuous(self, chosen: Any) -> Floats:
        """The same decisions as actions of `V2XMEC-v0`."""
        changes = as_actions(chosen, (self._simulator.count, len(NAMES)))
        refuse_nan(changes, NAMES)
        return self._simulator.encode(self.placements(changes.clip(-1, 1)))

    def for_placements(self, placements: Records) -> Floats:
        """Placements do not tell their prices."""
        raise InputError('with action="prices", only a policy that sets prices can act')

    def placements(self, changes: Floats) -> Records:
        """What the present request of each world buys."""
        state, placements = self._simulator.state, np.zeros(self._simulator.count, PLACEMENT)
        deciding = state.status["phase"] == DECIDING
        for rsus in set(state.status["rsus"][deciding].tolist()):
            worlds = np.flatnonzero(deciding & (state.status["rsus"] == rsus))
            if rsus not in self._markets:
                self._markets[rsus] = market_for(self._simulator.remainder(worlds[0]))
            _buy(state, worlds, self._markets[rsus], changes, placements)
        return placements


@kernel
def _buy(state: State, worlds: Ints, market: Market, changes: Floats, placements: Records) -> None:
    for w in worlds:
        problem, prices = compiled_remainder(state, w), market.calendar.prices
        post_prices(problem, compiled_outlook(state, w), market)
        rsus = len(problem.rsus)
        for ahead in range(longest_hold(problem, problem.queue[0])):
            prices[ahead, rsus] *= math.exp(_LARGEST_LOG * changes[w, min(ahead, 1)])
            for r in range(rsus):
                prices[ahead, r] *= math.exp(_LARGEST_LOG * changes[w, 2 + min(r, 1)])
        for slot in range(len(market.tolls_j)):
            share = _LARGEST_TOLL * changes[w, min(_FIRST_TOLL + slot, len(NAMES) - 1)]
            market.tolls_j[slot] = share * problem.system.miss_penalty_j
        buy_cheapest(problem, market, placements[w])
