"""The state of a batch of independent episodes, and the step that they all take."""

from typing import Any, NamedTuple

import numpy as np

from v2x_gym._errors import MisfitError
from v2x_gym._jit import inlined, kernel
from v2x_gym.model.holds import BOOKED, QUEUED, RUNNING, TREND, Outlook, book, open_epoch
from v2x_gym.model.objective import Outcome, measure
from v2x_gym.model.placement import held_subchannels, helper_slot, remove_helper
from v2x_gym.model.queues import expire_all, leave_queue, line_up
from v2x_gym.model.records import (
    HELPER,
    LOCAL,
    MISS,
    PLACEMENT,
    RSU,
    SERVER,
    SUBTASK,
    SYSTEM,
    V2V,
    VEHICLE,
    WAIT,
    Floats,
    Ints,
    Problem,
    Record,
    Records,
    as_bytes,
    record,
)
from v2x_gym.model.roles import find_requests
from v2x_gym.model.types import Episode
from v2x_gym.scenarios.settings import Scenario

ENDED, DECIDING, EPOCH_OVER, RESETTING = range(4)

TERMS = ("cost_j", "energy_j", "upload_j", "wire_j", "compute_j", "delay_s", "wait_s")
_SUMS = dict.fromkeys(TERMS, float)
STEP = record(reward=float, tier=int, miss_cause=int, epoch=int, expired=int, **_SUMS, vehicle=int)
"""Its reward and cost include the tasks that `expired` in their queues before the next step."""
TOTALS = record(requests=int, misses=int, v2v=int, rsu=int, **_SUMS, local=int, waited=int)
"""These count tasks, however often each was offered."""
LATELY = record(epochs=int, decided=int, waits=int, expired=int)
"""Counts that go on across episodes, until a `WaitingWatch` has read them."""

STATUS = record(
    phase=int,
    source=int,  # which one it plays, after a change of scenario
    seed=np.uint64,
    episode=int,  # counted from the seed
    epoch=int,
    last_epoch=int,  # where this world stops
    first_epoch=int,  # of its episode, which a source may have after others
    final_epoch=int,
    rush=bool,  # hidden from agents
    rush_chance=float,  # given the arrivals so far
    trend=TREND,
    epochs_begun=int,  # since the world was made, so it tells any two epochs apart
    vehicles_met=int,
    vehicles=int,
    rsus=int,
    requests=int,
    decided=int,
    steps=int,  # in this episode
    charged_j=float,  # by a user's cost function, in this episode
    shaped=bool,  # whether the reward is
    if_missed=float,  # what this episode's ended tasks would cost as misses, in penalties
    lately=LATELY,
    step=STEP,
    totals=TOTALS,
)


class Extras(NamedTuple):
    """The groups of features that observations and actions have beyond the default ones."""

    objective: bool = False
    online: bool = False
    local: bool = False
    waiting: bool = False


def extras_of(*settings: Scenario | Episode) -> Extras:
    """The groups that a scenario or some episodes need."""
    online = (own.online if isinstance(own, Scenario) else own.epoch_s for own in settings)
    return Extras(
        any(one.system.extends_the_paper for one in settings),
        any(online),
        any(one.system.local_computing for one in settings),
        any(one.waiting for one in settings),
    )


class Slots(NamedTuple):
    """The sizes to which actions and observations are padded."""

    subtasks: int
    helpers: int
    rsus: int
    requests: int
    extras: Extras = Extras()

    def padded(self) -> "Slots":
        """At least the default sizes, so that one agent serves all smaller problems."""
        return Slots._make([*map(max, self[:4], DEFAULT_SLOTS[:4]), self.extras])


DEFAULT_SLOTS = Slots(8, 8, 3, 64)


def refuse_local(slots: Slots, what: str) -> None:
    """For a form or a network that knows only the paper's choices."""
    if slots.extras.local:
        raise MisfitError(
            f"{what} cannot express local computing or waiting; use V2XMEC-v0 with "
            'action="candidates", and a network that was trained on those'
        )


