"""Train `priced-learned`: a hybrid, in which a learned value picks among plans of `priced`.

    python train/priced_learned.py --seeds 0 1 2
    python train/ship.py runs/priced-learned-0 priced-learned

The seed that ships is 0. Running it again goes on where it stopped.
"""

import argparse
from pathlib import Path

import v2x_gym

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--out", type=Path, default=Path("runs"))
parser.add_argument("--seeds", type=int, nargs="+", default=[0])
parser.add_argument("--steps", type=int, default=900_000)
parser.add_argument("--episodes", type=int, default=400, help="for the comparisons at the end")
arguments = parser.parse_args()

settings = {"network": "values", "scenario": "online", "mix": ["online", "online", "queue"]}
settings |= {"learning_rate": 3e-3, "steps": arguments.steps, "resume": True}
runs = [
    v2x_gym.train(arguments.out / f"priced-learned-{seed}", seed=seed, **settings)
    for seed in arguments.seeds
]
for scenario, episodes in (("online", 2 * arguments.episodes), ("queue", arguments.episodes)):
    policies = {run.name: run for run in runs}
    print(v2x_gym.compare(policies, scenario=scenario, episodes=episodes, reference="priced"))
