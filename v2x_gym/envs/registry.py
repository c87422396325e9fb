"""The forms by name. Their modules are imported when they are first used."""

import inspect
from typing import Any

import gymnasium as gym
from gymnasium.envs.registration import load_env_creator

STEPWISE, OPTIONS, PARALLEL = "V2XMEC-v0", "V2XMECOptions-v0", "parallel"

# Saved datasets name the first form's two paths, so those must stay.
FORMS = {
    STEPWISE: "v2x_gym.envs.single:V2XMECEnv",
    OPTIONS: "v2x_gym.envs.options:V2XMECOptionsEnv",
    "V2XMECOffload-v0": "v2x_gym.envs.older.offload:V2XMECOffloadEnv",
    "V2XMECJoint-v0": "v2x_gym.envs.joint:V2XMECJointEnv",
    PARALLEL: "v2x_gym.envs.parallel:V2XMECParallelEnv",
}
BATCHED = {
    STEPWISE: "v2x_gym.envs.vector:V2XMECVectorEnv",
    OPTIONS: "v2x_gym.envs.options:V2XMECOptionsVectorEnv",
}


def register_forms() -> None:
    """Tell Gymnasium of each form that has an id."""
    for name, path in FORMS.items():
        if name != PARALLEL:
            gym.register(name, entry_point=path, vector_entry_point=BATCHED.get(name))


def form_class(name: str) -> Any:
    """The class of a form."""
    return load_env_creator(FORMS[name])


def view_keys(name: str) -> list[str]:
    """The arguments of a form that choose its view."""
    form = form_class(name)
    taken = {"observation", *inspect.signature(form).parameters}
    return [key for key in inspect.signature(form.make_view).parameters if key in taken]


def views_of(name: str) -> list[dict[str, Any]]:
    """The arguments for each view of a form, the default first. It may refuse some of them."""
    from v2x_gym.envs.base import _ACTIONS
    from v2x_gym.envs.options import KINDS
    from v2x_gym.simulation.views import OBSERVERS

    if name == OPTIONS:
        return [{"action": kind} for kind in KINDS]
    kinds = [{}, *({"action": kind} for kind in _ACTIONS[1:] if "action" in view_keys(name))]
    seen = [{}, *({"observation": own} for own in list(OBSERVERS)[1:])]
    return [kind | own for kind in kinds for own in seen]


def make_form(name: str, **arguments: Any) -> Any:
    """An environment without Gymnasium's wrappers."""
    if name == PARALLEL:
        arguments.pop("observation", None)  # it has only one
        return form_class(name)(**arguments)
    return gym.make(name, **arguments).unwrapped
