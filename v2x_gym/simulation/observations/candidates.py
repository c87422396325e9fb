"""The candidates observation: the situation, the ways to decide a request, and those to come.

It has the same size in every scenario, and gives costs against the epoch's typical cost. Its
columns are the model's equations at the usual resources. None comes from a solver.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from v2x_gym._jit import kernel
from v2x_gym.model.equations import compute_energy_j
from v2x_gym.model.holds import epochs_held
from v2x_gym.model.limits import MAX_HELPERS
from v2x_gym.model.objective import measure
from v2x_gym.model.placement import (
    held_hz,
    held_subchannels,
    helper_slot,
    is_served,
    place_on_rsus,
    stage_s,
    upload_end_s,
    wire_time_s,
)
from v2x_gym.model.queues import can_run_later
from v2x_gym.model.records import LOCAL, OWN, WAIT, Floats, Ints, Problem, Record
from v2x_gym.simulation.actions.feasibility import can_run_locally
from v2x_gym.simulation.actions.option_lists import (
    CANDIDATES,
    HELPERS,
    MOST_CANDIDATES,
    OptionList,
    empty_option_list,
    list_options,
)
from v2x_gym.simulation.actions.options import place_option, working_stages
from v2x_gym.simulation.observations.features import (
    added_names,
    energy_at_pace_j,
    fill_added,
    fill_online,
    local_features,
    objective_features,
    put,
    squash,
)
from v2x_gym.simulation.observations.option_features import (
    Link,
    Option,
    Pending,
    Scale,
    cost_on,
    describe_option,
    describe_pending,
    log_cost,
    mark_cheapest,
    situation,
)
from v2x_gym.simulation.observations.options import COLUMNS as OLDER_COLUMNS
from v2x_gym.simulation.observations.options import fill_units, scale_in
from v2x_gym.simulation.simulator import Simulator
from v2x_gym.simulation.state import DECIDING, Extras, State, compiled_outlook, compiled_remainder

PENDING_ROWS = 24
HELPED = 0.3
"""A request that is sure of a helper still counts this much in the split of the band."""
LARGEST = 10.0
"""Every value is held to this size."""


class Candidate(NamedTuple):
    """What a candidate's row has after the columns of an option."""

    local: float
    waits: float
    three_stages: float
    own_work: float
    own_room: float
    hurry: float
    upload_cost: float
    upload_epochs: float
    upload_spill: float
    rivals: float
    rivals_loss: float


class Pressure(NamedTuple):
    """Its last columns: what the later requests need, against what the candidate leaves."""

    band_pressure: float
    first_rsu_pressure: float
    bound_pressure: float
    rsu_pressure: float
    largest_pressure: float
    first_rsu_taken: float
    other_rsus_taken: float


class Need(NamedTuple):
    """What the later requests are likely to need."""

    subchannels: float
    cpu_hz: float
    bound_hz: float
    """Of those that are hard to forward from the first RSU."""
    largest_hz: float
    mean_pace_hz: float


class Rivalry(NamedTuple):
    """What a pending request's row has after the older columns."""

    helper_risk: float
    band_at_risk: float
    worth_at_risk: float
    rsu_fair: float
    fair_tightness: float
    likely_cost: float
    fair_load: float
    forwarded: float
    bound_load: float


class Alone(NamedTuple):
    """Its last columns; 0 without local computing."""

    can_run_locally: float
    local_cost: float
    smallest_input: float


class Tables(NamedTuple):
    """The parts of the observation. In a batch, each is [sample, row, column]."""

    situation: Any
    candidates: Any
    pending: Any


COLUMNS = {
    "situation": [*OLDER_COLUMNS["situation"], *added_names(Extras(local=True, waiting=True))],
    "candidates": [*Option._fields, *Candidate._fields, *Pressure._fields],
    "pending": [*Pending._fields, *Rivalry._fields, *Alone._fields],
}
SHAPES = [
    (rows, len(names))
    for rows, names in zip((1, MOST_CANDIDATES, PENDING_ROWS), COLUMNS.values(), strict=True)
]
SIZE = sum(map(math.prod, SHAPES))
SPACE = spaces.Box(-LARGEST, LARGEST, (SIZE,), np.float32)
MISS_COST = COLUMNS["situation"].index("miss_cost")
_SLOT, _COST = Option._fields.index("slot"), Option._fields.index("cost")
_OPTION, _PENDING = len(Option._fields), len(Pending._fields)
_ALONE = _PENDING + len(Rivalry._fields)
_FEWEST, _WORTH, _BEST_HELPER, _RISK = map(
    COLUMNS["pending"].index, ("fewest_subchannels", "band_worth", "best_helper", "helper_risk")
)
_ASKER, _HELPER, _SAVING = map(Link._fields.index, ("row", "helper", "linear_saving"))


def split_tables(rows: Any) -> Tables:
    """Views of the parts of an array or tensor of observations."""
    tables, at = [], 0
    for shape in SHAPES:
        tables.append(rows[:, at : at + math.prod(shape)].reshape(len(rows), *shape))
        at += math.prod(shape)
    return Tables(*tables)


