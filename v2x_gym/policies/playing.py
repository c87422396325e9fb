"""Play a policy on episodes. Every policy is timed while it decides, and only then."""

from typing import Any, NamedTuple

import numpy as np

from v2x_gym._errors import InputError
from v2x_gym._progress import working_clock_s
from v2x_gym.policies.adapters.asking import Asker, Steady
from v2x_gym.policies.adapters.guide import ActorGuide
from v2x_gym.policies.adapters.wrappers import Stepper
from v2x_gym.policies.kinds import Policy
from v2x_gym.simulation.history import History, Referee, Start
from v2x_gym.simulation.sources import Source
from v2x_gym.simulation.state import Totals


class Played(NamedTuple):
    """One episode, as the simulator saw it."""

    totals: Totals
    epochs: list[History]
    seconds: float
    """Spent on deciding."""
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
        self._direct = (
            isinstance(agent, ActorGuide) and env is self._form and not agent.takes_observation
        )
        """Whether it reads the state and gives placements, so that no view is needed."""
        self._asker = Asker(agent, None if self._actor else policy.path)
        self._masked = self._form.has_masks and "action_masks" in self._asker.takes
        self.observes = self._actor.observes if self._actor else self._form.observation_name
        self.observes += ", wrapped" * (env is not self._form)

    def play(self, start: Start) -> Played:
        """Play one episode."""
        simulator = self._form.simulator
        simulator.referee = referee = Referee(start, simulator.state.status)
        self._seconds, self._states = 0.0, {}
        (self._place if self._direct else self._act)(start, referee)
        assert referee.totals is not None
        bound_j = getattr(self._actor, "lower_bound_j", [np.nan])[0]
        return Played(referee.totals, referee.epochs, self._seconds, bound_j)

    def _place(self, start: Start, referee: Referee) -> None:
        simulator = self._form.simulator
        simulator.reset(0, *start)
        simulator.advance()
        while self._actor and referee.totals is None:
            started = working_clock_s()
            placements = self._actor.act()
            self._seconds += working_clock_s() - started
            simulator.step(placements)

    def _act(self, start: Start, referee: Referee) -> None:
        observation, info = self._env.reset(*start)
        while referee.totals is None:
            if not self._form.simulator.deciding(0):
                raise InputError("its wrappers did not pass reset on to the environment")
            observation, info = self._env.step(self._form.ask(self._ask, observation, info))

    def _ask(self, observation: Any, agent: str = "") -> Any:
        extras = {"action_masks": self._env.action_masks()} if self._masked else {}
        state, first = self._states.get(agent), np.array([agent not in self._states])
        started = working_clock_s()
        action, self._states[agent] = self._asker.for_one(
            observation, state=state, episode_start=first, deterministic=True, **extras
        )
        self._seconds += working_clock_s() - started
        return action
