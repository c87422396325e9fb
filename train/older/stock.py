"""Train stable-baselines3's PPO or DQN, with its own plain network, on `V2XMECOffload-v0`.

    python train/older/stock.py ppo
    python train/older/stock.py dqn

The settings are in train/older/zoo. Neither method takes masks, so a wrapper there replaces a
masked choice by the next possible one.
"""

import argparse
from pathlib import Path

import gymnasium as gym
import torch
import yaml
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.utils import LinearSchedule
from zoo.possible import NextPossible

import v2x_gym

ALGORITHMS = {"ppo": PPO, "dqn": DQN}

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("algorithm", choices=ALGORITHMS)
parser.add_argument("--steps", type=int, help="in place of the settings' n_timesteps")
parser.add_argument("--seeds", type=int, nargs="+", default=[0])
parser.add_argument("--episodes", type=int, default=2000, help="for the comparison at the end")
parser.add_argument("--suite", action="store_true", help="also score the first seed on the suite")
arguments = parser.parse_args()

text = (Path(__file__).parent / "zoo" / f"{arguments.algorithm}.yml").read_text()
[(env_id, settings)] = yaml.safe_load(text).items()
steps, copies = settings.pop("n_timesteps"), settings.pop("n_envs")
del settings["env_wrapper"]
rate = float(settings["learning_rate"].removeprefix("lin_"))
settings["learning_rate"] = LinearSchedule(rate, 0.0, 1.0)

torch.set_num_threads(1)  # faster for networks this small
models, name = [], f"stock {arguments.algorithm.upper()}"
for seed in arguments.seeds:
    envs = make_vec_env(lambda: NextPossible(gym.make(env_id)), copies)
    model = ALGORITHMS[arguments.algorithm](env=envs, seed=copies * seed, **settings)
    models.append(model.learn(arguments.steps or steps))

policies, wrappers = {name: models, "analytic": "analytic"}, {name: NextPossible}
print(v2x_gym.compare(policies, wrappers=wrappers, episodes=arguments.episodes))
if arguments.suite:
    print(v2x_gym.suite({name: models[0]}, wrappers=wrappers))
