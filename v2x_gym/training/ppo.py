"""PPO, set up for our episodes."""

from collections.abc import Callable

from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.utils import LinearSchedule

from v2x_gym.policies.neural.actor import architecture
from v2x_gym.policies.neural.runs import Settings
from v2x_gym.training.fleet import Fleet

STEPS_PER_WORLD = 16

_ONLINE_DISCOUNT = 0.95
"""For each request. A hold on `online` lasts for about ten of them."""
_FINE_TUNING_RATE = 0.3
"""After imitation, PPO starts at this share of the learning rate."""


def make_ppo(settings: Settings, env: Fleet) -> PPO:
    """The learner. Online, returns are discounted and bootstrapped across epochs."""
    kind, arguments = architecture(settings)
    rate = settings.learning_rate * (_FINE_TUNING_RATE if settings.expert else 1.0)
    return PPO(
        kind,
        env,
        learning_rate=LinearSchedule(rate, 0.02 * rate, 1.0),
        n_steps=STEPS_PER_WORLD,
        batch_size=512,
        n_epochs=3 if settings.network == "structured" else 10,
        gamma=_ONLINE_DISCOUNT if settings.scenario.online else 1.0,
        gae_lambda=0.8,
        ent_coef=0.005,
        target_kl=0.03,
        max_grad_norm=1.0,
        policy_kwargs=arguments,
        seed=settings.seed,
        device="cpu",
    )


class BetweenUpdates(BaseCallback):
    """Reports the number of steps after each update of the network."""

    def __init__(self, report: Callable[[int], None]) -> None:
        super().__init__()
        self._report = report

    def _on_rollout_start(self) -> None:
        self._report(self.model.num_timesteps)

    def _on_step(self) -> bool:
        return True
