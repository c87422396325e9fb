"""The public network as a policy of stable-baselines3."""

import inspect
from collections.abc import Sequence
from typing import Any, NoReturn

import torch
from gymnasium import spaces
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor

from v2x_gym._errors import InputError, warn
from v2x_gym._output import PathLike
from v2x_gym.policies.neural.candidates import WIDTH, CandidateNetwork
from v2x_gym.views.candidates.layout import SIZE
from v2x_gym.views.candidates.listing import MOST_CANDIDATES
from v2x_gym.views.offsets import OFFSETS

_ACTION_SHAPE = (MOST_CANDIDATES + len(OFFSETS),)


class CandidatePolicy(BasePolicy):
    """`CandidateNetwork` as a policy for the PPO and A2C of stable-baselines3.

    The algorithm makes it, and sets most arguments. Give the others as `policy_kwargs`.

    Args:
        observation_space: that of an environment with `action="candidates"`.
        action_space: likewise.
        lr_schedule: the learning rate.
        width: the size of the hidden layers.
        weights: the name of a shipped network, or a run folder, to start from. It sets the width.
            A saved model holds all its weights, and does not need the folder.
        in_penalties: whether the rewards are the environment's own. Set it false if you scale them.
        use_sde: must be false, since the network draws its own noise.
        optimizer_class: a torch optimizer.
        optimizer_kwargs: its settings.
        spreads: the standard deviations of the five offsets at the start of training.
        **others: those of `MlpPolicy`, such as `net_arch`, are refused.

    Examples:
        >>> from stable_baselines3 import PPO
        >>> envs = v2x_gym.make_vec_env(16, action="candidates")
        >>> model = PPO(v2x_gym.CandidatePolicy, envs, policy_kwargs={"weights": "ppo-general-2"})
    """

    def __init__(
        self,
        observation_space: spaces.Space[Any],
        action_space: spaces.Space[Any],
        lr_schedule: Schedule = lambda _: 3e-4,
        width: int = WIDTH,
        weights: PathLike | None = None,
        in_penalties: bool = True,
        use_sde: bool = False,
        optimizer_class: type[torch.optim.Optimizer] = torch.optim.Adam,
        optimizer_kwargs: dict[str, Any] | None = None,
        spreads: Sequence[float] | None = None,
        **others: Any,
    ) -> None:
        algorithm, saved = _maker_of(type(self))
        _check_algorithm(algorithm)
        _check_spaces(observation_space, action_space)
        if use_sde:
            raise InputError("use_sde: CandidatePolicy draws its own noise; leave use_sde out")
        if others:
            raise InputError(
                f"policy_kwargs: CandidatePolicy has fixed layers, and no {', '.join(others)}. "
                "It takes width, weights, spreads, in_penalties, optimizer_class and "
                "optimizer_kwargs; "
                'for other layers, use "MlpPolicy"'
            )
        super().__init__(
            observation_space,
            action_space,
            optimizer_class=optimizer_class,
            optimizer_kwargs=optimizer_kwargs,
        )
        if (heads := saved.get("network.heads.weight")) is not None:
            width, weights = heads.shape[1], None
        self.network = CandidateNetwork(width, weights)
        self.network.critic.in_penalties = in_penalties
        if spreads is not None:
            self.network.set_spreads(spreads)
        usual = {"eps": 1e-6, "fused": True} if optimizer_class is torch.optim.Adam else {}
        settings: dict[str, Any] = usual | (optimizer_kwargs or {}) | {"lr": lr_schedule(1)}
        self.optimizer = optimizer_class(self.parameters(), **settings)

    def forward(self, obs: Tensor, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        """Actions, values and log probabilities."""
        actions, log_probs, _, values = self.network(obs, None, deterministic)
        return actions, values[:, None], log_probs

    def evaluate_actions(self, obs: Tensor, actions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Values, log probabilities, and the bonus that PPO takes for the entropy."""
        _, log_probs, bonus, values = self.network(obs, actions)
        return values[:, None], log_probs, bonus

    def get_distribution(self, obs: Tensor) -> NoReturn:
        """No distribution of stable-baselines3 is a choice with offsets that depend on it."""
        raise InputError(
            "CandidatePolicy has no get_distribution. Use policy(obs) to draw actions, and "
            "policy.evaluate_actions(obs, actions) for their log probabilities"
        )

    def mistakes(self, obs: Tensor, actions: Tensor) -> tuple[Tensor, Tensor]:
        """For imitation: values, and how far it is from an expert's actions."""
        return self.network.mistakes(obs, actions)

    def set_training_mode(self, mode: bool) -> None:
        """No layer depends on the mode, and telling each one would slow every `predict`."""
        self.training = mode

    def predict_values(self, obs: Tensor) -> Tensor:
        """The expected returns."""
        return self(obs, True)[1]

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        return self.network.act(observation, deterministic)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return {
            "observation_space": self.observation_space,
            "action_space": self.action_space,
            "lr_schedule": self._dummy_schedule,
            "width": self.network.heads.in_features,
            "in_penalties": self.network.critic.in_penalties,
            "optimizer_class": self.optimizer_class,
            "optimizer_kwargs": self.optimizer_kwargs,
        }


def _maker_of(kind: type) -> tuple[BaseAlgorithm | None, dict[str, Tensor]]:
    """The algorithm that is making a policy, and the weights that it is about to load into it.

    stable-baselines3 tells a policy neither, so they are read from the calls that led here.
    """
    algorithm, frame = None, inspect.currentframe()
    while frame := frame and frame.f_back:
        if frame.f_code.co_name == "_setup_model":
            own = frame.f_locals.get("self")
            algorithm = own if getattr(own, "policy_class", None) is kind else algorithm
        elif algorithm and frame.f_code is BaseAlgorithm.load.__code__:
            return algorithm, frame.f_locals.get("params", {}).get("policy", {})
    return algorithm, {}


def _check_algorithm(algorithm: BaseAlgorithm | None) -> None:
    contributed = any(own.__module__.startswith("sb3_contrib.") for own in type(algorithm).__mro__)
    if algorithm and (contributed or not isinstance(algorithm, OnPolicyAlgorithm)):
        name = type(algorithm).__name__
        raise InputError(
            f"CandidatePolicy works with PPO and A2C, not with {name}. "
            f'Use PPO, or give {name} one of its own policies, such as "MlpPolicy"'
        )


def _check_spaces(seen: spaces.Space[Any], action: spaces.Space[Any]) -> None:
    if not isinstance(action, spaces.Box) or action.shape != _ACTION_SHAPE:
        raise InputError(
            'CandidatePolicy needs an environment with action="candidates", and no wrapper that '
            "changes its actions"
        )
    if seen.shape != (SIZE,):
        raise InputError(
            f"CandidatePolicy reads one observation of the shape {(SIZE,)}, not {seen.shape}. "
            'Remove the wrapper that changes it, such as VecFrameStack, or use "MlpPolicy"'
        )
    if action.is_bounded() and not ((action.low == -1) & (action.high == 1)).all():
        warn("CandidatePolicy gives actions from -1 to 1; remove the wrapper that rescales them")
