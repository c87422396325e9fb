"""One node of the search: column generation, and the lower bound that its prices prove."""

import math
from typing import NamedTuple

import numpy as np

from v2x_gym._jit import copy_record, kernel
from v2x_gym.model.records import NEAREST, Instance, Placement, Plan
from v2x_gym.model.rows import Floats, Record, Rows
from v2x_gym.solvers.market import supply
from v2x_gym.solvers.optimal.columns import Box, Column, cheapest_on_path, in_box, to_column
from v2x_gym.solvers.optimal.counts import ANY_RESOURCE, Headcount, add_fees, is_counted
from v2x_gym.solvers.optimal.simplex import (
    Simplex,
    add_entry,
    empty_simplex,
    optimise,
    reduced_cost,
    start_row,
)
from v2x_gym.solvers.routes import Routes, offer_all

_MOST_ROUNDS = 60
_WORK_PER_CALL = 500_000
_PRODUCTS_PER_WORK = 2000


class NodeProgress(Record):
    """How far a node has come."""

    rounds: int
    columns: int
    bound_j: float
    objective_j: float
    unit_j: float  # the program's costs are in units of the best known cost
    cutoff_j: float
    accuracy: float  # how near the bound must come to the program, as a share of that unit


class Relaxation(NamedTuple):
    """A node's program, with the arrays that it works in."""

    box: Box
    counts: Rows[Headcount]
    progress: Rows[NodeProgress]
    """One record."""
    simplex: Simplex
    columns: Rows[Column]
    weights: Floats
    """Each column's share of its request in the program's solution."""
    reduced: Floats
    prices: Floats
    fees_j: Floats
    """What a column pays for adding to each count. It is negative where more are wanted."""
    cheapest_j: Floats
    best: Plan
    """One placement."""


def relaxation(
    problem: Instance,
    box: Box,
    counts: Rows[Headcount],
    inherited: Rows[Column],
    prices: Floats,
    helpers: int,
) -> Relaxation:
    """Room for a node's program with the inherited columns. `prices` are tried first."""
    requests, room = len(problem.queue), len(inherited) + 80 * len(problem.queue)
    rows = requests + len(prices) + helpers + len(counts)
    return Relaxation(
        box,
        counts,
        NodeProgress.zeros(1),
        empty_simplex(rows, len(counts) + room, len(prices) + 1 + len(counts)),
        Column.empty(room),
        np.empty(room),
        np.empty(room),
        prices.copy(),
        np.zeros(len(counts)),
        np.empty(requests),
        Placement.zeros(1),
    )


@kernel
def set_up(
    problem: Instance,
    node: Relaxation,
    inherited: Rows[Column],
    unit_j: float,
    cutoff_j: float,
    accuracy: float,
) -> None:
    """Enter the rows, and the inherited columns, among which must be all helpers and drops."""
    simplex, progress, rows = node.simplex, node.progress[0], len(node.simplex.basis)
    progress.unit_j, progress.cutoff_j, progress.accuracy = unit_j, cutoff_j, accuracy
    progress.bound_j, progress.objective_j = -math.inf, math.inf
    for row in range(rows - len(node.counts)):
        start_row(simplex, row, 1.0, row >= len(problem.queue))
    for index in range(len(node.counts)):
        count, row = node.counts[index], rows - len(node.counts) + index
        start_row(simplex, row, count.limit, not count.at_least)
        simplex.costs[rows + index] = 0.0  # the surplus of a lower limit; a second slack otherwise
        add_entry(simplex, rows + index, 0, row, -1.0 if count.at_least else 1.0)
    for index in range(len(inherited)):
        if in_box(node.box, inherited[index]):
            copy_record(inherited[index], node.columns[progress.columns])
            _enter(problem, node)


@kernel
def relax(problem: Instance, routes: Routes, node: Relaxation) -> bool:
    """Raise the node's bound for a short while, and say whether that has come to its end."""
    simplex, progress, query = node.simplex, node.progress[0], routes.queries[0]
    rows, pause = len(simplex.basis), query.work + _WORK_PER_CALL
    first = rows + len(node.counts)
    while True:
        before = progress.columns
        progress.bound_j = max(progress.bound_j, _price(problem, routes, node))
        progress.rounds += 1
        near = progress.objective_j - progress.bound_j < progress.accuracy * progress.unit_j
        converged = progress.rounds > 1 and (progress.columns == before or near)
        if converged or progress.bound_j >= progress.cutoff_j or progress.rounds == _MOST_ROUNDS:
            break
        objective, products = optimise(simplex, first + progress.columns)
        progress.objective_j = objective * progress.unit_j
        query.work += products // _PRODUCTS_PER_WORK
        _read_prices(problem, node)
        if query.work > pause:
            return False

    for index in range(progress.columns):
        node.weights[index], node.reduced[index] = 0.0, reduced_cost(simplex, first + index)
    for row in range(rows):
        if simplex.basis[row] >= first:
            node.weights[simplex.basis[row] - first] = simplex.values[row]
    return True


