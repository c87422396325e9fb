"""The options observation: each way to decide the request, and the requests still to come.

`situation` has no values of local computing, and `slot` is not divided by 8. In `links`, the
present task's rows come first, and there is room for three for each row of `pending`.

- `present`, `is_present_request`: flags
- `row`, `helper`: the task's row in `pending`; the first row of `links` that has the same helper
- `cost`, `cost_without`: the log cost with this helper; with the task's best other helper
- `linear_saving`: the linear cost of what this helper saves over the best other helper or the
  middle RSU cost
"""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from v2x_gym._errors import MisfitError
from v2x_gym._jit import inlined_kernel, kernel
from v2x_gym.model.records import Placement, Plan
from v2x_gym.model.rows import Floats, Ints, Rows
from v2x_gym.simulation.simulator import Simulator
from v2x_gym.simulation.slots import ROAD_WORDS, Slots
from v2x_gym.simulation.state import DECIDING, State, compiled_outlook, compiled_remainder
from v2x_gym.views.base import View
from v2x_gym.views.candidates.layout import SITUATION_NAMES, Option, Pending
from v2x_gym.views.candidates.pending import HelperCost, Link, describe_pending, request_stamp
from v2x_gym.views.candidates.rows import describe_option, describe_situation, mark_cheapest
from v2x_gym.views.candidates.scale import Scale, fill_units, typical_scale
from v2x_gym.views.listed import Listed, Menu, is_new
from v2x_gym.views.offsets import LARGEST_OFFSET, NO_OFFSETS, OFFSETS, place_with_offsets
from v2x_gym.views.shortlists import MOST_QUICK, QUICK_CUTS, QUICK_HELPERS, Shortlist, list_quickest

PLAIN, SCALED = "options", "scaled-options"
"""The second gives costs against the epoch's typical one, and lists more options."""
OLDER_OFFSETS = 4
"""These actions go without the last offset."""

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
    SITUATION_NAMES,
    Option._fields,
    Pending._fields,
    Link._fields,
)
OPTION_COLUMNS = {part: list(names) for part, names in zip(Parts._fields, _FIELDS, strict=True)}


@functools.cache
def _shapes(pending_rows: int) -> list[tuple[int, int]]:
    rows = (1, MOST_QUICK, pending_rows, _LINKS_PER_ROW * pending_rows + QUICK_HELPERS)
    return [(count, len(names)) for count, names in zip(rows, OPTION_COLUMNS.values(), strict=True)]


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
    trial: Plan
    linked: Ints
    tables: Parts
    """For one world."""
    scaled: bool


class OptionsObserver:
    """Makes the options observation of each world, with rows for that many pending requests."""

    columns = OPTION_COLUMNS

    def __init__(self, menu: Menu, pending_rows: int | None = None, name: str = PLAIN) -> None:
        self._menu, simulator = menu, menu.simulator
        self.name, self._scaled = name, name == SCALED
        rows = pending_rows or simulator.slots.requests
        self._simulator, self._size = simulator, _size(rows)
        self._known = HelperCost.zeros(simulator.count, 1, simulator.slots.helpers)
        self._works = [
            _Work(
                Placement.zeros(1),
                np.zeros(_shapes(rows)[-1][0], np.int64),
                Parts(*(np.zeros((1, *shape), np.float32) for shape in _shapes(rows))),
                self._scaled,
            )
            for _ in range(simulator.threads)
        ]
        largest = float(max(_LARGEST_FEATURE, _shapes(rows)[-1][0]))  # links name rows by number
        largest += _SCALED_MARK * self._scaled
        self.space = spaces.Box(-largest, largest, (self._size,), np.float32)

    def observe(self) -> Floats:
        """A row for each world; zeros where the episode has ended."""
        rows = np.zeros((self._simulator.count, self._size), np.float32)
        self._simulator.each(_observe, self._works, self._menu.listed(), self._known, rows)
        return rows

    def split(self, rows: Any) -> Any:
        """The tables of a batch of observations."""
        return split_parts(rows)

    def units_j(self) -> Floats:
        """The unit in which each world's costs are given."""
        units_j = self._simulator.state.systems["miss_penalty_j"].copy()
        if self._scaled:
            fill_units(self._simulator.state, units_j)
        return units_j


