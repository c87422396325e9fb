"""For the baselines that value time as well as energy."""

import math

from v2x_gym._jit import kernel
from v2x_gym.model.equations import compute_energy_j, compute_time_s
from v2x_gym.model.objective import measure
from v2x_gym.model.records import Floats, Record
from v2x_gym.solvers.deadline import meet_deadline_on, payment_j, respond


@kernel
def time_worth(vehicle: Record) -> float:
    """Joules per second, when a share of time counts as much as the same share of energy.

    Both shares are of what the vehicle would need for the task alone, at full CPU.
    """
    alone_j = vehicle.weight * compute_energy_j(vehicle.kappa, vehicle.cycles, vehicle.cpu_hz)
    return alone_j / compute_time_s(vehicle.cycles, vehicle.cpu_hz)


@kernel
def weigh_time(placement: Record, channels: float, worth: float, prices: Floats) -> float:
    """Minimise energy, payment and `worth` times the delay within the deadline; return the sum."""
    placement.time_price = 0.0
    if meet_deadline_on(placement, channels, prices) == math.inf:
        return math.inf
    if placement.time_price < worth:
        respond(placement, worth, prices)
    outcome = measure(placement, math.inf)
    return outcome.uncapped_j + worth * outcome.delay_s + payment_j(placement, prices)