class State(NamedTuple):
    """The first axis is the world. The fields from `systems` on form its `Problem`."""

    status: Records
    placements: Records
    """Each world's last decision."""
    running: Records
    """Online only: the tasks whose deadline has not passed."""
    bookings: Records
    queued: Records
    chains: Records
    systems: Records
    rsus: Records
    vehicles: Records
    subtasks: Records
    helpers: Records
    queue: Ints


class Workspace(NamedTuple):
    """Arrays that kernels may overwrite. Nothing in them lasts from one call to the next."""

    trial: Records
    """One placement. It is in an array, because numba is slow to dispatch on a bare record."""
    least_s: Floats
    """[RSU, subtask]: for `fill_least_times`."""
    per_vehicle: Ints
    """[vehicle, 2]"""
    zero_action: Floats
    """Only to be read."""
    extras: Extras


def workspace_for(state: State, extras: Extras) -> Workspace:
    """Room for one thread to work on any of the worlds."""
    (_, rsus), (_, vehicles, subtasks) = state.rsus.shape, state.subtasks.shape
    trial = np.zeros(1, PLACEMENT)
    per_vehicle, zero_action = (
        np.zeros((vehicles, 2), np.int64),
        np.zeros(10 + 2 * rsus, np.float32),
    )
    return Workspace(trial, np.zeros((rsus, subtasks)), per_vehicle, zero_action, extras)


def empty_state(count: int, slots: Slots, vehicles: int, horizon: int) -> State:
    """Worlds in which no episode has begun. Online, a deadline spans up to `horizon` epochs."""
    backlog = vehicles * horizon * slots.extras.waiting
    return State(
        np.zeros(count, STATUS),
        np.zeros(count, PLACEMENT),
        np.zeros((count, vehicles * (horizon + 1) * slots.extras.online), RUNNING),
        np.zeros((count, horizon + 1), BOOKED),
        np.zeros((count, 2 * backlog), QUEUED),
        np.zeros((count, backlog, slots.subtasks), SUBTASK),
        np.zeros(count, SYSTEM),
        np.zeros((count, slots.rsus), SERVER),
        np.zeros((count, vehicles), VEHICLE),
        np.zeros((count, vehicles, slots.subtasks + 1), SUBTASK),
        np.zeros((count, vehicles, slots.helpers), HELPER),
        np.zeros((count, vehicles), np.int64),
    )


def remainder(state: State, w: int) -> Problem:
    """A view of what is left of a world's epoch. Its first request is the one to decide."""
    status = state.status[w]
    return Problem(
        state.systems[w],
        state.rsus[w, : status["rsus"]],
        state.vehicles[w, : status["vehicles"]],
        state.subtasks[w],
        state.helpers[w],
        state.queue[w, status["decided"] : status["requests"]],
    )


def outlook(state: State, w: int) -> Outlook:
    """A view of what a world knows of earlier epochs. It is empty unless online."""
    trend = state.status[w]["trend"]
    return Outlook(trend, state.running[w], state.bookings[w], state.queued[w], state.chains[w])


compiled_remainder, compiled_outlook = inlined(remainder), inlined(outlook)


def copy_world(source: State, w: int, target: State) -> None:
    """Copy a world over each world of another state, which has room for what it uses."""
    for original, copy in zip(source, target, strict=True):
        if original.dtype.names:
            original, copy = as_bytes(original), as_bytes(copy)
        shared: Any = tuple(map(slice, map(min, original.shape[1:], copy.shape[1:])))
        copy[:, *shared] = original[w, *shared]


def copy_worlds(source: State, target: State) -> None:
    """Copy all worlds to a state of other sizes, which has room for what they use."""
    for original, copy in zip(source, target, strict=True):
        shared = tuple(map(slice, map(min, original.shape, copy.shape)))
        copy[shared] = original[shared]


@kernel
def waits(status: Record) -> bool:
    """Whether a world waits for its next epoch or episode."""
    return bool(status.phase == EPOCH_OVER or status.phase == RESETTING)


