"""One node of the search: column generation, and the lower bound that its prices prove."""

import math
from typing import NamedTuple

from v2x_gym._jit import copy_record, kernel
from v2x_gym.model.records import Floats, Problem, Record, Records
from v2x_gym.solvers.optimal.columns import (
    CHANNELS,
    CHOICE,
    ON_RSUS,
    Box,
    cheapest_on_rsus,
    in_box,
    to_column,
)
from v2x_gym.solvers.optimal.simplex import Master, add_entry, optimise, reduced_cost, start
from v2x_gym.solvers.prices import supply
from v2x_gym.solvers.routes import Routes

_MOST_ROUNDS = 60
_CLOSE_ENOUGH = 2e-5
"""Column generation stops when the bound is this near the program, as a share of the best cost."""


class Workspace(NamedTuple):
    """The arrays that a node works in."""

    master: Master
    columns: Records
    weights: Floats
    """Each column's share of its request in the program's solution."""
    reduced: Floats
    prices: Floats
    cheapest_j: Floats
    placement: Record


@kernel
def relax(
    problem: Problem,
    routes: Routes,
    box: Box,
    inherited: Records,
    work: Workspace,
    unit_j: float,
    cutoff_j: float,
) -> tuple[float, int]:
    """A lower bound on every plan in the box, and the number of columns left in the workspace.

    `inherited` must hold all helper and drop columns. `work.prices` are tried first, and the work
    ends early once the bound reaches the cutoff.
    """
    master, requests = work.master, len(problem.queue)
    rows = len(master.basis)
    start(master, requests)
    count = 0
    for index in range(len(inherited)):
        if in_box(box, inherited[index]):
            copy_record(inherited[index], work.columns[count])
            _enter(problem, master, work.columns[count], rows + count, unit_j)
            count += 1

    bound_j, objective_j = -math.inf, math.inf
    for round_ in range(_MOST_ROUNDS):
        lagrangian_j = _price_helpers_and_drops(problem, work, count, unit_j)
        before = count
        for n in range(requests):
            other_j = work.cheapest_j[n]
            least_j = cheapest_on_rsus(
                problem, routes, box, n, work.prices, other_j, work.placement
            )
            lagrangian_j += least_j
            improves = round_ == 0 or least_j < (master.duals[n] - 1e-8) * unit_j
            if least_j < other_j and improves and count < len(work.columns):
                to_column(work.placement, n, work.columns[count])
                _enter(problem, master, work.columns[count], rows + count, unit_j)
                count += 1
        bound_j = max(bound_j, lagrangian_j)
        converged = round_ > 0 and (
            count == before or objective_j - bound_j < _CLOSE_ENOUGH * unit_j
        )
        if bound_j >= cutoff_j or converged:
            break
        objective_j = optimise(master, rows + count) * unit_j
        for k in range(len(work.prices)):
            work.prices[k] = max(-master.duals[requests + k], 0.0) * unit_j / supply(problem, k)

    for index in range(count):
        work.weights[index], work.reduced[index] = 0.0, reduced_cost(master, rows + index)
    for row in range(rows):
        if master.basis[row] >= rows:
            work.weights[master.basis[row] - rows] = master.values[row]
    return bound_j, count


@kernel
def _price_helpers_and_drops(problem: Problem, work: Workspace, count: int, unit_j: float) -> float:
    """Find each request's cheapest column off the RSUs. Returns minus the resources' worth."""
    duals, requests = work.master.duals, len(problem.queue)
    worth_j = 0.0
    for k in range(len(work.prices)):
        worth_j += work.prices[k] * supply(problem, k)
    for row in range(requests + len(work.prices), len(duals)):
        worth_j += max(-duals[row], 0.0) * unit_j
    for n in range(requests):
        work.cheapest_j[n] = math.inf
    for index in range(count):
        column = work.columns[index]
        if column.traits[CHOICE] != ON_RSUS:
            rent_j = max(-duals[column.helper_row], 0.0) * unit_j if column.helper_row >= 0 else 0.0
            n = column.request
            work.cheapest_j[n] = min(work.cheapest_j[n], column.cost_j + rent_j)
    return -worth_j


@kernel
def _enter(problem: Problem, master: Master, column: Record, place: int, unit_j: float) -> None:
    requests, rsus = len(problem.queue), len(problem.rsus)
    master.costs[place] = column.cost_j / unit_j
    entry = add_entry(master, place, 0, column.request, 1.0)
    if column.helper_row >= 0:
        add_entry(master, place, entry, column.helper_row, 1.0)
    elif column.traits[CHOICE] == ON_RSUS:
        for k in range(rsus + 1):
            used = column.cpu_hz[k] if k < rsus else float(column.traits[CHANNELS])
            if used > 0:
                entry = add_entry(master, place, entry, requests + k, used / supply(problem, k))
