"""The speed of solvers and networks."""

import sys
from collections.abc import Callable, Iterator

import numpy as np
from measures.common import ROOT, TEN_TIMES, Row, python, seconds

import v2x_gym
from v2x_gym.model.convert import to_problem
from v2x_gym.model.limits import Budget
from v2x_gym.model.records import Instance
from v2x_gym.policies.registry import plan_epoch
from v2x_gym.simulation.simulator import Simulator
from v2x_gym.simulation.sources import open_source
from v2x_gym.solvers.optimal.search import optimal
from v2x_gym.solvers.paper.analytic import analytic

sys.path.insert(0, str(ROOT / "tests"))
import reference  # the tests' SLSQP formulation

HARD = """
import sys, numpy as np, v2x_gym
from v2x_gym._progress import working_clock_s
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


def problems_of(scenario: object, count: int) -> list[Instance]:
    simulator = Simulator(open_source(scenario), count)
    simulator.restart(range(count))
    return [simulator.remainder(w) for w in range(count)]


def best_plan(problem: Instance) -> object:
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
    local_s = np.mean([seconds(best_plan, problem) for problem in problems_of("local", 501)][1:])
    figure = f"{1e3 * local_s:.2f} ms: {local_s / means_s[0]:.2f} x"
    yield "`optimal`, mean on `local`", figure, "at most 5 ms", local_s <= 5e-3
    command_s = seconds(python, "-m", "v2x_gym", "compare", "optimal", "--episodes", "1000")
    yield "`compare optimal`, 1,000 episodes", f"{command_s:.1f} s", "under 30 s", command_s < 30


def deciding() -> Iterator[Row]:
    """An untrained model takes as long as a trained one."""
    from stable_baselines3 import PPO

    model = PPO(v2x_gym.CandidatePolicy, v2x_gym.make_vec_env(1, action="candidates"))
    policies = {"`CandidatePolicy`": model, "`ppo-general-2`": "ppo-general-2"}
    compared = v2x_gym.compare(policies, episodes=500)
    for name in policies:
        ours_s, best_s = (compared[one]["decision_s"] for one in (name, "optimal"))
        figure = f"{1e3 * ours_s:.3f} ms: {ours_s / best_s:.2f} x `optimal`"
        yield f"a decision of {name}", figure, "at most a third", ours_s <= best_s / 3
