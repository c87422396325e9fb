"""The moves of the RSU tier's upper layer: one request takes a route, drops out or comes back."""

import math
from typing import NamedTuple

import numpy as np

from v2x_gym._jit import copy_record, kernel
from v2x_gym.model.equations import compute_time_s
from v2x_gym.model.placement import make_miss, shortest_upload_s
from v2x_gym.model.records import NEAREST, OWN, Instance, PathRow, Placement, Plan
from v2x_gym.model.rows import Floats, Ints, copied
from v2x_gym.solvers.deadline import meet_deadline, payment_j
from v2x_gym.solvers.market import clear_market, unserved_j
from v2x_gym.solvers.routes import Routes, add_bound, begin, most_promising, offer_all, try_route

WORTHWHILE = 1 - 1e-6
"""A move must bring the cost below this share of what it was."""
_TRIALS_PER_MOVE = 6


class Draft(NamedTuple):
    """A plan with the prices that go with it."""

    plan: Plan
    prices: Floats

    def copy(self) -> "Draft":
        """A draft that shares nothing with this one."""
        return Draft(copied(self.plan), self.prices.copy())


def draft_of(problem: Instance, plan: Plan) -> Draft:
    """A plan with a zero price for each resource."""
    return Draft(plan, np.zeros(len(problem.resources)))


@kernel
def copy_draft(source: Draft, target: Draft) -> None:
    """Overwrite one draft with another of the same problem."""
    for n in range(len(source.plan)):
        copy_record(source.plan[n], target.plan[n])
    for k in range(len(source.prices)):
        target.prices[k] = source.prices[k]


@kernel
def _may_move_to(placement: Placement, path: PathRow) -> bool:
    """A pinned number of channels holds only for its own band."""
    return not (placement.pinned & placement.shared) or path.band == placement.band


@kernel
def _best_route_j(
    problem: Instance, routes: Routes, request: int, prices: Floats, below_j: float, best: Placement
) -> float:
    """The least priced cost after the cut of `best`, if it is below `below_j`; else `below_j`.

    The placement that reaches it replaces `best`, whose range of channels holds if it is pinned.
    """
    vehicle, trial, cut = problem.vehicles[request], routes.trials[0], best.stages[OWN].subtasks
    copy_record(best, trial)
    for path in problem.paths[request, NEAREST : vehicle.first_helper]:
        offer_all(routes, problem, vehicle, path, cut)
        channels = best.most_channels if best.pinned else problem.resources[path.band].free
        if _may_move_to(best, path) and begin(routes, problem, channels):
            while most_promising(routes, below_j)[0]:
                try_route(routes, problem, trial, True)
                priced_j = meet_deadline(trial, prices)
                add_bound(routes, problem, trial, priced_j, prices)
                if priced_j < below_j:
                    below_j = priced_j
                    copy_record(trial, best)
    return below_j


@kernel
def route_alone(problem: Instance, routes: Routes, draft: Draft) -> None:
    """The paper's start: each request takes the route that is best if it has the RSUs to itself."""
    for n, request in enumerate(problem.queue):
        if draft.plan[n].helper < 0:
            most_j = unserved_j(problem, request)
            _best_route_j(problem, routes, request, draft.prices, most_j, draft.plan[n])


@kernel
def regret_j(problem: Instance, routes: Routes, draft: Draft, n: int, best: Placement) -> float:
    """What request n would save if the prices stayed as they are. `best` gets its route or drop.

    By weak duality, no change of several requests' routes saves more than the sum of their regrets.
    """
    request = problem.queue[n]
    penalty_j = priced_j = unserved_j(problem, request)
    copy_record(draft.plan[n], best)
    if best.shared:
        priced_j = meet_deadline(best, draft.prices)
    most_j = min(priced_j, penalty_j) * WORTHWHILE
    least_j = _best_route_j(problem, routes, request, draft.prices, most_j, best)
    if least_j == penalty_j * WORTHWHILE:
        make_miss(best)
    return priced_j * WORTHWHILE - least_j


@kernel
def price_one_out(problem: Instance, routes: Routes, draft: Draft, moves_left: Ints) -> bool:
    """Move the user that would have been the first to leave its route as the prices rose.

    That is the one whose regret is the largest share of the payment that it avoids.
    """
    best, chosen = routes.trials[2], routes.trials[3]
    first, most = -1, 0.0
    for n in range(len(draft.plan)):
        if draft.plan[n].shared and moves_left[n] > 0:
            own_j = regret_j(problem, routes, draft, n, best)
            avoided_j = payment_j(draft.plan[n], draft.prices) - payment_j(best, draft.prices)
            share = own_j / max(avoided_j, 1e-9 * own_j) if own_j < math.inf else math.inf
            if own_j > 0 and share > most:
                first, most = n, share
                copy_record(best, chosen)
    if first >= 0:
        copy_record(chosen, draft.plan[first])
        moves_left[first] -= 1
    return first >= 0


