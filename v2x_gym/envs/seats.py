"""Which agent is which vehicle. An agent keeps its vehicle for the whole episode."""

from typing import Any

import numpy as np

from v2x_gym._errors import InputError, whole_number
from v2x_gym._jit import inlined_kernel, kernel
from v2x_gym.model.limits import MAX_VEHICLES
from v2x_gym.model.records import Instance
from v2x_gym.model.roles import in_coverage
from v2x_gym.model.rows import Ints
from v2x_gym.simulation.scripted import Scripted
from v2x_gym.simulation.simulator import Simulator
from v2x_gym.simulation.state import DECIDING, State, compiled_remainder

_NOBODY = -1


class Seats:
    """In given episodes, agents have their vehicles' ids.

    In generated ones, vehicles take the agents in the order in which they appear. If none is
    unused, a vehicle with a request takes that of one which has left, or else has no request.
    """

    def __init__(self, simulator: Simulator, agents: int | None) -> None:
        source: Any = simulator.source
        self._chosen, self._by_id = agents is not None, isinstance(source, Scripted)
        if self._by_id and self._chosen:
            raise InputError("give either episode or agents: each source of an episode is an agent")
        if self._by_id:
            self.names: list[str] = source.source_ids()
        else:
            agents = min(max(source.most_sources(), 1), MAX_VEHICLES) if agents is None else agents
            count = whole_number("agents", agents, 1, MAX_VEHICLES)
            self.names = [f"vehicle_{seat}" for seat in range(count)]
        self._seat_of = {name: seat for seat, name in enumerate(self.names)}
        self._numbers = np.full((simulator.count, len(self.names)), _NOBODY)

    def check_room(self, source: Any) -> None:
        """Refuse a change to a scenario that needs more agents, unless their number was chosen."""
        if not self._chosen and (needed := source.most_sources()) > len(self.names):
            raise InputError(
                f"scenario: it needs {needed} agents, but the environment has {len(self.names)}; "
                f"make it with agents={needed}"
            )

    def rows(self, simulator: Simulator) -> Ints:
        """[world, turn]: each request's place among the agents of all worlds."""
        seats = np.zeros(simulator.state.queue.shape, np.int64)
        if self._by_id:
            for w in filter(simulator.deciding, range(simulator.count)):
                ids, queue = simulator.ids(w), simulator.remainder(w).queue.tolist()
                seats[w, : len(queue)] = [self._seat_of[ids[request]] for request in queue]
        elif most := max(simulator.each(_seat, [0] * simulator.threads, self._numbers, seats)):
            raise InputError(
                f"agents: {most} vehicles have a task at once, but there are only "
                f"{len(self.names)} agents; give a larger number"
            )
        return seats + len(self.names) * np.arange(simulator.count)[:, None]

    def vehicles(self, simulator: Simulator) -> list[str]:
        """The id of each agent's vehicle in the first world; "" until it has one."""
        if self._by_id:
            return self.names
        return [
            "" if number == _NOBODY else simulator.source.name(simulator.state, 0, 0, number)
            for number in self._numbers[0].tolist()
        ]


@kernel
def _seat(state: State, _: int, numbers: Ints, seats: Ints) -> int:
    """Returns 0, or the number of requests of a world that has too few agents for them."""
    for w in range(len(seats)):
        if state.status[w].phase != DECIDING:
            continue
        problem, taken = compiled_remainder(state, w), numbers[w]
        for seat in range(len(taken) * (state.status[w].steps == 0)):
            taken[seat] = _NOBODY
        for vehicle in problem.vehicles:
            may_ask = vehicle.is_source or vehicle.subtasks > 0
            new = may_ask and _find(taken, vehicle.number) < 0
            if new and in_coverage(problem.system, vehicle) and taken[-1] == _NOBODY:
                taken[_find(taken, _NOBODY)] = vehicle.number
        for n, request in enumerate(problem.queue):
            number = problem.vehicles[request].number
            seat = _find(taken, number)
            seat = _spare(problem, taken) if seat < 0 else seat
            if seat < 0:
                return len(problem.queue)
            seats[w, n], taken[seat] = seat, number
    return 0


@inlined_kernel
def _find(taken: Ints, number: int) -> int:
    for seat in range(len(taken)):
        if taken[seat] == number:
            return seat
    return -1


@inlined_kernel
def _spare(problem: Instance, taken: Ints) -> int:
    """An agent whose vehicle has left, or else one without a request, or else -1."""
    idle = -1
    for seat in range(len(taken)):
        present = asks = False
        for vehicle in problem.vehicles:
            present |= vehicle.number == taken[seat]
        for request in problem.queue:
            asks |= problem.vehicles[request].number == taken[seat]
        if not present:
            return seat
        idle = idle if asks else seat
    return idle
