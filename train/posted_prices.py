"""Find the constants of the rule `posted-prices` with CMA-ES, on training seeds.

    python train/posted_prices.py --generations 150

A candidate's loss is its log cost on `road-queue`, plus its mean log cost on scenarios around that
one, plus a little of that on the other presets. All candidates of a generation play the same
episodes, and each generation has new ones.
It starts from the constants in the package, and writes the new ones there.
"""

import argparse
import json

import cma
import numpy as np

from v2x_gym._output import write_text
from v2x_gym.policies.baselines.selfish import TARIFF_FILE, Tariff, posted_prices, tuned_tariff
from v2x_gym.scenarios.random_mix import nearby_road_queue
from v2x_gym.scenarios.seeds import TRAINING, seed_block
from v2x_gym.simulation.simulator import Simulator
from v2x_gym.simulation.sources import open_source

NEARBY = 3
OTHERS = {"queue": 16, "online": 16, "road": 48, "local": 32, "highway": 48}


def log_cost(logs: np.ndarray, simulator: Simulator, seeds: list[int]) -> float:
    """The logarithm of the episodes' cost, for the logarithms of the constants."""
    simulator.restart(seeds[: simulator.count])
    posted_prices(simulator, Tariff(*np.exp(logs))).play_out()
    return float(np.log(simulator.state.status["totals"]["cost_j"].sum()))


parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--generations", type=int, default=150)
parser.add_argument("--episodes", type=int, default=48, help="of road-queue, for each candidate")
parser.add_argument("--step", type=float, default=0.6, help="the first deviation")
parser.add_argument("--seed", type=int, default=0)
arguments = parser.parse_args()

# The controls lie around 1, and a small change to them does much.
gentle = ("subchannels", "power", "rsu_hurry", "helper_hurry", "own_hurry", "give_up")
scales = [0.2 if name in gentle else 1.0 for name in Tariff._fields]
options = {"seed": arguments.seed + 1, "popsize": 14, "verbose": -9, "CMA_stds": scales}
search = cma.CMAEvolutionStrategy(np.log(tuned_tariff()), arguments.step, options)
each = max(arguments.episodes, *OTHERS.values())
seeds = seed_block(TRAINING, arguments.seed, arguments.generations * each)
rng, means = np.random.default_rng(seeds[0]), []
for generation, block in enumerate(np.reshape(seeds, (arguments.generations, -1)).tolist()):
    other = list(OTHERS)[generation % len(OTHERS)]
    parts = [("road-queue", arguments.episodes, 1.0), (other, OTHERS[other], 0.2)]
    parts += [
        (nearby_road_queue(rng), max(arguments.episodes // 4, 1), 1 / NEARBY) for _ in range(NEARBY)
    ]
    weighted = [(Simulator(open_source(one), count), weight) for one, count, weight in parts]
    candidates = search.ask()
    losses = [sum(w * log_cost(one, own, block) for own, w in weighted) for one in candidates]
    search.tell(candidates, losses)
    means.append(search.mean.copy())
    values = np.exp(np.mean(means[-15:], axis=0))  # the mean wanders with the noise
    constants = {n: float(f"{v:.3g}") for n, v in zip(Tariff._fields, values, strict=True)}
    print(f"generation {generation + 1}: {constants}", flush=True)
write_text(TARIFF_FILE, json.dumps(constants, indent=1) + "\n")
