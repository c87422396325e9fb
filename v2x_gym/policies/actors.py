"""An actor chooses the next placement in every world of a simulator."""

from collections.abc import Callable
from types import FunctionType
from typing import Any, Protocol

import numpy as np

from v2x_gym._jit import kernel
from v2x_gym.model.objective import total_cost_j
from v2x_gym.model.records import OWN, Instance, Placement, Plan
from v2x_gym.model.rows import Floats, Rows, as_bytes, copied
from v2x_gym.policies.pickling import ByValue
from v2x_gym.simulation.simulator import Simulator
from v2x_gym.simulation.state import DECIDING, Status
from v2x_gym.views.base import View

Planner = Callable[[Simulator, int], tuple[Plan, float]]
"""Returns placements for a world's next requests, usually the whole epoch, and a bound or NaN."""


class Actor(Protocol):
    """Is made for one simulator, and reads its state."""

    observes: str
    """What it decides from, as tables of results name it."""

    def act(self, deterministic: bool = True) -> Plan:
        """The placement of each world's request. Only networks heed `deterministic`."""


def play_out(simulator: Simulator, actor: Actor) -> None:
    """Step until every episode has ended."""
    while (simulator.state.status["phase"] == DECIDING).any():
        simulator.step(actor.act())


def plan_by_acting(make_actor: Callable[[Simulator], Actor], problem: Instance) -> Plan:
    """What an actor does with a whole epoch."""
    simulator = Simulator.holding(problem)
    actor, plan = make_actor(simulator), Placement.zeros(len(problem.queue))
    for n in range(len(plan)):
        simulator.step(actor.act())
        plan[n] = simulator.last[0]
    return plan


class ViewActor:
    """Chooses from an observation alone. `choose` maps a batch of them to the view's actions."""

    def __init__(self, view: View, choose: Callable[[Floats, bool], Floats]) -> None:
        self.view, self.choose, self.observes = view, choose, view.name

    def act(self, deterministic: bool = True) -> Plan:
        """Observe, choose and decode."""
        chosen = self.choose(self.view.observer.observe(), deterministic)
        return self.view.actions.decode(chosen, Placement.zeros(len(chosen)))


class Oracle:
    """Plans each epoch and plays the plan. After anyone else's move, it plans again."""

    def __init__(self, planner: Planner, simulator: Simulator) -> None:
        self._planner, self._simulator = planner, simulator
        self.observes = "problem" + ", each epoch for itself" * simulator.source.online
        self._plans: dict[int, Plan] = {}
        self._next = Placement.zeros(simulator.count)
        self._seen = np.full((simulator.count, 2), -1)
        self.lower_bound_j = np.full(simulator.count, np.nan)
        """For each world, the bound from the latest plan made at the start of an epoch."""

    def __getstate__(self) -> dict[str, Any]:
        plain = isinstance(self._planner, FunctionType)
        return vars(self) | ({"_planner": ByValue(self._planner)} if plain else {})

    def act(self, deterministic: bool = True) -> Plan:
        """The placement of each world's present request."""
        state, upcoming = self._simulator.state, as_bytes(self._next)
        moves = np.empty(len(upcoming), np.int64)
        _count_moves(state.status, self._simulator.last, self._next, self._seen, moves)
        for w in np.flatnonzero(moves).tolist():
            if moves[w] == 1 and len(self._plans[w]) > 1:
                self._plans[w] = self._plans[w][1:]
            else:
                self._plans[w], bound_j = self._planner(self._simulator, w)
                if state.status["decided"][w] == 0 and not self._simulator.source.online:
                    self.lower_bound_j[w] = bound_j
            upcoming[w] = as_bytes(self._plans[w])[0]
        return copied(self._next)

    def cost_to_go_j(self, w: int) -> float:
        """What the rest of a world's plan costs."""
        return total_cost_j(self._plans[w], self._simulator.state.systems[w]["miss_penalty_j"])


@kernel
def _count_moves(status: Rows[Status], made: Plan, planned: Plan, seen: Any, moves: Any) -> None:
    """Per world: 0 if nothing is new, 1 if the planned step was taken, and -1 to plan again."""
    for w in range(len(status)):
        steps = status[w].decided - seen[w, 1] if status[w].epochs_begun == seen[w, 0] else -1
        if status[w].phase != DECIDING or steps == 0:
            moves[w] = 0
            continue
        moves[w] = 1 if steps == 1 and _same_holdings(made[w], planned[w]) else -1
        seen[w, 0], seen[w, 1] = status[w].epochs_begun, status[w].decided


@kernel
def _same_holdings(made: Placement, planned: Placement) -> bool:
    """A plan may leave out the servers at the end of a path that do not work."""
    same = made.tier == planned.tier and made.helper == planned.helper and made.band == planned.band
    for k in range(OWN, max(made.stage_count, planned.stage_count)):
        made_hz = made.stages[k].cpu_hz if k < made.stage_count else 0.0
        planned_hz = planned.stages[k].cpu_hz if k < planned.stage_count else 0.0
        same &= made_hz == 0 or made.stages[k].resource == planned.stages[k].resource
        same &= abs(made_hz - planned_hz) <= 1e-5 * made_hz
    return same and made.channels == planned.channels


class QuickOrTorch:
    """Chooses without torch, except for batches, for sampling, and where `decide` gives up."""

    def __init__(
        self, decide: Callable[[Floats], Floats | None], load: Callable[[], ViewActor]
    ) -> None:
        self._decide, self._load = decide, load
        self._exact: ViewActor | None = None

    def __call__(self, observations: Floats, deterministic: bool) -> Floats:
        if deterministic and len(observations) <= 8:  # for more at once, torch is quicker
            actions = [self._decide(row) for row in observations]
            if all(action is not None for action in actions):
                return np.array(actions)
        self._exact = self._exact or self._load()
        return self._exact.choose(observations, deterministic)
