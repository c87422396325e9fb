"""Compare `priced` with `greedy` and `optimal` on random online scenarios that it never saw.

python eval/priced.py --scenarios 30
"""

import argparse
from pathlib import Path

import numpy as np

import v2x_gym
from v2x_gym.scenarios.random_mix import random_online_scenario

TRACE = Path(__file__).parent / "traces/highway.xml.gz"

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--scenarios", type=int, default=30)
parser.add_argument("--episodes", type=int, default=20)
parser.add_argument("--seed", type=int, default=0)
arguments = parser.parse_args()

rng, ratios = np.random.default_rng(arguments.seed), []
for index in range(arguments.scenarios):
    compared = v2x_gym.compare(
        ["priced", "greedy"],
        scenario=random_online_scenario(rng),
        trace=None if index % 5 else TRACE,
        reference="optimal",
        episodes=arguments.episodes,
        progress=False,
    )
    priced, greedy = (compared[name]["ratio"] for name in ("priced", "greedy"))
    ratios.append((priced, priced / greedy))
    print(f"scenario {index}: {priced:.3f} of optimal, {priced / greedy:.3f} of greedy", flush=True)
for name, column in zip(("optimal", "greedy"), np.transpose(ratios), strict=True):
    print(f"priced over {name}: median {np.median(column):.3f}, at most {column.max():.3f}")
