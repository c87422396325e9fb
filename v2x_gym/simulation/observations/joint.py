"""The joint observation: each request of the epoch, seen while nothing is taken yet."""

from typing import NamedTuple

import numpy as np
from gymnasium import spaces

from v2x_gym._jit import kernel
from v2x_gym.model.placement import helper_slot
from v2x_gym.model.records import Floats, with_queue
from v2x_gym.simulation.actions.feasibility import claim
from v2x_gym.simulation.observations.features import put, squash
from v2x_gym.simulation.observations.flat import (
    ExtraWork,
    feature_names,
    fill_with_extras,
)
from v2x_gym.simulation.simulator import Simulator
from v2x_gym.simulation.state import Slots, State, compiled_outlook, compiled_remainder


class EarlierFeatures(NamedTuple):
    """The requests that are served before this one."""

    requests: float
    claims: float
    rivals_for_first_helper: float


def row_names(slots: Slots) -> list[str]:
    """The name of each entry of one request's row."""
    return feature_names(slots) + [f"earlier.{name}" for name in EarlierFeatures._fields]


class JointObserver:
    """Makes the joint observation of a simulator with one world."""

    name = "joint rows"

    def __init__(self, simulator: Simulator, request_slots: int) -> None:
        self._simulator, self._shape = simulator, (request_slots, len(row_names(simulator.slots)))
        self._work = ExtraWork(simulator.works[0], simulator.slots.extras)
        self.columns = {"requests": row_names(simulator.slots)}
        self.space = spaces.Box(-1.0, 1.0, (self._shape[0] * self._shape[1],))

    def observe(self) -> Floats:
        """The requests' rows one after the other, and zeros for the empty slots."""
        rows = np.zeros(self._shape, np.float32)
        if self._simulator.deciding(0):
            _observe_each(self._simulator.state, self._work, rows)
        return rows.reshape(1, -1)


@kernel
def _observe_each(state: State, work: ExtraWork, rows: Floats) -> None:
    whole, claims = compiled_remainder(state, 0), 0.0
    for n in range(min(len(whole.queue), len(rows))):
        request, own = whole.queue[n], with_queue(whole, whole.queue[n:])
        at = fill_with_extras(own, compiled_outlook(state, 0), work, rows[n])
        rivals = 0.0
        for earlier in whole.queue[: n if whole.vehicles[request].helpers else 0]:
            rivals += helper_slot(whole, earlier, whole.helpers[request, 0].vehicle) >= 0
        put(rows[n], at, EarlierFeatures(squash(n / 4), squash(2 * claims), squash(rivals)))
        claims += claim(whole.vehicles[request], True)
