"""The row of the situation, and that of each candidate."""

import math

from v2x_gym._jit import inlined_kernel, kernel
from v2x_gym.model.equations import efficiency
from v2x_gym.model.holds import Outlook, epochs_held
from v2x_gym.model.objective import measure, stage_cost_j
from v2x_gym.model.paths import helper_slot
from v2x_gym.model.placement import (
    bandwidth_hz,
    is_served,
    is_waiting,
    longest_upload_s,
    server_of,
    shortest_upload_s,
    stage_s,
    upload_end_s,
    working_stages,
)
from v2x_gym.model.queues import can_run_later
from v2x_gym.model.records import NEAREST, OWN, Instance, PathRow, Placement
from v2x_gym.model.resources import amount_used
from v2x_gym.model.rows import Floats, Rows
from v2x_gym.views.added_features import fill_online
from v2x_gym.views.candidates.layout import MISS_COST, Candidate, Option, Pressure, Situation
from v2x_gym.views.candidates.pending import ASKER, LINKED_HELPER, SAVING, Need
from v2x_gym.views.candidates.scale import Scale, cost_on, linear_cost, log_cost, scaled_cost
from v2x_gym.views.features import objective_features, put, squash
from v2x_gym.views.offsets import upload_span
from v2x_gym.views.spans import later_claims, subchannel_span

_COST, _OVER_CHEAPEST = Option._fields.index("cost"), Option._fields.index("over_cheapest")


@kernel
def describe_situation(
    problem: Instance, outlook: Outlook, scale: Scale, online: bool, row: Floats
) -> None:
    """Describe what is left, up to the cost of a miss."""
    system, path = problem.system, problem.paths[problem.queue[0], NEAREST]
    band, first = problem.resources[path.band], problem.resources[path.first]
    features = Situation(
        free_subchannels=2 * band.free / max(band.total, 1.0) - 1,
        coarseness=squash(10 * len(problem.queue) / (band.free + 1)),
        later_requests=squash((len(problem.queue) - 1) / 4),
        is_last=1.0 if len(problem.queue) == 1 else 0.0,
        later_claims=squash(2 * later_claims(problem, path.band)),
        free_first_rsu=2 * first.free / first.total - 1,
        free_other_rsus=squash(_free_behind_hz(problem, path) / (2 * first.total)),
        power_cap=0.0 if system.max_tx_power_w == system.full_power_w else 1.0,
    )
    at = put(row, put(row, 0, features), objective_features(problem, problem.queue[0]))
    if online:
        fill_online(problem, outlook, row, at)
    row[MISS_COST] = log_cost(scale.miss)


@inlined_kernel
def _free_behind_hz(problem: Instance, path: PathRow) -> float:
    """What is free of a path's servers after the first."""
    free_hz = 0.0
    for k in range(1, path.servers):
        free_hz += problem.resources[server_of(path, k)].free
    return free_hz


@kernel
def describe_option(problem: Instance, scale: Scale, trial: Placement, row: Floats) -> float:
    """Fill the first columns of a placement's row, and spoil it. Returns the cost in that row."""
    if is_served(trial):
        put(row, 0, _option(problem, scale, trial))
    else:
        row[0], row[_COST] = 1.0, log_cost(scale.miss)
    return row[_COST]


@kernel
def mark_cheapest(rows: Floats, cheapest: float) -> None:
    """Set each row's cost against the least."""
    for index in range(len(rows)):
        rows[index, _OVER_CHEAPEST] = 2 * squash(1 + 8 * (rows[index, _COST] - cheapest))


@kernel
def _option(problem: Instance, scale: Scale, trial: Placement) -> Option:
    system, deadline_s, start = problem.system, trial.deadline_s, 0 if trial.shared else OWN
    first = trial.stages[start]
    cost = scaled_cost(scale, trial)
    cycles, other_load, other_kappa = trial.cloud_cycles, 0.0, 0.0
    for k in range(start, trial.stage_count):
        stage = trial.stages[k]
        cycles += stage.cycles
        if k > start and stage.cycles > 0:
            other_load = max(other_load, stage.cpu_hz / stage.max_hz)
            other_kappa = stage.weight * stage.kappa
    load = first.cpu_hz / max(first.max_hz, 1.0)
    upload = trial.upload_s / deadline_s
    slack, power_room = longest_upload_s(trial) / deadline_s, 0.0
    if trial.channels > 0:
        slack = (longest_upload_s(trial) - shortest_upload_s(trial, trial.channels)) / deadline_s
        limits = upload_span(system, trial, scale.fitted)
        full = limits.most
        if not scale.fitted:
            full = efficiency(system.full_power_w, bandwidth_hz(trial), trial.quality)
        power_room = min(full, trial.max_efficiency) - limits.usual
    split, on_rsus = working_stages(trial) + (trial.cloud > 0) > 1, trial.shared

    room = squash(first.max_hz / first.cpu_hz) if first.cycles > 0 else 0.0
    kappa_ratio = squash(other_kappa / (first.weight * first.kappa)) if other_kappa else 0.0

    share = fewest = with_fewer = with_more = 0.0
    if on_rsus:
        channels = subchannel_span(problem, trial, True)
        share, fewest = trial.channels / channels.most, channels.least / channels.most
        with_fewer = log_cost(cost_on(system, scale, trial, channels.usual / 1.5) / cost / 10)
        with_more = log_cost(cost_on(system, scale, trial, channels.usual * 1.5) / cost / 10)
    return Option(
        present=1.0,
        on_rsus=1.0 * on_rsus,
        served=1.0,
        split=1.0 * split,
        slot=helper_slot(problem, problem.vehicles[trial.vehicle], trial.helper) + 1.0,
        cost=log_cost(cost),
        linear_cost=linear_cost(cost),
        over_cheapest=0.0,
        upload=4 * upload - 1,
        slack=2 * slack - 1,
        power_room=2 * squash(math.exp(min(power_room, 5.0))),
        subchannels=2 * share,
        fewest_subchannels=min(4 * fewest, 4.0),
        with_fewer=min(4 * with_fewer, 4.0),
        with_more=4 * with_more,
        first_rsu_load=4 * load * on_rsus,
        other_rsu_load=4 * other_load * on_rsus,
        first_stage_work=2 * first.cycles / cycles - 1,
        first_stage_room=room,
        kappa_ratio=4 * kappa_ratio,
    )


