"""Run the README's first example with several seeds, and compare the models with `analytic`.

python train/first_agent.py --seeds 0 1 2
"""

import argparse
import re
import time
from pathlib import Path

import v2x_gym

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--seeds", type=int, nargs="+", default=[0])
parser.add_argument("--episodes", type=int, default=4000)
arguments = parser.parse_args()

readme = (Path(__file__).parent.parent / "README.md").read_text()
example = re.findall(r"```python\n(.*?)print\(", readme, re.DOTALL)[0]
policies = {"analytic": "analytic"}
for seed in arguments.seeds:
    started, names = time.monotonic(), {}
    exec(example.replace("seed=0", f"seed={seed}"), names)
    print(f"seed {seed}: {time.monotonic() - started:.0f} s", flush=True)
    policies[f"seed {seed}"] = names["model"]
compared = v2x_gym.compare(policies, episodes=arguments.episodes)
print(compared)
for name in list(policies)[1:]:
    print(name, "less analytic:", compared.difference(name, "analytic"))