class _Work(NamedTuple):
    listed: OptionList
    helper_costs: Floats
    links: Floats
    linked: Ints
    free: Floats
    extras: Extras


class CandidatesObserver:
    """Makes the candidates observation of each world."""

    name, columns, space = CANDIDATES, COLUMNS, SPACE

    def __init__(self, simulator: Simulator) -> None:
        self._simulator, links = simulator, PENDING_ROWS * HELPERS
        self._works = [
            _Work(
                empty_option_list(simulator.slots, CANDIDATES),
                np.zeros(MAX_HELPERS),
                np.zeros((links, len(Link._fields)), np.float32),
                np.zeros(links, np.int64),
                np.zeros(links),
                simulator.slots.extras,
            )
            for _ in range(simulator.threads)
        ]

    def observe(self) -> Floats:
        """A row for each world; zeros where the episode has ended."""
        rows = np.zeros((self._simulator.count, SIZE), np.float32)
        self._simulator.each(_observe, self._works, split_tables(rows))
        return rows

    def split(self, rows: Any) -> Tables:
        """The tables of a batch of observations."""
        return split_tables(rows)

    def units_j(self) -> Floats:
        """The unit in which each world's costs are given."""
        units_j = np.ones(self._simulator.count)
        fill_units(self._simulator.state, True, units_j)
        return units_j


@kernel
def _observe(state: State, work: _Work, out: Tables) -> None:
    for w in range(len(state.status)):
        if state.status[w].phase != DECIDING:
            continue
        problem, known = compiled_remainder(state, w), compiled_outlook(state, w)
        request, trial, scale = (
            problem.queue[0],
            work.listed.trial[0],
            scale_in(state, w, True, work.listed.fitted),
        )
        row, rows, pending = out.situation[w, 0], out.candidates[w], out.pending[w]
        at = put(row, put(row, 0, situation(problem)), objective_features(problem, request))
        if work.extras.online:
            fill_online(problem, known, row, at)
        row[MISS_COST] = log_cost(scale.miss)
        fill_added(problem, known, request, work.extras, row, MISS_COST + 1)

        asking, links = describe_pending(
            problem, scale, pending, work.links, trial, work.helper_costs, work.linked
        )
        _fill_risks(pending[:asking], work.links[:links], work.free)
        need = _fill_rivalry(problem, scale, pending[:asking], trial)
        for n in range(asking * problem.system.local_computing):
            put(pending[n], _ALONE, _alone(problem, scale, problem.queue[n]))

        count, cheapest = list_options(problem, work.listed), math.inf
        for index in range(count):
            place_option(
                trial, problem, work.listed.rows[index], work.listed.no_offsets, scale.fitted
            )
            at = put(rows[index], _OPTION, _candidate(problem, trial, work.links[:links]))
            put(rows[index], at, _pressure(problem, trial, need))
            cheapest = min(cheapest, describe_option(problem, scale, trial, rows[index]))
            rows[index, _SLOT] /= HELPERS
            if trial.tier == WAIT and not can_run_later(problem, known, request):
                rows[index, _OPTION + 1] = -1.0
        mark_cheapest(rows[:count], cheapest)
        _clip(rows[:count])
        _clip(pending[:asking])


@kernel
def _candidate(problem: Problem, trial: Record, links: Floats) -> Candidate:
    if not is_served(trial):
        return Candidate(
            0.0, 1.0 * (trial.tier == WAIT), 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
        )
    own, epoch_s, outcome = trial.stages[OWN], problem.system.epoch_s, measure(trial, math.inf)
    compute_j = compute_s = rivals = loss = 0.0
    for k in range(OWN, trial.stage_count):
        stage = trial.stages[k]
        compute_j += stage.weight * compute_energy_j(stage.kappa, stage.cycles, stage.cpu_hz)
        compute_s += stage_s(stage)
    # The links of the present request come first, so a helper's slot is also its name.
    slot = helper_slot(problem, trial.vehicle, trial.helper)
    for link in range(len(links) * (slot >= 0)):
        if links[link, _HELPER] == slot and links[link, _ASKER] > 0:
            rivals, loss = rivals + 1, max(loss, links[link, _SAVING])
    sending = upload_end_s(trial) / epoch_s * (trial.rsus > 0)
    held = epochs_held(upload_end_s(trial), epoch_s) if sending else 0
    return Candidate(
        local=1.0 * (trial.tier == LOCAL),
        waits=0.0,
        three_stages=1.0 * (working_stages(trial) > 2),
        own_work=2 * own.cycles / problem.vehicles[trial.vehicle].cycles,
        own_room=squash(own.max_hz / own.cpu_hz) if own.cycles > 0 else 0.0,
        hurry=min(math.log1p(trial.delay_weight * compute_s / (compute_j + 1e-300)), 6.0) / 2,
        upload_cost=4 * trial.weight * outcome.upload_j / outcome.uncapped_j,
        upload_epochs=math.log1p(held),
        upload_spill=held - sending,
        rivals=math.log1p(rivals),
        rivals_loss=loss,
    )


