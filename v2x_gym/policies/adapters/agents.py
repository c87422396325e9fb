"""A user's own agent, played in the form that it was made for."""

import functools
import inspect
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from v2x_gym._errors import InputError, suggest
from v2x_gym._jit import working_clock_s
from v2x_gym.envs.form import Form, Spaces
from v2x_gym.envs.registry import FORMS, STEPWISE, make_form
from v2x_gym.model.records import Floats
from v2x_gym.policies.adapters.spaces import check_fit, declared_spaces, form_for
from v2x_gym.policies.adapters.users_code import import_agent, run_users_code
from v2x_gym.policies.kinds import RESULT, Played, Policy, Predict, play_batch
from v2x_gym.simulation.simulator import Simulator, Start
from v2x_gym.simulation.sources import Source
from v2x_gym.simulation.views import plain_view


def is_agent(thing: Any) -> bool:
    """Whether something has the `predict` of stable-baselines3."""
    return callable(getattr(thing, "predict", None))


class UsersPolicy(Policy):
    """Sees only what its form shows."""

    path: Path | None = None

    @abstractmethod
    def form(self, source: Source) -> tuple[str, dict[str, Any]]:
        """The name and the arguments of the form that it needs."""

    @abstractmethod
    def agent(self, env: Any) -> Any:
        """The object with `predict`."""

    def play(self, source: Source, starts: Sequence[Start], keep_history: bool = False) -> Played:
        name, arguments = self.form(source)
        env = make_form(name, episode=source, **arguments)
        form: Form = env
        if keep_history:
            form.simulator.keep_history()
        agent, results = self.agent(env), np.zeros(len(starts), RESULT)
        check_fit(declared_spaces(agent), form.agent_spaces(env), source.slots)
        asker = _Asker(agent, self.path)
        for index, (seed, options) in enumerate(starts):
            observation, info = env.reset(seed=seed, options=options)
            asker.seconds, asker.memory = 0.0, {}
            while form.simulator.deciding(0):
                observation, *_, info = env.step(form.ask(asker, observation, info))
            totals = form.simulator.state.status["totals"][0]
            results[index] = (*totals.item(), asker.seconds, np.nan)
        return Played(results, form.simulator.history)

    def predict_in(self, env: Any, form: Form) -> Predict:
        agent = self.agent(env)
        if form.is_single:
            check_fit(declared_spaces(agent), form.agent_spaces(env), form.simulator.slots)
        return agent.predict


@dataclass(frozen=True)
class AgentFile(UsersPolicy):
    """A `.py` file with `make_policy(env)`. It names its form by `ENV_ID` and `OBSERVATION`."""

    path: Path

    def form(self, source: Source) -> tuple[str, dict[str, Any]]:
        names = vars(import_agent(self.path))
        if (name := names.get("ENV_ID", STEPWISE)) not in list(FORMS):
            raise InputError(f"ENV_ID: unknown form {name!r}; {suggest(str(name), FORMS)}")
        return name, {"observation": names.get("OBSERVATION", "flat")}

    def agent(self, env: Any) -> Any:
        made = run_users_code(self.path, lambda: import_agent(self.path).make_policy(env))
        if not is_agent(made):
            raise InputError(f"{self.path}: make_policy must return an object with predict")
        return made


@dataclass(frozen=True)
class AgentObject(UsersPolicy):
    """An object with `predict`. Its spaces tell its form."""

    model: Any
    portable = False

    def form(self, source: Source) -> tuple[str, dict[str, Any]]:
        return form_for(declared_spaces(self.model), source.slots)

    def agent(self, env: Any) -> Any:
        return self.model

    def play(self, source: Source, starts: Sequence[Start], keep_history: bool = False) -> Played:
        name, arguments = self.form(source)
        if name != STEPWISE or not self._takes_batches():
            return super().play(source, starts, keep_history)
        make_actor = functools.partial(_BatchAsker, self.model, arguments["observation"])
        return play_batch(make_actor, source, starts, keep_history)

    def _takes_batches(self) -> bool:
        family = type(self.model).__mro__
        stock = any(kind.__module__.startswith("stable_baselines3.") for kind in family)
        recurrent = any("Recurrent" in kind.__name__ for kind in family)
        return getattr(self.model, "batched", stock and not recurrent)


class _Asker:
    """Calls `predict` with one observation and the state that it last returned."""

    def __init__(self, agent: Any, path: Path | None) -> None:
        self._agent, self._path = agent, path
        self._takes = inspect.signature(agent.predict).parameters
        self.seconds = 0.0
        self.memory: dict[str, Any] = {}

    def __call__(self, observation: Any, agent: str = "", **extras: Any) -> Any:
        extras = {name: value for name, value in extras.items() if name in self._takes}
        if self.memory.get(agent) is not None:
            extras["state"] = self.memory[agent]
        started = working_clock_s()
        prediction = run_users_code(
            self._path, lambda: self._agent.predict(observation, deterministic=True, **extras)
        )
        self.seconds += working_clock_s() - started
        action, self.memory[agent] = _as_pair(prediction)
        return action


class _BatchAsker:
    """Calls `predict` with the observations of all worlds."""

    def __init__(self, model: Any, observation: str, simulator: Simulator) -> None:
        self._model, self._view = model, plain_view(simulator, observation)
        spaces = Spaces(self._view.observer.space, self._view.actions.space)
        check_fit(declared_spaces(model), spaces, simulator.slots)

    def act(self, deterministic: bool = True) -> Floats:
        prediction = self._model.predict(self._view.observer.observe(), deterministic=deterministic)
        return self._view.actions.to_continuous(_as_pair(prediction)[0])


def _as_pair(prediction: Any) -> tuple[Any, Any]:
    if not isinstance(prediction, tuple) or len(prediction) != 2:
        raise InputError(f"predict must return (action, state), but returned {prediction!r:.80}")
    return prediction
