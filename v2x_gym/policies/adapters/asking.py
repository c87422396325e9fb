"""Call an agent's `predict` as stable-baselines3 would, with the arguments that it takes."""

import inspect
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any

from v2x_gym._errors import InputError
from v2x_gym.policies.adapters.users_code import run_users_code


class Steady(ABC):
    """An adapter that answers sooner once it knows that its model will not change."""

    @abstractmethod
    def hold_weights(self) -> None:
        """From now on, a copy of the model's weights may decide."""


class Asker:
    """Offers `state`, `episode_start` and `deterministic`, none of which an agent must take."""

    def __init__(self, agent: Any, path: Path | None) -> None:
        self._path = path
        self.agent, self.batched = agent, bool(getattr(agent, "batched", False))
        parameters = inspect.signature(agent.predict).parameters
        self.takes = set(parameters)
        takes_all = any(own.kind == own.VAR_KEYWORD for own in parameters.values())
        usual = {"state", "episode_start", "deterministic"}
        self._unwanted = set() if takes_all else usual - self.takes

    def predict(self, observation: Any, **offered: Any) -> Any:
        """The agent's answer as it is."""
        for name in self._unwanted:
            del offered[name]
        return self.agent.predict(observation, **offered)

    def for_one(self, observation: Any, **offered: Any) -> tuple[Any, Any]:
        """The action and the state for one observation, also from an agent that wants a batch."""
        if self.batched and isinstance(observation, dict):
            observation = {key: value[None] for key, value in observation.items()}
        elif self.batched:
            observation = observation[None]
        answer = run_users_code(self._path, lambda: self.predict(observation, **offered))
        if not isinstance(answer, tuple) or len(answer) != 2:
            raise InputError(f"predict must return (action, state), but returned {answer!r:.80}")
        return (answer[0][0], answer[1]) if self.batched else answer
