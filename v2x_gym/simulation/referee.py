"""Keeps the score of an episode inside the simulator, where no wrapper can change it."""

from typing import Any, NamedTuple

from v2x_gym._errors import InputError
from v2x_gym.model.records import Record, Records
from v2x_gym.simulation.history import History
from v2x_gym.simulation.state import ENDED


class Start(NamedTuple):
    """The arguments of the `reset` that begins an episode."""

    seed: int
    options: dict[str, Any] | None = None


class Referee:
    """Watches one episode of one world.

    A wrapper may drop the seed, reset twice, or reset by itself when the episode ends. So every
    reset begins the expected episode, and its first full run is the one that counts.
    """

    def __init__(self, start: Start, status: Records) -> None:
        self._start, self._status, self._totals = start, status, None
        self._epochs: list[History] = []

    @property
    def epochs(self) -> list[History]:
        """The epochs in which something was decided."""
        return [epoch for epoch in self._epochs if epoch.placements]

    @property
    def totals(self) -> Record | None:
        """The episode's totals, once it has ended."""
        if self._totals is None and self._status["phase"][0] == ENDED and self.epochs:
            self._totals = self._status["totals"][0].copy()
        return self._totals

    def on_reset(self) -> Start:
        """The episode to begin."""
        if self.totals is None and self.epochs:
            raise InputError("a wrapper or the agent called reset in the middle of an episode")
        return self._start

    def on_epoch(self, history: History) -> None:
        """Note an epoch that begins."""
        if self.totals is None:
            self._epochs.append(history)
