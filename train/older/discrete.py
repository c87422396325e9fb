"""Train MaskablePPO on `V2XMECOffload-v0`, where the agent chooses and the closed forms allocate.

python train/older/discrete.py
"""

import argparse

import gymnasium as gym
import torch
from stable_baselines3.common.env_util import make_vec_env

import v2x_gym
from v2x_gym._errors import require

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--steps", type=int, default=150_000)
parser.add_argument("--seed", type=int, default=0)
parser.add_argument("--episodes", type=int, default=2000, help="for the comparison at the end")
arguments = parser.parse_args()

torch.set_num_threads(1)  # faster for networks this small
envs = make_vec_env(lambda: gym.make("V2XMECOffload-v0"), n_envs=16)
settings = {"n_steps": 128, "batch_size": 256, "gamma": 1.0, "gae_lambda": 0.8}
maskable_ppo = require("sb3_contrib", "contrib").MaskablePPO
model = maskable_ppo("MlpPolicy", envs, 1e-3, seed=16 * arguments.seed, **settings)
model.learn(arguments.steps)
print(v2x_gym.compare({"MaskablePPO": model, "analytic": "analytic"}, episodes=arguments.episodes))
