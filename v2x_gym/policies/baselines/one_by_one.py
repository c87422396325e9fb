"""The field's usual baselines. Each places one request, and lets it wait if it finds no place."""

import math
from collections.abc import Callable

import numpy as np

from v2x_gym._errors import warn
from v2x_gym._jit import copy_record, kernel
from v2x_gym.model.equations import upload_time_s
from v2x_gym.model.holds import Outlook, own_epochs_left
from v2x_gym.model.objective import measure
from v2x_gym.model.placement import (
    bandwidth_hz,
    busy_s,
    longest_upload_s,
    place_in_queue,
    place_locally,
    place_nowhere,
    place_on_helper,
    place_on_rsus,
    shortest_upload_s,
)
from v2x_gym.model.queues import can_run_later
from v2x_gym.model.records import OWN, PLACEMENT, Floats, Problem, Record
from v2x_gym.model.roles import rsu_cuts
from v2x_gym.simulation.actions.continuous import decode_after_cut, decode_locally, decode_pace
from v2x_gym.simulation.actions.feasibility import (
    can_run_locally,
    cut_delay_s,
    fill_least_times,
    leg_s,
)
from v2x_gym.simulation.simulator import Simulator
from v2x_gym.simulation.state import Workspace
from v2x_gym.solvers.deadline import meet_deadline_on, serve_locally

Rule = Callable[[Problem, Outlook, Workspace, Floats, Record], None]
"""Fills in the first request's placement. The array is zeros, to be used as prices."""


class OneByOne:
    """Plays a rule."""

    observes = "problem"

    def __init__(self, rule: Rule, simulator: Simulator) -> None:
        self._rule, self._simulator = rule, simulator
        self._no_prices = np.zeros(simulator.slots.rsus + 1)

    def act(self, deterministic: bool = True) -> Floats:
        """The actions that carry out the rule's placements."""
        simulator, placements = self._simulator, np.zeros(self._simulator.count, PLACEMENT)
        for w in filter(simulator.deciding, range(simulator.count)):
            known = simulator.remainder(w), simulator.outlook(w)
            self._rule(*known, simulator.works[0], self._no_prices, placements[w])
        return simulator.encode(placements)


def local_only(simulator: Simulator) -> OneByOne:
    """Each task on its own CPU, at the best frequency."""
    if not simulator.slots.extras.local:
        warn("local-only misses every request, because system.local_computing is not set")
    return OneByOne(_local_only, simulator)


def offload_only(simulator: Simulator) -> OneByOne:
    """Each whole task on the first RSU, at the best pace within an equal share."""
    return OneByOne(_offload_only, simulator)


def earliest_finish(simulator: Simulator) -> OneByOne:
    """The choice that ends soonest at full power and speed, within an equal share."""
    return OneByOne(_earliest_finish, simulator)


def cheapest_now(simulator: Simulator) -> OneByOne:
    """The choice that costs least with the zero action's resources."""
    return OneByOne(_cheapest_now, simulator)


@kernel
def _local_only(problem: Problem, outlook: Outlook, _: Workspace, __: Floats, best: Record) -> None:
    request = problem.queue[0]
    if serve_locally(best, problem, request) == math.inf:
        vehicle = problem.vehicles[request]
        held = own_epochs_left(outlook, vehicle)
        left_s = vehicle.deadline_s - held * problem.system.epoch_s
        _pass(best, request, held > 0 and vehicle.cycles <= vehicle.cpu_hz * left_s)


@kernel
def _offload_only(
    problem: Problem, outlook: Outlook, _: Workspace, no_prices: Floats, best: Record
) -> None:
    request = problem.queue[0]
    for r in range(len(problem.rsus)):
        best.route[r] = problem.vehicles[request].subtasks
    _place_on_share(best, problem, 0)
    if meet_deadline_on(best, best.channels, no_prices) == math.inf:
        _pass(best, request, can_run_later(problem, outlook, request))


