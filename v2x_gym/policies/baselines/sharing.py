"""What the paper's baselines have in common: equal shares, and ways to place and pace a request.

They know the paper's system alone, whose one band is the last resource.
"""

import math
from collections.abc import Callable, Iterable
from typing import TypeVar

import numpy as np
from scipy.optimize import linear_sum_assignment

from v2x_gym._jit import kernel
from v2x_gym.model.equations import compute_energy_j, compute_time_s
from v2x_gym.model.objective import measure, outcome_of
from v2x_gym.model.placement import (
    busy_s,
    make_miss,
    place,
    place_nowhere,
    place_whole,
    shortest_upload_s,
    upload_efficiency,
)
from v2x_gym.model.records import NEAREST, OWN, Instance, Placement, Plan, SystemRow, VehicleRow
from v2x_gym.model.rows import Floats, Ints, Rows
from v2x_gym.solvers.deadline import meet_deadline_on, payment_j, respond
from v2x_gym.views.spans import UNCAPPED_EFFICIENCY


class Rule:
    """A baseline's way to serve one request, and its score for the result. Lower is better.

    The methods fill in a placement, and return infinity if the rule cannot meet the deadline.
    """

    def __init__(self, problem: Instance) -> None:
        self.problem = problem
        self.penalty_j = float(problem.system["miss_penalty_j"])
        self.no_prices = np.zeros(len(problem.resources))

    @classmethod
    def plan(cls, problem: Instance) -> Plan:
        """The baseline as a planner. It keeps its own rule, whatever the system's weights."""
        system = problem.system
        plan = _share_equally(cls(problem._replace(system=_energy_alone(problem))))
        for weights in (plan["weight"], plan["fixed_j"], plan["stages"]["weight"]):
            weights *= system["energy_weight"]
        plan["delay_weight"] = system["delay_weight"]
        return plan

    def miss(self, n: int) -> float:
        """The score of missing request n."""
        return self.penalty_j

    def on_helper(self, placement: Placement, n: int, slot: int) -> float:
        """Serve request n with one of its helpers."""
        raise NotImplementedError

    def on_rsus(self, placement: Placement, left: Instance, n: int, users: int) -> float:
        """Serve request n as one of that many users of the RSUs, from the capacity `left`."""
        raise NotImplementedError

    def prepare(self, users: list[int]) -> None:
        """Look at the RSUs' users together, before they are served one by one."""

    def subchannels(self, users: int) -> float:
        """Each user's equal share."""
        return float(self.problem.resources["free"][-1] // users)


def _energy_alone(problem: Instance) -> SystemRow:
    """The system with the paper's objective, and with the penalty as an energy."""
    system = problem.system.copy()
    if system["energy_weight"]:
        system["miss_penalty_j"] /= system["energy_weight"]
    else:  # no energy is worth a miss
        asking = problem.vehicles[problem.queue]
        at_pace_j = asking["kappa"] * asking["cycles"] * asking["pace_hz"] ** 2
        most_j = asking["weight"] * (at_pace_j + system["max_tx_power_w"] * asking["deadline_s"])
        system["miss_penalty_j"] = 1000 * most_j.max(initial=0.0)
    system["energy_weight"], system["delay_weight"] = 1.0, 0.0
    return system


def _share_equally(rule: Rule) -> Plan:
    """The plan with a rule's best total score.

    What the RSUs offer depends on how many share them, so each number of users is tried. For each,
    an assignment settles who gets which helper and who gets the RSUs.
    """
    problem, count = rule.problem, len(rule.problem.queue)
    pairs = Placement.zeros(count, problem.system["max_helpers"])
    off_rsus, slot_of = _scores_off_rsus(rule, pairs)
    trial = Placement.zeros(1)[0]
    choices: dict[tuple[int, ...], float] = {}
    for users in range(min(count, int(problem.resources["free"][-1])) + 1):
        on_rsus = [rule.on_rsus(trial, problem, n, users) if users else 0.0 for n in range(count)]
        scores = np.hstack([off_rsus, np.repeat(np.reshape(on_rsus, (count, 1)), users, axis=1)])
        rows, columns = linear_sum_assignment(scores)
        # All the columns of the RSUs are alike, so one stands for them.
        chosen = tuple(np.minimum(columns, off_rsus.shape[1]).tolist())
        choices[chosen] = min(choices.get(chosen, math.inf), scores[rows, columns].sum())

    best, best_score = Placement.zeros(count), math.inf
    for chosen in sorted(choices, key=choices.__getitem__):
        if choices[chosen] >= best_score:
            break
        plan, score = Placement.zeros(count), 0.0
        for n, column in enumerate(chosen):
            if column < off_rsus.shape[1]:
                score += off_rsus[n, column]
            if (n, column) in slot_of:
                plan[n] = pairs[n, slot_of[n, column]]
            else:
                place_nowhere(plan[n], problem.vehicles[problem.queue[n]])
        score += _admit(rule, plan, [n for n in range(count) if chosen[n] == off_rsus.shape[1]])
        if score < best_score:
            best, best_score = plan, score
    # Without a power cap, a rule may ask for an upload that costs far more than a miss.
    for placement in best:
        hurried = placement["channels"] and upload_efficiency(placement) > UNCAPPED_EFFICIENCY
        if hurried and outcome_of(placement, math.inf).cost_j >= rule.penalty_j:
            make_miss(placement)
    return best


def _scores_off_rsus(rule: Rule, pairs: Rows[Plan]) -> tuple[Floats, dict[tuple[int, int], int]]:
    """Scores as [request, column]: a column for each vehicle, then each request's own miss."""
    problem = rule.problem
    count, vehicles = len(problem.queue), len(problem.vehicles)
    scores, slot_of = np.full((count, vehicles + count), math.inf), {}
    for n, request in enumerate(problem.queue):
        scores[n, vehicles + n] = rule.miss(n)
        for slot in range(problem.vehicles[request]["helpers"]):
            helper = int(
                problem.paths[request, problem.vehicles[request]["first_helper"] + slot]["helper"]
            )
            scores[n, helper], slot_of[n, helper] = rule.on_helper(pairs[n, slot], n, slot), slot
    return scores, slot_of


def _admit(rule: Rule, plan: Plan, users: list[int]) -> float:
    """Serve the RSUs' users in turn from the capacity that is left, and add up their scores."""
    rule.prepare(users)
    left, total = rule.problem._replace(resources=rule.problem.resources.copy()), 0.0
    free_hz = left.resources["free"][:-1]
    for n in users:
        score = rule.on_rsus(plan[n], left, n, len(users))
        if score < rule.miss(n):
            used_hz = plan[n]["stages"]["cpu_hz"][: len(free_hz)]
            free_hz[:] = np.maximum(free_hz - used_hz, 0)
        else:
            place_nowhere(plan[n], left.vehicles[left.queue[n]])
        total += min(score, rule.miss(n))
    return total


T = TypeVar("T")


def best_of(candidates: Iterable[T], attempt: Callable[[T], float]) -> float:
    """The least score of any candidate. That candidate is attempted last."""
    return attempt(min(candidates, key=attempt))


def whole_task_routes(problem: Instance, n: int) -> Ints:
    """For each RSU, the route on which it alone computes."""
    subtasks, rsus = (
        problem.vehicles[problem.queue[n]]["subtasks"],
        np.arange(problem.system["rsus"]),
    )
    return subtasks * (rsus >= rsus[:, None])


def equal_share_of(problem: Instance, users: int) -> Instance:
    """The problem as one of that many users sees it, with an equal share of each RSU."""
    resources = problem.resources.copy()
    resources["free"][:-1] /= users
    return problem._replace(resources=resources)


@kernel
def place_on_helper(placement: Placement, problem: Instance, n: int, slot: int, cut: int) -> None:
    """Give request n's subtasks after the cut to one of its helpers."""
    vehicle = problem.vehicles[problem.queue[n]]
    place_whole(
        placement, problem, vehicle, problem.paths[vehicle.index, vehicle.first_helper + slot], cut
    )


@kernel
def place_on_rsus(placement: Placement, problem: Instance, n: int, route: Ints) -> None:
    """Upload request n's whole task, and let it take a route."""
    for k in range(len(route)):
        placement.route[k] = route[k]
    request = problem.queue[n]
    place(placement, problem, problem.vehicles[request], problem.paths[request, NEAREST], 0)


def place_on_share(rule: Rule, placement: Placement, n: int, route: Ints, users: int) -> None:
    place_on_rsus(placement, equal_share_of(rule.problem, users), n, route)
    placement["channels"] = rule.subchannels(users)


def run_flat_out(placement: Placement, upload_s: float) -> bool:
    """Run every stage at its limit, and say whether the power cap allows that upload time."""
    for k in range(OWN, placement["stage_count"]):
        stage = placement["stages"][k]
        stage["cpu_hz"] = stage["max_hz"] if stage["cycles"] > 0 else 0.0
    placement["upload_s"] = upload_s
    return upload_s > 0 and upload_s >= shortest_upload_s(placement, placement["channels"])


@kernel
def time_worth(vehicle: VehicleRow) -> float:
    """Joules per second, when a share of time counts as much as the same share of energy.

    Both shares are of what the vehicle would need for the task alone, at full CPU.
    """
    alone_j = vehicle.weight * compute_energy_j(vehicle.kappa, vehicle.cycles, vehicle.cpu_hz)
    return alone_j / compute_time_s(vehicle.cycles, vehicle.cpu_hz)


@kernel
def weigh_time(placement: Placement, channels: float, worth: float, prices: Floats) -> float:
    """Minimise energy, payment and `worth` times the delay within the deadline; return the sum."""
    placement.time_price = 0.0
    if meet_deadline_on(placement, channels, prices) == math.inf:
        return math.inf
    if placement.time_price < worth:
        respond(placement, worth, prices)
    cost_j = measure(placement, math.inf).uncapped_j
    return cost_j + worth * busy_s(placement) + payment_j(placement, prices)
