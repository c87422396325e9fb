"""Play one policy on a list of episodes, through `step`."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from v2x_gym._jit import working_clock_s
from v2x_gym.model.records import Records
from v2x_gym.policies.actors import Actor, Oracle
from v2x_gym.policies.adapters.agents import drive, env_for
from v2x_gym.policies.loading import Policy
from v2x_gym.simulation.history import History
from v2x_gym.simulation.simulator import Simulator, Source
from v2x_gym.simulation.state import DECIDING, TOTALS

RESULT = np.dtype([*TOTALS.descr, ("seconds", float), ("lower_bound_j", float)])
"""An episode's totals, the policy's time, and the proven bound or NaN."""


class Start(NamedTuple):
    """The arguments of the `reset` that begins an episode."""

    seed: int
    options: dict[str, Any] | None = None


def play(policy: Policy, source: Source, starts: Sequence[Start]) -> Records:
    """A `RESULT` for each one-epoch episode."""
    results = np.zeros(len(starts), RESULT)
    results["lower_bound_j"] = np.nan
    env = env_for(policy, source)
    if env is not None:
        for index, (totals, seconds) in enumerate(drive(policy, env, starts)):
            results[index] = (*totals.item(), seconds, np.nan)
        return results

    simulator = begin(source, starts)
    actor = policy.actor(simulator)
    seconds = play_out(simulator, actor)
    for name in TOTALS.names or ():
        results[name] = simulator.state.status["totals"][name]
    results["seconds"] = seconds * results["requests"] / results["requests"].sum()
    if isinstance(actor, Oracle):
        results["lower_bound_j"] = actor.lower_bound_j
    return results


def begin(source: Source, starts: Sequence[Start]) -> Simulator:
    """A simulator with one world at the beginning of each episode."""
    simulator = Simulator(source, len(starts))
    for w, start in enumerate(starts):
        simulator.reset(w, start.seed, start.options)
    simulator.advance()
    return simulator


def play_out(simulator: Simulator, actor: Actor) -> float:
    """Step until every episode has ended, and return the seconds that the actor took."""
    seconds = 0.0
    while (simulator.state.status["phase"] == DECIDING).any():
        started = working_clock_s()
        actions = actor.act()
        seconds += working_clock_s() - started
        simulator.step(actions)
    return seconds


def history_of(policy: Policy, source: Source, start: Start) -> History:
    """A policy's decisions in a one-epoch episode."""
    env = env_for(policy, source)
    simulator = begin(source, [start]) if env is None else env._simulator
    simulator.keep_history()
    if env is None:
        play_out(simulator, policy.actor(simulator))
    else:
        list(drive(policy, env, [start]))
    return simulator.history
