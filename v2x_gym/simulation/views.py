"""A view pairs an observation with a kind of action, for all worlds of a simulator."""

from typing import Any, NamedTuple, Protocol

from v2x_gym.model.records import Floats, Records
from v2x_gym.simulation.actions.options import OFFSETS, OptionActions
from v2x_gym.simulation.actions.prices import PriceActions
from v2x_gym.simulation.observations.options import OptionsObserver
from v2x_gym.simulation.observations.registry import Observer, make_observer
from v2x_gym.simulation.simulator import Simulator, as_actions


class Actions(Protocol):
    """A kind of action. It is made for one simulator, and speaks of each world's next request."""

    space: Any

    def to_continuous(self, chosen: Floats) -> Floats:
        """The same decisions as actions of `V2XMEC-v0`."""

    def for_placements(self, placements: Records) -> Floats:
        """The actions that carry out placements; NaN where none does."""


class ContinuousActions:
    """The actions of `V2XMEC-v0` itself."""

    def __init__(self, simulator: Simulator) -> None:
        self._simulator, self.space = simulator, simulator.action_space

    def to_continuous(self, chosen: Floats) -> Floats:
        return as_actions(chosen, (self._simulator.count, len(self._simulator.action_names)))

    def for_placements(self, placements: Records) -> Floats:
        return self._simulator.encode(placements)


class View(NamedTuple):
    """What an agent sees, and what its actions mean."""

    observer: Observer
    actions: Actions

    @property
    def name(self) -> str:
        """What its agent decides from, as tables of results give it."""
        return self.observer.name + ", hybrid with priced" * isinstance(self.actions, PriceActions)


def plain_view(simulator: Simulator, observation: str = "flat") -> View:
    """The view of `V2XMEC-v0`."""
    return View(make_observer(observation, simulator), ContinuousActions(simulator))


def options_view(
    simulator: Simulator,
    pending_rows: int | None = None,
    offsets: int = len(OFFSETS),
    scaled: bool = False,
) -> View:
    """The observation of `V2XMECOptions-v0`. An action is an option's number with offsets."""
    return View(
        OptionsObserver(simulator, pending_rows, scaled), OptionActions(simulator, scaled, offsets)
    )
