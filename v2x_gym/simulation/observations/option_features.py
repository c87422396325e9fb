"""The features of the options observation: the model's equations at the usual resources.

It holds only what the epoch's entities observations determine. No resource is optimised here.
"""

import math
from typing import NamedTuple

import numpy as np

from v2x_gym._jit import kernel
from v2x_gym.model.equations import efficiency
from v2x_gym.model.objective import measure
from v2x_gym.model.placement import (
    bandwidth_hz,
    fewest_channels,
    helper_slot,
    is_served,
    longest_upload_s,
    place_on_helper,
    place_on_rsus,
    shortest_upload_s,
    wire_time_s,
)
from v2x_gym.model.records import OWN, Floats, Ints, Problem, Record
from v2x_gym.simulation.actions.feasibility import (
    claim,
    count_cuts,
    later_claims,
    ranked_cut,
    subchannel_span,
)
from v2x_gym.simulation.actions.option_lists import CUTS
from v2x_gym.simulation.actions.options import (
    OFFSETS,
    place_option,
    set_pace,
    upload_span,
    working_stages,
)
from v2x_gym.simulation.observations.features import energy_at_pace_j, put, squash


class Situation(NamedTuple):
    """What is left of the epoch."""

    free_subchannels: float
    coarseness: float
    later_requests: float
    is_last: float
    later_claims: float
    free_first_rsu: float
    free_other_rsus: float
    power_cap: float


class Pending(NamedTuple):
    """A request that is still to be decided. Costs are logarithms unless they say otherwise."""

    present: float
    unhelped: float
    helpers: float
    best_helper: float
    second_helper: float
    rsu_narrow: float
    rsu_middle: float
    rsu_wide: float
    helper_over_rsu: float
    linear_cost: float
    linear_saving: float
    fewest_subchannels: float
    band_share: float
    band_worth: float
    claim: float
    rsu_load: float
    wire_time: float


class Option(NamedTuple):
    """One way to decide the present request. The first four entries also serve as masks."""

    present: float
    on_rsus: float
    served: float
    split: float
    slot: float
    cost: float
    linear_cost: float
    over_cheapest: float
    upload: float
    slack: float
    power_room: float
    subchannels: float
    fewest_subchannels: float
    with_fewer: float
    with_more: float
    first_rsu_load: float
    other_rsu_load: float
    first_stage_work: float
    first_stage_room: float
    kappa_ratio: float


class Link(NamedTuple):
    """A pending request with one of its helpers. The present request's links come first."""

    present: float
    row: float
    helper: float  # the index of the first link that has this helper
    is_present_request: float
    cost: float
    cost_without: float
    linear_saving: float


class Scale(NamedTuple):
    """How costs are given: as shares of a unit, and at most that of a miss."""

    unit_j: float
    miss: float
    cuts: int
    """How many cuts a helper's cost is pooled over."""
    fitted: bool
    """Whether the usual power depends on the task."""


_MOST_MISS = 1e3
_NO_OFFSETS = (np.float32(0.0),) * (len(OFFSETS) - 1)
_COST, _OVER_CHEAPEST = Option._fields.index("cost"), Option._fields.index("over_cheapest")


@kernel
def scale_of(problem: Problem, requests: Ints, scaled: bool, fitted: bool) -> Scale:
    """The penalty is the unit. If `scaled`, the unit is ten typical costs of the `requests`."""
    system, total_j = problem.system, 0.0
    if not scaled:
        return Scale(system.miss_penalty_j, 1.0, CUTS, fitted)
    for request in requests:
        vehicle = problem.vehicles[request]
        energy_j = system.energy_weight * energy_at_pace_j(vehicle, problem.rsus[0])
        delay_j = system.delay_weight * vehicle.deadline_s
        total_j += min(1.5 * energy_j + 0.5 * delay_j, system.miss_penalty_j / 2)
    unit_j = 10 * total_j / len(requests)
    return Scale(unit_j, min(system.miss_penalty_j / unit_j, _MOST_MISS), 2 * CUTS, fitted)


@kernel
def situation(problem: Problem) -> Situation:
    """Describe what is left."""
    system, first = problem.system, problem.rsus[0]
    others_hz = 0.0
    for r in range(1, len(problem.rsus)):
        others_hz += problem.rsus[r].free_hz
    return Situation(
        free_subchannels=2 * system.free_subchannels / max(system.subchannels, 1) - 1,
        coarseness=squash(10 * len(problem.queue) / (system.free_subchannels + 1)),
        later_requests=squash((len(problem.queue) - 1) / 4),
        is_last=1.0 if len(problem.queue) == 1 else 0.0,
        later_claims=squash(2 * later_claims(problem)),
        free_first_rsu=2 * first.free_hz / first.cpu_hz - 1,
        free_other_rsus=squash(others_hz / (2 * first.cpu_hz)),
        power_cap=0.0 if system.max_tx_power_w == system.full_power_w else 1.0,
    )


