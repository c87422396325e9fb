"""The prices action: the agent changes the price list, and the request buys at those prices.

This is a hybrid. The prices make the choice, and the closed forms set the resources.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from v2x_gym._errors import InputError
from v2x_gym._jit import inlined_kernel
from v2x_gym.compat.options_view import refuse_local
from v2x_gym.compat.price_list import Market, buy_cheapest, market_for, post_prices
from v2x_gym.model.holds import longest_hold
from v2x_gym.model.records import Plan
from v2x_gym.model.rows import Floats, Ints
from v2x_gym.simulation.simulator import Simulator
from v2x_gym.simulation.state import DECIDING, State, compiled_outlook, compiled_remainder
from v2x_gym.views.base import as_actions, refuse_nan

NAMES = ("band_now", "band_later", "first_rsu", "other_rsus", "toll0", "toll1", "other_tolls")
_FIRST_TOLL = NAMES.index("toll0")
_LARGEST_LOG, _LARGEST_TOLL = 1.5, 0.1
"""The entry 1 multiplies a price by e to this power, or adds this share of the penalty."""


class PriceActions:
    """The zero action leaves the prices as they are."""

    names: Sequence[str] = NAMES
    solver = "the price list"

    def __init__(self, simulator: Simulator) -> None:
        refuse_local(simulator.slots, "the price list")
        self._simulator = simulator
        self._markets: dict[int, Market] = {}
        self.space = spaces.Box(-1.0, 1.0, (len(NAMES),), np.float32)

    def decode(self, chosen: Any, placements: Plan) -> Plan:
        """Fill in and return what the present request of each world buys."""
        changes, state = as_actions(chosen, (len(placements), len(NAMES))), self._simulator.state
        refuse_nan(changes, NAMES)
        deciding, sizes = state.status["phase"] == DECIDING, state.status["resources"]
        for size in set(sizes[deciding].tolist()):
            worlds = np.flatnonzero(deciding & (sizes == size))
            if size not in self._markets:
                self._markets[size] = market_for(self._simulator.remainder(worlds[0]))
            _buy(state, worlds, self._markets[size], changes.clip(-1, 1), placements)
        return placements

    def encode(self, placements: Plan) -> Floats:
        """Placements do not tell their prices."""
        raise InputError('with action="prices", only a policy that sets prices can act')


@inlined_kernel
def _buy(state: State, worlds: Ints, market: Market, changes: Floats, placements: Plan) -> None:
    for w in worlds:
        problem, prices = compiled_remainder(state, w), market.calendar.prices
        post_prices(problem, compiled_outlook(state, w), market)
        rsus = problem.system.rsus
        for ahead in range(longest_hold(problem.system, problem.vehicles[problem.queue[0]])):
            prices[ahead, rsus] *= math.exp(_LARGEST_LOG * changes[w, min(ahead, 1)])
            for r in range(rsus):
                prices[ahead, r] *= math.exp(_LARGEST_LOG * changes[w, 2 + min(r, 1)])
        for slot in range(len(market.tolls_j)):
            share = _LARGEST_TOLL * changes[w, min(_FIRST_TOLL + slot, len(NAMES) - 1)]
            market.tolls_j[slot] = share * problem.system.miss_penalty_j
        buy_cheapest(problem, market, placements[w])
