"""Train stable-baselines3's PPO or SAC exactly as they come, and compare the result.

python train/stock.py ppo --seeds 0 1 2
python train/stock.py sac --steps 30000
"""

import argparse

import gymnasium as gym
import torch
from stable_baselines3 import PPO, SAC

import v2x_gym

ALGORITHMS = {"ppo": PPO, "sac": SAC}

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("algorithm", choices=ALGORITHMS)
parser.add_argument("--steps", type=int, default=200_000)
parser.add_argument("--seeds", type=int, nargs="+", default=[0])
parser.add_argument("--episodes", type=int, default=2000, help="for the comparison at the end")
arguments = parser.parse_args()

torch.set_num_threads(1)  # faster for networks this small
models = []
for seed in arguments.seeds:
    model = ALGORITHMS[arguments.algorithm]("MlpPolicy", gym.make("V2XMEC-v0"), seed=seed)
    models.append(model.learn(arguments.steps))

policies = {f"stock {arguments.algorithm}": models, "analytic": "analytic", "random": "random"}
print(v2x_gym.compare(policies, episodes=arguments.episodes))
