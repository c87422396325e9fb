"""Where does a policy lose against the optimum?

    python eval/losses.py ppo ppo-imitation analytic

Each epoch's plan is repaired in steps, and the saving of each step is put down to one cause:

    power and speeds   the same choices and subchannels, with the best upload times and frequencies
    subchannels        the same choices, with the best split of the band too
    misses             all that is left, in epochs where the policy misses other requests
    tier               ... else, in epochs where it sends other requests to the RSUs
    helper, cut, route ... else

This script looks inside the solvers, so unlike an agent it imports private modules.
"""

import argparse
import math
from collections import Counter

import numpy as np

from v2x_gym._tables import markdown_table
from v2x_gym.model.objective import total_cost_j
from v2x_gym.model.placement import renew_limits
from v2x_gym.model.records import MISS, V2V, Instance, Placement, Plan
from v2x_gym.policies.loading import resolve
from v2x_gym.scenarios.seeds import VALIDATION, seed_block
from v2x_gym.simulation.history import Start
from v2x_gym.simulation.simulator import Simulator
from v2x_gym.simulation.sources import open_source
from v2x_gym.solvers.deadline import NO_PRICES, meet_deadline_on
from v2x_gym.solvers.market import clear_market
from v2x_gym.solvers.optimal.search import optimal
from v2x_gym.solvers.paper.route_updates import draft_of
from v2x_gym.solvers.paper.rsu_tier import allocate

CAUSES = ("misses", "tier", "helper, cut, route", "subchannels", "power and speeds")


def losses_j(problem: Instance, plan: Plan, best: Plan) -> dict[str, float]:
    """One epoch's excess cost by cause."""
    penalty_j = problem.system["miss_penalty_j"]
    played_j = total_cost_j(plan, penalty_j)

    draft = draft_of(problem, plan)
    plan["least_channels"] = plan["most_channels"] = plan["channels"]
    for placement in plan:
        renew_limits(problem, placement)
    for n in np.flatnonzero(plan["tier"] == V2V):
        meet_deadline_on(plan[n], 1.0, NO_PRICES)
    fits = clear_market(plan, problem, draft.prices, 2 * played_j)[1]
    paced_j = min(total_cost_j(plan, penalty_j), played_j) if fits else played_j
    fits = allocate(problem, draft, 2 * played_j) < math.inf
    shared_j = min(total_cost_j(plan, penalty_j), paced_j) if fits else paced_j

    if not np.array_equal(plan["tier"] == MISS, best["tier"] == MISS):
        choice = "misses"
    else:
        choice = "helper, cut, route" if np.array_equal(plan["tier"], best["tier"]) else "tier"
    return {
        "power and speeds": played_j - paced_j,
        "subchannels": paced_j - shared_j,
        choice: shared_j - total_cost_j(best, penalty_j),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("policies", nargs="+")
    parser.add_argument("--scenario", default="highway")
    parser.add_argument("--episodes", type=int, default=3000)
    arguments = parser.parse_args()

    # These figures guide changes to the agents, so they come from validation traffic.
    source = open_source(arguments.scenario)
    starts = [Start(seed) for seed in seed_block(VALIDATION, 1, arguments.episodes)]
    untouched = Simulator.at(source, starts)
    problems = [untouched.remainder(w) for w in range(len(starts))]
    optima = [optimal(problem) for problem in problems]

    table = [["% of the optimum's cost", *CAUSES, "total"]]
    for name in arguments.policies:
        simulator = Simulator.at(source, starts)
        actor = resolve(name).actor(simulator)
        made = Placement.zeros(len(starts), max(len(problem.queue) for problem in problems))
        for step in range(made.shape[1]):
            simulator.step(actor.act())
            made[:, step] = simulator.last
        total: Counter[str] = Counter()
        for problem, steps, best in zip(problems, made, optima, strict=True):
            total.update(losses_j(problem, steps[: len(problem.queue)].copy(), best.plan))
        shares = [100 * total[cause] / sum(best.cost_j for best in optima) for cause in CAUSES]
        table.append([name, *(f"{share:.2f}" for share in [*shares, sum(shares)])])
    print(markdown_table(table))


if __name__ == "__main__":
    main()
