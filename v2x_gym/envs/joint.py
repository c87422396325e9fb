"""`V2XMECJoint-v0`."""

from typing import Any

import numpy as np
from gymnasium import spaces

from v2x_gym._errors import whole_number
from v2x_gym.envs.base import OneWorldEnv
from v2x_gym.envs.form import Guide, Spaces
from v2x_gym.model.limits import MAX_VEHICLES
from v2x_gym.model.records import Floats
from v2x_gym.simulation.actions.continuous import OVERFLOW, action_names
from v2x_gym.simulation.observations.joint import JointObserver, row_names
from v2x_gym.simulation.observations.registry import make_observer
from v2x_gym.simulation.scripted import Scripted
from v2x_gym.simulation.simulator import as_actions, refuse_nan
from v2x_gym.simulation.state import TERMS, Slots

_DEFAULT_SLOTS = 32


class V2XMECJointEnv(OneWorldEnv):
    """One step decides a whole epoch, as the paper's controller does.

    Action: an action of `V2XMEC-v0` for each request slot, flattened. They are decoded in the
    order of the slots, each against what the earlier ones left. Empty slots are ignored. Requests
    beyond the slots are missed, and counted in `info["overflow"]`.

    Observation: for each slot the flat observation of its request while nothing is taken yet, and
    a summary of the earlier requests; zeros for an empty slot. "entities" gives the Dict instead.

    Reward: minus the epoch's cost over the penalty.
    """

    def __init__(
        self, *, request_slots: int | None = None, observation: str = "flat", **common: Any
    ) -> None:
        super().__init__(**common)
        simulator, source = self.simulator, self.simulator.source
        if request_slots is None:
            # The simulator's slots would hold every task, and about half of those are requests.
            likely = (
                source.most_requests
                if isinstance(source, Scripted)
                else simulator.slots.requests // 2
            )
            request_slots = max(_DEFAULT_SLOTS, likely)
        self.request_slots = whole_number("request_slots", request_slots, 1, MAX_VEHICLES)
        self.action_names = simulator.action_names
        self.observation_names = row_names(simulator.slots)
        self.action_space = spaces.Box(-1.0, 1.0, (self.request_slots * len(self.action_names),))
        self._observer = (
            JointObserver(simulator, self.request_slots)
            if observation == "flat"
            else make_observer(observation, simulator)
        )
        self.observation_space = self._observer.space

    def step(self, action: Floats) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Decide every request of the epoch."""
        actions = as_actions(action, self.action_space.shape or ())
        steps = self.decide_epoch(actions.reshape(self.request_slots, -1))
        infos = [info for _, info in steps]
        info = {name: sum(each[name] for each in infos) for name in TERMS} | {
            "epoch": infos[0]["epoch"],
            "requests": len(infos),
            "misses": sum(each["tier"] == "miss" for each in infos),
            "overflow": max(len(infos) - self.request_slots, 0),
        }
        reward = sum(reward for reward, _ in steps)
        return self.observe(), reward, not self.simulator.deciding(0), False, info

    def decide_epoch(self, actions: Floats) -> list[tuple[float, dict[str, Any]]]:
        """The reward and terms of each request of the epoch."""
        self._require_request()
        simulator, steps = self.simulator, []
        refuse_nan(actions, self.action_names)
        drop = np.eye(1, actions.shape[1], dtype=np.float32)
        for n in range(len(simulator.remainder(0).queue)):
            if n < len(actions):
                simulator.step(actions[n : n + 1])
            else:
                simulator.step(drop, OVERFLOW)
            steps.append(self._last_step())
        return steps

    @classmethod
    def arguments_for(cls, agent: Spaces, slots: Slots) -> dict[str, Any] | None:
        size = int(np.prod(agent.action.shape)) if isinstance(agent.action, spaces.Box) else 0
        rows, rest = divmod(size, len(action_names(slots.rsus)))
        return {"request_slots": rows} if rows > 1 and not rest else None

    def follow(self, guide: Guide, observation: Any) -> Any:
        return guide.epoch_actions(self.request_slots).ravel()
