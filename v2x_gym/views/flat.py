"""The flat observation: the request to decide, what is left, and a summary of what is to come."""

from typing import NamedTuple

import numpy as np
from gymnasium import spaces

from v2x_gym._jit import Needed, inlined_kernel
from v2x_gym.model.holds import Outlook
from v2x_gym.model.objective import measure
from v2x_gym.model.placement import place_whole
from v2x_gym.model.records import NEAREST, Instance
from v2x_gym.model.roles import needs_rsus
from v2x_gym.model.rows import Floats, Ints
from v2x_gym.simulation.prefetch import prefetch_requests
from v2x_gym.simulation.simulator import Simulator
from v2x_gym.simulation.slots import Extras, Slots
from v2x_gym.simulation.state import DECIDING, State, compiled_outlook, compiled_remainder
from v2x_gym.views.added_features import ONLINE_NAMES, added_names, fill_added, fill_online
from v2x_gym.views.continuous import Decoder, decode_pace, decode_shared, decoder_for
from v2x_gym.views.features import (
    HelperFeatures,
    ObjectiveFeatures,
    RequestFeatures,
    RsuFeatures,
    SubtaskFeatures,
    SystemFeatures,
    energy_at_pace_j,
    helper_features,
    objective_features,
    put,
    request_features,
    rsu_features,
    squash,
    squash_cost,
    squash_energy,
    subtask_features,
    system_features,
)
from v2x_gym.views.road_features import ROAD_NAMES, fill_road


class LaterFeatures(NamedTuple):
    """The later tasks of this time slot.

    - `requests`, `unhelped`: their number / 4; the number without a free helper / 2
    - `band_need`, `unhelped_band_need`: 4 x, or for those without a helper 8 x, the band that their
      uploads need / the free band
    - `cpu_need`: 4 x the paces of those without a helper / the first RSU's free CPU
    - `energy`: their energy at their paces on the first RSU / 4
    """

    requests: float
    unhelped: float
    band_need: float
    unhelped_band_need: float
    cpu_need: float
    energy: float


class OfferFeatures(NamedTuple):
    """What the RSUs offer the task.

    - `feasible`, `cost`: a flag for whether the RSUs can serve the task; the cost there, if the
      rest of the action is 0
    - `cost_over_first_helper`: (that cost / the cost with `helper0`) squared
    - `subchannels`, `upload`: 5 x its share of all subchannels; 5 x its upload time / T
    """

    feasible: float
    cost: float
    cost_over_first_helper: float
    subchannels: float
    upload: float


class BidFeatures(NamedTuple):
    """The rest of a helper's values.

    - `cost`: the cost with this helper, if the rest of the action is 0
    - `rivals`, `dependants`: how many later tasks could use it; how many have no other helper
    """

    cost: float
    rivals: float
    dependants: float


class WeightFeatures(NamedTuple):
    """The objective's weights.

    - `energy`, `delay`: `energy_weight`; `delay_weight` / 20
    """

    # These also keep this observation's size apart from that of a joint row.
    energy: float
    delay: float


_SUBTASK, _RSU = len(SubtaskFeatures._fields), len(RsuFeatures._fields)
_OFFER = len(OfferFeatures._fields)
_HELPER = len(HelperFeatures._fields) + len(BidFeatures._fields)


def feature_names(slots: Slots) -> list[str]:
    """The name of each entry of the flat observation."""
    parts = [("request", RequestFeatures._fields), ("system", SystemFeatures._fields)]
    parts += [("later", LaterFeatures._fields)]
    parts += [(f"subtask{m}", SubtaskFeatures._fields) for m in range(slots.subtasks)]
    parts += [(f"rsu{r}", RsuFeatures._fields) for r in range(slots.rsus)]
    helper_fields = HelperFeatures._fields + BidFeatures._fields
    parts += [(f"helper{slot}", helper_fields) for slot in range(slots.helpers)]
    parts += [("offer", OfferFeatures._fields)]
    if slots.extras.objective:
        parts += [("weight", WeightFeatures._fields), ("objective", ObjectiveFeatures._fields)]
    names = [f"{part}.{field}" for part, fields in parts for field in fields]
    names += ONLINE_NAMES * slots.extras.online + added_names(slots.extras)
    return names + ROAD_NAMES * slots.extras.road


class FlatWork(NamedTuple):
    """What `fill_flat` needs beside the problem."""

    decoder: Decoder
    per_vehicle: Ints
    """[vehicle, 2]"""
    helper_slots: int
    extras: Extras
    added: Needed
    """Whether there are any extras."""


def flat_work(simulator: Simulator, extras: Extras) -> FlatWork:
    """Room for one thread."""
    per_vehicle = np.zeros((simulator.state.vehicles.shape[1], 2), np.int64)
    return FlatWork(
        decoder_for(simulator.slots),
        per_vehicle,
        simulator.slots.helpers,
        extras,
        any(extras) or None,
    )


class FlatObserver:
    """Makes the flat observation of each world, with the simulator's extras or others."""

    name = "flat"

    def __init__(self, simulator: Simulator, extras: Extras | None = None) -> None:
        self.columns: dict[str, list[str]] = {}
        slots = simulator.slots._replace(extras=extras or simulator.slots.extras)
        self._simulator, self._size = simulator, len(feature_names(slots))
        self._works = [flat_work(simulator, slots.extras) for _ in range(simulator.threads)]
        self.space = spaces.Box(-1.0, 1.0, (self._size,), np.float32)

    def observe(self) -> Floats:
        """A row for each world; zeros where the episode has ended."""
        rows = np.zeros((self._simulator.count, self._size), np.float32)
        self._simulator.each(_observe, self._works, rows, kind=self._works[0].added)
        return rows


