"""Your own cost: the operator of the RSUs charges a fee for each cycle."""

import v2x_gym


def with_fee(tasks):
    """Energy, a fee of 1 J for 10^9 cycles on an RSU, and 10 J for a miss."""
    return tasks.energy_j + 1e-9 * tasks.rsu_cycles + 10 * tasks.missed


if __name__ == "__main__":
    run = v2x_gym.train("runs/fee", steps=300_000, cost=with_fee)
    print(v2x_gym.compare({"mine": run, "paper": "analytic"}, cost=with_fee, episodes=500))

    # The solvers know only the built-in cost. A weight on the RSUs' energy stands in for the fee.
    print(v2x_gym.sweep("optimal", {"rsu_weight": [1, 2, 4, 8]}, cost=with_fee, episodes=500))