@inlined_kernel
def _observe(
    state: State, work: _Work, listed: Listed, costs: Rows[Rows[Rows[HelperCost]]], rows: Floats
) -> None:
    for w in range(len(state.status)):
        if state.status[w].phase != DECIDING:
            continue
        problem, trial, out = compiled_remainder(state, w), work.trial[0], work.tables
        scale = Scale(problem.system.miss_penalty_j, 1.0, QUICK_CUTS, False)
        scale = typical_scale(state, w, False) if work.scaled else scale
        known, options, cheapest = compiled_outlook(state, w), listed.counts[w], math.inf
        describe_situation(problem, known, scale, len(known.running) > 0, out.situation[0, 0])
        stamp = request_stamp(state.status[w])
        pending, links = describe_pending(
            problem, scale, out.pending[0], out.links[0], trial, costs[w], stamp, work.linked
        )
        for index in range(options):
            place_with_offsets(trial, problem, listed.choices[w, index], NO_OFFSETS, False)
            cheapest = min(cheapest, describe_option(problem, scale, trial, out.options[0, index]))
        mark_cheapest(out.options[0, :options], cheapest)
        at = _move(out.situation[0], 1, rows[w], 0)
        at = _move(out.options[0], options, rows[w], at)
        at = _move(out.pending[0], pending, rows[w], at)
        _move(out.links[0], links, rows[w], at)


@kernel
def _move(table: Floats, count: int, row: Floats, at: int) -> int:
    """Move a table's first rows to their place, leave zeros, and return the next table's place."""
    for index in range(count):
        for column in range(table.shape[1]):
            row[at + index * table.shape[1] + column] = table[index, column]
            table[index, column] = 0
    return at + table.size


def refuse_local(slots: Slots, what: str) -> None:
    """For a form or a network that knows only the paper's choices."""
    if slots.extras.local or slots.extras.road:
        beyond = "local computing or waiting" if slots.extras.local else ROAD_WORDS
        raise MisfitError(
            f"{what} cannot express {beyond}; use V2XMEC-v0 with "
            'action="candidates", and a network that was trained on those'
        )


def options_menu(simulator: Simulator, name: str = PLAIN) -> Menu:
    """The options of each world's request. They are cut short by delay alone."""
    refuse_local(simulator.slots, "the options")
    return Menu(simulator, _list_wide if name == SCALED else _list_plain, MOST_QUICK, fitted=False)


@kernel
def _list_plain(state: State, found: Shortlist, listed: Listed) -> None:
    _list(state, found, listed, False)


@kernel
def _list_wide(state: State, found: Shortlist, listed: Listed) -> None:
    _list(state, found, listed, True)


@kernel
def _list(state: State, found: Shortlist, listed: Listed, wide: bool) -> None:
    for w in range(len(listed.counts)):
        if is_new(state.status[w], listed.seen[w]):
            problem = compiled_remainder(state, w)
            listed.counts[w] = list_quickest(problem, found, wide, listed.choices[w])


class NumberedWithOffsets:
    """An action is an option's number and that many offsets. An unlisted option is a drop."""

    solver = ""

    def __init__(self, menu: Menu, offsets: int) -> None:
        self._menu = menu
        self.names: Sequence[str] = ("option", *OFFSETS[:offsets])
        high = np.array([menu.size] + [LARGEST_OFFSET] * offsets, np.float32)
        self.space = spaces.Box(-high, high)

    def decode(self, chosen: Any, placements: Plan) -> Plan:
        """Fill in and return the placements that a batch of actions stands for."""
        numbered = np.zeros((len(placements), 1 + len(OFFSETS)), np.float32)
        numbered[:, : chosen.shape[1]] = chosen
        return self._menu.place(numbered, np.zeros((len(numbered), 0), np.float32), placements)

    def encode(self, placements: Plan) -> Floats:
        """The actions for placements; NaN where the option is not listed."""
        return self._menu.numbered(placements, nearest=False)[:, : len(self.names)]


def options_view(
    simulator: Simulator,
    pending_rows: int | None = None,
    offsets: int = OLDER_OFFSETS,
    name: str = PLAIN,
) -> View:
    """What the structured networks see and do."""
    menu = options_menu(simulator, name)
    return View(OptionsObserver(menu, pending_rows, name), NumberedWithOffsets(menu, offsets))
