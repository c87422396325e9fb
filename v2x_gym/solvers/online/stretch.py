"""A stretch of epochs whose requests compete, and the ways to decide each of those."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from v2x_gym._jit import copy_record, kernel
from v2x_gym._progress import working_clock_s
from v2x_gym.model.holds import GRACE, RUNNING, describe_hold, epochs_held
from v2x_gym.model.objective import measure
from v2x_gym.model.placement import place_nowhere, upload_end_s
from v2x_gym.model.records import PLACEMENT, Floats, Ints, Problem, Record, Records, as_bytes
from v2x_gym.solvers.deadline import meet_deadline_on
from v2x_gym.solvers.online.answers import (
    Calendar,
    longest_hold,
    on_helper_within,
    on_rsus_at,
    room_for,
)
from v2x_gym.solvers.vehicle_tier import ANY_CUT

_MOST_VARIANTS, _BEYOND = 64, 4
ROUNDING = 1e-9
"""By this share, a cell may be overbooked."""


class OutOfTimeError(Exception):
    """The time limit has passed."""


class Arrival(NamedTuple):
    """An epoch that has requests."""

    epoch: int
    problem: Problem


class Column(NamedTuple):
    """One way to decide one request."""

    request: int
    cost_j: float
    placement: Records
    rows: Ints
    """The rows of the resources that it holds, each in each epoch."""
    amounts: Floats


class Stretch:
    """The requests of some epochs, and their answers to prices.

    A *cell* is a resource in an epoch. Resources are the RSUs, the subchannels, and the helpers.
    Use only grows when requests arrive, so a cell of any other epoch has no limit.
    """

    def __init__(self, arrivals: Sequence[Arrival], until_s: float) -> None:
        self.arrivals, self.until_s = arrivals, until_s
        first, some = arrivals[0]
        self.penalty_j, self.shared = float(some.system["miss_penalty_j"]), len(some.rsus) + 1
        self.requests = [
            (epoch - first, problem, request)
            for epoch, problem in arrivals
            for request in problem.queue.tolist()
        ]
        self.spans = [longest_hold(problem, request) for _, problem, request in self.requests]
        listed = (
            problem.vehicles["number"][helper].item()
            for _, problem, request in self.requests
            for helper in problem.helpers["vehicle"][
                request, : problem.vehicles["helpers"][request]
            ]
        )
        self._helpers = {n: k for k, n in enumerate(dict.fromkeys(listed), self.shared)}
        self.shape = arrivals[-1].epoch - first + max(self.spans), self.shared + len(self._helpers)
        self.units = np.ones(self.shape[1])
        """Rows count resources in these, so that their numbers are near 1."""
        self.units[: self.shared] = *some.rsus["cpu_hz"], max(some.system["subchannels"], 1)
        self.free = np.full(self.shape, math.inf)
        for epoch, problem in arrivals:
            self.free[epoch - first] = 1.0
            free = *problem.rsus["free_hz"], problem.system["free_subchannels"]
            self.free[epoch - first, : self.shared] = free / self.units[: self.shared]
        self._room = room_for(max(arrivals, key=lambda own: own.problem.subtasks.shape[1]).problem)
        self._variants = np.zeros(_MOST_VARIANTS, PLACEMENT)
        self._trial, self._hold = np.zeros(1, PLACEMENT), np.zeros(1, RUNNING)

    def check_time(self) -> None:
        """Raise once the time limit has passed."""
        if working_clock_s() > self.until_s:
            raise OutOfTimeError

    def columns_of(self, plans: Iterable[Records]) -> Iterator[Column]:
        """The columns of a plan for each epoch."""
        for n, placement in enumerate(itertools.chain.from_iterable(map(as_bytes, plans))):
            as_bytes(self._trial)[0] = placement
            yield self._column(n)

    def fixed_columns(self, n: int, grace: float = 0.0) -> list[Column]:
        """The drop, and each helper for each length of its hold. No price changes these."""
        self.check_time()
        _, problem, request = self.requests[n]
        place_nowhere(self._trial[0], request)
        columns = [self._column(n)]
        for slot in range(problem.vehicles["helpers"][request]):
            for epochs in range(self.spans[n], 0, -1):
                own = problem, request, slot, ANY_CUT, epochs + grace, self._room, self._trial[0]
                if not on_helper_within(*own) < self.penalty_j:
                    break
                columns.append(self._column(n, epochs))
        return columns

    def answer(
        self, n: int, prices: Floats, free: Floats, below_j: float, grace: float = 0.0
    ) -> tuple[Column | None, float]:
        """The cheapest column on the RSUs if it is below `below_j`, and a lower bound on it."""
        self.check_time()
        epoch, problem, request = self.requests[n]
        cells = slice(epoch, epoch + self.spans[n]), slice(self.shared)
        units = self.units[: self.shared]
        calendar = Calendar(prices[cells] / units, free[cells] * units)
        value_j, bound_j = on_rsus_at(
            problem, request, calendar, grace, below_j, self._room, self._trial[0]
        )
        return self._column(n) if value_j < below_j else None, bound_j

    def variants(self, column: Column, prices: Floats, below_j: float) -> list[Column]:
        """A column on the RSUs, with other numbers of subchannels and lengths of its upload."""
        self.check_time()
        (epoch, problem, _), given = self.requests[column.request], column.placement.view(PLACEMENT)
        cells = slice(epoch, epoch + self.spans[column.request]), slice(self.shared)
        summed = np.cumsum(prices[cells] / self.units[: self.shared], axis=0)
        count = _vary(problem, given, summed, below_j, self._room.prices, self._variants)
        found = []
        for index in range(count):
            as_bytes(self._trial)[0] = as_bytes(self._variants)[index]
            found.append(self._column(column.request))
        return found

    def lower_bound_j(self, prices: Floats) -> tuple[float, Floats]:
        """The Lagrangian at any prices that are not negative, and each request's part of it.

        No valid plan costs less.
        """
        least_j = np.empty(len(self.requests))
        for n in range(len(least_j)):
            fixed_j = min(priced_j(column, prices) for column in self.fixed_columns(n, GRACE))
            least_j[n] = self.answer(n, prices, self.free, fixed_j, GRACE)[1]
        return float(least_j.sum() - prices[prices > 0] @ self.free[prices > 0]), least_j

    def _column(self, n: int, most_epochs: int = 2**30) -> Column:
        (epoch, problem, _), hold, width = self.requests[n], self._hold[0], self.shape[1]
        cost_j = _cost_and_hold(problem, self._trial[0], hold)
        epochs = min(hold["epochs"], most_epochs)
        held = [(self.shared - 1, hold["channels"], hold["upload_epochs"])]
        held += [(r, hz, epochs) for r, hz in enumerate(hold["cpu_hz"][: self.shared - 1].tolist())]
        if hold["helper"] >= 0:
            held = [(self._helpers[hold["helper"]], 1.0, epochs)]
        cells = [
            (own * width + resource, amount / self.units[resource])
            for resource, amount, length in held
            for own in range(epoch, epoch + length * bool(amount))
            if self.free[own, 0] < math.inf
        ]
        rows, amounts = np.array(cells).reshape(-1, 2).T
        return Column(n, cost_j, as_bytes(self._trial).copy(), rows.astype(int), amounts)


def priced_j(column: Column, prices: Floats) -> float:
    """A column's cost and payment."""
    return column.cost_j + float(prices.take(column.rows) @ column.amounts)


