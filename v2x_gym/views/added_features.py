"""What observations add with online traffic, local computing and queues."""

import math
from typing import NamedTuple

from v2x_gym._jit import inlined_kernel
from v2x_gym.model.feasibility import can_run_locally
from v2x_gym.model.holds import Outlook, epochs_held, free_sources_in, own_epochs_left, task_chance
from v2x_gym.model.placement import server_of
from v2x_gym.model.queues import behind, time_left_s
from v2x_gym.model.records import NEAREST, Instance, SystemRow, VehicleRow
from v2x_gym.model.rows import Floats
from v2x_gym.simulation.slots import Extras
from v2x_gym.views.features import contrast, energy_at_pace_j, put, squash, squash_cost

_LOOKS = 4
"""It looks ahead by one to four fifths of the present request's deadline."""


class TrendFeatures(NamedTuple):
    """The episode so far. H is the number of time slots that the task's deadline spans.

    - `epoch`: 5 x `epoch_s` / the deadline
    - `time_left`: the time slots after this one / H
    - `quick_requests`, `slow_requests`: H / 8 x a moving average of the tasks in a time slot. The
      newest time slot counts 1/2, or 1/8.
    - `task_chance`: H x the recent tasks for each free source and time slot
    - `free_sources`: their number / 16
    """

    epoch: float
    time_left: float
    quick_requests: float
    slow_requests: float
    task_chance: float
    free_sources: float


class AheadFeatures(NamedTuple):
    """The time slot that is 1/5 to 4/5 of H ahead, rounded up, as the decisions so far leave it.

    - `subchannels`, `first_rsu`, `other_rsus`: no ratio: -1 if nothing is reserved, 1 if all is
    - `helpers`, `free_sources`: the reserved helpers / 2; the sources that can have a task by then
      / 16
    """

    subchannels: float
    first_rsu: float
    other_rsus: float
    helpers: float
    free_sources: float


ONLINE_NAMES = [f"online.{name}" for name in TrendFeatures._fields] + [
    f"ahead{look + 1}.{name}" for look in range(_LOOKS) for name in AheadFeatures._fields
]


@inlined_kernel
def fill_online(problem: Instance, outlook: Outlook, row: Floats, at: int) -> int:
    """Write the features at a place in a row, and return the place after them."""
    system, trend, path = problem.system, outlook.trend, problem.paths[problem.queue[0], NEAREST]
    deadline_s = problem.vehicles[problem.queue[0]].deadline_s
    span = epochs_held(deadline_s, system.epoch_s)
    features = TrendFeatures(
        epoch=squash(5 * system.epoch_s / deadline_s),
        time_left=squash(trend.epochs_left / span),
        quick_requests=squash(trend.quick_requests * span / 8),
        slow_requests=squash(trend.slow_requests * span / 8),
        task_chance=squash(task_chance(trend) * span),
        free_sources=squash(trend.free_sources / 16),
    )
    at = put(row, at, features)
    for look in range(1, _LOOKS + 1):
        ahead = math.ceil(look * span / (_LOOKS + 1))
        others_hz = others_held_hz = 0.0
        for k in range(1, path.servers):
            others_hz += problem.resources[server_of(path, k)].total
            others_held_hz += outlook.booked[ahead, server_of(path, k)]
        band, first = problem.resources[path.band], problem.resources[path.first]
        held = AheadFeatures(
            subchannels=2 * outlook.booked[ahead, path.band] / max(band.total, 1.0) - 1,
            first_rsu=min(2 * outlook.booked[ahead, path.first] / first.total - 1, 1.0),
            other_rsus=min(2 * others_held_hz / (others_hz + 1e-60) - 1, 1.0),
            helpers=squash(outlook.occupied[ahead].helpers / 2),
            free_sources=squash(free_sources_in(outlook, ahead) / 16),
        )
        at = put(row, at, held)
    return at


class LocalFeatures(NamedTuple):
    """What the vehicle's own CPU can do.

    - `feasible`: no ratio: 1 if the own CPU is free and fast enough, else -1
    - `time`: the time alone at full speed / the time that is left
    - `cost`: 20 x the cost of running alone until the deadline / the penalty
    - `smallest_input`: 4 x the smallest input of any subtask / the first input
    - `work_before_smallest`: no ratio: the cycles before that subtask, from -1 for none to 1 for
      all
    """

    feasible: float
    time: float
    cost: float
    smallest_input: float
    work_before_smallest: float


@inlined_kernel
def local_cost_j(system: SystemRow, vehicle: VehicleRow) -> float:
    """What a request costs on its own CPU, if it ends at the deadline."""
    cost_j = system.energy_weight * energy_at_pace_j(vehicle, vehicle)
    return cost_j + system.delay_weight * (vehicle.waited_s + vehicle.deadline_s)


@inlined_kernel
def local_features(problem: Instance, request: int) -> LocalFeatures:
    """Describe running locally, and the cut after which there is least to upload."""
    system, vehicle, chain = problem.system, problem.vehicles[request], problem.subtasks[request]
    smallest = 0
    for m in range(1, vehicle.subtasks):
        smallest = m if chain[m].input_bits < chain[smallest].input_bits else smallest
    return LocalFeatures(
        feasible=1.0 if can_run_locally(system, vehicle) else -1.0,
        time=contrast(vehicle.pace_hz, vehicle.cpu_hz),
        cost=squash_cost(system, local_cost_j(system, vehicle)),
        smallest_input=contrast(4 * chain[smallest].input_bits, chain[0].input_bits),
        work_before_smallest=2 * chain[smallest].cycles_before / vehicle.cycles - 1,
    )


class QueueFeatures(NamedTuple):
    """The vehicle's queue.

    - `waited`: no ratio: from -1 on arrival to 1 at the deadline
    - `own_cpu_held`: 4 x the time for which the own CPU is still reserved / the whole deadline
    - `behind`, `work_behind`: the tasks behind this one; their cycles / its own
    - `next_time_left`: what is left of the next task's deadline / this one's whole deadline
    - `all_queued`: the tasks in all queues / 8
    """

    waited: float
    own_cpu_held: float
    behind: float
    work_behind: float
    next_time_left: float
    all_queued: float


@inlined_kernel
def queue_features(problem: Instance, outlook: Outlook, request: int) -> QueueFeatures:
    """Describe the wait so far, and the tasks behind the request."""
    system, vehicle = problem.system, problem.vehicles[request]
    count, cycles, following = behind(outlook, request)
    whole_s = vehicle.waited_s + vehicle.deadline_s
    next_s = time_left_s(system, outlook.queued[following]) if count else math.inf
    return QueueFeatures(
        waited=2 * vehicle.waited_s / whole_s - 1,
        own_cpu_held=squash(
            4 * own_epochs_left(problem, outlook, vehicle) * system.epoch_s / whole_s
        ),
        behind=squash(float(count)),
        work_behind=squash(cycles / vehicle.cycles),
        next_time_left=squash(next_s / whole_s),
        all_queued=squash(outlook.trend.queued / 8),
    )


def added_names(extras: Extras) -> list[str]:
    """The features of a request with local computing, and with waiting."""
    names = [f"local.{name}" for name in LocalFeatures._fields] * extras.local
    return names + [f"queue.{name}" for name in QueueFeatures._fields] * extras.waiting


@inlined_kernel
def fill_added(
    problem: Instance, outlook: Outlook, request: int, extras: Extras, row: Floats, at: int
) -> int:
    """Write those at a place in a row, and return the place after them."""
    if extras.local:
        at = put(row, at, local_features(problem, request))
    return put(row, at, queue_features(problem, outlook, request)) if extras.waiting else at