@inlined_kernel
def _observe(state: State, work: FlatWork, rows: Floats) -> None:
    for w in range(len(rows)):
        prefetch_requests(state, w)
        if state.status[w].phase == DECIDING:
            problem = compiled_remainder(state, w)
            fill_flat(problem, compiled_outlook(state, w), work, rows[w])


@inlined_kernel
def fill_flat(problem: Instance, outlook: Outlook, work: FlatWork, row: Floats) -> int:
    """Write the first request's observation into a row of zeros, and return its length."""
    system, request, trial = problem.system, problem.queue[0], work.decoder.trial[0]
    vehicle, penalty_j = problem.vehicles[request], system.miss_penalty_j
    at = put(row, 0, request_features(problem, request))
    at = put(row, at, system_features(problem))
    at = put(row, at, _later(problem))
    for m in range(vehicle.subtasks):
        put(row, at + m * _SUBTASK, subtask_features(problem, request, m))
    at += (problem.subtasks.shape[1] - 1) * _SUBTASK
    for r in range(system.rsus):
        put(row, at + r * _RSU, rsu_features(problem, r))
    at += len(work.decoder.least_s) * _RSU

    first_helper_j = vehicle.priority * penalty_j
    _count_rivals(problem, work.per_vehicle)
    for slot in range(vehicle.helpers):
        path = problem.paths[request, vehicle.first_helper + slot]
        place_whole(trial, problem, vehicle, path, path.soonest_cut)
        decode_pace(system, work.decoder.zero_action, trial)
        cost_j = measure(trial, penalty_j).cost_j
        first_helper_j = cost_j if slot == 0 else first_helper_j
        rivals, dependants = work.per_vehicle[trial.helper, 0], work.per_vehicle[trial.helper, 1]
        bid = BidFeatures(squash_cost(system, cost_j), squash(rivals), squash(dependants))
        put(row, put(row, at + slot * _HELPER, helper_features(problem, request, slot)), bid)
    at += work.helper_slots * _HELPER

    if decode_shared(problem, work.decoder.zero_action, trial, work.decoder):
        cost_j = measure(trial, penalty_j).cost_j
        offer = OfferFeatures(
            feasible=1.0,
            cost=squash_cost(system, cost_j),
            cost_over_first_helper=squash((cost_j / first_helper_j) ** 2),
            subchannels=squash(5 * trial.channels / problem.resources[trial.band].total),
            upload=squash(5 * trial.upload_s / trial.deadline_s),
        )
        put(row, at, offer)
    return _fill_extras(work.added, problem, outlook, work.extras, row, at + _OFFER)


@inlined_kernel
def _fill_extras(
    added: Needed, problem: Instance, outlook: Outlook, extras: Extras, row: Floats, at: int
) -> int:
    if added is None:
        return at
    request = problem.queue[0]
    if extras.objective:
        weights = squash(problem.system.energy_weight), squash(problem.system.delay_weight / 20)
        at = put(row, at, WeightFeatures(*weights))
        at = put(row, at, objective_features(problem, request))
    if extras.online:
        at = fill_online(problem, outlook, row, at)
    at = fill_added(problem, outlook, request, extras, row, at)
    return fill_road(problem, request, row, at) if extras.road else at


@inlined_kernel
def _later(problem: Instance) -> LaterFeatures:
    path = problem.paths[problem.queue[0], NEAREST]
    first, own_band = problem.resources[path.first], problem.resources[path.band]
    unhelped = band = unhelped_band = pace_hz = energy_j = 0.0
    for request in problem.queue[1:]:
        vehicle = problem.vehicles[request]
        near = vehicle.band == path.band
        band += near * min(vehicle.band_share, 1.0)
        energy_j += energy_at_pace_j(vehicle, first)
        alone = 1.0 * needs_rsus(vehicle)
        unhelped += alone
        unhelped_band += near * alone * min(vehicle.band_share, 1.0)
        pace_hz += near * alone * vehicle.pace_hz
    system = problem.system
    free_band = (own_band.free + 1e-9) / max(own_band.total, 1.0)
    return LaterFeatures(
        requests=squash((len(problem.queue) - 1) / 4),
        unhelped=squash(unhelped / 2),
        band_need=squash(4 * band / free_band),
        unhelped_band_need=squash(8 * unhelped_band / free_band),
        cpu_need=squash(4 * pace_hz / (first.free + 1e-9)),
        energy=squash_energy(system, energy_j / 4),
    )


@inlined_kernel
def _count_rivals(problem: Instance, counts: Ints) -> None:
    """For the first request's helpers: how many later requests list each, and list it alone."""
    vehicles, first = problem.vehicles, problem.queue[0]
    if vehicles[first].helpers == 0:
        return
    for slot in range(vehicles[first].helpers):
        helper = problem.paths[first, vehicles[first].first_helper + slot].helper
        counts[helper, 0] = counts[helper, 1] = 0
    for request in problem.queue[1:]:
        for slot in range(vehicles[request].helpers):
            helper = problem.paths[request, vehicles[request].first_helper + slot].helper
            counts[helper, 0] += 1
            counts[helper, 1] += vehicles[request].helpers == 1
