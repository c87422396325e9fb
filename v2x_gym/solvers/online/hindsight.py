"""A plan for a whole online episode, and a cost that no policy can be below.

Column generation finds a price for each resource in each epoch, and those prices give the bound.
A beam search at those prices then chooses among the columns and their variants.
"""

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Protocol

import numpy as np

from v2x_gym._progress import working_clock_s
from v2x_gym.model.limits import Budget
from v2x_gym.model.records import PLACEMENT, Floats, Problem, Records
from v2x_gym.solvers.online.answers import longest_hold
from v2x_gym.solvers.online.beam import beam_search
from v2x_gym.solvers.online.master import Master, Solved
from v2x_gym.solvers.online.stretch import Arrival, Column, OutOfTimeError, Stretch, priced_j
from v2x_gym.solvers.optimal.search import checked_bound_j

_MOST_ROUNDS, _ACCURACY = 60, 5e-4
"""Column generation stops when new columns could save this share of the cost at most."""
_FIRST_PRICES = (0.01, 0.1, 0.5)
"""The first columns answer these prices of the whole band, in penalties for each epoch."""
_WIDTHS, _SMALL_GAP = (100, 1500), 0.01
"""The wider beam is used only if the narrow one leaves a gap."""
_TOO_DEAR = 0.7
"""In penalties above a request's best column, at the prices."""
_HIGHEST_PENALTIES = (1e2, 1e5)
"""In served requests' costs. Beside a huge penalty, the linear program would lose those costs.

So the search counts a miss as the first of these, and if it then misses any, as the second.
"""
_TIME_FOR_PRICES = 0.6
"""Under a time limit, column generation takes at most this share of what is left."""


class Rival(Protocol):
    """Another policy, which plays the same episode from its beginning."""

    def __call__(self, epoch: int) -> Records:
        """Its plan for an epoch, if it missed all requests of those that it was not asked for."""


def hindsight(
    arrivals: Sequence[Arrival],
    budget: Budget,
    optimum: Callable[[Problem, Budget], tuple[Records, float]],
    rivals: Sequence[Rival],
) -> tuple[list[Records], float]:
    """A plan for each epoch, in the order of its queue, and a lower bound on their total cost.

    It starts from the first rival's plan, which stands where time runs out. No rival is cheaper,
    unless time runs out. `optimum` solves an epoch that no hold connects with another.
    """
    until_s = working_clock_s() + budget.seconds
    plans, bound_j = {epoch: rivals[0](epoch) for epoch, _ in arrivals}, 0.0
    for run in _stretches(arrivals):
        if (left_s := until_s - working_clock_s()) <= 0:
            break
        if len(run) == 1:
            plans[run[0].epoch], lower_j = optimum(run[0].problem, budget._replace(seconds=left_s))
        else:
            search = _Search(Stretch(run, until_s), [plans[epoch] for epoch, _ in run])
            with contextlib.suppress(OutOfTimeError):
                search.run(rivals[1:])
            plans |= search.plans()
            lower_j = checked_bound_j(search.bound_j, _cost_j(search.plan))
        bound_j += lower_j
    return list(plans.values()), bound_j


def _stretches(arrivals: Sequence[Arrival]) -> Iterator[list[Arrival]]:
    """Runs of epochs. No hold can reach from one run into the next."""
    run: list[Arrival] = []
    reach = 0
    for arrival in arrivals:
        if run and arrival.epoch >= reach:
            yield run
            run = []
        run.append(arrival)
        spans = (longest_hold(arrival.problem, request) for request in arrival.problem.queue)
        reach = max(reach, arrival.epoch + max(spans))
    yield run


