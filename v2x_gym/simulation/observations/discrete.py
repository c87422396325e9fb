"""The discrete form's observation: another one, with the RSUs' users and each choice's slack."""

from typing import Any

import numpy as np
from gymnasium import spaces

from v2x_gym.model.objective import outcome_of
from v2x_gym.model.records import RSU
from v2x_gym.simulation.actions.discrete import DiscreteActions
from v2x_gym.simulation.observations.features import squash
from v2x_gym.simulation.observations.registry import Observer
from v2x_gym.simulation.simulator import Simulator


class DiscreteObserver:
    """Extends an observation of a simulator that has one world and keeps its history."""

    def __init__(self, simulator: Simulator, base: Observer, actions: DiscreteActions) -> None:
        self._simulator, self._base, self._actions = simulator, base, actions
        self.name = f"{base.name} + choices"
        self.columns, extra = base.columns, 3 + actions.size
        self.space: Any = (
            spaces.Dict({**base.space, "choices": spaces.Box(-1.0, 1.0, (extra,))})
            if isinstance(base.space, spaces.Dict)
            else spaces.Box(-1.0, 1.0, (base.space.shape[0] + extra,))
        )

    def observe(self) -> Any:
        """A batch of one observation."""
        simulator, extra = self._simulator, np.zeros((1, 3 + self._actions.size), np.float32)
        if simulator.deciding(0):
            left = simulator.remainder(0)
            made = simulator.history.placements if simulator.state.status["decided"][0] else []
            users, penalty_j = [p for p in made if p["tier"] == RSU], left.system["miss_penalty_j"]
            load = sum(p["stages"]["cpu_hz"][0] for p in users) / left.rsus["cpu_hz"][0]
            cost = sum(outcome_of(p, penalty_j).cost_j for p in users) / penalty_j
            extra[0, :3] = squash(len(users) / 4), squash(4 * cost), min(2 * load - 1, 1)
            extra[0, 3:] = self._actions.slacks(left)
        rows = self._base.observe()
        return {"choices": extra} | rows if isinstance(rows, dict) else np.hstack([rows, extra])
