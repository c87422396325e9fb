"""What every kind of policy can do, and the kinds that are our own."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from v2x_gym._errors import warn
from v2x_gym.envs.base import Form
from v2x_gym.envs.registry import OPTIONS, STEPWISE, VEHICLES, make_form
from v2x_gym.model.limits import Budget
from v2x_gym.policies.actors import Actor
from v2x_gym.policies.adapters.guide import ActorGuide
from v2x_gym.policies.hindsight import check_hindsight
from v2x_gym.policies.neural.networks import network_of
from v2x_gym.policies.neural.runs import read_run
from v2x_gym.policies.registry import (
    ACTORS,
    ALONE_RULES,
    HINDSIGHT,
    UNTRAINED,
    check_planner,
    planning_actor,
)
from v2x_gym.simulation.simulator import Simulator
from v2x_gym.simulation.slots import Extras, extras_of
from v2x_gym.simulation.sources import Source, function_names
from v2x_gym.views.candidates.listing import CANDIDATES
from v2x_gym.views.discrete.view import CONTINUOUS_ASK


class Policy(ABC):
    """A policy that is not yet tied to an environment."""

    portable = True
    """Whether it can be sent to another process."""
    path: Path | None = None
    """The user's file that its code is in."""

    @abstractmethod
    def form(self, source: Source) -> tuple[str, dict[str, Any]]:
        """The name and the arguments of the form that it was made for."""

    @abstractmethod
    def agent(self, env: Any, form: Form) -> Any:
        """An object with `predict`. `env` is the form with its wrappers."""

    def form_for_wrappers(self, source: Source) -> tuple[str, dict[str, Any]]:
        """The same, where it is to act on what wrappers show it."""
        return self.form(source)

    def check(self, source: Source) -> None:  # noqa: B027  (most have nothing to check)
        """Refuse episodes that it cannot play, before any other policy has spent time on them."""

    def is_made_for(self, extras: Extras) -> bool:
        """False if it is known to be made for other traffic: online or static, a road or none."""
        return True

    def wrap(self, env: Any) -> Any:
        """Put its wrappers around a form."""
        return env

    def bare_env(self, source: Source) -> Form:
        """Its form, without wrappers."""
        name, arguments = self.form(source)
        return make_form(name, episode=source, **arguments)


class OwnPolicy(Policy):
    """Acts on all worlds of a simulator at once, and so in any form."""

    @abstractmethod
    def actor(self, simulator: Simulator) -> Actor:
        """Tie it to a simulator."""

    def form(self, source: Source) -> tuple[str, dict[str, Any]]:
        return STEPWISE, {}

    def agent(self, env: Any, form: Form) -> ActorGuide:
        return ActorGuide(self.actor, form)


@dataclass(frozen=True)
class NamedPlanner(OwnPolicy):
    """An oracle or a baseline that plans ahead."""

    name: str
    budget: Budget

    def check(self, source: Source) -> None:
        check_planner(self.name, source.slots.extras.road)
        if self.name == HINDSIGHT:
            check_hindsight(source)

    def is_made_for(self, extras: Extras) -> bool:
        """They plan each epoch for itself, and the paper's methods know one cell and no cloud."""
        fits_the_road = self.name == "optimal" or not extras.road
        return self.name == HINDSIGHT or (fits_the_road and not extras.online)

    def actor(self, simulator: Simulator) -> Actor:
        check_planner(self.name, simulator.slots.extras.road)
        return planning_actor(self.name, self.budget, simulator)


@dataclass(frozen=True)
class NamedActor(OwnPolicy):
    """A baseline that decides one request at a time."""

    name: str

    def form_for_wrappers(self, source: Source) -> tuple[str, dict[str, Any]]:
        if self.name in ALONE_RULES:
            return VEHICLES, {"action": CONTINUOUS_ASK}
        if self.name == UNTRAINED:
            return STEPWISE, {"action": CANDIDATES}
        older = self.name == "greedy" and not source.slots.extras.local  # it could observe there
        return (OPTIONS if older else STEPWISE), {}

    def is_made_for(self, extras: Extras) -> bool:
        """In static traffic, no load is broadcast."""
        return self.name != "posted-prices" or extras.online

    def agent(self, env: Any, form: Form) -> ActorGuide:
        return ActorGuide(form.stand_in(self.name) or self.actor, form)

    def actor(self, simulator: Simulator) -> Actor:
        return ACTORS[self.name](simulator)


@dataclass(frozen=True)
class RunFolder(OwnPolicy):
    """A trained network."""

    folder: Path

    def check(self, source: Source) -> None:
        settings, given = read_run(self.folder).settings, function_names(source)
        for argument, name in settings.functions().items():
            if given.get(argument) != name:
                here = f"with {given[argument]}" if argument in given else "without it"
                warn(f"{self.folder} was trained with {argument}={name}, but here it plays {here}")

    def is_made_for(self, extras: Extras) -> bool:
        settings = read_run(self.folder).settings
        known = settings.mix or [settings.scenario]
        kinds = (Extras() if one == "random" else extras_of(one) for one in known)
        return any((own.online, own.road) == (extras.online, extras.road) for own in kinds)

    def form(self, source: Source) -> tuple[str, dict[str, Any]]:
        return network_of(read_run(self.folder).settings).form()

    def actor(self, simulator: Simulator) -> Actor:
        return network_of(read_run(self.folder).settings).actor(self.folder, simulator)
