"""Roads on which each vehicle is an agent. The PettingZoo and the batched environment share it."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from v2x_gym._errors import InputError
from v2x_gym.envs.base import Form, Guide, Spaces
from v2x_gym.envs.seats import Seats
from v2x_gym.model.records import REFUSED, Placement
from v2x_gym.model.rows import Floats, Frame, Ints, as_bytes
from v2x_gym.simulation.slots import Slots
from v2x_gym.simulation.state import Step
from v2x_gym.views.base import View
from v2x_gym.views.candidates.layout import LARGEST_FEATURE
from v2x_gym.views.discrete.layout import Indices, state_names
from v2x_gym.views.discrete.view import DISCRETE, KINDS, asks_in, observation_space, vehicle_view


class VehicleForm(Form):
    """Its arrays have a row for each agent of the first road, then of the second, and so on."""

    shaped_actions = KINDS

    def _open_roads(self, arguments: dict[str, Any], count: int = 1, threads: int = 1) -> Spaces:
        if "observation" in arguments:
            raise InputError("observation: a vehicle has only one; state() shows the whole road")
        self._view_arguments = {"action": arguments.pop("action", DISCRETE)}
        agents, self._shared = arguments.pop("agents", None), arguments.pop("shared_reward", False)
        self._open(arguments, count, threads)
        self._seats = Seats(self.simulator, agents)
        self._count = count * len(self._seats.names)
        return self._attach()

    def make_view(self, action: str = DISCRETE) -> View:  # type: ignore[override]
        return vehicle_view(self.simulator, action)

    @classmethod
    def views_for(cls, agent: Spaces, keys: list[str]) -> list[dict[str, Any]]:
        return [{"action": kind} for kind in KINDS]

    @classmethod
    def arguments_for(cls, agent: Spaces, slots: Slots) -> dict[str, Any] | None:
        if agent.observation != observation_space(Indices.of(slots), alone=True):
            return None
        return {"action": KINDS[isinstance(agent.action, spaces.Box)]}

    def _attach(self) -> Spaces:
        found = super()._attach()
        self._asks = asks_in(self.view)
        self._menu = self._asks.menu
        shape = self.simulator.count, self._menu.turns
        self._plans, self._steps = Placement.zeros(*shape), Step.zeros(*shape)
        self.state_names = state_names(self._menu.at)
        self.state_space = spaces.Box(-LARGEST_FEATURE, LARGEST_FEATURE, (len(self.state_names),))
        self._seated: Ints | None = None
        return found

    def _source_for(self, scenario: Any) -> Any:
        source = super()._source_for(scenario)
        self._seats.check_room(source)
        return source

    @property
    def _rows(self) -> Ints:
        """[road, turn]: the row of each request's agent."""
        if self._seated is None:
            self._seated = self._seats.rows(self.simulator)
        return self._seated

    def _acting(self) -> Ints:
        """The rows of the agents that have a task."""
        return self._rows[self._menu.present()]

    def _observe_all(self) -> Floats:
        return self._menu.observe(self._rows, self._count)

    def _masks(self) -> Any:
        return self._menu.masks(self._rows, self._count)

    def _decide_all(self, actions: Any) -> tuple[Floats, Ints, Frame, Any]:
        """Play an epoch on each road.

        Returns each agent's reward; and the rows, steps and refusals of those that had a task.
        """
        present, rows = self._menu.present(), self._rows
        if not present[:, 0].all():
            raise gym.error.ResetNeeded("there is no task to decide; call reset()")
        self._menu.place(self._asks.as_asks(actions, self._count), rows, self._plans)
        self.simulator.step_epoch(self._plans, self._steps)
        self._seated, steps = None, as_bytes(self._steps)[present].view(Step.dtype)
        rewards = np.zeros((self.simulator.count, len(self._seats.names)))
        rewards.flat[rows[present]] = steps["reward"]
        if self._shared:
            rewards[:] = rewards.sum(1, keepdims=True)
        return rewards.ravel(), rows[present], steps, self._plans["cause"][present] == REFUSED

    def _follow_all(self, guide: Guide, observations: Any) -> Any:
        """A policy that plans centrally asks for what comes nearest to its plan."""
        if (asks := guide.choose_from(observations)) is not None:
            return self._asks.from_asks(asks, self._masks())
        for w in filter(self.simulator.deciding, range(self.simulator.count)):
            for n, placement in enumerate(guide.epoch_placements(w)):
                self._plans[w, n] = placement
        return self._asks.nearest(self._plans, self._rows, self._count)
