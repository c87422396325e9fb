"""Measure where `analytic` departs from the paper's method, and what matching first costs.

    python eval/departures.py

docs/model/paper.md quotes the figures. This script looks inside the solvers.
"""

import argparse

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching

import v2x_gym
from v2x_gym.model.objective import total_cost_j
from v2x_gym.model.records import Instance, Plan
from v2x_gym.scenarios.seeds import EVALUATION, seed_block
from v2x_gym.simulation.history import Start
from v2x_gym.simulation.simulator import Simulator
from v2x_gym.simulation.sources import open_source
from v2x_gym.solvers.optimal.search import optimal
from v2x_gym.solvers.paper.analytic import all_pairs, analytic, analytic_continuous, two_tiers
from v2x_gym.solvers.routes import route_search


def with_any_matching(problem: Instance) -> Plan:
    """`analytic` on a maximum matching that is found without a look at the costs."""
    pairs = all_pairs(problem)
    requests, paths = np.nonzero(np.isfinite(pairs.cost_j))
    edges = np.zeros((len(problem.queue), len(problem.vehicles)), bool)
    edges[requests, problem.paths["helper"][problem.queue[requests], paths]] = True
    for n, helper in enumerate(maximum_bipartite_matching(csr_array(edges), "column")):
        pairs.cost_j[n, problem.paths["helper"][problem.queue[n]] != helper] = np.inf
    return two_tiers(problem, pairs, route_search(problem), True).plan


def gets_several_extra(problem: Instance) -> bool:
    """Whether rounding gives a request two or more subchannels above its floor."""
    whole, continuous = analytic(problem), analytic_continuous(problem)
    both = whole["shared"] & continuous["shared"]
    return bool((whole["channels"] - np.floor(continuous["channels"]) > 1)[both].any())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--episodes", type=int, default=2000)
    episodes = parser.parse_args().episodes

    starts = [Start(seed) for seed in seed_block(EVALUATION, 0, episodes)]
    simulator = Simulator.at(open_source("highway"), starts)
    problems = [simulator.remainder(w) for w in range(episodes)]
    best_j = sum(optimal(problem).cost_j for problem in problems)
    for name, solver in (("the cheapest", analytic), ("any", with_any_matching)):
        cost_j = sum(total_cost_j(solver(p), p.system["miss_penalty_j"]) for p in problems)
        print(f"highway, {name} maximum matching: {cost_j / best_j:.3f} x optimal")
    share = np.mean([gets_several_extra(problem) for problem in problems])
    print(f"highway, epochs in which a request gets several extra subchannels: {share:.1%}")
    for deadline_s in (0.3, 0.4):
        scenario = {"deadline_s": deadline_s, "epoch_s": deadline_s}
        row = v2x_gym.compare("analytic", scenario=scenario, episodes=episodes)["analytic"]
        print(f"deadline {deadline_s} s, analytic: {row['ratio']:.3f} x optimal")


if __name__ == "__main__":
    main()
