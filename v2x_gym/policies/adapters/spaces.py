"""Check that a model was made for an environment's spaces."""

from typing import Any

import gymnasium as gym

from v2x_gym._errors import InputError
from v2x_gym.simulation.state import Slots


def sizes(space: gym.Space[Any]) -> dict[str, Any]:
    """The size of a space, or of each of its parts."""
    if isinstance(space, gym.spaces.Dict):
        return {f"[{key!r}]": part.shape for key, part in space.items()}
    return {"": int(space.n) if isinstance(space, gym.spaces.Discrete) else space.shape}


def check_fit(
    model: Any, observation_space: gym.Space[Any], action_space: gym.Space[Any], slots: Slots
) -> None:
    """Say which size differs, if the model declares its spaces and one does."""
    for name, space in (("observation", observation_space), ("action", action_space)):
        own = getattr(model, f"{name}_space", None)
        if not isinstance(own, gym.Space):
            continue
        for part, size in sizes(space).items():
            if sizes(own).get(part) != size:
                raise InputError(
                    f"its {name}{part} has the size {sizes(own).get(part)}, but here it is {size}, "
                    f"with slots for {slots.subtasks} subtasks, {slots.helpers} helpers "
                    f"and {slots.rsus} RSUs (the default is 8, 8 and 3)"
                )
