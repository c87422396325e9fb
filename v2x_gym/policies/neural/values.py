"""A hybrid: `priced` proposes a few plans for an epoch, and a learned value picks one.

The network predicts what the later epochs will cost after a plan. So it does the work of the
sampled futures of `rollout` in one pass. It plays in NumPy, and needs torch only to learn.
"""

import itertools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import expit

from v2x_gym._errors import MisfitError
from v2x_gym.model.records import Plan
from v2x_gym.policies.neural.runs import WEIGHTS, check_weights, read_arrays, read_run
from v2x_gym.policies.online import Priced
from v2x_gym.simulation.simulator import Simulator
from v2x_gym.simulation.slots import ROAD_WORDS
from v2x_gym.solvers.online.aftermath import SIZE, describe_aftermath

_LOYALTY = 1e-4
"""In units. Another plan must save this much to replace the rule's own."""


def value_shapes(width: int) -> dict[str, tuple[int, ...]]:
    """Of the weights of three dense layers."""
    shapes: dict[str, tuple[int, ...]] = {}
    for n, (inputs, outputs) in enumerate(itertools.pairwise((SIZE, width, width, 1))):
        shapes |= {f"weight{n}": (inputs, outputs), f"bias{n}": (outputs,)}
    return shapes


def later_costs(weights: Mapping[str, Any], rows: Any, sigmoid: Any = expit) -> Any:
    """The network, for arrays or tensors. It corrects what `priced` expects of the waits."""
    hidden = rows
    for n in range(2):
        hidden = hidden @ weights[f"weight{n}"] + weights[f"bias{n}"]
        hidden = hidden * sigmoid(hidden)
    return (hidden @ weights["weight2"] + weights["bias2"])[..., 0] + rows[..., 0]


class ValueActor(Priced):
    """Where no hold outlasts an epoch, it is `priced`."""

    def __init__(self, simulator: Simulator, weights: Mapping[str, Any]) -> None:
        if simulator.slots.extras.road:
            raise MisfitError(f"a network of values cannot see {ROAD_WORDS}; use priced or rollout")
        super().__init__(simulator)
        self.observes = "problem, hybrid with priced"
        self._weights = weights

    @classmethod
    def load(cls, folder: Path, simulator: Simulator) -> "ValueActor":
        """The network of a run folder."""
        weights = read_arrays(folder / WEIGHTS)
        check_weights(weights, value_shapes(read_run(folder).settings.width), folder / WEIGHTS)
        return cls(simulator, weights)

    def _plan(self, simulator: Simulator, w: int) -> tuple[Plan, float]:
        if not simulator.source.online:
            return super()._plan(simulator, w)
        problem, outlook = simulator.remainder(w), simulator.outlook(w)
        plans, auction = self.bidders.plans(problem, outlook), self.bidders.auction(problem)
        rows = np.zeros((len(plans), SIZE), np.float32)
        costs_j, units_j = np.transpose(
            [
                describe_aftermath(problem, outlook, auction, plan, row)
                for plan, row in zip(plans, rows, strict=True)
            ]
        )
        totals = costs_j / units_j + later_costs(self._weights, rows)
        totals[0] -= _LOYALTY
        return plans[totals.argmin()], np.nan
