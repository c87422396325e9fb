"""The worlds of a training run: one batch, or a small one for each scenario of a mix."""

import itertools
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnvWrapper

from v2x_gym._errors import InputError
from v2x_gym.model.rows import Floats
from v2x_gym.policies.neural.networks import network_of
from v2x_gym.policies.neural.runs import MOST_IN_A_MIX, Settings
from v2x_gym.scenarios.seeds import TRAINING, seed_block
from v2x_gym.scenarios.settings import Scenario
from v2x_gym.simulation.simulator import Simulator
from v2x_gym.simulation.sources import Source, functions_of, open_source
from v2x_gym.training.vec_env import SimulatorVecEnv

WORLDS = 256

_MIX_ROWS = 28
_RENEW_EVERY = 4
_LARGE_COST = 3.0
"""In a mix, costs above this many units count logarithmically, so that no scenario swamps all."""


class Fleet(VecEnvWrapper):
    """Steps its members as one batch. In a mix, each epoch's rewards are in that epoch's unit."""

    def __init__(self, settings: Settings, source: Source, pending_rows: int) -> None:
        self._source = source
        self._settings, self._rows = settings, _MIX_ROWS if settings.mix else pending_rows
        self._kinds = [*itertools.islice(itertools.cycle(settings.mix), MOST_IN_A_MIX)] or [
            settings.scenario
        ]
        self._random = itertools.cycle(
            [k for k, kind in enumerate(self._kinds) if kind == "random"]
        )
        self._steps, self._network = 0, network_of(settings)
        self.start_at(0)
        super().__init__(self.members[0])
        self.num_envs = WORLDS

    def start_at(self, done: int, twins: int = 1) -> None:
        """Begin with fresh traffic, as a run that has done so many labels and steps."""
        self._twins = twins
        self._rng, self._skipped = np.random.default_rng([self._settings.seed, done]), done
        self.members = [self._member(k) for k in range(len(self._kinds))]

    def seed(self, seed: int | None = None) -> list[int | None]:
        """The run's settings have the seed."""
        return [seed] * WORLDS

    def reset(self) -> Any:
        """The members are always in an episode."""
        return np.concatenate([member.observe() for member in self.members])

    def step_async(self, actions: Floats) -> None:
        """Keep the actions for `step_wait`."""
        self._actions = np.split(actions, len(self.members))

    def step_wait(self) -> Any:
        """Decide one request in each world."""
        if not self._settings.mix:
            return self.members[0].step(self._actions[0])
        steps: list[Any] = []
        for member, actions in zip(self.members, self._actions, strict=True):
            units_j = cost_units_j(member)
            observations, _, dones, infos = member.step(actions)
            costs = member.simulator.state.status["step"]["cost_j"] / units_j
            steps.append((observations, self.rewards(costs), dones, infos))
        if (k := self.renew()) is not None:
            observations, rewards, dones, infos = steps[k]
            for w in np.flatnonzero(~dones):
                infos[w] = {"terminal_observation": observations[w], "TimeLimit.truncated": True}
            steps[k] = self.members[k].observe(), rewards, np.ones_like(dones), infos
        *arrays, all_infos = zip(*steps, strict=True)
        return *map(np.concatenate, arrays), list(itertools.chain(*all_infos))

    def rewards(self, costs: Floats) -> Floats:
        """For costs that are given in their units."""
        if self._settings.mix:
            beyond = np.log(np.maximum(costs / _LARGE_COST, 1))
            costs = np.minimum(costs, _LARGE_COST) + _LARGE_COST * beyond
        return (-self._network.reward_scale * costs).astype(np.float32)

    def renew(self) -> int | None:
        """After every few steps, give a random member a new scenario, and say which."""
        self._steps += 1
        k = None if self._steps % _RENEW_EVERY else next(self._random, None)
        if k is not None:
            self.members[k] = self._member(k)
        return k

    def _member(self, k: int) -> SimulatorVecEnv:
        kind, count = self._kinds[k], WORLDS // len(self._kinds)
        seeds = seed_block(TRAINING, self._settings.seed, WORLDS)[k * count : (k + 1) * count]
        while True:
            source = self._source
            if self._settings.mix:
                scenario = (
                    kind if isinstance(kind, Scenario) else self._network.draw_scenario(self._rng)
                )
                source = open_source(scenario, **functions_of(source))
            simulator = Simulator(source, count, reward=self._settings.reward)
            for w in range(count):
                simulator.reset(w, seeds[w - w % self._twins])
            simulator.state.status["episode"] += self._skipped + self._steps
            try:
                simulator.advance()
            except InputError as error:
                if kind == "random" and "no request in" in str(error):
                    continue
                raise
            view = self._network.view(simulator, self._rows)
            own = self._network.training_env(simulator, view, self._twins)
            return own or SimulatorVecEnv(simulator, view, self._network.reward_scale)


def cost_units_j(member: SimulatorVecEnv) -> Floats:
    """The unit in which a member's observation gives each world's costs."""
    if hasattr(observer := member.view.observer, "units_j"):
        return observer.units_j()
    return member.simulator.state.systems["miss_penalty_j"]
