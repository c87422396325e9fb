"""Train PPO on `V2XMECJoint-v0`, where one step decides a whole epoch.

    python train/joint.py

One reward for hundreds of numbers says little about each, so the noise starts small.
"""

import argparse

import gymnasium as gym
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env

import v2x_gym

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--steps", type=int, default=100_000, help="each is a whole epoch")
parser.add_argument("--seed", type=int, default=0)
parser.add_argument("--episodes", type=int, default=2000, help="for the comparison at the end")
arguments = parser.parse_args()

torch.set_num_threads(1)  # faster for networks this small
envs = make_vec_env(lambda: gym.make("V2XMECJoint-v0", request_slots=20), n_envs=16)
model = PPO(
    "MlpPolicy",
    envs,
    1e-4,
    n_steps=128,
    batch_size=256,
    n_epochs=4,
    policy_kwargs={"log_std_init": -1.2},
    seed=16 * arguments.seed,
)
model.learn(arguments.steps)
print(v2x_gym.compare({"joint PPO": model, "analytic": "analytic"}, episodes=arguments.episodes))
