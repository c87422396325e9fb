"""A few different plans for an epoch: those of `priced`, if it fears each harm more or less."""

import numpy as np

from v2x_gym.model.holds import Outlook
from v2x_gym.model.records import Floats, Problem, Records
from v2x_gym.solvers.online.harm import CONSTANTS, tuned_constants
from v2x_gym.solvers.online.priced import Auction, auction_for, priced

HARMS = {
    "band": ("band_cost", "band_misses"),
    "rsus": ("rsu_cost", "rsu_misses"),
    "helpers": ("helper_cost", "helper_misses"),
    "own CPU": ("own_cost",),
    "waiting": ("wait_cost", "wait_doubt"),
}
"""Each harm, with the constants that it is proportional to."""
_MEMBERS = np.array([[name in one for name in CONSTANTS.names or ()] for one in HARMS.values()])

_FEARS = [
    [0, 0, 0, 0, 0],
    [1, 1.5, 0, 0, 0],
    [-0.7, 1.5, 1.5, 0, 0],
    [0, 2.5, -1.5, 0, 0],
    [1, 0, 2.5, 0, 0],
    [2, 3, 2, 0, 0],
    [-1, -0.5, -1, 0, 0],
]
_FEARS_WITH_WAITING = [
    [0, 0, 0, 0, 0],
    [0, 0, 0, 1.5, 0],
    [-1.2, -1.2, 0, 1.5, 0],
    [1, 1.2, 0, 0, 1],
    [-1.2, 0, 0, 0, -1.5],
    [0, -1.2, 1.5, 0, 1],
    [1, 1.2, 0, 2.5, -1],
]
"""For each plan, the logarithms of the factors on the harms, as picked on validation seeds."""


class Proposer:
    """Makes the plans for any problem of one simulator."""

    def __init__(self, problem: Problem) -> None:
        self._constants = tuned_constants().copy()
        self.auction: Auction = auction_for(problem, self._constants)
        self._fears = np.array(_FEARS_WITH_WAITING if problem.system["waiting"] else _FEARS)

    def plan(self, problem: Problem, outlook: Outlook, fears: Floats) -> Records:
        """The plan for one row of logarithms."""
        self._constants.view(float)[:] *= np.exp(fears @ _MEMBERS)
        try:
            return priced(problem, outlook, self.auction)
        finally:
            self._constants[:] = tuned_constants()

    def plans(self, problem: Problem, outlook: Outlook) -> list[Records]:
        """The rule's own plan is the first. It is made last, so the auction holds its bids."""
        return [self.plan(problem, outlook, fears) for fears in self._fears[::-1]][::-1]
