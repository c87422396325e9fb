"""Section IV-C: from continuous bandwidth to whole subchannels, by gain priority."""

import math

import numpy as np

from v2x_gym._jit import allocating_kernel, copy_record, kernel
from v2x_gym.model.records import PLACEMENT, RSU, Floats, Problem, Record, Records
from v2x_gym.solvers.deadline import meet_deadline_on
from v2x_gym.solvers.prices import clear_market
from v2x_gym.solvers.route_updates import WORTHWHILE, Draft, copy_draft

_ATTEMPTS = 3
_SMALL_GAIN = 1e-4


def round_subchannels(plan: Records, problem: Problem, prices: Floats, cutoff_j: float) -> float:
    """Round a plan that `clear_market` has solved, and solve it again for the integers.

    Returns the cost of its RSU placements and misses, or infinity if no rounding is found that
    fits the RSUs below the cutoff.
    """
    return _round(plan, problem, prices, cutoff_j, np.zeros(1, PLACEMENT)[0])


def trade_subchannels(problem: Problem, draft: Draft, trial: Draft, cost_j: float) -> float:
    """Pass single subchannels between the requests of a rounded plan, while that pays.

    Rounding down can fill an RSU that had room, which the gains at the old prices do not show.
    """
    plan, margins_j, failures = draft.plan, np.empty((2, len(draft.plan))), 0
    _fill_margins(plan, draft.prices, trial.plan, margins_j)
    while failures < _ATTEMPTS:
        taker = int(margins_j[0].argmax())
        giver = int(np.where(np.arange(len(plan)) == taker, np.inf, margins_j[1]).argmin())
        if taker == giver or not margins_j[0, taker] > margins_j[1, giver] + _SMALL_GAIN * cost_j:
            break
        copy_draft(draft, trial)
        for bound in ("least_channels", "most_channels"):
            trial.plan[bound][[taker, giver]] += (1, -1)
        trial_j, fits = clear_market(trial.plan, problem, trial.prices, cost_j * WORTHWHILE)
        if fits:
            copy_draft(trial, draft)
            cost_j = trial_j
            _fill_margins(plan, draft.prices, trial.plan, margins_j)
        else:
            margins_j[1, giver], failures = np.inf, failures + 1
    return cost_j


@kernel
def _fill_margins(plan: Records, prices: Floats, trials: Records, margins_j: Floats) -> None:
    """What each request gains by one more subchannel, and what it loses by one fewer."""
    for n in range(len(plan)):
        margins_j[0, n], margins_j[1, n] = -math.inf, math.inf
        if plan[n].tier == RSU:
            channels, trial = plan[n].channels, trials[0]
            copy_record(plan[n], trial)
            present_j = meet_deadline_on(trial, channels, prices)
            margins_j[0, n] = present_j - meet_deadline_on(trial, channels + 1, prices)
            margins_j[1, n] = meet_deadline_on(trial, channels - 1, prices) - present_j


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