@kernel
def describe_pending(
    problem: Problem,
    scale: Scale,
    pending: Floats,
    links: Floats,
    trial: Record,
    helper_costs: Floats,
    linked: Ints,
) -> tuple[int, int]:
    """Fill a row for each pending request and one for each of its links, and count both."""
    system, count = problem.system, 0
    for n in range(min(len(problem.queue), len(pending))):
        request = problem.queue[n]
        vehicle = problem.vehicles[request]
        best = second = scale.miss
        for slot in range(vehicle.helpers):
            helper_costs[slot] = _helper_cost(problem, scale, request, slot, trial)
            best, second = min(best, helper_costs[slot]), min(second, max(best, helper_costs[slot]))

        for r in range(len(problem.rsus)):
            trial.route[r] = vehicle.subtasks
        place_on_rsus(trial, problem, request, 0, trial.route)
        free = max(system.free_subchannels, 1)
        fewest = fewest_channels(trial, longest_upload_s(trial), free)
        middle = cost_on(system, scale, trial, free / 4)
        need = min(vehicle.band_share * system.subchannels / free, 1.0)
        energy_j = system.energy_weight * energy_at_pace_j(vehicle, problem.rsus[0])
        energy = min(energy_j / scale.unit_j, 1.0)
        features = Pending(
            present=1.0,
            unhelped=1.0 * (vehicle.helpers == 0),
            helpers=squash(float(vehicle.helpers)),
            best_helper=log_cost(best),
            second_helper=log_cost(second),
            rsu_narrow=log_cost(cost_on(system, scale, trial, free / 10)),
            rsu_middle=log_cost(middle),
            rsu_wide=log_cost(cost_on(system, scale, trial, 0.7 * free)),
            helper_over_rsu=squash((best / middle) ** 2),
            linear_cost=_linear(min(best, middle)),
            linear_saving=_linear(middle - best),
            fewest_subchannels=min(4 * fewest / free, 4.0),
            band_share=4 * math.sqrt(need) - 1,
            band_worth=min(10 * math.sqrt(need * energy), 4.0),
            claim=4 * claim(vehicle, n > 0),
            rsu_load=min(8 * vehicle.pace_hz / (problem.rsus[0].free_hz + 1), 8.0),
            wire_time=squash(
                2 * wire_time_s(system, problem.subtasks[request, 0]) / vehicle.deadline_s
            ),
        )
        put(pending[n], 0, features)

        for slot in range(min(vehicle.helpers, len(links) - count)):
            linked[count], first = problem.helpers[request, slot].vehicle, 0
            while linked[first] != linked[count]:
                first += 1
            cost = helper_costs[slot]
            without = second if cost == best else best
            link = Link(
                present=1.0,
                row=float(n),
                helper=float(first),
                is_present_request=1.0 * (n == 0),
                cost=log_cost(cost),
                cost_without=log_cost(without),
                linear_saving=_linear(min(without, middle) - cost),
            )
            put(links[count], 0, link)
            count += 1
    return min(len(problem.queue), len(pending)), count


@kernel
def describe_options(
    problem: Problem, scale: Scale, options: Ints, rows: Floats, trial: Record, no_offsets: Floats
) -> None:
    """Fill a row for each of the present request's options."""
    cheapest = math.inf
    for index in range(len(options)):
        place_option(trial, problem, options[index], no_offsets, scale.fitted)
        cheapest = min(cheapest, describe_option(problem, scale, trial, rows[index]))
    mark_cheapest(rows[: len(options)], cheapest)


@kernel
def describe_option(problem: Problem, scale: Scale, trial: Record, row: Floats) -> float:
    """Fill the row of a placement, which this spoils. Returns its cost as the row has it."""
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
def _option(problem: Problem, scale: Scale, trial: Record) -> Option:
    system, deadline_s, start = problem.system, trial.deadline_s, 0 if trial.rsus else OWN
    first = trial.stages[start]
    cost = _cost(scale, trial)
    cycles = other_load = other_kappa = 0.0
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
        full = efficiency(system.full_power_w, bandwidth_hz(trial), trial.quality)
        upload_limits = upload_span(system, trial, scale.fitted)
        full = upload_limits.most if scale.fitted else min(full, trial.max_efficiency)
        power_room = full - upload_limits.usual
    split, on_rsus = working_stages(trial) > 1, trial.rsus > 0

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
        slot=helper_slot(problem, trial.vehicle, trial.helper) + 1.0,
        cost=log_cost(cost),
        linear_cost=_linear(cost),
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
def _helper_cost(problem: Problem, scale: Scale, request: int, slot: int, trial: Record) -> float:
    """A helper's cost, pooled over its cuts by the minimum."""
    least = scale.miss
    for rank in range(min(count_cuts(problem, request, slot), scale.cuts)):
        place_on_helper(trial, problem, request, slot, ranked_cut(problem, request, slot, rank))
        set_pace(problem.system, trial, _NO_OFFSETS, scale.fitted)
        least = min(least, _cost(scale, trial))
    return least


@kernel
def cost_on(system: Record, scale: Scale, trial: Record, channels: float) -> float:
    trial.channels = channels
    if not shortest_upload_s(trial, channels) < longest_upload_s(trial):
        return scale.miss
    set_pace(system, trial, _NO_OFFSETS, scale.fitted)
    return _cost(scale, trial)


@kernel
def _cost(scale: Scale, trial: Record) -> float:
    return max(min(measure(trial, math.inf).cost_j / scale.unit_j, scale.miss), 1e-5)


@kernel
def log_cost(share: float) -> float:
    """The form in which most costs are given."""
    return math.log(10 * share) * 0.7


@kernel
def _linear(share: float) -> float:
    return 3 * math.tanh(10 * share / 3)
