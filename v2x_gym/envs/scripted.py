"""Episodes played from files."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from v2x_gym._errors import InputError, whole_number
from v2x_gym.envs.worlds import DECIDING, EPOCH_OVER, RESETTING, Slots, Worlds, empty_worlds
from v2x_gym.model.convert import to_problem
from v2x_gym.model.types import Episode


class Scripted:
    """Fills worlds with the epochs of some episodes, one after the other."""

    def __init__(self, episodes: Sequence[Episode]) -> None:
        epochs = [(episode.system, epoch) for episode in episodes for epoch in episode.epochs]
        self.problems = [to_problem(system, epoch) for system, epoch in epochs]
        self._ids = [[vehicle.id for vehicle in epoch.vehicles] for _, epoch in epochs]
        self.playable = [index for index, p in enumerate(self.problems) if len(p.queue)]
        """The epochs that have a request."""
        self.most_requests = max(len(p.queue) for p in self.problems)
        self.slots = Slots(
            max(p.subtasks.shape[1] - 1 for p in self.problems),
            max(p.helpers.shape[1] for p in self.problems),
            max(len(p.rsus) for p in self.problems),
            self.most_requests,
        ).padded()

    def make_worlds(self, count: int) -> Worlds:
        """Room for that many episodes."""
        return empty_worlds(count, self.slots, max(map(len, self._ids)))

    def advance(self, worlds: Worlds) -> None:
        """Bring each world that waits for it to its next epoch with a request."""
        phases = worlds.status["phase"]
        for w in np.flatnonzero((phases == RESETTING) | (phases == EPOCH_OVER)).tolist():
            status = worlds.status[w]
            if status["phase"] == RESETTING:
                self._begin(worlds, w, self.playable[0], self.playable[-1])
            else:
                following = np.searchsorted(self.playable, status["epoch"], side="right")
                self._load(worlds, w, self.playable[following])

    def ids(self, worlds: Worlds, w: int) -> list[str]:
        """The names of a world's vehicles."""
        names: list[str] = self._ids[worlds.status[w]["epoch"]]
        return names

    def apply_options(self, worlds: Worlds, w: int, options: dict[str, Any]) -> None:
        """With the reset option `epoch`, play that epoch alone."""
        if "epoch" in options:
            epoch = whole_number("options['epoch']", options["epoch"], 0, len(self.problems) - 1)
            if not len(self.problems[epoch].queue):
                raise InputError(f"options['epoch']: epoch {epoch} has no request")
            self._begin(worlds, w, epoch, epoch)

    def _begin(self, worlds: Worlds, w: int, first: int, last: int) -> None:
        worlds.status["totals"][w] = 0
        worlds.status["last_epoch"][w] = last
        self._load(worlds, w, first)

    def _load(self, worlds: Worlds, w: int, epoch: int) -> None:
        problem, status = self.problems[epoch], worlds.status[w]
        worlds.systems[w] = problem.system
        for name in ("rsus", "vehicles", "subtasks", "helpers", "queue"):
            source = getattr(problem, name)
            getattr(worlds, name)[(w, *map(slice, source.shape))] = source
        status["rsus"], status["vehicles"] = len(problem.rsus), len(problem.vehicles)
        status["requests"], status["decided"] = len(problem.queue), 0
        status["epoch"], status["phase"] = epoch, DECIDING
        status["epochs_begun"] += 1
