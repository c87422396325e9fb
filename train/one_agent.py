"""Train one agent with the defaults of `train` on online presets, and compare it.

    python train/one_agent.py queue online road-queue --seeds 0 1 2
    python train/one_agent.py queue --steps 12000000 --out runs/hour

Running it again goes on where it stopped.
"""

import argparse
import json
from pathlib import Path

import v2x_gym

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("scenarios", nargs="+")
parser.add_argument("--out", type=Path, default=Path("runs"))
parser.add_argument("--seeds", type=int, nargs="+", default=[0])
parser.add_argument("--steps", type=int)
parser.add_argument("--episodes", type=int, default=200, help="for the comparison at the end")
arguments = parser.parse_args()

for scenario in arguments.scenarios:
    runs = {}
    for seed in arguments.seeds:
        given = {"scenario": scenario, "seed": seed, "steps": arguments.steps, "resume": True}
        run = runs[f"seed {seed}"] = v2x_gym.train(arguments.out / f"{scenario}-{seed}", **given)
        seconds = json.loads((run / "run.json").read_text())["progress"]["seconds"]
        print(f"{run}: {seconds / 60:.1f} minutes", flush=True)
    for reference in ("analytic", "priced"):
        where = {"scenario": scenario, "episodes": arguments.episodes, "reference": reference}
        print(v2x_gym.compare(runs, **where))
