"""Print the tables of docs/results.md, and draw the shipped agents' learning curves.

python eval/results.py --jobs 2 --curves docs/images/learning-curves.png
"""

import argparse
from pathlib import Path

import v2x_gym
from v2x_gym.evaluation.presenting.figures import learning_curves, save_figure
from v2x_gym.evaluation.presenting.tables import markdown_table, with_interval
from v2x_gym.policies.neural.runs import SHIPPED, read_run

HERE = Path(__file__).parent
FILES = {
    "SUMO trace": {"trace": HERE / "traces/highway.xml.gz", "episodes": 500},
    "scripted": {"episode": HERE / "episodes"},
}
ON_FILES = ["ppo-general", "ppo-imitation", "ppo", "analytic", "utm", "greedy"]

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--curves", type=Path, help="a .png to write, replacing any that exists")
parser.add_argument("--jobs", type=int, default=1)
arguments = parser.parse_args()

common = {"jobs": arguments.jobs, "progress": True}
names = [name for name in v2x_gym.policy_names() if name != "hindsight"]
print(v2x_gym.suite(names, **common).to_markdown())

compared = [v2x_gym.compare(ON_FILES, **where, **common) for where in FILES.values()]
rows = [
    [name, *(with_interval(own[name]["ratio"], own[name]["ratio_ci"]) for own in compared)]
    for name in ON_FILES
]
print(markdown_table([["cost over `optimal`", *FILES], *rows]))

if arguments.curves:
    runs = {name: read_run(SHIPPED / name) for name in ("ppo", "ppo-general", "ppo-imitation")}
    save_figure(learning_curves(runs), arguments.curves)