@kernel
def describe_candidate(
    problem: Instance, outlook: Outlook, trial: Placement, links: Floats
) -> Candidate:
    """The columns after those. A wait that no device could follow in time has `waits` -1."""
    if not is_served(trial):
        waits = is_waiting(trial) * (
            1.0 if can_run_later(problem, outlook, trial.vehicle) else -1.0
        )
        return Candidate(0.0, waits + 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    own, epoch_s, outcome = trial.stages[OWN], problem.system.epoch_s, measure(trial, math.inf)
    vehicle, compute_j, compute_s, rivals, loss = (
        problem.vehicles[trial.vehicle],
        0.0,
        0.0,
        0.0,
        0.0,
    )
    for k in range(OWN, trial.stage_count):
        stage = trial.stages[k]
        compute_j += stage_cost_j(stage, stage.cpu_hz)
        compute_s += stage_s(stage)
    # The links of the present request come first, so a helper's slot is also its name.
    slot = helper_slot(problem, vehicle, trial.helper)
    for link in range(len(links) * (slot >= 0)):
        if links[link, LINKED_HELPER] == slot and links[link, ASKER] > 0:
            rivals, loss = rivals + 1, max(loss, links[link, SAVING])
    sending = upload_end_s(trial) / epoch_s * trial.shared
    held = epochs_held(upload_end_s(trial), epoch_s) if sending else 0
    return Candidate(
        local=1.0 * (trial.stage_count == 0),
        waits=0.0,
        three_stages=1.0 * (working_stages(trial) + (trial.cloud > 0) > 2),
        own_work=2 * own.cycles / vehicle.cycles,
        own_room=squash(own.max_hz / own.cpu_hz) if own.cycles > 0 else 0.0,
        hurry=min(math.log1p(trial.delay_weight * compute_s / (compute_j + 1e-300)), 6.0) / 2,
        upload_cost=4 * trial.weight * outcome.upload_j / outcome.uncapped_j,
        upload_epochs=math.log1p(held),
        upload_spill=held - sending,
        rivals=math.log1p(rivals),
        rivals_loss=loss,
    )


@kernel
def describe_pressure(
    problem: Instance, trial: Placement, needs: Rows[Need], mean_pace_hz: float
) -> Pressure:
    """The last columns. They speak of the candidate's own cell and RSUs, or else of the nearest."""
    path = problem.paths[trial.vehicle, trial.path if trial.shared else NEAREST]
    first, first_taken_hz = needs[path.first], amount_used(trial, path.first)
    taken_hz, all_hz = 0.0, first.amount
    for k in range(1, path.servers):
        taken_hz += trial.stages[k].cpu_hz if trial.shared else 0.0
        all_hz += needs[server_of(path, k)].amount
    first_hz = problem.resources[path.first].free - first_taken_hz
    channels = problem.resources[path.band].free - amount_used(trial, path.band)
    return Pressure(
        band_pressure=_squeeze(needs[path.band].amount, channels),
        first_rsu_pressure=_squeeze(first.amount, first_hz),
        bound_pressure=_squeeze(first.bound_hz, first_hz),
        rsu_pressure=_squeeze(all_hz, first_hz + _free_behind_hz(problem, path) - taken_hz),
        largest_pressure=_squeeze(first.largest_hz, first_hz),
        first_rsu_taken=math.log1p(first_taken_hz / mean_pace_hz),
        other_rsus_taken=math.log1p(taken_hz / mean_pace_hz),
    )


@inlined_kernel
def _squeeze(needed: float, left: float) -> float:
    """0 if nothing is needed, 2 if it just fits, and at most 4."""
    return 4 * needed**2 / (needed**2 + left**2 + 1e-30)
