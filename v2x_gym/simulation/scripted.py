"""Episodes played from files."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from v2x_gym._errors import InputError, whole_number
from v2x_gym.model.convert import to_problem
from v2x_gym.model.records import Problem
from v2x_gym.model.types import Episode, System
from v2x_gym.simulation.state import (
    DECIDING,
    DEFAULT_SLOTS,
    EPOCH_OVER,
    RESETTING,
    Extras,
    Slots,
    State,
    empty_state,
    extras_of,
)
from v2x_gym.simulation.threads import Shards


class Scripted:
    """Fills worlds with the epochs of some episodes, one after the other."""

    reset_options: tuple[str, ...] = ("epoch",)

    def __init__(
        self,
        problems: list[Problem],
        ids: list[list[str]],
        systems: list[System],
        extras: Extras = DEFAULT_SLOTS.extras,
    ) -> None:
        self.problems, self._ids, self._systems = problems, ids, systems
        self.playable = [index for index, p in enumerate(self.problems) if len(p.queue)]
        """The epochs that have a request."""
        self.most_requests = max(len(p.queue) for p in self.problems)
        self.slots = Slots(
            max(p.subtasks.shape[1] - 1 for p in self.problems),
            max(p.helpers.shape[1] for p in self.problems),
            max(len(p.rsus) for p in self.problems),
            self.most_requests,
            extras,
        ).padded()

    @classmethod
    def of(cls, episodes: Sequence[Episode]) -> "Scripted":
        """The source of some episodes."""
        epochs = [(episode.system, epoch) for episode in episodes for epoch in episode.epochs]
        return cls(
            [to_problem(system, epoch) for system, epoch in epochs],
            [[vehicle.id for vehicle in epoch.vehicles] for _, epoch in epochs],
            [system for system, _ in epochs],
            extras_of(*episodes),
        )

    def make_state(self, count: int) -> State:
        """Room for that many episodes."""
        return empty_state(count, self.slots, max(len(own.subtasks) for own in self.problems))

    def advance(self, state: State, shards: Shards) -> None:
        """Bring each world that waits for it to its next epoch with a request."""
        phases = state.status["phase"]
        for w in np.flatnonzero((phases == RESETTING) | (phases == EPOCH_OVER)).tolist():
            status = state.status[w]
            if status["phase"] == RESETTING:
                self._begin(state, w, self.playable[0], self.playable[-1])
            else:
                following = np.searchsorted(self.playable, status["epoch"], side="right")
                self._load(state, w, self.playable[following])

    def ids(self, state: State, w: int) -> list[str]:
        """The names of a world's vehicles."""
        names: list[str] = self._ids[state.status[w]["epoch"]]
        return names

    def system(self, state: State, w: int) -> System:
        """A world's system."""
        system: System = self._systems[state.status[w]["epoch"]]
        return system

    def apply_options(self, state: State, w: int, options: dict[str, Any]) -> None:
        """With the reset option `epoch`, play that epoch alone."""
        if "epoch" in options:
            epoch = whole_number("options['epoch']", options["epoch"], 0, len(self.problems) - 1)
            if not len(self.problems[epoch].queue):
                raise InputError(f"options['epoch']: epoch {epoch} has no request")
            self._begin(state, w, epoch, epoch)

    def _begin(self, state: State, w: int, first: int, last: int) -> None:
        state.status["totals"][w] = 0
        state.status["last_epoch"][w] = last
        self._load(state, w, first)

    def _load(self, state: State, w: int, epoch: int) -> None:
        problem, status = self.problems[epoch], state.status[w]
        state.systems[w] = problem.system
        for name in ("rsus", "vehicles", "subtasks", "helpers", "queue"):
            source = getattr(problem, name)
            getattr(state, name)[(w, *map(slice, source.shape))] = source
        status["rsus"], status["vehicles"] = len(problem.rsus), len(problem.vehicles)
        status["requests"], status["decided"] = len(problem.queue), 0
        status["epoch"], status["phase"] = epoch, DECIDING
        status["epochs_begun"] += 1
