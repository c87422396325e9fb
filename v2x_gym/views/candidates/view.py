"""The view of `action="candidates"`: the situation, the ways to decide, and later requests."""

import math
from typing import Any, NamedTuple

import numpy as np

from v2x_gym._jit import inlined_kernel
from v2x_gym.model.rows import Floats, Ints, Rows
from v2x_gym.simulation.prefetch import prefetch, prefetch_pending
from v2x_gym.simulation.simulator import Simulator
from v2x_gym.simulation.slots import Extras
from v2x_gym.simulation.state import DECIDING, State, compiled_outlook, compiled_remainder
from v2x_gym.views.added_features import fill_added
from v2x_gym.views.base import View
from v2x_gym.views.candidates.layout import (
    COLUMNS,
    MISS_COST,
    PENDING_ROWS,
    SHAPES,
    SIZE,
    SPACE,
    Option,
    Tables,
    clip_features,
    split_tables,
)
from v2x_gym.views.candidates.listing import CANDIDATES, HELPERS, candidates_menu, list_if_new
from v2x_gym.views.candidates.pending import (
    HelperCost,
    Link,
    Need,
    describe_pending,
    fill_risks,
    fill_rivalry,
    request_stamp,
)
from v2x_gym.views.candidates.rows import (
    describe_candidate,
    describe_option,
    describe_pressure,
    describe_situation,
    mark_cheapest,
)
from v2x_gym.views.candidates.scale import fill_units, scale_for, typical_scale
from v2x_gym.views.features import put
from v2x_gym.views.listed import Listed, Menu, ScoredChoices
from v2x_gym.views.offsets import NO_OFFSETS, place_with_offsets
from v2x_gym.views.shortlists import Shortlist

(_, _CANDIDATES_AT), _CANDIDATES, _PENDING = SHAPES
_PENDING_AT = _CANDIDATES_AT + math.prod(_CANDIDATES)
_USUAL_HELPERS = 4
_SLOT, _OPTION = Option._fields.index("slot"), len(Option._fields)


def candidates_view(simulator: Simulator) -> View:
    """Its observation and its action share one list."""
    menu = candidates_menu(simulator)
    return View(CandidatesObserver(menu), ScoredChoices(menu, "candidate"))


class _Work(NamedTuple):
    found: Shortlist
    links: Floats
    linked: Ints
    free: Floats
    needs: Rows[Need]
    extras: Extras


class CandidatesObserver:
    """Makes the candidates observation of each world."""

    name, columns, space = CANDIDATES, COLUMNS, SPACE

    def __init__(self, menu: Menu) -> None:
        self._menu, self._simulator, links = menu, menu.simulator, PENDING_ROWS * HELPERS
        self._known = HelperCost.zeros(
            menu.simulator.count, PENDING_ROWS, menu.simulator.slots.helpers
        )
        self._works = [
            _Work(
                found,
                np.zeros((links, len(Link._fields)), np.float32),
                np.zeros(links, np.int64),
                np.zeros(links),
                Need.zeros(menu.simulator.slots.resources),
                menu.simulator.slots.extras,
            )
            for found in menu.shortlists
        ]

    def observe(self) -> Floats:
        """A row for each world; zeros where the episode has ended."""
        rows = np.zeros((self._simulator.count, SIZE), np.float32)
        self._simulator.each(_observe, self._works, self._menu.latest, self._known, rows)
        return rows

    def split(self, rows: Any) -> Tables:
        """The tables of a batch of observations."""
        return split_tables(rows)

    def units_j(self) -> Floats:
        """The unit in which each world's costs are given."""
        units_j = np.ones(self._simulator.count)
        fill_units(self._simulator.state, units_j)
        return units_j


@inlined_kernel
def _observe(
    state: State, work: _Work, listed: Listed, costs: Rows[Rows[Rows[HelperCost]]], out: Floats
) -> None:
    for w in range(len(state.status)):
        prefetch_pending(state, w)
        if state.status[w].phase != DECIDING:
            continue
        status = state.status[w]
        for n in range(min(status.requests - status.decided, PENDING_ROWS)):
            prefetch(costs[w, (request_stamp(status) + n) % PENDING_ROWS, :_USUAL_HELPERS])
        list_if_new(state, w, work.found, listed)  # in this pass, while the world is in the cache
        problem, known = compiled_remainder(state, w), compiled_outlook(state, w)
        trial, scale = work.found.trial[0], typical_scale(state, w, True)
        row, rows = out[w, :_CANDIDATES_AT], out[w, _CANDIDATES_AT:_PENDING_AT].reshape(_CANDIDATES)
        pending, stamp = out[w, _PENDING_AT:].reshape(_PENDING), request_stamp(status)
        describe_situation(problem, known, scale, work.extras.online, row)
        fill_added(problem, known, problem.queue[0], work.extras, row, MISS_COST + 1)

        asking, links = describe_pending(
            problem, scale, pending, work.links, trial, costs[w], stamp, work.linked
        )
        fill_risks(pending[:asking], work.links[:links], work.free)
        pace_hz = fill_rivalry(problem, scale, pending[:asking], trial, work.needs)
        scale = scale_for(scale, problem.vehicles[problem.queue[0]])

        count, cheapest = listed.counts[w], math.inf
        for index in range(count):
            place_with_offsets(trial, problem, listed.choices[w, index], NO_OFFSETS, True)
            added = describe_candidate(problem, known, trial, work.links[:links])
            put(
                rows[index],
                put(rows[index], _OPTION, added),
                describe_pressure(problem, trial, work.needs, pace_hz),
            )
            cheapest = min(cheapest, describe_option(problem, scale, trial, rows[index]))
            rows[index, _SLOT] /= HELPERS
        mark_cheapest(rows[:count], cheapest)
        clip_features(out[w, _CANDIDATES_AT : _CANDIDATES_AT + count * _CANDIDATES[1]])
        clip_features(out[w, _PENDING_AT : _PENDING_AT + asking * _PENDING[1]])
