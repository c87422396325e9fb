"""Sizes beyond which input is refused, and the tolerance of the constraints."""

import math
from typing import NamedTuple

MAX_VEHICLES = 5_000
MAX_SUBTASKS = 256
MAX_RSUS = MAX_CELLS = 32
MAX_RESOURCES = MAX_RSUS + MAX_CELLS
MAX_HELPERS = 64
MAX_SUBCHANNELS = 100_000
MAX_ROUTES = 1_000_000
MAX_EPOCHS = 1_000_000
MAX_HELD_EPOCHS = 64
"""Online, a deadline spans at most this many epochs."""
MAX_HINDSIGHT_EPOCHS, MAX_HINDSIGHT_REQUESTS, MAX_HINDSIGHT_BYTES = 5_000, 10_000, 10**9
"""`hindsight` keeps a copy of each epoch of an episode, and dozens of columns for each request."""
MAX_SHEET_ENTRIES, MAX_SHEET_BYTES = 5_000_000, 2 * 10**9
"""A `traffic=` function gets a whole episode, with an entry for each epoch and vehicle."""
MAX_RECORDED_BYTES = 3 * 10**9
"""The memory for `record`. It is enough for the largest episode that a file can hold."""

NODE_BUDGET = 1000
"""By default, `optimal` stops after this many nodes in an epoch."""


class Budget(NamedTuple):
    """How long `optimal` may search in an epoch. For `hindsight` the seconds are an episode's."""

    nodes: int = NODE_BUDGET
    seconds: float = math.inf


MAX_EFFICIENCY = 200.0
"""Without a power cap, an upload that needs an SNR above e to this power is impossible."""

TOLERANCE = 1e-6
"""Constraints hold to this relative error."""


def route_count(subtasks: int, rsus: int) -> int:
    """The number of ways to hand consecutive, possibly empty, runs of subtasks to the RSUs."""
    return math.comb(subtasks + rsus - 1, rsus - 1)


def check_routes(subtasks: int, rsus: int) -> None:
    """Refuse a size at which the solvers could not list a request's routes."""
    routes = route_count(subtasks, rsus)
    if routes > MAX_ROUTES:
        raise ValueError(
            f"{subtasks} subtasks on {rsus} RSUs make {routes:,} routes; "
            f"the limit is {MAX_ROUTES:,}"
        )
