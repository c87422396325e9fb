"""The field's usual baselines. Each places one request, and lets it wait if it finds no place."""

import math
from collections.abc import Callable
from typing import NamedTuple

from v2x_gym._errors import warn
from v2x_gym._jit import copy_record, kernel, pasted
from v2x_gym.model.equations import upload_time_s
from v2x_gym.model.feasibility import can_run_locally, cut_delay_s, fill_least_times, leg_s
from v2x_gym.model.holds import Outlook, own_epochs_left
from v2x_gym.model.limits import MAX_CELLS
from v2x_gym.model.objective import measure
from v2x_gym.model.paths import path_count
from v2x_gym.model.placement import (
    bandwidth_hz,
    busy_s,
    longest_upload_s,
    place,
    place_in_queue,
    place_nowhere,
    place_whole,
    shortest_upload_s,
)
from v2x_gym.model.queues import can_run_later
from v2x_gym.model.records import (
    NEAREST,
    OWN,
    Instance,
    PathRow,
    Placement,
    Plan,
    ResourceRow,
    SystemRow,
    VehicleRow,
)
from v2x_gym.model.roles import rsu_cuts
from v2x_gym.model.rows import Floats, Rows
from v2x_gym.simulation.simulator import Simulator
from v2x_gym.solvers.deadline import NO_PRICES, meet_deadline_on, serve_locally
from v2x_gym.views.continuous import Decoder, decode_after_cut, decode_pace, decoder_for


class Bench(NamedTuple):
    """A rule's working space."""

    decoder: Decoder
    shares: Rows[ResourceRow]
    no_prices: Floats


PlacingRule = Callable[[Instance, Outlook, Bench, Placement], None]
"""Fills in the first request's placement."""


class OneByOne:
    """Plays a rule."""

    observes = "problem"

    def __init__(self, rule: PlacingRule, simulator: Simulator) -> None:
        self._rule, self._simulator, slots = rule, simulator, simulator.slots
        self._bench = Bench(decoder_for(slots), ResourceRow.zeros(slots.resources), NO_PRICES)

    def act(self, deterministic: bool = True) -> Plan:
        """The placement of each world's request."""
        simulator, placements = self._simulator, Placement.zeros(self._simulator.count)
        for w in filter(simulator.deciding, range(simulator.count)):
            self._rule(simulator.remainder(w), simulator.outlook(w), self._bench, placements[w])
        return placements


def local_only(simulator: Simulator) -> OneByOne:
    """Each task on its own CPU, at the best frequency."""
    if not simulator.slots.extras.local:
        warn("local-only misses every task, because system.local_computing is not set")
    return OneByOne(_local_only, simulator)


def offload_only(simulator: Simulator) -> OneByOne:
    """Each whole task on the RSU of a cell or in the cloud, at least cost within an equal share."""
    return OneByOne(_offload_only, simulator)


def nearest_rsu(simulator: Simulator) -> OneByOne:
    """The same, but only on the RSU of the nearest cell."""
    return OneByOne(_nearest_rsu, simulator)


def cloud_only(simulator: Simulator) -> OneByOne:
    """The same, but only in the cloud, through the nearest cell."""
    if not simulator.slots.cloud:
        warn("cloud-only misses every task, because system.cloud is not set")
    return OneByOne(_cloud_only, simulator)


def earliest_finish(simulator: Simulator) -> OneByOne:
    """The choice that ends soonest at full power and speed, within an equal share."""
    return OneByOne(_earliest_finish, simulator)


def cheapest_now(simulator: Simulator) -> OneByOne:
    """The choice that costs least with the zero action's resources."""
    return OneByOne(_cheapest_now, simulator)


@kernel
def _local_only(problem: Instance, outlook: Outlook, _: Bench, best: Placement) -> None:
    vehicle = problem.vehicles[problem.queue[0]]
    if serve_locally(best, problem, vehicle) == math.inf:
        held = own_epochs_left(problem, outlook, vehicle)
        left_s = vehicle.deadline_s - held * problem.system.epoch_s
        _pass(best, vehicle, held > 0 and vehicle.cycles <= vehicle.cpu_hz * left_s)


@kernel
def _offload_only(problem: Instance, outlook: Outlook, bench: Bench, best: Placement) -> None:
    _send_whole(problem, outlook, bench, best, MAX_CELLS, True, True)


@kernel
def _nearest_rsu(problem: Instance, outlook: Outlook, bench: Bench, best: Placement) -> None:
    _send_whole(problem, outlook, bench, best, 1, True, False)


@kernel
def _cloud_only(problem: Instance, outlook: Outlook, bench: Bench, best: Placement) -> None:
    _send_whole(problem, outlook, bench, best, 1, False, True)


@kernel
def _send_whole(
    problem: Instance,
    outlook: Outlook,
    bench: Bench,
    best: Placement,
    cells: int,
    to_rsu: bool,
    to_cloud: bool,
) -> None:
    request, trial, least_j = problem.queue[0], bench.decoder.trial[0], math.inf
    vehicle, equal = problem.vehicles[request], _equal_shares(problem, bench.shares)
    _pass(best, vehicle, can_run_later(problem, outlook, request))
    for path in problem.paths[request, NEAREST : vehicle.first_helper]:
        wanted = to_rsu if path.last == vehicle.subtasks else to_cloud and path.last == 0
        if wanted and path.rank < cells and not path.onward:
            place_whole(trial, equal, vehicle, path, 0)
            trial.time_price = 0.0
            if meet_deadline_on(trial, trial.channels, bench.no_prices) < math.inf:
                least_j = _keep_cheaper(trial, least_j, best)


