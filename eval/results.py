"""Print the tables of docs/results.md, and draw the shipped agents' learning curves.

    python eval/results.py --curves docs/images/learning-curves.png runs/ppo-1 runs/ppo-2

Run folders given as arguments join the curves.
"""

import argparse
from pathlib import Path

import numpy as np

import v2x_gym
from v2x_gym.evaluation.figures import learning_curves, save_figure
from v2x_gym.evaluation.tables import markdown_table, notes, number, with_interval
from v2x_gym.policies.neural.runs import SHIPPED, read_run

HERE = Path(__file__).parent
NAMED = ["ppo-imitation", "ppo", "analytic", "utm", "enm", "random-split", "equal-split"]
NAMED += ["oem", "pom", "dem", "random"]
EXAMPLES = {f"agents/{path.name}": path for path in sorted((HERE.parent / "agents").glob("*.py"))}
ELSEWHERE = {
    "`congested`": {"scenario": "congested", "episodes": 300},
    "`paper`": {"scenario": "paper", "episodes": 500},
    "scripted": {"episode": HERE / "episodes"},
    "SUMO trace": {"trace": HERE / "traces/highway.xml.gz", "episodes": 500},
    "`3gpp`": {"scenario": "3gpp", "episodes": 500},
}
MEASURES = {
    "cost over `optimal`": lambda row: with_interval(row["ratio"], row["ratio_ci"]),
    "missed, %": lambda row: f"{100 * row['miss_rate']:.1f}",
    "ms per decision": lambda row: number(1000 * row["decision_s"], 2),
}


class Zero:
    """Always the zero action: the level from which a plain network starts."""

    batched = True

    def predict(self, observations: np.ndarray, deterministic: bool) -> tuple[np.ndarray, None]:
        return np.zeros((len(observations), 13)), None


parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("runs", type=Path, nargs="*")
parser.add_argument("--curves", type=Path, help="a .png to write, replacing any that exists")
parser.add_argument("--jobs", type=int, default=1)
arguments = parser.parse_args()

policies = {name: name for name in NAMED}
common = {"jobs": arguments.jobs, "progress": True}
print(
    v2x_gym.compare(
        policies | EXAMPLES | {"zero action": Zero()}, episodes=2000, **common
    ).to_markdown()
)

compared = {
    title: v2x_gym.compare(policies, **where, **common) for title, where in ELSEWHERE.items()
}
for measure, cell in MEASURES.items():
    rows = [[name, *(cell(one[name]) for one in compared.values())] for name in [*NAMED, "optimal"]]
    print(markdown_table([[measure, *compared], *rows]), end="\n\n")
for title, comparison in compared.items():
    summary, best = comparison.to_dict(), comparison["optimal"]
    print(
        f"- {title}: {summary['episodes']} epochs. The optimum costs {number(best['cost_j'])} J a "
        f"request and serves {best['v2v_share']:.0%} by V2V; its mean gap is "
        f"{summary['certificate']['mean_gap']:.3%}. {notes(summary)[1]}"
    )

if arguments.curves:
    folders = [SHIPPED / "ppo", *arguments.runs, SHIPPED / "ppo-imitation"]
    save_figure(
        learning_curves({folder.name: read_run(folder) for folder in folders}), arguments.curves
    )
