"""The moves of the RSU tier's upper layer: one request takes a route, drops out or comes back."""

import math
from typing import NamedTuple

import numpy as np

from v2x_gym._jit import copy_record, kernel
from v2x_gym.model.placement import place_nowhere
from v2x_gym.model.records import MISS, RSU, V2V, Floats, Problem, Records
from v2x_gym.solvers.deadline import meet_deadline
from v2x_gym.solvers.prices import clear_market
from v2x_gym.solvers.routes import (
    Routes,
    forget_bounds,
    raise_bounds,
    take_most_promising,
    take_route,
)

WORTHWHILE = 1 - 1e-6
"""A move must bring the cost below this share of what it was."""
_TRIALS_PER_MOVE = 6


class Draft(NamedTuple):
    """A plan with the prices that go with it."""

    plan: Records
    prices: Floats


def draft_of(problem: Problem, plan: Records) -> Draft:
    """A plan with a zero price for each RSU's CPU and for subchannels."""
    return Draft(plan, np.zeros(len(problem.rsus) + 1))


@kernel
def copy_draft(source: Draft, target: Draft) -> None:
    """Overwrite one draft with another of the same problem."""
    for n in range(len(source.plan)):
        copy_record(source.plan[n], target.plan[n])
    for k in range(len(source.prices)):
        target.prices[k] = source.prices[k]


@kernel
def route_alone(problem: Problem, routes: Routes, draft: Draft) -> None:
    """The paper's start: each request takes the route that is best if it has the RSUs to itself."""
    trial = routes.trials[0]
    for n, request in enumerate(problem.queue):
        if draft.plan[n].tier == V2V:
            continue
        best_j = problem.system.miss_penalty_j
        forget_bounds(routes, n)
        while True:
            index = take_most_promising(routes, n, best_j)
            if index < 0:
                break
            trial.time_price, trial.pinned = 0.0, False
            take_route(trial, problem, request, routes.ends[index])
            cost_j = meet_deadline(trial, draft.prices)
            raise_bounds(routes, n, problem, trial, cost_j, draft.prices)
            if cost_j < best_j:
                best_j = cost_j
                copy_record(trial, draft.plan[n])


@kernel
def update_route(
    problem: Problem, routes: Routes, draft: Draft, trial: Draft, n: int, cost_j: float
) -> float:
    """Make request n's best move in a solved draft that costs `cost_j`, and return the new cost.

    By weak duality a move can pay only if it is cheaper at the present prices, so few are tried.
    """
    request, penalty_j = problem.queue[n], problem.system.miss_penalty_j
    if draft.plan[n].tier == V2V or routes.first[n] == routes.first[n + 1]:
        return cost_j
    probe = routes.trials[0]
    copy_record(draft.plan[n], probe)
    missed = probe.tier == MISS
    if missed:
        take_route(probe, problem, request, routes.ends[routes.first[n]])
    priced_j = meet_deadline(probe, draft.prices)
    probe_j = cost_j - penalty_j + priced_j if missed else cost_j
    forget_bounds(routes, n)
    raise_bounds(routes, n, problem, probe, probe_j, draft.prices)

    try_dropping = not missed and priced_j > penalty_j
    for _ in range(_TRIALS_PER_MOVE):
        index = -1 if try_dropping else take_most_promising(routes, n, cost_j * WORTHWHILE)
        if index < 0 and not try_dropping:
            break
        copy_draft(draft, trial)
        if try_dropping:
            place_nowhere(trial.plan[n], request)
        else:
            take_route(trial.plan[n], problem, request, routes.ends[index])
        trial_j, fits = clear_market(trial.plan, problem, trial.prices, cost_j * WORTHWHILE)
        if not try_dropping:
            raise_bounds(routes, n, problem, trial.plan[n], trial_j, trial.prices)
        if fits:
            copy_draft(trial, draft)
            cost_j = trial_j
        try_dropping = False
    return cost_j


@kernel
def drop_dearest(draft: Draft) -> None:
    """Miss the RSU request whose energy and resources are worth the most at the draft's prices."""
    dearest, most_j = -1, -math.inf
    for n in range(len(draft.plan)):
        if draft.plan[n].tier == RSU:
            priced_j = meet_deadline(draft.plan[n], draft.prices)
            if not priced_j <= most_j:
                dearest, most_j = n, priced_j
    if dearest < 0:
        raise AssertionError("a plan that uses no RSU always fits")
    place_nowhere(draft.plan[dearest], draft.plan[dearest].vehicle)
