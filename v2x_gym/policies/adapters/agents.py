"""The kinds of policy that users bring: objects and files, with or without wrappers."""

import contextlib
import functools
import math
import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from v2x_gym._errors import InputError, suggest, warn
from v2x_gym.envs.base import Form
from v2x_gym.envs.options import KINDS
from v2x_gym.envs.registry import FORMS, OPTIONS, STEPWISE, make_form
from v2x_gym.model.checking import Checker
from v2x_gym.model.records import Records
from v2x_gym.policies.actors import Oracle
from v2x_gym.policies.adapters.guide import ActorGuide
from v2x_gym.policies.adapters.problem import Problem, as_decision
from v2x_gym.policies.adapters.spaces import check_fit, declared_spaces, form_for, misfit
from v2x_gym.policies.adapters.users_code import import_agent, run_users_code
from v2x_gym.policies.adapters.wrappers import Wrap, checked, is_wrapped
from v2x_gym.policies.kinds import Policy
from v2x_gym.simulation.observations.options import name_of
from v2x_gym.simulation.simulator import Simulator
from v2x_gym.simulation.sources import Source
from v2x_gym.simulation.state import DEFAULT_SLOTS
from v2x_gym.simulation.views import OBSERVERS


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
            raise InputError(f"ENV_ID: unknown form {name!r}; {suggest(str(name), FORMS)}")
        keys = ("OBSERVATION", "ACTION", "PENDING_ROWS") if name == OPTIONS else ("OBSERVATION",)
        return name, {key.lower(): names[key] for key in keys if key in names}

    def wrap(self, env: Any) -> Any:
        if not self.wraps:
            return env
        return checked(run_users_code(self.path, lambda: import_agent(self.path).wrap(env)), env)

    def agent(self, env: Any, form: Form) -> Any:
        made = run_users_code(self.path, lambda: import_agent(self.path).make_policy(env))
        if not is_agent(made):
            raise InputError(f"{self.path}: make_policy must return an object with predict or plan")
        return _ready(made, env, form, self.path)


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
        return form_for(declared_spaces(self.model), source.slots)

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

    def form(self, source: Source) -> tuple[str, dict[str, Any]]:
        """Wrappers change the spaces, so for an object each form is tried with them."""
        likeliest = self._inner.form(source)
        if not isinstance(self._inner, AgentObject):
            return likeliest
        others: list[tuple[str, dict[str, Any]]] = [
            (name, {"observation": own}) for name in FORMS for own in OBSERVERS
        ]
        declared = declared_spaces(self._inner.model)
        seen = {"observation": name_of(declared.observation)}
        for rows in (None, DEFAULT_SLOTS.requests):
            others += [(OPTIONS, {**seen, "action": own, "pending_rows": rows}) for own in KINDS]
        for name, arguments in [(STEPWISE, {}), likeliest, *others]:
            # A user's function may fail in any way on a form that it was not written for.
            with contextlib.suppress(Exception):
                form = make_form(name, episode=source, **arguments)
                if not misfit(declared, form.agent_spaces(self._function(form)), source.slots):
                    return name, arguments
        return likeliest

    def wrap(self, env: Any) -> Any:
        return checked(self._function(self._inner.wrap(env)), env)

    def agent(self, env: Any, form: Form) -> Any:
        agent = self._inner.agent(env, form)
        if isinstance(agent, ActorGuide) and not agent.takes_observation:
            raise InputError("it reads the simulator's state, so wrappers cannot apply to it")
        return agent


def _ready(made: Any, env: Any, form: Form, path: Path | None, statistics: Any = None) -> Any:
    """A user's object as something that can be asked to `predict` in an environment."""
    if not _has(made, "predict"):

        def plan(problem: Any) -> Any:
            return run_users_code(path, lambda: made.plan(problem))

        return ActorGuide(functools.partial(planner_actor, plan), form)
    if spaces := form.agent_spaces(env):
        check_fit(declared_spaces(made), spaces, form.simulator.slots)
    library = sys.modules.get("stable_baselines3.common.base_class")
    if library is None or not isinstance(made, library.BaseAlgorithm):
        return made
    from v2x_gym.policies.adapters.normalising import as_trained

    return as_trained(made, statistics, env)


def _has(thing: Any, method: str) -> bool:
    return callable(getattr(thing, method, None))


def planner_actor(plan: Any, simulator: Simulator) -> Oracle:
    """Asks `plan` once for each epoch, checks its answer, and plays it through `step`."""

    def checked(simulator: Simulator, w: int) -> tuple[Records, float]:
        left, ids = simulator.remainder(w), simulator.ids(w)
        system = simulator.source.system(simulator.state, w)
        given = plan(Problem(left, ids, system, simulator.outlook(w)))
        if not isinstance(given, Iterable) or isinstance(given, Mapping | str):
            raise InputError(f"plan must return a list of decisions, but returned {given!r:.80}")
        placements = Checker(left, ids).valid_plan([as_decision(own) for own in given])
        turn = {request: n for n, request in enumerate(left.queue.tolist())}
        order = np.argsort([turn[request] for request in placements["vehicle"].tolist()])
        return placements.take(order), math.nan

    actor = Oracle(checked, simulator)
    actor.observes = "problem"
    return actor
