"""A few different plans for an epoch: those of `priced`, if it fears each harm more or less."""

import numpy as np

from v2x_gym.model.holds import Outlook
from v2x_gym.model.records import Instance, Plan
from v2x_gym.model.rows import Floats, Rows
from v2x_gym.solvers.online.bids import Auction, auction_for
from v2x_gym.solvers.online.harm import HarmConstants, tuned_constants
from v2x_gym.solvers.online.priced import priced

HARMS = {
    "band": ("band_cost", "band_misses"),
    "rsus": ("rsu_cost", "rsu_misses"),
    "helpers": ("helper_cost", "helper_misses"),
    "own CPU": ("own_cost",),
    "waiting": ("wait_cost", "wait_doubt"),
}
"""Each harm, with the constants that it is proportional to."""
_MEMBERS = np.array([[name in one for name in HarmConstants.names] for one in HARMS.values()])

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


class Bidders:
    """Plays `priced` on any problem of one simulator, with given constants or with other fears."""

    def __init__(self, constants: Rows[HarmConstants] | None = None) -> None:
        self._constants = tuned_constants() if constants is None else constants
        self._auctions: dict[int, Auction] = {}

    def auction(self, problem: Instance) -> Auction:
        """The working space for a problem. It has the bids of the latest plan."""
        if (size := len(problem.resources)) not in self._auctions:
            self._auctions[size] = auction_for(problem, self._constants)
        return self._auctions[size]

    def plan(self, problem: Instance, outlook: Outlook, fears: Floats | None = None) -> Plan:
        """The rule's plan. `fears` has the logarithm of a factor on each harm."""
        auction = self.auction(problem)
        if fears is not None:
            constants = self._constants.copy()
            constants.view(float)[:] *= np.exp(fears @ _MEMBERS)
            auction = auction._replace(forecast=auction.forecast._replace(constants=constants))
        return priced(problem, outlook, auction)

    def plans(self, problem: Instance, outlook: Outlook) -> list[Plan]:
        """The rule's own plan is the first. It is made last, so the auction holds its bids."""
        listed = np.array(_FEARS_WITH_WAITING if problem.system["waiting"] else _FEARS)
        return [self.plan(problem, outlook, fears) for fears in listed[::-1]][::-1]
