"""Generated episodes after a change of scenario, which each world takes up at its next episode."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from v2x_gym.model.records import Fading
from v2x_gym.model.rows import as_bytes
from v2x_gym.model.types import System
from v2x_gym.simulation.generated import Generated
from v2x_gym.simulation.slots import Extras, Slots
from v2x_gym.simulation.state import ENDED, RESETTING, State, empty_state
from v2x_gym.simulation.threads import Shards


class Changing:
    """Several sources, all online or none. A world's status has the number of the one it plays."""

    reset_options = Generated.reset_options

    def __init__(self, playing: Sequence[Generated], upcoming: Sequence[Generated]) -> None:
        """Both have a source for each world."""
        self.sources, self.upcoming = list(dict.fromkeys([*upcoming, *playing])), list(upcoming)
        self._numbers = np.array([self.sources.index(own) for own in upcoming])
        self.slots: Slots = upcoming[0].slots.joined(*(own.slots for own in self.sources))
        self.cost = upcoming[0].cost
        self.online, self.epochs = upcoming[0].online, max(one.epochs for one in self.sources)

    def make_state(self, count: int) -> State:
        """Room for that many episodes of any of the sources."""
        vehicles = max(own.most_vehicles for own in self.sources)
        extras = Extras._make(
            map(any, zip(*(own.slots.extras for own in self.sources), strict=True))
        )
        slots = self.slots._replace(extras=extras)
        return empty_state(count, slots, vehicles, max(own.horizon for own in self.sources))

    def advance(self, state: State, shards: Shards) -> None:
        """Let each source advance its own worlds, while the others seem to have ended."""
        phases, playing = state.status["phase"], state.status["source"]
        for w in np.flatnonzero((phases == RESETTING) & (playing != self._numbers)).tolist():
            as_bytes(state.vehicles[w])[:], playing[w] = b"", self._numbers[w]
            self.upcoming[w].prepare(state, w)
        for number in set(playing.tolist()):
            others = np.flatnonzero(playing != number)
            paused, phases[others] = phases[others], ENDED
            try:
                self.sources[number].advance(state, shards)
            finally:
                phases[others] = paused

    def ids(self, state: State, w: int) -> list[str]:
        """The names of a world's vehicles."""
        return self.sources[int(state.status["source"][w])].ids(state, w)

    def name(self, state: State, w: int, epoch: int, number: int) -> str:
        """That of the vehicle with a number in an epoch."""
        return self.sources[int(state.status["source"][w])].name(state, w, epoch, number)

    def system(self, state: State, w: int) -> System:
        """A world's system."""
        return self.sources[int(state.status["source"][w])].system(state, w)

    def fading(self, state: State, w: int) -> Fading:
        """Of a world's present epoch."""
        return self.sources[int(state.status["source"][w])].fading(state, w)

    def class_names(self, state: State, w: int) -> list[str]:
        """Of a world's tasks, by their numbers."""
        return self.sources[int(state.status["source"][w])].class_names(state, w)

    def apply_options(self, state: State, w: int, options: dict[str, Any]) -> None:
        """Generated episodes take no reset options."""

    def last_to_play(self, epoch: int) -> int:
        """Where a world stops, if it is to play up to an epoch."""
        return epoch
