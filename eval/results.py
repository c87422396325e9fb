"""Print the suite's table for docs/results.md, and that of other traffic.

python eval/results.py --jobs 2
"""

import argparse
from pathlib import Path

import v2x_gym
from v2x_gym._tables import markdown_table, with_interval

HERE = Path(__file__).parent
FILES = {
    "SUMO trace": {"trace": HERE / "traces/highway.xml.gz", "episodes": 500},
    "scripted": {"episode": HERE / "episodes"},
}
ON_FILES = ["ppo-general-2", "priced", "analytic", "utm", "greedy"]
LEFT_OUT = ("hindsight", "rollout")  # the first is the reference, and the second would take hours

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("names", nargs="*", help="the policies for the suite; by default all")
parser.add_argument("--jobs", type=int, default=1)
arguments = parser.parse_args()

names = arguments.names or [name for name in v2x_gym.policy_names() if name not in LEFT_OUT]
scores = v2x_gym.suite(names, version="v2", jobs=arguments.jobs, progress=True)
print(scores.to_markdown())

compared = [v2x_gym.compare(ON_FILES, jobs=arguments.jobs, **where) for where in FILES.values()]
rows = [
    [name, *(with_interval(one[name]["ratio"], one[name]["ratio_ci"]) for one in compared)]
    for name in ON_FILES
]
print(markdown_table([["cost over `optimal`", *FILES], *rows]))
