"""Train `ppo-general-2`: one network on the candidates, for all scenarios that are not online.

    python train/ppo_general_2.py
    python train/ship.py runs/ppo-general-2 ppo-general-2

It imitates `optimal` on a mix of random scenarios and presets, and then goes on with PPO.
"""

import argparse

import v2x_gym

MIX = ["random"] * 20 + ["highway", "congested", "local"] * 2 + ["paper"] * 3
MIX += ["delay", "3gpp", "nr-v2x"]

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--out", default="runs/ppo-general-2")
parser.add_argument("--labels", type=int, default=300_000)
parser.add_argument("--steps", type=int, default=3_000_000)
parser.add_argument("--episodes", type=int, default=2000, help="to score it on")
arguments = parser.parse_args()

run = v2x_gym.train(
    arguments.out,
    network="candidates",
    mix=MIX,
    expert="optimal",
    imitation="cloning",
    labels=arguments.labels,
    steps=arguments.steps,
    learning_rate=2e-3,
    resume=True,
)
print(v2x_gym.compare({run.name: run, "analytic": "analytic"}, episodes=arguments.episodes, seed=1))
