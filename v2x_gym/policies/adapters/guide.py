"""Let one of our own policies act in any form."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from v2x_gym._errors import InputError
from v2x_gym.envs.base import Form
from v2x_gym.model.convert import listed_stages
from v2x_gym.model.records import Placement
from v2x_gym.model.rows import Floats
from v2x_gym.policies.actors import Actor, ViewActor
from v2x_gym.simulation.simulator import Simulator
from v2x_gym.simulation.state import copy_world
from v2x_gym.views.base import Actions
from v2x_gym.views.continuous import ContinuousActions


class ActorGuide:
    """Where a form needs more than the next action, this plays the epoch on a copy first."""

    def __init__(self, make_actor: Callable[[Simulator], Actor], form: Form) -> None:
        self._make_actor, self._form, self._simulator = make_actor, form, form.simulator
        self._deterministic, self._trial_runs = True, 0
        self._attach()
        self.takes_observation = (
            isinstance(self.actor, ViewActor)
            and hasattr(self.actor.view.observer, "split")
            and hasattr(form, "view")
            and self.actor.view.is_like(form.view)
        )
        """Whether it acts on the observation that it is given, and not on the simulator's state."""
        self._plan: dict[tuple[int, int], Placement] = {}
        """By the epoch's serial number and the request's turn."""

    def _attach(self) -> None:
        self._source, self.actor = self._simulator.source, self._make_actor(self._simulator)
        vars(self).pop("_copy", None)

    def predict(self, observation: Any, deterministic: bool = True, **_: Any) -> tuple[Any, None]:
        """An action of the form's own kind."""
        if self._source is not self._simulator.source:  # the scenario was changed
            self._attach()
        self._deterministic = deterministic
        return self._form.follow(self, observation), None

    def next_actions(self, actions: Actions) -> Any:
        return self._actions_of(self.actor, actions)

    def _actions_of(self, actor: Actor, actions: Actions) -> Any:
        """An actor that takes the default action anyway gives its own."""
        if (
            isinstance(actor, ViewActor)
            and type(actions) is type(actor.view.actions) is ContinuousActions
        ):
            return actor.choose(actor.view.observer.observe(), self._deterministic)
        return actions.encode(actor.act(self._deterministic))

    def choose_from(self, observation: Any) -> Floats | None:
        if not self.takes_observation or not isinstance(self.actor, ViewActor):
            return None
        rows = np.atleast_2d(np.array(observation, np.float32, order="C"))
        shape = self._form.view.observer.space.shape
        if rows.shape[1:] not in (shape, self.actor.view.observer.space.shape):
            raise InputError(
                f"observation: expected the shape {shape}, got {np.shape(observation)}"
            )
        if not np.isfinite(rows).all():
            raise InputError("observation: it holds a NaN or an infinity")
        self._form.tidy(rows)
        return self.actor.choose(rows, self._deterministic)

    def epoch_actions(self, rows: int) -> Floats:
        actions = np.zeros((rows, len(self._copy[2].names)), np.float32)
        for row, (action, _) in zip(actions, self._trial_run(), strict=False):
            row[:] = action
        return actions

    def epoch_placements(self, w: int) -> list[Placement]:
        return [placement for _, placement in self._trial_run(w)]

    def next_placement(self) -> Placement | None:
        """It keeps to its plan while that is followed, and else plans again."""
        status = self._simulator.state.status[0]
        epoch, turn = int(status["epochs_begun"]), int(status["decided"])
        if (epoch, turn) not in self._plan or not self._followed(self._plan.get((epoch, turn - 1))):
            steps = enumerate(self._trial_run(), start=turn)
            self._plan = {(epoch, n): placement for n, (_, placement) in steps}
        return self._plan.get((epoch, turn))

    def _followed(self, planned: Placement | None) -> bool:
        if planned is None:
            return True
        made = self._simulator.history.placements[-1]
        routes = {tuple(listed_stages(placement)["subtasks"]) for placement in (made, planned)}
        same = made["tier"] == planned["tier"] and made["helper"] == planned["helper"]
        return bool(same and len(routes) == 1)

    @functools.cached_property
    def _copy(self) -> tuple[Simulator, Actor, ContinuousActions]:
        copy = Simulator.scratch(self._simulator.source)
        return copy, self._make_actor(copy), ContinuousActions(copy)

    def _trial_run(self, w: int = 0) -> list[tuple[Floats, Placement]]:
        """The action and placement for each request that is left in a world's epoch."""
        (copy, actor, kind), steps = self._copy, []
        copy_world(self._simulator.state, w, copy.state)
        self._trial_runs += 1
        status = copy.state.status
        status["last_epoch"], status["epochs_begun"] = status["epoch"], self._trial_runs
        while copy.deciding(0):
            actions = self._actions_of(actor, kind)
            copy.step(kind.decode(actions, copy.last))
            steps.append((actions[0], copy.last[0].copy()))
        return steps
