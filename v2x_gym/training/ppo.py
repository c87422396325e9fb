"""PPO, set up for our episodes."""

from collections.abc import Callable
from typing import Any

from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.utils import LinearSchedule

from v2x_gym.policies.neural.actor import architecture
from v2x_gym.policies.neural.runs import Settings
from v2x_gym.training.fleet import Fleet
from v2x_gym.training.twins import TwinBuffer, twins_of

STEPS_PER_WORLD = 16

_ONLINE_DISCOUNT = 0.95
"""For each request. A hold on `online` lasts for about ten of them."""
_FINE_TUNING_RATE, _MIX_FINE_TUNING_RATE = 0.3, 0.2
"""After imitation, PPO starts at this share of the learning rate."""
_MIX_USUAL_ADVANTAGE = 2.0
"""About twice a request's cost. In a mix, rare misses are thousands of times as large."""


def make_ppo(settings: Settings, env: Fleet) -> PPO:
    """The learner."""
    kind, arguments = architecture(settings)
    share = _MIX_FINE_TUNING_RATE if settings.mix else _FINE_TUNING_RATE
    rate = settings.learning_rate * (share if settings.expert else 1.0)
    usual = _MIX_USUAL_ADVANTAGE if settings.mix else None
    return PPO(
        kind,
        env,
        learning_rate=LinearSchedule(rate, 0.02 * rate, 1.0),
        n_steps=STEPS_PER_WORLD,
        batch_size=512,
        target_kl=0.03,
        max_grad_norm=1.0,
        rollout_buffer_class=TwinBuffer,
        rollout_buffer_kwargs={"twins": twins_of(settings), "usual": usual},
        policy_kwargs=arguments,
        seed=settings.seed,
        device="cpu",
        **_learning(settings),
    )


def _learning(settings: Settings) -> dict[str, Any]:
    """Online, returns are discounted and bootstrapped across epochs."""
    if settings.network == "prices":
        return {"n_epochs": 3, "gamma": 1.0, "gae_lambda": 1.0, "ent_coef": 0.0}
    if settings.mix:  # the critic's large errors would spoil the layers that it shares
        return {"n_epochs": 1, "gamma": 1.0, "gae_lambda": 0.8, "ent_coef": 0.001, "vf_coef": 0.05}
    return {
        "n_epochs": 3 if settings.network == "structured" else 10,
        "gamma": _ONLINE_DISCOUNT if settings.scenario.online else 1.0,
        "gae_lambda": 0.8,
        "ent_coef": 0.005,
    }


class BetweenUpdates(BaseCallback):
    """Reports the number of steps after each update of the network."""

    def __init__(self, report: Callable[[int], None]) -> None:
        super().__init__()
        self._report = report

    def _on_rollout_start(self) -> None:
        self._report(self.model.num_timesteps)

    def _on_step(self) -> bool:
        return True
