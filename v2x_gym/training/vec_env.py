"""The batched simulator as a stable-baselines3 `VecEnv`."""

import pkgutil
import time
from collections.abc import Sequence
from typing import Any, Never

import gymnasium as gym
import numpy as np
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices

from v2x_gym._errors import InputError, whole_number
from v2x_gym.envs.base import Form
from v2x_gym.envs.registry import BATCHED, FOR_STABLE_BASELINES
from v2x_gym.envs.vector import StepLimit, refuse_to_draw, view_arguments
from v2x_gym.io.episodes import EpisodesLike
from v2x_gym.model.records import MISS_CAUSES, TIERS
from v2x_gym.scenarios.editing import TrafficFunction
from v2x_gym.scenarios.presets import ScenarioLike, TraceLike
from v2x_gym.scenarios.seeds import MAX_SEED, TRAINING, seed_block
from v2x_gym.simulation.costs import CostFunction
from v2x_gym.simulation.rewards import EPISODE_COST
from v2x_gym.simulation.simulator import Simulator
from v2x_gym.simulation.state import ENDED, Step
from v2x_gym.views.base import View, final_observation, row_of

Infos = list[dict[str, Any]]


def make_vec_env(
    n_envs: int,
    *,
    seed: int | None = None,
    observation: str = "flat",
    env_id: str = "V2XMEC-v0",
    threads: int = 1,
    max_episode_steps: int | None = None,
    action: str | None = None,
    reward: str | None = None,
    scenario: ScenarioLike | None = None,
    episode: EpisodesLike | None = None,
    epochs: int | None = None,
    trace: TraceLike | None = None,
    traffic: TrafficFunction | None = None,
    cost: CostFunction | None = None,
    pending_rows: int | None = None,
    render_mode: None = None,
    **source: Never,
) -> VecEnv:
    """Make a batched environment for stable-baselines3, whose copies step in one compiled call.

    It behaves like a `DummyVecEnv` of single environments, each inside a `Monitor`.

    Args:
        n_envs: the number of copies.
        seed: picks the traffic. Different seeds share none with each other or with `compare`.
        observation: "flat" or "entities", or one of the observations of `env_id`.
        env_id: leave it, unless you need an older environment.
        threads: how many threads share the copies. Results do not depend on it.
        max_episode_steps: truncate episodes after this many steps.
        action: "candidates", "discrete" or "continuous". By default, the environment's own.
        reward: "cost", or "shaped" for learning where tasks can wait. By default, the action's own.
        scenario: a preset's name, a file or a mapping; "highway" by default.
        episode: an episode, or a list or a folder of them, to play instead.
        epochs: the length of a generated episode: 1, or online the scenario's.
        trace: a vehicle trace to use instead of the scenario's road.
        traffic: a function that changes each generated episode; see `Traffic`.
        cost: a function that gives each finished task its cost; see `Tasks`.
        pending_rows: for an older environment, the most tasks that an observation shows.
        render_mode: must be None, since a batch does not draw.
        **source: any other argument raises an `InputError` that says what was probably meant.

    Returns:
        A `VecEnv`.

    Examples:
        >>> envs = v2x_gym.make_vec_env(8, action="candidates", scenario="local", seed=0)
        >>> len(envs.reset())
        8
    """
    if env_id not in BATCHED:
        raise InputError(f"env_id: {env_id!r} has no batch; use 'V2XMEC-v0'")
    theirs = f'stable_baselines3.common.env_util.make_vec_env("{env_id}", {n_envs})'
    refuse_to_draw(render_mode, theirs)
    kind = pkgutil.resolve_name(FOR_STABLE_BASELINES[env_id])
    given: dict[str, Any] = {
        "action": action,
        "reward": reward,
        "scenario": scenario,
        "episode": episode,
        "epochs": epochs,
    }
    given |= {"trace": trace, "traffic": traffic, "cost": cost, "pending_rows": pending_rows}
    given = {key: value for key, value in given.items() if value is not None} | source
    given |= {} if observation == "flat" else {"observation": observation}
    env: VecEnv = kind(
        whole_number("n_envs", n_envs, 1), threads, StepLimit(max_episode_steps), given
    )
    env.seed(seed)
    return env


