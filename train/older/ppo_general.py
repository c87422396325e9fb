"""Train `ppo-general`: one network for all scenarios that are not online.

    python train/older/ppo_general.py
    python train/ship.py runs/ppo-general ppo-general

It imitates `optimal` on a mix of random scenarios and presets, and then goes on with PPO.
"""

import argparse

import v2x_gym

MIX = (
    ["random"] * 17
    + ["highway"] * 5
    + ["congested", "delay", "3gpp"] * 2
    + ["nr-v2x"]
    + ["paper"] * 3
)

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--out", default="runs/ppo-general")
parser.add_argument("--labels", type=int, default=600_000)
parser.add_argument("--steps", type=int, default=10_000_000)
parser.add_argument("--episodes", type=int, default=2000, help="to score it on")
arguments = parser.parse_args()

sizes = {"labels": arguments.labels, "steps": arguments.steps, "width": 96}
run = v2x_gym.train(
    arguments.out,
    mix=MIX,
    expert="optimal",
    imitation="cloning",
    network="structured",
    resume=True,
    **sizes,
)
policies = {run.name: run, "analytic": "analytic"}
print(v2x_gym.compare(policies, episodes=arguments.episodes, progress=True))
