"""A plan for a whole online episode, and a cost that no policy can be below.

Column generation finds a price for each resource in each epoch, and those prices give the bound.
A dive then fixes a few requests at a time, and lets the others answer again.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from v2x_gym.model.limits import Budget
from v2x_gym.model.records import PLACEMENT, Floats, Records
from v2x_gym.solvers.online.answers import longest_hold
from v2x_gym.solvers.online.master import Master
from v2x_gym.solvers.online.stretch import Arrival, Column, Stretch
from v2x_gym.solvers.optimal.search import TOLERANCE_MARGIN, optimal

_MOST_ROUNDS, _ROUNDS_IN_A_DIVE = 60, 2
_ACCURACY, _DIVE_ACCURACY = 5e-4, 2e-3
"""Column generation stops when new columns could save this share of the cost at most."""
_FIRST_PRICES = (0.01, 0.1, 0.5)
"""The first columns answer these prices of the whole band, in penalties for each epoch."""
_FEW_REQUESTS, _WIDE_GAP, _NODES = 30, 0.02, 200
_WHOLE, _ROUNDING = 1 - 1e-6, 1e-9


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
        self.free, self.chosen = stretch.free.copy(), dict[int, Column]()
        self.usable: list[list[int]] = [[] for _ in range(self.count)]
        self.answered: dict[int, tuple[bytes, float]] = {}
        """For each request: what it last answered, and a bound on its priced cost on the RSUs."""

    def run(self) -> tuple[list[Column], float]:
        stretch = self.stretch
        prices: Floats = np.zeros(stretch.shape)
        first = [column for own in self.fixed_columns for column in own]
        for share in _FIRST_PRICES:
            prices[:, stretch.shared - 1] = share * stretch.penalty_j
            answers = (
                stretch.answer(n, prices, self.free, 2 * stretch.penalty_j)
                for n in range(self.count)
            )
            first += [column for column, _ in answers if column]
        self._add(first)
        weights, prices = self._generate(_MOST_ROUNDS, _ACCURACY)
        bound_j = max(stretch.lower_bound_j(prices), 0.0)
        while self._fix_some(weights):
            weights, _ = self._generate(_ROUNDS_IN_A_DIVE, _DIVE_ACCURACY)
        plan = self._polish(self._heaviest(weights))
        if self.count <= _FEW_REQUESTS and bound_j < _cost_j(plan) * (1 - _WIDE_GAP):
            self.master.add(plan)
            plan = min(plan, self._polish(self.master.solve_in_whole_numbers(_NODES)), key=_cost_j)
        return plan, min(bound_j, _cost_j(plan)) * (1 - TOLERANCE_MARGIN)

    def _add(self, columns: list[Column]) -> None:
        for index, column in enumerate(columns, len(self.master.columns)):
            self.usable[column.request].append(index)
        self.master.add(columns)

    def _generate(self, rounds: int, accuracy: float) -> tuple[Floats, Floats]:
        """Add columns while they pay. Returns the columns' weights and the cells' prices."""
        weights, least_j, prices = self.master.solve()
        for _ in range(rounds):
            new, saving_j = list[Column](), 0.0
            for n in range(self.count):
                if n in self.chosen:
                    continue
                epoch = self.stretch.requests[n][0]
                cells = slice(epoch, epoch + self.stretch.spans[n]), slice(self.stretch.shared)
                offer = prices[cells].astype(np.float32).tobytes() + self.free[cells].tobytes()
                below_j = least_j[n] * (1 - accuracy / 4)
                if (last := self.answered.get(n)) and last[0] == offer and last[1] >= below_j:
                    continue
                column, bound_j = self.stretch.answer(n, prices, self.free, below_j)
                self.answered[n] = offer, bound_j
                if column:
                    new.append(column)
                    saving_j += least_j[n] - bound_j
            if not new:
                break
            self._add(new)
            weights, least_j, prices = self.master.solve()
            used = np.flatnonzero(weights).tolist()
            if saving_j < accuracy * sum(weights[i] * self.master.columns[i].cost_j for i in used):
                break
        return weights, prices

    def _fix_some(self, weights: Floats) -> bool:
        """Fix the surest of the split requests, far enough apart to matter little to each other."""
        best = [max(indices, key=weights.__getitem__) for indices in self.usable]
        split = [n for n in range(self.count) if n not in self.chosen and weights[best[n]] < _WHOLE]
        near, forbidden = np.zeros(self.stretch.shape[0], bool), []
        for n in sorted(split, key=lambda n: -weights[best[n]]):
            epoch, column = self.stretch.requests[n][0], self.master.columns[best[n]]
            if near[epoch] or not self._fits(column):
                continue
            near[max(epoch - self.stretch.spans[n] + 1, 0) : epoch + self.stretch.spans[n]] = True
            self.chosen[n] = column
            self._take(column, 1)
            forbidden += [index for index in self.usable[n] if index != best[n]]
            self.usable[n] = [best[n]]
        if not forbidden:
            return False
        reach = max(self.stretch.spans)
        for n, (epoch, _, _) in enumerate(self.stretch.requests):
            if n not in self.chosen and near[epoch : epoch + reach].any():
                fits = [self._fits(self.master.columns[index]) for index in self.usable[n]]
                forbidden += [i for i, own in zip(self.usable[n], fits, strict=True) if not own]
                self.usable[n] = [i for i, own in zip(self.usable[n], fits, strict=True) if own]
        self.master.forbid(forbidden)
        return True

    def _heaviest(self, weights: Floats) -> list[Column]:
        return [self.master.columns[max(own, key=weights.__getitem__)] for own in self.usable]

    def _polish(self, columns: list[Column]) -> list[Column]:
        """Make a plan valid, and let each request in turn use what the others leave free."""
        self.free, plan = self.stretch.free.copy(), [own[0] for own in self.fixed_columns]
        for column in columns:
            if self._fits(column):
                plan[column.request] = column
                self._take(column, 1)
        no_prices = np.zeros(self.stretch.shape)
        for n in sorted(range(self.count), key=lambda n: -plan[n].cost_j):
            self._take(plan[n], -1)
            fitting = filter(self._fits, self.fixed_columns[n])
            plan[n] = min([plan[n], *fitting], key=lambda column: column.cost_j)
            better, _ = self.stretch.answer(n, no_prices, self.free, plan[n].cost_j * _WHOLE)
            plan[n] = better or plan[n]
            self._take(plan[n], 1)
        return plan

    def _fits(self, column: Column) -> bool:
        return bool((column.amounts <= self.free.take(column.rows) + _ROUNDING).all())

    def _take(self, column: Column, sign: int) -> None:
        self.free.reshape(-1)[column.rows] -= sign * column.amounts


def _cost_j(plan: list[Column]) -> float:
    return sum(column.cost_j for column in plan)
