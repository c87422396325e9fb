"""Give a stable-baselines3 model the observations that it was trained on."""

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

_CHANGING = (gym.ObservationWrapper, gym.ActionWrapper)


class Normalised:
    """A model behind frozen `VecNormalize` statistics."""

    def __init__(self, model: Any, statistics: VecNormalize) -> None:
        self._model, self._statistics = model, statistics
        self.predict = functools.wraps(model.predict)(lambda *a, **k: self._predict(*a, **k))

    def _predict(self, observation: Any, **arguments: Any) -> Any:
        return self._model.predict(self._statistics.normalize_obs(observation), **arguments)


def as_trained(model: BaseAlgorithm, saved: VecNormalize | None, env: Any) -> Any:
    """The model, with the statistics of its training or the `saved` ones, for an environment."""
    present = list(layers(env))
    for layer in layers(model.get_env()):
        if isinstance(layer, _CHANGING) and type(layer) not in map(type, present):
            warn(f"the model was trained behind {type(layer).__name__}, but plays without it here")
    if any(isinstance(layer, VecNormalize) for layer in present):
        return model
    statistics = saved or model.get_vec_normalize_env()
    if statistics is None:
        if looks_normalised(model) and not any(isinstance(own, _CHANGING) for own in present):
            raise InputError(
                "it was trained on normalised observations, but its statistics are not here; "
                "save them as vecnormalize.pkl beside its .zip, or give them in its wrappers"
            )
        return model
    if not statistics.norm_obs:
        return model
    wanted = sizes(statistics.observation_space)
    if sizes(model.observation_space) == wanted:
        return Normalised(model, statistics)

    # It was trained with another wrapper, such as VecFrameStack, around its VecNormalize.
    for layer in present:
        if isinstance(layer, VecEnvWrapper) and sizes(layer.venv.observation_space) == wanted:
            frozen = copy.copy(statistics)
            frozen.set_venv(layer.venv)
            layer.venv, frozen.training = frozen, False
            return model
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
