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
    road: bool = False


ROAD_WORDS = "cells, a cloud, results or priorities"


def extras_of(*settings: Scenario | Episode) -> Extras:
    """The groups that a scenario or some episodes need."""
    online = (own.online if isinstance(own, Scenario) else own.epoch_s for own in settings)
    return Extras(
        any(one.system.extends_the_paper for one in settings),
        any(online),
        any(one.system.local_computing for one in settings),
        any(one.waiting for one in settings),
        any(one.is_road for one in settings),
    )


class Slots(NamedTuple):
    """The most that there may be of each."""

    subtasks: int
    helpers: int
    rsus: int
    requests: int
    extras: Extras = Extras()
    cells: int = 1
    shared_paths: int = 1
    cloud: bool = False
    channel: bool = False
    memory: bool = False
    """Whether the channel's links last for more than one epoch."""

    @property
    def resources(self) -> int:
        """The RSUs and the bands."""
        return self.rsus + self.cells

    @property
    def paths(self) -> int:
        """Of one request."""
        return NEAREST + self.shared_paths + self.helpers

    def padded(self) -> "Slots":
        """At least the default sizes, so that one agent serves all smaller problems."""
        return self.joined(DEFAULT_SLOTS)

    def joined(self, *others: "Slots") -> "Slots":
        """Room for these and the others, with these extras."""
        return Slots._make(map(max, zip(self, *others, strict=True)))._replace(extras=self.extras)


DEFAULT_SLOTS = Slots(8, 8, 3, 64)
