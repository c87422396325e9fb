"""The view of `action="candidates"`: the situation, the ways to decide, and the requests to come."""

import math
from typing import Any, NamedTuple

import numpy as np

from v2x_gym._jit import kernel
from v2x_gym.model.limits import MAX_HELPERS
from v2x_gym.model.records import Placement, Plan
from v2x_gym.model.rows import Floats, Ints
from v2x_gym.simulation.simulator import Simulator
from v2x_gym.simulation.slots import Extras
from v2x_gym.simulation.state import DECIDING, State, compiled_outlook, compiled_remainder
from v2x_gym.views.base import View
from v2x_gym.views.candidates.layout import (
    COLUMNS,
    LARGEST_FEATURE,
    MISS_COST,
    PENDING_ROWS,
    SIZE,
    SPACE,
    Option,
    Tables,
    split_tables,
)
from v2x_gym.views.candidates.listing import CANDIDATES, HELPERS, candidates_menu
from v2x_gym.views.candidates.pending import Link, describe_pending, fill_risks, fill_rivalry
from v2x_gym.views.candidates.rows import (
    describe_candidate,
    describe_option,
    describe_pressure,
    describe_situation,
    mark_cheapest,
)
from v2x_gym.views.candidates.scale import fill_units, typical_scale
from v2x_gym.views.features import fill_added, put
from v2x_gym.views.listed import Listed, Menu, ScoredChoices
from v2x_gym.views.offsets import NO_OFFSETS, place_with_offsets

_SLOT, _OPTION = Option._fields.index("slot"), len(Option._fields)


def candidates_view(simulator: Simulator) -> View:
    """Its observation and its action share one list."""
    menu = candidates_menu(simulator)
    return View(CandidatesObserver(menu), ScoredChoices(menu, "candidate"))


class _Work(NamedTuple):
    trial: Plan
    helper_costs: Floats
    links: Floats
    linked: Ints
    free: Floats
    extras: Extras


class CandidatesObserver:
    """Makes the candidates observation of each world."""

    name, columns, space = CANDIDATES, COLUMNS, SPACE

    def __init__(self, menu: Menu) -> None:
        self._menu, self._simulator, links = menu, menu.simulator, PENDING_ROWS * HELPERS
        self._works = [
            _Work(
                Placement.zeros(1),
                np.zeros(MAX_HELPERS),
                np.zeros((links, len(Link._fields)), np.float32),
                np.zeros(links, np.int64),
                np.zeros(links),
                menu.simulator.slots.extras,
            )
            for _ in range(menu.simulator.threads)
        ]

    def observe(self) -> Floats:
        """A row for each world; zeros where the episode has ended."""
        rows = np.zeros((self._simulator.count, SIZE), np.float32)
        self._simulator.each(_observe, self._works, self._menu.listed(), split_tables(rows))
        return rows

    def split(self, rows: Any) -> Tables:
        """The tables of a batch of observations."""
        return split_tables(rows)

    def units_j(self) -> Floats:
        """The unit in which each world's costs are given."""
        units_j = np.ones(self._simulator.count)
        fill_units(self._simulator.state, units_j)
        return units_j


@kernel
def _observe(state: State, work: _Work, listed: Listed, out: Tables) -> None:
    for w in range(len(state.status)):
        if state.status[w].phase != DECIDING:
            continue
        problem, known = compiled_remainder(state, w), compiled_outlook(state, w)
        trial, scale = work.trial[0], typical_scale(state, w, True)
        row, rows, pending = out.situation[w, 0], out.candidates[w], out.pending[w]
        describe_situation(problem, known, scale, work.extras.online, row)
        fill_added(problem, known, problem.queue[0], work.extras, row, MISS_COST + 1)

        asking, links = describe_pending(
            problem, scale, pending, work.links, trial, work.helper_costs, work.linked
        )
        fill_risks(pending[:asking], work.links[:links], work.free)
        need = fill_rivalry(problem, scale, pending[:asking], trial)

        count, cheapest = listed.counts[w], math.inf
        for index in range(count):
            place_with_offsets(trial, problem, listed.choices[w, index], NO_OFFSETS, True)
            added = describe_candidate(problem, known, trial, work.links[:links])
            put(
                rows[index],
                put(rows[index], _OPTION, added),
                describe_pressure(problem, trial, need),
            )
            cheapest = min(cheapest, describe_option(problem, scale, trial, rows[index]))
            rows[index, _SLOT] /= HELPERS
        mark_cheapest(rows[:count], cheapest)
        _clip(rows[:count])
        _clip(pending[:asking])


@kernel
def _clip(rows: Floats) -> None:
    for index in range(len(rows)):
        for column in range(rows.shape[1]):
            rows[index, column] = min(max(rows[index, column], -LARGEST_FEATURE), LARGEST_FEATURE)
