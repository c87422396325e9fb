"""Your own arrivals: a Poisson process for each source, and task sizes with a heavy tail."""

import numpy as np

import v2x_gym


def poisson_pareto(traffic, rng):
    """Three tasks a second. Their sizes have a Pareto factor with the shape 2.5 and the mean 1."""
    chance = 1 - np.exp(-3 * traffic.scenario.epoch_s)  # of an arrival within one epoch
    shape = traffic.has_task.shape
    traffic.has_task = (rng.random(shape) < chance) & traffic.is_source
    factor = 0.6 * (1 + rng.pareto(2.5, shape))
    traffic.cycles *= factor[:, :, None]
    traffic.input_bits *= factor[:, :, None]


if __name__ == "__main__":
    problem = {"scenario": "queue", "traffic": poisson_pareto}
    run = v2x_gym.train("runs/arrivals", steps=300_000, **problem)
    print(v2x_gym.compare({"mine": run, "greedy": "greedy"}, episodes=50, **problem))
