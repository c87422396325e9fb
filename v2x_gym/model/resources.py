"""What a placement uses. Holds, checks, prices and bounds all ask `use_of`.

A *resource* is a number. The first are the rows of `problem.resources`, which tasks share. Each
vehicle's CPU follows, in the order of the vehicles. A task takes all of such a CPU, which counts 1.
"""

from typing import NamedTuple

from v2x_gym._jit import inlined_kernel
from v2x_gym.model.limits import MAX_RSUS, TOLERANCE
from v2x_gym.model.paths import helper_slot, remove_helper
from v2x_gym.model.placement import busy_s, stage_s, upload_end_s
from v2x_gym.model.records import OWN, Instance, Placement
from v2x_gym.model.rows import Floats

MAX_USES = MAX_RSUS + 2


class Use(NamedTuple):
    """An amount of a resource, from the decision on. An amount of 0 is no use."""

    resource: int
    amount: float
    seconds: float


@inlined_kernel
def use_count(placement: Placement) -> int:
    """How many uses `use_of` has for a placement."""
    return placement.stage_count + 2


@inlined_kernel
def use_of(placement: Placement, number: int) -> Use:
    """That of the upload, then of each stage after it, and last of the own CPU."""
    if number == 0:
        return Use(placement.band, placement.channels * placement.shared, upload_end_s(placement))
    own = number > placement.stage_count
    stage = placement.stages[OWN if own else number - 1]
    amount = (1.0 if stage.exclusive else stage.cpu_hz) * (stage.subtasks > 0)
    return Use(stage.resource + 0, amount, stage_s(stage) if own else busy_s(placement))


@inlined_kernel
def amount_used(placement: Placement, resource: int) -> float:
    """How much a placement takes of one resource."""
    amount = 0.0
    for number in range(use_count(placement)):
        use = use_of(placement, number)
        amount += use.amount * (use.resource == resource)
    return amount


@inlined_kernel
def price_of(prices: Floats, resource: int) -> float:
    """Only shared resources have a price for each unit."""
    return prices[resource] if 0 <= resource < len(prices) else 0.0


@inlined_kernel
def take_resources(problem: Instance, placement: Placement) -> bool:
    """Take what the first request uses away from the later ones. False if it was not all free."""
    was_free = True
    for number in range(use_count(placement)):
        use = use_of(placement, number)
        if use.amount > 0 and use.resource < len(problem.resources):
            row = problem.resources[use.resource]
            was_free &= use.amount <= row.free + 100 * TOLERANCE * row.total
            row.free = max(row.free - use.amount, 0.0)
    for n in range(len(problem.queue) * (placement.helper >= 0)):
        vehicle = problem.vehicles[problem.queue[n]]
        slot = helper_slot(problem, vehicle, placement.helper)
        was_free &= (slot >= 0) | (n > 0)
        if slot >= 0 and n > 0:
            remove_helper(problem, vehicle, slot)
    return was_free
