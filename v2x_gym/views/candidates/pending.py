"""The rows of the requests that are still to be decided, and what they are likely to need."""

import math
from typing import NamedTuple

import numpy as np

from v2x_gym._jit import copy_record, inlined_kernel, kernel
from v2x_gym.model.feasibility import can_run_locally, count_cuts, cut_delay_s, ranked_cut
from v2x_gym.model.limits import MAX_VEHICLES
from v2x_gym.model.placement import (
    fewest_channels,
    longest_upload_s,
    place,
    place_whole,
    wire_time_s,
)
from v2x_gym.model.records import NEAREST, Instance, PathRow, Placement, VehicleRow
from v2x_gym.model.rows import Floats, Ints, Record, Rows
from v2x_gym.simulation.state import Status
from v2x_gym.views.added_features import local_cost_j, local_features
from v2x_gym.views.candidates.layout import COLUMNS, Alone, Pending, Rivalry
from v2x_gym.views.candidates.scale import (
    Scale,
    cost_on,
    linear_cost,
    log_cost,
    scale_for,
    scaled_cost,
)
from v2x_gym.views.features import energy_at_pace_j, put, squash
from v2x_gym.views.offsets import NO_OFFSETS, set_pace
from v2x_gym.views.spans import claim

HELPED = 0.3
"""A request that is sure of a helper still counts this much in the split of the band."""


class Link(NamedTuple):
    """A pending request with one of its helpers. The present request's links come first."""

    present: float
    row: float
    helper: float  # the index of the first link that has this helper
    is_present_request: float
    cost: float
    cost_without: float
    linear_saving: float


class Need(Record):
    """What the later requests are likely to need of a resource that is nearest to them."""

    amount: float
    # Of an RSU.
    bound_hz: float  # of those that are hard to forward
    largest_hz: float
    # Of a band.
    worth: float


class HelperCost(Record):
    """A helper's cost for a request. It holds for the whole epoch, so it is worked out once."""

    stamp: int  # tells the request from all others of its world
    helper: int
    cost: float
    log_cost: float


_FEWEST, _WORTH, _BEST_HELPER, _RISK = map(
    COLUMNS["pending"].index, ("fewest_subchannels", "band_worth", "best_helper", "helper_risk")
)
ASKER, LINKED_HELPER, SAVING = map(Link._fields.index, ("row", "helper", "linear_saving"))
_PENDING = len(Pending._fields)


