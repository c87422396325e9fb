"""The linear program of a stretch, with a row for each task and for each entry."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import highspy
import numpy as np

from v2x_gym._progress import working_clock_s
from v2x_gym.model.rows import Floats
from v2x_gym.solvers.online.stretch import OutOfTimeError, Stretch, TaskColumn

_WHOLE_OPTIONS = {"presolve": "on", "mip_max_nodes": 1, "mip_rel_gap": 0.003}


class Solved(NamedTuple):
    """The least cost, with a price for each entry."""

    cost_j: float
    least_j: Floats
    """Each task's least cost and payment among its columns."""
    prices: Floats


class Master:
    """Takes one column for each task, in fractions, within what is free. HiGHS solves it."""

    def __init__(self, stretch: Stretch, penalty_j: float) -> None:
        """`penalty_j` is the program's unit. No column counts for more than its priority."""
        self._stretch, self._count, self.penalty_j = stretch, len(stretch.tasks), penalty_j
        self.columns: list[TaskColumn] = []
        self._row_of: dict[int, int] = {}
        self._highs: Any = highspy.Highs()
        for name, value in (("output_flag", False), ("presolve", "off")):
            self._highs.setOptionValue(name, value)
        self._add_rows(np.ones(self._count), np.ones(self._count))

    def add(self, columns: Sequence[TaskColumn]) -> None:
        """Add columns, and a row for each entry that none has held yet."""
        entries = dict.fromkeys(entry for column in columns for entry in column.entries.tolist())
        new = [entry for entry in entries if entry not in self._row_of]
        self._row_of |= {
            entry: row for row, entry in enumerate(new, self._count + len(self._row_of))
        }
        self._add_rows(np.full(len(new), -math.inf), self._stretch.free.take(new))
        rows = [[one.task, *map(self._row_of.__getitem__, one.entries.tolist())] for one in columns]
        starts = np.cumsum([0, *map(len, rows)], dtype=np.int32)
        costs = [own.cost_j / self.penalty_j for own in columns]
        self._highs.addCols(
            len(columns),
            np.minimum(costs, self._stretch.priorities[[own.task for own in columns]]),
            np.zeros(len(columns)),
            np.full(len(columns), math.inf),
            starts[-1],
            starts[:-1],
            np.concatenate(rows).astype(np.int32),
            np.concatenate([part for own in columns for part in ([1.0], own.amounts)]),
        )
        self.columns += columns

    def solve(self) -> Solved:
        """Solve it, starting from the last solution."""
        if not self._run():
            self._highs.clearSolver()  # a basis that has gone bad is the usual cause
            if not self._run():
                status = self._highs.modelStatusToString(self._highs.getModelStatus())
                raise ArithmeticError(
                    f"hindsight: HiGHS ended with the status {status!r}. "
                    "This is a fault in v2x-gym; please report it with the episode"
                )
        solution, prices = self._highs.getSolution(), np.zeros(self._stretch.shape)
        duals_j = np.array(solution.row_dual) * self.penalty_j
        prices.put(list(self._row_of), np.maximum(-duals_j[self._count :], 0.0))
        cost_j = self._highs.getObjectiveValue() * self.penalty_j
        return Solved(cost_j, duals_j[: self._count], prices)

    def whole(self, first: Sequence[int]) -> list[TaskColumn]:
        """One whole column for each task, by a short search that starts from those numbered."""
        count, start = len(self.columns), highspy.HighsSolution()
        self._highs.changeColsIntegrality(
            count, np.arange(count, dtype=np.int32), np.ones(count, np.uint8)
        )
        for name, value in _WHOLE_OPTIONS.items():
            self._highs.setOptionValue(name, value)
        start.col_value = np.isin(np.arange(count), first).astype(float).tolist()
        self._highs.setSolution(start)
        self._run()
        taken = np.flatnonzero(np.array(self._highs.getSolution().col_value) > 0.5)
        return sorted((self.columns[index] for index in taken), key=lambda column: column.task)

    def _run(self) -> bool:
        """Whether HiGHS found the optimum. Its clock runs on from one call to the next."""
        left_s = max(self._stretch.until_s - working_clock_s(), 0.0)
        self._highs.setOptionValue("time_limit", self._highs.getRunTime() + left_s)
        self._highs.run()
        if self._highs.getModelStatus() == highspy.HighsModelStatus.kTimeLimit:
            raise OutOfTimeError
        return bool(self._highs.getModelStatus() == highspy.HighsModelStatus.kOptimal)

    def _add_rows(self, least: Floats, most: Floats) -> None:
        starts, none = np.zeros(len(least), np.int32), np.zeros(0, np.int32)
        self._highs.addRows(len(least), least, most, 0, starts, none, np.zeros(0))
