"""Measure every speed and memory target in one run, on `highway`.

    python eval/benchmark.py [stepping solving online deciding hard_epochs starting ...]

Targets are ratios between things measured side by side, so they carry over between machines. Run
it on an otherwise idle one, under Linux. It prints a Markdown table, and exits with 1 if a target
is missed.
"""

import functools
import multiprocessing
import os
import platform
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import gymnasium as gym
import numpy as np

import v2x_gym
from v2x_gym._kernel_cache import working_clock_s
from v2x_gym.evaluation.tables import markdown_table
from v2x_gym.model.convert import to_problem
from v2x_gym.model.limits import Budget
from v2x_gym.model.records import Problem
from v2x_gym.policies.registry import plan_epoch
from v2x_gym.simulation.simulator import Simulator
from v2x_gym.simulation.sources import open_source
from v2x_gym.solvers.analytic import analytic
from v2x_gym.solvers.optimal.search import optimal
from v2x_gym.training.vec_env import SimulatorVecEnv

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
import reference  # the tests' SLSQP formulation

ROOT = Path(__file__).parent.parent
TEN_TIMES = {"vehicles": 300, "rsu_cpu_hz": [6e11, 1.2e12], "system": {"subchannels": 1000}}
FIRST_STEP = """
import gymnasium as gym
env = gym.make("v2x_gym:V2XMEC-v0")
env.reset(seed=0)
env.step(env.action_space.sample())
"""
MEMORY = """
import gymnasium as gym
def resident_mb():
    return next(int(l.split()[1]) for l in open("/proc/self/status") if "VmRSS" in l) / 1024
envs = gym.make_vec("v2x_gym:V2XMEC-v0", 1024)
envs.reset(seed=0)
for steps in (500, 1000):
    for _ in range(steps):
        envs.step(envs.action_space.sample())
    print(resident_mb())
"""
HARD = """
import sys, numpy as np, v2x_gym
from v2x_gym._kernel_cache import working_clock_s
path, text = sys.argv[1], open(sys.argv[1]).read()
seeds = range(2 if "300" in path else 20)
episodes = [path] if "epochs" in text else [v2x_gym.record(path, seed=seed) for seed in seeds]
v2x_gym.solve(v2x_gym.record())
rows = []
for episode in episodes:
    started = working_clock_s()
    gap = v2x_gym.solve(episode).epochs[0].gap
    rows.append((working_clock_s() - started, gap))
times, gaps = np.transpose(rows)
peak_mb = next(int(l.split()[1]) for l in open("/proc/self/status") if "VmHWM" in l) / 1024
print(times.mean(), times.max(), gaps.mean(), gaps.max(), peak_mb)
"""
READ_TRACE = """
import sys, time, gymnasium as gym
started = time.monotonic()
gym.make("v2x_gym:V2XMEC-v0", trace=sys.argv[1])
peak_kb = next(int(l.split()[1]) for l in open("/proc/self/status") if "VmHWM" in l)
print(time.monotonic() - started, peak_kb / 1024)
"""

Row = tuple[str, str, str, bool]
"""What was measured, the figure, the target, and whether it is met."""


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


def online() -> Iterator[Row]:
    for title, make, steps in (
        ("one environment", functools.partial(gym.make, "V2XMEC-v0"), 20_000),
        ("1,024", functools.partial(gym.make_vec, "V2XMEC-v0", 1024), 240),
    ):
        held, plain = best_rates([make(scenario=name) for name in ("online", "highway")], steps)
        yield (
            f"steps/s on `online`, {title}",
            f"{held / plain:.2f} x",
            "at least 0.5 x",
            2 * held >= plain,
        )
    short, long = (
        v2x_gym.compare(
            "hindsight", scenario={"preset": "online", "epochs": epochs}, episodes=count
        ).results["hindsight"]
        for epochs, count in ((50, 30), (500, 3))
    )
    mean_s = short["seconds"].mean()
    figure = f"{mean_s:.2f} s, at most {short['seconds'].max():.1f} s"
    yield "`hindsight`, an episode of `online`", figure, "under 1 s", mean_s < 1
    short_s, long_s = (own["seconds"].sum() / own["requests"].sum() for own in (short, long))
    yield (
        "the same for each request, at 10 x the length",
        f"{long_s / short_s:.2f} x",
        "under 2 x",
        long_s < 2 * short_s,
    )


