"""What the options observation gives without any learning."""

import numpy as np

from v2x_gym.model.records import Floats
from v2x_gym.policies.actors import ViewActor
from v2x_gym.simulation.actions.options import OFFSETS
from v2x_gym.simulation.observations.option_features import Option
from v2x_gym.simulation.observations.options import split_parts
from v2x_gym.simulation.simulator import Simulator
from v2x_gym.simulation.views import options_view

_COST = Option._fields.index("cost")


def greedy(simulator: Simulator) -> ViewActor:
    """Takes the option that is cheapest now, with the usual resources."""
    return ViewActor(options_view(simulator), _cheapest)


def _cheapest(observations: Floats, _deterministic: bool) -> Floats:
    options = split_parts(observations).options
    chosen = np.zeros((len(options), 1 + len(OFFSETS)), np.float32)
    chosen[:, 0] = np.where(options[:, :, 0] > 0, options[:, :, _COST], np.inf).argmin(axis=1)
    return chosen
