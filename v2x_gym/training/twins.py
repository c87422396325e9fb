"""Twins are worlds with the same traffic. What differs between them comes from the actions alone.

So their mean is a baseline that takes the luck of the traffic out of each advantage, as in POMO
(Kwon et al., 2020) and the input-dependent baselines of Mao et al. (2019).
"""

from typing import Any

import numpy as np
from stable_baselines3.common.buffers import RolloutBuffer

from v2x_gym.model.records import Ints, as_bytes
from v2x_gym.policies.neural.runs import Settings
from v2x_gym.simulation.state import State


def twins_of(settings: Settings) -> int:
    """How many worlds share their traffic in PPO."""
    if settings.network == "prices" or settings.scenario.online:
        return 8
    return 4 if settings.mix else 1


class TwinBuffer(RolloutBuffer):
    """Twins stand side by side, and always decide the same request.

    Advantages above the `usual` size count logarithmically.
    """

    def __init__(self, *given: Any, twins: int, usual: float | None, **named: Any) -> None:
        super().__init__(*given, **named)
        self._twins, self._usual = twins, usual

    def compute_returns_and_advantage(self, last_values: Any, dones: Any) -> None:
        super().compute_returns_and_advantage(last_values, dones)
        if self._twins > 1:
            groups = self.advantages.reshape(self.buffer_size, -1, self._twins)
            groups -= groups.mean(axis=2, keepdims=True)
        if self._usual:
            self.advantages = self._usual * np.arcsinh(self.advantages / self._usual)


def reunite(state: State, worlds: Ints, twins: int) -> None:
    """Give each of the worlds the state of the first of its twins."""
    for array in state:
        rows: np.ndarray = as_bytes(array) if array.dtype.names else array
        rows[worlds] = rows[worlds - worlds % twins]