@kernel
def describe_pending(
    problem: Instance,
    common: Scale,
    pending: Floats,
    links: Floats,
    trial: Placement,
    known: Rows[Rows[HelperCost]],
    stamp: int,
    linked: Ints,
) -> tuple[int, int]:
    """Fill a row for each pending request and one for each of its links, and count both.

    `known` is the world's own ring of rows, and `stamp` is `request_stamp`.
    """
    system, count = problem.system, 0
    for n in range(min(len(problem.queue), len(pending))):
        request = problem.queue[n]
        vehicle, path = problem.vehicles[request], problem.paths[request, NEAREST]
        band, server = problem.resources[path.band], problem.resources[path.first]
        scale = scale_for(common, vehicle)
        helpers, log_miss = known[(stamp + n) % len(known)], log_cost(scale.miss)
        _recall(problem, scale, vehicle, stamp + n, helpers, trial)
        best, second, log_best, log_second = scale.miss, scale.miss, log_miss, log_miss
        for slot in range(vehicle.helpers):
            cost, logged = helpers[slot].cost, helpers[slot].log_cost
            best, second = min(best, cost), min(second, max(best, cost))
            log_best, log_second = min(log_best, logged), min(log_second, max(log_best, logged))

        place_whole(trial, problem, vehicle, path, 0)
        free = max(band.free, 1.0)
        fewest = fewest_channels(trial, longest_upload_s(trial), int(free))
        middle = cost_on(system, scale, trial, free / 4)
        need = min(vehicle.band_share * band.total / free, 1.0)
        weight = system.energy_weight * vehicle.priority
        energy = min(weight * energy_at_pace_j(vehicle, server) / scale.unit_j, 1.0)
        features = Pending(
            present=1.0,
            unhelped=1.0 * (vehicle.helpers == 0),
            helpers=squash(float(vehicle.helpers)),
            best_helper=log_best,
            second_helper=log_second,
            rsu_narrow=log_cost(cost_on(system, scale, trial, free / 10)),
            rsu_middle=log_cost(middle),
            rsu_wide=log_cost(cost_on(system, scale, trial, 0.7 * free)),
            helper_over_rsu=squash((best / middle) ** 2),
            linear_cost=linear_cost(min(best, middle)),
            linear_saving=linear_cost(middle - best),
            fewest_subchannels=min(4 * fewest / free, 4.0),
            band_share=4 * math.sqrt(need) - 1,
            band_worth=min(10 * math.sqrt(need * energy), 4.0),
            claim=4 * claim(vehicle, n > 0),
            rsu_load=min(8 * vehicle.pace_hz / (server.free + 1), 8.0),
            wire_time=squash(
                2 * wire_time_s(system, problem.subtasks[request, 0]) / vehicle.deadline_s
            ),
        )
        put(pending[n], 0, features)

        for slot in range(min(vehicle.helpers, len(links) - count)):
            linked[count], first = problem.paths[request, vehicle.first_helper + slot].helper, 0
            while linked[first] != linked[count]:
                first += 1
            cost = helpers[slot].cost
            without = second if cost == best else best
            link = Link(
                present=1.0,
                row=float(n),
                helper=float(first),
                is_present_request=1.0 * (n == 0),
                cost=helpers[slot].log_cost,
                cost_without=log_second if cost == best else log_best,
                linear_saving=linear_cost(min(without, middle) - cost),
            )
            put(links[count], 0, link)
            count += 1
    return min(len(problem.queue), len(pending)), count


@inlined_kernel
def request_stamp(status: Status) -> int:
    """A number for a world's present request. Each later one of the epoch has the next."""
    return status.epochs_begun * MAX_VEHICLES + status.decided


@inlined_kernel
def _recall(
    problem: Instance,
    scale: Scale,
    vehicle: VehicleRow,
    stamp: int,
    known: Rows[HelperCost],
    trial: Placement,
) -> None:
    """Make `known[slot]` that of each helper. One that was taken since makes the others move up."""
    for slot in range(vehicle.helpers):
        path, at = problem.paths[vehicle.index, vehicle.first_helper + slot], slot
        while at < len(known) and (known[at].stamp != stamp or known[at].helper != path.helper):
            at = at + 1 if known[at].stamp == stamp else len(known)
        if at == len(known):
            cost = _helper_cost(problem, scale, vehicle, path, trial)
            known[slot].stamp, known[slot].helper = stamp, path.helper
            known[slot].cost, known[slot].log_cost = cost, log_cost(cost)
        else:
            copy_record(known[at], known[slot])


@kernel
def _helper_cost(
    problem: Instance, scale: Scale, vehicle: VehicleRow, path: PathRow, trial: Placement
) -> float:
    """A helper's cost, pooled over its quickest cuts by the minimum."""
    least, ranked = scale.miss, vehicle.subtasks > scale.cuts
    for k in range(
        min(count_cuts(problem, vehicle, path), scale.cuts) if ranked else vehicle.subtasks
    ):
        cut = ranked_cut(problem, vehicle, path, k) if ranked else k
        if cut_delay_s(problem, vehicle, path, cut) < math.inf:
            place_whole(trial, problem, vehicle, path, cut)
            set_pace(problem.system, trial, NO_OFFSETS, scale.fitted)
            least = min(least, scaled_cost(scale, trial))
    return least


@kernel
def fill_risks(pending: Floats, links: Floats, free: Floats) -> None:
    """The chance of finding no helper free, if each earlier request takes one at random."""
    first = 0
    for link in range(len(links)):
        free[link] = 1.0
    for n in range(len(pending)):
        end, risk, total = first, 1.0, 1e-9
        while end < len(links) and links[end, ASKER] == n:
            chance = free[int(links[end, LINKED_HELPER])]
            end, risk, total = end + 1, risk * (1 - chance), total + chance
        for link in range(first, end):
            free[int(links[link, LINKED_HELPER])] *= 1 - (1 - risk) / total
        pending[n, _RISK], first = risk, end