@kernel
def apply_decision(state: State, w: int, placement: Record, miss_cause: int) -> None:
    """Carry out the decision for the first request of a world's remainder."""
    status, problem = state.status[w], compiled_remainder(state, w)
    take_resources(problem, placement)
    known, penalty_j = compiled_outlook(state, w), problem.system.miss_penalty_j
    book(problem, known, placement)
    status.step.vehicle = problem.vehicles[placement.vehicle].number
    log_step(status, placement.tier, miss_cause, measure(placement, penalty_j), penalty_j)
    if problem.system.waiting:
        if placement.tier != WAIT:
            leave_queue(known, problem.queue[0])
        if status.phase == ENDED:
            expire_all(known)
            _log_expired(status, penalty_j)


@kernel
def begin_epoch(state: State, w: int, v2v_fading: Floats) -> bool:
    """Make the problem of a world whose vehicles are in place. Says whether it has a request."""
    status, known = state.status[w], compiled_outlook(state, w)
    status.decided, status.requests = 0, status.vehicles
    problem = compiled_remainder(state, w)
    if problem.system.waiting:
        line_up(problem, known)
        _log_expired(status, problem.system.miss_penalty_j)
    status.requests = find_requests(problem, v2v_fading)
    if len(known.running):
        open_epoch(compiled_remainder(state, w), known, status.final_epoch - status.epoch)
    return bool(status.requests > 0)


@kernel
def _log_expired(status: Record, penalty_j: float) -> None:
    """Charge the last step for the tasks that have expired since."""
    count = status.trend.expired - status.step.expired
    if count > 0:
        status.step.expired += count
        status.step.reward -= count * (not status.shaped)
        status.if_missed += count
        status.lately.expired += count
        status.step.cost_j += count * penalty_j
        status.totals.requests += count
        status.totals.misses += count
        status.totals.cost_j += count * penalty_j


@kernel
def log_step(
    status: Record, tier: int, miss_cause: int, outcome: Outcome, penalty_j: float
) -> None:
    """Add a decision to a world's last step and totals, and move on to the next request."""
    step, totals = status.step, status.totals
    ends = tier != WAIT
    step.reward = (status.shaped & ends) - outcome.cost_j / penalty_j
    step.tier, step.miss_cause, step.epoch = tier, miss_cause, status.epoch - status.first_epoch
    step.cost_j, step.delay_s, step.wait_s = outcome.cost_j, outcome.delay_s, outcome.wait_s
    step.expired = status.trend.expired = 0
    step.upload_j, step.wire_j, step.compute_j = outcome.upload_j, outcome.wire_j, outcome.compute_j
    step.energy_j = outcome.upload_j + outcome.wire_j + outcome.compute_j

    totals.requests += ends
    totals.misses += tier == MISS
    totals.v2v += tier == V2V
    totals.rsu += tier == RSU
    totals.local += tier == LOCAL
    totals.waited += step.wait_s > 0
    totals.cost_j += step.cost_j
    totals.energy_j += step.energy_j
    totals.upload_j += step.upload_j
    totals.wire_j += step.wire_j
    totals.compute_j += step.compute_j
    totals.delay_s += step.delay_s
    totals.wait_s += step.wait_s

    status.if_missed += ends
    status.lately.decided += ends
    status.lately.waits += not ends
    status.steps += 1
    status.decided += 1
    if status.decided == status.requests:
        status.lately.epochs += 1
        status.phase = ENDED if status.epoch == status.last_epoch else EPOCH_OVER


@kernel
def take_resources(problem: Problem, placement: Record) -> None:
    """Take what the first request's placement uses away from the later requests."""
    problem.system.free_subchannels -= int(held_subchannels(placement))
    for r in range(placement.rsus):
        rsu = problem.rsus[r]
        rsu.free_hz = max(rsu.free_hz - placement.stages[r].cpu_hz, 0.0)
    if placement.helper >= 0:
        for request in problem.queue[1:]:
            slot = helper_slot(problem, request, placement.helper)
            if slot >= 0:
                remove_helper(problem, request, slot)


@kernel
def clear_totals(status: Record) -> None:
    """Set an episode's totals to zero."""
    totals, status.steps, status.charged_j, status.if_missed = status.totals, 0, 0.0, 0.0
    totals.requests = totals.misses = totals.v2v = totals.rsu = totals.local = totals.waited = 0
    totals.cost_j = totals.energy_j = totals.delay_s = totals.wait_s = 0.0
    totals.upload_j = totals.wire_j = totals.compute_j = 0.0
