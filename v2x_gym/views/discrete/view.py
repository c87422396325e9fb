"""The two faces of the fixed list: one central agent, and one agent for each vehicle."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from v2x_gym._errors import InputError, suggest
from v2x_gym.model.records import Plan
from v2x_gym.model.rows import Floats, Ints, Rows, as_column, copied
from v2x_gym.simulation.simulator import Simulator
from v2x_gym.views.base import View, as_actions, has_nan, refuse_nan
from v2x_gym.views.candidates.layout import LARGEST_FEATURE
from v2x_gym.views.discrete.layout import (
    ALLOWED,
    CHOICE_COLUMNS,
    DROP,
    OWN_CPU,
    STAY,
    TASK_COLUMNS,
    USUAL,
    ChoiceTables,
    Controls,
    Indices,
    local_size,
    split_choices,
    state_names,
)
from v2x_gym.views.discrete.menu import FixedMenu

DISCRETE, CONTINUOUS_ASK = KINDS = "discrete", "continuous"
ALONE = "own vehicle"
"""What tables call the observation of a vehicle that decides alone."""


def observation_space(at: Indices, alone: bool) -> spaces.Box:
    """The mask has bounds of its own. They show whether a model's observations were normalised."""
    size = local_size(at.choices) + len(state_names(at)) * (not alone)
    ends = np.repeat(np.array([[-LARGEST_FEATURE], [LARGEST_FEATURE]], np.float32), size, 1)
    split_choices(ends, at.choices).choices[:, :, ALLOWED] = [[0], [1]]
    return spaces.Box(ends[0], ends[1])


class FixedObserver:
    """A vehicle's task and its choices. A central agent also sees the state."""

    def __init__(self, menu: FixedMenu) -> None:
        self.menu, self.name = menu, ALONE if menu.alone else "fixed candidates"
        self.columns = {"task": list(TASK_COLUMNS), "choices": list(CHOICE_COLUMNS)}
        self.columns["state"] = [] if menu.alone else state_names(menu.at)
        self.space = observation_space(menu.at, menu.alone)
        self._rows = _one_for_each(menu.simulator)

    def observe(self) -> Floats:
        """A row for each world, or alone for each request."""
        if self.menu.alone:
            return self.menu.observe(*self.menu.packed())
        return np.hstack([self.menu.observe(self._rows, len(self._rows)), self.menu.state()])

    def split(self, rows: Any) -> ChoiceTables:
        """The tables of a batch of observations."""
        return split_choices(rows, self.menu.at.choices)


class Asks:
    """An *ask* is a score for each choice, and then controls. A discrete action stands for one.

    The allowed choice with the highest score is taken. An index scores the choices that follow it
    in falling order, so a masked one gives the next allowed choice that serves the task.
    """

    solver = ""
    menu: FixedMenu
    is_discrete: bool

    def __init__(self, menu: FixedMenu, kind: str) -> None:
        if kind not in KINDS:
            raise InputError(f"action: unknown kind {kind!r}; {suggest(str(kind), KINDS)}")
        self.menu, self.is_discrete, count = menu, kind == DISCRETE, menu.at.choices
        self.names: Sequence[str] = menu.at.names() + [*Controls._fields] * (not self.is_discrete)
        self.space: Any = (
            spaces.Discrete(count) if self.is_discrete else spaces.Box(-1, 1, (len(self.names),))
        )
        self._rows, self._asks = _one_for_each(menu.simulator), asks_of_indices(count)

    def as_asks(self, chosen: Any, count: int) -> Floats:
        """That many checked actions, as asks."""
        if not self.is_discrete:
            asks = as_actions(chosen, (count, len(self.names)))
            if has_nan(asks):
                refuse_nan(asks, self.names)
            return asks
        indices = as_actions(chosen, (count,))
        last = len(self.names) - 1
        for row in np.flatnonzero(indices != indices.round().clip(0, last)):
            place = f"action[{row}]" if count > 1 else "action"
            raise InputError(
                f"{place}: expected a whole number from 0 to {last}, got {indices[row]:g}"
            )
        return self._asks[indices.astype(int)]

    def from_asks(self, asks: Floats, masks: Any) -> Any:
        """The actions that come nearest to asks. An index has no controls."""
        if not self.is_discrete:
            return asks
        return np.where(masks, asks[:, : len(self.names)], -np.inf).argmax(1)

    def masks(self) -> Any:
        """Which choices are allowed for each world's next request."""
        return self.menu.masks(self._rows, len(self._rows))

    def decode(self, chosen: Any, placements: Plan) -> Plan:
        """Fill in and return the placements of a central agent's actions."""
        self.menu.place(self.as_asks(chosen, len(placements)), self._rows, as_column(placements))
        return placements

    def encode(self, placements: Plan) -> Any:
        """The allowed actions that come nearest to them."""
        return self.nearest(as_column(copied(placements)), self._rows, len(placements))

    def nearest(self, plans: Rows[Plan], rows: Ints, count: int) -> Any:
        """The same for the requests that have those rows."""
        found = self.menu.nearest(plans, rows, count)
        asks = self._asks[found[:, 0].astype(int)]
        asks[:, -len(USUAL) :] = found[:, 1:]
        return self.from_asks(asks, self.menu.masks(rows, count))


def asks_of_indices(count: int) -> Floats:
    """The ask for each index of that many choices. Its own score is 1."""
    steps = (np.arange(count) - np.arange(count)[:, None]) % count
    scores = np.where(np.arange(count) < OWN_CPU, 0.0, 1 - steps / count)
    scores[:, DROP], scores[:, STAY] = -1.0, -0.5
    np.fill_diagonal(scores, 1.0)
    return np.hstack([scores, np.tile(USUAL, (count, 1))]).astype(np.float32)


def _one_for_each(simulator: Simulator) -> Ints:
    return np.arange(simulator.count).reshape(-1, 1)


def discrete_view(simulator: Simulator) -> View:
    """That of `V2XMEC-v0` with `action="discrete"`."""
    menu = FixedMenu(simulator, alone=False)
    return View(FixedObserver(menu), Asks(menu, DISCRETE))


def vehicle_view(simulator: Simulator, kind: str) -> View:
    """That of vehicles which decide alone."""
    menu = FixedMenu(simulator, alone=True)
    return View(FixedObserver(menu), Asks(menu, kind))


def asks_in(view: View) -> Asks:
    """The actions of one of these two views."""
    assert isinstance(view.actions, Asks)
    return view.actions
