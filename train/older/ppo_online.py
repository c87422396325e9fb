"""Train `ppo-online`: a hybrid, in which a network changes the price list.

    python train/older/ppo_online.py --seeds 0 1 2
    python train/ship.py runs/ppo-online-0 ppo-online

The seed that ships is 0. Running it again goes on where it stopped.
"""

import argparse
from pathlib import Path

import v2x_gym

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--out", type=Path, default=Path("runs"))
parser.add_argument("--seeds", type=int, nargs="+", default=[0])
parser.add_argument("--steps", type=int, default=1_200_000)
parser.add_argument("--episodes", type=int, default=2000, help="for the comparison at the end")
arguments = parser.parse_args()

settings = {"scenario": "online", "network": "prices", "steps": arguments.steps, "resume": True}
runs = [
    v2x_gym.train(arguments.out / f"ppo-online-{seed}", seed=seed, **settings)
    for seed in arguments.seeds
]
policies = {run.name: run for run in runs}
print(v2x_gym.compare(policies, scenario="online", episodes=arguments.episodes, reference="priced"))
