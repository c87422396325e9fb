"""`V2XMECJoint-v0`, whose observation has each request as it stands while nothing is taken."""

from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from v2x_gym._errors import whole_number
from v2x_gym._jit import inlined_kernel
from v2x_gym.envs.base import Guide, OneWorldEnv, Spaces
from v2x_gym.model.limits import MAX_VEHICLES
from v2x_gym.model.paths import helper_slot
from v2x_gym.model.records import OVERFLOW, with_queue
from v2x_gym.model.rows import Floats
from v2x_gym.simulation.rewards import EPISODE_COST
from v2x_gym.simulation.scripted import Scripted
from v2x_gym.simulation.simulator import Simulator
from v2x_gym.simulation.slots import Slots
from v2x_gym.simulation.state import TERMS, State, compiled_outlook, compiled_remainder
from v2x_gym.views.base import as_actions, refuse_nan
from v2x_gym.views.continuous import ContinuousActions, action_names
from v2x_gym.views.features import put, squash
from v2x_gym.views.flat import FlatWork, feature_names, fill_flat, flat_work
from v2x_gym.views.registry import make_observer
from v2x_gym.views.spans import claim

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
        self._asked_slots, self._observation = request_slots, observation
        self.observation_space, self.action_space = self._attach()

    def _attach(self) -> Spaces:
        simulator, source = self.simulator, self.simulator.source
        if (request_slots := self._asked_slots) is None:
            # The simulator's slots would hold every task, and about half of those are requests.
            likely = (
                source.most_requests
                if isinstance(source, Scripted)
                else simulator.slots.requests // (1 if simulator.slots.extras.local else 2)
            )
            request_slots = max(_DEFAULT_SLOTS, likely)
        self.request_slots = whole_number("request_slots", request_slots, 1, MAX_VEHICLES)
        self._actions = ContinuousActions(simulator)
        self.action_names = list(self._actions.names)
        self.observation_names = row_names(simulator.slots)
        self._observer = (
            JointObserver(simulator, self.request_slots)
            if self._observation == "flat"
            else make_observer(self._observation, simulator)
        )
        actions = spaces.Box(-1.0, 1.0, (self.request_slots * len(self.action_names),))
        return Spaces(self._observer.space, actions)

    def step(self, action: Floats) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Decide every request of the epoch."""
        actions = as_actions(action, self.action_space.shape or ())
        steps = self.decide_epoch(actions.reshape(self.request_slots, -1))
        infos = [info for _, info in steps]
        expired = infos[-1]["expired"]
        info = {name: sum(each[name] for each in infos) for name in TERMS} | {
            "epoch": infos[0]["epoch"],
            "requests": sum(each["tier"] != "wait" for each in infos) + expired,
            "misses": sum(each["tier"] == "miss" for each in infos) + expired,
            "expired": expired,
            "overflow": max(len(infos) - self.request_slots, 0),
        }
        if self.simulator.shaped:
            info[EPISODE_COST] = infos[-1][EPISODE_COST]
        reward = sum(reward for reward, _ in steps)
        return self.observe(), reward, not self.simulator.deciding(0), False, info

    def decide_epoch(self, actions: Floats) -> list[tuple[float, dict[str, Any]]]:
        """The reward and terms of each request of the epoch."""
        self._require_request()
        simulator, steps = self.simulator, []
        refuse_nan(actions, self.action_names)
        for n in range(len(simulator.remainder(0).queue)):
            if n < len(actions):
                simulator.step(self._actions.decode(actions[n : n + 1], simulator.last))
            else:
                simulator.step(simulator.unserved(cause=OVERFLOW))
            steps.append(self._last_step())
        return steps

    @classmethod
    def arguments_for(cls, agent: Spaces, slots: Slots) -> dict[str, Any] | None:
        size = int(np.prod(agent.action.shape)) if isinstance(agent.action, spaces.Box) else 0
        rows, rest = divmod(size, len(action_names(slots)))
        return {"request_slots": rows} if rows > 1 and not rest else None

    def follow(self, guide: Guide, observation: Any) -> Any:
        return guide.epoch_actions(self.request_slots).ravel()


class EarlierFeatures(NamedTuple):
    """The requests that are served before this one."""

    requests: float
    claims: float
    rivals_for_first_helper: float


def row_names(slots: Slots) -> list[str]:
    """The name of each entry of one request's row."""
    return feature_names(slots) + [f"earlier.{name}" for name in EarlierFeatures._fields]


class JointObserver:
    """Makes the joint observation of a simulator with one world."""

    name = "joint rows"

    def __init__(self, simulator: Simulator, request_slots: int) -> None:
        self._simulator, self._shape = simulator, (request_slots, len(row_names(simulator.slots)))
        self._work = flat_work(simulator, simulator.slots.extras)
        self.columns = {"requests": row_names(simulator.slots)}
        self.space = spaces.Box(-1.0, 1.0, (self._shape[0] * self._shape[1],))

    def observe(self) -> Floats:
        """The requests' rows one after the other, and zeros for the empty slots."""
        rows = np.zeros(self._shape, np.float32)
        if self._simulator.deciding(0):
            _observe_each(self._simulator.state, self._work, rows)
        return rows.reshape(1, -1)


@inlined_kernel
def _observe_each(state: State, work: FlatWork, rows: Floats) -> None:
    whole, claims = compiled_remainder(state, 0), 0.0
    for n in range(min(len(whole.queue), len(rows))):
        request, own = whole.queue[n], with_queue(whole, whole.queue[n:])
        at = fill_flat(own, compiled_outlook(state, 0), work, rows[n])
        rivals, helper = 0.0, whole.paths[request, whole.vehicles[request].first_helper].helper
        for earlier in whole.queue[: n if whole.vehicles[request].helpers else 0]:
            rivals += helper_slot(whole, whole.vehicles[earlier], helper) >= 0
        put(rows[n], at, EarlierFeatures(squash(n / 4), squash(2 * claims), squash(rivals)))
        claims += claim(whole.vehicles[request], True)