@kernel
def _read_prices(problem: Instance, node: Relaxation) -> None:
    duals, unit_j = node.simplex.duals, node.progress[0].unit_j
    for k in range(len(node.prices)):
        node.prices[k] = max(-duals[len(problem.queue) + k], 0.0) * unit_j / supply(problem, k)
    for index in range(len(node.counts)):
        fee_j = -duals[len(duals) - len(node.counts) + index] * unit_j
        node.fees_j[index] = min(fee_j, 0.0) if node.counts[index].at_least else max(fee_j, 0.0)


@kernel
def _price(problem: Instance, routes: Routes, node: Relaxation) -> float:
    """Enter each request's best column if it improves the program. Returns the Lagrangian bound."""
    progress, lagrangian_j = node.progress[0], _price_known(problem, node)
    sharing_j = 0.0
    for index in range(len(node.counts)):
        count = node.counts[index]
        sharing_j += node.fees_j[index] * (count.shared and count.resource == ANY_RESOURCE)
    for n, request in enumerate(problem.queue):
        vehicle = problem.vehicles[request]
        least_j = lowest_j = other_j = node.cheapest_j[n] - sharing_j
        for path in problem.paths[request, NEAREST : vehicle.first_helper]:
            offer_all(routes, problem, vehicle, path, 0)
            add_fees(routes, node.counts, node.fees_j)
            least_j, bound_j = cheapest_on_path(
                problem, routes, node.box, n, node.prices, least_j, node.best[0]
            )
            lowest_j = min(lowest_j, bound_j)
        lagrangian_j += lowest_j + sharing_j
        improves = least_j + sharing_j < (node.simplex.duals[n] - 1e-8) * progress.unit_j
        room = progress.columns < len(node.columns)
        if least_j < other_j and (improves or progress.rounds == 0) and room:
            to_column(problem, node.best[0], n, node.columns[progress.columns])
            _enter(problem, node)
    return lagrangian_j


@kernel
def _price_known(problem: Instance, node: Relaxation) -> float:
    """Find each request's cheapest known column. Returns minus the resources' worth.

    With one shared path, its search finds the shared columns again as quickly.
    """
    duals, requests, progress = node.simplex.duals, len(problem.queue), node.progress[0]
    worth_j = 0.0
    for k in range(len(node.prices)):
        worth_j += node.prices[k] * supply(problem, k)
    for row in range(requests + len(node.prices), len(duals) - len(node.counts)):
        worth_j += max(-duals[row], 0.0) * progress.unit_j
    for index in range(len(node.counts)):
        worth_j += node.fees_j[index] * node.counts[index].limit
    for n in range(requests):
        node.cheapest_j[n] = math.inf
    for index in range(progress.columns):
        column = node.columns[index]
        if problem.system.road or not column.shared:
            priced_j = column.cost_j
            for k in range(len(node.prices) * column.shared):
                priced_j += node.prices[k] * column.amounts[k]
            if column.helper_row >= 0:
                priced_j += max(-duals[column.helper_row], 0.0) * progress.unit_j
            for row in range(len(node.counts)):
                priced_j += node.fees_j[row] * is_counted(node.counts[row], column)
            node.cheapest_j[column.request] = min(node.cheapest_j[column.request], priced_j)
    return -worth_j


@kernel
def _enter(problem: Instance, node: Relaxation) -> None:
    """Add the column after the last one to the program."""
    simplex, progress = node.simplex, node.progress[0]
    column = node.columns[progress.columns]
    at = len(simplex.basis) + len(node.counts) + progress.columns
    simplex.costs[at], progress.columns = column.cost_j / progress.unit_j, progress.columns + 1
    entry = add_entry(simplex, at, 0, column.request, 1.0)
    if column.helper_row >= 0:
        entry = add_entry(simplex, at, entry, column.helper_row, 1.0)
    for k in range(len(node.prices) * column.shared):
        if column.amounts[k] > 0:
            share = column.amounts[k] / supply(problem, k)
            entry = add_entry(simplex, at, entry, len(problem.queue) + k, share)
    for index in range(len(node.counts)):
        if is_counted(node.counts[index], column):
            entry = add_entry(
                simplex, at, entry, len(simplex.basis) - len(node.counts) + index, 1.0
            )
