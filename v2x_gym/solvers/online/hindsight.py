"""A plan for a whole online episode, and a cost that no policy can be below.

Column generation finds a price for each resource in each epoch, and those prices give the bound.
A beam search at those prices then chooses among the columns and their variants.
"""

import contextlib
import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from v2x_gym._progress import working_clock_s
from v2x_gym.model.holds import longest_hold
from v2x_gym.model.limits import MAX_HELD_EPOCHS, Budget
from v2x_gym.model.records import Instance, Plan
from v2x_gym.model.rows import Floats
from v2x_gym.solvers.online.beam import beam_search, raised_prices
from v2x_gym.solvers.online.master import Master, Solved
from v2x_gym.solvers.online.stretch import (
    Arrival,
    OutOfTimeError,
    Stretch,
    TaskColumn,
    TaskKey,
    priced_j,
)
from v2x_gym.solvers.optimal.search import checked_bound_j

_MOST_ROUNDS, _ACCURACY = 60, 5e-4
"""Column generation stops when new columns could save this share of the cost at most."""
_WIDTHS, _SMALL_GAP = (100, 1500), 0.01
"""The wider beam is used only if the narrow one leaves a gap."""
_ROAD_WIDTHS = (100,) * 6
"""On a road the beam overlooks urgent tasks. Trying again at other prices mends more than width."""
_TOO_DEAR = 0.7
"""In penalties above a task's best column, at the prices."""
_KEPT, _VARIED = 24, 2
"""The beam gets this many of a task's shared and other columns, and variants of this many."""
_HIGHEST_PENALTIES = (1e2, 1e5)
"""In served tasks' costs. Beside a huge penalty, the linear program would lose those costs.

So the search counts a miss as the first of these, and if it then misses any, as the second.
"""
_TIME_FOR_PRICES = 0.6
"""Under a time limit, column generation takes at most this share of what is left."""


Decided = tuple[int, TaskKey, Plan]
"""An epoch, a task that is served or missed in it, and its one placement."""

Rival = Callable[[int], list[Decided]]
"""What another policy decides in an epoch, if it missed all in those that it was not asked for."""


def hindsight(
    arrivals: Sequence[Arrival],
    budget: Budget,
    optimum: Callable[[Instance, Budget], tuple[Plan, float]],
    rivals: Sequence[Rival],
) -> tuple[list[Decided], float]:
    """A plan, and a lower bound on its cost. A task that is not in the plan waits to the last.

    It starts from the first rival's plan, which stands where time runs out. No rival is cheaper,
    unless time runs out. `optimum` solves an epoch that no hold connects with another.
    """
    until_s, runs = working_clock_s() + budget.seconds, list(_stretches(arrivals))
    plans = [[one for arrival in run for one in rivals[0](arrival.epoch)] for run in runs]
    bound_j = 0.0
    for run, plan in zip(runs, plans, strict=True):
        if (left_s := until_s - working_clock_s()) <= 0:
            break
        epoch, problem, tasks = run[0]
        if len(run) == 1 and not problem.system["waiting"]:
            best, lower_j = optimum(problem, budget._replace(seconds=left_s))
            plan[:] = [(epoch, task, best[n : n + 1]) for n, task in enumerate(tasks)]
        else:
            search = _Search(Stretch(run, until_s), plan)
            with contextlib.suppress(OutOfTimeError):
                search.run(rivals[1:])
            plan[:] = search.decided()
            lower_j = checked_bound_j(search.bound_j, _cost_j(search.plan))
        bound_j += lower_j
    return [one for plan in plans for one in plan], bound_j


def _stretches(arrivals: Sequence[Arrival]) -> Iterator[list[Arrival]]:
    """Runs of epochs. No hold can reach from one run into the next."""
    run: list[Arrival] = []
    reach = 0
    for arrival in arrivals:
        if run and arrival.epoch >= reach:
            yield run
            run = []
        run.append(arrival)
        spans = (
            longest_hold(arrival.problem.system, one)
            for one in arrival.problem.vehicles[arrival.problem.queue]
        )
        reach = max(reach, arrival.epoch + max(spans))
    yield from [run] * bool(run)


