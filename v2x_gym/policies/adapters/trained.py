"""Ask a stable-baselines3 model, with the observations that it was trained on."""

import copy
import functools
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.vec_env import VecEnvWrapper, VecNormalize

from v2x_gym._errors import InputError, warn
from v2x_gym.policies.adapters.spaces import sizes
from v2x_gym.policies.adapters.wrappers import layers
from v2x_gym.policies.pickling import ByValue

_CHANGING = (gym.ObservationWrapper, gym.ActionWrapper)


class Trained:
    """A model, perhaps behind frozen `VecNormalize` statistics."""

    def __init__(self, model: Any, statistics: VecNormalize | None) -> None:
        self._model, self._statistics = model, statistics
        self.batched = getattr(model, "batched", False)
        # The model's signature says which arguments it takes.
        self.predict = functools.wraps(model.predict)(lambda *a, **k: self._predict(*a, **k))

    def __reduce__(self) -> tuple[Any, ...]:
        return Trained, portable(self._model, self._statistics)

    def _predict(self, observation: Any, **arguments: Any) -> Any:
        if self._statistics:
            observation = self._statistics.normalize_obs(observation)
        return self._model.predict(observation, **arguments)


def portable(model: BaseAlgorithm, statistics: VecNormalize | None) -> tuple[ByValue, Any]:
    """Both for a pickle. The model leaves its environment, its log and its buffers behind."""
    bare = copy.copy(model)
    vars(bare).update(env=None, _logger=None, rollout_buffer=None, replay_buffer=None)
    _copyable(bare.get_vec_normalize_env())
    return ByValue(bare), _copyable(statistics)


def _copyable(statistics: Any) -> Any:
    """A `VecNormalize` that was loaded lacks two attributes, without which it cannot be copied."""
    if statistics:
        vars(statistics).setdefault("class_attributes", {})
        vars(statistics).setdefault("returns", None)
    return statistics


def as_trained(model: BaseAlgorithm, saved: VecNormalize | None, env: Any) -> Trained:
    """The model, with the statistics of its training or the `saved` ones, for an environment."""
    return Trained(model, _statistics(model, saved, env))


def _statistics(model: BaseAlgorithm, saved: VecNormalize | None, env: Any) -> VecNormalize | None:
    """Those that the environment does not apply itself."""
    present = list(layers(env))
    for layer in layers(model.get_env()):
        if isinstance(layer, _CHANGING) and type(layer) not in map(type, present):
            warn(f"the model was trained behind {type(layer).__name__}, but plays without it here")
    if any(isinstance(layer, VecNormalize) for layer in present):
        return None
    statistics = saved or model.get_vec_normalize_env()
    if statistics is None:
        if looks_normalised(model) and not any(isinstance(own, _CHANGING) for own in present):
            raise InputError(
                "it was trained on normalised observations, but its statistics are not here; "
                "save them as vecnormalize.pkl beside its .zip, or give them in its wrappers"
            )
        return None
    if not statistics.norm_obs:
        return None
    wanted = sizes(statistics.observation_space)
    if sizes(model.observation_space) == wanted:
        return statistics

    # It was trained with another wrapper, such as VecFrameStack, around its VecNormalize.
    for layer in present:
        if isinstance(layer, VecEnvWrapper) and sizes(layer.venv.observation_space) == wanted:
            frozen = copy.copy(_copyable(statistics))
            frozen.set_venv(layer.venv)
            layer.venv, frozen.training = frozen, False
            return None
    raise InputError(
        f"its VecNormalize statistics have the size {wanted}, which fits none of its wrappers; "
        "give the VecEnv wrappers that it was trained with"
    )


def looks_normalised(model: BaseAlgorithm) -> bool:
    """Whether the last observation of its training lies outside its own space."""
    last, space = vars(model).get("_last_obs"), model.observation_space
    if last is None:
        return False
    parts = space.items() if isinstance(space, gym.spaces.Dict) else [(None, space)]
    return any(
        isinstance(box, gym.spaces.Box)
        and bool(
            np.any((seen := last if key is None else last[key]) > box.high + 1e-3)
            or np.any(seen < box.low - 1e-3)
        )
        for key, box in parts
    )
