"""Section IV-C: from continuous bandwidth to whole subchannels, by gain priority."""

import math

import numpy as np

from v2x_gym._jit import allocating_kernel, copy_record, kernel
from v2x_gym.model.records import PLACEMENT, RSU, Floats, Problem, Record, Records
from v2x_gym.solvers.deadline import meet_deadline_on
from v2x_gym.solvers.prices import clear_market

_ATTEMPTS = 3


def round_subchannels(plan: Records, problem: Problem, prices: Floats, cutoff_j: float) -> float:
    """Round a plan that `clear_market` has solved, and solve it again for the integers.

    Returns the cost of its RSU placements and misses, or infinity if no rounding is found that
    fits the RSUs below the cutoff.
    """
    return _round(plan, problem, prices, cutoff_j, np.zeros(1, PLACEMENT)[0])


@allocating_kernel
def _round(
    plan: Records, problem: Problem, prices: Floats, cutoff_j: float, trial: Record
) -> float:
    floors, gains_j = np.zeros(len(plan)), np.empty(len(plan))
    spare = problem.system.free_subchannels
    for n in range(len(plan)):
        if plan[n].tier == RSU:
            floors[n] = math.floor(plan[n].channels + 1e-6)
            spare -= int(floors[n])

    # A failed attempt leaves higher prices on the RSUs that overflowed, which changes the gains.
    for _ in range(_ATTEMPTS):
        prices[-1] = 0.0
        for n in range(len(plan)):
            gains_j[n] = 0.0
            if plan[n].tier == RSU and not plan[n].pinned:
                gains_j[n] = _gain_j(plan[n], floors[n], prices, trial)
        for _ in range(spare):
            best, most_j = -1, 0.0
            for n in range(len(plan)):
                if gains_j[n] > most_j:
                    best, most_j = n, gains_j[n]
            if best < 0:
                break
            gains_j[best] = _gain_j(plan[best], plan[best].most_channels + 1, prices, trial)
        cost_j, fits = clear_market(plan, problem, prices, cutoff_j)
        if fits:
            return cost_j
    return math.inf


@kernel
def _gain_j(placement: Record, channels: float, prices: Floats, trial: Record) -> float:
    """Fix a placement at `channels`, and return G_n: what one more would save.

    The paper holds the upload time fixed here. Under a power cap that time may be impossible on
    fewer subchannels, so the request's upload time and frequencies are solved for both counts.
    """
    copy_record(placement, trial)
    with_more_j = meet_deadline_on(trial, channels + 1, prices)
    return meet_deadline_on(placement, channels, prices) - with_more_j