@kernel
def _earliest_finish(problem: Instance, outlook: Outlook, bench: Bench, best: Placement) -> None:
    request, trial, soonest_s = problem.queue[0], bench.decoder.trial[0], math.inf
    vehicle, equal = problem.vehicles[request], _equal_shares(problem, bench.shares)
    _pass(best, vehicle, can_run_later(problem, outlook, request))
    for path in problem.paths[request, : path_count(vehicle)]:
        if not path.shared and (path.servers or can_run_locally(problem.system, vehicle)):
            place_whole(trial, problem, vehicle, path, path.soonest_cut)
            soonest_s = _hurry(problem.system, trial, soonest_s, best)
    for path in problem.paths[request, NEAREST : vehicle.first_helper]:
        fill_least_times(equal, vehicle, path, bench.decoder.least_s)
        for cut in range(rsu_cuts(problem.system, vehicle, path)):
            if bench.decoder.least_s[0, cut] == math.inf:
                continue
            _quickest_route(equal, path, cut, bench.decoder.least_s, trial)
            place(trial, equal, vehicle, path, cut)
            soonest_s = _hurry(problem.system, trial, soonest_s, best)


@kernel
def _cheapest_now(problem: Instance, outlook: Outlook, bench: Bench, best: Placement) -> None:
    request, system, trial = problem.queue[0], problem.system, bench.decoder.trial[0]
    vehicle = problem.vehicles[request]
    least_j = vehicle.priority * system.miss_penalty_j
    zero, least_s = bench.decoder.zero_action, bench.decoder.least_s
    _pass(best, vehicle, can_run_later(problem, outlook, request))
    for path in problem.paths[request, : path_count(vehicle)]:
        for cut in range(rsu_cuts(system, vehicle, path) if path.shared else vehicle.subtasks):
            if path.shared:
                feasible = decode_after_cut(problem, path, cut, zero, trial, least_s)
            elif path.servers:
                feasible = cut_delay_s(problem, vehicle, path, cut) < math.inf
            else:
                feasible = cut == 0 and can_run_locally(system, vehicle)
            if feasible and not path.shared:
                place_whole(trial, problem, vehicle, path, cut)
                decode_pace(system, zero, trial)
            least_j = _keep_cheaper(trial, least_j, best) if feasible else least_j


@kernel
def _keep_cheaper(trial: Placement, least_j: float, best: Placement) -> float:
    cost_j = measure(trial, math.inf).cost_j
    if cost_j < least_j:
        copy_record(trial, best)
    return min(cost_j, least_j)


@kernel
def _pass(placement: Placement, request: VehicleRow, waits: bool) -> None:
    if waits:
        place_in_queue(placement, request)
    else:
        place_nowhere(placement, request)


@pasted
def _equal_shares(problem: Instance, shares: Rows[ResourceRow]) -> Instance:
    """A copy in which what is free is divided by the requests that are left to want it."""
    system, resources, vehicles, subtasks, paths, queue = problem
    _divide(problem, shares)
    return Instance(system, shares[: len(resources)], vehicles, subtasks, paths, queue)


@kernel
def _divide(problem: Instance, shares: Rows[ResourceRow]) -> None:
    """A later request wants its nearest cell with that cell's RSU, and each RSU without a cell."""
    for k, row in enumerate(problem.resources):
        users, has_cell = 1, row.whole
        for band in problem.resources[problem.system.rsus :]:
            has_cell |= band.rsu == k
        for request in problem.queue[1:]:
            path = problem.paths[request, NEAREST]
            users += path.band == k or path.first == k or not has_cell
        copy_record(row, shares[k])
        shares[k].free = (
            min(max(row.free // users, 1.0), row.free) if row.whole else row.free / users
        )


@kernel
def _quickest_route(
    problem: Instance, path: PathRow, start: int, least_s: Floats, trial: Placement
) -> None:
    """Set `trial.route`. `least_s` must be filled."""
    vehicle = problem.vehicles[problem.queue[0]]
    for k in range(path.servers):
        trial.route[k] = path.last
        soonest_s = leg_s(problem, vehicle, path, k, start, path.last)
        for end in range(start, path.last * (k + 1 < path.servers)):
            time_s = leg_s(problem, vehicle, path, k, start, end) + least_s[k + 1, end]
            if time_s < soonest_s:
                trial.route[k], soonest_s = end, time_s
        start = trial.route[k]


@kernel
def _hurry(system: SystemRow, trial: Placement, soonest_s: float, best: Placement) -> float:
    """Run flat out, and keep the placement if it is valid and ends before `soonest_s`."""
    if trial.nats > 0:
        longest_s = longest_upload_s(trial)
        if not shortest_upload_s(trial, trial.channels) < longest_s:
            return soonest_s
        # Without a cap, the power rises above "full" where the deadline needs it.
        full_s = upload_time_s(
            trial.nats,
            system.full_power_w,
            bandwidth_hz(trial),
            trial.quality,
            trial.max_efficiency,
        )
        trial.upload_s = min(full_s, longest_s)
    for k in range(OWN, trial.stage_count):
        trial.stages[k].cpu_hz = trial.stages[k].max_hz * (trial.stages[k].cycles > 0)
    if busy_s(trial) < soonest_s:
        copy_record(trial, best)
    return min(busy_s(trial), soonest_s)
