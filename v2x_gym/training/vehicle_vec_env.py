"""All vehicles of many roads as one `VecEnv` of stable-baselines3, so that they share a network."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices

from v2x_gym._errors import whole_number
from v2x_gym.envs.base import Guide
from v2x_gym.envs.vector import refuse_to_draw
from v2x_gym.envs.vehicle_form import VehicleForm
from v2x_gym.envs.vehicles import ROAD_QUEUE
from v2x_gym.model.records import TIERS
from v2x_gym.model.rows import Floats
from v2x_gym.scenarios.presets import ScenarioLike
from v2x_gym.simulation.rewards import EPISODE_COST
from v2x_gym.simulation.state import ENDED
from v2x_gym.training.vec_env import Infos, SimulatorVecEnv


def vehicle_vec_env(
    roads: int,
    scenario: ScenarioLike | None = None,
    *,
    seed: int | None = None,
    threads: int = 1,
    **arguments: Any,
) -> VecEnv:
    """Make many copies of `vehicle_env` as one batch, in which all vehicles share a network.

    Each agent of each road is one sub-environment, and stable-baselines3 trains on them directly.
    `state()` gives a row for each road, and `action_masks()` one for each agent.

    Args:
        roads: the number of copies.
        scenario: a preset's name, a file or a mapping; "road-queue" by default.
        seed: picks the traffic. Different seeds share none with each other or with `compare`.
        threads: how many threads share the roads. Results do not depend on it.
        **arguments: those of `vehicle_env`, except `numeric_info` and `render_mode`.

    Returns:
        A `VecEnv`. The agents of the first road come first.

    Examples:
        >>> envs = v2x_gym.vehicle_vec_env(4, agents=12, seed=0)
        >>> len(envs.reset())
        48
    """
    refuse_to_draw(arguments.pop("render_mode", None), "v2x_gym.vehicle_env(render_mode=...)")
    usual = ROAD_QUEUE if arguments.get("episode") is None else None
    arguments["scenario"] = usual if scenario is None else scenario
    env = VehicleVecEnv(whole_number("roads", roads, 1), threads, arguments)
    env.seed(seed)
    return env


class VehicleVecEnv(VehicleForm, SimulatorVecEnv):
    """An agent's `info` is empty, unless it has decided a task or its episode has ended."""

    def __init__(self, roads: int, threads: int, arguments: dict[str, Any]) -> None:
        found = self._open_roads(arguments, roads, threads)
        self._agents, self._started_s = len(self._seats.names), time.time()
        self._returns, self._lengths = np.zeros(self._count), np.zeros(roads, int)
        VecEnv.__init__(self, self._count, *found)

    def reset(self) -> Floats:
        """Begin a new episode on every road."""
        self._seated, self._returns[:], self._lengths[:] = None, 0.0, 0
        return super().reset()

    def observe(self) -> Floats:
        """A row for each agent of each road."""
        return self._observe_all()

    def state(self) -> Floats:
        """For a central critic, a row for each road."""
        return self._menu.state()

    def step_wait(self) -> tuple[Any, Any, Any, Infos]:
        """Play a time slot on each road."""
        rewards, rows, steps, refused = self._decide_all(self._chosen)
        self._returns, self._lengths = self._returns + rewards, self._lengths + 1
        infos: Infos = [{} for _ in range(self._count)]
        columns = rows, steps["tier"], steps["cost_j"], refused
        for row, tier, cost_j, no in zip(*(one.tolist() for one in columns), strict=True):
            infos[row] = {"tier": TIERS[tier], "cost_j": cost_j, "refused": no}
        ended = self.simulator.state.status["phase"] == ENDED
        for road in np.flatnonzero(ended).tolist():
            self._describe_end(infos, road)
        self.simulator.restart_ended()
        return self.observe(), rewards.astype(np.float32), ended.repeat(self._agents), infos

    def follow(self, guide: Guide, observation: Any) -> Any:
        return self._follow_all(guide, observation)

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """An attribute of each agent's road."""
        return self._get(attr_name, self._roads(indices))

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Set `scenario` for these agents' roads, from the next episode on."""
        self._set(attr_name, dict.fromkeys(self._roads(indices), value))

    def _roads(self, indices: VecEnvIndices) -> Sequence[int]:
        return [row // self._agents for row in self._worlds(indices)]

    def _describe_end(self, infos: Infos, road: int) -> None:
        first, seconds = road * self._agents, round(time.time() - self._started_s, 6)
        cost_j = self.simulator.state.status["totals"]["cost_j"].item(road)
        finals = np.zeros((self._agents, *self.view.observer.space.shape), np.float32)
        for row, final in enumerate(finals, start=first):
            episode = {"r": self._returns.item(row), "l": self._lengths.item(road), "t": seconds}
            infos[row] |= {"episode": episode, "terminal_observation": final, EPISODE_COST: cost_j}
        self._returns[first : first + self._agents], self._lengths[road] = 0.0, 0
