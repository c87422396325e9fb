"""How `CandidatePolicy` learns online traffic from the reward. `train` and users both read this."""

from typing import Any

import numpy as np
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.utils import LinearSchedule

from v2x_gym._errors import InputError
from v2x_gym.policies.adapters.wrappers import form_inside, layers
from v2x_gym.views.candidates.layout import COLUMNS, LOG_UNIT, MISS_COST, split_tables
from v2x_gym.views.candidates.listing import CANDIDATES, MOST_CANDIDATES

LEARNING_RATE, DISCOUNT, ROLLOUT = 2e-3, 0.25, 4096
SETTINGS = {"batch_size": 512, "n_epochs": 2, "gae_lambda": 0.4, "ent_coef": 0.003}
SPREADS = (1.0, 1.0, 0.6, 1.5, 0.6)
"""Of the offsets at the start. Finishing early frees resources, so it is explored widely."""
WAIT_CHARGE, LATE_WAIT_CHARGE = 0.25, 1.8
"""In penalties: for each wait, and times the share of the deadline that has been waited already."""

_WAITED = COLUMNS["situation"].index("queue.waited")
_IS_LAST = COLUMNS["situation"].index("is_last")
_WAITS, _COST = map(COLUMNS["candidates"].index, ("waits", "cost"))


def online_ppo_settings(
    envs: Any, learning_rate: float = LEARNING_RATE, discount: float = DISCOUNT
) -> dict[str, Any]:
    """Give the arguments with which PPO and `CandidatePolicy` learn online traffic, as in `train`.

    They discount by time slot and not by step. A wait is charged during training, since any
    discount would make it look better to put off a miss than to drop the task.

    Args:
        envs: a `VecEnv` with `action="candidates"` and the default reward. 256 copies work well.
        learning_rate: at the start. It falls to a fiftieth of that.
        discount: for each time slot. The default suits runs of a few minutes.

    Returns:
        Arguments for the PPO of stable-baselines3.

    Examples:
        >>> from stable_baselines3 import PPO
        >>> envs = v2x_gym.make_vec_env(256, action="candidates", scenario="queue")
        >>> model = PPO(v2x_gym.CandidatePolicy, envs, **v2x_gym.online_ppo_settings(envs))
    """
    if not 0 <= discount <= 1:
        raise InputError(f"online_ppo_settings: discount: must be from 0 to 1, not {discount}")
    form = form_inside(envs)
    if form and form.observation_name != CANDIDATES:
        raise InputError('online_ppo_settings: make the environments with action="candidates"')
    scaled = any(vars(layer).get("norm_reward") for layer in layers(envs))
    if scaled or (form and form.simulator.shaped):
        raise InputError(
            "online_ppo_settings: they charge for waits themselves, in the unit of the default "
            'reward; leave out reward="shaped" and any wrapper that scales the reward'
        )
    return SETTINGS | {
        "learning_rate": LinearSchedule(learning_rate, learning_rate / 50, 1.0),
        "gamma": discount,
        "n_steps": max(ROLLOUT // getattr(envs, "num_envs", 1), 2),
        "rollout_buffer_class": SlotBuffer,
        "policy_kwargs": {"spreads": SPREADS},
    }


class SlotBuffer(RolloutBuffer):
    """Discounts only between time slots. It reads nothing but observations, actions and rewards.

    The critic predicts the cost of a slot's tasks. So each task of the next slot is credited with
    the mean cost, or the luck of the arrivals would drown the effect of a decision.
    """

    def compute_returns_and_advantage(self, last_values: Any, dones: Any) -> None:
        shape, steps = self.rewards.shape, np.arange(self.rewards.size)
        situation, candidates, pending = split_tables(self.observations.reshape(len(steps), -1))
        scores = self.actions.reshape(len(steps), -1)[:, :MOST_CANDIDATES]
        waits = candidates[steps, scores.argmax(1), _WAITS] != 0
        priority = np.exp((candidates[:, 0, _COST] - situation[:, 0, MISS_COST]) / LOG_UNIT)
        waited = (situation[:, 0, _WAITED] + 1) / 2
        usual = -self.rewards.sum() / max((~waits).sum(), 1)
        charges = waits * (usual + priority * (WAIT_CHARGE + LATE_WAIT_CHARGE * waited))
        rewards, ends_slot = self.rewards - charges.reshape(shape), situation[:, 0, _IS_LAST] > 0.5
        ends_slot, tasks = ends_slot.reshape(shape), pending[:, :, 0].sum(1).reshape(shape)

        # The observation after the rollout is not here, so its slot gets the mean number of tasks.
        after_a_slot = tasks[1:][ends_slot[:-1]]
        tasks = np.vstack(
            [tasks[1:], np.full(shape[1], after_a_slot.sum() / max(len(after_a_slot), 1))]
        )
        following = np.vstack([self.values[1:], last_values.cpu().numpy().ravel()])
        following = following + usual * tasks * ends_slot
        kept = np.where(ends_slot, self.gamma, 1.0) * (
            1 - np.vstack([self.episode_starts[1:], dones])
        )
        later = np.zeros(shape[1])
        for step in reversed(range(self.buffer_size)):
            future = kept[step] * (following[step] + self.gae_lambda * later)
            later = self.advantages[step] = rewards[step] + future - self.values[step]
        self.returns = self.advantages + self.values