class _Search:
    """It holds a valid plan and a true bound at every moment."""

    def __init__(self, stretch: Stretch, first: list[Decided]) -> None:
        self.stretch, self.count = stretch, len(stretch.tasks)
        self._given_up = [stretch.give_up(n) for n in range(self.count)]
        self.plan, self.bound_j = self._completed(stretch.columns_of(first)), 0.0
        self._prices: Floats = np.zeros(stretch.shape)
        self._least_j: Floats = np.zeros(self.count)
        """Each task's least cost and payment at the prices, which prove the bound."""

    def run(self, rivals: Sequence[Rival]) -> None:
        stretch = self.stretch
        unpriced = stretch.unpriced_answers()
        served = [one for one in self._plain_costs_j() if one < stretch.penalty_j]
        usual_j = float(np.median(served)) if served else stretch.penalty_j
        for penalty_j in sorted({min(stretch.penalty_j, k * usual_j) for k in _HIGHEST_PENALTIES}):
            master = Master(stretch, penalty_j)
            master.add([*self._given_up, *unpriced, *self.plan])
            prices = self._search(master)
            if max(self._plain_costs_j()) < penalty_j * (1 - 1e-12):
                break
            if penalty_j < stretch.penalty_j:
                self._prove(prices * (stretch.penalty_j / penalty_j))
        for rival in rivals:
            self._try(rival)

    def decided(self) -> Iterator[Decided]:
        """The plan."""
        stretch = self.stretch
        for task, column in zip(stretch.tasks, self.plan, strict=True):
            epoch = stretch.epochs[0] + stretch.offers[column.offer].epoch
            yield epoch, task, column.placement

    def _plain_costs_j(self) -> Floats:
        """Each task's cost in the plan, as if its priority were 1."""
        return np.array([column.cost_j for column in self.plan]) / self.stretch.priorities

    def _completed(self, columns: Iterable[TaskColumn]) -> list[TaskColumn]:
        found = {column.task: column for column in columns}
        return [found.get(n, column) for n, column in enumerate(self._given_up)]

    def _search(self, master: Master) -> Floats:
        """Look for a bound and a plan at the program's penalty. Returns the prices."""
        solved = self._generate(master)
        self._prove(solved.prices)
        choices = self._choices(master, solved)
        prices, widths = solved.prices, _ROAD_WIDTHS if self.stretch.road else _WIDTHS
        plans = [self.plan]
        for attempt, width in enumerate(widths):
            small = _SMALL_GAP * (1 + self.stretch.road)
            if attempt and self.bound_j > _cost_j(self.plan) * (1 - small):
                break
            for listed, column in zip(choices, self.plan, strict=True):
                listed.append(column)
            plan = beam_search(self.stretch, choices, prices, master.penalty_j, width)
            if self.stretch.road:
                prices = raised_prices(self.stretch, choices, plan, solved.prices, prices)
            self._offer(plan)
            plans.append(plan)
        if self.stretch.road and self.bound_j < _cost_j(self.plan) * (1 - small):
            self._combine(plans, master.penalty_j)
        return solved.prices

    def _combine(self, plans: list[list[TaskColumn]], penalty_j: float) -> None:
        """Plans fail in different places, so the best mix of their columns is often much better."""
        others = (one for plan in plans for one in plan if one is not self._given_up[one.task])
        master = Master(self.stretch, penalty_j)
        master.add(list({id(one): one for one in (*self.plan, *others)}.values()))
        if self.stretch.is_valid(mixed := master.whole(range(self.count))):
            self._offer(mixed)

    def _prove(self, prices: Floats) -> None:
        bound_j, least_j = self.stretch.lower_bound_j(prices)
        if bound_j > self.bound_j:
            self.bound_j, self._prices, self._least_j = bound_j, prices, least_j

    def _generate(self, master: Master) -> Solved:
        """Add columns while they pay."""
        stretch, now_s = self.stretch, working_clock_s()
        until_s = now_s + _TIME_FOR_PRICES * (stretch.until_s - now_s)
        solved = master.solve()
        for _ in range(_MOST_ROUNDS):
            saving_j, below_j = 0.0, solved.least_j * (1 - _ACCURACY / 4)
            new: list[TaskColumn] = []
            for offers, most_j in zip(stretch.offers_of, below_j.tolist(), strict=True):
                columns, bound_j = stretch.answers(offers, solved.prices, stretch.free, most_j)
                new += columns
                saving_j += most_j - bound_j
            if new:
                master.add(new)
                solved = master.solve()
            if saving_j < _ACCURACY * solved.cost_j or not new or working_clock_s() > until_s:
                break
        return solved

    def _choices(self, master: Master, solved: Solved) -> list[list[TaskColumn]]:
        """Each task's misses, its cheapest columns at the prices, and variants of the best."""
        stretch, prices, choices = self.stretch, solved.prices, []
        known: list[list[TaskColumn]] = [[] for _ in range(self.count)]
        for column in master.columns:
            known[column.task].append(column)
        for n, offers in enumerate(stretch.offers_of):
            below_j = solved.least_j[n] + _TOO_DEAR * master.penalty_j * stretch.priorities[n]
            found = (stretch.alternatives(index, prices, below_j) for index in offers)
            served = [one for one in itertools.chain(known[n], *found) if one.cost_j < below_j]
            served.sort(key=lambda column: priced_j(column, prices))
            sharing = [one for one in served if one.placement["shared"][0]]
            others = [one for one in served if not one.placement["shared"][0]]
            best = {column.offer: column for column in sharing[::-1]}
            varied = sorted(best.values(), key=lambda column: priced_j(column, prices))[:_VARIED]
            variants = [stretch.variants(column, prices, below_j) for column in varied]
            misses = [self._given_up[n], *map(stretch.drop, offers * stretch.waiting)]
            listed = itertools.chain(
                misses, others[:_KEPT], sharing[:_KEPT], best.values(), *variants
            )
            choices.append(list(listed))
        return choices

    def _try(self, rival: Rival) -> None:
        """Follow a rival until it cannot end below the plan.

        Any plan costs the bound plus at least what its columns pay above the least, at the prices.
        """
        followed, room_j = [], _cost_j(self.plan) - self.bound_j
        for epoch in self.stretch.epochs:
            self.stretch.check_time()
            for column in self.stretch.columns_of(rival(epoch)):
                followed.append(column)
                room_j -= priced_j(column, self._prices) - self._least_j[column.task]
            if room_j < 0:
                return
        self._offer(self._completed(followed))

    def _offer(self, plan: list[TaskColumn]) -> None:
        """Let each task in turn, the dearest first, use what the others leave free."""
        stretch, self.plan = self.stretch, min(self.plan, plan.copy(), key=_cost_j)
        free, no_prices = stretch.free.copy(), np.zeros(stretch.shape)
        entries, queues = free.reshape(-1), defaultdict(list)
        for column, (source, _) in zip(plan, stretch.tasks, strict=True):
            entries[column.entries] -= column.amounts
            queues[source].append(column.task)
        for n in sorted(range(self.count), key=lambda n: -plan[n].cost_j):
            entries[plan[n].entries] += plan[n].amounts
            offers = self._in_order(plan, n, queues[stretch.tasks[n][0]])
            better, _ = stretch.answers(offers, no_prices, free, plan[n].cost_j * (1 - 1e-6))
            plan[n] = [plan[n], *better][-1]
            entries[plan[n].entries] -= plan[n].amounts
        self.plan = min(self.plan, plan, key=_cost_j)

    def _in_order(self, plan: list[TaskColumn], n: int, queue: list[int]) -> list[int]:
        """The offers at which a task keeps its place among those of its source."""
        offers, at = self.stretch.offers, queue.index(n)
        near = queue[max(at - MAX_HELD_EPOCHS, 0) : at + MAX_HELD_EPOCHS]
        after = max((offers[plan[k].offer].epoch for k in near if k < n), default=-1)
        starts = (plan[k] for k in near if k > n and plan[k] is not self._given_up[k])
        before = min((offers[column.offer].epoch for column in starts), default=math.inf)
        return [
            index for index in self.stretch.offers_of[n] if after < offers[index].epoch < before
        ]


def _cost_j(plan: list[TaskColumn]) -> float:
    return math.fsum(column.cost_j for column in plan)
