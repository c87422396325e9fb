"""Print the tables of docs/results.md, and draw the shipped agents' learning curves.

python eval/results.py --jobs 2 --curves docs/images/learning-curves.png
"""

import argparse
from pathlib import Path

import v2x_gym
from v2x_gym._tables import markdown_table, with_interval
from v2x_gym.evaluation.presenting.figures import learning_curves, save_figure
from v2x_gym.policies.neural.runs import SHIPPED, read_run

HERE = Path(__file__).parent
FILES = {
    "SUMO trace": {"trace": HERE / "traces/highway.xml.gz", "episodes": 500},
    "scripted": {"episode": HERE / "episodes"},
}
ON_FILES = ["ppo-general", "ppo-imitation", "ppo", "analytic", "utm", "greedy"]
RULES = [
    "priced",
    "optimal",
    "analytic",
    "greedy",
    "zero",
    "earliest-finish",
    "offload-only",
    "local-only",
]


def print_ratios(title, names, columns):
    rows = [
        [
            name,
            *(with_interval(own[name]["ratio"], own[name]["ratio_ci"]) for own in columns.values()),
        ]
        for name in names
    ]
    print(markdown_table([[title, *columns], *rows]))


parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--curves", type=Path, help="a .png to write, replacing any that exists")
parser.add_argument("--jobs", type=int, default=1)
arguments = parser.parse_args()

common = {"jobs": arguments.jobs, "progress": True}
names = [name for name in v2x_gym.policy_names() if name not in ("hindsight", "local-only")]
print(v2x_gym.suite(names, **common).to_markdown())

compared = [v2x_gym.compare(ON_FILES, **where, **common) for where in FILES.values()]
print_ratios("cost over `optimal`", ON_FILES, dict(zip(FILES, compared, strict=True)))

sizes = {"local": 500, "queue": 50}
compared = [v2x_gym.compare(RULES, scenario=one, episodes=n, **common) for one, n in sizes.items()]
print_ratios("cost over the reference", RULES, dict(zip(sizes, compared, strict=True)))

if arguments.curves:
    runs = {name: read_run(SHIPPED / name) for name in ("ppo", "ppo-general", "ppo-imitation")}
    save_figure(learning_curves(runs), arguments.curves)
