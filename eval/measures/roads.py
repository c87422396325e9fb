"""The targets of `road` and `road-queue`."""

import functools
from collections.abc import Iterator
from typing import Any

import gymnasium as gym
import numpy as np
from measures.common import Row
from measures.stepping import best_rates, step_rate

import v2x_gym
from v2x_gym._progress import working_clock_s

TEN_TIMES = {"preset": "road", "cells": 30, "vehicles": 280, "system": {"coverage_m": 9000}}


def roads() -> Iterator[Row]:
    v2x_gym.compare("priced", scenario="road", episodes=2)
    static = v2x_gym.compare("priced", scenario="road", episodes=300)
    slot_s, gap = (
        static.results["optimal"]["seconds"].mean(),
        static.to_dict()["certificate"]["largest_gap"],
    )
    figure = f"{1e3 * slot_s:.1f} ms, gap at most {gap:.3%}"
    yield (
        "`optimal`, mean on `road`",
        figure,
        "at most 20 ms and 0.1%",
        slot_s <= 0.02 and gap <= 1e-3,
    )
    queues = v2x_gym.compare("hindsight", scenario="road-queue", episodes=30)
    times_s, gap = (
        queues.results["hindsight"]["seconds"],
        queues.to_dict()["certificate"]["mean_gap"],
    )
    figure = f"{times_s.mean():.2f} s, at most {times_s.max():.1f} s; mean gap {gap:.2%}"
    yield (
        "`hindsight`, an episode of `road-queue`",
        figure,
        "at most 3 s and 3%",
        times_s.mean() <= 3 and gap <= 0.03,
    )

    for title, make, steps in (
        ("one environment", functools.partial(gym.make, "V2XMEC-v0"), 8000),
        ("1,024", functools.partial(gym.make_vec, "V2XMEC-v0", 1024), 100),
    ):
        for name, base in (("road", "local"), ("road-queue", "queue")):
            ours, theirs = best_rates([make(scenario=one) for one in (name, base)], steps)
            what = f"steps/s on `{name}` over `{base}`, {title}"
            yield what, f"{ours / theirs:.2f} x", "at least 0.5 x", ours >= theirs / 2

    small, large = best_rates(
        [gym.make("V2XMEC-v0", scenario=one) for one in ("road", TEN_TIMES)], 8000
    )
    long = v2x_gym.compare("priced", scenario=TEN_TIMES, episodes=10, reference="priced")
    priced = long.results["priced"]["seconds"].mean() / static.results["priced"]["seconds"].mean()
    for what, ratio in (("a slot's steps", 10 * small / large), ("`priced`", priced)):
        yield (
            f"{what} with 10 x the cells and vehicles",
            f"{ratio:.1f} x",
            "about 10 x",
            ratio <= 13,
        )


def decision_rate(envs: Any, steps: int) -> float:
    """Decisions a second in a batch of vehicles. An agent without a task makes none."""
    actions = np.random.default_rng(0).integers(envs.action_space.n, size=(steps, envs.num_envs))
    envs.reset()
    started = working_clock_s()
    infos = [envs.step(chosen)[3] for chosen in actions]
    spent_s = working_clock_s() - started
    return sum("tier" in info for step in infos for info in step) / spent_s


def vehicles() -> Iterator[Row]:
    for name in ("road-queue", "queue"):
        envs = v2x_gym.vehicle_vec_env(256, name, seed=0)
        central = [
            gym.make_vec("V2XMEC-v0", 1024, scenario=name, action=kind)
            for kind in ("candidates", "discrete")
        ]
        rounds = [
            [decision_rate(envs, 40), *(step_rate(one, 50) for one in central)] for _ in range(3)
        ]
        alone, candidates, discrete = np.max(rounds, axis=0)
        for what, rate in (("`vehicle_vec_env`", alone), ("the discrete action", discrete)):
            figure = f"{rate:,.0f}: {rate / candidates:.2f} x the candidates"
            yield f"decisions/s of {what} on `{name}`", figure, "at least 1 x", rate >= candidates
