"""Train DQN and MaskablePPO with a plain network on the discrete action of `road-queue`.

    python train/plain_discrete.py --seeds 0 1 2

Both learn from the shaped reward alone, and no solver acts for them. DQN uses no masks.
The discount, the learning rate and the steps are the best of eight trials on other episodes.
"""

import argparse
import time

import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN

import v2x_gym

LAYERS = {"net_arch": [64, 64], "activation_fn": torch.nn.ReLU}
OFF_POLICY = {"train_freq": 1, "batch_size": 256, "buffer_size": 200_000, "learning_starts": 5000}
OFF_POLICY |= {"target_update_interval": 5000, "exploration_final_eps": 0.02, "gamma": 0.5}
ON_POLICY = {"n_steps": 16, "batch_size": 512, "n_epochs": 3, "gamma": 0.9, "gae_lambda": 0.5}
# The algorithm, its environments, its steps and its other settings.
AGENTS = {
    "DQN": (DQN, 64, 600_000, OFF_POLICY),
    "MaskablePPO": (MaskablePPO, 256, 600_000, ON_POLICY | {"ent_coef": 0.005}),
}

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--steps", type=int, help="in place of each agent's own")
parser.add_argument("--gamma", type=float, help="likewise")
parser.add_argument("--seeds", type=int, nargs="+", default=[0])
parser.add_argument("--episodes", type=int, default=100, help="for the comparison at the end")
parser.add_argument("--test-seed", type=int, default=0, help="use another one for tuning")
arguments = parser.parse_args()

torch.set_num_threads(1)  # faster for networks this small
models = {}
for name, (algorithm, copies, steps, settings) in AGENTS.items():
    settings = settings | ({} if arguments.gamma is None else {"gamma": arguments.gamma})
    made = [
        algorithm(
            "MlpPolicy",
            v2x_gym.make_vec_env(copies, action="discrete", scenario="road-queue"),
            lambda left: 2e-3 * left,
            policy_kwargs=LAYERS,
            seed=seed,
            **settings,
        )
        for seed in (arguments.seeds[0], *arguments.seeds)
    ]
    started_s = time.process_time()
    models[name] = [model.learn(arguments.steps or steps) for model in made[1:]]
    models[f"{name} untrained"] = made[0]
    minutes = (time.process_time() - started_s) / 60 / len(arguments.seeds)
    print(f"{name}: {minutes:.1f} minutes for each seed", flush=True)
where = {"scenario": "road-queue", "episodes": arguments.episodes, "seed": arguments.test_seed}
print(v2x_gym.compare(models, reference="priced", **where))