@kernel
def fill_rivalry(
    problem: Instance, common: Scale, pending: Floats, trial: Placement, needs: Rows[Need]
) -> float:
    """Each request's prospects, if each band is shared by `band_worth` and the need for it.

    Returns their mean pace.
    """
    paces_hz = 0.0
    for need in needs:
        need.amount, need.bound_hz, need.largest_hz, need.worth = 0.0, 0.0, 0.0, 1e-9
    for n in range(len(pending)):
        band = needs[problem.vehicles[problem.queue[n]].band]
        band.worth += pending[n, _WORTH] * (HELPED + (1 - HELPED) * pending[n, _RISK])
    for n in range(len(pending)):
        row, request = pending[n], problem.queue[n]
        vehicle, path = problem.vehicles[request], problem.paths[request, NEAREST]
        free, first_hz = problem.resources[path.band].free, problem.resources[path.first].free + 1
        risk, worth = np.float64(row[_RISK]), np.float64(row[_WORTH])
        scale, band, first = scale_for(common, vehicle), needs[path.band], needs[path.first]
        share = worth / (band.worth + worth * (1 - HELPED) * (1 - risk))
        given = max(free * share, 1e-3)
        forwarded = _whole_on(problem, scale, vehicle, path, 1, given, trial)
        fair = _whole_on(problem, scale, vehicle, path, 0, given, trial)
        speed_hz = trial.stages[0].cpu_hz if fair < log_cost(scale.miss) else 2 * vehicle.pace_hz
        wire_s = wire_time_s(problem.system, problem.subtasks[request, 0])
        bound = min(2 * wire_s / vehicle.deadline_s, 1.0) if path.servers > 1 else 1.0
        likely = (n > 0) * (HELPED + (1 - HELPED) * risk)
        band.amount, paces_hz = (
            band.amount + likely * row[_FEWEST] * free / 4,
            paces_hz + vehicle.pace_hz,
        )
        first.amount += likely * speed_hz
        first.bound_hz += likely * bound * speed_hz
        first.largest_hz = max(first.largest_hz, likely * bound * speed_hz)
        features = Rivalry(
            helper_risk=risk,
            band_at_risk=risk * row[_FEWEST],
            worth_at_risk=risk * worth,
            rsu_fair=fair,
            fair_tightness=min(row[_FEWEST] / (2 * share + 1e-9), 4.0),
            likely_cost=risk * fair + (1 - risk) * min(fair, row[_BEST_HELPER]),
            fair_load=min(4 * speed_hz / first_hz, 6.0),
            forwarded=2 * squash(1 + max(forwarded - fair, -0.5)),
            bound_load=min(4 * risk * bound * speed_hz / first_hz, 6.0),
        )
        at = put(row, _PENDING, features)
        if problem.system.local_computing:
            put(row, at, _alone(problem, scale, vehicle))
    return paces_hz / len(pending)


@inlined_kernel
def _whole_on(
    problem: Instance,
    scale: Scale,
    vehicle: VehicleRow,
    path: PathRow,
    server: int,
    channels: float,
    trial: Placement,
) -> float:
    """The log cost if one server of a path runs the whole task."""
    if server >= path.servers:
        return log_cost(scale.miss)
    for k in range(path.servers):
        trial.route[k] = vehicle.subtasks * (k >= server)
    place(trial, problem, vehicle, path, 0)
    return log_cost(cost_on(problem.system, scale, trial, channels))


@kernel
def _alone(problem: Instance, scale: Scale, vehicle: VehicleRow) -> Alone:
    feasible, cost_j = (
        can_run_locally(problem.system, vehicle),
        vehicle.priority * local_cost_j(problem.system, vehicle),
    )
    cost = min(max(cost_j / scale.unit_j, 1e-5), scale.miss) if feasible else scale.miss
    return Alone(
        1.0 * feasible, log_cost(cost), local_features(problem, vehicle.index).smallest_input
    )
