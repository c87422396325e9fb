"""Train one policy that all agents of `parallel_env` share, with PPO.

    python train/multi_agent.py

stable-baselines3 knows only single agents. So the agents' local observations are handed to it one
after the other, and the epoch is played once all have chosen.
"""

import argparse

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env

import v2x_gym


class InTurn(gym.Env):
    """No agent sees another's action. The team's reward comes with the last one's."""

    def __init__(self) -> None:
        self.team = v2x_gym.parallel_env()
        self.observation_space = self.team.observation_space("request_0")
        self.action_space = self.team.action_space("request_0")

    def reset(self, *, seed: int | None = None, options: dict | None = None) -> tuple:
        self.observations, infos = self.team.reset(seed=seed)
        self.waiting, self.actions = [agent for agent in infos if infos[agent]["active"]], {}
        return self.observations[self.waiting[0]], {}

    def step(self, action: np.ndarray) -> tuple:
        self.actions[self.waiting.pop(0)] = action
        if self.waiting:
            return self.observations[self.waiting[0]], 0.0, False, False, {}
        observations, rewards, *_ = self.team.step(self.actions)
        return observations["request_0"], sum(rewards.values()), True, False, {}


parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--steps", type=int, default=400_000, help="each is one agent's action")
parser.add_argument("--seed", type=int, default=0)
parser.add_argument("--episodes", type=int, default=2000, help="for the comparison at the end")
arguments = parser.parse_args()

torch.set_num_threads(1)  # faster for networks this small
envs = make_vec_env(InTurn, n_envs=32)
model = PPO(
    "MlpPolicy",
    envs,
    n_steps=128,
    batch_size=512,
    gamma=1.0,
    policy_kwargs={"log_std_init": -0.7},
    seed=32 * arguments.seed,
)
model.learn(arguments.steps)
print(v2x_gym.compare({"shared PPO": model, "analytic": "analytic"}, episodes=arguments.episodes))
