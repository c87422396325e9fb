"""One node of the search: column generation, and the lower bound that its prices prove."""

import math
from typing import NamedTuple

import numpy as np

from v2x_gym._jit import copy_record, kernel
from v2x_gym.model.records import PLACEMENT, Floats, Problem, Record, Records, record
from v2x_gym.solvers.optimal.columns import (
    CHANNELS,
    CHOICE,
    COLUMN,
    ON_RSUS,
    Box,
    cheapest_on_rsus,
    in_box,
    to_column,
)
from v2x_gym.solvers.optimal.counts import ANY_RSU, is_counted, offer_with_fees
from v2x_gym.solvers.optimal.simplex import (
    Master,
    add_entry,
    empty_master,
    optimise,
    reduced_cost,
    start_row,
)
from v2x_gym.solvers.prices import supply
from v2x_gym.solvers.routes import Routes

_MOST_ROUNDS = 60
_WORK_PER_CALL = 500_000
_PRODUCTS_PER_WORK = 2000

PROGRESS = record(
    rounds=int,
    columns=int,
    bound_j=float,
    objective_j=float,
    unit_j=float,  # the program's costs are in units of the best known cost
    cutoff_j=float,
    accuracy=float,  # how near the bound must come to the program, as a share of that unit
)


class Relaxation(NamedTuple):
    """A node's program, with the arrays that it works in."""

    box: Box
    counts: Records
    progress: Records
    """One record."""
    master: Master
    columns: Records
    weights: Floats
    """Each column's share of its request in the program's solution."""
    reduced: Floats
    prices: Floats
    fees_j: Floats
    """What a column pays for adding to each count. It is negative where more are wanted."""
    cheapest_j: Floats
    best: Records
    """One placement."""


def relaxation(
    problem: Problem, box: Box, counts: Records, inherited: Records, prices: Floats, helpers: int
) -> Relaxation:
    """Room for a node's program with the inherited columns. `prices` are tried first."""
    requests, room = len(problem.queue), len(inherited) + 80 * len(problem.queue)
    rows = requests + len(prices) + helpers + len(counts)
    return Relaxation(
        box,
        counts,
        np.zeros(1, PROGRESS),
        empty_master(rows, len(counts) + room, len(prices) + 1 + len(counts)),
        np.empty(room, COLUMN),
        np.empty(room),
        np.empty(room),
        prices.copy(),
        np.zeros(len(counts)),
        np.empty(requests),
        np.zeros(1, PLACEMENT),
    )


@kernel
def set_up(
    problem: Problem,
    node: Relaxation,
    inherited: Records,
    unit_j: float,
    cutoff_j: float,
    accuracy: float,
) -> None:
    """Enter the rows, and the inherited columns, among which must be all helpers and drops."""
    master, progress, rows = node.master, node.progress[0], len(node.master.basis)
    progress.unit_j, progress.cutoff_j, progress.accuracy = unit_j, cutoff_j, accuracy
    progress.bound_j, progress.objective_j = -math.inf, math.inf
    for row in range(rows - len(node.counts)):
        start_row(master, row, 1.0, row >= len(problem.queue))
    for index in range(len(node.counts)):
        count, row = node.counts[index], rows - len(node.counts) + index
        start_row(master, row, count.limit, not count.at_least)
        master.costs[rows + index] = 0.0  # the surplus of a lower limit; a second slack otherwise
        add_entry(master, rows + index, 0, row, -1.0 if count.at_least else 1.0)
    for index in range(len(inherited)):
        if in_box(node.box, inherited[index]):
            copy_record(inherited[index], node.columns[progress.columns])
            _enter(problem, node)


