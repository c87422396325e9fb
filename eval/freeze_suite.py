"""Solve a suite's episodes with its references, and put the results into the package.

    python eval/freeze_suite.py v3

A released suite never changes, so this refuses a version that exists.
"""

import json
import sys

import v2x_gym
from v2x_gym._output import check_output, write_text
from v2x_gym.evaluation.compare import Contest, default_reference
from v2x_gym.evaluation.playing.episode_sets import seeded_set
from v2x_gym.evaluation.suites import FOLDER, STORED
from v2x_gym.model.limits import Budget
from v2x_gym.scenarios.seeds import suite_block

EPISODES = {"highway": 2000, "congested": 300, "paper": 1000, "3gpp": 500, "nr-v2x": 500}
EPISODES |= {"delay": 500, "local": 500, "online": 200, "queue": 100}
EPISODES |= {"road": 500, "road-queue": 100}

path, parts = FOLDER / f"{sys.argv[1]}.json", {}
check_output(path, overwrite=False)
for block, (name, count) in enumerate(EPISODES.items(), start=20 * int(sys.argv[1][1:])):
    scenario = v2x_gym.load_scenario(name)
    episodes = seeded_set(name, scenario, suite_block(block, count), {})
    reference = default_reference([episodes])
    [played] = Contest(reference, None, reference, Budget(), False).play([episodes], 1, None, True)
    columns = {key: played.results[reference][key].tolist() for key in STORED}
    parts[name] = {
        "scenario": scenario.model_dump(mode="json"),
        "block": block,
        "reference": reference,
    }
    parts[name] |= {
        key: [json.loads(f"{value:.8g}") for value in own] for key, own in columns.items()
    }
    print(name, played.to_dict()["certificate"], flush=True)
write_text(path, json.dumps(parts, separators=(",", ":")) + "\n")
