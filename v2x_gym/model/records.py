"""The model as kernels see it: resources, vehicles, their paths, and placements on those."""

from typing import Annotated, NamedTuple

import numpy as np

from v2x_gym._jit import pasted
from v2x_gym.model.limits import MAX_RSUS
from v2x_gym.model.rows import Floats, Int8, Int16, Int32, Ints, Record, Rows, SmallInts, as_bytes

MISS, V2V, RSU, LOCAL, WAIT = range(5)
TIERS = ("miss", "v2v", "rsu", "local", "wait")
NO_FADING, RAYLEIGH, RICIAN = range(3)
FADINGS = ("none", "rayleigh", "rician")

MISS_CAUSES = (
    "",
    "dropped",
    "subchannels",
    "coverage",
    "deadline",
    "masked",
    "no room",
    "overflow",
    "expired",
    "refused",
)
SERVED, DROPPED, NO_SUBCHANNELS, LEAVES_COVERAGE, TOO_LATE = range(5)
MASKED, NO_ROOM, OVERFLOW, EXPIRED, REFUSED = range(5, len(MISS_CAUSES))


class CloudRow(Record):
    """There is no cloud where its speed is 0."""

    cpu_hz: float
    cost_per_cycle: float
    latency_s: float
    s_per_bit: float
    j_per_bit: float


class SystemRow(Record):
    """What stays fixed through an episode."""

    noise_w_per_hz: float
    max_tx_power_w: float  # infinite where there is no cap
    full_power_w: float  # the cap, or a finite stand-in for it
    nats_per_bit: float
    v2v_bandwidth_hz: float
    v2v_range_m: float
    v2v_loss_db: Annotated[Floats, 2]
    v2i_loss_db: Annotated[Floats, 2]
    rsus: int  # they are the first resources
    cells: int  # their bands follow
    coverage_m: float
    setup_delay_s: float
    handover_s: float
    cloud: CloudRow
    wired_j_per_bit: float
    wired_s_per_bit: float
    max_helpers: int
    miss_penalty_j: float
    energy_weight: float
    delay_weight: float
    max_efficiency: float  # the rate limit as a ln(1 + SNR); infinite where there is none
    epoch_s: float  # infinite unless online, so that nothing is held beyond its own epoch
    local_computing: bool
    waiting: bool
    road: bool  # whether there are cells, a cloud, results or priorities
    # How generated traffic fades.
    fading: int
    rician_k: float
    shadowing_db: float


class ResourceRow(Record):
    """Something that tasks share: an RSU's CPU in hertz, or a cell's band in subchannels."""

    total: float
    free: float
    whole: bool  # whether it is given out in whole units, as a band is
    # Of a CPU.
    kappa: float
    weight: float
    # Of a band.
    channel_hz: float
    rsu: int
    antenna_m: Annotated[Floats, 3]
    span_m: Annotated[Floats, 2]


class VehicleRow(Record):
    """A vehicle in one epoch, with its task if it has one."""

    number: int  # picks its id
    key: np.uint64  # seeds what is drawn for it
    fading_key: np.uint64  # seeds the fading of its V2V links this epoch
    x_m: float
    y_m: float
    speed_mps: float
    cpu_hz: float
    kappa: float
    weight: float
    v2i_fading: float  # to the first cell, unless a `Fading` has it
    priority: float
    result_bits: float
    deadline_s: float  # what is left of it
    waited_s: float
    whole_deadline_s: float  # from its arrival, if it has waited
    subtasks: int  # 0 for an idle vehicle
    is_source: bool  # then it never helps
    task_class: Int16  # 0 if its task has none
    seat: Int32  # where the channel last kept its links
    free_at: Int32  # online: the first epoch in which it can have a task again
    # The rest is filled for requests, by `find_requests`.
    index: Int32  # its place among the epoch's vehicles
    first_helper: Int16  # the place of that helper's path
    helpers: Int16
    cells: Int8  # how many it has paths through
    band: Int8  # the resource of the nearest of those
    cycles: float
    pace_hz: float  # the frequency that would end its cycles at the deadline
    free_hz: float  # of its own CPU: all, or 0 while an earlier task holds it
    band_share: float  # of the nearest band, for the upload to end at the deadline at full power
    band_weight: float  # the square root of that share, at most 1
    # Infinite, except in a solver's own copy.
    own_limit_s: float  # for the stage on the own CPU
    alone_j: float  # what it costs to run locally, where that takes the place of a miss


class SubtaskRow(Record):
    """One link of a task's chain."""

    input_bits: float
    cycles: float
    cycles_before: float


OWN_PATH, NEAREST = 0, 1
"""A request's paths are: its own CPU, the shared ones from the nearest on, and then its helpers."""


