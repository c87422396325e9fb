"""Match the spaces that a user's agent declares with those of a form."""

from typing import Any

import gymnasium as gym

from v2x_gym._errors import InputError
from v2x_gym.envs.form import Spaces
from v2x_gym.envs.registry import FORMS, STEPWISE, form_class
from v2x_gym.simulation.state import Slots


def declared_spaces(agent: Any) -> Spaces:
    """An agent need not declare either space."""
    found = (getattr(agent, f"{name}_space", None) for name in Spaces._fields)
    return Spaces(*(space if isinstance(space, gym.Space) else None for space in found))


def form_for(agent: Spaces, slots: Slots) -> tuple[str, dict[str, Any]]:
    """The form that an agent was made for, and that form's arguments."""
    seen = {"observation": "entities" if isinstance(agent.observation, gym.spaces.Dict) else "flat"}
    for name in FORMS:
        if (arguments := form_class(name).arguments_for(agent, slots)) is not None:
            return name, seen | arguments
    return STEPWISE, seen


def check_fit(agent: Spaces, form: Spaces, slots: Slots) -> None:
    """Say which size differs, if one does."""
    for name, own, space in zip(Spaces._fields, agent, form, strict=True):
        for part, size in _sizes(space).items():
            if own is not None and (own_size := _sizes(own).get(part)) != size:
                raise InputError(
                    f"its {name}{part} has the size {own_size}, but here it is {size}, "
                    f"with slots for {slots.subtasks} subtasks, {slots.helpers} helpers "
                    f"and {slots.rsus} RSUs (the default is 8, 8 and 3)"
                )


def _sizes(space: gym.Space[Any]) -> dict[str, Any]:
    if isinstance(space, gym.spaces.Dict):
        return {f"[{key!r}]": part.shape for key, part in space.items()}
    return {"": int(space.n) if isinstance(space, gym.spaces.Discrete) else space.shape}
