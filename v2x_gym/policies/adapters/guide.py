"""Let a policy of `V2XMEC-v0` act in the other forms, by playing the epoch on a copy first."""

from collections.abc import Callable
from typing import Any

import numpy as np

from v2x_gym.model.records import Floats, Record
from v2x_gym.policies.actors import Actor
from v2x_gym.simulation.simulator import Simulator


class Rehearsal:
    """Acts in a discrete, joint or multi-agent environment."""

    def __init__(self, make_actor: Callable[[Simulator], Actor], env: Any) -> None:
        self._env, self._stage = env, Simulator(env._simulator.source, 1)
        self.actor, self._count = make_actor(self._stage), 0
        self._choices: dict[tuple[int, int], tuple[Record, Record | None]] = {}

    def act(self) -> Any:
        """An action of the environment's own kind."""
        env = self._env
        if hasattr(env, "action_masks"):
            return np.int64(self._choose())
        agents = getattr(env, "possible_agents", None)
        rows = np.zeros(
            (len(agents) if agents else env.request_slots, len(env.action_names)), np.float32
        )
        for row, (action, _) in zip(rows, self._play(), strict=False):
            row[:] = action
        return dict(zip(agents, rows, strict=True)) if agents else rows.ravel()

    def _choose(self) -> int:
        """Keep to the rehearsed choices while they are followed; else rehearse again from here."""
        simulator = self._env._simulator
        status = simulator.state.status[0]
        here = int(status["epochs_begun"]), int(status["decided"])
        if here not in self._choices or not self._followed(self._choices[here][1]):
            placements = [placement for _, placement in self._play()]
            steps = enumerate(zip(placements, [None, *placements], strict=False), start=here[1])
            self._choices = {(here[0], n): step for n, step in steps}
        if here not in self._choices:
            return 0
        return self._env._menu.choice_of(simulator.remainder(0), self._choices[here][0])

    def _followed(self, planned: Record | None) -> bool:
        if planned is None:
            return True
        made, stages = self._env._simulator.history.placements[-1], planned["stage_count"]
        routes = (placement["stages"]["subtasks"][:stages] for placement in (made, planned))
        same = made["tier"] == planned["tier"] and made["helper"] == planned["helper"]
        return bool(same and np.array_equal(*routes))

    def _play(self) -> list[tuple[Floats, Record]]:
        """The action and placement for each request that is left in the epoch."""
        stage, steps = self._stage, []
        for copy, original in zip(stage.state, self._env._simulator.state, strict=True):
            copy[:] = original
        self._count += 1
        status = stage.state.status
        status["last_epoch"], status["epochs_begun"] = status["epoch"], self._count
        while stage.deciding(0):
            actions = self.actor.act()
            stage.step(actions)
            steps.append((actions[0], stage.state.placements[0].copy()))
        return steps
