"""Actions that choose among a request's listed options, and give offsets for its resources."""

import math
from typing import Any

import numpy as np
from gymnasium import spaces

from v2x_gym._jit import kernel
from v2x_gym.model.records import PLACEMENT, Floats, Ints, Records
from v2x_gym.simulation.actions.option_lists import (
    CANDIDATES,
    OptionList,
    empty_option_list,
    list_options,
)
from v2x_gym.simulation.actions.options import (
    LARGEST_OFFSET,
    OFFSETS,
    distance,
    fill_offsets,
    place_option,
)
from v2x_gym.simulation.simulator import Simulator, as_actions, refuse_nan
from v2x_gym.simulation.state import DECIDING, State, compiled_remainder

OLDER_OFFSETS = 4
"""The older lists go without the last offset."""
ON_TIME = -0.7
"""Any `early` up to 0 ends at the deadline. Aiming below 0 keeps small errors free of cost."""
RIGHT_ANGLE = math.atan(LARGEST_OFFSET)


class OptionActions:
    """An action is an option's number and that many offsets."""

    solver = ""

    def __init__(self, simulator: Simulator, name: str, offsets: int = OLDER_OFFSETS) -> None:
        self.simulator, self.name = simulator, name
        self._lists = [empty_option_list(simulator.slots, name) for _ in range(simulator.threads)]
        self._placements = np.zeros(simulator.count, PLACEMENT)
        self.size, self.offsets = len(self._lists[0].rows), offsets
        high = np.array([self.size] + [LARGEST_OFFSET] * offsets, np.float32)
        self.space = spaces.Box(-high, high)

    def masks(self) -> Any:
        """[world, option]: which are listed. The drop always is."""
        counts = np.ones(self.simulator.count, np.int64)
        self.simulator.each(_count, self._lists, counts)
        return np.arange(self.size) < counts[:, None]

    def to_continuous(self, chosen: Floats, scores: Floats | None = None) -> Floats:
        """The same decisions as actions of `V2XMEC-v0`. An unlisted option is a drop.

        With `scores`, the listed option with the highest one takes the place of the number.
        """
        padded = np.zeros((self.simulator.count, 1 + len(OFFSETS)), np.float32)
        padded[:, : chosen.shape[1]] = chosen
        scores = np.zeros((len(padded), 0), np.float32) if scores is None else scores
        self.simulator.each(_place, self._lists, padded, scores, self._placements)
        return self.simulator.encode(self._placements)

    def for_placements(self, placements: Records, nearest: bool = False) -> Floats:
        """The actions for placements. Where the option is not listed: NaN, or the `nearest`."""
        actions = np.zeros((self.simulator.count, 1 + len(OFFSETS)), np.float32)
        # A planner's placements have the limits from before its earlier requests took their part.
        placements = self.simulator.decode(self.simulator.encode(placements))
        _encode(self.simulator.state, self._lists[0], placements, nearest, actions)
        actions[actions[:, 0] < 0] = np.nan
        return np.clip(actions[:, : len(self.space.low)], self.space.low, self.space.high)


class ScoredOptions:
    """A score for each option, of which the highest listed one is taken, and then the offsets.

    An offset is the tangent of its entry, so it is gentle near 0 and still reaches far.
    """

    solver = ""

    def __init__(self, options: OptionActions) -> None:
        self.options, self._size = options, options.size
        word = "candidate" if options.name == CANDIDATES else "option"
        self.names = (*(f"{word}{n}" for n in range(self._size)), *OFFSETS[: options.offsets])
        self.space: Any = spaces.Box(-1.0, 1.0, (len(self.names),), np.float32)

    def to_continuous(self, chosen: Any) -> Floats:
        """The same decisions as actions of `V2XMEC-v0`."""
        actions = as_actions(chosen, (self.options.simulator.count, len(self.names)))
        refuse_nan(actions, self.names)
        numbered = np.tan(RIGHT_ANGLE * actions[:, self._size - 1 :].clip(-1, 1), dtype=float)
        return self.options.to_continuous(numbered, actions)

    def from_numbered(self, numbered: Floats) -> Any:
        """The actions for options' numbers with offsets."""
        actions = np.zeros((len(numbered), len(self.names)), np.float32)
        actions[np.arange(len(numbered)), numbered[:, 0].astype(int)] = 1.0
        offsets = np.arctan(numbered[:, 1:], dtype=float) / RIGHT_ANGLE
        actions[:, self._size : self._size + offsets.shape[1]] = offsets
        return actions

    def for_placements(self, placements: Records) -> Any:
        """The actions that come nearest to placements."""
        return self.from_numbered(self.options.for_placements(placements, nearest=True))


@kernel
def _count(state: State, listed: OptionList, counts: Ints) -> None:
    for w in range(len(counts)):
        if state.status[w].phase == DECIDING:
            counts[w] = list_options(compiled_remainder(state, w), listed)


@kernel
def _place(
    state: State, listed: OptionList, chosen: Floats, scores: Floats, placements: Records
) -> None:
    for w in range(len(chosen)):
        if state.status[w].phase == DECIDING:
            problem = compiled_remainder(state, w)
            count = list_options(problem, listed)
            index = int(chosen[w, 0]) if 0 <= chosen[w, 0] < count and not scores.shape[1] else 0
            for other in range(count * (scores.shape[1] > 0)):
                index = other if scores[w, other] > scores[w, index] else index
            place_option(placements[w], problem, listed.rows[index], chosen[w][1:], listed.fitted)


@kernel
def _encode(
    state: State, listed: OptionList, placements: Records, nearest: bool, actions: Floats
) -> None:
    for w in range(len(actions)):
        if state.status[w].phase == DECIDING:
            problem, least = compiled_remainder(state, w), math.inf
            for index in range(list_options(problem, listed)):
                apart = distance(problem, placements[w], listed.rows[index])
                if apart < least:
                    least, actions[w, 0] = apart, index if nearest or apart == 0 else -1
            fill_offsets(problem, placements[w], actions[w][1:], listed.fitted)
