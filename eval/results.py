"""Print the tables of docs/results.md that need no training.

    python eval/results.py --jobs 2

This takes 10 to 20 minutes on one core.
"""

import argparse
import json
from pathlib import Path

import v2x_gym
from v2x_gym._tables import markdown_table, with_interval

HERE = Path(__file__).parent
GROUPS = {
    "solvers and rules": ["priced-learned", "priced", "optimal", "analytic", "greedy"],
    "networks alone": ["ppo-general-2", "untrained"],
    "vehicles that decide alone": ["mappo", "posted-prices", "selfish"],
}
STATIC = ["highway", "congested", "paper", "3gpp", "nr-v2x", "delay", "local", "road"]
ONLINE = ["online", "queue", "road-queue"]
ON_A_TRACE = ["ppo-general-2", "priced", "analytic", "greedy"]


def played(name: str, jobs: int, kept: Path | None) -> dict:
    if kept and (kept / f"{name}.json").exists():
        return json.loads((kept / f"{name}.json").read_text())["policies"][0]
    scores = v2x_gym.suite([name], version="v3", jobs=jobs, progress=True)
    if kept:
        scores.to_json(kept / f"{name}.json")
    return scores[name]


def cell(part: dict, interval: bool) -> str:
    if not part["fits"]:
        return "-"
    star = "\\*" * (not part["made_for"])
    return with_interval(part["ratio"], part["ratio_ci"] if interval else None) + star


def grouped(header: list[str], cells: dict[str, list[str]]) -> list[list[str]]:
    table = [["policy", *header]]
    for title, names in GROUPS.items():
        table += [[f"**{title}**"], *([f"`{name}`", *cells[name]] for name in names)]
    return table


def print_suite(rows: dict[str, dict]) -> None:
    parts = {name: row["scenarios"] for name, row in rows.items()}
    static = {name: [cell(own[one], False) for one in STATIC] for name, own in parts.items()}
    widest = (
        max(
            own[one]["ratio_ci"][1] / own[one]["ratio"]
            for own in parts.values()
            if own[one]["fits"]
        )
        for one in STATIC
    )
    last = ["widest interval", *(f"+{factor - 1:.0%}" for factor in widest)]
    print(markdown_table([*grouped(STATIC, static), last]), end="\n\n")
    online = {
        name: [
            *(cell(parts[name][one], True) for one in ONLINE),
            with_interval(row["geometric_mean"], row["geometric_mean_ci"]),
        ]
        for name, row in rows.items()
    }
    print(markdown_table(grouped([*ONLINE, "all eleven"], online)), end="\n\n")
    road = {name: own["road-queue"] for name, own in parts.items()}
    for name in ("priced", *GROUPS["vehicles that decide alone"]):
        price, missed = road[name]["ratio"] / road["priced"]["ratio"], road[name]["miss_rate"]
        print(f"{name} on road-queue: {price:.2f} times priced, and {missed:.1%} missed")


parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--jobs", type=int, default=1)
parser.add_argument(
    "--keep", type=Path, help="a folder; a policy that is in it is not played again"
)
arguments = parser.parse_args()

names = [name for group in GROUPS.values() for name in group]
print_suite({name: played(name, arguments.jobs, arguments.keep) for name in names})
trace = HERE / "traces/highway.xml.gz"
print(v2x_gym.compare(ON_A_TRACE, trace=trace, episodes=500, jobs=arguments.jobs))
