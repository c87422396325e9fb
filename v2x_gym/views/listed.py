"""Actions that choose among a request's listed choices, and give offsets for the resources."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from v2x_gym._jit import inlined_kernel, kernel
from v2x_gym.model.choices import CUT, NO_PATH, PATH, ROUTE, empty_choices, path_taken
from v2x_gym.model.records import OWN, Instance, Placement, Plan
from v2x_gym.model.rows import Floats, Ints, copied
from v2x_gym.simulation.prefetch import prefetch, prefetch_placement, prefetch_requests
from v2x_gym.simulation.simulator import Simulator
from v2x_gym.simulation.state import DECIDING, State, Status, compiled_remainder
from v2x_gym.views.base import as_actions, has_nan, refuse_nan
from v2x_gym.views.offsets import (
    LARGEST_OFFSET,
    OFFSETS,
    RIGHT_ANGLE,
    fill_offsets,
    offsets_in,
    place_with_offsets,
)
from v2x_gym.views.shortlists import shortlist_for
from v2x_gym.views.spans import miss_if_impossible

_USUAL_ROWS = 6


class Listed(NamedTuple):
    """The choices of each world's request."""

    choices: Ints
    """[world, row, entry]"""
    counts: Ints
    seen: Ints
    """[world, 2]: the serial number of the epoch, and the turn in it, that were listed last."""


class Menu:
    """Lists each request's choices once, for both the observation and the action.

    `lister(state, shortlist, listed)` is a kernel that fills in the worlds that `is_new`. If
    `fitted`, the usual power depends on the task.
    """

    def __init__(
        self, simulator: Simulator, lister: Callable[..., None], size: int, fitted: bool
    ) -> None:
        self.simulator, self._lister, self.size, self.fitted = simulator, lister, size, fitted
        self.shortlists = [shortlist_for(simulator.slots) for _ in range(simulator.threads)]
        count = simulator.count
        choices = empty_choices(count * size, simulator.slots.rsus).reshape(count, size, -1)
        self.latest = Listed(choices, np.ones(count, np.int64), np.full((count, 2), -1))
        """What was listed last. An observer may bring it up to date itself."""

    def listed(self) -> Listed:
        """The present requests' choices. The first of each is the drop."""
        self.simulator.each(self._lister, self.shortlists, self.latest)
        return self.latest

    def place(self, numbered: Floats, scores: Floats, placements: Plan) -> Plan:
        """Fill in the placements for rows of a choice's number and all offsets.

        A number that is not listed is a drop. If `scores` has columns, the listed choice with the
        highest one takes the place of the number.
        """
        fitted = [self.fitted] * self.simulator.threads
        numbered, scores = (np.ascontiguousarray(one, np.float32) for one in (numbered, scores))
        self.simulator.each(_place, fitted, self.listed(), numbered, scores, placements)
        return placements

    def numbered(self, placements: Plan, nearest: bool) -> Floats:
        """The reverse. Where a choice is not listed, its row is NaN, or that of the `nearest`."""
        rows = np.zeros((len(placements), 1 + len(OFFSETS)), np.float32)
        _number(self.simulator.state, self.listed(), copied(placements), self.fitted, nearest, rows)
        rows[rows[:, 0] < 0] = np.nan
        rows[:, 1:] = rows[:, 1:].clip(-LARGEST_OFFSET, LARGEST_OFFSET)
        return rows


@inlined_kernel
def is_new(status: Status, seen: Ints) -> bool:
    """Whether a world has a request that was not `seen` yet. From now on it is."""
    new = (status.phase == DECIDING) & (
        (seen[0] != status.epochs_begun) | (seen[1] != status.decided)
    )
    if new:
        seen[0], seen[1] = status.epochs_begun, status.decided
    return new


