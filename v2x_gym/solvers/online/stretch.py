"""A stretch of epochs whose tasks compete, and the ways to decide each of those."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from v2x_gym._progress import working_clock_s
from v2x_gym.model.holds import GRACE, longest_hold
from v2x_gym.model.placement import place_in_queue, place_nowhere
from v2x_gym.model.records import OWN_PATH, Instance, Placement, Plan, VehicleRow
from v2x_gym.model.rows import Floats, Ints, as_bytes
from v2x_gym.solvers.online.ledger import (
    TURN,
    answer_at,
    describe_found,
    desk_for,
    list_devices,
    vary_channels,
)

ROUNDING = 1e-9
"""By this share, an entry may be overbooked."""
_PAIRED = 4
"""A task is kept behind this many of those before it."""
_NO_ENTRIES = np.zeros(0, np.int64)

TaskKey = tuple[int, int]
"""Its source's number, and the epoch of its arrival."""


class OutOfTimeError(Exception):
    """The time limit has passed."""


class Arrival(NamedTuple):
    """An epoch with all that could be served in it. With waiting, each queued task is a request."""

    epoch: int
    problem: Instance
    tasks: list[TaskKey]
    """For each request of the queue."""


class Offer(NamedTuple):
    """A task in one of the epochs in which it could start."""

    task: int
    epoch: int
    """Counted from the stretch's first."""
    problem: Instance
    request: int
    devices: Ints
    """The resource of each path's vehicle, and last its source's turn; -1 where none counts."""

    @property
    def vehicle(self) -> VehicleRow:
        """The request."""
        return self.problem.vehicles[self.request]


class TaskColumn(NamedTuple):
    """One way to decide one task. To wait at its last offer is to expire."""

    task: int
    offer: int
    cost_j: float
    placement: Plan
    entries: Ints
    """The resources that it holds, each in each epoch."""
    amounts: Floats