@kernel
def _fill_risks(pending: Floats, links: Floats, free: Floats) -> None:
    """The chance of finding no helper free, if each earlier request takes one at random."""
    first = 0
    for link in range(len(links)):
        free[link] = 1.0
    for n in range(len(pending)):
        end, risk, total = first, 1.0, 1e-9
        while end < len(links) and links[end, _ASKER] == n:
            chance = free[int(links[end, _HELPER])]
            end, risk, total = end + 1, risk * (1 - chance), total + chance
        for link in range(first, end):
            free[int(links[link, _HELPER])] *= 1 - (1 - risk) / total
        pending[n, _RISK], first = risk, end


@kernel
def _fill_rivalry(problem: Problem, scale: Scale, pending: Floats, trial: Record) -> Need:
    """Each request's prospects, if the band is shared by `band_worth` and the need for it."""
    total, free, first_hz = 1e-9, problem.system.free_subchannels, problem.rsus[0].free_hz + 1
    channels = cpu_hz = bound_hz = largest_hz = paces_hz = 0.0
    for n in range(len(pending)):
        total += pending[n, _WORTH] * (HELPED + (1 - HELPED) * pending[n, _RISK])
    for n in range(len(pending)):
        row, request = pending[n], problem.queue[n]
        risk, worth = np.float64(row[_RISK]), np.float64(row[_WORTH])
        share = worth / (total + worth * (1 - HELPED) * (1 - risk))
        vehicle, given = problem.vehicles[request], max(free * share, 1e-3)
        forwarded = _whole_on(problem, scale, request, 1, given, trial)
        fair = _whole_on(problem, scale, request, 0, given, trial)
        speed_hz = trial.stages[0].cpu_hz if fair < log_cost(scale.miss) else 2 * vehicle.pace_hz
        wire_s = wire_time_s(problem.system, problem.subtasks[request, 0])
        bound = min(2 * wire_s / vehicle.deadline_s, 1.0) if len(problem.rsus) > 1 else 1.0
        likely = (n > 0) * (HELPED + (1 - HELPED) * risk)
        channels, paces_hz = channels + likely * row[_FEWEST] * free / 4, paces_hz + vehicle.pace_hz
        cpu_hz, bound_hz = cpu_hz + likely * speed_hz, bound_hz + likely * bound * speed_hz
        largest_hz = max(largest_hz, likely * bound * speed_hz)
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
        put(row, _PENDING, features)
    return Need(channels, cpu_hz, bound_hz, largest_hz, paces_hz / len(pending))


@kernel
def _whole_on(
    problem: Problem, scale: Scale, request: int, rsu: int, channels: float, trial: Record
) -> float:
    """The log cost if one RSU runs the whole task."""
    if rsu >= len(problem.rsus):
        return log_cost(scale.miss)
    for r in range(len(problem.rsus)):
        trial.route[r] = problem.vehicles[request].subtasks * (r >= rsu)
    place_on_rsus(trial, problem, request, 0, trial.route)
    return log_cost(cost_on(problem.system, scale, trial, channels))


@kernel
def _pressure(problem: Problem, trial: Record, need: Need) -> Pressure:
    first_hz, others_hz, taken_hz = problem.rsus[0].free_hz - held_hz(trial, 0), 0.0, 0.0
    for r in range(1, len(problem.rsus)):
        others_hz, taken_hz = others_hz + problem.rsus[r].free_hz, taken_hz + held_hz(trial, r)
    channels = problem.system.free_subchannels - held_subchannels(trial)
    return Pressure(
        band_pressure=_squeeze(need.subchannels, channels),
        first_rsu_pressure=_squeeze(need.cpu_hz, first_hz),
        bound_pressure=_squeeze(need.bound_hz, first_hz),
        rsu_pressure=_squeeze(need.cpu_hz, first_hz + others_hz - taken_hz),
        largest_pressure=_squeeze(need.largest_hz, first_hz),
        first_rsu_taken=math.log1p(held_hz(trial, 0) / need.mean_pace_hz),
        other_rsus_taken=math.log1p(taken_hz / need.mean_pace_hz),
    )


@kernel
def _squeeze(needed: float, left: float) -> float:
    """0 if nothing is needed, 2 if it just fits, and at most 4."""
    return 4 * needed**2 / (needed**2 + left**2 + 1e-30)


@kernel
def _alone(problem: Problem, scale: Scale, request: int) -> Alone:
    system, vehicle = problem.system, problem.vehicles[request]
    cost_j = system.energy_weight * energy_at_pace_j(vehicle, vehicle)
    cost_j += system.delay_weight * (vehicle.waited_s + vehicle.deadline_s)
    feasible = can_run_locally(problem, request)
    cost = min(max(cost_j / scale.unit_j, 1e-5), scale.miss) if feasible else scale.miss
    return Alone(1.0 * feasible, log_cost(cost), local_features(problem, request).smallest_input)


@kernel
def _clip(rows: Floats) -> None:
    for index in range(len(rows)):
        for column in range(rows.shape[1]):
            rows[index, column] = min(max(rows[index, column], -LARGEST), LARGEST)