@kernel
def _earliest_finish(
    problem: Problem, outlook: Outlook, work: Workspace, _: Floats, best: Record
) -> None:
    request, trial, soonest_s = problem.queue[0], work.trial[0], math.inf
    vehicle = problem.vehicles[request]
    _pass(best, request, can_run_later(problem, outlook, request))
    if can_run_locally(problem, request):
        place_locally(trial, problem, request)
        soonest_s = _hurry(problem.system, trial, soonest_s, best)
    for slot in range(vehicle.helpers):
        place_on_helper(trial, problem, request, slot, problem.helpers[request, slot].soonest_cut)
        soonest_s = _hurry(problem.system, trial, soonest_s, best)
    for cut in range(rsu_cuts(problem.system, vehicle)):
        _quickest_route(problem, cut, work, trial)
        _place_on_share(trial, problem, cut)
        soonest_s = _hurry(problem.system, trial, soonest_s, best)


@kernel
def _cheapest_now(
    problem: Problem, outlook: Outlook, work: Workspace, _: Floats, best: Record
) -> None:
    request, trial, zero = problem.queue[0], work.trial[0], work.zero_action
    vehicle, least_j = problem.vehicles[request], problem.system.miss_penalty_j
    _pass(best, request, can_run_later(problem, outlook, request))
    if can_run_locally(problem, request):
        decode_locally(problem, zero, trial)
        least_j = _keep_cheaper(trial, least_j, best)
    for cut in range(vehicle.subtasks):
        for slot in range(vehicle.helpers):
            if cut_delay_s(problem, request, slot, cut) < math.inf:
                place_on_helper(trial, problem, request, slot, cut)
                decode_pace(problem.system, zero, trial)
                least_j = _keep_cheaper(trial, least_j, best)
        allowed = cut < rsu_cuts(problem.system, vehicle)
        if allowed and decode_after_cut(problem, cut, zero, trial, work.least_s):
            least_j = _keep_cheaper(trial, least_j, best)


@kernel
def _keep_cheaper(trial: Record, least_j: float, best: Record) -> float:
    cost_j = measure(trial, math.inf).cost_j
    if cost_j < least_j:
        copy_record(trial, best)
    return min(cost_j, least_j)


@kernel
def _pass(placement: Record, request: int, waits: bool) -> None:
    if waits:
        place_in_queue(placement, request)
    else:
        place_nowhere(placement, request)


@kernel
def _place_on_share(placement: Record, problem: Problem, cut: int) -> None:
    """On its `route`, with what is free divided by the number of requests left in the epoch."""
    place_on_rsus(placement, problem, problem.queue[0], cut, placement.route)
    free, users = problem.system.free_subchannels, len(problem.queue)
    placement.channels, placement.time_price = min(max(free // users, 1), free), 0.0
    for r in range(placement.rsus):
        placement.stages[r].max_hz /= users


@kernel
def _quickest_route(problem: Problem, cut: int, work: Workspace, trial: Record) -> None:
    """Set `trial.route`, for an equal share of each RSU."""
    request, rsus, start = problem.queue[0], problem.rsus, cut
    subtasks = problem.vehicles[request].subtasks
    for r in range(len(rsus)):
        trial.stages[r].max_hz = rsus[r].free_hz
        rsus[r].free_hz /= len(problem.queue)
    fill_least_times(problem, request, work.least_s)
    for r in range(len(rsus)):
        trial.route[r], least_s = subtasks, leg_s(problem, request, r, start, subtasks)
        for end in range(start, subtasks * (r + 1 < len(rsus))):
            time_s = leg_s(problem, request, r, start, end) + work.least_s[r + 1, end]
            if time_s < least_s:
                trial.route[r], least_s = end, time_s
        start = trial.route[r]
    for r in range(len(rsus)):
        rsus[r].free_hz = trial.stages[r].max_hz


@kernel
def _hurry(system: Record, trial: Record, soonest_s: float, best: Record) -> float:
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
