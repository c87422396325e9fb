"""Training for the prices network, in which each epoch of online traffic counts as an episode.

Over whole episodes, chance misses drown the small effect of a price. So a request pays at once for
what it holds in later epochs, and twins begin each epoch with the same holds.
"""

import math
from typing import Any

import numpy as np

from v2x_gym._jit import inlined_kernel, kernel
from v2x_gym.compat.price_list import Market, helper_factor, market_for, post_by_signs
from v2x_gym.model.holds import Holding, describe_hold
from v2x_gym.model.records import Instance, Placement, Plan, with_queue
from v2x_gym.model.rows import Floats, Ints, Rows, as_bytes
from v2x_gym.simulation.simulator import Simulator
from v2x_gym.simulation.state import State, compiled_outlook, compiled_remainder
from v2x_gym.training.vec_env import SimulatorVecEnv
from v2x_gym.views.base import View


class EpochVecEnv(SimulatorVecEnv):
    """Its reward has the cost, and the payment at the price list."""

    def __init__(self, simulator: Simulator, view: View, reward_scale: float, twins: int) -> None:
        super().__init__(simulator, view, reward_scale)
        self._twins, self._market = twins, market_for(simulator.remainder(0))

    def step_wait(self) -> tuple[Any, Any, Any, list[dict[str, Any]]]:
        """Decide one request in each world."""
        simulator, status = self.simulator, self.simulator.state.status
        placements, paid = (
            self.view.actions.decode(self._chosen, simulator.last),
            np.zeros(simulator.count),
        )
        _pay(simulator.state, self._market, placements, Holding.zeros(1), paid)
        last = status["decided"] == status["requests"] - 1
        simulator.step(placements)
        rewards = self._reward_scale * (status["step"]["reward"] - paid)
        simulator.restart_ended()
        _reunite(simulator.state, np.flatnonzero(last), self._twins)
        return self.observe(), rewards.astype(np.float32), last, [{} for _ in last]


@inlined_kernel
def _pay(
    state: State, market: Market, placements: Plan, holds: Rows[Holding], paid: Floats
) -> None:
    for w in range(len(paid) * (state.running.shape[1] > 0)):
        whole = compiled_remainder(state, w)
        alone = with_queue(whole, whole.queue[:1])
        post_by_signs(alone, compiled_outlook(state, w), market)
        describe_hold(alone, placements[w], holds[0])
        paid[w] = _payment_j(alone, market, placements[w], holds[0]) / whole.system.miss_penalty_j


@kernel
def _payment_j(problem: Instance, market: Market, placement: Placement, hold: Holding) -> float:
    """The band's price rises with each subchannel that is booked, so it is integrated."""
    prices, total_j = market.calendar.prices, 0.0
    rise = market.constants[0].band_later.booked / max(problem.resources[-1].total, 1.0)
    for j in range(hold.shared):
        held = hold.uses[j]
        amount = math.expm1(rise * held.amount) / rise if j == 0 else held.amount
        for ahead in range(1, held.epochs):
            total_j += prices[ahead, held.resource] * amount
    for ahead in range(1, hold.epochs * (placement.helper >= 0)):
        total_j += market.helper_prices[ahead] * helper_factor(problem, market, placement.helper)
    return total_j


def _reunite(state: State, worlds: Ints, twins: int) -> None:
    """Give each of the worlds the state of the first of its twins."""
    for array in state:
        rows: np.ndarray = as_bytes(array) if array.dtype.names else array
        rows[worlds] = rows[worlds - worlds % twins]
