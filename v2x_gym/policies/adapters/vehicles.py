"""A user's agent for one vehicle, which every vehicle then runs."""

import contextlib
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from v2x_gym._errors import InputError, MisfitError, suggest
from v2x_gym.envs.base import Form
from v2x_gym.envs.registry import VEHICLES
from v2x_gym.policies.adapters.asking import Asker
from v2x_gym.policies.kinds import Policy
from v2x_gym.simulation.sources import Source
from v2x_gym.views.discrete.view import ALONE, DISCRETE, KINDS


def each_vehicle(function: Callable[..., Any], action: str = "discrete") -> Policy:
    """Make a policy in which every vehicle calls your function, as in `vehicle_env`.

    Args:
        function: it gets the observation of one vehicle that has a task, and returns its action.
            If it has an argument `action_mask`, it also gets that.
        action: "discrete" or "continuous".

    Returns:
        A policy for `compare`, `sweep`, `suite`, `solve`, `animate` and `load_policy`.

    Examples:
        >>> always_local = v2x_gym.each_vehicle(lambda observation: 2)
        >>> comparison = v2x_gym.compare({"mine": always_local}, scenario="road", episodes=5)
        >>> comparison["mine"]["ratio"] > 1
        True
    """
    if not callable(function):
        raise InputError(f"each_vehicle: expected a function, got {function!r:.60}")
    if action not in KINDS:
        raise InputError(f"action: unknown kind {action!r}; {suggest(str(action), KINDS)}")
    return EachVehicle(function, action)


@dataclass(frozen=True)
class EachVehicle(Policy):
    """What `each_vehicle` makes."""

    function: Callable[..., Any]
    action: str
    portable = False

    def form(self, source: Source) -> tuple[str, dict[str, Any]]:
        return VEHICLES, {"action": self.action}

    def agent(self, env: Any, form: Form) -> Any:
        if form.observation_name != ALONE or form.has_masks != (self.action == DISCRETE):
            raise MisfitError(f'each_vehicle: it needs vehicle_env(action="{self.action}")')
        return for_all_vehicles(_Function(self.function), form, None)


class _Function:
    def __init__(self, function: Callable[..., Any]) -> None:
        self._function, self._masked = function, False
        with contextlib.suppress(ValueError):  # a function that is written in C has no signature
            self._masked = "action_mask" in inspect.signature(function).parameters

    def predict(self, observation: Any, action_masks: Any = None) -> tuple[Any, None]:
        masks = {"action_mask": action_masks} if self._masked else {}
        return self._function(observation, **masks), None


def for_all_vehicles(agent: Any, form: Form, path: Path | None) -> Any:
    """An agent that answers for all vehicles, if the form has them. Otherwise the agent itself."""
    if not hasattr(form, "deciders"):
        return agent
    return _AllVehicles(Asker(agent, path), form)


class _AllVehicles:
    """Asks once for each vehicle that has a task. Each has a state of its own."""

    def __init__(self, asker: Asker, form: Any) -> None:
        self._asker, self._form = asker, form

    def predict(
        self, observation: Any, state: Any, episode_start: Any, deterministic: bool
    ) -> tuple[Any, Any]:
        if not isinstance(observation, Mapping):
            raise InputError("observation: expected a mapping with an entry for each agent")
        actions, states = {}, {} if state is None or np.any(episode_start) else dict(state)
        for agent, mask in self._form.deciders().items():
            usual = {"state": states.get(agent), "episode_start": np.array([agent not in states])}
            masks = {"action_masks": mask} if "action_masks" in self._asker.takes else {}
            actions[agent], states[agent] = self._asker.for_one(
                observation[agent], deterministic=deterministic, **usual, **masks
            )
        return actions, states