def deciding() -> Iterator[Row]:
    for scenario, episodes, most in (("highway", 500, 1.5), ("congested", 100, 1.0)):
        compared = v2x_gym.compare("ppo-general", scenario=scenario, episodes=episodes)
        ours_s, best_s = (compared[name]["decision_s"] for name in ("ppo-general", "optimal"))
        figure = f"{1e3 * ours_s:.2f} ms: {ours_s / best_s:.2f} x `optimal`"
        yield (
            f"a network's decision on `{scenario}`",
            figure,
            f"under {most:g} x",
            ours_s < most * best_s,
        )


def training() -> Iterator[Row]:
    """All time in the `VecEnv` counts, with the structured policy's features."""
    stepping_s, step_wait = [], SimulatorVecEnv.step_wait

    def timed(env: SimulatorVecEnv) -> object:
        started = working_clock_s()
        result = step_wait(env)
        stepping_s.append((started, working_clock_s()))
        return result

    SimulatorVecEnv.step_wait = timed
    for network in ("structured", "mlp"):
        stepping_s.clear()
        with tempfile.TemporaryDirectory() as folder:
            v2x_gym.train(folder, steps=100_000, network=network, progress=False)
        share = sum(end - start for start, end in stepping_s) / (
            stepping_s[-1][1] - stepping_s[0][0]
        )
        yield f"simulator's share of PPO, {network}", f"{share:.1%}", "under 10%", share < 0.1
    SimulatorVecEnv.step_wait = step_wait


def seconds(call: Callable[..., object], *arguments: object, **keywords: object) -> float:
    started = working_clock_s()
    call(*arguments, **keywords)
    return working_clock_s() - started


def slsqp_s(episode: v2x_gym.Episode) -> float:
    """SLSQP on the continuous variables of the choices that `analytic` made."""
    system, epoch, chains = episode.system, episode.epochs[0], []
    named = {vehicle.id: vehicle for vehicle in epoch.vehicles}
    for made in (s.decision for s in v2x_gym.solve(episode, "analytic").epochs[0].decisions):
        request = named[made.vehicle]
        if made.tier == "v2v":
            chains.append(
                reference.v2v_chain(system, request, named[made.helper], made.subtasks[0])
            )
        elif made.tier == "rsu":
            chains.append(reference.rsu_chain(system, epoch, request, made.subtasks, None))
    return seconds(reference.least_cost, system, chains, accuracy=1e-6)


def problems_of(scenario: object, count: int) -> list[Problem]:
    simulator = Simulator(open_source(scenario), count)
    simulator.restart(range(count))
    return [simulator.remainder(w) for w in range(count)]


def best_plan(problem: Problem) -> object:
    return plan_epoch("optimal", problem, Budget())


def hard_epochs() -> Iterator[Row]:
    """Each file in a process of its own, so that its memory can be read."""
    for path in sorted((ROOT / "tests/hard").glob("*.json")):
        mean_s, most_s, mean_gap, most_gap, peak_mb = map(
            float, python("-c", HARD, path).stdout.split()
        )
        figure = f"{mean_s:.2f} s, at most {most_s:.1f} s; {peak_mb:.0f} MB; "
        figure += f"gap {mean_gap:.2%}, at most {most_gap:.2%}"
        met = most_s < 10 and peak_mb < 1000 and mean_gap < 0.01 and most_gap < 0.1
        yield (
            f"`optimal` on {path.stem}",
            figure,
            "under 10 s and 1 GB; gap under 1%, at most 10%",
            met,
        )


