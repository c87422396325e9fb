"""Score a network on the static presets, and on scenarios that are unlike them.

    python eval/generality.py ppo-general-2 runs/ppo-general-2-cloned

The random scenarios come from the same ranges as those of training, but with other seeds.
"""

import sys

import numpy as np

import v2x_gym
from v2x_gym._tables import markdown_table
from v2x_gym.scenarios.random_mix import wide_random_scenario

PRESETS = ("highway", "congested", "paper", "3gpp", "nr-v2x", "delay", "local")
NETWORKS = [
    {"profile": name, "subtasks": 4, "deadline_s": 0.1} for name in ("alexnet", "mobilenetv2")
]
NAMED = {name: name for name in PRESETS} | {
    "`paper` with 10 vehicles": {"preset": "paper", "vehicles": 10},
    "small DNNs on `highway`": {"workloads": NETWORKS},
}


def ratios(scenario, requests):
    """Of about that many requests."""
    sample = v2x_gym.compare("zero", scenario=scenario, episodes=20, reference="zero")
    episodes = max(20 * requests // sample.to_dict()["requests"], 10)
    compared = v2x_gym.compare(policies, scenario=scenario, episodes=episodes, node_budget=100)
    return [compared[name]["ratio"] for name in policies]


policies, rng = [*sys.argv[1:], "analytic"], np.random.default_rng(2026)
rows = {name: ratios(scenario, 3000) for name, scenario in NAMED.items()}
drawn = np.array([ratios(wide_random_scenario(rng), 600) for _ in range(24)])
rows |= {"24 random scenarios, mean": drawn.mean(axis=0), "the worst of them": drawn.max(axis=0)}
cells = [[name, *(f"{ratio:.3f}" for ratio in row)] for name, row in rows.items()]
print(markdown_table([["cost over `optimal`", *policies], *cells]))
