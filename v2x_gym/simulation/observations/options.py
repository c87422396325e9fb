"""The options observation: each way to decide the request, and the requests still to come."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from v2x_gym._jit import inlined, kernel
from v2x_gym.model.limits import MAX_HELPERS
from v2x_gym.model.records import Floats, Ints, Records
from v2x_gym.simulation.actions.option_lists import (
    HELPERS,
    OPTIONS,
    PLAIN,
    SCALED,
    OptionList,
    empty_option_list,
    list_options,
)
from v2x_gym.simulation.observations.features import (
    ONLINE_NAMES,
    ObjectiveFeatures,
    fill_online,
    objective_features,
    put,
)
from v2x_gym.simulation.observations.option_features import (
    Link,
    Option,
    Pending,
    Scale,
    Situation,
    describe_options,
    describe_pending,
    log_cost,
    scale_of,
    situation,
)
from v2x_gym.simulation.simulator import Simulator
from v2x_gym.simulation.state import DECIDING, State, compiled_outlook, compiled_remainder

_LINKS_PER_ROW = 3
_LARGEST_FEATURE = 200
_SCALED_MARK = 0.5
"""It widens the bounds, so that a model's space tells which observation it was trained on."""


class Parts(NamedTuple):
    """The parts of the observation, each as [world, row, feature]."""

    situation: Any
    options: Any
    pending: Any
    links: Any


_FIELDS = (
    Situation._fields + ObjectiveFeatures._fields + (*ONLINE_NAMES, "miss_cost"),
    Option._fields,
    Pending._fields,
    Link._fields,
)
COLUMNS = {part: list(names) for part, names in zip(Parts._fields, _FIELDS, strict=True)}


@functools.cache
def _shapes(pending_rows: int) -> list[tuple[int, int]]:
    rows = (1, OPTIONS, pending_rows, _LINKS_PER_ROW * pending_rows + HELPERS)
    return [(count, len(names)) for count, names in zip(rows, COLUMNS.values(), strict=True)]


@functools.cache
def _size(pending_rows: int) -> int:
    return sum(map(math.prod, _shapes(pending_rows)))


def _rows_in(size: int) -> int:
    return (size - _size(0)) // (_size(1) - _size(0))


def split_parts(rows: Any) -> Parts:
    """Views of the parts of an array or tensor of observations, whose size tells its rows."""
    parts, at = [], 0
    for shape in _shapes(_rows_in(rows.shape[1])):
        parts.append(rows[:, at : at + math.prod(shape)].reshape(len(rows), *shape))
        at += math.prod(shape)
    return Parts(*parts)


def is_options(space: Any) -> bool:
    """Whether a space is large enough to be that of this observation."""
    return isinstance(space, spaces.Box) and math.prod(space.shape) >= _size(1)


def pending_rows_of(space: Any) -> int | None:
    """For how many pending requests a space has rows, if it is that of this observation."""
    if not is_options(space):
        return None
    size = math.prod(space.shape)
    return rows if _size(rows := _rows_in(size)) == size else None


def name_of(space: Any) -> str:
    """Which of the two observations has that space."""
    marked = (
        isinstance(space, spaces.Box)
        and space.is_bounded()
        and space.high.max() % 1 == _SCALED_MARK
    )
    return SCALED if marked else PLAIN


class _Work(NamedTuple):
    trial: Records
    listed: OptionList
    helper_costs: Floats
    linked: Ints
    tables: Parts
    """For one world."""
    scaled: bool


class OptionsObserver:
    """Makes the options observation of each world, with rows for that many pending requests."""

    columns = COLUMNS

    def __init__(
        self, simulator: Simulator, pending_rows: int | None = None, name: str = PLAIN
    ) -> None:
        self.name, self._scaled = name, name == SCALED
        rows = pending_rows or simulator.slots.requests
        self._simulator, self._size = simulator, _size(rows)
        self._works = [
            _Work(
                work.trial,
                empty_option_list(simulator.slots, name),
                np.zeros(MAX_HELPERS),
                np.zeros(_shapes(rows)[-1][0], np.int64),
                Parts(*(np.zeros((1, *shape), np.float32) for shape in _shapes(rows))),
                self._scaled,
            )
            for work in simulator.works
        ]
        largest = float(max(_LARGEST_FEATURE, _shapes(rows)[-1][0]))  # links name rows by number
        largest += _SCALED_MARK * self._scaled
        self.space = spaces.Box(-largest, largest, (self._size,), np.float32)

    def observe(self) -> Floats:
        """A row for each world; zeros where the episode has ended."""
        rows = np.zeros((self._simulator.count, self._size), np.float32)
        self._simulator.each(_observe, self._works, rows)
        return rows

    def split(self, rows: Any) -> Any:
        """The tables of a batch of observations."""
        return split_parts(rows)

    def units_j(self) -> Floats:
        """The unit in which each world's costs are given."""
        units_j = np.ones(self._simulator.count)
        fill_units(self._simulator.state, self._scaled, units_j)
        return units_j


@inlined
def scale_in(state: State, w: int, scaled: bool, fitted: bool) -> Scale:
    requests = state.queue[w, : state.status[w].requests]
    return scale_of(compiled_remainder(state, w), requests, scaled, fitted)


@kernel
def fill_units(state: State, scaled: bool, units_j: Floats) -> None:
    for w in range(len(units_j)):
        if state.status[w].phase == DECIDING:
            units_j[w] = scale_in(state, w, scaled, False).unit_j


@kernel
def _observe(state: State, work: _Work, rows: Floats) -> None:
    for w in range(len(state.status)):
        if state.status[w].phase != DECIDING:
            continue
        problem, trial, out = compiled_remainder(state, w), work.trial[0], work.tables
        at = put(out.situation[0, 0], 0, situation(problem))
        at = put(out.situation[0, 0], at, objective_features(problem, problem.queue[0]))
        if state.running.shape[1]:
            fill_online(problem, compiled_outlook(state, w), out.situation[0, 0], at)
        scale = scale_in(state, w, work.scaled, work.listed.fitted)
        out.situation[0, 0, -1] = log_cost(scale.miss)
        pending, links = describe_pending(
            problem, scale, out.pending[0], out.links[0], trial, work.helper_costs, work.linked
        )
        options = list_options(problem, work.listed)
        describe_options(
            problem,
            scale,
            work.listed.rows[:options],
            out.options[0],
            trial,
            work.listed.no_offsets,
        )
        at = move(out.situation[0], 1, rows[w], 0)
        at = move(out.options[0], options, rows[w], at)
        at = move(out.pending[0], pending, rows[w], at)
        move(out.links[0], links, rows[w], at)


@kernel
def move(table: Floats, count: int, row: Floats, at: int) -> int:
    """Move a table's first rows to their place, leave zeros, and return the next table's place."""
    for index in range(count):
        for column in range(table.shape[1]):
            row[at + index * table.shape[1] + column] = table[index, column]
            table[index, column] = 0
    return at + table.size
