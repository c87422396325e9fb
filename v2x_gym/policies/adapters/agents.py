"""The kinds of policy that users bring: objects and files, with or without wrappers."""

import functools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from v2x_gym._errors import InputError, MisfitError, suggest, warn
from v2x_gym.envs.base import Form
from v2x_gym.envs.registry import CURRENT, FORMS, STEPWISE, view_keys
from v2x_gym.model.checking import Checker
from v2x_gym.model.records import Plan
from v2x_gym.policies.actors import Oracle
from v2x_gym.policies.adapters.guide import ActorGuide
from v2x_gym.policies.adapters.problem import Problem, as_decision
from v2x_gym.policies.adapters.spaces import (
    all_views,
    as_in_a_file,
    check_fit,
    declared_spaces,
    first_fit,
    likeliest_form,
)
from v2x_gym.policies.adapters.users_code import import_agent, run_users_code
from v2x_gym.policies.adapters.vehicles import for_all_vehicles
from v2x_gym.policies.adapters.wrappers import Wrap, checked, is_model, is_wrapped
from v2x_gym.policies.kinds import Policy
from v2x_gym.simulation.simulator import Simulator
from v2x_gym.simulation.slots import Extras
from v2x_gym.simulation.sources import Source


def is_agent(thing: Any) -> bool:
    """Whether something has the `predict` of stable-baselines3, or a planner's `plan`."""
    return _has(thing, "predict") or _has(thing, "plan")


@dataclass(frozen=True)
class AgentFile(Policy):
    """A `.py` file with `make_policy(env)`, and perhaps `wrap(env)` and the name of its form."""

    path: Path

    @property
    def wraps(self) -> bool:
        """Whether it defines `wrap`."""
        return _has(import_agent(self.path), "wrap")

    def form(self, source: Source) -> tuple[str, dict[str, Any]]:
        names = vars(import_agent(self.path))
        if (name := names.get("ENV_ID", STEPWISE)) not in list(FORMS):
            raise InputError(f"ENV_ID: no environment {name!r}; {suggest(str(name), CURRENT)}")
        given = {key: names[key.upper()] for key in view_keys(name) if key.upper() in names}
        # A file may well have a constant action of its own under that name.
        return name, {k: v for k, v in given.items() if k != "action" or isinstance(v, str)}

    def bare_env(self, source: Source) -> Form:
        try:
            return super().bare_env(source)
        except InputError as error:
            raise type(error)(f"{self.path}: {as_in_a_file(str(error))}") from None

    def check_view(self, form: Form) -> None:
        """Refuse an environment whose actions are not of the kind that the file names."""
        name, arguments = self.form(source := form.simulator.source)
        if (kind := arguments.get("action")) is None:
            return
        here = form.view.actions.space if hasattr(form, "view") else None
        if here != self.bare_env(source).view.actions.space:
            raise MisfitError(
                f'{self.path}: it sets ACTION, so it needs {name} with action="{kind}"'
            )

    def wrap(self, env: Any) -> Any:
        if not self.wraps:
            return env
        return checked(run_users_code(self.path, lambda: import_agent(self.path).wrap(env)), env)

    def agent(self, env: Any, form: Form) -> Any:
        made = run_users_code(self.path, lambda: import_agent(self.path).make_policy(env))
        if not is_agent(made):
            raise InputError(f"{self.path}: make_policy must return an object with predict or plan")
        return _ready(made, env, form, self.path, wrap=self.wrap)


