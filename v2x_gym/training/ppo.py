"""PPO, set up for our episodes.

Twins are worlds with the same traffic. What differs between them comes from the actions alone.
So their mean is a baseline that takes the luck of the traffic out of each advantage, as in POMO
(Kwon et al., 2020) and the input-dependent baselines of Mao et al. (2019).
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from stable_baselines3 import PPO
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.utils import LinearSchedule

from v2x_gym.policies.actors import Actor
from v2x_gym.policies.neural.actor import NetworkActor
from v2x_gym.policies.neural.networks import network_of
from v2x_gym.policies.neural.runs import Settings
from v2x_gym.simulation.simulator import Simulator
from v2x_gym.simulation.sources import Source
from v2x_gym.training.fleet import Fleet
from v2x_gym.training.imitation import imitate
from v2x_gym.training.recipe import DISCOUNT, online_ppo_settings
from v2x_gym.training.trainer import Trainer

STEPS_PER_WORLD = 16


class PpoTrainer(Trainer):
    """Imitation if asked for, and then PPO."""

    def _build(self, source: Source, requests: int) -> Any:
        # Rollout buffers hold every row, so training keeps only as many as traffic fills.
        self.env = Fleet(self.settings, source, int(1.25 * requests) + 2)
        self.model = make_ppo(self.settings, self.env)
        return self.model.policy

    def _actor(self, simulator: Simulator) -> Actor:
        return NetworkActor(self.network, network_of(self.settings).view(simulator))

    def _learn(self) -> None:
        settings, progress = self.settings, self.run.progress
        self.model.set_logger(self.logger)
        self.env.start_at(progress.labels + progress.steps)
        self._reached(progress.labels, progress.steps)
        if settings.expert:
            learner = NetworkActor(self.network, self.env.members[0].view)
            for labels in imitate(settings, learner, self.env, progress.labels):
                self._reached(labels, progress.steps)

        labels, self.model.num_timesteps = self.run.progress.labels, progress.steps
        if progress.steps < settings.steps:
            if (twins := network_of(settings).twins) > 1:
                self.env.start_at(labels + progress.steps, twins)
            callback = BetweenUpdates(lambda steps: self._reached(labels, steps))
            self.model.learn(settings.steps - progress.steps, callback, reset_num_timesteps=False)
        self._reached(labels, self.model.num_timesteps, last=True)


def make_ppo(settings: Settings, env: Fleet) -> PPO:
    """The learner."""
    kind = network_of(settings)
    policy, arguments = kind.architecture()
    rate = settings.learning_rate * (kind.fine_tuning_rate if settings.expert else 1.0)
    given = {"policy": policy, "env": env, "seed": settings.seed, "device": "cpu"}
    if settings.follows_the_recipe:
        discount = DISCOUNT if settings.discount is None else settings.discount
        recipe = online_ppo_settings(env, rate, discount)
        return PPO(**given | recipe | {"policy_kwargs": recipe["policy_kwargs"] | arguments})
    return PPO(
        learning_rate=LinearSchedule(rate, 0.02 * rate, 1.0),
        n_steps=STEPS_PER_WORLD,
        batch_size=512,
        target_kl=0.03,
        max_grad_norm=1.0,
        rollout_buffer_class=TwinBuffer,
        rollout_buffer_kwargs={"twins": kind.twins, "usual": kind.usual_advantage},
        policy_kwargs=arguments,
        **given | kind.learning(),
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


class TwinBuffer(RolloutBuffer):
    """Twins stand side by side, and always decide the same request.

    Advantages above the `usual` size count logarithmically.
    """

    def __init__(self, *given: Any, twins: int, usual: float | None, **named: Any) -> None:
        super().__init__(*given, **named)
        self._twins, self._usual = twins, usual

    def compute_returns_and_advantage(self, last_values: Any, dones: Any) -> None:
        super().compute_returns_and_advantage(last_values, dones)
        if self._twins > 1:
            groups = self.advantages.reshape(self.buffer_size, -1, self._twins)
            groups -= groups.mean(axis=2, keepdims=True)
        if self._usual:
            self.advantages = self._usual * np.arcsinh(self.advantages / self._usual)
