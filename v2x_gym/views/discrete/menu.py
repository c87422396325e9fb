"""The fixed list of choices, for a central agent's next request or for every request alone."""

from typing import Any, NamedTuple

import numpy as np

from v2x_gym._jit import inlined_kernel, kernel, pasted
from v2x_gym.model.choices import PATH, empty_choices
from v2x_gym.model.records import DROPPED, Instance, Plan, with_queue
from v2x_gym.model.rows import Floats, Ints, Rows
from v2x_gym.simulation.simulator import Simulator
from v2x_gym.simulation.state import (
    DECIDING,
    State,
    compiled_outlook,
    compiled_remainder,
    undecided,
)
from v2x_gym.views.candidates.layout import clip_features
from v2x_gym.views.discrete.features import describe_own, describe_state
from v2x_gym.views.discrete.layout import (
    DROP,
    OWN_CPU,
    STAY,
    USUAL,
    Indices,
    local_size,
    state_names,
)
from v2x_gym.views.discrete.listing import UNLISTED, list_choices, nearest_index
from v2x_gym.views.discrete.resources import ask_for, fill_controls
from v2x_gym.views.discrete.sharing import Shares, controls_in, share_out, shares_for
from v2x_gym.views.listed import is_new
from v2x_gym.views.shortlists import Shortlist, shortlist_for
from v2x_gym.views.spans import miss_if_impossible


class _Work(NamedTuple):
    at: Indices
    alone: bool
    found: Shortlist
    costs_j: Floats
    shares: Shares


class FixedMenu:
    """Lists each request's choices once, for the observation, the masks and the action.

    If `alone`, it serves all of an epoch's requests, and each is treated as the only one. Otherwise
    it serves the next. `rows` is [world, turn], and says which row of an array is each request's.
    """

    def __init__(self, simulator: Simulator, alone: bool) -> None:
        self.simulator, self.alone, self.at = simulator, alone, Indices.of(simulator.slots)
        self.turns = simulator.state.queue.shape[1] if alone else 1
        slots, shape = simulator.slots, (simulator.count, self.turns, self.at.choices, -1)
        self._choices = empty_choices(int(np.prod(shape[:-1])), slots.rsus).reshape(shape)
        self._seen = np.full((simulator.count, 2), -1)
        self._works = [
            _Work(
                self.at,
                alone,
                shortlist_for(slots),
                np.zeros(self.at.choices),
                shares_for(self.turns, slots.resources),
            )
            for _ in range(simulator.threads)
        ]

    def present(self) -> Any:
        """[world, turn]: whether there is a request."""
        return np.arange(self.turns) < undecided(self.simulator.state)[:, None]

    def packed(self) -> tuple[Ints, int]:
        """The `rows` that put all requests one after the other, and their number."""
        present = self.present()
        return present.cumsum().reshape(present.shape) - 1, int(present.sum())

    def observe(self, rows: Ints, count: int) -> Floats:
        """That many rows with what each vehicle knows, and zeros where there is no request."""
        seen = np.zeros((count, local_size(self.at.choices)), np.float32)
        self._each(_observe, seen, rows)
        return seen

    def state(self) -> Floats:
        """A row for each world that sums up its undecided requests and its load."""
        rows = np.zeros((self.simulator.count, len(state_names(self.at))), np.float32)
        self.simulator.each(_sum_up, self._works, rows)
        return rows

    def masks(self, rows: Ints, count: int) -> Any:
        """Which choices are allowed. The drop always is."""
        self.simulator.each(_list, self._works, self._choices, self._seen)
        masks, present = np.zeros((count, self.at.choices), bool), self.present()
        masks[rows[present]] = self._choices[..., PATH][present] != UNLISTED
        masks[:, DROP] = True
        return masks

    def place(self, asks: Floats, rows: Ints, plans: Rows[Plan]) -> None:
        """Fill in valid placements for rows of a score for each choice, and then controls."""
        self._each(_place, asks, rows, plans)

    def nearest(self, plans: Rows[Plan], rows: Ints, count: int) -> Floats:
        """The reverse: rows of an index, which may be masked, and then controls."""
        found = np.zeros((count, 1 + len(USUAL)), np.float32)
        self._each(_nearest, found, rows, plans)
        return found

    def _each(self, function: Any, table: Floats, *batches: Any) -> None:
        own = [(work, table) for work in self._works]
        self.simulator.each(function, own, self._choices, self._seen, *batches)


