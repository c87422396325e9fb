"""A view pairs an observation with a kind of action, for all worlds of a simulator."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np
from gymnasium import spaces

from v2x_gym._errors import InputError, suggest
from v2x_gym.model.records import Floats, Records
from v2x_gym.simulation.actions.choosing import OLDER_OFFSETS, OptionActions, ScoredOptions
from v2x_gym.simulation.actions.option_lists import CANDIDATES, PLAIN
from v2x_gym.simulation.actions.options import OFFSETS
from v2x_gym.simulation.observations.candidates import CandidatesObserver
from v2x_gym.simulation.observations.entities import EntitiesObserver
from v2x_gym.simulation.observations.flat import FlatObserver
from v2x_gym.simulation.observations.options import OptionsObserver
from v2x_gym.simulation.simulator import Simulator, as_actions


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


class Actions(Protocol):
    """A kind of action. It is made for one simulator, and speaks of each world's next request."""

    space: Any
    solver: str
    """The solver that completes each action, if one does. Its agent is then a hybrid."""

    def to_continuous(self, chosen: Floats) -> Floats:
        """The same decisions as actions of `V2XMEC-v0`."""

    def for_placements(self, placements: Records) -> Floats:
        """The actions that carry out placements; NaN where none does."""


class ContinuousActions:
    """The actions of `V2XMEC-v0` itself."""

    solver = ""

    def __init__(self, simulator: Simulator) -> None:
        self._simulator, self.space = simulator, simulator.action_space

    def to_continuous(self, chosen: Floats) -> Floats:
        return as_actions(chosen, (self._simulator.count, len(self._simulator.action_names)))

    def for_placements(self, placements: Records) -> Floats:
        return self._simulator.encode(placements)


class View(NamedTuple):
    """What an agent sees, and what its actions mean."""

    observer: Observer
    actions: Actions

    @property
    def name(self) -> str:
        """What its agent decides from, as tables of results give it."""
        return ", hybrid with ".join(filter(None, (self.observer.name, self.actions.solver)))

    def is_like(self, other: "View") -> bool:
        """Whether an agent of one can act on the other's observations."""
        same = self.observer.name == other.observer.name
        return same and self.actions.solver == other.actions.solver


def plain_view(simulator: Simulator, observation: str = "flat") -> View:
    """The view of `V2XMEC-v0`."""
    return View(make_observer(observation, simulator), ContinuousActions(simulator))


def candidates_view(simulator: Simulator) -> View:
    """The view of `action="candidates"`."""
    actions = ScoredOptions(OptionActions(simulator, CANDIDATES, len(OFFSETS)))
    return View(CandidatesObserver(simulator), actions)


def options_view(
    simulator: Simulator,
    pending_rows: int | None = None,
    offsets: int = OLDER_OFFSETS,
    name: str = PLAIN,
) -> View:
    """The observation of `V2XMECOptions-v0`. An action is an option's number with offsets."""
    return View(
        OptionsObserver(simulator, pending_rows, name), OptionActions(simulator, name, offsets)
    )
