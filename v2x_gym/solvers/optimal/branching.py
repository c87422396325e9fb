"""What to do with a relaxation that mixes columns: round it to a plan, and split its box."""

import math

import numpy as np

from v2x_gym._jit import allocating_kernel, kernel
from v2x_gym.model.choices import CHANNELS, CUT, NO_PATH, PATH, ROUTE
from v2x_gym.model.objective import total_cost_j
from v2x_gym.model.placement import missed
from v2x_gym.model.records import NEAREST, Instance, Plan
from v2x_gym.model.rows import Floats, Ints, Rows, as_bytes
from v2x_gym.solvers.market import clear_market, misses_j
from v2x_gym.solvers.optimal.columns import Column
from v2x_gym.solvers.optimal.counts import Headcount, is_counted
from v2x_gym.solvers.paper.analytic import plan_alone
from v2x_gym.solvers.paper.route_updates import Draft, draft_of
from v2x_gym.solvers.paper.rsu_tier import allocate, improve
from v2x_gym.solvers.paper.vehicle_tier import Pairs, plan_pairs
from v2x_gym.solvers.routes import Routes, take_route

_NEGLIGIBLE = 1e-6
_CHANNELS_PRIORITY = 0.05
"""Rounding subchannels loses little, so they are split last."""


@kernel
def choose_split(columns: Rows[Column], weights: Floats, entries: int) -> tuple[int, int, int]:
    """The request, the entry of its choice, and the value at which to split.

    They are -1 if no request is mixed. `columns` are those with weight. The best split has much
    weight on both sides, and a large difference in cost between them.
    """
    best, best_score = (-1, -1, -1), 0.0
    for one in range(len(columns)):
        n = columns[one].request
        for entry in range(entries):
            if entry != PATH and not columns[one].shared:
                break
            value = columns[one].choice[entry]
            below = above = below_j = above_j = 0.0
            for index in range(len(columns)):
                column = columns[index]
                if column.request != n or (entry != PATH and not column.shared):
                    continue
                if column.choice[entry] <= value:
                    below += weights[index]
                    below_j += weights[index] * column.cost_j
                else:
                    above += weights[index]
                    above_j += weights[index] * column.cost_j
            if min(below, above) < _NEGLIGIBLE:
                continue
            spread_j = abs(below_j / below - above_j / above) + 0.1 * (below_j + above_j)
            score = math.sqrt(below * above) * spread_j
            score *= _CHANNELS_PRIORITY if entry == CHANNELS else 1.0
            if score > best_score:
                best, best_score = (n, entry, value), score
    return best


@allocating_kernel
def heaviest_columns(
    columns: Rows[Column], weights: Floats, counts: Rows[Headcount], chosen: Ints
) -> None:
    """Give each request its heaviest column whose helper is free and that fits the counts."""
    left, counted = weights.copy(), np.zeros(len(counts))
    for _ in range(len(columns)):
        top = 0
        for index in range(len(columns)):
            if left[index] > left[top]:
                top = index
        if left[top] <= 0:
            break
        column = columns[top]
        fits, left[top] = True, 0.0
        for row in range(len(counts)):
            full = not counts[row].at_least and counted[row] >= counts[row].limit
            fits &= not (full and is_counted(counts[row], column))
        if not fits:
            continue
        chosen[column.request] = top
        for row in range(len(counts)):
            counted[row] += is_counted(counts[row], column)
        for index in range(len(columns)):
            same_helper = column.helper_row >= 0 and columns[index].helper_row == column.helper_row
            if same_helper or columns[index].request == column.request:
                left[index] = 0.0


class BestPlan:
    """Keeps the cheapest valid plan that it is offered."""

    def __init__(self, problem: Instance, pairs: Pairs, routes: Routes | None, first: Plan) -> None:
        """Without `routes`, no request is moved off the route of its column."""
        self._problem, self._pairs, self._routes = problem, pairs, routes
        self._penalty_j = float(problem.system["miss_penalty_j"])
        self._rounded: set[bytes] = set()
        self._alone = plan_alone(problem)[0] if problem.system["local_computing"] else None
        self.plan, self.cost_j = first, math.inf
        self.offer(first)

    def offer(self, plan: Plan) -> None:
        """Take a valid plan if it is cheaper. What it drops runs locally, where that pays."""
        if self._alone is not None:
            pays = self._problem.vehicles["alone_j"][self._problem.queue] < misses_j(self._problem)
            local = pays & missed(plan)
            as_bytes(plan)[local] = as_bytes(self._alone)[local]
        if (cost_j := total_cost_j(plan, self._penalty_j)) < self.cost_j:
            self.plan, self.cost_j = plan, cost_j

    def round(
        self,
        columns: Rows[Column],
        weights: Floats,
        counts: Rows[Headcount],
        unmixed: bool,
        full: bool,
    ) -> None:
        """Try the plan that takes each request's heaviest column. `full` says that an RSU is."""
        problem, chosen = self._problem, np.full(len(self.plan), -1)
        heaviest_columns(columns, weights, counts, chosen)
        choices = columns["choice"][chosen, : ROUTE + problem.system["rsus"]]
        choices[chosen < 0, PATH] = NO_PATH
        choices[(chosen < 0) | ~columns["shared"][chosen], CHANNELS:] = 0
        if unmixed:
            draft = self._draft(choices)
            draft.plan["least_channels"] = draft.plan["most_channels"] = choices[:, CHANNELS]
            if clear_market(draft.plan, problem, draft.prices, self.cost_j)[1]:
                self.offer(draft.plan)
        choices[:, CHANNELS] = 0
        if choices.tobytes() in self._rounded:
            return
        self._rounded.add(choices.tobytes())
        draft = self._draft(choices)
        v2v_j = total_cost_j(draft.plan[draft.plan["helper"] >= 0], self._penalty_j)
        if self._routes and full and len(self._rounded).bit_count() <= 2:
            # Full RSUs make most roundings overflow. Repairing one is slow, so ever fewer get it.
            improve(problem, self._routes, draft, True, thorough=False)
            self.offer(draft.plan)
        elif allocate(problem, draft, self.cost_j - v2v_j) < math.inf:
            self.offer(draft.plan)

    def _draft(self, choices: Ints) -> Draft:
        plan = plan_pairs(self._problem, self._pairs, choices[:, PATH].copy())
        _take_routes(self._problem, plan, np.ascontiguousarray(choices))
        return draft_of(self._problem, plan)


@kernel
def _take_routes(problem: Instance, plan: Plan, choices: Ints) -> None:
    for n, request in enumerate(problem.queue):
        vehicle, choice = problem.vehicles[request], choices[n]
        if NEAREST <= choice[PATH] < vehicle.first_helper:
            path = problem.paths[request, choice[PATH]]
            for k in range(path.servers):
                plan[n].route[k] = choice[ROUTE + k]
            take_route(plan[n], problem, vehicle, path, choice[CUT])
