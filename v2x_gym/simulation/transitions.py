"""How a world moves on: by a decision, or into its next epoch."""

from v2x_gym._jit import Needed, copy_record, inlined_kernel
from v2x_gym.model.feasibility import why_missed
from v2x_gym.model.holds import Outlook, book, open_epoch
from v2x_gym.model.objective import Outcome, measure
from v2x_gym.model.placement import is_missed, is_waiting
from v2x_gym.model.queues import expire_all, leave_queue, line_up
from v2x_gym.model.records import (
    LOCAL,
    MISS,
    RSU,
    SERVED,
    V2V,
    WAIT,
    Fading,
    Instance,
    Placement,
    Plan,
    with_queue,
)
from v2x_gym.model.resources import take_resources
from v2x_gym.model.roles import find_requests
from v2x_gym.model.rows import Floats, Ints, Rows
from v2x_gym.simulation.prefetch import prefetch_placement, prefetch_requests
from v2x_gym.simulation.state import (
    DECIDING,
    ENDED,
    EPOCH_OVER,
    State,
    Status,
    Step,
    compiled_outlook,
    compiled_remainder,
    is_between_epochs,
)

OVERBOOKED = -(2**40)
"""What `apply_decisions` returns at most, if a placement took what was not free."""


@inlined_kernel
def apply_decisions(state: State, work: tuple[Floats, Needed], placements: Plan) -> int:
    """Decide the request of each world that has one. Returns how many then wait for an epoch."""
    waiting, (least_s, online) = 0, work
    for w in range(len(placements)):
        prefetch_requests(state, w)
        prefetch_placement(placements, w)
        status, placement = state.status[w], placements[w]
        if status.phase == DECIDING:
            problem = compiled_remainder(state, w)
            if not _decide(problem, status, placement, least_s):
                return OVERBOOKED
            _hold(online, problem, compiled_outlook(state, w), status, placement)
        waiting += is_between_epochs(status)
    return waiting


@inlined_kernel
def apply_plans(
    state: State, work: tuple[Floats, Needed], plans: Rows[Plan], steps: Rows[Rows[Step]]
) -> int:
    """The same for all requests that are left in each epoch. Each gets a step of its own."""
    waiting, (least_s, online) = 0, work
    for w in range(len(plans)):
        status = state.status[w]
        for n in range((status.requests - status.decided) * (status.phase == DECIDING)):
            problem = compiled_remainder(state, w)
            if not _decide(problem, status, plans[w, n], least_s):
                return OVERBOOKED
            copy_record(status.step, steps[w, n])
            _hold(online, problem, compiled_outlook(state, w), status, plans[w, n])
        waiting += is_between_epochs(status)
    return waiting


@inlined_kernel
def blame_expired(state: State, worlds: Ints, steps: Rows[Rows[Step]]) -> None:
    """Charge each task that has expired after `apply_plans` to the step of its own vehicle."""
    for w in worlds:
        status, n = state.status[w], 0
        for task in state.queued[w, state.queued.shape[1] - status.step.expired :]:
            for n in range(steps.shape[1]):
                if steps[w, n].vehicle == task.vehicle:
                    break
            steps[w, n].expired += 1
            steps[w, n].reward -= task.priority * (not status.shaped)
            steps[w, n].cost_j += task.priority * state.systems[w].miss_penalty_j


@inlined_kernel
def _decide(problem: Instance, status: Status, placement: Placement, least_s: Floats) -> bool:
    """False if the placement is not the first request's, or takes what is not free."""
    cause = why_missed(problem, placement, least_s) if is_missed(placement) else SERVED
    if placement.vehicle != problem.queue[0] or not take_resources(problem, placement):
        return False
    status.step.vehicle = problem.vehicles[placement.vehicle].number
    penalty_j = problem.system.miss_penalty_j
    log_step(status, placement, cause, measure(placement, penalty_j), penalty_j)
    return True


@inlined_kernel
def _hold(
    online: Needed, problem: Instance, known: Outlook, status: Status, placement: Placement
) -> None:
    if online is not None:
        book(problem, known, placement)
        if problem.system.waiting and not is_waiting(placement):
            leave_queue(known, placement.vehicle)
        if problem.system.waiting and status.phase == ENDED:
            expire_all(known)
            _log_expired(status, problem.system.miss_penalty_j)


@inlined_kernel
def begin_epoch(state: State, w: int, fading: Fading, online: Needed) -> bool:
    """Make the problem of a world whose vehicles are in place. Says whether it has a request."""
    status, known = state.status[w], compiled_outlook(state, w)
    status.decided, status.requests = 0, status.vehicles
    problem = compiled_remainder(state, w)
    if online is not None:  # noqa: SIM102  (numba drops only a branch of its own)
        if problem.system.waiting:
            line_up(problem, known)
            _log_expired(status, problem.system.miss_penalty_j)
    status.requests = find_requests(problem, fading)
    if online is not None:
        asking = with_queue(problem, problem.queue[: status.requests])
        open_epoch(asking, known, status.final_epoch - status.epoch)
    return status.requests > 0


@inlined_kernel
def _log_expired(status: Status, penalty_j: float) -> None:
    """Charge the last step for the tasks that have expired since."""
    count = status.trend.expired - status.step.expired
    if count > 0:
        priority, status.trend.expired_priority = status.trend.expired_priority, 0.0
        status.step.expired += count
        status.step.reward -= priority * (not status.shaped)
        status.step.cost_j += priority * penalty_j
        status.if_missed += priority
        status.lately.expired += count
        status.totals.requests += count
        status.totals.misses += count
        status.totals.cost_j += priority * penalty_j


@inlined_kernel
def log_step(
    status: Status, placement: Placement, miss_cause: int, outcome: Outcome, penalty_j: float
) -> None:
    """Add a decision to a world's last step and totals, and move on to the next request."""
    step, totals, tier = status.step, status.totals, placement.tier
    ends = tier != WAIT
    step.reward = (status.shaped & ends) * placement.priority - outcome.cost_j / penalty_j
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
    totals.cloud += placement.cloud > 0
    totals.handovers += placement.handover
    totals.waited += step.wait_s > 0
    totals.cost_j += step.cost_j
    totals.energy_j += step.energy_j
    totals.upload_j += step.upload_j
    totals.wire_j += step.wire_j
    totals.compute_j += step.compute_j
    totals.delay_s += step.delay_s
    totals.wait_s += step.wait_s

    status.if_missed += ends * placement.priority
    status.lately.decided += ends
    status.lately.waits += not ends
    status.steps += 1
    status.decided += 1
    if status.decided == status.requests:
        status.lately.epochs += 1
        status.phase = ENDED if status.epoch == status.last_epoch else EPOCH_OVER


@inlined_kernel
def clear_totals(status: Status) -> None:
    """Set an episode's totals to zero."""
    totals, status.steps, status.charged_j, status.if_missed = status.totals, 0, 0.0, 0.0
    totals.requests = totals.misses = totals.v2v = totals.rsu = totals.local = totals.waited = 0
    totals.cloud = totals.handovers = 0
    totals.cost_j = totals.energy_j = totals.delay_s = totals.wait_s = 0.0
    totals.upload_j = totals.wire_j = totals.compute_j = 0.0
