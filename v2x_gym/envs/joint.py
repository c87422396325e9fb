"""`V2XMECJoint-v0`."""

from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from v2x_gym._errors import whole_number
from v2x_gym._jit import kernel
from v2x_gym.envs.base import OneWorldEnv
from v2x_gym.model.limits import MAX_VEHICLES
from v2x_gym.model.placement import helper_slot
from v2x_gym.model.records import Floats, Problem
from v2x_gym.simulation.actions.continuous import OVERFLOW
from v2x_gym.simulation.actions.feasibility import claim
from v2x_gym.simulation.observations.features import put, squash
from v2x_gym.simulation.observations.flat import ZERO_ACTION, feature_names, fill_flat
from v2x_gym.simulation.scripted import Scripted
from v2x_gym.simulation.simulator import as_actions, make_observer
from v2x_gym.simulation.state import TERMS, State, compiled_remainder

_DEFAULT_SLOTS = 32


class EarlierFeatures(NamedTuple):
    """The requests that are served before this one."""

    requests: float
    claims: float
    rivals_for_first_helper: float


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
        simulator, source = self._simulator, self._simulator.source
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
        self.observation_names = feature_names(simulator.slots)
        self.observation_names += [f"earlier.{name}" for name in EarlierFeatures._fields]
        self.action_space = spaces.Box(-1.0, 1.0, (self.request_slots * len(self.action_names),))
        self._entities: Any = (
            None if observation == "flat" else make_observer(observation, simulator.slots)
        )
        flat = spaces.Box(-1.0, 1.0, (self.request_slots * len(self.observation_names),))
        self.observation_space = self._entities.space if self._entities else flat

    def step(self, action: Floats) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Decide every request of the epoch."""
        actions = as_actions(action, self.action_space.shape or ())
        steps = self._decide(actions.reshape(self.request_slots, -1))
        infos = [info for _, info in steps]
        info = {name: sum(each[name] for each in infos) for name in TERMS} | {
            "epoch": infos[0]["epoch"],
            "requests": len(infos),
            "misses": sum(each["tier"] == "miss" for each in infos),
            "overflow": max(len(infos) - self.request_slots, 0),
        }
        return (
            self._observe(),
            sum(reward for reward, _ in steps),
            not self._deciding(),
            False,
            info,
        )

    def _decide(self, actions: Floats) -> list[tuple[float, dict[str, Any]]]:
        """The reward and terms of each request of the epoch."""
        self._require_request()
        simulator, steps = self._simulator, []
        simulator.refuse_nan(actions)
        drop = np.eye(1, actions.shape[1], dtype=np.float32)
        for n in range(len(simulator.remainder(0).queue)):
            simulator.step(actions[n : n + 1] if n < len(actions) else drop)
            if n >= len(actions):
                simulator.state.status["step"]["miss_cause"] = OVERFLOW
            steps.append(self._last_step())
        return steps

    def _observe(self) -> Any:
        if self._entities:
            return {key: row[0] for key, row in self._entities(self._simulator.state).items()}
        rows = np.zeros((self.request_slots, len(self.observation_names)), np.float32)
        if self._deciding():
            _observe_each(self._simulator.state, rows, ZERO_ACTION)
        return rows.ravel()


@kernel
def _observe_each(state: State, rows: Floats, zero_action: Floats) -> None:
    whole, claims = compiled_remainder(state, 0), 0.0
    for n in range(min(len(whole.queue), len(rows))):
        request = whole.queue[n]
        own = Problem(
            whole.system, whole.rsus, whole.vehicles, whole.subtasks, whole.helpers, whole.queue[n:]
        )
        at = fill_flat(own, rows[n], zero_action, state.trial[0], state.least_s)
        rivals = 0.0
        for earlier in whole.queue[: n if whole.vehicles[request].helpers else 0]:
            rivals += helper_slot(whole, earlier, whole.helpers[request, 0].vehicle) >= 0
        put(rows[n], at, EarlierFeatures(squash(n / 4), squash(2 * claims), squash(rivals)))
        claims += claim(whole.vehicles[request], True)
