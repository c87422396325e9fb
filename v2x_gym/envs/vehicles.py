"""One agent for each vehicle, on PettingZoo's parallel API."""

import copy
import secrets
from collections.abc import Mapping
from typing import Any, Never

import numpy as np

from v2x_gym._errors import InputError, require, suggest, whole_number
from v2x_gym.envs.base import Guide, OneWorld, Spaces, one_action
from v2x_gym.envs.vehicle_form import VehicleForm
from v2x_gym.io.episodes import EpisodesLike
from v2x_gym.model.records import MISS_CAUSES, TIERS
from v2x_gym.model.rows import Floats
from v2x_gym.scenarios.editing import TrafficFunction
from v2x_gym.scenarios.presets import ScenarioLike, TraceLike
from v2x_gym.simulation.costs import CostFunction
from v2x_gym.simulation.state import Step
from v2x_gym.views.base import refuse_nan

try:
    from pettingzoo import ParallelEnv
except ImportError:  # `vehicle_env` then names the extra, and `compare` does without it
    ParallelEnv = object

ROAD_QUEUE = "road-queue"
_TERMS = [name for name in Step.names if name not in ("reward", "vehicle")]
_NOTHING_DECIDED = dict.fromkeys([*_TERMS, "refused"], 0) | {"tier": -1}


def vehicle_env(
    scenario: ScenarioLike | None = None,
    *,
    action: str = "discrete",
    reward: str = "shaped",
    shared_reward: bool = False,
    agents: int | None = None,
    episode: EpisodesLike | None = None,
    epochs: int | None = None,
    trace: TraceLike | None = None,
    traffic: TrafficFunction | None = None,
    cost: CostFunction | None = None,
    numeric_info: bool = False,
    render_mode: str | None = None,
    **arguments: Never,
) -> "VehicleEnv":
    """Make the environment in which each vehicle decides alone. It needs PettingZoo.

    A step is a time slot. Each vehicle with a task *asks* for a place, knowing only its own task
    and what the roadside units broadcast. A fixed rule then shares out what is free.

    Args:
        scenario: a preset's name, a file or a mapping; "road-queue" by default.
        action: "discrete" for a choice, or "continuous" for scores and amounts of resources.
        reward: "shaped", which is what a task saves against a miss; or "cost".
        shared_reward: give each agent the sum of all rewards, and not its own.
        agents: their number. By default, there is one for each vehicle that may have a task. With
            fewer, a new vehicle takes over the agent of one that has left or has no task.
        episode: an episode, or a list or a folder of them, to play instead.
        epochs: the length of a generated episode: online the scenario's, and otherwise 1.
        trace: a vehicle trace to use instead of the scenario's road.
        traffic: a function that changes each generated episode; see `Traffic`.
        cost: a function that gives each finished task its cost; see `Tasks`.
        numeric_info: give every `info` the same keys, at `reset` too, and only numbers.
        render_mode: "rgb_array" or "human".
        **arguments: any other argument raises an `InputError` that says what was probably meant.

    Returns:
        A PettingZoo `ParallelEnv`.

    Examples:
        >>> env = v2x_gym.vehicle_env()
        >>> observations, infos = env.reset(seed=0)
        >>> actions = {
        ...     agent: env.action_space(agent).sample(infos[agent]["action_mask"])
        ...     for agent in env.agents
        ... }
        >>> observations, rewards, terminations, truncations, infos = env.step(actions)
    """
    given = {name: value for name, value in locals().items() if name != "arguments"}
    require("pettingzoo", "pettingzoo")
    given["scenario"] = ROAD_QUEUE if scenario is None and episode is None else scenario
    return VehicleEnv(**given, **arguments)


