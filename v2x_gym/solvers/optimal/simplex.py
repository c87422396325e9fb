"""The restricted master problem, by the revised simplex method.

A node solves a dozen tiny programs that differ by a few columns each. Calling SciPy's solver
would cost more than all the rest of the search, so this keeps the basis from one to the next.

The rows are: one for each request (an equation), one for each RSU, one for the subchannels, one for
each helper, and the node's counts. The first columns are the identity: a slack for each upper
limit, and for every other row a dear stand-in that keeps the program feasible.
"""

import math
from typing import NamedTuple

import numpy as np

from v2x_gym._jit import kernel
from v2x_gym.model.records import Floats, Ints, Record

_STAND_IN_COST = 1e5
_SMALL = 1e-9
_MOST_WORK = 2 * 10**9
"""Keeps one call short. An unfinished program only gives a weaker bound."""


class Master(NamedTuple):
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


def empty_master(rows: int, columns: int, entries: int) -> Master:
    """Room for a program."""
    shape = (rows + columns, entries + 1)
    return Master(
        np.empty(rows + columns),
        np.empty(shape, np.int64),
        np.empty(shape),
        np.empty(rows, np.int64),
        np.empty((rows, rows)),
        *np.empty((3, rows)),
    )


@kernel
def start_row(master: Master, row: int, limit: float, is_upper_limit: bool) -> None:
    """Make a row's column of the identity part of the basis."""
    master.costs[row] = master.duals[row] = 0.0 if is_upper_limit else _STAND_IN_COST
    master.rows[row, 0], master.rows[row, 1], master.amounts[row, 0] = row, -1, 1.0
    master.basis[row] = row
    # Assignment problems are highly degenerate. Unequal right-hand sides prevent cycling.
    master.values[row] = limit + 1e-8 * (2 + math.sin(row)) * is_upper_limit
    for other in range(len(master.basis)):
        master.inverse[row, other] = 1.0 if row == other else 0.0


@kernel
def add_entry(master: Master, column: int, entry: int, row: int, amount: Record) -> int:
    """Append an entry to a column, and return the place of the next."""
    master.rows[column, entry], master.amounts[column, entry] = row, amount
    master.rows[column, entry + 1] = -1
    return entry + 1


@kernel
def reduced_cost(master: Master, column: int) -> float:
    """A column's cost less the value of what it covers and uses."""
    cost: float = master.costs[column]
    for entry in range(master.rows.shape[1]):
        if master.rows[column, entry] < 0:
            break
        cost -= master.duals[master.rows[column, entry]] * master.amounts[column, entry]
    return cost


@kernel
def optimise(master: Master, columns: int) -> tuple[float, int]:
    """Pivot until none of the first `columns` columns improves.

    Returns the objective, and about how many products that took.
    """
    size, work = len(master.basis), 0
    while work < _MOST_WORK and work < 50 * size * (size * size + 8 * columns):
        work += size * size + 8 * columns
        entering, gain = -1, -_SMALL
        for column in range(columns):
            cost = reduced_cost(master, column)
            if cost < gain:
                entering, gain = column, cost
        if entering < 0:
            break
        leaving = _ratio_test(master, entering)
        if leaving < 0:
            break
        _pivot(master, entering, leaving, gain)
    objective = 0.0
    for row in range(size):
        objective += master.costs[master.basis[row]] * master.values[row]
    return objective, work


@kernel
def _ratio_test(master: Master, entering: int) -> int:
    leaving, shortest = -1, math.inf
    for row in range(len(master.basis)):
        along = 0.0
        for entry in range(master.rows.shape[1]):
            if master.rows[entering, entry] < 0:
                break
            along += (
                master.inverse[row, master.rows[entering, entry]] * master.amounts[entering, entry]
            )
        master.direction[row] = along
        if along > 1e-7:
            # The small addition prefers the larger pivot among ties.
            step = (max(master.values[row], 0.0) + 1e-12) / along
            if step < shortest:
                leaving, shortest = row, step
    return leaving


@kernel
def _pivot(master: Master, entering: int, leaving: int, gain: float) -> None:
    pivot_row, scale = master.inverse[leaving], 1 / master.direction[leaving]
    master.values[leaving] = max(master.values[leaving], 0.0) * scale
    size = len(master.basis)
    for k in range(size):
        pivot_row[k] *= scale
        master.duals[k] += gain * pivot_row[k]
    for row in range(size):
        along = master.direction[row]
        if row != leaving and along != 0:
            master.values[row] -= along * master.values[leaving]
            for k in range(size):
                master.inverse[row, k] -= along * pivot_row[k]
    master.basis[leaving] = entering