@kernel
def _cost_and_hold(problem: Problem, placement: Record, hold: Record) -> float:
    describe_hold(problem, placement, hold)
    return measure(placement, problem.system.miss_penalty_j).cost_j


@kernel
def _vary(
    problem: Problem, given: Records, summed: Floats, below_j: float, prices: Floats, found: Records
) -> int:
    """`summed[k]` has the prices for k + 1 epochs. Returns how many were found below `below_j`."""
    system, placement, count = problem.system, given[0], 0
    epochs = min(epochs_held(measure(placement, math.inf).delay_s, system.epoch_s), len(summed))
    for r in range(len(problem.rsus)):
        prices[r] = summed[epochs - 1, r]
    for sending in range(1, epochs + 1):
        prices[-1], channels, least_j, beyond = summed[sending - 1, -1], 0, math.inf, 0
        while channels < system.free_subchannels and beyond < _BEYOND and count < len(found):
            channels = min(channels + 1 + channels // 16, system.free_subchannels)
            trial = found[count]
            copy_record(placement, trial)
            trial.deadline_s = min(placement.deadline_s, epochs * system.epoch_s)
            trial.dwell_s = min(placement.dwell_s, sending * system.epoch_s - system.setup_delay_s)
            own_j = meet_deadline_on(trial, float(channels), prices)
            if own_j == math.inf:
                continue
            if epochs_held(upload_end_s(trial), system.epoch_s) < sending:
                break
            trial.deadline_s, trial.dwell_s = placement.deadline_s, placement.dwell_s
            beyond, least_j = beyond + (own_j > least_j), min(own_j, least_j)
            count += own_j < below_j
    return count
