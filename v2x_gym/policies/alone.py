"""Let each vehicle decide from its own observation, and share out what they ask."""

import math
from collections.abc import Callable

from v2x_gym.model.records import Placement, Plan
from v2x_gym.model.rows import Floats, Rows, copied
from v2x_gym.policies.actors import Oracle, ViewActor
from v2x_gym.simulation.simulator import Simulator
from v2x_gym.simulation.state import Step, undecided
from v2x_gym.views.discrete.view import CONTINUOUS_ASK, asks_in, vehicle_view


class AloneActor(ViewActor):
    """`choose` maps a batch of vehicles' observations to their continuous actions."""

    def __init__(self, simulator: Simulator, choose: Callable[[Floats, bool], Floats]) -> None:
        super().__init__(vehicle_view(simulator, CONTINUOUS_ASK), choose)
        self._asks, self._oracle = asks_in(self.view), Oracle(self._plan, simulator)
        self._plans = Placement.zeros(simulator.count, self._asks.menu.turns)
        self._deterministic, self._shared = True, False

    def plans(self, deterministic: bool = True) -> Rows[Plan]:
        """[world, turn]: what each request gets of its ask."""
        rows, count = self._asks.menu.packed()
        chosen = self.choose(self._asks.menu.observe(rows, count), deterministic)
        self._asks.menu.place(self._asks.as_asks(chosen, count), rows, self._plans)
        return self._plans

    def play_out(self) -> None:
        """Step whole epochs until every episode has ended."""
        simulator = self._asks.menu.simulator
        steps = Step.zeros(simulator.count, self._asks.menu.turns)
        while undecided(simulator.state).any():
            simulator.step_epoch(self.plans(), steps)

    def act(self, deterministic: bool = True) -> Plan:
        """The placement of each world's next request, from the plan for its epoch."""
        self._deterministic, self._shared = deterministic, False
        return self._oracle.act()

    def _plan(self, simulator: Simulator, w: int) -> tuple[Plan, float]:
        if not self._shared:
            self.plans(self._deterministic)
            self._shared = True
        return copied(self._plans[w, : len(simulator.remainder(w).queue)]), math.nan