@pasted
def _as_seen_by(problem: Instance, n: int, alone: bool) -> Instance:
    """The problem whose first request is that of a turn."""
    return with_queue(problem, problem.queue[n : n + 1 if alone else len(problem.queue)])


@kernel
def _listed(state: State, w: int, work: _Work, choices: Ints, seen: Ints) -> int:
    """List a world's choices, unless that is done. Returns for how many requests."""
    if state.status[w].phase != DECIDING:
        return 0
    problem, known = compiled_remainder(state, w), compiled_outlook(state, w)
    turns = len(problem.queue) if work.alone else 1
    for n in range(turns * is_new(state.status[w], seen[w])):
        own = _as_seen_by(problem, n, work.alone)
        list_choices(own, known, work.at, work.found, work.costs_j, choices[w, n])
    return turns


@kernel
def _list(state: State, work: _Work, choices: Ints, seen: Ints) -> None:
    for w in range(len(choices)):
        _listed(state, w, work, choices, seen)


@kernel
def _observe(
    state: State, own: tuple[_Work, Floats], choices: Ints, seen: Ints, rows: Ints
) -> None:
    work, out = own
    for w in range(len(choices)):
        for n in range(_listed(state, w, work, choices, seen)):
            problem, row = _as_seen_by(compiled_remainder(state, w), n, work.alone), out[rows[w, n]]
            describe_own(
                problem, compiled_outlook(state, w), choices[w, n], work.found.trial[0], row
            )
            clip_features(row)


@kernel
def _sum_up(state: State, work: _Work, out: Floats) -> None:
    for w in range(len(out)):
        if state.status[w].phase == DECIDING:
            describe_state(
                compiled_remainder(state, w), compiled_outlook(state, w), work.at, out[w]
            )
            clip_features(out[w])


@kernel
def _place(
    state: State,
    own: tuple[_Work, Floats],
    choices: Ints,
    seen: Ints,
    rows: Ints,
    plans: Rows[Plan],
) -> None:
    work, asks = own
    for w in range(len(choices)):
        turns, problem = _listed(state, w, work, choices, seen), compiled_remainder(state, w)
        for n in range(turns):
            ask, controls = asks[rows[w, n]], work.shares.controls[n]
            for k in range(len(controls)):
                controls[k] = min(max(ask[work.at.choices + k], -1.0), 1.0)
            choice = choices[w, n, _highest(ask, choices[w, n])]
            ask_for(plans[w, n], _as_seen_by(problem, n, work.alone), choice, controls_in(controls))
            plans[w, n].cause = DROPPED
            miss_if_impossible(plans[w, n])
        if turns and work.alone:
            share_out(problem, compiled_outlook(state, w), work.shares, plans[w])


@inlined_kernel
def _highest(scores: Floats, choices: Ints) -> int:
    """The allowed choice with the highest score. In a tie, serving goes before waiting."""
    best = DROP
    for index in range(STAY, len(choices)):
        if choices[index, PATH] != UNLISTED:
            wins_ties = best < OWN_CPU and scores[index] == scores[best]
            best = index if wins_ties or scores[index] > scores[best] else best
    return best


@kernel
def _nearest(
    state: State,
    own: tuple[_Work, Floats],
    choices: Ints,
    seen: Ints,
    rows: Ints,
    plans: Rows[Plan],
) -> None:
    (work, out), usual = own, own[0].found.trial[0]
    for w in range(len(choices)):
        for n in range(_listed(state, w, work, choices, seen)):
            problem, row = _as_seen_by(compiled_remainder(state, w), n, work.alone), out[rows[w, n]]
            index = nearest_index(problem, work.at, plans[w, n], choices[w, n])
            listed = choices[w, n, index, PATH] != UNLISTED
            ask_for(usual, problem, choices[w, n, index if listed else DROP], USUAL)
            row[0] = index
            fill_controls(problem.system, plans[w, n], usual, row[1:])
