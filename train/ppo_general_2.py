"""Train `ppo-general-2`: one `CandidatePolicy` for all scenarios that are not online.

    python train/ppo_general_2.py
    python train/ship.py runs/ppo-general-2 ppo-general-2

It imitates `optimal` on a mix of random scenarios and presets, and then goes on with PPO. The
network as it was after the imitation is kept in a second folder, to show what each part adds.
"""

import argparse
import shutil
from pathlib import Path

import v2x_gym

MIX = ["random"] * 20 + ["highway", "congested", "local"] * 2 + ["paper"] * 3
MIX += ["delay", "3gpp", "nr-v2x"]

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--out", type=Path, default=Path("runs/ppo-general-2"))
parser.add_argument("--labels", type=int, default=600_000)
parser.add_argument("--steps", type=int, default=8_000_000)
arguments = parser.parse_args()

settings = {"network": "candidates", "width": 96, "learning_rate": 2e-3, "mix": MIX}
settings |= {"expert": "optimal", "imitation": "cloning", "labels": arguments.labels}
cloned = arguments.out.with_name(f"{arguments.out.name}-cloned")
v2x_gym.train(cloned, resume=True, **settings)
if not arguments.out.exists():
    shutil.copytree(cloned, arguments.out)
v2x_gym.train(arguments.out, steps=arguments.steps, resume=True)
