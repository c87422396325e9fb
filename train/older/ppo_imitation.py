"""Train the shipped agent `ppo-imitation`: DAgger on the optimum's decisions, then PPO.

    python train/older/ppo_imitation.py
    python train/ship.py runs/ppo-imitation ppo-imitation

Imitation weighs every mistake alike; PPO then weighs them by their cost. The traffic is a fifth
denser than `highway`, because the costly mistakes happen when the RSUs are nearly full, which is
rare there.
"""

import argparse
from pathlib import Path

import v2x_gym

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--out", type=Path, default=Path("runs/ppo-imitation"))
parser.add_argument("--labels", type=int, default=300_000)
parser.add_argument("--steps", type=int, default=1_500_000)
parser.add_argument("--episodes", type=int, default=2000, help="for the comparison at the end")
arguments = parser.parse_args()

run = v2x_gym.train(
    arguments.out,
    scenario={"preset": "highway", "vehicles": 36},
    expert="optimal",
    imitation="dagger",
    labels=arguments.labels,
    steps=arguments.steps,
    width=96,
    network="structured",
    resume=True,
)
print(v2x_gym.compare({run.name: run, "analytic": "analytic"}, episodes=arguments.episodes))
