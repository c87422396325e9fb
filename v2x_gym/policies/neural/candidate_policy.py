"""The public network as a policy of stable-baselines3."""

from typing import Any

import torch
from gymnasium import spaces
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor

from v2x_gym._errors import InputError
from v2x_gym._output import PathLike
from v2x_gym.policies.neural.candidates import WIDTH, CandidateNetwork
from v2x_gym.simulation.observations.candidates import SIZE


class CandidatePolicy(BasePolicy):
    """`CandidateNetwork` as a policy for the PPO and A2C of stable-baselines3.

    The algorithm makes it, and sets most arguments. Give the others as `policy_kwargs`.

    Args:
        observation_space: that of an environment with `action="candidates"`.
        action_space: likewise.
        lr_schedule: the learning rate.
        width: the size of the hidden layers.
        weights: the name of a shipped network, or a run folder, to start from. It sets the width.
        in_penalties: whether the rewards are the environment's own. Set it false if you scale them.
        use_sde: must be false, since the network draws its own noise.
        optimizer_class: a torch optimizer.
        optimizer_kwargs: its settings.

    Examples:
        >>> from stable_baselines3 import PPO
        >>> envs = v2x_gym.make_vec_env(16, action="candidates")
        >>> model = PPO(v2x_gym.CandidatePolicy, envs, policy_kwargs={"weights": "ppo-general-2"})
    """

    def __init__(
        self,
        observation_space: spaces.Space[Any],
        action_space: spaces.Space[Any],
        lr_schedule: Schedule,
        width: int = WIDTH,
        weights: PathLike | None = None,
        in_penalties: bool = True,
        use_sde: bool = False,
        optimizer_class: type[torch.optim.Optimizer] = torch.optim.Adam,
        optimizer_kwargs: dict[str, Any] | None = None,
    ) -> None:
        if observation_space.shape != (SIZE,):
            raise InputError('CandidatePolicy needs an environment with action="candidates"')
        if use_sde:
            raise InputError("use_sde: CandidatePolicy draws its own noise")
        super().__init__(observation_space, action_space)
        self.network = CandidateNetwork(width, weights)
        self.network.critic.in_penalties = in_penalties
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
        sizes = {"width": self.network.heads.in_features, "lr_schedule": self._dummy_schedule}
        return {
            "observation_space": self.observation_space,
            "action_space": self.action_space,
        } | sizes
