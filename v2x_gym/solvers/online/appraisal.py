"""What `priced` expects a given plan to cost, now and later."""

from typing import NamedTuple

from v2x_gym._jit import copy_record, kernel
from v2x_gym.model.holds import Outlook
from v2x_gym.model.objective import measure
from v2x_gym.model.placement import is_missed, is_waiting, place_in_queue
from v2x_gym.model.records import Instance, Plan
from v2x_gym.solvers.online.bids import (
    Auction,
    add_load,
    after_waiting_j,
    describe_bid,
    open_auction,
    with_harm_j,
)


class Appraisal(NamedTuple):
    """A plan's cost, and its harm: by waits, by holding CPUs of vehicles, and shared resources."""

    cost_j: float
    waits_j: float
    devices_j: float
    shared_j: float


@kernel
def appraise(
    problem: Instance, outlook: Outlook, auction: Auction, plan: Plan, may_wait: bool
) -> Appraisal:
    """With `may_wait`, a request that the plan misses waits instead where that is cheaper."""
    open_auction(problem, outlook, auction)
    bid, penalty_j = auction.bids[0, 0], auction.settings[0].penalty_j
    cost_j = waits_j = devices_j = shared_j = 0.0
    for placement in plan:
        if is_waiting(placement) or (may_wait and is_missed(placement)):
            later_j = after_waiting_j(problem, outlook, auction, placement.vehicle)
            if later_j < placement.priority * penalty_j:
                place_in_queue(placement, problem.vehicles[placement.vehicle])
            waits_j += (
                min(later_j, placement.priority * penalty_j) if is_waiting(placement) else 0.0
            )
        copy_record(placement, bid.placement)
        describe_bid(problem, outlook, auction, bid)
        now_j = measure(placement, penalty_j).cost_j
        cost_j, devices_j = cost_j + now_j, devices_j + bid.cost_j - now_j
        shared_j += with_harm_j(auction, bid) - bid.cost_j
        add_load(auction, bid, 1.0)
    return Appraisal(cost_j, waits_j, devices_j, shared_j)


@kernel
def appraised_j(problem: Instance, outlook: Outlook, auction: Auction, plan: Plan) -> float:
    """The sum of all, after its missed requests have begun to wait where that is cheaper."""
    found = appraise(problem, outlook, auction, plan, True)
    return found.cost_j + found.waits_j + found.devices_j + found.shared_j
