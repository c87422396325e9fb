"""Baselines that decide one request at a time, without a solver."""

import numpy as np

from v2x_gym._jit import kernel
from v2x_gym.model.draws import subkey, uniform
from v2x_gym.model.records import Floats, Records
from v2x_gym.policies.actors import Actor, ViewActor
from v2x_gym.policies.baselines.one_by_one import cheapest_now
from v2x_gym.simulation.actions.choosing import OLDER_OFFSETS
from v2x_gym.simulation.observations.option_features import Option
from v2x_gym.simulation.observations.options import split_parts
from v2x_gym.simulation.simulator import Simulator
from v2x_gym.simulation.views import options_view

_COST = Option._fields.index("cost")


def greedy(simulator: Simulator) -> Actor:
    """Takes the option that is cheapest now, with the usual resources."""
    if simulator.slots.extras.local:
        return cheapest_now(simulator)
    return ViewActor(options_view(simulator), _cheapest)


def _cheapest(observations: Floats, _deterministic: bool) -> Floats:
    options = split_parts(observations).options
    chosen = np.zeros((len(options), 1 + OLDER_OFFSETS), np.float32)
    chosen[:, 0] = np.where(options[:, :, 0] > 0, options[:, :, _COST], np.inf).argmin(axis=1)
    return chosen


class Zero:
    """The zero action: what the decoder does when an agent says nothing."""

    observes = "nothing"

    def __init__(self, simulator: Simulator) -> None:
        self._shape = simulator.count, len(simulator.action_names)

    def act(self, deterministic: bool = True) -> Floats:
        """All zeros."""
        return np.zeros(self._shape, np.float32)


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
