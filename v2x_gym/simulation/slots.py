"""The sizes to which a simulator's arrays, and so its actions and observations, are padded."""

from typing import NamedTuple

from v2x_gym.model.records import NEAREST
from v2x_gym.model.types import Episode
from v2x_gym.scenarios.settings import Scenario


class Extras(NamedTuple):
    """The groups of features that observations and actions have beyond the default ones."""

    objective: bool = False
    online: bool = False
    local: bool = False
    waiting: bool = False


def extras_of(*settings: Scenario | Episode) -> Extras:
    """The groups that a scenario or some episodes need."""
    online = (own.online if isinstance(own, Scenario) else own.epoch_s for own in settings)
    return Extras(
        any(one.system.extends_the_paper for one in settings),
        any(online),
        any(one.system.local_computing for one in settings),
        any(one.waiting for one in settings),
    )


class Slots(NamedTuple):
    """The most that there may be of each."""

    subtasks: int
    helpers: int
    rsus: int
    requests: int
    extras: Extras = Extras()

    @property
    def resources(self) -> int:
        """The RSUs and the band."""
        return self.rsus + 1

    @property
    def paths(self) -> int:
        """Of one request."""
        return NEAREST + 1 + self.helpers

    def padded(self) -> "Slots":
        """At least the default sizes, so that one agent serves all smaller problems."""
        return Slots._make([*map(max, self[:4], DEFAULT_SLOTS[:4]), self.extras])


DEFAULT_SLOTS = Slots(8, 8, 3, 64)
