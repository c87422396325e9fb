"""The views by the arguments that choose them."""

from collections.abc import Callable

from v2x_gym._errors import InputError, suggest
from v2x_gym.simulation.simulator import Simulator
from v2x_gym.views.base import Observer, View
from v2x_gym.views.candidates.listing import CANDIDATES
from v2x_gym.views.candidates.view import candidates_view
from v2x_gym.views.continuous import ContinuousActions
from v2x_gym.views.discrete.view import DISCRETE, discrete_view
from v2x_gym.views.entities import EntitiesObserver
from v2x_gym.views.flat import FlatObserver

CONTINUOUS_ACTION = "continuous"

OBSERVERS: dict[str, Callable[[Simulator], Observer]] = {
    "flat": FlatObserver,
    "entities": EntitiesObserver,
}
"""These go with the continuous action."""
WHOLE_VIEWS: dict[str, Callable[[Simulator], View]] = {
    CANDIDATES: candidates_view,
    DISCRETE: discrete_view,
}
"""The actions that bring their own observation."""
ACTIONS = (CONTINUOUS_ACTION, *WHOLE_VIEWS)


def make_observer(name: str, simulator: Simulator) -> Observer:
    """The observer of that name."""
    if name not in OBSERVERS:
        raise InputError(f"observation: unknown kind {name!r}; {suggest(str(name), OBSERVERS)}")
    return OBSERVERS[name](simulator)


def view_for(simulator: Simulator, observation: str, action: str) -> View:
    """The view that the arguments of `V2XMEC-v0` name."""
    if action not in ACTIONS:
        raise InputError(f"action: unknown kind {action!r}; {suggest(str(action), ACTIONS)}")
    if action in WHOLE_VIEWS:
        if observation not in ("flat", action):
            raise InputError(f'action="{action}" has its own observation, not {observation!r}')
        return WHOLE_VIEWS[action](simulator)
    if observation in WHOLE_VIEWS:
        raise InputError(f'that observation comes with its action; pass action="{observation}"')
    return View(make_observer(observation, simulator), ContinuousActions(simulator))
