"""Train `mappo`, the network that each vehicle runs alone, and compare it with the two rules.

    python train/mappo.py --seeds 0 1 2
    python train/ship.py runs/mappo-0 mappo

It learns from the reward alone. A quarter of its roads are `road-queue`, and the others are
scenarios around that. The seed that ships is 0. Running it again goes on where it stopped.
"""

import argparse
from pathlib import Path

import numpy as np

import v2x_gym
from v2x_gym._tables import markdown_table, with_interval
from v2x_gym.scenarios.random_mix import nearby_road_queue

USUAL = v2x_gym.load_scenario("road-queue")


def with_deadlines(factor: float) -> dict[str, float]:
    return {
        f"workloads.{n}.deadline_s": factor * own.deadline_s
        for n, own in enumerate(USUAL.workloads)
    }


CHANGES = {
    "`road-queue`": {},
    "deadlines x 0.6": with_deadlines(0.6),
    "deadlines x 2": with_deadlines(2),
    "deadlines x 3": with_deadlines(3),
    "4 subchannels": {"system.subchannels": 4},
    "30 subchannels": {"system.subchannels": 30},
    "8 vehicles": {"vehicle_count": 8, "sources": 4},
    "48 vehicles": {"vehicle_count": 48, "sources": 24},
    "5 cells": {"cells": 5},
}

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--out", type=Path, default=Path("runs"))
parser.add_argument("--seeds", type=int, nargs="+", default=[0])
parser.add_argument("--steps", type=int, default=6_000_000)
parser.add_argument("--episodes", type=int, default=100, help="for each comparison at the end")
arguments = parser.parse_args()

rng = np.random.default_rng(0)
mix = [USUAL] * 8 + [nearby_road_queue(rng, wide=True) for _ in range(24)]
settings = {"network": "mappo", "scenario": USUAL, "mix": mix, "steps": arguments.steps}
runs = {
    f"seed {seed}": v2x_gym.train(
        arguments.out / f"mappo-{seed}", seed=seed, resume=True, **settings
    )
    for seed in arguments.seeds
}
table = [["cost over `posted-prices`", *runs, "`selfish`"]]
for title, changes in CHANGES.items():
    where = {"scenario": USUAL, "changes": changes, "episodes": arguments.episodes}
    compared = v2x_gym.compare(runs | {"selfish": "selfish"}, reference="posted-prices", **where)
    rows = (compared[name] for name in (*runs, "selfish"))
    table.append([title, *(with_interval(row["ratio"], row["ratio_ci"]) for row in rows)])
print(markdown_table(table))
