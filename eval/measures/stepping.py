"""The speed of environments, alone and in training."""

import functools
import multiprocessing
import tempfile
from collections.abc import Iterator

import gymnasium as gym
import numpy as np
from measures.common import TEN_TIMES, Row

import v2x_gym
from v2x_gym._progress import working_clock_s
from v2x_gym.training.vec_env import SimulatorVecEnv


def step_rate(env: gym.Env | gym.vector.VectorEnv, steps: int) -> float:
    """Steps a second on random actions that were drawn beforehand, resets included."""
    env.action_space.seed(0)
    actions, count = [env.action_space.sample() for _ in range(64)], getattr(env, "num_envs", 1)
    env.reset(seed=0)
    started = working_clock_s()
    for index in range(steps):
        _, _, terminated, truncated, _ = env.step(actions[index % 64])
        if count == 1 and (terminated or truncated):
            env.reset()
    return steps * count / (working_clock_s() - started)


def best_rates(envs: list, steps: int) -> list[float]:
    """The best of five rounds, in which the environments take turns."""
    return np.max([[step_rate(env, steps) for env in envs] for _ in range(5)], axis=0).tolist()


def batch_rate(_: object) -> float:
    return step_rate(gym.make_vec("V2XMEC-v0", 1024), 500)


def process_gain() -> float:
    """On a shared machine, a second core is not always there."""
    with multiprocessing.get_context("fork").Pool(2) as pool:
        rounds = [
            (pool.apply(batch_rate, [0]), sum(pool.map(batch_rate, [0, 1], 1))) for _ in range(3)
        ]
    one, two = np.max(rounds, axis=0)
    return two / one


def stepping() -> Iterator[Row]:
    makers = [("V2XMEC-v0", {}), ("CartPole-v1", {}), ("V2XMEC-v0", {"scenario": TEN_TIMES})]
    ours, cart, large = best_rates([gym.make(name, **more) for name, more in makers], 20_000)
    yield (
        "steps/s through `gym.make`",
        f"{ours:,.0f}: {ours / cart:.2f} x CartPole",
        "at least 0.3 x",
        ours >= 0.3 * cart,
    )
    yield (
        "time per step at 10 x the size",
        f"{ours / large:.2f} x",
        "at most 3 x",
        ours <= 3 * large,
    )
    batches = [gym.make_vec(name, 1024, **more) for name, more in makers]
    ours, cart, large, two = best_rates([*batches, gym.make_vec("V2XMEC-v0", 1024, threads=2)], 240)
    figure = f"{ours:,.0f}, and {two:,.0f} with two threads: {two / ours:.2f} x"
    yield "steps/s, 1,024 environments", figure, "at least 1.5 x", two >= 1.5 * ours
    gain = process_gain()
    yield "the machine's own gain from two processes", f"{gain:.2f} x", "near 2 if idle", True
    figure = f"{ours / cart:.3f} x, and {two / cart:.3f} x with two threads"
    yield "the same, over CartPole's vector", figure, "at least 0.05 x", two >= 0.05 * cart
    yield (
        "the same, time per step at 10 x the size",
        f"{ours / large:.2f} x",
        "at most 3 x",
        ours <= 3 * large,
    )


def candidates() -> Iterator[Row]:
    for title, make, steps, least in (
        ("one environment", functools.partial(gym.make, "V2XMEC-v0"), 10_000, 0.3),
        ("1,024", functools.partial(gym.make_vec, "V2XMEC-v0", 1024), 60, 0.16),
    ):
        ours, plain = best_rates([make(action="candidates"), make()], steps)
        figure = f"{ours:,.0f}: {ours / plain:.2f} x the default view"
        yield (
            f"steps/s of the candidates, {title}",
            figure,
            f"at least {least} x",
            ours >= least * plain,
        )


def online() -> Iterator[Row]:
    for title, make, steps in (
        ("one environment", functools.partial(gym.make, "V2XMEC-v0"), 20_000),
        ("1,024", functools.partial(gym.make_vec, "V2XMEC-v0", 1024), 240),
    ):
        names = ("highway", "online", "local", "queue")
        rates = dict(zip(names, best_rates([make(scenario=n) for n in names], steps), strict=True))
        for name, base in (("online", "highway"), ("local", "highway"), ("queue", "online")):
            ratio = rates[name] / rates[base]
            what = f"steps/s on `{name}` over `{base}`, {title}"
            yield what, f"{ratio:.2f} x", "at least 0.5 x", ratio >= 0.5
    for name, most_s in (("online", 1), ("queue", 2)):
        length = v2x_gym.load_scenario(name).epochs
        short, long = (
            v2x_gym.compare(
                "hindsight", scenario=name, changes={"epochs": epochs}, episodes=count
            ).results["hindsight"]
            for epochs, count in ((length, 30), (10 * length, 3))
        )
        mean_s = short["seconds"].mean()
        figure = f"{mean_s:.2f} s, at most {short['seconds'].max():.1f} s"
        yield f"`hindsight`, an episode of `{name}`", figure, f"under {most_s} s", mean_s < most_s
        short_s, long_s = (one["seconds"].sum() / one["requests"].sum() for one in (short, long))
        what = "the same for each request, at 10 x the length"
        yield what, f"{long_s / short_s:.2f} x", "under 2 x", long_s < 2 * short_s


def unchanged(*_: object) -> None:
    """A function for `traffic=` that changes nothing."""


def editing() -> Iterator[Row]:
    for title, make, steps in (
        ("one environment", functools.partial(gym.make, "V2XMEC-v0"), 10_000),
        ("256", functools.partial(gym.make_vec, "V2XMEC-v0", 256), 400),
    ):
        for name in ("highway", "online"):
            envs = [make(scenario=name, traffic=function) for function in (unchanged, None)]
            ratio = np.divide(*best_rates(envs, steps))
            what = f"steps/s with `traffic=` on `{name}`, {title}"
            yield what, f"{ratio:.2f} x", "at least 0.25 x", ratio >= 0.25
    times_s = []
    for function in (None, unchanged):
        with tempfile.TemporaryDirectory() as folder:
            started = working_clock_s()
            v2x_gym.train(folder, steps=100_000, traffic=function, progress=False)
            times_s.append(working_clock_s() - started)
    ratio = times_s[1] / times_s[0]
    yield "the time of `train` with `traffic=`", f"{ratio:.2f} x", "at most 1.5 x", ratio <= 1.5


def training() -> Iterator[Row]:
    """All time in the `VecEnv` counts, with the observation's features."""
    stepping_s, step_wait = [], SimulatorVecEnv.step_wait

    def timed(env: SimulatorVecEnv) -> object:
        started = working_clock_s()
        result = step_wait(env)
        stepping_s.append((started, working_clock_s()))
        return result

    SimulatorVecEnv.step_wait = timed
    for network in ("candidates", "mlp"):
        stepping_s.clear()
        with tempfile.TemporaryDirectory() as folder:
            v2x_gym.train(folder, steps=100_000, network=network, progress=False)
        share = sum(end - start for start, end in stepping_s) / (
            stepping_s[-1][1] - stepping_s[0][0]
        )
        yield f"simulator's share of PPO, {network}", f"{share:.1%}", "under 10%", share < 0.1
    SimulatorVecEnv.step_wait = step_wait
