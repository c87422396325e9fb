"""The entities observation: every pending request in full, as the oracles see them."""

from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from v2x_gym._jit import inlined_kernel
from v2x_gym.model.limits import MAX_VEHICLES
from v2x_gym.model.rows import Floats
from v2x_gym.simulation.simulator import Simulator
from v2x_gym.simulation.slots import Extras
from v2x_gym.simulation.state import DECIDING, State, compiled_outlook, compiled_remainder
from v2x_gym.views.added_features import ONLINE_NAMES, added_names, fill_added, fill_online
from v2x_gym.views.features import (
    HelperFeatures,
    ObjectiveFeatures,
    RequestFeatures,
    RsuFeatures,
    SubtaskFeatures,
    SystemFeatures,
    helper_features,
    objective_features,
    put,
    request_features,
    rsu_features,
    subtask_features,
    system_features,
)
from v2x_gym.views.road_features import ROAD_NAMES, fill_road


class _Entities(NamedTuple):
    """The observation's keys. The first axis of each array is the world."""

    requests: Floats
    request_mask: Floats
    subtasks: Floats
    subtask_mask: Floats
    helpers: Floats
    helper_mask: Floats
    helper_ids: Floats
    rsus: Floats
    system: Floats


class EntitiesObserver:
    """Makes the entities observation of each world.

    Each value is flattened, because stable-baselines3 takes anything with three axes for an image.
    """

    name = "entities"

    def __init__(self, simulator: Simulator) -> None:
        self._simulator, slots = simulator, simulator.slots
        requests = slots.requests
        of_request = RequestFeatures._fields + ObjectiveFeatures._fields * slots.extras.objective
        of_request += tuple(added_names(slots.extras) + ROAD_NAMES * slots.extras.road)
        of_system = [*SystemFeatures._fields, *ONLINE_NAMES * slots.extras.online]
        self.shapes: dict[str, tuple[int, ...]] = {
            "requests": (requests, len(of_request)),
            "request_mask": (requests,),
            "subtasks": (requests, slots.subtasks, len(SubtaskFeatures._fields)),
            "subtask_mask": (requests, slots.subtasks),
            "helpers": (requests, slots.helpers, len(HelperFeatures._fields)),
            "helper_mask": (requests, slots.helpers),
            "helper_ids": (requests, slots.helpers),
            "rsus": (slots.rsus, len(RsuFeatures._fields)),
            "system": (len(of_system),),
        }
        self.columns = {
            "requests": list(of_request),
            "subtasks": list(SubtaskFeatures._fields),
            "helpers": list(HelperFeatures._fields),
            "rsus": list(RsuFeatures._fields),
            "system": of_system,
        }
        self.space = spaces.Dict(
            {
                key: spaces.Box(-1.0, 1.0, (int(np.prod(shape)),), np.float32)
                for key, shape in self.shapes.items()
            }
        )

    def observe(self) -> dict[str, Any]:
        """A row for each world under each key; zeros where the episode has ended."""
        count = self._simulator.count
        arrays = {key: np.zeros((count, *shape), np.float32) for key, shape in self.shapes.items()}
        self._simulator.each(
            _observe, [self._simulator.slots.extras] * self._simulator.threads, _Entities(**arrays)
        )
        return {key: arrays[key].reshape(count, -1) for key in self.space}


@inlined_kernel
def _observe(state: State, extras: Extras, out: _Entities) -> None:
    for w in range(len(state.status)):
        if state.status[w].phase != DECIDING:
            continue
        problem = compiled_remainder(state, w)
        at = put(out.system[w], 0, system_features(problem))
        if at < out.system.shape[1]:
            fill_online(problem, compiled_outlook(state, w), out.system[w], at)
        for r in range(problem.system.rsus):
            put(out.rsus[w, r], 0, rsu_features(problem, r))
        for n in range(min(len(problem.queue), out.requests.shape[1])):
            request = problem.queue[n]
            at = put(out.requests[w, n], 0, request_features(problem, request))
            if extras.objective:
                at = put(out.requests[w, n], at, objective_features(problem, request))
            known = compiled_outlook(state, w)
            at = fill_added(problem, known, request, extras, out.requests[w, n], at)
            if extras.road:
                fill_road(problem, request, out.requests[w, n], at)
            out.request_mask[w, n] = 1.0
            for m in range(problem.vehicles[request].subtasks):
                put(out.subtasks[w, n, m], 0, subtask_features(problem, request, m))
                out.subtask_mask[w, n, m] = 1.0
            for slot in range(problem.vehicles[request].helpers):
                put(out.helpers[w, n, slot], 0, helper_features(problem, request, slot))
                out.helper_mask[w, n, slot] = 1.0
                path = problem.paths[request, problem.vehicles[request].first_helper + slot]
                out.helper_ids[w, n, slot] = (path.helper + 1) / MAX_VEHICLES