def solving() -> Iterator[Row]:
    def median_s(solver: Callable, episodes: list[v2x_gym.Episode]) -> float:
        problems = [to_problem(episode.system, episode.epochs[0]) for episode in episodes]
        return float(np.median([seconds(solver, problem) for problem in problems]))

    episodes = [v2x_gym.record(seed=seed) for seed in range(200)]
    ours_s, best_s = median_s(analytic, episodes), median_s(optimal, episodes)
    general_s = float(np.median([slsqp_s(episode) for episode in episodes]))
    figure = f"{1e3 * ours_s:.2f} ms: {general_s / ours_s:.0f} x faster than SLSQP"
    yield "`analytic`, median epoch", figure, "at least 50 x; aim 0.3 ms", general_s >= 50 * ours_s
    large_s = median_s(analytic, [v2x_gym.record(TEN_TIMES, seed=seed) for seed in range(40)])
    yield (
        "`analytic` at 10 x the size",
        f"{large_s / ours_s:.1f} x",
        "at most 40 x",
        large_s <= 40 * ours_s,
    )
    figure = f"{1e3 * best_s:.2f} ms: {best_s / ours_s:.1f} x `analytic`"
    yield (
        "`optimal`, median epoch",
        figure,
        "at most 20 x, or 5 ms",
        best_s <= max(20 * ours_s, 5e-3),
    )
    for scenario, count in (("highway", 1000), ("congested", 200)):
        drawn = problems_of(scenario, count)
        ours_s, best_s = np.mean([[seconds(analytic, p), seconds(best_plan, p)] for p in drawn], 0)
        figure = f"{1e3 * ours_s:.2f} ms and {1e3 * best_s:.2f} ms: {ours_s / best_s:.2f} x"
        yield (
            f"`analytic` and `optimal`, mean on `{scenario}`",
            figure,
            "at most 0.5 x",
            ours_s <= best_s / 2,
        )
    names = ("highway", "delay", "nr-v2x")
    rounds = zip(*(problems_of(name, 500) for name in names), strict=True)
    means_s = np.mean([[seconds(best_plan, problem) for problem in own] for own in rounds], 0)
    for name, ratio in zip(names[1:], means_s[1:] / means_s[0], strict=True):
        yield f"`optimal`, mean on `{name}`", f"{ratio:.2f} x", "at most 3 x", ratio <= 3
    command_s = seconds(python, "-m", "v2x_gym", "compare", "optimal", "--episodes", "1000")
    yield "`compare optimal`, 1,000 episodes", f"{command_s:.1f} s", "under 30 s", command_s < 30


def python(*arguments: str, **variables: str) -> subprocess.CompletedProcess:
    return subprocess.run(
        [sys.executable, *arguments],
        env=os.environ | variables,
        check=True,
        capture_output=True,
        text=True,
    )


def starting() -> Iterator[Row]:
    early_mb, late_mb = map(float, python("-c", MEMORY).stdout.split())
    figure = f"{late_mb:.0f} MB, {late_mb - early_mb:+.1f} MB over a million steps"
    yield (
        "memory, 1,024 environments",
        figure,
        "under 500 MB, flat",
        late_mb < min(500, early_mb + 5),
    )
    with tempfile.TemporaryDirectory() as cache:
        cold_s, warm_s = (seconds(python, "-c", FIRST_STEP, V2X_GYM_CACHE=cache) for _ in range(2))
    yield "start to first step, the first time", f"{cold_s:.1f} s", "under 30 s", cold_s < 30
    yield "start to first step, once compiled", f"{warm_s:.2f} s", "under 2 s", warm_s < 2


def reading_traces() -> Iterator[Row]:
    """On SUMO's XML, made up here: 2,000 vehicles on a ring of 4 km."""
    line = (
        '        <vehicle id="flow.{}" x="{:.2f}" y="-1.88" angle="90.00" type="car" '
        'speed="20.00" pos="0.00" lane="hw_0" slope="0.00"/>\n'
    )
    measured = []
    for megabytes in (125, 500):
        with tempfile.TemporaryDirectory() as folder:
            with Path(folder, "fcd.xml").open("w") as file:
                file.write("<fcd-export>\n")
                for step in range(megabytes * 10**6 // (2000 * len(line))):
                    records = (line.format(k, (2 * k + 4 * step) % 4000) for k in range(2000))
                    file.write(f'<timestep time="{step / 5}">\n{"".join(records)}</timestep>\n')
                file.write("</fcd-export>\n")
            measured.append(list(map(float, python("-c", READ_TRACE, file.name).stdout.split())))
    (small_s, _), (large_s, peak_mb) = measured
    figure = (
        f"{large_s:.0f} s and {peak_mb:.0f} MB; {large_s / small_s:.1f} x the time of a quarter"
    )
    met = large_s < 60 and peak_mb < 1000 and large_s < 5 * small_s
    yield "reading a 500 MB XML trace", figure, "under 60 s and 1 GB, linear", met


def main() -> None:
    started, rows = time.monotonic(), []
    chosen = sys.argv[1:]
    for measure in (
        stepping,
        solving,
        online,
        deciding,
        hard_epochs,
        starting,
        training,
        reading_traces,
    ):
        if chosen and measure.__name__ not in chosen:
            continue
        print(f"measuring {measure.__name__}", file=sys.stderr)
        rows += measure()
    table = [[*row[:3], "yes" if row[3] else "**no**"] for row in rows]
    print(markdown_table([["on `highway`", "measured", "target", "met"], *table]))
    machine = f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}"
    print(f"\n{machine}; {time.monotonic() - started:.0f} s")
    sys.exit(not all(row[3] for row in rows))


if __name__ == "__main__":
    main()
