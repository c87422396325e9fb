"""The command that compiles every kernel before it is needed."""

import contextlib
import functools
import time
import warnings
from typing import Annotated, Any

import gymnasium as gym
from typer import Option

import v2x_gym
from v2x_gym._errors import MisfitError
from v2x_gym._progress import progress_bar
from v2x_gym.envs.registry import FORMS, MULTI_AGENT, OPTIONS, STEPWISE

_SCENARIOS: list[Any] = [
    {"preset": "online", "epochs": 6, "task_probability": 0.3},
    {"preset": "congested", "rsu_cpu_hz": 3e10},
    "delay",
    {"preset": "queue", "epochs": 6, "task_probability": 0.2},
    {"preset": "road-queue", "epochs": 3},
]
"""Small ones that between them reach all parts of the simulator and the solvers."""


def warmup(jobs: Annotated[int, Option(help="Processes to use; -1 for all cores.")] = -1) -> None:
    """Compile the simulator and all solvers now, so that no later command waits for that."""
    from v2x_gym._jit.cache import cache_folder
    from v2x_gym.evaluation.playing.workers import map_in_workers

    started_s = time.monotonic()
    edited = functools.partial(_play, "zero", traffic=_no_change, cost=_built_in)
    forms = [functools.partial(_step, name) for name in FORMS if name not in MULTI_AGENT]
    policies = [functools.partial(_play, name) for name in v2x_gym.policy_names()]
    calls = [(use,) for use in (*policies, *forms, edited, _play_alone)]
    with progress_bar("compiling", len(calls), True) as bar:
        for done, _ in enumerate(map_in_workers(_on_each_scenario, calls, jobs, None), start=1):
            bar(done)
    print(f"ready after {time.monotonic() - started_s:.0f} s; the kernels are in {cache_folder()}")


def _on_each_scenario(use: Any) -> None:
    for scenario in _SCENARIOS:
        with contextlib.suppress(MisfitError), warnings.catch_warnings(action="ignore"):
            use(scenario)


def _no_change(traffic: Any, _rng: Any) -> None:
    traffic.v2v_fading *= 1


def _built_in(tasks: Any) -> Any:
    return tasks.cost_j


def _play(policy: str, scenario: Any, **functions: Any) -> None:
    episode = v2x_gym.record(scenario, **functions)
    given = {"scenario": scenario, "episodes": 1, "reference": policy, "node_budget": 20}
    v2x_gym.compare(policy, **given, **functions)
    v2x_gym.score(episode, v2x_gym.solve(episode, policy, node_budget=20))


def _play_alone(scenario: Any) -> None:
    policies = {"alone": v2x_gym.each_vehicle(lambda _: 0)}
    v2x_gym.compare(policies, scenario=scenario, episodes=1, reference="alone")


def _step(name: str, scenario: Any) -> None:
    seen = ("options",) if name == OPTIONS else ("flat", "entities")
    views: list[Any] = [{"observation": one} for one in seen]
    for view in views + [{"action": "discrete"}] * (name == STEPWISE):
        env = gym.make(name, scenario=scenario, render_mode="rgb_array", **view)
        observation, ended, expert = env.reset(seed=0)[0], False, v2x_gym.load_policy("enm", env)
        while not ended:
            observation, _, ended, *_ = env.step(expert.predict(observation)[0])
        env.render()
