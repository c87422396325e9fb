"""The choices of `V2XMECOffload-v0`, and its observation of them."""

import math
from typing import Any

import numpy as np
from gymnasium import spaces

from v2x_gym._jit import inlined_kernel
from v2x_gym.model.choices import next_route
from v2x_gym.model.feasibility import cut_delay_s, leg_s, time_for_servers_s
from v2x_gym.model.limits import check_routes, route_count
from v2x_gym.model.objective import outcome_of
from v2x_gym.model.paths import helper_slot
from v2x_gym.model.records import MISS, NEAREST, OWN, RSU, V2V, Instance, Placement
from v2x_gym.model.rows import Floats, Ints
from v2x_gym.simulation.simulator import Simulator
from v2x_gym.simulation.slots import Slots
from v2x_gym.views.base import Observer
from v2x_gym.views.features import squash

DROP = 0


class OffloadChoices:
    """Numbers the choices. In a route, the padded number of subtasks stands for "all the rest"."""

    def __init__(self, slots: Slots) -> None:
        check_routes(slots.subtasks, slots.rsus)
        self.subtasks, self.first_route = slots.subtasks, 1 + slots.helpers * slots.subtasks
        self.routes = np.empty((route_count(slots.subtasks, slots.rsus), slots.rsus), np.int64)
        route = np.full(slots.rsus, slots.subtasks)
        for row in self.routes:
            row[:] = route
            next_route(route, 0, slots.subtasks)
        self.size = self.first_route + len(self.routes)

    def names(self) -> list[str]:
        """What each choice stands for."""
        pairs = (self.pair(choice) for choice in range(1, self.first_route))
        counts = np.diff(self.routes, prepend=0).tolist()
        routes = ("rsus " + "+".join(map(str, row)) for row in counts)
        return ["drop", *(f"helper{slot} cut {cut}" for slot, cut in pairs), *routes]

    def pair(self, choice: int) -> tuple[int, int]:
        """The helper slot and cut of a V2V choice."""
        return divmod(choice - 1, self.subtasks)

    def route(self, problem: Instance, choice: int) -> Ints:
        """A route for the first request."""
        subtasks = problem.vehicles[problem.queue[0]]["subtasks"]
        return np.minimum(self.routes[choice - self.first_route], subtasks)

    def choice_of(self, problem: Instance, placement: Placement) -> int:
        """The number of the choice that a placement of the first request makes."""
        if placement["tier"] == MISS:
            return DROP
        counts = placement["stages"]["subtasks"][: placement["stage_count"]]
        if placement["tier"] == V2V:
            slot = helper_slot(problem, problem.vehicles[placement["vehicle"]], placement["helper"])
            return int(1 + slot * self.subtasks + placement["stages"]["subtasks"][OWN])
        ends = np.full(self.routes.shape[1], self.subtasks)
        ends[: len(counts)] = np.where(
            counts.cumsum() < counts.sum(), counts.cumsum(), self.subtasks
        )
        return self.first_route + int((self.routes == ends).all(axis=1).argmax())

    def slacks(self, problem: Instance) -> Floats:
        """Each choice's share of the deadline to spare at full speed; -1 where it is masked."""
        slacks = np.full(self.size, -1.0, np.float32)
        slacks[DROP] = 0.0
        if len(problem.queue):
            pairs = slacks[1 : self.first_route].reshape(-1, self.subtasks)
            _fill(problem, self.routes, pairs, slacks[self.first_route :])
        return slacks


@inlined_kernel
def _fill(problem: Instance, routes: Ints, for_pairs: Floats, for_routes: Floats) -> None:
    request, padded = problem.queue[0], for_pairs.shape[1]
    vehicle = problem.vehicles[request]
    for slot in range(vehicle.helpers):
        for cut in range(vehicle.subtasks):
            delay_s = cut_delay_s(
                problem, vehicle, problem.paths[request, vehicle.first_helper + slot], cut
            )
            if delay_s < vehicle.deadline_s:
                for_pairs[slot, cut] = 1 - delay_s / vehicle.deadline_s

    path = problem.paths[request, NEAREST]
    after_upload_s = time_for_servers_s(problem, vehicle, path, 0)
    for index in range(len(routes)):
        left_s = after_upload_s if routes[index, path.servers - 1] == padded else -math.inf
        start = 0
        for r in range(path.servers):
            end = min(routes[index, r], vehicle.subtasks)
            repeats_another = end == vehicle.subtasks and routes[index, r] < padded
            left_s -= math.inf if repeats_another else leg_s(problem, vehicle, path, r, start, end)
            start = end
        if left_s > 0:
            for_routes[index] = min(left_s / vehicle.deadline_s, 1.0)


class ChoicesObserver:
    """Extends an observation of a simulator that has one world and keeps its history."""

    def __init__(self, simulator: Simulator, base: Observer, actions: OffloadChoices) -> None:
        self._simulator, self._base, self._actions = simulator, base, actions
        self.name = f"{base.name} + choices"
        self.columns, extra = base.columns, 3 + actions.size
        self.space: Any = (
            spaces.Dict({**base.space, "choices": spaces.Box(-1.0, 1.0, (extra,))})
            if isinstance(base.space, spaces.Dict)
            else spaces.Box(-1.0, 1.0, (base.space.shape[0] + extra,))
        )

    def observe(self) -> Any:
        """A batch of one observation."""
        simulator, extra = self._simulator, np.zeros((1, 3 + self._actions.size), np.float32)
        if simulator.deciding(0):
            left = simulator.remainder(0)
            made = simulator.history.placements if simulator.state.status["decided"][0] else []
            users, penalty_j = [p for p in made if p["tier"] == RSU], left.system["miss_penalty_j"]
            load = sum(p["stages"]["cpu_hz"][0] for p in users) / left.resources["total"][0]
            cost = sum(outcome_of(p, penalty_j).cost_j for p in users) / penalty_j
            extra[0, :3] = squash(len(users) / 4), squash(4 * cost), min(2 * load - 1, 1)
            extra[0, 3:] = self._actions.slacks(left)
        rows = self._base.observe()
        return {"choices": extra} | rows if isinstance(rows, dict) else np.hstack([rows, extra])
