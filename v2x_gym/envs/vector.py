"""The batched form of `V2XMEC-v0`, behind `gym.make_vec`."""

import inspect
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from v2x_gym._errors import InputError, whole_number
from v2x_gym.envs.base import MASK, Form
from v2x_gym.model.records import MISS_CAUSES, TIERS
from v2x_gym.model.rows import Floats, Rows, as_bytes
from v2x_gym.model.validation import as_list
from v2x_gym.simulation.rewards import EPISODE_COST
from v2x_gym.simulation.state import DECIDING, ENDED, RESETTING, TERMS, Status, Step
from v2x_gym.views.base import final_observation, row_of

_TIER_NAMES, _CAUSE_NAMES = np.array(TIERS, object), np.array(MISS_CAUSES, object)


class V2XMECVectorEnv(Form, VectorEnv[Any, Any, Any]):
    """Many copies of `V2XMEC-v0`, stepped in one compiled call.

    After `reset(seed=s)`, copy i equals the single environment with the seed s + i, step for step.

    Args:
        threads: how many threads share the copies. Results do not depend on it.
        numeric_info: give `tier`, `miss_cause` and `vehicle` as numbers.
    """

    def __init__(
        self,
        num_envs: int = 1,
        *,
        threads: int = 1,
        numeric_info: bool = False,
        max_episode_steps: int | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: None = None,
        **source: Any,
    ) -> None:
        refuse_to_draw(
            render_mode, 'gym.make_vec(id, n, vectorization_mode="sync", render_mode=...)'
        )
        self.num_envs = whole_number("num_envs", num_envs, 1)
        self._view_arguments = view_arguments(type(self), source)
        self._open(source, self.num_envs, threads)
        self._limit, self._numeric = StepLimit(max_episode_steps), numeric_info
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self._seeded = np.zeros(self.num_envs, bool)
        self.metadata = {"autoreset_mode": self.autoreset_mode, "render_modes": []}
        self.single_observation_space, self.single_action_space = self._attach()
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
        return self._observer.observe(), self._all_masks()

    def step(self, actions: Floats) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        """Decide one request in each copy."""
        simulator, status = self.simulator, self.simulator.state.status
        placements = self.view.actions.decode(actions, simulator.last)
        acting = status["phase"] == DECIDING
        if not self._seeded.all() or (
            self.autoreset_mode == AutoresetMode.DISABLED and not acting.all()
        ):
            raise gym.error.ResetNeeded(f"environment {acting.argmin()} has no request; reset it")
        idle = np.flatnonzero(~acting)
        status["phase"][idle], as_bytes(status["step"])[idle] = RESETTING, b""
        simulator.step(placements)

        steps, ended = as_bytes(status["step"]).copy().view(Step.dtype), status["phase"] == ENDED
        rewards, info = (
            steps["reward"].copy(),
            {name: steps[name] for name in ("epoch", "expired", *TERMS)},
        )
        for key, names in (("tier", _TIER_NAMES), ("miss_cause", _CAUSE_NAMES)):
            info[key] = steps[key] if self._numeric else names.take(steps[key])
        info["vehicle"] = steps["vehicle"] if self._numeric else simulator.last_vehicles(acting)
        if simulator.shaped:
            info[EPISODE_COST] = status["totals"]["cost_j"].copy()
        observations = None
        info |= self._mask_info()
        if (truncated := self._limit.reached(status) & acting).any():
            observations = self.observe()
            status["phase"][truncated] = ENDED
        if self.autoreset_mode == AutoresetMode.SAME_STEP and (done := ended | truncated).any():
            info = _marked(info, ~done) | self._finals(info, done, observations)
            simulator.restart_ended()
            info, observations = info | self._all_masks(), None
        else:
            info = _marked(info, acting)
            info |= {f"_{MASK}": np.ones_like(acting)} if MASK in info else {}
        observations = self.observe() if observations is None else observations
        return observations, rewards, ended, truncated, info

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """An attribute of each copy, as `SyncVectorEnv` gives it."""
        own = f"single_{name}" if name in ("observation_space", "action_space") else name
        return tuple(self._get(own, range(self.num_envs)))

    def set_attr(self, name: str, values: Any) -> None:
        """Set `scenario` to one value, or to a list with one for each copy."""
        values = as_list(values)
        values = values if isinstance(values, list | tuple) else [values] * self.num_envs
        if len(values) != self.num_envs:
            raise InputError(f"{name}: expected {self.num_envs} values, got {len(values)}")
        self._set(name, dict(enumerate(values)))

    def agent_spaces(self, wrapped: Any) -> None:
        """An agent may declare the spaces of one copy or of all."""

    def _all_masks(self) -> dict[str, Any]:
        return _marked(self._mask_info(), np.ones(self.num_envs, bool))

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

    def _finals(self, info: dict[str, Any], ended: Any, observations: Any) -> dict[str, Any]:
        finals = np.full(self.num_envs, None, object)
        for w in np.flatnonzero(ended).tolist():
            finals[w] = (
                final_observation(self.single_observation_space)
                if observations is None
                else row_of(observations, w)
            )
        final_info = _marked({name: values.copy() for name, values in info.items()}, ended)
        return _marked({"final_obs": finals, "final_info": final_info}, ended)


class StepLimit:
    """Gymnasium's `TimeLimit`, for a batch."""

    def __init__(self, steps: int | None) -> None:
        unlimited = steps is None or steps == -1
        self._steps = None if unlimited else whole_number("max_episode_steps", steps, 1)

    def reached(self, status: Rows[Status]) -> Any:
        """Whether each world's episode has had all its steps."""
        if self._steps is None:
            return np.zeros(len(status), bool)
        return status["steps"] >= self._steps


def refuse_to_draw(render_mode: str | None, instead: str) -> None:
    """A batch keeps no record of its decisions, which a picture needs."""
    if render_mode is not None:
        raise InputError(f"render_mode: only single environments draw; use {instead}")


def view_arguments(form: type[Form], arguments: dict[str, Any]) -> dict[str, Any]:
    """Take those of the arguments out that choose the form's view."""
    names = inspect.signature(form.make_view).parameters.keys() - {"self"}
    return {name: arguments.pop(name) for name in names if name in arguments}


def _marked(info: dict[str, Any], present: Any) -> dict[str, Any]:
    """Add Gymnasium's `_key` masks, which say for which copies each key has a value."""
    return info | {f"_{name}": present.copy() for name in info}
