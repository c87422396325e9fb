"""The restricted master problem, by the revised simplex method.

A node solves a dozen tiny programs that differ by a few columns each. Calling SciPy's solver
would cost more than all the rest of the search, so this keeps the basis from one to the next.

The rows are: one for each request (an equation), one for each shared resource, one for
each helper, and the node's counts. The first columns are the identity: a slack for each upper
limit, and for every other row a dear stand-in that keeps the program feasible.
"""

import math
from typing import NamedTuple

import numpy as np

from v2x_gym._jit import kernel
from v2x_gym.model.rows import Floats, Ints

_STAND_IN_COST = 1e5
_SMALL = 1e-9
_MOST_WORK = 2 * 10**9
"""Keeps one call short. An unfinished program only gives a weaker bound."""


class Simplex(NamedTuple):
    """The program's sparse columns, and its basis. Costs are in units of the best known cost."""

    costs: Floats
    rows: Ints
    """[column, entry], closed by -1."""
    amounts: Floats
    basis: Ints
    inverse: Floats
    values: Floats
    duals: Floats
    direction: Floats


def empty_simplex(rows: int, columns: int, entries: int) -> Simplex:
    """Room for a program."""
    shape = (rows + columns, entries + 1)
    return Simplex(
        np.empty(rows + columns),
        np.empty(shape, np.int64),
        np.empty(shape),
        np.empty(rows, np.int64),
        np.empty((rows, rows)),
        *np.empty((3, rows)),
    )


@kernel
def start_row(simplex: Simplex, row: int, limit: float, is_upper_limit: bool) -> None:
    """Make a row's column of the identity part of the basis."""
    simplex.costs[row] = simplex.duals[row] = 0.0 if is_upper_limit else _STAND_IN_COST
    simplex.rows[row, 0], simplex.rows[row, 1], simplex.amounts[row, 0] = row, -1, 1.0
    simplex.basis[row] = row
    # Assignment problems are highly degenerate. Unequal right-hand sides prevent cycling.
    simplex.values[row] = limit + 1e-8 * (2 + math.sin(row)) * is_upper_limit
    for other in range(len(simplex.basis)):
        simplex.inverse[row, other] = 1.0 if row == other else 0.0


@kernel
def add_entry(simplex: Simplex, column: int, entry: int, row: int, amount: float) -> int:
    """Append an entry to a column, and return the place of the next."""
    simplex.rows[column, entry], simplex.amounts[column, entry] = row, amount
    simplex.rows[column, entry + 1] = -1
    return entry + 1


@kernel
def reduced_cost(simplex: Simplex, column: int) -> float:
    """A column's cost less the value of what it covers and uses."""
    cost: float = simplex.costs[column]
    for entry in range(simplex.rows.shape[1]):
        if simplex.rows[column, entry] < 0:
            break
        cost -= simplex.duals[simplex.rows[column, entry]] * simplex.amounts[column, entry]
    return cost


@kernel
def optimise(simplex: Simplex, columns: int) -> tuple[float, int]:
    """Pivot until none of the first `columns` columns improves.

    Returns the objective, and about how many products that took.
    """
    size, work = len(simplex.basis), 0
    while work < _MOST_WORK and work < 50 * size * (size * size + 8 * columns):
        work += size * size + 8 * columns
        entering, gain = -1, -_SMALL
        for column in range(columns):
            cost = reduced_cost(simplex, column)
            if cost < gain:
                entering, gain = column, cost
        if entering < 0:
            break
        leaving = _ratio_test(simplex, entering)
        if leaving < 0:
            break
        _pivot(simplex, entering, leaving, gain)
    objective = 0.0
    for row in range(size):
        objective += simplex.costs[simplex.basis[row]] * simplex.values[row]
    return objective, work


@kernel
def _ratio_test(simplex: Simplex, entering: int) -> int:
    leaving, shortest = -1, math.inf
    for row in range(len(simplex.basis)):
        along = 0.0
        for entry in range(simplex.rows.shape[1]):
            if simplex.rows[entering, entry] < 0:
                break
            along += (
                simplex.inverse[row, simplex.rows[entering, entry]]
                * simplex.amounts[entering, entry]
            )
        simplex.direction[row] = along
        if along > 1e-7:
            # The small addition prefers the larger pivot among ties.
            step = (max(simplex.values[row], 0.0) + 1e-12) / along
            if step < shortest:
                leaving, shortest = row, step
    return leaving


@kernel
def _pivot(simplex: Simplex, entering: int, leaving: int, gain: float) -> None:
    pivot_row, scale = simplex.inverse[leaving], 1 / simplex.direction[leaving]
    simplex.values[leaving] = max(simplex.values[leaving], 0.0) * scale
    size = len(simplex.basis)
    for k in range(size):
        pivot_row[k] *= scale
        simplex.duals[k] += gain * pivot_row[k]
    for row in range(size):
        along = simplex.direction[row]
        if row != leaving and along != 0:
            simplex.values[row] -= along * simplex.values[leaving]
            for k in range(size):
                simplex.inverse[row, k] -= along * pivot_row[k]
    simplex.basis[leaving] = entering
