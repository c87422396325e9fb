"""What every kind of policy can do, and the kinds that are our own."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from v2x_gym.envs.form import Form
from v2x_gym.model.records import Records
from v2x_gym.policies.actors import Actor, Oracle, play_out
from v2x_gym.policies.adapters.guide import ActorGuide
from v2x_gym.policies.registry import ACTORS, planner
from v2x_gym.simulation.history import History
from v2x_gym.simulation.simulator import Simulator, Start
from v2x_gym.simulation.sources import Source
from v2x_gym.simulation.state import TOTALS

RESULT = np.dtype([*TOTALS.descr, ("seconds", float), ("lower_bound_j", float)])
"""An episode's totals, the policy's time, and the proven bound or NaN."""

Predict = Callable[..., tuple[Any, Any]]
"""The `predict` of stable-baselines3."""


class Played(NamedTuple):
    """A `RESULT` for each episode, and the history of a single one if it was asked for."""

    results: Records
    history: History


class Policy(ABC):
    """A policy that is not yet tied to an environment."""

    portable = True
    """Whether it can be sent to another process."""

    @abstractmethod
    def play(self, source: Source, starts: Sequence[Start], keep_history: bool = False) -> Played:
        """Play episodes through `step`."""

    @abstractmethod
    def predict_in(self, env: Any, form: Form) -> Predict:
        """Tie it to a form. `env` is that form with its wrappers."""

    def history(self, source: Source, start: Start) -> History:
        """Its decisions in a one-epoch episode."""
        return self.play(source, [start], keep_history=True).history


class OwnPolicy(Policy):
    """Acts on all worlds of a simulator at once, and so in any form."""

    @abstractmethod
    def actor(self, simulator: Simulator) -> Actor:
        """Tie it to a simulator."""

    def play(self, source: Source, starts: Sequence[Start], keep_history: bool = False) -> Played:
        return play_batch(self.actor, source, starts, keep_history)

    def predict_in(self, env: Any, form: Form) -> Predict:
        return ActorGuide(self.actor, form).predict


@dataclass(frozen=True)
class NamedPlanner(OwnPolicy):
    """An oracle or a baseline that plans each epoch."""

    name: str
    node_budget: int

    def actor(self, simulator: Simulator) -> Actor:
        return Oracle(planner(self.name, self.node_budget), simulator)


@dataclass(frozen=True)
class NamedActor(OwnPolicy):
    """A baseline that decides one request at a time."""

    name: str

    def actor(self, simulator: Simulator) -> Actor:
        return ACTORS[self.name](simulator)


@dataclass(frozen=True)
class RunFolder(OwnPolicy):
    """A trained network."""

    folder: Path

    def actor(self, simulator: Simulator) -> Actor:
        from v2x_gym.policies.neural.actor import NetworkActor  # imports torch

        return NetworkActor.load(self.folder, simulator)


def play_batch(
    make_actor: Callable[[Simulator], Actor],
    source: Source,
    starts: Sequence[Start],
    keep_history: bool,
) -> Played:
    """Play all episodes side by side."""
    simulator = Simulator.at(source, starts)
    if keep_history:
        simulator.keep_history()
    actor, results = make_actor(simulator), np.zeros(len(starts), RESULT)
    seconds = play_out(simulator, actor)
    for name in TOTALS.names or ():
        results[name] = simulator.state.status["totals"][name]
    results["seconds"] = seconds * results["requests"] / results["requests"].sum()
    results["lower_bound_j"] = actor.lower_bound_j if isinstance(actor, Oracle) else np.nan
    return Played(results, simulator.history)
