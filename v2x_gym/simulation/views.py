"""A view is how a network meets the simulator: what it observes, and what its actions mean."""

import math
from typing import Any, NamedTuple, Protocol

import numpy as np
from gymnasium import spaces

from v2x_gym._jit import kernel
from v2x_gym.model.limits import MAX_HELPERS, MAX_RSUS
from v2x_gym.model.records import PLACEMENT, Floats, Ints, Records
from v2x_gym.simulation.actions.options import (
    HELPERS,
    OPTIONS,
    RESOURCES,
    label,
    list_options,
    place_option,
)
from v2x_gym.simulation.observations.features import put
from v2x_gym.simulation.observations.option_features import (
    Link,
    Option,
    Pending,
    Situation,
    describe_options,
    describe_pending,
    situation,
)
from v2x_gym.simulation.simulator import Simulator, as_actions, make_observer
from v2x_gym.simulation.state import DECIDING, State, compiled_remainder

_LARGEST_OFFSET = 30.0


class View(Protocol):
    """Made for one simulator. `to_actions` and `labels` refer to the latest `observe`."""

    observation_space: Any
    action_space: Any

    def observe(self) -> Any:
        """A batch of observations."""

    def to_actions(self, chosen: Floats) -> Floats:
        """The network's actions as actions of `V2XMEC-v0`."""

    def labels(self, placements: Records) -> Floats:
        """The network's actions that carry out placements; NaN where none does."""


class PlainView:
    """The environment's own observation and action."""

    def __init__(self, simulator: Simulator, observation: str = "flat") -> None:
        self._simulator, self._observer = simulator, make_observer(observation, simulator.slots)
        self.observation_space, self.action_space = self._observer.space, simulator.action_space

    def observe(self) -> Any:
        return self._observer(self._simulator.state)

    def to_actions(self, chosen: Floats) -> Floats:
        return as_actions(chosen, (self._simulator.count, len(self._simulator.action_names)))

    def labels(self, placements: Records) -> Floats:
        return self._simulator.encode(placements)


class Percept(NamedTuple):
    """The parts of the structured observation, each as [world, row, feature]."""

    situation: Any
    options: Any
    pending: Any
    links: Any


_LINKS_PER_ROW = 3


def _shapes(pending_rows: int) -> list[tuple[int, int]]:
    rows = (1, OPTIONS, pending_rows, _LINKS_PER_ROW * pending_rows + HELPERS)
    kinds: tuple[Any, ...] = (Situation, Option, Pending, Link)
    return [(count, len(kind._fields)) for count, kind in zip(rows, kinds, strict=True)]


def _size(pending_rows: int) -> int:
    return sum(map(math.prod, _shapes(pending_rows)))


def split_percept(rows: Any) -> Percept:
    """Views of the parts of an array or tensor of observations, whose size tells its rows."""
    parts, at = [], 0
    for shape in _shapes((rows.shape[1] - _size(0)) // (_size(1) - _size(0))):
        parts.append(rows[:, at : at + math.prod(shape)].reshape(len(rows), *shape))
        at += math.prod(shape)
    return Percept(*parts)


class _Menu(NamedTuple):
    """Each world's options, and working space."""

    options: Ints
    counts: Ints
    scratch: Floats
    linked: Ints
    no_offsets: Floats


class OptionView:
    """Feasible options with the model's equations as features; an option and offsets as actions."""

    def __init__(self, simulator: Simulator, pending_rows: int | None = None) -> None:
        self._simulator, count = simulator, simulator.count
        rows = pending_rows or simulator.slots.requests
        self._size = _size(rows)
        self._menu = _Menu(
            np.zeros((count, OPTIONS, 1 + MAX_RSUS), np.int64),
            np.zeros(count, np.int64),
            np.zeros(MAX_HELPERS),
            np.zeros(_shapes(rows)[-1][0], np.int64),
            np.zeros(RESOURCES, np.float32),
        )
        self._placements = np.zeros(count, PLACEMENT)
        self.observation_space = spaces.Box(-np.inf, np.inf, (self._size,), np.float32)
        high = np.array([OPTIONS] + [_LARGEST_OFFSET] * RESOURCES, np.float32)
        self.action_space = spaces.Box(-high, high)

    def observe(self) -> Floats:
        # With a spare row the parts are never contiguous, so one compiled version serves all.
        rows = np.zeros((self._simulator.count + 1, self._size), np.float32)
        _observe(self._simulator.state, self._menu, split_percept(rows))
        return rows[:-1]

    def to_actions(self, chosen: Floats) -> Floats:
        chosen = as_actions(chosen, (self._simulator.count, 1 + RESOURCES))
        _place(self._simulator.state, self._menu, chosen, self._placements)
        return self._simulator.encode(self._placements)

    def labels(self, placements: Records) -> Floats:
        actions = np.zeros((self._simulator.count, 1 + RESOURCES), np.float32)
        _label(self._simulator.state, self._menu, placements, actions)
        actions[actions[:, 0] < 0] = np.nan
        return np.clip(actions, self.action_space.low, self.action_space.high)


@kernel
def _observe(state: State, menu: _Menu, out: Percept) -> None:
    for w in range(len(state.status)):
        if state.status[w].phase != DECIDING:
            out.options[w, 0, 0] = 1.0  # a choice must be possible even where it is ignored
            continue
        problem, trial = compiled_remainder(state, w), state.trial[0]
        put(out.situation[w, 0], 0, situation(problem))
        describe_pending(problem, out.pending[w], out.links[w], trial, menu.scratch, menu.linked)
        menu.counts[w] = list_options(problem, menu.options[w], menu.scratch)
        describe_options(
            problem, menu.options[w][: menu.counts[w]], out.options[w], trial, menu.no_offsets
        )


@kernel
def _place(state: State, menu: _Menu, chosen: Floats, placements: Records) -> None:
    for w in range(len(chosen)):
        if state.status[w].phase == DECIDING:
            index = int(chosen[w, 0]) if 0 <= chosen[w, 0] < menu.counts[w] else 0
            option, offsets = menu.options[w, index], chosen[w][1:]
            place_option(placements[w], compiled_remainder(state, w), option, offsets)


@kernel
def _label(state: State, menu: _Menu, placements: Records, actions: Floats) -> None:
    for w in range(len(actions)):
        if state.status[w].phase == DECIDING:
            options = menu.options[w][: menu.counts[w]]
            label(compiled_remainder(state, w), placements[w], options, actions[w])
