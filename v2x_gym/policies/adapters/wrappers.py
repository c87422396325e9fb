"""Step a form through a user's wrappers, whether they are Gymnasium's or stable-baselines3's."""

import sys
from collections.abc import Callable, Iterator
from typing import Any

import gymnasium as gym
import numpy as np

from v2x_gym._errors import InputError, warn
from v2x_gym.envs.base import Form
from v2x_gym.views.base import row_of

Wrap = Callable[[Any], Any]
"""A function that gets one environment, and returns it with its wrappers."""


def is_vec_env(env: Any) -> bool:
    """Whether it is a `VecEnv`. None can exist before stable-baselines3 is imported."""
    module = sys.modules.get("stable_baselines3.common.vec_env")
    return module is not None and isinstance(env, module.VecEnv)


def is_model(thing: Any) -> bool:
    """Whether it is a model of stable-baselines3."""
    module = sys.modules.get("stable_baselines3.common.base_class")
    return module is not None and isinstance(thing, module.BaseAlgorithm)


def layers(env: Any) -> Iterator[Any]:
    """An environment and all that it wraps, from the outside in."""
    while env is not None:
        yield env
        inside = getattr(env, "__dict__", {})
        env = inside["envs"][0] if "envs" in inside else inside.get("venv", inside.get("env"))


def form_inside(env: Any) -> Form | None:
    """The environment of this package that something is, or wraps."""
    return next((layer for layer in layers(env) if isinstance(layer, Form)), None)


def copies_inside(env: Any) -> list[Any]:
    """The single environments that a `DummyVecEnv` or a `SyncVectorEnv` steps in turn, if any."""
    held = (getattr(layer, "__dict__", {}).get("envs") for layer in layers(env))
    return next(filter(None, held), [])


def is_wrapped(env: Any) -> bool:
    """Whether it has a wrapper besides those that `gym.make` adds."""
    added = Form | gym.wrappers.OrderEnforcing | gym.wrappers.PassiveEnvChecker
    return not all(isinstance(layer, added) for layer in layers(env))


def checked(wrapped: Any, form: Any) -> Any:
    """What a user's function made of a form, if it can be played."""
    if form_inside(wrapped) is not form_inside(form):
        raise InputError(
            f"its wrapper must return the environment that it gets, wrapped; got {wrapped!r:.80}"
        )
    if is_vec_env(wrapped) and wrapped.num_envs != 1:
        raise InputError(
            f"its wrapper made a VecEnv of {wrapped.num_envs} copies; it must have one"
        )
    for layer in layers(wrapped):
        if "obs_rms" in vars(layer) and is_vec_env(layer):
            layer.training = False
        elif isinstance(layer, gym.wrappers.NormalizeObservation) and layer.update_running_mean:
            warn(
                "a NormalizeObservation wrapper is still learning its statistics, so they differ "
                "from those of training; set its obs_rms, and update_running_mean = False"
            )
    return wrapped


class Stepper:
    """Gives observations and infos, and hides whether the outermost layer is a `VecEnv`."""

    def __init__(self, env: Any) -> None:
        self._env, self._is_vec = env, is_vec_env(env)

    def reset(self, seed: int, options: dict[str, Any] | None) -> tuple[Any, Any]:
        """Begin an episode."""
        if self._is_vec:
            return row_of(self._env.reset(), 0), {}
        observation, info = self._env.reset(seed=seed, options=options)
        return observation, info

    def step(self, action: Any) -> tuple[Any, Any]:
        """Take an action. Rewards and ends are the simulator's to count."""
        observation, *_, info = self._env.step(np.array([action]) if self._is_vec else action)
        return row_of(observation, 0) if self._is_vec else observation, info

    def action_masks(self) -> Any:
        """Those of the outermost layer that has any."""
        if self._is_vec:
            return self._env.env_method("action_masks")[0]
        return self._env.get_wrapper_attr("action_masks")()
