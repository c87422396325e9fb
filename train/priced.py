"""Find the constants of the rule `priced` with CMA-ES, on training seeds.

    python train/priced.py --generations 50 --jobs 2

A candidate's loss adds up its log cost on the presets `online` and `queue`, and on random online
scenarios. There, what it costs above the optimum of each epoch counts four times. All candidates of
a generation play the same episodes, and each generation has new ones.
It starts from the constants in the package, and writes the new ones there.
"""

import argparse
import json

import cma
import joblib
import numpy as np

from v2x_gym._output import write_text
from v2x_gym.model.limits import Budget
from v2x_gym.policies.actors import play_out
from v2x_gym.policies.online import Priced
from v2x_gym.policies.registry import oracle
from v2x_gym.scenarios.random_mix import random_online_scenario
from v2x_gym.scenarios.seeds import TRAINING, seed_block
from v2x_gym.simulation.simulator import Simulator
from v2x_gym.simulation.sources import open_source
from v2x_gym.solvers.online.harm import CONSTANTS_FILE, HarmConstants, tuned_constants

PRESETS = ("online", "queue")


def log_cost(logs: np.ndarray | None, scenario: object, seeds: list[int]) -> float:
    """The logarithm of the episodes' cost, for the logarithms of the constants or for `optimal`."""
    simulator = Simulator(open_source(scenario), len(seeds))
    simulator.restart(seeds)
    if logs is None:
        play_out(simulator, oracle("optimal", Budget(20), simulator))
    else:
        play_out(simulator, Priced(simulator, HarmConstants.view_of(np.exp(logs))))
    return float(np.log(simulator.state.status["totals"]["cost_j"].sum()))


def losses(logs: np.ndarray | None, scenarios: list[object], seeds: list[int]) -> list[float]:
    """One for each preset, and one for each of the scenarios."""
    presets = [0.0 if logs is None else log_cost(logs, name, seeds) for name in PRESETS]
    return presets + [log_cost(logs, scenario, seeds[:2]) for scenario in scenarios]


parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--generations", type=int, default=50)
parser.add_argument("--episodes", type=int, default=16, help="of each preset, for each candidate")
parser.add_argument("--step", type=float, default=0.5, help="the first deviation")
parser.add_argument("--seed", type=int, default=0)
parser.add_argument("--jobs", type=int, default=1)
arguments = parser.parse_args()

options = {"seed": arguments.seed + 1, "popsize": 12, "verbose": -9}
search = cma.CMAEvolutionStrategy(np.log(tuned_constants().view(float)), arguments.step, options)
seeds = seed_block(TRAINING, arguments.seed, arguments.generations * arguments.episodes)
rng, means = np.random.default_rng(seeds[0]), []
with joblib.Parallel(arguments.jobs) as parallel:
    for generation, block in enumerate(np.reshape(seeds, (arguments.generations, -1)).tolist()):
        scenarios = [random_online_scenario(rng) for _ in range(arguments.episodes)]
        candidates = search.ask()
        played = (joblib.delayed(losses)(one, scenarios, block) for one in [None, *candidates])
        myopic, *found = np.array(parallel(played))
        above = np.maximum(found - myopic, 0.0)[:, len(PRESETS) :]
        # One rare miss at a huge penalty must not decide a generation.
        spread = np.clip(found - np.median(found, axis=0), -0.3, 0.3)
        elsewhere = (spread[:, len(PRESETS) :] + 3 * np.minimum(above, 0.3)).mean(axis=1)
        search.tell(candidates, (spread[:, : len(PRESETS)].sum(axis=1) + elsewhere).tolist())
        means.append(search.mean.copy())
        values = np.exp(np.mean(means[-10:], axis=0))  # the mean wanders with the noise
        constants = {n: float(f"{v:.3g}") for n, v in zip(HarmConstants.names, values, strict=True)}
        print(f"generation {generation + 1}: {constants}", flush=True)
write_text(CONSTANTS_FILE, json.dumps(constants, indent=1) + "\n")
