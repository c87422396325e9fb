"""Section IV-C: from continuous bandwidth to whole subchannels, by gain priority."""

import math

import numpy as np

from v2x_gym._jit import allocating_kernel, copy_record, kernel
from v2x_gym.model.records import Instance, Placement, Plan
from v2x_gym.model.rows import Floats
from v2x_gym.solvers.deadline import meet_deadline_on
from v2x_gym.solvers.market import clear_market
from v2x_gym.solvers.paper.route_updates import WORTHWHILE, Draft, copy_draft

_ATTEMPTS = 3
_SMALL_GAIN = 1e-4


def round_subchannels(plan: Plan, problem: Instance, prices: Floats, cutoff_j: float) -> float:
    """Round a plan that `clear_market` has solved, and solve it again for the integers.

    Returns the cost of its shared placements and misses, or infinity if no rounding is found that
    fits the servers below the cutoff.
    """
    return _round(plan, problem, prices, cutoff_j, Placement.zeros(1)[0])


def trade_subchannels(problem: Instance, draft: Draft, trial: Draft, cost_j: float) -> float:
    """Pass single subchannels between the users of a band in a rounded plan, while that pays.

    Rounding down can fill an RSU that had room, which the gains at the old prices do not show.
    """
    plan, margins_j = draft.plan, np.empty((2, len(draft.plan)))
    for band in sorted(set(plan["band"][plan["shared"]].tolist())):
        _fill_margins(plan, band, draft.prices, trial.plan, margins_j)
        failures = 0
        while failures < _ATTEMPTS:
            taker = int(margins_j[0].argmax())
            giver = int(np.where(np.arange(len(plan)) == taker, np.inf, margins_j[1]).argmin())
            least_j = margins_j[1, giver] + _SMALL_GAIN * cost_j
            if taker == giver or not margins_j[0, taker] > least_j:
                break
            copy_draft(draft, trial)
            for bound in (trial.plan["least_channels"], trial.plan["most_channels"]):
                bound[[taker, giver]] += (1, -1)
            trial_j, fits = clear_market(trial.plan, problem, trial.prices, cost_j * WORTHWHILE)
            if fits:
                copy_draft(trial, draft)
                cost_j = trial_j
                _fill_margins(plan, band, draft.prices, trial.plan, margins_j)
            else:
                margins_j[1, giver], failures = np.inf, failures + 1
    return cost_j


@kernel
def _fill_margins(plan: Plan, band: int, prices: Floats, trials: Plan, margins_j: Floats) -> None:
    """What each user of a band gains by one more subchannel, and what it loses by one fewer."""
    for n in range(len(plan)):
        margins_j[0, n], margins_j[1, n] = -math.inf, math.inf
        if plan[n].band == band:
            channels, trial = plan[n].channels, trials[0]
            copy_record(plan[n], trial)
            present_j = meet_deadline_on(trial, channels, prices)
            margins_j[0, n] = present_j - meet_deadline_on(trial, channels + 1, prices)
            margins_j[1, n] = meet_deadline_on(trial, channels - 1, prices) - present_j


@allocating_kernel
def _round(
    plan: Plan, problem: Instance, prices: Floats, cutoff_j: float, trial: Placement
) -> float:
    floors, gains_j, spare = np.empty(len(plan)), np.empty(len(plan)), np.empty(len(prices))
    for resource in range(len(prices)):
        spare[resource] = problem.resources[resource].free * problem.resources[resource].whole
    for n in range(len(plan)):
        if plan[n].shared:
            floors[n] = math.floor(plan[n].channels + 1e-6)
            spare[plan[n].band] -= floors[n]

    # A failed attempt leaves higher prices on the RSUs that overflowed, which changes the gains.
    for _ in range(_ATTEMPTS):
        for resource in range(len(prices)):
            prices[resource] = 0.0 if problem.resources[resource].whole else prices[resource]
        for n in range(len(plan)):
            gains_j[n] = 0.0
            if plan[n].shared and not plan[n].pinned:
                gains_j[n] = _gain_j(plan[n], floors[n], prices, trial)
        for resource in range(len(prices)):
            for _ in range(int(spare[resource])):
                best, most_j = -1, 0.0
                for n in range(len(plan)):
                    if gains_j[n] > most_j and plan[n].band == resource:
                        best, most_j = n, gains_j[n]
                if best < 0:
                    break
                gains_j[best] = _gain_j(plan[best], plan[best].most_channels + 1, prices, trial)
        cost_j, fits = clear_market(plan, problem, prices, cutoff_j)
        if fits:
            return cost_j
    return math.inf


@kernel
def _gain_j(placement: Placement, channels: float, prices: Floats, trial: Placement) -> float:
    """Fix a placement at `channels`, and return G_n: what one more would save.

    The paper holds the upload time fixed here. Under a power cap that time may be impossible on
    fewer subchannels, so the request's upload time and frequencies are solved for both counts.
    """
    copy_record(placement, trial)
    with_more_j = meet_deadline_on(trial, channels + 1, prices)
    return meet_deadline_on(placement, channels, prices) - with_more_j
