"""Solve a suite's episodes with its references, and put the results into the package.

    python eval/freeze_suite.py v2

A released suite never changes, so this refuses a version that exists.
"""

import json
import sys

import v2x_gym
from v2x_gym._output import check_output, write_text
from v2x_gym.evaluation.suites import FOLDER, STORED

EPISODES = {"highway": 2000, "congested": 300, "paper": 1000, "3gpp": 500, "nr-v2x": 500}
EPISODES |= {"delay": 500, "online": 200}

path, parts = FOLDER / f"{sys.argv[1]}.json", {}
check_output(path, overwrite=False)
for seed, (name, episodes) in enumerate(EPISODES.items()):
    scenario = v2x_gym.load_scenario(name)
    reference = "hindsight" if scenario.online else "optimal"
    played = v2x_gym.compare(reference, scenario=scenario, episodes=episodes, seed=seed, jobs=-1)
    columns = {key: played.results[reference][key].tolist() for key in STORED}
    parts[name] = {
        "scenario": scenario.model_dump(mode="json"),
        "seed": seed,
        "reference": reference,
    }
    parts[name] |= {
        key: [json.loads(f"{value:.8g}") for value in own] for key, own in columns.items()
    }
    print(name, played.to_dict()["certificate"], flush=True)
write_text(path, json.dumps(parts, separators=(",", ":")) + "\n")