@dataclass(frozen=True)
class AgentObject(Policy):
    """An object with `predict` or `plan`. Its spaces tell its form."""

    model: Any
    statistics: Any = None
    """The `VecNormalize` that was saved beside a model."""
    wrapper_named_in: Path | None = None
    """The settings of its training, if those name a wrapper."""
    portable = False

    def form(self, source: Source) -> tuple[str, dict[str, Any]]:
        declared = declared_spaces(self.model)
        likeliest = likeliest_form(declared, source.slots)
        tried = [likeliest, *all_views(declared, [STEPWISE])]
        return first_fit(declared, source, tried) or likeliest

    def __getstate__(self) -> dict[str, Any]:
        if not is_model(self.model):
            return vars(self)
        from v2x_gym.policies.adapters.trained import portable

        model, statistics = portable(self.model, self.statistics)
        return vars(self) | {"model": model, "statistics": statistics}

    def agent(self, env: Any, form: Form) -> Any:
        if self.wrapper_named_in and not is_wrapped(env):
            warn(f"{self.wrapper_named_in} names an env_wrapper, but the model plays without one")
        return _ready(self.model, env, form, None, self.statistics)


class Wrapped(Policy):
    """Another policy, behind the wrappers that a function puts around its form."""

    def __init__(self, inner: Policy, function: Wrap) -> None:
        self._inner, self._function = inner, function
        self.portable, self.path = inner.portable, inner.path

    def check(self, source: Source) -> None:
        self._inner.check(source)

    def is_made_for(self, extras: Extras) -> bool:
        return self._inner.is_made_for(extras)

    def form(self, source: Source) -> tuple[str, dict[str, Any]]:
        if not isinstance(self._inner, AgentObject):
            return self._inner.form_for_wrappers(source)
        declared = declared_spaces(self._inner.model)
        likeliest = likeliest_form(declared, source.slots)
        tried = [(STEPWISE, {}), likeliest, *all_views(declared)]
        return first_fit(declared, source, tried, self._function) or likeliest

    def wrap(self, env: Any) -> Any:
        return checked(self._function(self._inner.wrap(env)), env)

    def agent(self, env: Any, form: Form) -> Any:
        agent = self._inner.agent(env, form)
        if isinstance(agent, ActorGuide) and not agent.takes_observation:
            raise InputError("it reads the simulator's state, so wrappers cannot apply to it")
        return agent


def _ready(
    made: Any,
    env: Any,
    form: Form,
    path: Path | None,
    statistics: Any = None,
    wrap: Wrap = lambda env: env,
) -> Any:
    """A user's object as something that can be asked to `predict` in an environment."""
    if not _has(made, "predict"):
        return ActorGuide(functools.partial(planner_actor, made, path), form)
    if spaces := form.agent_spaces(env):
        declared = declared_spaces(made)
        check_fit(declared, spaces, form.simulator.source, wrap, form.advice_for(declared))
    if is_model(made):
        from v2x_gym.policies.adapters.trained import as_trained

        made = as_trained(made, statistics, env)
    return for_all_vehicles(made, form, path)


def _has(thing: Any, method: str) -> bool:
    return callable(getattr(thing, method, None))


def planner_actor(planner: Any, path: Path | None, simulator: Simulator) -> Oracle:
    """Asks `plan` once for each epoch, checks its answer, and plays it."""
    actor = Oracle(functools.partial(_checked_plan, planner, path), simulator)
    actor.observes = "problem"
    return actor


def _checked_plan(
    planner: Any, path: Path | None, simulator: Simulator, w: int
) -> tuple[Plan, float]:
    left, ids = simulator.remainder(w), simulator.ids(w)
    source, state = simulator.source, simulator.state
    known = source.system(state, w), simulator.outlook(w), source.class_names(state, w)
    problem = Problem(left, ids, *known)
    given = run_users_code(path, lambda: planner.plan(problem))
    if not isinstance(given, Iterable) or isinstance(given, Mapping | str):
        raise InputError(f"plan must return a list of decisions, but returned {given!r:.80}")
    placements = Checker(left, ids).valid_plan([as_decision(own) for own in given])
    turn = {request: n for n, request in enumerate(left.queue.tolist())}
    order = np.argsort([turn[request] for request in placements["vehicle"].tolist()])
    return placements.take(order), math.nan
