"""Find the constants of the rule `priced` with CMA-ES, on training seeds of `online`.

    python train/priced.py --generations 150

It starts from the constants in the package, and writes the new ones there. All candidates of a
generation play the same episodes, and each generation has new ones.
"""

import argparse
import json

import cma
import joblib
import numpy as np

from v2x_gym._output import write_text
from v2x_gym.policies.actors import play_out
from v2x_gym.policies.online import Priced
from v2x_gym.scenarios.seeds import TRAINING, VALIDATION, seed_block
from v2x_gym.simulation.simulator import Simulator
from v2x_gym.simulation.sources import open_source
from v2x_gym.solvers.online.priced import CONSTANTS, CONSTANTS_FILE, constant_names, tuned_constants


def cost_j(values: np.ndarray, seeds: list[int]) -> float:
    """The mean cost of a request."""
    simulator = Simulator(open_source("online"), len(seeds))
    simulator.restart(seeds)
    play_out(simulator, Priced(simulator, np.array(values, float).view(CONSTANTS)))
    totals = simulator.state.status["totals"]
    return float(totals["cost_j"].sum() / totals["requests"].sum())


parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--generations", type=int, default=150)
parser.add_argument("--episodes", type=int, default=48, help="for each candidate")
parser.add_argument("--step", type=float, default=0.3, help="the first deviation")
parser.add_argument("--seed", type=int, default=0)
parser.add_argument("--jobs", type=int, default=1)
arguments = parser.parse_args()

start, validation = tuned_constants().view(float), list(seed_block(VALIDATION, 0, 500))
best_j = cost_j(start, validation)
print(f"at the start: {best_j:.4f} J a request", flush=True)
options = {"seed": arguments.seed + 1, "popsize": 16, "verbose": -9}
search = cma.CMAEvolutionStrategy(start, arguments.step, options)
blocks = np.reshape(
    seed_block(TRAINING, arguments.seed, arguments.generations * arguments.episodes),
    (arguments.generations, -1),
)
means = []
with joblib.Parallel(arguments.jobs) as parallel:
    for generation, seeds in enumerate(blocks.tolist(), start=1):
        candidates = search.ask()
        search.tell(candidates, parallel(joblib.delayed(cost_j)(own, seeds) for own in candidates))
        means.append(search.mean.copy())
        if generation % 10 == 0:
            values = np.mean(means[-10:], axis=0).round(3)  # the mean wanders with the noise
            own_j = cost_j(values, validation)
            print(f"generation {generation}: {own_j:.4f} J a request", flush=True)
            if own_j < best_j:
                best_j, constants = own_j, dict(zip(constant_names(), values.tolist(), strict=True))
                write_text(CONSTANTS_FILE, json.dumps({"constants": constants}, indent=1) + "\n")
