"""Train PPO, SAC and TD3 with a plain network on the default `V2XMEC-v0`.

    python train/plain.py

The settings were chosen on validation seeds. All three normalise observations and rewards.
"""

import argparse
import time

import numpy as np
import torch
from stable_baselines3 import PPO, SAC, TD3
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.vec_env import VecNormalize

import v2x_gym

ON_POLICY = {"n_steps": 16, "batch_size": 1024, "n_epochs": 4, "gamma": 1.0, "gae_lambda": 0.5}
OFF_POLICY = {"gamma": 1.0, "tau": 0.02, "learning_starts": 2000, "buffer_size": 500_000}
NOISE = NormalActionNoise(np.zeros(13), np.full(13, 0.2))
# The algorithm, its environments, its steps, its network and its other settings.
AGENTS = {
    "PPO": (PPO, 256, 2_500_000, {"log_std_init": -2}, ON_POLICY),
    "SAC": (SAC, 64, 600_000, {"net_arch": [128, 128]}, OFF_POLICY | {"ent_coef": 0.01}),
    "TD3": (TD3, 64, 600_000, {"net_arch": [128, 128]}, OFF_POLICY | {"action_noise": NOISE}),
}

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--steps", type=int, help="in place of each agent's own")
parser.add_argument("--seeds", type=int, nargs="+", default=[0])
parser.add_argument("--episodes", type=int, default=2000, help="for the comparison at the end")
arguments = parser.parse_args()

torch.set_num_threads(1)  # faster for networks this small
models = {name: [] for name in AGENTS}
for name, (algorithm, copies, steps, network, settings) in AGENTS.items():
    for seed in arguments.seeds:
        started_s = time.process_time()
        envs = VecNormalize(v2x_gym.make_vec_env(copies), gamma=settings["gamma"])
        model = algorithm(
            "MlpPolicy",
            envs,
            lambda left: 1e-3 * left,
            policy_kwargs=network,
            seed=seed,
            **settings,
        )
        models[name].append(model.learn(arguments.steps or steps))
        print(f"{name}, seed {seed}: {time.process_time() - started_s:.0f} s", flush=True)
print(v2x_gym.compare(models | {"zero": "zero"}, episodes=arguments.episodes))
