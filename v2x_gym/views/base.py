"""A *view* pairs an observation with a kind of action, for all worlds of a simulator."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from gymnasium import spaces

from v2x_gym._errors import InputError
from v2x_gym._jit import inlined_kernel
from v2x_gym.model.records import Plan
from v2x_gym.model.rows import Floats


class Observer(Protocol):
    """Is made for one simulator, and only reads its state."""

    name: str
    """As tables of results give it."""
    space: Any
    columns: dict[str, list[str]]
    """For each table in the observation, the names of its columns."""

    def observe(self) -> Any:
        """An array with a row for each world, or a dict of such arrays."""


class Actions(Protocol):
    """A kind of action. It is made for one simulator, and speaks of each world's next request."""

    space: Any
    names: Sequence[str]
    solver: str
    """The solver that completes each action, if one does. Its agent is then a hybrid."""

    def decode(self, chosen: Any, placements: Plan) -> Plan:
        """Fill in and return the placements that a batch of actions stands for."""

    def encode(self, placements: Plan) -> Any:
        """The actions that come nearest to valid placements."""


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


def row_of(rows: Any, w: int) -> Any:
    """One world's observation."""
    return {key: row[w] for key, row in rows.items()} if isinstance(rows, dict) else rows[w]


def final_observation(space: spaces.Space[Any]) -> Any:
    """The observation after an episode's last request: all zeros."""
    if isinstance(space, spaces.Dict):
        return {key: final_observation(part) for key, part in space.items()}
    return np.zeros(space.shape or (), np.float32)


def as_actions(given: Any, shape: tuple[int, ...], name: str = "action") -> Floats:
    """A user's action as the array that kernels take."""
    try:
        actions = np.asarray(given, np.float32, order="C")
    except (TypeError, ValueError):
        raise InputError(f"{name}: expected numbers of shape {shape}, got {given!r:.80}") from None
    if actions.shape != shape:
        raise InputError(f"{name}: expected the shape {shape}, got {actions.shape}")
    return actions if actions.flags.writeable else actions.copy()


def refuse_nan(actions: Floats, names: Sequence[str], name: str = "action") -> None:
    """Name the first NaN in rows of actions, if there is one."""
    for row, entry in np.argwhere(np.isnan(actions)):
        place = f"{name}[{row}][{entry}]" if len(actions) > 1 else f"{name}[{entry}]"
        raise InputError(f"{place} ({names[entry]}) is NaN")


@inlined_kernel
def has_nan(actions: Floats) -> bool:
    """For a decoder to check first, since `refuse_nan` takes longer than a step."""
    found = False
    for w in range(len(actions)):
        for entry in range(actions.shape[1]):
            found |= actions[w, entry] != actions[w, entry]
    return found