class ScoredChoices:
    """A score for each row of a menu, of which the highest listed one is taken, and then offsets.

    An offset is the tangent of its entry, so it is gentle near 0 and still reaches far.
    """

    solver = ""

    def __init__(self, menu: Menu, word: str, offsets: int = len(OFFSETS)) -> None:
        self.menu = menu
        self.names: Sequence[str] = (*(f"{word}{n}" for n in range(menu.size)), *OFFSETS[:offsets])
        self.space: Any = spaces.Box(-1.0, 1.0, (len(self.names),), np.float32)

    def decode(self, chosen: Any, placements: Plan) -> Plan:
        """Fill in and return the placements that a batch of actions stands for."""
        actions = as_actions(chosen, (len(placements), len(self.names)))
        if has_nan(actions):
            refuse_nan(actions, self.names)
        numbered = np.zeros((len(actions), 1 + len(OFFSETS)), np.float32)
        _read_offsets(actions, self.menu.size, numbered)
        return self.menu.place(numbered, actions, placements)

    def encode(self, placements: Plan) -> Any:
        """The actions that come nearest to placements."""
        return self.from_numbered(self.menu.numbered(placements, nearest=True))

    def from_numbered(self, numbered: Floats) -> Any:
        """The actions for choices' numbers with offsets."""
        actions, size = np.zeros((len(numbered), len(self.names)), np.float32), self.menu.size
        actions[np.arange(len(numbered)), numbered[:, 0].astype(int)] = 1.0
        offsets = np.arctan(numbered[:, 1 : 1 + len(self.names) - size], dtype=float) / RIGHT_ANGLE
        actions[:, size : size + offsets.shape[1]] = offsets
        return actions


@kernel
def _read_offsets(actions: Floats, first: int, numbered: Floats) -> None:
    for w in range(len(actions)):
        for k in range(actions.shape[1] - first):
            angle = np.float32(RIGHT_ANGLE) * np.float32(min(max(actions[w, first + k], -1), 1))
            numbered[w, 1 + k] = math.tan(np.float64(angle))


@inlined_kernel
def _place(
    state: State, fitted: bool, listed: Listed, numbered: Floats, scores: Floats, placements: Plan
) -> None:
    for w in range(len(numbered)):
        prefetch_requests(state, w)
        prefetch_placement(placements, w)
        prefetch(listed.choices[min(w + 1, len(numbered) - 1), :_USUAL_ROWS])
        if state.status[w].phase == DECIDING:
            count, number = listed.counts[w], numbered[w, 0]
            index = int(number) if 0 <= number < count else 0
            for other in range(count * (scores.shape[1] > 0)):
                index = other if scores[w, other] > scores[w, index] else index
            problem, offsets = compiled_remainder(state, w), offsets_in(numbered[w])
            place_with_offsets(placements[w], problem, listed.choices[w, index], offsets, fitted)
            miss_if_impossible(placements[w])


@kernel
def _number(
    state: State, listed: Listed, placements: Plan, fitted: bool, nearest: bool, rows: Floats
) -> None:
    for w in range(len(rows)):
        if state.status[w].phase == DECIDING:
            problem, least = compiled_remainder(state, w), math.inf
            for index in range(listed.counts[w]):
                apart = _distance(problem, placements[w], listed.choices[w, index])
                if apart < least:
                    least, rows[w, 0] = apart, index if nearest or apart == 0 else -1
            fill_offsets(problem, placements[w], rows[w, 1:], fitted)


@kernel
def _distance(problem: Instance, placement: Placement, choice: Ints) -> float:
    """0 if the placement makes that choice. Else it grows with the subtasks that move."""
    same = choice[PATH] == path_taken(problem, placement)
    if choice[PATH] >= NO_PATH:
        return 0.0 if same else 1e6 if choice[PATH] == NO_PATH else 2e5
    path = problem.paths[placement.vehicle, choice[PATH]]
    if path.tier != placement.tier:
        return 1e5
    moved = abs(choice[CUT] - placement.stages[OWN].subtasks) * (path.servers > 0)
    moved *= 4 if path.shared else 1
    for k in range(min(path.servers, placement.stage_count) * path.shared):
        moved += abs(choice[ROUTE + k] - placement.route[k])
    return moved + 1e4 * (not same)
