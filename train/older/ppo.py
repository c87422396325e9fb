"""Train the shipped agent `ppo`: the structured policy, from reward alone.

    python train/older/ppo.py --seeds 0 1 2
    python train/ship.py runs/ppo-0 ppo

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

runs = [
    v2x_gym.train(
        arguments.out / f"ppo-{seed}",
        steps=arguments.steps,
        seed=seed,
        network="structured",
        resume=True,
    )
    for seed in arguments.seeds
]
print(
    v2x_gym.compare(
        {run.name: run for run in runs} | {"analytic": "analytic"}, episodes=arguments.episodes
    )
)
