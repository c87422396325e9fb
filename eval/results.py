"""Print the tables of docs/results.md that need no training.

python eval/results.py --jobs 2
"""

import argparse
from pathlib import Path

import v2x_gym
from v2x_gym._tables import markdown_table, with_interval

HERE = Path(__file__).parent
GROUPS = {
    "solvers and rules": ["priced-learned", "priced", "optimal", "analytic", "greedy"],
    "networks alone": ["ppo-general-2", "untrained"],
    "vehicles that decide alone": ["mappo", "posted-prices", "selfish"],
}
FILES = {
    "SUMO trace": {"trace": HERE / "traces/highway.xml.gz", "episodes": 500},
    "scripted": {"episode": HERE / "episodes"},
}
ON_FILES = ["ppo-general-2", "priced", "analytic", "utm", "greedy"]


def suite(names: list[str], version: str, jobs: int) -> None:
    """With a column for each policy, since there are more scenarios than policies in a group."""
    scores = v2x_gym.suite(names, version=version, jobs=jobs, progress=True)
    table = [["scenario", *(f"`{name}`" for name in names)]]
    for title in scores.to_dict()["scenarios"]:
        table.append([f"`{title}`", *(cell(scores[name]["scenarios"][title]) for name in names)])
    means = (
        with_interval(scores[n]["geometric_mean"], scores[n]["geometric_mean_ci"]) for n in names
    )
    print(markdown_table([*table, ["geometric mean", *means]]), end="\n\n", flush=True)


def cell(part: dict) -> str:
    if not part["fits"]:
        return "does not fit"
    return with_interval(part["ratio"], part["ratio_ci"]) + " \\*" * (not part["made_for"])


parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("names", nargs="*", help="play only these policies, and only on the suite")
parser.add_argument("--version", default="v3")
parser.add_argument("--jobs", type=int, default=1)
arguments = parser.parse_args()

for names in [arguments.names] if arguments.names else GROUPS.values():
    suite(names, arguments.version, arguments.jobs)
if not arguments.names:
    played = [v2x_gym.compare(ON_FILES, jobs=arguments.jobs, **where) for where in FILES.values()]
    rows = [
        [name, *(with_interval(one[name]["ratio"], one[name]["ratio_ci"]) for one in played)]
        for name in ON_FILES
    ]
    print(markdown_table([["cost over `optimal`", *FILES], *rows]))
