"""Your own channel: fading that is correlated in time, and links that are blocked for a while."""

import numpy as np

import v2x_gym


def slow_fading(traffic, rng):
    """A Gauss-Markov channel with Rayleigh fading. A blockage costs 20 dB, and lasts 5 epochs."""
    epochs, *links = traffic.v2i_fading.shape  # the vehicles, and on a road the cells
    noise = rng.normal(size=(epochs + 1, *links, 2)) @ [1, 1j] / np.sqrt(2)
    channel, blocked = noise[-1], rng.random(links) < 0.2
    for epoch in range(epochs):
        channel = 0.9 * channel + np.sqrt(1 - 0.9**2) * noise[epoch]
        blocked = rng.random(links) < np.where(blocked, 0.8, 0.05)
        traffic.v2i_fading[epoch] = np.abs(channel) ** 2 * np.where(blocked, 0.01, 1)


if __name__ == "__main__":
    problem = {"scenario": "online", "traffic": slow_fading}
    run = v2x_gym.train("runs/fading", steps=300_000, **problem)
    print(v2x_gym.compare({"mine": run, "greedy": "greedy"}, episodes=50, **problem))
