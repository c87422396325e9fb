"""How often does the interval of `compare` hold the true ratio?

    python eval/coverage.py

Policies play a large pool of episodes, whose ratio stands for the truth. Smaller samples
are then drawn from the pool, and each gets the interval that `compare` would print.
"""

import argparse
import dataclasses

import numpy as np

import v2x_gym
from v2x_gym._tables import markdown_table
from v2x_gym.evaluation.playing.episode_sets import DEFAULT_EPISODES


def renumbered(by_episode: list[np.ndarray], drawn: np.ndarray) -> np.ndarray:
    """The tasks of the drawn episodes."""
    parts = [by_episode[episode] for episode in drawn]
    rows = np.concatenate(parts)
    rows["episode"] = np.repeat(range(len(parts)), list(map(len, parts)))
    return rows


parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("policies", nargs="*", default=["ppo-general-2", "analytic", "greedy"])
parser.add_argument("--pool", type=int, default=10_000, help="episodes")
parser.add_argument("--sizes", type=int, nargs="+", default=[DEFAULT_EPISODES, 1000])
parser.add_argument("--samples", type=int, default=1000)
parser.add_argument("--jobs", type=int, default=1)
arguments = parser.parse_args()

pool = v2x_gym.compare(
    arguments.policies, episodes=arguments.pool, seed=1, jobs=arguments.jobs, progress=True
)
truths, rng = {name: pool[name]["ratio"] for name in arguments.policies}, np.random.default_rng(0)
tasks = {
    name: np.split(own, np.searchsorted(own["episode"], range(1, arguments.pool)))
    for name, own in pool.requests.items()
}
table = [["episodes", *truths]]
for size in arguments.sizes:
    held = []
    for drawn in rng.integers(arguments.pool, size=(arguments.samples, size)):
        results = {name: own[drawn] for name, own in pool.results.items()}
        requests = {name: renumbered(own, drawn) for name, own in tasks.items()}
        sample = dataclasses.replace(pool, results=results, requests=requests)
        ends = {name: sample[name]["ratio_ci"] for name in truths}
        held.append([ends[name][0] <= truth <= ends[name][1] for name, truth in truths.items()])
    table.append([f"{size:,}", *(f"{share:.1%}" for share in np.mean(held, axis=0))])
print(markdown_table(table))
