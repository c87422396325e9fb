"""`V2XMECOffload-v0`."""

from typing import Any

import numpy as np
from gymnasium import spaces

from v2x_gym._errors import InputError, whole_number
from v2x_gym.envs.base import OneWorldEnv, only_entry
from v2x_gym.envs.form import Guide, Spaces
from v2x_gym.simulation.actions.allocated import step_allocated
from v2x_gym.simulation.actions.discrete import DROP, DiscreteActions
from v2x_gym.simulation.observations.discrete import DiscreteObserver
from v2x_gym.simulation.observations.registry import make_observer
from v2x_gym.simulation.state import Slots


class V2XMECOffloadEnv(OneWorldEnv):
    """`V2XMEC-v0` with only the offloading choice left to the agent.

    Action: Discrete; see `action_names` and `action_masks`. The environment allocates the
    resources, and shares them out again whenever a request joins the RSUs. It uses the paper's
    closed forms and rounding, and a search of up to 200 nodes where that rounding is poor. A masked
    choice is a miss, and so is a route for which no room is found beside the earlier ones.
    Online, each request instead buys its resources at the prices of `priced`, and keeps them.

    Observation: that of `V2XMEC-v0`, in which earlier RSU requests hold the least that they need;
    then the RSUs' users, their cost and the first RSU's load; then each choice's time to spare.

    Reward: minus the rise in the epoch's cost, over the penalty. It can be below -1 when a request
    makes the earlier ones dearer.
    """

    has_masks = True

    def __init__(self, *, observation: str = "flat", **common: Any) -> None:
        super().__init__(**common)
        try:
            self._actions = actions = DiscreteActions(self.simulator.slots)
        except ValueError as error:
            raise InputError(f"too many discrete actions: {error}") from None
        base = make_observer(observation, self.simulator)
        self._observer = DiscreteObserver(self.simulator, base, actions)
        self.simulator.keep_history()
        self.action_space, self.action_names = spaces.Discrete(actions.size), actions.names()
        self.observation_space = self._observer.space

    def action_masks(self) -> Any:
        """Which choices can still meet the deadline. The drop always can be chosen."""
        return self._actions.slacks(self.simulator.remainder(0)) >= 0

    def step(self, action: int) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Choose for the present request."""
        self._require_request()
        choice = whole_number("action", only_entry(action), 0, self._actions.size - 1)
        step_allocated(self.simulator, self._actions, choice)
        reward, info = self._last_step()
        return self.observe(), reward, not self.simulator.deciding(0), False, info

    @classmethod
    def arguments_for(cls, agent: Spaces, slots: Slots) -> dict[str, Any] | None:
        return {} if isinstance(agent.action, spaces.Discrete) else None

    def follow(self, guide: Guide, observation: Any) -> Any:
        placement, left = guide.next_placement(), self.simulator.remainder(0)
        return np.int64(DROP if placement is None else self._actions.choice_of(left, placement))
