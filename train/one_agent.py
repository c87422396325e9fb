"""Train one agent with the defaults of `train` on online presets, and compare it.

    python train/one_agent.py queue online road-queue --seeds 0 1 2
    python train/one_agent.py online --steps 24000000 --discount 0.6 --out runs/long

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
parser.add_argument("--discount", type=float)
parser.add_argument("--episodes", type=int, default=200, help="for the comparison at the end")
arguments = parser.parse_args()

for scenario in arguments.scenarios:
    runs = {}
    for seed in arguments.seeds:
        given = {"scenario": scenario, "seed": seed, "resume": True}
        given |= {"steps": arguments.steps, "discount": arguments.discount}
        run = runs[f"seed {seed}"] = v2x_gym.train(arguments.out / f"{scenario}-{seed}", **given)
        seconds = json.loads((run / "run.json").read_text())["progress"]["seconds"]
        print(f"{run}: {seconds / 60:.1f} minutes", flush=True)
    for reference in ("analytic", "priced"):
        where = {"scenario": scenario, "episodes": arguments.episodes, "reference": reference}
        print(v2x_gym.compare(runs, **where))
