"""The model as compiled kernels see it: arrays of records with named fields."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from v2x_gym._jit import INTERPRETED, inlined
from v2x_gym.model.limits import MAX_RSUS

Record = Any
"""One element of a record array. Python reads `record["field"]` faster than `record.field`."""
Records = NDArray[Any]
Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]

MISS, V2V, RSU, LOCAL, WAIT = range(5)
TIERS = ("miss", "v2v", "rsu", "local", "wait")
NO_FADING, RAYLEIGH, RICIAN = range(3)
FADINGS = ("none", "rayleigh", "rician")


def record(**fields: Any) -> np.dtype[np.void]:
    """A record type with the given fields. None may be named like an attribute of an array."""
    dtype = np.dtype(list(fields.items()), align=True)
    # When kernels run as plain Python, an `np.record` gives them its fields as attributes.
    return np.dtype((np.record, dtype)) if INTERPRETED else dtype


def as_bytes(records: Records) -> Records:
    """A view for copying: NumPy copies records field by field, but bytes at once."""
    return records.view((np.void, records.itemsize))


def copied(records: Records) -> Records:
    """A quick copy."""
    return records.take(np.arange(len(records)))


SYSTEM = record(
    noise_w_per_hz=float,
    max_tx_power_w=float,  # infinite where there is no cap
    full_power_w=float,  # the cap, or a finite stand-in for it
    nats_per_bit=float,
    v2v_bandwidth_hz=float,
    v2v_range_m=float,
    v2v_loss_db=(float, 2),
    v2i_loss_db=(float, 2),
    subchannels=int,
    free_subchannels=int,
    subchannel_hz=float,
    coverage_m=float,
    antenna_m=(float, 3),
    setup_delay_s=float,
    wired_j_per_bit=float,
    wired_s_per_bit=float,
    max_helpers=int,
    miss_penalty_j=float,
    energy_weight=float,
    delay_weight=float,
    max_efficiency=float,  # the rate limit as a ln(1 + SNR); infinite where there is none
    epoch_s=float,  # infinite unless online, so that nothing is held beyond its own epoch
    local_computing=bool,
    waiting=bool,
    # How generated traffic fades.
    fading=int,
    rician_k=float,
    shadowing_db=float,
)

SERVER = record(cpu_hz=float, free_hz=float, kappa=float, weight=float)

VEHICLE = record(
    number=int,  # picks its id
    key=np.uint64,  # seeds what is drawn for it
    fading_key=np.uint64,  # seeds the fading of its V2V links this epoch
    x_m=float,
    y_m=float,
    speed_mps=float,
    cpu_hz=float,
    kappa=float,
    weight=float,
    v2i_fading=float,
    deadline_s=float,  # what is left of it
    waited_s=float,
    whole_deadline_s=float,  # from its arrival, if it has waited
    subtasks=int,  # 0 for an idle vehicle
    is_source=bool,  # then it never helps
    free_at=np.int32,  # online: the first epoch in which it can have a task again
    # The rest is filled for requests, by `find_requests`.
    cycles=float,
    pace_hz=float,  # the frequency that would end its cycles at the deadline
    free_hz=float,  # of its own CPU: all, or 0 while an earlier task holds it
    helpers=int,
    v2i_quality=float,
    dwell_s=float,  # what is left of it after set-up
    band_share=float,  # of the whole band, for the upload to end at the deadline at full power
    band_weight=float,  # the square root of that share, at most 1
    # Infinite, unless a solver sets them.
    own_limit_s=float,  # for the stage on the own CPU
    alone_j=float,  # what it costs to run locally, where that takes the place of a miss
)

SUBTASK = record(input_bits=float, cycles=float, cycles_before=float)

HELPER = record(
    vehicle=int,
    quality=float,
    s_per_bit=float,  # at the power cap
    soonest_s=float,  # the least delay over all cuts
    soonest_cut=int,
)

OWN = -1
"""The index of the stage on the request's own CPU. So `range(OWN, stage_count)` is the chain."""
STAGE = record(subtasks=int, cycles=float, cpu_hz=float, max_hz=float, kappa=float, weight=float)

PLACEMENT = record(
    # The choice, with `stages[k].subtasks`.
    vehicle=int,
    tier=int,
    helper=int,
    # The resources, with `stages[k].cpu_hz`. A V2V link is one channel of its own.
    # Without an upload there is no channel.
    channels=float,
    upload_s=float,
    # What follows from the choice.
    nats=float,
    quality=float,
    channel_hz=float,
    max_power_w=float,
    max_efficiency=float,
    weight=float,  # here and in the stages: the device's weight times the system's for energy
    delay_weight=float,
    own_limit_s=float,
    dwell_s=float,  # for the own stage and the upload together
    deadline_s=float,
    waited_s=float,
    setup_s=float,
    fixed_s=float,  # set-up and wires
    wire_j=float,
    weighted_wire_j=float,
    # For solvers: the deadline's multiplier lambda in J/s, and the range of `channels`.
    time_price=float,
    dwell_price=float,  # the price of time at which the own stage and the upload fit the dwell time
    least_channels=float,
    most_channels=float,
    pinned=bool,  # whether that range stays when the route changes
    route=(int, MAX_RSUS),  # working space in which a route can be built
    stage_count=int,  # after the upload
    rsus=int,  # how many of those are RSUs
    stages=(STAGE, MAX_RSUS + 1),
)


class Problem(NamedTuple):
    """One epoch, or what is left of it. Solvers spend only the `free_` resources."""

    system: Record
    rsus: Records
    vehicles: Records
    subtasks: Records
    """[vehicle, subtask], with a closing entry whose `cycles_before` is the total."""
    helpers: Records
    """[vehicle, slot]: each request's free helpers, the one that can finish soonest first."""
    queue: Ints
    """The requests, as indices of `vehicles`, in the order in which they are decided."""


@inlined
def with_queue(problem: Problem, queue: Ints) -> Problem:
    """The same epoch with other requests to decide. Kernels have no `_replace`."""
    system, rsus, vehicles, subtasks, helpers, _ = problem
    return Problem(system, rsus, vehicles, subtasks, helpers, queue)


def snapshot(problem: Problem) -> Problem:
    """A copy that later steps do not change."""
    arrays = (as_bytes(array).copy().view(array.dtype) for array in problem[1:])
    return Problem(problem.system.copy(), *arrays)
