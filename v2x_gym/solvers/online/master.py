"""The linear program of a stretch, with a row for each request and for each cell."""

import math
from collections.abc import Sequence
from typing import Any

import highspy
import numpy as np

from v2x_gym.model.records import Floats
from v2x_gym.solvers.online.stretch import Column, Stretch


class Master:
    """Takes one column for each request, in fractions, within what is free. HiGHS solves it."""

    def __init__(self, stretch: Stretch) -> None:
        self._stretch, self._count = stretch, len(stretch.requests)
        self.columns: list[Column] = []
        self._row_of: dict[int, int] = {}
        self._highs: Any = highspy.Highs()
        for name, value in (("output_flag", False), ("presolve", "off")):
            self._highs.setOptionValue(name, value)
        self._add_rows(np.ones(self._count), np.ones(self._count))

    def add(self, columns: Sequence[Column]) -> None:
        """Add columns, and a row for each cell that none has held yet."""
        cells = dict.fromkeys(cell for column in columns for cell in column.rows.tolist())
        new = [cell for cell in cells if cell not in self._row_of]
        self._row_of |= {cell: row for row, cell in enumerate(new, self._count + len(self._row_of))}
        self._add_rows(np.full(len(new), -math.inf), self._stretch.free.take(new))
        rows = [[own.request, *map(self._row_of.__getitem__, own.rows.tolist())] for own in columns]
        starts = np.cumsum([0, *map(len, rows)], dtype=np.int32)
        self._highs.addCols(
            len(columns),
            np.array([own.cost_j for own in columns]) / self._stretch.penalty_j,
            np.zeros(len(columns)),
            np.full(len(columns), math.inf),
            starts[-1],
            starts[:-1],
            np.concatenate(rows).astype(np.int32),
            np.concatenate([part for own in columns for part in ([1.0], own.amounts)]),
        )
        self.columns += columns

    def forbid(self, indices: Sequence[int]) -> None:
        """Take columns out of use."""
        zeros = np.zeros(len(indices))
        self._highs.changeColsBounds(len(indices), np.array(indices, np.int32), zeros, zeros)

    def solve(self) -> tuple[Floats, Floats, Floats]:
        """The columns' weights, each request's least priced cost, and the price of each cell."""
        self._highs.run()
        solution, prices = self._highs.getSolution(), np.zeros(self._stretch.shape)
        duals_j = np.array(solution.row_dual) * self._stretch.penalty_j
        prices.put(list(self._row_of), np.maximum(-duals_j[self._count :], 0.0))
        return np.array(solution.col_value), duals_j[: self._count], prices

    def solve_in_whole_numbers(self, nodes: int) -> list[Column]:
        """The best choice of columns that is found within that many nodes, or none."""
        indices = np.arange(len(self.columns), dtype=np.int32)
        self._highs.changeColsBounds(len(indices), indices, 0.0 * indices, np.ones(len(indices)))
        whole = np.full(len(indices), highspy.HighsVarType.kInteger.value, np.uint8)
        self._highs.changeColsIntegrality(len(indices), indices, whole)
        for name, value in (("mip_max_nodes", nodes), ("mip_rel_gap", 0.002), ("presolve", "on")):
            self._highs.setOptionValue(name, value)
        self._highs.run()
        weights = np.array(self._highs.getSolution().col_value)
        return [self.columns[index] for index in np.flatnonzero(weights > 0.5)]

    def _add_rows(self, least: Floats, most: Floats) -> None:
        starts, none = np.zeros(len(least), np.int32), np.zeros(0, np.int32)
        self._highs.addRows(len(least), least, most, 0, starts, none, np.zeros(0))
