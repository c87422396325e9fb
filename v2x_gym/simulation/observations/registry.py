"""What an observer is, and the observations that `observation=` can name."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from gymnasium import spaces

from v2x_gym._errors import InputError, suggest
from v2x_gym.simulation.observations.entities import EntitiesObserver
from v2x_gym.simulation.observations.flat import FlatObserver
from v2x_gym.simulation.simulator import Simulator


class Observer(Protocol):
    """Is made for one simulator, and only reads its state."""

    name: str
    """As tables of results give it."""
    space: Any
    columns: dict[str, list[str]]
    """For each table in the observation, the names of its columns."""

    def observe(self) -> Any:
        """An array with a row for each world, or a dict of such arrays."""


OBSERVERS: dict[str, Callable[[Simulator], Observer]] = {
    "flat": FlatObserver,
    "entities": EntitiesObserver,
}


def make_observer(name: str, simulator: Simulator) -> Observer:
    """The observer of that name."""
    if name not in OBSERVERS:
        raise InputError(f"observation: unknown form {name!r}; {suggest(str(name), OBSERVERS)}")
    return OBSERVERS[name](simulator)


def row_of(rows: Any, w: int) -> Any:
    """One world's observation."""
    return {key: row[w] for key, row in rows.items()} if isinstance(rows, dict) else rows[w]


def final_observation(space: spaces.Space[Any]) -> Any:
    """The observation after an episode's last request: all zeros."""
    if isinstance(space, spaces.Dict):
        return {key: final_observation(part) for key, part in space.items()}
    return np.zeros(space.shape or (), np.float32)
