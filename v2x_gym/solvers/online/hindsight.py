"""A plan for a whole online episode, and a cost that no policy can be below.

Column generation finds a price for each resource in each epoch, and those prices give the bound.
A beam search at those prices then chooses among the columns and their variants.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from v2x_gym.model.limits import Budget
from v2x_gym.model.records import MISS, PLACEMENT, RSU, Floats, Records
from v2x_gym.solvers.online.answers import longest_hold
from v2x_gym.solvers.online.beam import beam_search
from v2x_gym.solvers.online.master import Master, Solved
from v2x_gym.solvers.online.stretch import Arrival, Column, Stretch, priced_j
from v2x_gym.solvers.optimal.search import checked_bound_j, optimal

_MOST_ROUNDS, _ACCURACY = 60, 5e-4
"""Column generation stops when new columns could save this share of the cost at most."""
_FIRST_PRICES = (0.01, 0.1, 0.5)
"""The first columns answer these prices of the whole band, in penalties for each epoch."""
_WIDTHS, _SMALL_GAP = (100, 1500), 0.01
"""The wider beam is used only if the narrow one leaves a gap."""
_TOO_DEAR = 0.7
"""In penalties above a request's best column, at the prices."""


def hindsight(arrivals: Sequence[Arrival], budget: Budget) -> tuple[list[Records], float]:
    """A plan for each epoch, in the order of its queue, and a lower bound on their total cost."""
    plans: list[Records] = []
    bound_j = 0.0
    for own in _stretches(arrivals):
        if len(own) == 1:
            best = optimal(own[0].problem, budget)
            plans.append(best.plan)
            bound_j += best.lower_bound_j
            continue
        columns, own_j = _Search(Stretch(own)).run()
        plan = np.concatenate([column.placement for column in columns]).view(PLACEMENT)
        plans += np.split(plan, np.cumsum([len(problem.queue) for _, problem in own[:-1]]))
        bound_j += own_j
    return plans, bound_j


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
    def __init__(self, stretch: Stretch) -> None:
        self.stretch, self.master, self.count = stretch, Master(stretch), len(stretch.requests)
        self.fixed_columns = [stretch.fixed_columns(n) for n in range(self.count)]

    def run(self) -> tuple[list[Column], float]:
        solved = self._generate()
        bound_j = max(self.stretch.lower_bound_j(solved.prices), 0.0)
        choices, plans = self._choices(solved), []
        for width in _WIDTHS:
            plans.append(self._polish(beam_search(self.stretch, choices, solved.prices, width)))
            if bound_j > _cost_j(plans[-1]) * (1 - _SMALL_GAP):
                break
            for listed, column in zip(choices, plans[-1], strict=True):
                listed.append(column)
        plan = min(plans, key=_cost_j)
        return plan, checked_bound_j(bound_j, _cost_j(plan))

    def _generate(self) -> Solved:
        """Add columns while they pay."""
        stretch, prices = self.stretch, np.zeros(self.stretch.shape)
        self.master.add([column for own in self.fixed_columns for column in own])
        for share in _FIRST_PRICES:
            prices[:, stretch.shared - 1] = share * stretch.penalty_j
            self._add_answers(prices, np.full(self.count, 2 * stretch.penalty_j))
        solved = self.master.solve()
        for _ in range(_MOST_ROUNDS):
            saving_j = self._add_answers(solved.prices, solved.least_j * (1 - _ACCURACY / 4))
            solved = self.master.solve()
            if saving_j < _ACCURACY * solved.cost_j:
                break
        return solved

    def _add_answers(self, prices: Floats, below_j: Floats) -> float:
        """Returns how much the new columns could save at most."""
        stretch = self.stretch
        answers = [stretch.answer(n, prices, stretch.free, own) for n, own in enumerate(below_j)]
        if new := [column for column, _ in answers if column]:
            self.master.add(new)
        return float(below_j.sum() - sum(bound_j for _, bound_j in answers))

    def _choices(self, solved: Solved) -> list[list[Column]]:
        """Each request's drop, the columns that are not far too dear, and variants of the best."""
        below_j = solved.least_j + _TOO_DEAR * self.stretch.penalty_j
        choices = [own[:1] for own in self.fixed_columns]
        priced = [(priced_j(own, solved.prices), own) for own in self.master.columns]
        varied: set[int] = set()
        for own_j, column in sorted(priced, key=lambda pair: pair[0]):
            n, tier = column.request, column.placement.view(PLACEMENT)["tier"][0]
            if tier != MISS and own_j < below_j[n]:
                choices[n].append(column)
                if tier == RSU and n not in varied:
                    varied.add(n)
                    choices[n] += self.stretch.variants(column, solved.prices, below_j[n])
        return choices

    def _polish(self, plan: list[Column]) -> list[Column]:
        """Let each request in turn, the dearest first, use what the others leave free."""
        free, no_prices = self.stretch.free.copy(), np.zeros(self.stretch.shape)
        cells = free.reshape(-1)
        for column in plan:
            cells[column.rows] -= column.amounts
        for n in sorted(range(self.count), key=lambda n: -plan[n].cost_j):
            cells[plan[n].rows] += plan[n].amounts
            fitting = (own for own in self.fixed_columns[n] if (cells[own.rows] > 0.5).all())
            plan[n] = min([plan[n], *fitting], key=lambda column: column.cost_j)
            better, _ = self.stretch.answer(n, no_prices, free, plan[n].cost_j * (1 - 1e-6))
            plan[n] = better or plan[n]
            cells[plan[n].rows] -= plan[n].amounts
        return plan


def _cost_j(plan: list[Column]) -> float:
    return sum(column.cost_j for column in plan)