@kernel
def relax(problem: Problem, routes: Routes, node: Relaxation) -> bool:
    """Raise the node's bound for a short while, and say whether that has come to its end."""
    master, progress, counts = node.master, node.progress[0], routes.counts[0]
    rows, pause = len(master.basis), counts.work + _WORK_PER_CALL
    first = rows + len(node.counts)
    while True:
        before = progress.columns
        progress.bound_j = max(progress.bound_j, _price(problem, routes, node))
        progress.rounds += 1
        near = progress.objective_j - progress.bound_j < progress.accuracy * progress.unit_j
        converged = progress.rounds > 1 and (progress.columns == before or near)
        if converged or progress.bound_j >= progress.cutoff_j or progress.rounds == _MOST_ROUNDS:
            break
        objective, products = optimise(master, first + progress.columns)
        progress.objective_j = objective * progress.unit_j
        counts.work += products // _PRODUCTS_PER_WORK
        _read_prices(problem, node)
        if counts.work > pause:
            return False

    for index in range(progress.columns):
        node.weights[index], node.reduced[index] = 0.0, reduced_cost(master, first + index)
    for row in range(rows):
        if master.basis[row] >= first:
            node.weights[master.basis[row] - first] = master.values[row]
    return True


@kernel
def _read_prices(problem: Problem, node: Relaxation) -> None:
    duals, unit_j = node.master.duals, node.progress[0].unit_j
    for k in range(len(node.prices)):
        node.prices[k] = max(-duals[len(problem.queue) + k], 0.0) * unit_j / supply(problem, k)
    for index in range(len(node.counts)):
        fee_j = -duals[len(duals) - len(node.counts) + index] * unit_j
        node.fees_j[index] = min(fee_j, 0.0) if node.counts[index].at_least else max(fee_j, 0.0)


@kernel
def _price(problem: Problem, routes: Routes, node: Relaxation) -> float:
    """Enter each request's best column if it improves the program. Returns the Lagrangian bound."""
    progress, lagrangian_j = node.progress[0], _price_helpers_and_drops(problem, node)
    on_rsus_j = 0.0
    for index in range(len(node.counts)):
        count = node.counts[index]
        on_rsus_j += node.fees_j[index] * (count.choice == ON_RSUS and count.rsu == ANY_RSU)
    for n, request in enumerate(problem.queue):
        other_j = node.cheapest_j[n] - on_rsus_j
        offer_with_fees(routes, problem, request, node.counts, node.fees_j)
        least_j, bound_j = cheapest_on_rsus(
            problem, routes, node.box, n, node.prices, other_j, node.best[0]
        )
        lagrangian_j += bound_j + on_rsus_j
        improves = least_j + on_rsus_j < (node.master.duals[n] - 1e-8) * progress.unit_j
        room = progress.columns < len(node.columns)
        if least_j < other_j and (improves or progress.rounds == 0) and room:
            to_column(node.best[0], n, node.columns[progress.columns])
            _enter(problem, node)
    return lagrangian_j


@kernel
def _price_helpers_and_drops(problem: Problem, node: Relaxation) -> float:
    """Find each request's cheapest column off the RSUs. Returns minus the resources' worth."""
    duals, requests, progress = node.master.duals, len(problem.queue), node.progress[0]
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
        if column.traits[CHOICE] != ON_RSUS:
            priced_j = column.cost_j
            if column.helper_row >= 0:
                priced_j += max(-duals[column.helper_row], 0.0) * progress.unit_j
            for row in range(len(node.counts)):
                priced_j += node.fees_j[row] * is_counted(node.counts[row], column)
            node.cheapest_j[column.request] = min(node.cheapest_j[column.request], priced_j)
    return -worth_j


@kernel
def _enter(problem: Problem, node: Relaxation) -> None:
    """Add the column after the last one to the program."""
    master, progress, rsus = node.master, node.progress[0], len(problem.rsus)
    column: Record = node.columns[progress.columns]
    place = len(master.basis) + len(node.counts) + progress.columns
    master.costs[place], progress.columns = column.cost_j / progress.unit_j, progress.columns + 1
    entry = add_entry(master, place, 0, column.request, 1.0)
    if column.helper_row >= 0:
        entry = add_entry(master, place, entry, column.helper_row, 1.0)
    elif column.traits[CHOICE] == ON_RSUS:
        for k in range(rsus + 1):
            used = column.cpu_hz[k] if k < rsus else float(column.traits[CHANNELS])
            if used > 0:
                row = len(problem.queue) + k
                entry = add_entry(master, place, entry, row, used / supply(problem, k))
    for index in range(len(node.counts)):
        if is_counted(node.counts[index], column):
            entry = add_entry(
                master, place, entry, len(master.basis) - len(node.counts) + index, 1.0
            )
