"""The policies that are made for online traffic. Both also play any other."""

import math
from typing import NamedTuple

import numpy as np

from v2x_gym.model.holds import RUNNING, describe_hold, running_tasks
from v2x_gym.model.limits import Budget
from v2x_gym.model.records import PLACEMENT, Floats, Record, Records, as_bytes, snapshot
from v2x_gym.simulation.actions.prices import PriceActions
from v2x_gym.simulation.simulator import Simulator
from v2x_gym.simulation.state import copy_world
from v2x_gym.solvers.online.stretch import Arrival


class Priced:
    """Each request takes its cheapest option after paying for what it would hold."""

    observes = "problem"

    def __init__(self, simulator: Simulator, constants: Records | None = None) -> None:
        self._simulator, self._prices = simulator, PriceActions(simulator, constants)

    def act(self, deterministic: bool = True) -> Floats:
        """The actions that carry out the next placements."""
        return self._simulator.encode(self.placements())

    def placements(self) -> Records:
        """The placement of each world's present request."""
        shape = (self._simulator.count, len(self._prices.names))
        return self._prices.placements(np.zeros(shape, np.float32))


class _Plan(NamedTuple):
    episode: tuple[int, ...]
    placements: dict[tuple[int, int], Records]
    """By epoch and turn."""
    holds: dict[tuple[int, int], Record]
    """By the epoch of arrival and the vehicle's number."""


class Hindsight:
    """Plans the rest of the episode, knowing all of it. After another's move, it plans again."""

    observes = "the future"

    def __init__(self, budget: Budget, simulator: Simulator) -> None:
        self._budget, self._simulator = budget, simulator
        self._copy = Simulator(simulator.source, 1)
        self._plans: dict[int, _Plan] = {}
        self.lower_bound_j = np.full(simulator.count, math.nan)
        """For each world, the bound from the latest plan made at the start of an episode."""

    def act(self, deterministic: bool = True) -> Floats:
        """The actions that carry out the next placements."""
        simulator, placements = self._simulator, np.zeros(self._simulator.count, PLACEMENT)
        for w in filter(simulator.deciding, range(simulator.count)):
            status = simulator.state.status[w]
            turn = int(status["epoch"]), int(status["decided"])
            episode = tuple(int(status[key]) for key in ("seed", "episode", "final_epoch"))
            plan = self._plans.get(w)
            if not (
                plan and plan.episode == episode and turn in plan.placements and self._follows(w)
            ):
                self._plans[w] = plan = self._plan(w, episode)
            as_bytes(placements)[w] = as_bytes(plan.placements[turn])[0]
        return simulator.encode(placements)

    def _follows(self, w: int) -> bool:
        """Whether the decided tasks that are still running hold what the plan has for them."""
        epoch = self._simulator.state.status["epoch"][w]
        for task in running_tasks(self._simulator.outlook(w)):
            planned = self._plans[w].holds.get((epoch - task["age"], task["vehicle"]))
            if task["decided"] and not (planned is not None and _same_hold(task, planned)):
                return False
        return True

    def _plan(self, w: int, episode: tuple[int, ...]) -> _Plan:
        from v2x_gym.solvers.online.hindsight import hindsight  # imports HiGHS

        status = self._simulator.state.status[w]
        plan, arrivals = _Plan(episode, {}, {}), self._arrivals(w)
        for task in running_tasks(self._simulator.outlook(w)).copy():
            plan.holds[status["epoch"] - task["age"], task["vehicle"]] = task
        plans, bound_j = hindsight(arrivals, self._budget)
        if status["totals"]["requests"] == 0:
            self.lower_bound_j[w] = bound_j
        for (epoch, problem), own in zip(arrivals, plans, strict=True):
            decided = status["decided"] if epoch == status["epoch"] else 0
            for n, hold in enumerate(np.zeros(len(own), RUNNING)):
                describe_hold(problem, own[n], hold)
                plan.placements[epoch, decided + n] = own[n : n + 1]
                plan.holds[epoch, problem.vehicles["number"][own["vehicle"][n]]] = hold
        return plan

    def _arrivals(self, w: int) -> list[Arrival]:
        """Drop every request on a copy, so that each epoch has all that is not held already."""
        copy, arrivals = self._copy, []
        copy_world(self._simulator.state, w, copy.state)
        status, drop = copy.state.status[0], np.ones((1, len(copy.action_names)), np.float32)
        status["last_epoch"] = copy.source.last_to_play(status["final_epoch"])
        while copy.deciding(0):
            arrivals.append(Arrival(int(status["epoch"]), snapshot(copy.remainder(0))))
            for _ in arrivals[-1].problem.queue:
                copy.step(drop)
        return arrivals


def _same_hold(made: Record, planned: Record) -> bool:
    exact = ("helper", "channels", "upload_epochs", "epochs")
    near = np.abs(made["cpu_hz"] - planned["cpu_hz"]) <= 1e-4 * planned["cpu_hz"]
    return all(made[key] == planned[key] for key in exact) and bool(near.all())
