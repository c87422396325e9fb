"""The batched form of `V2XMEC-v0`, behind `gym.make_vec`."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from v2x_gym._errors import InputError, whole_number
from v2x_gym.envs.form import Form
from v2x_gym.model.records import TIERS, Floats, as_bytes
from v2x_gym.simulation.actions.continuous import MISS_CAUSES
from v2x_gym.simulation.observations.registry import final_observation, make_observer
from v2x_gym.simulation.simulator import Simulator, as_actions
from v2x_gym.simulation.sources import open_source
from v2x_gym.simulation.state import DECIDING, ENDED, RESETTING, STEP, TERMS

_TIER_NAMES, _CAUSE_NAMES = np.array(TIERS, object), np.array(MISS_CAUSES, object)


class V2XMECVectorEnv(Form, VectorEnv[Any, Any, Any]):
    """Many copies of `V2XMEC-v0`, stepped in one compiled call.

    After `reset(seed=s)`, copy i equals the single environment with the seed s + i, step for step.
    """

    is_single = False

    def __init__(
        self,
        num_envs: int = 1,
        *,
        observation: str = "flat",
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: None = None,
        **source: Any,
    ) -> None:
        if render_mode is not None:
            raise InputError("render_mode: only the single environment draws")
        self.num_envs = whole_number("num_envs", num_envs, 1)
        self.simulator = Simulator(open_source(**source), self.num_envs)
        self._observer = make_observer(observation, self.simulator)
        self._mode = AutoresetMode(autoreset_mode)
        self._seeded = np.zeros(self.num_envs, bool)
        self.metadata = {"autoreset_mode": self._mode, "render_modes": []}
        self.single_observation_space = self._observer.space
        self.single_action_space = self.simulator.action_space
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Any, dict[str, Any]]:
        """Reset every copy, or those marked in `options["reset_mask"]`."""
        options = dict(options or {})
        mask = np.asarray(options.pop("reset_mask", np.ones(self.num_envs, bool)))
        if mask.shape != (self.num_envs,) or mask.dtype != bool:
            raise InputError(f"options['reset_mask']: expected {self.num_envs} booleans")
        for w, own in enumerate(self._seeds(seed)):
            if mask[w]:
                if own is None and not self._seeded[w]:
                    own = int(self.np_random.integers(2**63))
                self.simulator.reset(w, own, options)
        self._seeded |= mask
        self.simulator.advance()
        return self._observer.observe(), {}

    def step(self, actions: Floats) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        """Decide one request in each copy."""
        simulator, status = self.simulator, self.simulator.state.status
        actions = as_actions(actions, (self.num_envs, len(simulator.action_names)))
        acting = status["phase"] == DECIDING
        if not self._seeded.all() or (self._mode == AutoresetMode.DISABLED and not acting.all()):
            raise gym.error.ResetNeeded(f"environment {acting.argmin()} has no request; reset it")
        idle = np.flatnonzero(~acting)
        status["phase"][idle], as_bytes(status["step"])[idle] = RESETTING, b""
        simulator.step(actions)

        steps, ended = as_bytes(status["step"]).copy().view(STEP), status["phase"] == ENDED
        rewards, info = steps["reward"].copy(), {name: steps[name] for name in ("epoch", *TERMS)}
        info["tier"] = _TIER_NAMES.take(steps["tier"])
        info["miss_cause"] = _CAUSE_NAMES.take(steps["miss_cause"])
        if self._mode == AutoresetMode.SAME_STEP and ended.any():
            info = _marked(info, ~ended) | self._finals(info, ended)
            simulator.restart_ended()
        else:
            info = _marked(info, acting)
        return self._observer.observe(), rewards, ended, np.zeros_like(ended), info

    def _seeds(self, seed: int | Sequence[int | None] | None) -> Sequence[int | None]:
        if seed is None:
            return [None] * self.num_envs
        if not isinstance(seed, Sequence | np.ndarray):
            first = whole_number("seed", seed, 0)
            super().reset(seed=first)
            return range(first, first + self.num_envs)
        if len(seed) != self.num_envs:
            raise InputError(f"seed: expected {self.num_envs} seeds, got {len(seed)}")
        return [None if own is None else whole_number("seed", own, 0) for own in seed]

    def _finals(self, info: dict[str, Any], ended: Any) -> dict[str, Any]:
        finals = np.full(self.num_envs, None, object)
        for w in np.flatnonzero(ended):
            finals[w] = final_observation(self.single_observation_space)
        final_info = _marked({name: values.copy() for name, values in info.items()}, ended)
        return _marked({"final_obs": finals, "final_info": final_info}, ended)


def _marked(info: dict[str, Any], present: Any) -> dict[str, Any]:
    """Add Gymnasium's `_key` masks, which say for which copies each key has a value."""
    return info | {f"_{name}": present.copy() for name in info}
