"""The action spaces of `V2XMECOptions-v0` that stand for an option's number with offsets."""

import math
from typing import Any

import numpy as np
from gymnasium import spaces

from v2x_gym._errors import InputError, suggest
from v2x_gym.model.records import Floats, Records
from v2x_gym.simulation.actions.options import LARGEST_OFFSET, OFFSETS, OPTIONS, OptionActions
from v2x_gym.simulation.actions.prices import PriceActions
from v2x_gym.simulation.simulator import Simulator, as_actions, refuse_nan

KINDS = ("scores", "discrete", "prices")
_RIGHT_ANGLE = math.atan(LARGEST_OFFSET)
_OPTION_NAMES = tuple(f"option{index}" for index in range(OPTIONS))


class ScoredOptions:
    """A score for each option, of which the highest listed one is taken, and then the offsets.

    An offset is the tangent of its entry, so it is gentle near 0 and still reaches far.
    """

    names: tuple[str, ...] = (*_OPTION_NAMES, *OFFSETS)

    def __init__(self, simulator: Simulator, options: OptionActions) -> None:
        self._options, self._count = options, simulator.count
        self.space: Any = spaces.Box(-1.0, 1.0, (len(self.names),), np.float32)

    def to_continuous(self, chosen: Any) -> Floats:
        """The same decisions as actions of `V2XMEC-v0`."""
        actions = as_actions(chosen, (self._count, len(self.names)))
        refuse_nan(actions, self.names)
        numbered = np.tan(_RIGHT_ANGLE * actions[:, OPTIONS - 1 :].clip(-1, 1), dtype=float)
        numbered[:, 0] = np.where(self._options.masks(), actions[:, :OPTIONS], -np.inf).argmax(1)
        return self._options.to_continuous(numbered)

    def from_numbered(self, numbered: Floats) -> Any:
        """The actions for options' numbers with offsets."""
        actions = np.zeros((len(numbered), len(self.names)), np.float32)
        actions[np.arange(len(numbered)), numbered[:, 0].astype(int)] = 1.0
        offsets = np.arctan(numbered[:, 1:], dtype=float) / _RIGHT_ANGLE
        actions[:, OPTIONS : OPTIONS + offsets.shape[1]] = offsets
        return actions

    def for_placements(self, placements: Records) -> Any:
        """The actions that come nearest to placements."""
        return self.from_numbered(self._options.for_placements(placements, nearest=True))


class NumberedOptions(ScoredOptions):
    """An option's number alone, with the usual resources. An unlisted one is a drop."""

    names = _OPTION_NAMES

    def __init__(self, simulator: Simulator, options: OptionActions) -> None:
        super().__init__(simulator, options)
        self.space = spaces.Discrete(OPTIONS)

    def to_continuous(self, chosen: Any) -> Floats:
        numbers = as_actions(chosen, (self._count,))
        if not np.isin(numbers, np.arange(OPTIONS)).all():
            raise InputError(
                f"action: expected whole numbers from 0 to {OPTIONS - 1}, got {chosen}"
            )
        return self._options.to_continuous(numbers[:, None])

    def from_numbered(self, numbered: Floats) -> Any:
        return numbered[:, 0].astype(np.int64)


def option_space(
    name: str, simulator: Simulator, options: OptionActions
) -> ScoredOptions | PriceActions:
    """The kind of action that `action=` names."""
    if name not in KINDS:
        raise InputError(f"action: unknown kind {name!r}; {suggest(str(name), KINDS)}")
    if name == "prices":
        return PriceActions(simulator)
    return (ScoredOptions if name == "scores" else NumberedOptions)(simulator, options)