@kernel
def update_route(
    problem: Instance, routes: Routes, draft: Draft, trial: Draft, n: int, cost_j: float
) -> float:
    """Make request n's best move in a solved draft that costs `cost_j`, and return the new cost."""
    request, placement = problem.queue[n], draft.plan[n]
    for path in problem.paths[request, NEAREST : problem.vehicles[request].first_helper]:
        movable = placement.helper < 0 and _may_move_to(placement, path)
        if movable and _offer_the_rest(problem, routes, draft.plan, n, path):
            cost_j = _move(problem, routes, draft, trial, n, cost_j)
    return cost_j


@kernel
def _move(
    problem: Instance, routes: Routes, draft: Draft, trial: Draft, n: int, cost_j: float
) -> float:
    """By weak duality a move pays only if it is cheaper at these prices. So few are tried."""
    probe, penalty_j = routes.trials[0], unserved_j(problem, problem.queue[n])
    copy_record(draft.plan[n], probe)
    others_j = cost_j - penalty_j
    if probe.shared:
        others_j = cost_j - meet_deadline(probe, draft.prices)
        if probe.path == routes.queries[0].path.index:
            add_bound(routes, problem, probe, cost_j, draft.prices)
        if others_j + penalty_j < cost_j:
            make_miss(probe)
            dropped_j, fits = _try_placement(problem, draft, trial, n, probe, cost_j)
            if fits:
                copy_draft(trial, draft)
                return dropped_j

    trials = 0
    while trials < _TRIALS_PER_MOVE and most_promising(routes, cost_j * WORTHWHILE)[0]:
        try_route(routes, problem, probe, False)
        priced_j = others_j + meet_deadline(probe, draft.prices)
        add_bound(routes, problem, probe, priced_j, draft.prices)
        if priced_j < cost_j * WORTHWHILE:
            trials += 1
            trial_j, fits = _try_placement(problem, draft, trial, n, probe, cost_j)
            add_bound(routes, problem, trial.plan[n], trial_j, trial.prices)
            if fits:
                copy_draft(trial, draft)
                copy_record(draft.plan[n], probe)
                cost_j, others_j = trial_j, trial_j - meet_deadline(probe, draft.prices)
    return cost_j


@kernel
def _try_placement(
    problem: Instance, draft: Draft, trial: Draft, n: int, placement: Placement, cost_j: float
) -> tuple[float, bool]:
    copy_draft(draft, trial)
    copy_record(placement, trial.plan[n])
    return clear_market(trial.plan, problem, trial.prices, cost_j * WORTHWHILE)


@kernel
def _offer_the_rest(problem: Instance, routes: Routes, plan: Plan, n: int, path: PathRow) -> bool:
    """Begin a search within what the others could leave to request n. False if no route fits."""
    offer_all(
        routes, problem, problem.vehicles[problem.queue[n]], path, plan[n].stages[OWN].subtasks
    )
    channels = problem.resources[path.band].free
    for other in range(len(plan)):
        placement = plan[other]
        if other == n or not placement.shared:
            continue
        channels -= placement.least_channels * (placement.band == path.band)
        spare_s = placement.deadline_s - placement.fixed_s
        spare_s -= shortest_upload_s(placement, placement.most_channels)
        for k in range(OWN, placement.stage_count):
            spare_s -= compute_time_s(placement.stages[k].cycles, placement.stages[k].max_hz)
        for k in range(placement.stage_count):
            stage = placement.stages[k]
            server = (stage.resource - path.first) * path.step
            if stage.cycles > 0 and 0 <= server < path.servers:
                least_hz = stage.cycles / (spare_s + compute_time_s(stage.cycles, stage.max_hz))
                offer = routes.offers[server]
                offer.max_hz[0] = max(offer.max_hz[0] - least_hz, 0.0)
    return begin(
        routes, problem, min(channels, plan[n].most_channels) if plan[n].pinned else channels
    )


@kernel
def drop_dearest(draft: Draft) -> None:
    """Miss the request whose energy and shared resources are worth the most at the draft's prices.

    There must be one. A plan that shares nothing always fits.
    """
    dearest, most_j = -1, -math.inf
    for n in range(len(draft.plan)):
        if draft.plan[n].shared:
            priced_j = meet_deadline(draft.plan[n], draft.prices)
            if not priced_j <= most_j:
                dearest, most_j = n, priced_j
    make_miss(draft.plan[dearest])
