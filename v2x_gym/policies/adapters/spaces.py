"""Match the spaces that a user's agent declares with those of a form."""

import contextlib
import re
from collections.abc import Iterable
from typing import Any

import gymnasium as gym
import numpy as np

from v2x_gym._errors import MisfitError, warn
from v2x_gym.envs.base import Spaces
from v2x_gym.envs.registry import FORMS, STEPWISE, form_class, make_form, view_keys
from v2x_gym.policies.adapters.wrappers import Wrap
from v2x_gym.simulation.slots import DEFAULT_SLOTS, Slots
from v2x_gym.simulation.sources import Source

Named = tuple[str, dict[str, Any]]
"""The name of a form, and its arguments."""

_WRAPPERS = (
    "The likely cause is wrappers that it was trained with. Give them to compare as "
    "wrappers={name: function}, or as wrap(env) in an agent's file"
)
_EXTRAS = (
    "This scenario adds features for its weights, rate limit, holds or added choices. An agent "
    "that was trained without them does not fit: train it here, or cut them off with a wrapper"
)
_NO_EXTRAS = "Or it was trained with weights, a rate limit or holds, which add features."


def declared_spaces(agent: Any) -> Spaces:
    """An agent need not declare either space."""
    found = (getattr(agent, f"{name}_space", None) for name in Spaces._fields)
    return Spaces(*(space if isinstance(space, gym.Space) else None for space in found))


def likeliest_form(agent: Spaces, slots: Slots) -> Named:
    """The form that an agent without wrappers seems to be made for."""
    seen = {"observation": "entities" if isinstance(agent.observation, gym.spaces.Dict) else "flat"}
    for name in FORMS:
        if (arguments := form_class(name).arguments_for(agent, slots)) is not None:
            return name, seen | arguments
    return STEPWISE, seen


def all_views(agent: Spaces, names: Iterable[str] = FORMS) -> list[Named]:
    """Every view of these forms that an agent might have been made for."""
    return [
        (name, view)
        for name in names
        for view in form_class(name).views_for(agent, view_keys(name))
    ]


def first_fit(
    agent: Spaces, source: Source, tried: Iterable[Named], wrap: Wrap = lambda env: env
) -> Named | None:
    """The first of these forms that an agent fits. Wrappers change the spaces, so each is made."""
    for name, arguments in tried:
        # A user's function may fail in any way on a form that it was not written for.
        with contextlib.suppress(Exception):
            form = make_form(name, episode=source, **arguments)
            if not misfit(agent, form.agent_spaces(wrap(form)), source.slots):
                return name, arguments
    return None


def misfit(agent: Spaces, form: Spaces, slots: Slots, advice: str | None = None) -> str | None:
    """Say which size or bound differs, if one does."""
    for name, own, space in zip(Spaces._fields, agent, form, strict=True):
        for part, size in sizes(space).items():
            if own is not None and (own_size := sizes(own).get(part)) != size:
                found = own_size or " or ".join(map(str, sizes(own).values()))
                difference = f"its {name}{part} has the size {found}, but here it is {size}"
                if advice and name == "observation":
                    return f"{difference}. {advice}"
                if name == "observation" and any(slots.extras):
                    return f"{difference}. {_EXTRAS}"
                if slots[:3] == DEFAULT_SLOTS[:3]:
                    return (
                        f"{difference}. {_WRAPPERS}. {_NO_EXTRAS * (name == 'observation')}".strip()
                    )
                return (
                    f"{difference}, with slots for {slots.subtasks} subtasks, {slots.helpers} "
                    f"helpers and {slots.rsus} RSUs (the default is 8, 8 and 3). If that is not "
                    "the cause, wrappers are likely to be"
                )
    own, space = agent.action, form.action
    # Without bounds it is as behind ClipAction, which our environments do themselves.
    if _differ_in_bounds(own, space) and own.is_bounded() and space.is_bounded():
        return f"its actions lie in {_bounds(own)}, but here in {_bounds(space)}. {_WRAPPERS}"
    return None


def check_fit(agent: Spaces, form: Spaces, source: Source, wrap: Wrap, advice: str | None) -> None:
    """Refuse an agent whose actions would mean something else here."""
    if reason := misfit(agent, form, source.slots, advice):
        fit = first_fit(agent, source, all_views(agent, [STEPWISE]), wrap)
        if fit and fit[1]:
            given = ", ".join(f'{key}="{value}"' for key, value in fit[1].items())
            reason = (
                f"{reason.partition('. ')[0]}. It fits {STEPWISE} with {given}. Pass that, "
                f"or set {as_in_a_file(given)} in an agent's file"
            )
        raise MisfitError(reason)
    if _differ_in_bounds(agent.observation, form.observation):
        own, here = _bounds(agent.observation), _bounds(form.observation)
        warn(f"an agent's observations lie in {own}, but here in {here}. {_WRAPPERS}")


def as_in_a_file(text: str) -> str:
    """Spell the arguments in a text as the constants of an agent's file."""
    return re.sub(r'\b(\w+)=(?=")', lambda found: f"{found[1].upper()} = ", text)


def sizes(space: gym.Space[Any]) -> dict[str, Any]:
    """The size of a space, or of each of its parts."""
    if isinstance(space, gym.spaces.Dict):
        return {f"[{key!r}]": part.shape for key, part in space.items()}
    return {"": int(space.n) if isinstance(space, gym.spaces.Discrete) else space.shape}


def _differ_in_bounds(own: Any, space: Any) -> bool:
    boxes = isinstance(own, gym.spaces.Box) and isinstance(space, gym.spaces.Box)
    return boxes and not (np.allclose(own.low, space.low) and np.allclose(own.high, space.high))


def _bounds(box: gym.spaces.Box) -> str:
    return f"[{box.low.min():g}, {box.high.max():g}]"
