"""The forms by name. Their modules are imported when they are first used."""

import inspect
from typing import Any

import gymnasium as gym
from gymnasium.envs.registration import load_env_creator

STEPWISE, OPTIONS = "V2XMEC-v0", "V2XMECOptions-v0"
VEHICLES, PARALLEL = MULTI_AGENT = "vehicles", "parallel"
"""These have no id in Gymnasium."""
CURRENT = STEPWISE, VEHICLES
"""Errors suggest only these. The others are kept for programs of earlier releases."""

# Saved datasets name the first form's two paths, so those must stay.
FORMS = {
    STEPWISE: "v2x_gym.envs.single:V2XMECEnv",
    VEHICLES: "v2x_gym.envs.vehicles:VehicleEnv",
    OPTIONS: "v2x_gym.compat.options_env:V2XMECOptionsEnv",
    "V2XMECOffload-v0": "v2x_gym.compat.offload_env:V2XMECOffloadEnv",
    "V2XMECJoint-v0": "v2x_gym.compat.joint_env:V2XMECJointEnv",
    PARALLEL: "v2x_gym.compat.parallel_env:V2XMECParallelEnv",
}
BATCHED = {
    STEPWISE: "v2x_gym.envs.vector:V2XMECVectorEnv",
    OPTIONS: "v2x_gym.compat.options_env:V2XMECOptionsVectorEnv",
}
FOR_STABLE_BASELINES = {
    STEPWISE: "v2x_gym.training.vec_env:MonitoredVecEnv",
    OPTIONS: "v2x_gym.compat.options_vec_env:OptionsVecEnv",
}


def register_forms() -> None:
    """Tell Gymnasium of each form that has an id."""
    for name, path in FORMS.items():
        if name not in MULTI_AGENT:
            gym.register(name, entry_point=path, vector_entry_point=BATCHED.get(name))


def form_class(name: str) -> Any:
    """The class of a form."""
    return load_env_creator(FORMS[name])


def view_keys(name: str) -> list[str]:
    """The arguments of a form that choose its view."""
    form = form_class(name)
    taken = {"observation", *inspect.signature(form).parameters}
    return [key for key in inspect.signature(form.make_view).parameters if key in taken]


def make_form(name: str, **arguments: Any) -> Any:
    """An environment without Gymnasium's wrappers."""
    if name in MULTI_AGENT:
        arguments.pop("observation", None)  # it has only one
        return form_class(name)(**arguments)
    return gym.make(name, **arguments).unwrapped