class PathRow(Record):
    """One way to serve a request: a link, and the servers that lie behind it in a row.

    A cell has a shared path for each direction of the wire, and for each number of subtasks that is
    left to the cloud.
    """

    quality: float  # of the link
    dwell_s: float  # for the own stage and the upload together, after set-up
    tier: Int8
    servers: Int8
    shared: bool  # whether it leads through the table of resources
    band: Int8  # the resource that carries the upload; otherwise -1
    last: Int16  # the subtasks that are done after the last server
    # On a shared path.
    index: Int16  # its place among the request's paths
    first: Int8  # the resource of the first server
    step: Int8  # from each server's resource to the next one's
    rank: Int8  # of its cell, from the nearest on
    onward: bool  # whether a later server must work. Other routes are those of the other direction.
    home: Int8  # the RSU that gets the result
    handover: bool
    # On a helper's path.
    soonest_cut: Int16
    helper: Int32  # the vehicle; otherwise -1
    soonest_s: float  # the least delay over all cuts
    s_per_bit: float  # at the power cap
    # On a shared path again.
    fading: float
    detour_s: float  # for the handover and the cloud


OWN = -1
"""The index of the stage on the request's own CPU. So `range(OWN, stage_count)` is the chain."""


class Stage(Record):
    """What one device computes of a task."""

    subtasks: Int16
    exclusive: bool  # whether it takes the whole device, as it does on a vehicle
    resource: Int32
    cycles: float
    cpu_hz: float
    max_hz: float
    kappa: float
    weight: float


class Placement(Record):
    """A decision: a stage on the own CPU, an upload, and the stages after it."""

    # The choice, with `stages[OWN].subtasks` as the cut, and `route`.
    vehicle: int
    tier: Int8
    cause: Int8  # of a miss, as far as its maker knows
    shared: bool
    path: Int16  # if it is shared
    rsus: Int8  # how many there are; the bands follow them
    handover: bool
    cloud: Int16  # the subtasks that run there
    helper: Int32
    band: int
    stage_count: int  # after the upload
    # The resources, with `stages[k].cpu_hz`. A V2V link is one channel of its own.
    # Without an upload there is no channel.
    channels: float
    upload_s: float
    # What follows from the choice.
    nats: float
    quality: float
    channel_hz: float
    max_power_w: float
    max_efficiency: float
    priority: float  # all weights and weighted costs include it
    weight: float  # here and in the stages: the device's weight times the system's for energy
    delay_weight: float
    own_limit_s: float
    dwell_s: float  # for the own stage and the upload together
    deadline_s: float
    waited_s: float
    setup_s: float
    fixed_s: float  # set-up, wires, handover and the cloud
    fixed_j: float  # the weighted cost of the wires and the cloud
    wire_j: float  # also to the cloud
    cloud_cycles: float
    # For solvers: the deadline's multiplier lambda in J/s, and the range of `channels`.
    time_price: float
    dwell_price: float  # the price of time at which the own stage and the upload fit the dwell time
    least_channels: float
    most_channels: float
    pinned: bool  # whether that range stays when the route changes
    route: Annotated[SmallInts, MAX_RSUS]  # the subtasks that are done after each stage
    stages: Annotated[Rows[Stage], MAX_RSUS + 1]


Plan = Rows[Placement]


class Fading(NamedTuple):
    """The factors on an epoch's links. Where an array is empty, each is drawn when it is needed."""

    v2i: Floats
    """[vehicle, column]. The last columns are those of the cells."""
    v2v: Floats
    """[vehicle, helper]"""


UNDRAWN = np.zeros((0, 0))


class Instance(NamedTuple):
    """The problem of one epoch, or what is left of it. Solvers spend only what is `free`."""

    system: SystemRow
    resources: Rows[ResourceRow]
    vehicles: Rows[VehicleRow]
    subtasks: Rows[Rows[SubtaskRow]]
    """[vehicle, subtask], with a closing entry whose `cycles_before` is the total."""
    paths: Rows[Rows[PathRow]]
    """[vehicle, path]. Of the helpers, the one that can finish soonest is first."""
    queue: Ints
    """The requests, as indices of `vehicles`, in the order in which they are decided."""


@pasted
def with_queue(problem: Instance, queue: Ints) -> Instance:
    """The same epoch with other requests to decide. Kernels have no `_replace`."""
    system, resources, vehicles, subtasks, paths, _ = problem
    return Instance(system, resources, vehicles, subtasks, paths, queue)


def snapshot(problem: Instance) -> Instance:
    """A copy that later steps do not change."""
    arrays = (as_bytes(array).copy().view(array.dtype) for array in problem[1:])
    return Instance._make([problem.system.copy(), *arrays])
