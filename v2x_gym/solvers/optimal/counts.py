"""Rows that count requests. They are what the relaxation gets most wrong when tasks are alike.

A server with room for 2.7 such tasks serves 2, but the relaxation serves 2.7. A *cutting plane*
says that at most k users of a server hold more than a (k + 1)-th of it. A *branch* says that the
number of requests that go alone, that share, or that use one server is at most k, or else above k.
"""

import numpy as np

from v2x_gym._jit import kernel
from v2x_gym.model.choices import NO_PATH, PATH
from v2x_gym.model.limits import TOLERANCE
from v2x_gym.model.placement import server_of
from v2x_gym.model.records import Instance
from v2x_gym.model.rows import Floats, Record, Rows
from v2x_gym.solvers.optimal.columns import Column
from v2x_gym.solvers.routes import LEVELS, Routes

ANY_RESOURCE = -1
_VIOLATED = 0.02


class Headcount(Record):
    """A limit on a number of columns."""

    shared: bool  # whether it counts the shared ones, or those with `NO_PATH`
    resource: int  # if it names one, only those count that hold more than `above` of it
    above: float
    at_least: bool
    limit: float


@kernel
def is_counted(count: Headcount, column: Column) -> bool:
    """Whether a column adds 1 to a count."""
    if not (count.shared & column.shared):
        return not count.shared and column.choice[PATH] == NO_PATH
    return count.resource == ANY_RESOURCE or column.amounts[count.resource] > count.above


@kernel
def add_fees(routes: Routes, counts: Rows[Headcount], fees_j: Floats) -> None:
    """Add the fees of its counts to each server's offer. A speed limit avoids a cutting plane's."""
    path = routes.queries[0].path
    for k in range(path.servers * (len(counts) > 0)):
        offer, server = routes.offers[k], server_of(path, k)
        for row in range(len(counts)):
            if counts[row].resource == server and counts[row].above > 0 and fees_j[row] > 0:
                offer.max_hz[offer.levels], offer.fee_j[offer.levels] = counts[row].above, 0.0
                offer.levels += 1
        for row in range(len(counts)):
            for level in range(offer.levels * (counts[row].resource == server)):
                offer.fee_j[level] += fees_j[row] * (offer.max_hz[level] > counts[row].above)


def violated_planes(
    problem: Instance, columns: Rows[Column], weights: Floats, planes: Rows[Headcount]
) -> Rows[Headcount]:
    """For each server with room for another cutting plane, the one that is broken most."""
    found, held, weights = [], columns["amounts"][columns["shared"]], weights[columns["shared"]]
    for resource in _servers(problem):
        own, free = held[:, resource], problem.resources["free"].item(resource)
        if (
            own @ weights <= free / 2
            or np.count_nonzero(planes["resource"] == resource) == LEVELS - 1
        ):
            continue
        # The margin keeps it true for plans that use the constraints' tolerance.
        limits = np.unique(np.maximum(free * (1 + 3 * TOLERANCE) // own[own > 0], 1))
        above = free * (1 + 2 * TOLERANCE) / (limits + 1)
        excess = (own > above[:, None]) @ weights - limits
        if excess[worst := excess.argmax()] > _VIOLATED:
            found.append((True, resource, above[worst], False, limits[worst]))
    return Headcount.array(found)


def split_count(problem: Instance, columns: Rows[Column], weights: Floats) -> Rows[Headcount]:
    """The two branches of the first count that is not a whole number, or none."""
    shared, servers = columns["shared"], _servers(problem)
    totals = np.array([columns["choice"][:, PATH] == NO_PATH, shared]) @ weights
    users = (weights * shared) @ (columns["amounts"][:, servers] > 0)
    kinds = [(False, ANY_RESOURCE), (True, ANY_RESOURCE), *((True, one) for one in servers)]
    for kind, value in zip(kinds, [*totals.tolist(), *users.tolist()], strict=True):
        if _VIOLATED < value % 1 < 1 - _VIOLATED:
            return Headcount.array(
                [(*kind, 0.0, True, value // 1 + 1), (*kind, 0.0, False, value // 1)]
            )
    return Headcount.zeros(0)


def _servers(problem: Instance) -> list[int]:
    """The resources that are split freely. Those in whole units are branched on by their number."""
    return np.flatnonzero(~problem.resources["whole"]).tolist()
