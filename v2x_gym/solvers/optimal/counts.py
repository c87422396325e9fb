"""Rows that count requests. They are what the relaxation gets most wrong when tasks are alike.

An RSU with room for 2.7 such tasks serves 2, but the relaxation serves 2.7. A *cutting plane* says
that at most k users of an RSU hold more than a (k + 1)-th of it. A *branch* says that the number of
drops, of requests on the RSUs, or of one RSU's users is at most k, or else at least k + 1.
"""

import numpy as np

from v2x_gym._jit import kernel
from v2x_gym.model.limits import TOLERANCE
from v2x_gym.model.records import Floats, Problem, Record, Records, record
from v2x_gym.solvers.optimal.columns import CHOICE, DROPPED, ON_RSUS
from v2x_gym.solvers.routes import LEVELS, Routes, offer_all

ANY_RSU = -1
COUNT = record(choice=int, rsu=int, above_hz=float, at_least=bool, limit=float)
"""Counts the columns of a choice; for an `rsu`, those that hold more than `above_hz` there."""

_VIOLATED = 0.02


@kernel
def is_counted(count: Record, column: Record) -> bool:
    """Whether a column adds 1 to a count."""
    if column.traits[CHOICE] != count.choice:
        return False
    return count.rsu == ANY_RSU or column.cpu_hz[count.rsu] > count.above_hz


@kernel
def offer_with_fees(
    routes: Routes, problem: Problem, request: int, counts: Records, fees_j: Floats
) -> None:
    """Offer each RSU with the fees of its counts. A speed limit avoids a cutting plane's."""
    offer_all(routes, problem, request, 0)
    for row in range(len(counts)):
        count = counts[row]
        if count.rsu != ANY_RSU and count.above_hz > 0 and fees_j[row] > 0:
            offer = routes.offers[count.rsu]
            offer.max_hz[offer.levels], offer.fee_j[offer.levels] = count.above_hz, 0.0
            offer.levels += 1
    for row in range(len(counts)):
        if counts[row].rsu != ANY_RSU:
            offer = routes.offers[counts[row].rsu]
            for level in range(offer.levels):
                offer.fee_j[level] += fees_j[row] * (offer.max_hz[level] > counts[row].above_hz)


def violated_planes(
    problem: Problem, columns: Records, weights: Floats, planes: Records
) -> Records:
    """For each RSU with room for another cutting plane, the one that these columns break most."""
    found, on_rsus = [], columns["traits"][:, CHOICE] == ON_RSUS
    held_hz, weights = columns["cpu_hz"][on_rsus], weights[on_rsus]
    for r, free_hz in enumerate(problem.rsus["free_hz"].tolist()):
        own_hz = held_hz[:, r]
        if own_hz @ weights <= free_hz / 2 or np.count_nonzero(planes["rsu"] == r) == LEVELS - 1:
            continue
        # The margin keeps it true for plans that use the constraints' tolerance.
        limits = np.unique(np.maximum(free_hz * (1 + 3 * TOLERANCE) // own_hz[own_hz > 0], 1))
        above_hz = free_hz * (1 + 2 * TOLERANCE) / (limits + 1)
        excess = (own_hz > above_hz[:, None]) @ weights - limits
        if excess[worst := excess.argmax()] > _VIOLATED:
            found.append((ON_RSUS, r, above_hz[worst], False, limits[worst]))
    return np.array(found, COUNT)


def split_count(columns: Records, weights: Floats, rsus: int) -> Records:
    """The two branches of the first count that is not a whole number, or none."""
    choices = columns["traits"][:, CHOICE]
    totals = np.array([choices == DROPPED, choices == ON_RSUS]) @ weights
    users = (weights * (choices == ON_RSUS)) @ (columns["cpu_hz"][:, :rsus] > 0)
    kinds = [(DROPPED, ANY_RSU), (ON_RSUS, ANY_RSU), *((ON_RSUS, r) for r in range(rsus))]
    for kind, value in zip(kinds, [*totals.tolist(), *users.tolist()], strict=True):
        if _VIOLATED < value % 1 < 1 - _VIOLATED:
            return np.array(
                [(*kind, 0.0, True, value // 1 + 1), (*kind, 0.0, False, value // 1)], COUNT
            )
    return np.zeros(0, COUNT)
