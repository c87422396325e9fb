"""What each form of the environment tells the policies about itself."""

from typing import Any, NamedTuple, Protocol

from v2x_gym.model.records import Floats, Record
from v2x_gym.simulation.simulator import Simulator
from v2x_gym.simulation.state import Slots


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


class Ask(Protocol):
    """Calls a user's `predict`, with those of the extras that it takes."""

    def __call__(self, observation: Any, agent: str = "", **extras: Any) -> Any: ...


class Form:
    """Every environment derives from this. The defaults suit one agent in one world."""

    simulator: Simulator
    is_single = True
    """Whether its `observation_space` and `action_space` are those of one call of `predict`."""

    @classmethod
    def arguments_for(cls, agent: Spaces, slots: Slots) -> dict[str, Any] | None:
        """If an agent with these spaces was made for this form, the arguments that it needs."""
        return None

    def agent_spaces(self, wrapped: Any) -> Spaces:
        """The spaces of one agent. `wrapped` is this environment with its wrappers."""
        return Spaces(wrapped.observation_space, wrapped.action_space)

    def ask(self, agent: Ask, observation: Any, info: dict[str, Any]) -> Any:
        """The action that a user's agent takes."""
        return agent(observation)

    def follow(self, guide: Guide, observation: Any) -> Any:
        """The action that one of our own policies takes."""
        return guide.next_actions()
