"""What each form of the environment tells the policies about itself."""

from typing import Any, NamedTuple, Protocol

from v2x_gym.model.records import Floats, Record
from v2x_gym.simulation.observations.registry import Observer
from v2x_gym.simulation.simulator import Simulator
from v2x_gym.simulation.state import Slots
from v2x_gym.simulation.views import View, plain_view


class Spaces(NamedTuple):
    """What one call of `predict` takes and gives. A space that is not known is None."""

    observation: Any
    action: Any


class Guide(Protocol):
    """One of our own policies. It thinks in actions of `V2XMEC-v0`, whatever the form."""

    def next_actions(self) -> Floats:
        """Its action for the present request of each world."""

    def epoch_actions(self, rows: int) -> Floats:
        """Its actions for the requests left in the first world's epoch, padded with zeros."""

    def next_placement(self) -> Record | None:
        """Its placement for the present request, from a plan for the rest of the epoch."""

    def choose_options(self, observation: Any) -> Floats | None:
        """Options' numbers with offsets, or prices, if it chooses from this observation alone."""


class Ask(Protocol):
    """Calls an agent's `predict`."""

    def __call__(self, observation: Any, agent: str = "") -> Any: ...


class Form:
    """Every environment derives from this. The defaults suit one agent in one world."""

    simulator: Simulator
    has_masks = False
    """Whether it has `action_masks()`."""
    _observer: Observer

    @property
    def observation_columns(self) -> dict[str, list[str]]:
        """For each table in the observation, the names of its columns."""
        return self._observer.columns

    @property
    def observation_name(self) -> str:
        """What an agent sees, as tables of results give it."""
        return self._observer.name

    def observe(self) -> Any:
        """The present observation."""
        return self._observer.observe()

    def make_view(self, observation: str = "flat") -> View:
        """The observation and the kind of action, for a form that can be batched."""
        return plain_view(self.simulator, observation)

    @classmethod
    def arguments_for(cls, agent: Spaces, slots: Slots) -> dict[str, Any] | None:
        """If an agent with these spaces was made for this form, the arguments that it needs."""
        return None

    def agent_spaces(self, wrapped: Any) -> Spaces | None:
        """The spaces that one agent has to fit, if any. `wrapped` is this form, wrapped."""
        return Spaces(wrapped.observation_space, wrapped.action_space)

    def ask(self, agent: Ask, observation: Any, info: dict[str, Any]) -> Any:
        """The action that an agent takes."""
        return agent(observation)

    def follow(self, guide: Guide, observation: Any) -> Any:
        """The action that one of our own policies takes."""
        return guide.next_actions()
