"""Train stable-baselines3's PPO on `V2XMECJoint-v0`, where one step decides a whole epoch.

    python train/older/joint.py

One reward for hundreds of numbers says little about each, and a plain network learns nothing from
it. So one small actor serves all slots, and the empty slots are left out.
"""

import argparse

import gymnasium as gym
import torch
from row_actor import CROWDED, RowActor, layers, unsquash
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.type_aliases import Schedule
from stable_baselines3.common.utils import LinearSchedule
from torch import Tensor

import v2x_gym

SLOTS = 32


def make_env() -> gym.Env:
    return gym.make("V2XMECJoint-v0", scenario=CROWDED, request_slots=SLOTS)


class SlotPolicy(BasePolicy):
    """Each slot's action comes from its own row. The value is a sum over the rows."""

    def __init__(self, seen: gym.Space, action: gym.Space, rate: Schedule, use_sde: bool) -> None:
        super().__init__(seen, action)
        form = make_env().unwrapped
        self.actor = RowActor(form.observation_names, form.action_names)
        self.value = layers(len(form.observation_names), 1)
        self.optimizer = torch.optim.Adam(self.parameters(), rate(1))

    def evaluate_actions(self, obs: Tensor, actions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        rows, filled = filled_rows(obs)
        judged = self.actor.judge(rows, actions.view(*filled.shape, -1)[filled])
        values = -self.value(unsquash(rows)).clamp(max=3).exp() / 10
        sums = in_slots(torch.column_stack([values, *judged]), filled).sum(1)
        return sums[:, :1], sums[:, 1], sums[:, 2]

    def forward(self, obs: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        actions = self._predict(obs)
        return actions, *self.evaluate_actions(obs, actions)[:2]

    def predict_values(self, obs: Tensor) -> Tensor:
        return self(obs)[1]

    def _predict(self, observation: Tensor, deterministic: bool = False) -> Tensor:
        rows, filled = filled_rows(observation)
        return in_slots(self.actor.act(rows, deterministic), filled).flatten(1)


def filled_rows(observations: Tensor) -> tuple[Tensor, Tensor]:
    rows = observations.view(len(observations), SLOTS, -1)
    filled = rows.any(2)
    return rows[filled], filled


def in_slots(rows: Tensor, filled: Tensor) -> Tensor:
    return torch.zeros(*filled.shape, rows.shape[1]).index_put((filled,), rows)


parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--steps", type=int, default=700_000, help="each is a whole epoch")
parser.add_argument("--seed", type=int, default=0)
parser.add_argument("--episodes", type=int, default=2000, help="for the comparison at the end")
arguments = parser.parse_args()

torch.set_num_threads(1)  # faster for networks this small
sizes = {"n_steps": 32, "batch_size": 256, "n_epochs": 3, "ent_coef": 0.002}
envs, rate = make_vec_env(make_env, n_envs=32), LinearSchedule(2e-3, 0.0, 1.0)
model = PPO(SlotPolicy, envs, rate, seed=32 * arguments.seed, **sizes).learn(arguments.steps)
print(v2x_gym.compare({"joint PPO": model, "analytic": "analytic"}, episodes=arguments.episodes))
