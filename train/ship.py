"""Put a finished run into the package, so that it loads by name.

    python train/ship.py runs/ppo-0 ppo

Beside the weights and the run's record goes `score.json`: the headline score, and the cost on a
few episodes that the tests play again.
"""

import argparse
import json
from pathlib import Path

import v2x_gym
from v2x_gym._output import atomic, write_text
from v2x_gym.policies.neural.runs import SHIPPED, read_run

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("run", type=Path)
parser.add_argument("name")
parser.add_argument("--overwrite", action="store_true")
arguments = parser.parse_args()

target = SHIPPED / arguments.name
if target.exists() and not arguments.overwrite:
    parser.error(f"{arguments.name} is shipped already; pass --overwrite to replace it")

settings = read_run(arguments.run).settings
online = settings.scenario.online
where = {"scenario": "online", "reference": "priced"} if online else {"scenario": "highway"}
if settings.network == "mappo":
    where = {"scenario": "road-queue", "reference": "posted-prices"}
scores = {}
for purpose, episodes in (("headline", 200 if online else 2000), ("check", 3 if online else 30)):
    row = v2x_gym.compare({"run": arguments.run}, episodes=episodes, seed=0, **where)["run"]
    figures = {key: row[key] for key in ("cost_j", "miss_rate", "ratio", "ratio_ci")}
    scores[purpose] = where | {"episodes": episodes, "seed": 0} | figures
for name in ("run.json", "weights.npz"):
    with atomic(target / name) as draft:
        draft.write_bytes((arguments.run / name).read_bytes())
write_text(target / "score.json", json.dumps(scores, indent=1) + "\n")
print(f"shipped {arguments.name}: {scores['headline']['ratio']:.3f} times the reference")