class VehicleEnv(VehicleForm, OneWorld, ParallelEnv):
    """What `vehicle_env` makes. All agents stay until the episode ends.

    An agent without a task sees zeros, has one allowed action, and need not act.
    """

    metadata = {"name": "v2x_vehicles_v0", **OneWorld.metadata}  # noqa: RUF012

    def __init__(
        self,
        *,
        action: str = "discrete",
        numeric_info: bool = False,
        render_mode: str | None = None,
        **arguments: Any,
    ) -> None:
        self._numeric, self._spaces = numeric_info, self._open_roads(arguments | {"action": action})
        self._prepare_to_draw(render_mode)
        self.possible_agents, self.agents = list(self._seats.names), list[str]()
        self._seat_of = {agent: seat for seat, agent in enumerate(self.possible_agents)}
        # Each agent has spaces of its own, so that each can be seeded.
        self.observation_spaces, self.action_spaces = (
            {agent: copy.deepcopy(space) for agent in self.possible_agents}
            for space in self._spaces
        )

    def observation_space(self, agent: str) -> Any:
        """The same for every agent."""
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Any:
        """The same for every agent."""
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Floats], dict[str, dict[str, Any]]]:
        """Begin the first episode of a seed, or without one, the next episode."""
        self._seeded |= seed is not None
        if seed is not None or not self._seeded:
            seed = secrets.randbits(63) if seed is None else whole_number("seed", seed, 0)
        self._seated = None
        self._begin(seed, options)
        self.agents = list(self.possible_agents)
        return self.observe(), self._infos({})

    def step(self, actions: Mapping[str, Any]) -> tuple[Any, Any, Any, Any, Any]:
        """Play a time slot. An `info` has the terms of its step, and the mask for the next one."""
        self._require_request()
        rewards, seats, steps, refused = self._decide_all(self._checked(actions))
        columns = zip(steps[_TERMS].tolist(), refused.tolist(), strict=True)
        terms = (dict(zip(_TERMS, own, strict=True)) | {"refused": no} for own, no in columns)
        agents, ended = self.possible_agents, not self.simulator.deciding(0)
        self.agents = [] if ended else self.agents
        self._show()
        return (
            self.observe(),
            dict(zip(agents, rewards.tolist(), strict=True)),
            dict.fromkeys(agents, ended),
            dict.fromkeys(agents, False),
            self._infos(dict(zip(seats.tolist(), terms, strict=True))),
        )

    def observe(self) -> dict[str, Floats]:
        """Each agent's present observation."""
        return dict(zip(self.possible_agents, self._observe_all(), strict=True))

    def state(self) -> Floats:
        """For a central critic: the tasks in each cell, and the load of each cell and RSU."""
        return self._menu.state()[0]

    def deciders(self) -> dict[str, Any]:
        """The agents that have a task, with their masks."""
        masks = self._masks()
        return {self.possible_agents[seat]: masks[seat] for seat in sorted(self._acting().tolist())}

    def agent_spaces(self, wrapped: Any) -> Spaces:
        first = self.possible_agents[0]
        return Spaces(wrapped.observation_space(first), wrapped.action_space(first))

    def follow(self, guide: Guide, observation: Any) -> Any:
        if not isinstance(observation, Mapping) or observation.keys() != self._seat_of.keys():
            raise InputError("observation: expected a mapping with an entry for each agent")
        actions = self._follow_all(guide, [observation[agent] for agent in self.possible_agents])
        return dict(zip(self.possible_agents, actions, strict=True))

    def _checked(self, actions: Mapping[str, Any]) -> Any:
        """A row for each agent. What one without a task gives is ignored."""
        if not isinstance(actions, Mapping):
            raise InputError(f"actions: expected a mapping from the agents, got {actions!r:.60}")
        for agent in actions.keys() - self._seat_of.keys():
            raise InputError(f"actions: no agent {agent!r}; {suggest(str(agent), self._seat_of)}")
        rows = np.zeros((self._count, *self._spaces.action.shape), np.float32)
        for seat in self._acting().tolist():
            if (agent := self.possible_agents[seat]) not in actions:
                raise InputError(f"actions: {agent!r} has a task but no action")
            place = f"actions[{agent!r}]"
            rows[seat] = one_action(actions[agent], self._spaces.action, place)
            if rows.ndim > 1:
                refuse_nan(rows[seat : seat + 1], self.action_names, place)
        return rows

    def _infos(self, decided: dict[int, dict[str, Any]]) -> dict[str, dict[str, Any]]:
        masks, acting = self._masks().astype(np.int8), set(self._acting().tolist())
        infos, vehicles = {}, self._seats.vehicles(self.simulator)
        for seat, agent in enumerate(self.possible_agents):
            info = {"active": seat in acting} | decided.get(seat, {})
            if self._numeric:
                info = {key: float(value) for key, value in (_NOTHING_DECIDED | info).items()}
            else:
                info["vehicle"] = vehicles[seat]
                if seat in decided:
                    info["tier"], info["miss_cause"] = (
                        TIERS[info["tier"]],
                        MISS_CAUSES[info["miss_cause"]],
                    )
            infos[agent] = info | ({"action_mask": masks[seat]} if self.has_masks else {})
        return infos