class _Search:
    """It holds a valid plan and a true bound at every moment."""

    def __init__(self, stretch: Stretch, first: list[Records]) -> None:
        self.stretch, self.count = stretch, len(stretch.requests)
        self.plan, self.bound_j = list(stretch.columns_of(first)), 0.0
        self._prices: Floats = np.zeros(stretch.shape)
        self._least_j: Floats = np.zeros(self.count)
        """Each request's least cost and payment at the prices, which prove the bound."""

    def run(self, rivals: Sequence[Rival]) -> None:
        stretch = self.stretch
        self._fixed = [stretch.fixed_columns(n) for n in range(self.count)]
        served = [column.cost_j for column in self.plan if column.cost_j < stretch.penalty_j]
        usual_j = float(np.median(served)) if served else stretch.penalty_j
        for penalty_j in sorted({min(stretch.penalty_j, k * usual_j) for k in _HIGHEST_PENALTIES}):
            prices = self._search(penalty_j)
            if max(column.cost_j for column in self.plan) < penalty_j:
                break
            if penalty_j < stretch.penalty_j:
                self._prove(prices * (stretch.penalty_j / penalty_j))
        for rival in rivals:
            self._try(rival)

    def plans(self) -> dict[int, Records]:
        """The plan, epoch by epoch."""
        whole = np.concatenate([column.placement for column in self.plan]).view(PLACEMENT)
        epochs, problems = zip(*self.stretch.arrivals, strict=True)
        ends = np.cumsum([len(problem.queue) for problem in problems[:-1]])
        return dict(zip(epochs, np.split(whole, ends), strict=True))

    def _search(self, penalty_j: float) -> Floats:
        """Look for a bound and a plan as if this were the penalty. Returns the prices."""
        master = Master(self.stretch, penalty_j)
        solved = self._generate(master)
        self._prove(solved.prices)
        choices = self._choices(master, solved)
        for width in _WIDTHS:
            if self.bound_j > _cost_j(self.plan) * (1 - _SMALL_GAP) and width > _WIDTHS[0]:
                break
            for listed, column in zip(choices, self.plan, strict=True):
                listed.append(column)
            self._offer(beam_search(self.stretch, choices, solved.prices, penalty_j, width))
        return solved.prices

    def _prove(self, prices: Floats) -> None:
        bound_j, least_j = self.stretch.lower_bound_j(prices)
        if bound_j > self.bound_j:
            self.bound_j, self._prices, self._least_j = bound_j, prices, least_j

    def _generate(self, master: Master) -> Solved:
        """Add columns while they pay."""
        stretch, prices = self.stretch, np.zeros(self.stretch.shape)
        now_s = working_clock_s()
        until_s = now_s + _TIME_FOR_PRICES * (stretch.until_s - now_s)
        master.add([*(column for listed in self._fixed for column in listed), *self.plan])
        for share in _FIRST_PRICES:
            prices[:, stretch.shared - 1] = share * master.penalty_j
            self._add_answers(master, prices, np.full(self.count, 2 * master.penalty_j))
        solved = master.solve()
        for _ in range(_MOST_ROUNDS):
            if working_clock_s() > until_s:
                break
            below_j = solved.least_j * (1 - _ACCURACY / 4)
            saving_j = self._add_answers(master, solved.prices, below_j)
            solved = master.solve()
            if saving_j < _ACCURACY * solved.cost_j:
                break
        return solved

    def _add_answers(self, master: Master, prices: Floats, below_j: Floats) -> float:
        """Returns how much the new columns could save at most."""
        stretch = self.stretch
        answers = [stretch.answer(n, prices, stretch.free, most) for n, most in enumerate(below_j)]
        if new := [column for column, _ in answers if column]:
            master.add(new)
        return float(below_j.sum() - sum(bound_j for _, bound_j in answers))

    def _choices(self, master: Master, solved: Solved) -> list[list[Column]]:
        """Each request's drop, the columns that are not far too dear, and variants of the best."""
        below_j = solved.least_j + _TOO_DEAR * master.penalty_j
        choices = [listed[:1] for listed in self._fixed]
        priced = [(priced_j(column, solved.prices), column) for column in master.columns]
        varied: set[int] = set()
        for total_j, column in sorted(priced, key=lambda pair: pair[0]):
            n, placement = column.request, column.placement.view(PLACEMENT)[0]
            if placement["tier"] and total_j < below_j[n]:
                choices[n].append(column)
                if placement["rsus"] and n not in varied:
                    varied.add(n)
                    choices[n] += self.stretch.variants(column, solved.prices, below_j[n])
        return choices

    def _try(self, rival: Rival) -> None:
        """Follow a rival until it cannot end below the plan.

        Any plan costs the bound plus at least what its columns pay above the least, at the prices.
        """
        plans = (rival(epoch) for epoch, _ in self.stretch.arrivals)
        followed, room_j = [], _cost_j(self.plan) - self.bound_j
        for column in self.stretch.columns_of(plans):
            self.stretch.check_time()
            followed.append(column)
            room_j -= priced_j(column, self._prices) - self._least_j[column.request]
            if room_j < 0:
                return
        self._offer(followed)

    def _offer(self, plan: list[Column]) -> None:
        """Let each request in turn, the dearest first, use what the others leave free."""
        self.plan = min(self.plan, plan, key=_cost_j)
        free, no_prices = self.stretch.free.copy(), np.zeros(self.stretch.shape)
        cells = free.reshape(-1)
        for column in plan:
            cells[column.rows] -= column.amounts
        for n in sorted(range(self.count), key=lambda n: -plan[n].cost_j):
            cells[plan[n].rows] += plan[n].amounts
            fitting = (column for column in self._fixed[n] if (cells[column.rows] > 0.5).all())
            plan[n] = min([plan[n], *fitting], key=lambda column: column.cost_j)
            better, _ = self.stretch.answer(n, no_prices, free, plan[n].cost_j * (1 - 1e-6))
            plan[n] = better or plan[n]
            cells[plan[n].rows] -= plan[n].amounts
        self.plan = min(self.plan, plan, key=_cost_j)


def _cost_j(plan: list[Column]) -> float:
    return math.fsum(column.cost_j for column in plan)
