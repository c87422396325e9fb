"""Play a policy on episodes. Every policy plays and is timed in this one way."""

from typing import Any, NamedTuple

import numpy as np

from v2x_gym._errors import InputError
from v2x_gym._progress import working_clock_s
from v2x_gym.model.records import Record
from v2x_gym.policies.adapters.asking import Asker, Steady
from v2x_gym.policies.adapters.guide import ActorGuide
from v2x_gym.policies.adapters.wrappers import Stepper
from v2x_gym.policies.kinds import Policy
from v2x_gym.simulation.history import History, Referee, Start
from v2x_gym.simulation.sources import Source


class Played(NamedTuple):
    """One episode, as the simulator saw it."""

    totals: Record
    epochs: list[History]
    seconds: float
    """Spent in `predict`."""
    lower_bound_j: float
    """NaN unless the policy proves one."""


class Player:
    """A policy in the form that it was made for, one observation at a time."""

    def __init__(self, policy: Policy, source: Source) -> None:
        self._form = policy.bare_env(source)
        env = policy.wrap(self._form)
        self._form.simulator.keep_history()
        agent = policy.agent(env, self._form)
        if isinstance(agent, Steady):  # nothing trains a model while it plays here
            agent.hold_weights()
        self._env, self._seconds = Stepper(env), 0.0
        self._states: dict[str, Any] = {}
        self._actor = agent.actor if isinstance(agent, ActorGuide) else None
        self._asker = Asker(agent, None if self._actor else policy.path)
        self._masked = self._form.has_masks and "action_masks" in self._asker.takes
        self.observes = self._actor.observes if self._actor else self._form.observation_name
        self.observes += ", wrapped" * (env is not self._form)

    def play(self, start: Start) -> Played:
        """Play one episode through `step`."""
        simulator = self._form.simulator
        simulator.referee = referee = Referee(start, simulator.state.status)
        self._seconds, self._states = 0.0, {}
        observation, info = self._env.reset(*start)
        while referee.totals is None:
            if not simulator.deciding(0):
                raise InputError("its wrappers did not pass reset on to the environment")
            observation, info = self._env.step(self._form.ask(self._ask, observation, info))
        bound_j = getattr(self._actor, "lower_bound_j", [np.nan])[0]
        return Played(referee.totals, referee.epochs, self._seconds, bound_j)

    def _ask(self, observation: Any, agent: str = "") -> Any:
        extras = {"action_masks": self._env.action_masks()} if self._masked else {}
        state, first = self._states.get(agent), np.array([agent not in self._states])
        started = working_clock_s()
        action, self._states[agent] = self._asker.for_one(
            observation, state=state, episode_start=first, deterministic=True, **extras
        )
        self._seconds += working_clock_s() - started
        return action
