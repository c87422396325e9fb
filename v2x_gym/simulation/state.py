"""The state of a batch of independent episodes. Each is played in a *world*."""

from typing import Any, NamedTuple

import numpy as np

from v2x_gym._jit import inlined_kernel, pasted
from v2x_gym.model.holds import Occupied, Outlook, Queued, Running, Trend
from v2x_gym.model.limits import MAX_CELLS
from v2x_gym.model.records import Instance, PathRow, ResourceRow, SubtaskRow, SystemRow, VehicleRow
from v2x_gym.model.rows import Floats, Ints, Record, Rows, as_bytes
from v2x_gym.scenarios.channel import LinkState
from v2x_gym.simulation.slots import Slots

ENDED, DECIDING, EPOCH_OVER, RESETTING = range(4)

TERMS = ("cost_j", "energy_j", "upload_j", "wire_j", "compute_j", "delay_s", "wait_s")
"""What is measured of each task, and added up."""


class Step(Record):
    """Its reward and cost include the tasks that `expired` in their queues before the next step."""

    reward: float
    tier: int
    miss_cause: int
    epoch: int
    expired: int
    cost_j: float
    energy_j: float
    upload_j: float
    wire_j: float
    compute_j: float
    delay_s: float
    wait_s: float
    vehicle: int


class Totals(Record):
    """An episode's sums. They count tasks, however often each was offered."""

    requests: int
    misses: int
    v2v: int
    rsu: int
    cost_j: float
    energy_j: float
    upload_j: float
    wire_j: float
    compute_j: float
    delay_s: float
    wait_s: float
    local: int
    waited: int
    cloud: int  # those on the RSU tier that have subtasks in the cloud
    handovers: int


class Lately(Record):
    """Counts that go on across episodes, until a `WaitingWatch` has read them."""

    epochs: int
    decided: int
    waits: int
    expired: int


class Status(Record):
    """Where a world stands."""

    phase: int
    source: int  # which one it plays, after a change of scenario
    seed: np.uint64
    episode: int  # counted from the seed
    epoch: int
    last_epoch: int  # where this world stops
    first_epoch: int  # of its episode, which a source may have after others
    final_epoch: int
    rush: bool  # hidden from agents
    rush_chance: float  # given the arrivals so far
    trend: Trend
    epochs_begun: int  # since the world was made, so it tells any two epochs apart
    vehicles_met: int
    vehicles: int
    resources: int
    requests: int
    decided: int
    steps: int  # in this episode
    charged_j: float  # by a user's cost function, in this episode
    shaped: bool  # whether the reward is
    if_missed: float  # what this episode's ended tasks would cost as misses, in penalties
    lately: Lately
    step: Step
    totals: Totals


class State(NamedTuple):
    """The first axis is the world. After the status come its `Outlook`, `Instance` and channel."""

    status: Rows[Status]
    running: Rows[Rows[Running]]
    booked: Floats
    occupied: Rows[Rows[Occupied]]
    queued: Rows[Rows[Queued]]
    chains: Rows[Rows[Rows[SubtaskRow]]]
    recent: Floats
    systems: Rows[SystemRow]
    resources: Rows[Rows[ResourceRow]]
    vehicles: Rows[Rows[VehicleRow]]
    subtasks: Rows[Rows[Rows[SubtaskRow]]]
    paths: Rows[Rows[Rows[PathRow]]]
    queue: Ints
    links: Rows[Rows[Rows[LinkState]]]
    fading: Floats


def empty_state(count: int, slots: Slots, vehicles: int, horizon: int) -> State:
    """Worlds in which no episode has begun. Online, a deadline spans up to `horizon` epochs."""
    backlog = vehicles * horizon * slots.extras.waiting
    seats, fading = vehicles * slots.memory, vehicles * slots.channel
    return State(
        Status.zeros(count),
        Running.zeros(count, vehicles * (horizon + 1) * slots.extras.online),
        np.zeros((count, horizon + 1, slots.resources)),
        Occupied.zeros(count, horizon + 1),
        Queued.zeros(count, 2 * backlog),
        SubtaskRow.zeros(count, backlog, slots.subtasks),
        np.zeros((count, slots.resources)),
        SystemRow.zeros(count),
        ResourceRow.zeros(count, slots.resources),
        VehicleRow.zeros(count, vehicles),
        SubtaskRow.zeros(count, vehicles, slots.subtasks + 1),
        PathRow.zeros(count, vehicles, slots.paths),
        np.zeros((count, vehicles), np.int64),
        LinkState.zeros(count, seats + 1, seats + MAX_CELLS if seats else 1),
        np.zeros((count, fading, fading + slots.cells)),
    )


def remainder(state: State, w: int) -> Instance:
    """A view of what is left of a world's epoch. Its first request is the one to decide."""
    status = state.status[w]
    return Instance(
        state.systems[w],
        state.resources[w, : status["resources"]],
        state.vehicles[w, : status["vehicles"]],
        state.subtasks[w],
        state.paths[w],
        state.queue[w, status["decided"] : status["requests"]],
    )


def outlook(state: State, w: int) -> Outlook:
    """A view of what a world knows of earlier epochs. It is empty unless online."""
    return Outlook(
        state.status[w]["trend"],
        state.running[w],
        state.booked[w],
        state.occupied[w],
        state.queued[w],
        state.chains[w],
        state.recent[w],
    )


compiled_remainder, compiled_outlook = pasted(remainder), pasted(outlook)


def copy_world(source: State, w: int, target: State) -> None:
    """Copy a world over each world of another state, which has room for what it uses."""
    original: Any
    copy: Any
    for original, copy in zip(source, target, strict=True):
        if original.dtype.names:
            original, copy = as_bytes(original), as_bytes(copy)
        shared: Any = tuple(map(slice, map(min, original.shape[1:], copy.shape[1:])))
        copy[:, *shared] = original[w, *shared]


def copy_worlds(source: State, target: State) -> None:
    """Copy all worlds to a state of other sizes, which has room for what they use."""
    original: Any
    copy: Any
    for original, copy in zip(source, target, strict=True):
        shared = tuple(map(slice, map(min, original.shape, copy.shape)))
        copy[shared] = original[shared]
    rows = min(source.fading.shape[1], target.fading.shape[1])
    cells = min(one.fading.shape[2] - one.fading.shape[1] for one in (source, target))
    target.fading[:, :rows, -cells:] = source.fading[:, :rows, -cells:]  # they are last in both


def undecided(state: State) -> Ints:
    """How many requests each world has left in its epoch."""
    status = state.status
    return (status["requests"] - status["decided"]) * (status["phase"] == DECIDING)


@inlined_kernel
def is_between_epochs(status: Status) -> bool:
    """Whether a world waits for its next epoch or episode."""
    return status.phase >= EPOCH_OVER