class Stretch:
    """The tasks of some epochs, in the order of their arrival, and their answers to prices.

    An *entry* is a resource in an epoch. Resources are the shared ones and the helpers.
    With waiting, each source adds its CPU, and its *turn*: it starts one task at most in an epoch.
    On a road, where urgent tasks queue behind slow ones, each pair in a queue adds their order.
    Use only grows when tasks start, so an entry of any other epoch has no limit.
    """

    def __init__(self, arrivals: Sequence[Arrival], until_s: float) -> None:
        self.epochs, self.until_s = [arrival.epoch for arrival in arrivals], until_s
        first, some, _ = arrivals[0]
        self.penalty_j, self.shared = float(some.system["miss_penalty_j"]), len(some.resources)
        self.waiting, self.road = bool(some.system["waiting"]), bool(some.system["road"])
        self.tasks = sorted(
            dict.fromkeys(task for arrival in arrivals for task in arrival.tasks),
            key=lambda task: task[1],
        )
        self._numbers = {task: n for n, task in enumerate(self.tasks)}
        self._resources: dict[Any, int] = {}
        self.offers = [offer for arrival in arrivals for offer in self._offers_in(arrival, first)]
        self.offers_of: list[list[int]] = [[] for _ in self.tasks]
        for index, offer in enumerate(self.offers):
            self.offers_of[offer.task].append(index)
        firsts = (self.offers[listed[0]] for listed in self.offers_of)
        self.priorities = np.array([one.vehicle["priority"] for one in firsts])
        self.misses_j: list[float] = (self.penalty_j * self.priorities).tolist()

        pairs = self._pairs() if self.waiting and self.road else []
        length = max(
            one.epoch + longest_hold(one.problem.system, one.vehicle) for one in self.offers
        )
        self.shape = length, self.shared + len(self._resources)
        self.units = np.ones(self.shape[1])
        """Entries count resources in these, so that their numbers are near 1."""
        self.units[: self.shared] = np.where(some.resources["total"], some.resources["total"], 1.0)
        self.servers = np.flatnonzero(~some.resources["whole"])
        """The resources that are split freely."""
        self.free = np.full(self.shape, math.inf)
        for epoch, problem, _ in arrivals:
            self.free[epoch - first] = 1.0
            free = problem.resources["free"]
            self.free[epoch - first, : self.shared] = free / self.units[: self.shared]
        self._order = self._order_entries(pairs)
        """For each offer, the entries that keep its task in its place in the queue."""
        self._desk = desk_for(some, self.units, self.free)
        self._floors_j = np.zeros(len(self.offers))
        """No answer to an offer is cheaper, at any prices."""

    def _offers_in(self, arrival: Arrival, first: int) -> Iterator[Offer]:
        problem, numbers = arrival.problem, arrival.problem.vehicles["number"]
        for request, task in zip(problem.queue.tolist(), arrival.tasks, strict=True):
            devices, vehicle = np.full(problem.paths.shape[1] + 1, -1), problem.vehicles[request]
            helpers = slice(vehicle["first_helper"], vehicle["first_helper"] + vehicle["helpers"])
            listed = numbers[problem.paths["helper"][request, helpers]].tolist()
            devices[helpers] = [self._resource(number) for number in listed]
            if self.waiting:
                devices[[TURN, OWN_PATH]] = [
                    self._resource((kind, task[0])) for kind in ("turn", "CPU")
                ]
            yield Offer(self._numbers[task], arrival.epoch - first, problem, request, devices)

    def _pairs(self) -> list[tuple[int, int, int]]:
        """Each two tasks that can be in one queue together, and a resource for their order."""
        pairs, queues = [], defaultdict[int, list[int]](list)
        for later, (source, _) in enumerate(self.tasks):
            arrives = self.offers[self.offers_of[later][0]].epoch
            queued = [
                n for n in queues[source] if self.offers[self.offers_of[n][-1]].epoch >= arrives
            ]
            pairs += [(n, later, self._resource(("order", n, later))) for n in queued[-_PAIRED:]]
            queues[source] = [*queued, later]
        return pairs

    def _order_entries(self, pairs: list[tuple[int, int, int]]) -> list[Ints]:
        """In no epoch is the earlier task still to start while the later one has started."""
        entries: list[list[int]] = [[] for _ in self.offers]
        for earlier, later, resource in pairs:
            epochs = [{self.offers[i].epoch for i in self.offers_of[n]} for n in (earlier, later)]
            for epoch in sorted(epochs[0] & epochs[1]):
                holders = [i for i in self.offers_of[earlier] if self.offers[i].epoch >= epoch]
                holders += [i for i in self.offers_of[later] if self.offers[i].epoch <= epoch]
                for index in holders:
                    entries[index].append(epoch * self.shape[1] + resource)
        return [np.array(own, np.int64) for own in entries]

    def _resource(self, name: Any) -> int:
        return self._resources.setdefault(name, self.shared + len(self._resources))

    def check_time(self) -> None:
        """Raise once the time limit has passed."""
        if working_clock_s() > self.until_s:
            raise OutOfTimeError

    def drop(self, index: int) -> TaskColumn:
        """Miss a task at one of its offers."""
        place_nowhere(self._desk.found[0], self.offers[index].vehicle)
        return self._columns(index, 1)[0]

    def give_up(self, n: int) -> TaskColumn:
        """The miss that needs nothing. With waiting, the task stays in its queue to the last."""
        index = self.offers_of[n][-1]
        if not self.waiting:
            return self.drop(index)
        place_in_queue(self._desk.found[0], self.offers[index].vehicle)
        return TaskColumn(n, index, self.misses_j[n], self._found(0), _NO_ENTRIES, np.zeros(0))

    def passed_turns(self, column: TaskColumn) -> Ints:
        """The turns that a task lets pass at the head of its queue. No later task can have them."""
        offer = self.offers[column.offer]
        if not self.waiting:
            return _NO_ENTRIES
        first = self.offers[self.offers_of[column.task][0]].epoch
        return np.arange(first, offer.epoch + 1) * self.shape[1] + offer.devices[TURN]

    def is_valid(self, plan: Sequence[TaskColumn]) -> bool:
        """Whether it has a column for each task, fits, and keeps the order of the queues."""
        free, left_at = self.free.flatten(), dict[int, int]()
        for column in plan:
            source, epoch = self.tasks[column.task][0], self.offers[column.offer].epoch
            if self.waiting and epoch <= left_at.get(source, -1) and len(column.entries):
                return False
            left_at[source] = max(epoch, left_at.get(source, -1))
            free[column.entries] -= column.amounts
        complete = [column.task for column in plan] == list(range(len(self.tasks)))
        return complete and bool(free.min() >= -ROUNDING)

    def columns_of(self, decided: Iterable[tuple[int, TaskKey, Plan]]) -> Iterator[TaskColumn]:
        """The columns of placements, each with its epoch and its task."""
        for epoch, task, placement in decided:
            listed = self.offers_of[self._numbers[task]]
            as_bytes(self._desk.found)[0] = as_bytes(placement)[0]
            later = epoch - self.epochs[0] - self.offers[listed[0]].epoch
            yield self._columns(listed[later], 1)[0]

    def answers(
        self,
        offers: Iterable[int],
        prices: Floats,
        free: Floats,
        below_j: float,
        grace: float = 0.0,
    ) -> tuple[list[TaskColumn], float]:
        """Ever cheaper columns below `below_j` for some of a task's offers, and a lower bound."""
        found, lowest_j = [], below_j
        for index in offers:
            toll_j = prices.take(order).sum() if len(order := self._order[index]) else 0.0
            if self._floors_j[index] < (most_j := below_j - toll_j):
                self.check_time()
                offer = self.offers[index][1:]
                value_j, bound_j = answer_at(*offer, prices, free, grace, most_j, self._desk)
                found += self._columns(index, int(value_j < most_j))
                below_j = value_j + toll_j if value_j < most_j else below_j
                lowest_j = min(lowest_j, bound_j + toll_j)
        return found, lowest_j

    def unpriced_answers(self) -> list[TaskColumn]:
        """Each offer's best column if it had all resources to itself."""
        found: list[TaskColumn] = []
        no_prices = np.zeros(self.shape)
        for index, offer in enumerate(self.offers):
            columns, floor_j = self.answers(
                [index], no_prices, self.free, self.misses_j[offer.task]
            )
            found, self._floors_j[index] = found + columns, floor_j
        return found

    def alternatives(self, index: int, prices: Floats, below_j: float) -> list[TaskColumn]:
        """An offer's best column on the RSUs, and those on each other device for each length."""
        if not self._floors_j[index] < below_j:
            return []
        self.check_time()
        count = list_devices(*self.offers[index][1:], prices, below_j, self._desk)
        return self._columns(index, count)

    def variants(self, column: TaskColumn, prices: Floats, below_j: float) -> list[TaskColumn]:
        """A column on the RSUs, with other numbers of subchannels and lengths of its upload."""
        self.check_time()
        offer, given = self.offers[column.offer][1:], column.placement
        return self._columns(
            column.offer, vary_channels(*offer, prices, given, below_j, self._desk)
        )

    def lower_bound_j(self, prices: Floats) -> tuple[float, Floats]:
        """The Lagrangian at any prices that are not negative, and each task's part of it.

        No valid plan costs less. Except on a road, it leaves out the order of the queues.
        """
        least_j = np.array(
            [
                self.answers(one, prices, self.free, miss_j, GRACE)[1]
                for one, miss_j in zip(self.offers_of, self.misses_j, strict=True)
            ]
        )
        return float(least_j.sum() - prices[prices > 0] @ self.free[prices > 0]), least_j

    def _columns(self, index: int, count: int) -> list[TaskColumn]:
        """Of the first placements that were found."""
        offer, desk, columns = self.offers[index], self._desk, []
        for k in range(count):
            cost_j, held = describe_found(*offer[1:], k, desk)
            entries = desk.entries[:held].copy(), desk.amounts[:held].copy()
            if len(order := self._order[index]):
                entries = np.append(entries[0], order), np.append(entries[1], np.ones(len(order)))
            columns.append(TaskColumn(offer.task, index, cost_j, self._found(k), *entries))
        return columns

    def _found(self, k: int) -> Plan:
        return Placement.view_of(as_bytes(self._desk.found)[k : k + 1].copy())


def priced_j(column: TaskColumn, prices: Floats) -> float:
    """A column's cost and payment."""
    return column.cost_j + float(prices.take(column.entries) @ column.amounts)
