"""Uniform random actions."""

import numpy as np

from v2x_gym._jit import kernel
from v2x_gym.model.draws import subkey, uniform
from v2x_gym.model.records import Floats, Records
from v2x_gym.simulation.simulator import Simulator


class RandomActor:
    """Uniform actions, which depend only on the episode and the step."""

    observes = "nothing"

    def __init__(self, simulator: Simulator) -> None:
        self._simulator = simulator

    def act(self, deterministic: bool = True) -> Floats:
        """Draw the actions."""
        actions = np.empty((self._simulator.count, len(self._simulator.action_names)), np.float32)
        _draw(self._simulator.state.status, actions)
        return actions


@kernel
def _draw(status: Records, actions: Floats) -> None:
    for w in range(len(status)):
        key = subkey(subkey(~status[w].seed, status[w].episode), status[w].epoch)
        for entry in range(actions.shape[1]):
            actions[w, entry] = 2 * uniform(subkey(key, status[w].decided), entry) - 1