class SimulatorVecEnv(Form, VecEnv):
    """Steps a simulator through a view. Ended episodes restart in the same step."""

    render_mode = None
    _limit = StepLimit(None)

    def __init__(self, simulator: Simulator, view: View, reward_scale: float = 1.0) -> None:
        self.simulator, self._reward_scale = simulator, reward_scale
        self.view, self._observer = view, view.observer
        self._started_s = time.time()
        super().__init__(simulator.count, self._observer.space, self.view.actions.space)

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        """Choose the traffic that follows the next reset."""
        seed = int(np.random.default_rng().integers(MAX_SEED)) if seed is None else seed
        self._seeds = list(seed_block(TRAINING, seed, self.simulator.count))
        return self._seeds

    def reset(self) -> Any:
        """Begin a new episode in every world."""
        options = self._options[:: self.num_envs // self.simulator.count]
        for w, (seed, own) in enumerate(zip(self._seeds, options, strict=False)):
            self.simulator.reset(w, seed, own)
        self._reset_seeds()
        self._reset_options()
        self.simulator.advance()
        return self.observe()

    def step_async(self, actions: Any) -> None:
        """Keep the actions for `step_wait`."""
        self._chosen = actions

    def step_wait(self) -> tuple[Any, Any, Any, Infos]:
        """Decide one request in each world."""
        simulator, status = self.simulator, self.simulator.state.status
        phases = status["phase"]
        if phases[0] == ENDED:
            raise gym.error.ResetNeeded("there is no task to decide; call reset()")
        self._decide(self._chosen)
        rewards = (self._reward_scale * status["step"]["reward"]).astype(np.float32)
        infos, dones = self._infos(), phases == ENDED
        cut_short = (self._limit.reached(status) & ~dones).nonzero()[0].tolist()
        last_seen = self.observe() if cut_short else None
        for w in cut_short:
            phases[w], dones[w], infos[w]["TimeLimit.truncated"] = ENDED, True, True
        if len(ended := dones.nonzero()[0]):
            self._describe_ends(infos, ended, last_seen)
            simulator.restart_ended()
        return self.observe(), rewards, dones, infos

    def _infos(self) -> Infos:
        """Our own training reads no step's terms."""
        return [{} for _ in range(self.num_envs)]

    def _describe_ends(self, infos: Infos, ended: Any, last_seen: Any) -> None:
        state, seconds = self.simulator.state, round(time.time() - self._started_s, 6)
        totals = state.status["totals"]
        columns = self.simulator.returns(), state.status["steps"], totals["energy_j"]
        for w, total, length, energy_j in zip(
            ended.tolist(), *(column[ended].tolist() for column in columns), strict=True
        ):
            infos[w]["episode"] = {"r": total, "l": length, "t": seconds, "energy_j": energy_j}

    def close(self) -> None:
        """Nothing is held open."""

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """An attribute of each of the copies."""
        return self._get(attr_name, self._worlds(indices))

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Set `scenario`, from each copy's next episode on. Other names are refused."""
        self._set(attr_name, dict.fromkeys(self._worlds(indices), value))

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        """The worlds are rows of arrays, so they have only a few of an environment's methods."""
        worlds = self._worlds(indices)
        if method_name == "action_masks" and self.has_masks:
            return list(getattr(self, method_name)()[worlds])
        if method_name == "get_wrapper_attr":
            return self.get_attr(args[0], worlds)
        if method_name == "set_wrapper_attr":
            self.set_attr(args[0], args[1], worlds)
            return [True for _ in worlds]
        raise AttributeError(f"the batched environment has no method {method_name!r} for each copy")

    def getattr_depth_check(self, name: str, already_found: bool) -> str | None:
        """A wrapper's own `scenario` hides ours without an error."""
        return None if name == "scenario" else super().getattr_depth_check(name, already_found)

    def env_is_wrapped(self, wrapper_class: Any, indices: VecEnvIndices = None) -> list[bool]:
        """It reports episodes as `Monitor` does, and `evaluate_policy` must know that."""
        return [wrapper_class is Monitor for _ in self._worlds(indices)]

    def _worlds(self, indices: VecEnvIndices) -> list[int]:
        return [range(self.num_envs)[index] for index in self._get_indices(indices)]


class Info(dict[str, Any]):
    """A step's `info`. It was once empty until an episode ended, and `if info:` still asks that."""

    __slots__ = ()

    def __bool__(self) -> bool:
        return "episode" in self


class MonitoredVecEnv(SimulatorVecEnv):
    """The one that users get. Each `info` has the terms of its step."""

    def __init__(self, count: int, threads: int, limit: StepLimit, source: dict[str, Any]) -> None:
        self._view_arguments, self._limit = view_arguments(type(self), source), limit
        self._open(source, count, threads)
        self._attach()
        super().__init__(self.simulator, self.view)
        self._final = final_observation(self.observation_space)

    def _describe_ends(self, infos: Infos, ended: Any, last_seen: Any) -> None:
        """Wrappers write to a terminal observation, so each episode gets its own."""
        super()._describe_ends(infos, ended, last_seen)
        for w in ended.tolist():
            seen = self._final if last_seen is None else row_of(last_seen, w)
            infos[w]["terminal_observation"] = (
                {key: part.copy() for key, part in seen.items()}
                if isinstance(seen, dict)
                else seen.copy()
            )

    def _infos(self) -> Infos:
        steps = self.simulator.state.status["step"]
        columns = {name: steps[name].tolist() for name in Step.names[1:]}
        columns["tier"] = [TIERS[tier] for tier in columns["tier"]]
        columns["miss_cause"] = [MISS_CAUSES[cause] for cause in columns["miss_cause"]]
        columns["vehicle"] = self.simulator.last_vehicles(np.ones(self.num_envs, bool)).tolist()
        if self.simulator.shaped:
            columns[EPISODE_COST] = self.simulator.state.status["totals"]["cost_j"].tolist()
        columns |= self._mask_info()
        columns["TimeLimit.truncated"] = [False] * self.num_envs
        return [Info(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
