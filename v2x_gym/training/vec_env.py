"""The batched simulator as a stable-baselines3 `VecEnv`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices

from v2x_gym._errors import InputError, suggest, whole_number
from v2x_gym.envs.base import Form
from v2x_gym.envs.options import OptionsForm
from v2x_gym.envs.registry import BATCHED, OPTIONS, STEPWISE
from v2x_gym.envs.vector import StepLimit, view_arguments
from v2x_gym.scenarios.seeds import MAX_SEED, TRAINING, seed_block
from v2x_gym.simulation.simulator import Simulator
from v2x_gym.simulation.sources import open_source
from v2x_gym.simulation.state import ENDED
from v2x_gym.simulation.views import View, final_observation, row_of


def make_vec_env(
    n_envs: int,
    *,
    seed: int | None = None,
    observation: str = "flat",
    env_id: str = STEPWISE,
    threads: int = 1,
    max_episode_steps: int | None = None,
    **source: Any,
) -> VecEnv:
    """A batched environment for stable-baselines3, with all copies stepped in one compiled call.

    `env_id` is "V2XMEC-v0" or "V2XMECOptions-v0". The other arguments are those of `gym.make_vec`.
    Different seeds share no traffic with each other or with `compare`. To stay fast, it fills
    `info` only when an episode ends.
    """
    if env_id not in BATCHED:
        raise InputError(f"env_id: {env_id!r} has no batched form; {suggest(str(env_id), BATCHED)}")
    kind = OptionsVecEnv if env_id == OPTIONS else SimulatorVecEnv
    chosen = view_arguments(kind, source)
    chosen |= {} if observation == "flat" else {"observation": observation}
    simulator = Simulator(open_source(**source), whole_number("n_envs", n_envs, 1), threads)
    env = kind(simulator, limit=StepLimit(max_episode_steps), **chosen)
    env.seed(seed)
    return env


class SimulatorVecEnv(Form, VecEnv):
    """Steps a simulator through a view. Ended episodes restart in the same step."""

    render_mode = None

    def __init__(
        self,
        simulator: Simulator,
        view: View | None = None,
        reward_scale: float = 1.0,
        limit: StepLimit | None = None,
        **chosen: Any,
    ) -> None:
        self.simulator, self._reward_scale = simulator, reward_scale
        self.view, self._limit = view or self.make_view(**chosen), limit or StepLimit(None)
        self._observer = self.view.observer
        super().__init__(simulator.count, self._observer.space, self.view.actions.space)
        self._final = final_observation(self._observer.space)

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        """Choose the traffic that follows the next reset."""
        seed = int(np.random.default_rng().integers(MAX_SEED)) if seed is None else seed
        self._seeds = list(seed_block(TRAINING, seed, self.num_envs))
        return self._seeds

    def reset(self) -> Any:
        """Begin a new episode in every world."""
        for w, seed in enumerate(self._seeds):
            self.simulator.reset(w, seed, self._options[w])
        self._reset_seeds()
        self._reset_options()
        self.simulator.advance()
        return self.observe()

    def step_async(self, actions: Any) -> None:
        """Keep the actions for `step_wait`."""
        self._chosen = actions

    def step_wait(self) -> tuple[Any, Any, Any, list[dict[str, Any]]]:
        """Decide one request in each world."""
        state = self.simulator.state
        self.simulator.step(self.view.actions.to_continuous(self._chosen))
        rewards = (self._reward_scale * state.status["step"]["reward"]).astype(np.float32)
        cut_short = np.flatnonzero(
            self._limit.reached(state.status) & (state.status["phase"] != ENDED)
        )
        last_seen = self.observe() if len(cut_short) else None
        state.status["phase"][cut_short] = ENDED
        dones = state.status["phase"] == ENDED
        ended, totals = np.flatnonzero(dones), state.status["totals"]
        returns = -totals["cost_j"][ended] / state.systems["miss_penalty_j"][ended]
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        for w, total, length in zip(
            ended.tolist(), returns.tolist(), totals["requests"][ended].tolist(), strict=True
        ):
            infos[w] = {"terminal_observation": self._final, "episode": {"r": total, "l": length}}
        for w in cut_short.tolist():
            infos[w] |= {"terminal_observation": row_of(last_seen, w), "TimeLimit.truncated": True}
        self.simulator.restart_ended()
        return self.observe(), rewards, dones, infos

    def close(self) -> None:
        """Nothing is held open."""

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """The worlds share their attributes."""
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Set an attribute for all worlds."""
        setattr(self, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        """The worlds are rows of arrays, and have no methods."""
        raise AttributeError(f"the batched environment has no method {method_name!r} for each copy")

    def env_is_wrapped(self, wrapper_class: Any, indices: VecEnvIndices = None) -> list[bool]:
        """No world has a wrapper."""
        return [False for _ in self._get_indices(indices)]


class OptionsVecEnv(OptionsForm, SimulatorVecEnv):
    """`V2XMECOptions-v0`, with the masks that `MaskablePPO` asks for."""

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        if method_name != "action_masks":
            return super().env_method(method_name, *args, indices=indices, **kwargs)
        return list(self.action_masks()[list(self._get_indices(indices))])
