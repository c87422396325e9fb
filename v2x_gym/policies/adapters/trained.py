"""Ask a stable-baselines3 model, with the observations that it was trained on."""

import contextlib
import copy
import functools
import inspect
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.vec_env import VecEnvWrapper, VecNormalize

from v2x_gym._errors import InputError, warn
from v2x_gym.policies.adapters.asking import Steady
from v2x_gym.policies.adapters.spaces import sizes
from v2x_gym.policies.adapters.wrappers import layers
from v2x_gym.policies.neural.candidate_policy import CandidatePolicy
from v2x_gym.policies.neural.candidates import CandidateNetwork
from v2x_gym.policies.neural.quick_candidates import Layers, QuickCandidates
from v2x_gym.policies.pickling import ByValue
from v2x_gym.views.candidates.layout import SIZE, SPACE, split_tables

_CHANGING = (gym.ObservationWrapper, gym.ActionWrapper)


class Trained(Steady):
    """A model, perhaps behind frozen `VecNormalize` statistics."""

    def __init__(self, model: Any, statistics: VecNormalize | None) -> None:
        self._model, self._statistics = model, statistics
        self._quick: QuickCandidates | None = None
        self.batched = getattr(model, "batched", False)
        # The model's signature says which arguments it takes.
        self.predict = functools.wraps(model.predict)(lambda *a, **k: self._predict(*a, **k))

    def __reduce__(self) -> tuple[Any, ...]:
        return Trained, portable(self._model, self._statistics)

    def hold_weights(self) -> None:
        if _is_as_shipped(self._model):
            policy = self._model.policy
            arrays = {name: own.cpu().numpy() for name, own in policy.state_dict().items()}
            with contextlib.suppress(InputError):  # weights of another shape or type
                self._quick = QuickCandidates(arrays, policy.network.heads.in_features, Path())

    def _predict(self, observation: Any, **arguments: Any) -> Any:
        if self._statistics:
            observation = self._statistics.normalize_obs(observation)
        quick = self._quick if arguments.get("deterministic") else None
        if quick and (action := quick.decide(observation)) is not None:
            return action, None
        return self._model.predict(observation, **arguments)


def _is_as_shipped(model: Any) -> bool:
    """Whether it is a `CandidatePolicy`'s, with no subclass, hook or replaced method in its way."""
    policy = model.policy
    if type(policy) is not CandidatePolicy or type(policy.network) is not CandidateNetwork:
        return False
    dense = [getattr(policy.network, name) for name in Layers._fields]
    parts = [model, policy, policy.network, *dense]
    return (
        type(model).predict is BaseAlgorithm.predict
        and all(type(layer) is torch.nn.Linear for layer in dense)
        and not any(
            inspect.isfunction(getattr(type(own), name, None))
            for own in parts
            for name in vars(own)
        )
        and not any(
            vars(own).get(f"_forward{when}_hooks") for own in parts for when in ("", "_pre")
        )
        and not ((model.action_space.low > -1) | (model.action_space.high < 1)).any()
    )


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
    """Whether the last observation of its training cannot be one of its own space."""
    last, space = vars(model).get("_last_obs"), model.observation_space
    if last is None:
        return False
    if space == SPACE:  # its bounds are those of VecNormalize, but the drop's flag is always set
        return bool((split_tables(np.reshape(last, (-1, SIZE))).candidates[:, 0, 0] < 0.1).all())
    parts = space.items() if isinstance(space, gym.spaces.Dict) else [(None, space)]
    return any(
        isinstance(box, gym.spaces.Box)
        and bool(
            np.any((seen := last if key is None else last[key]) > box.high + 1e-3)
            or np.any(seen < box.low - 1e-3)
        )
        for key, box in parts
    )
