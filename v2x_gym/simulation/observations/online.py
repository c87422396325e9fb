"""The features of online traffic: the time left, recent arrivals, and when holds end."""

import math
from typing import NamedTuple

from v2x_gym._jit import kernel
from v2x_gym.model.holds import Outlook, epochs_held, free_sources_in, task_chance
from v2x_gym.model.records import Floats, Problem
from v2x_gym.simulation.observations.features import put, squash

_LOOKS = 4
"""It looks ahead by one to four fifths of the present request's deadline."""


class TrendFeatures(NamedTuple):
    """The episode so far."""

    epoch: float
    time_left: float
    quick_requests: float
    slow_requests: float
    task_chance: float
    free_sources: float


class AheadFeatures(NamedTuple):
    """What the decisions so far hold in a later epoch."""

    subchannels: float
    first_rsu: float
    other_rsus: float
    helpers: float
    free_sources: float


ONLINE_NAMES = [f"online.{name}" for name in TrendFeatures._fields] + [
    f"ahead{look + 1}.{name}" for look in range(_LOOKS) for name in AheadFeatures._fields
]


@kernel
def fill_online(problem: Problem, outlook: Outlook, row: Floats, at: int) -> int:
    """Write the features at a place in a row, and return the place after them."""
    system, trend, rsus = problem.system, outlook.trend, len(problem.rsus)
    deadline_s = problem.vehicles[problem.queue[0]].deadline_s
    span = epochs_held(deadline_s, system.epoch_s)
    features = TrendFeatures(
        epoch=squash(5 * system.epoch_s / deadline_s),
        time_left=squash(trend.epochs_left / span),
        quick_requests=squash(trend.quick_requests * span / 8),
        slow_requests=squash(trend.slow_requests * span / 8),
        task_chance=squash(task_chance(trend) * span),
        free_sources=squash(trend.free_sources / 16),
    )
    at = put(row, at, features)
    for look in range(1, _LOOKS + 1):
        ahead = math.ceil(look * span / (_LOOKS + 1))
        booked = outlook.bookings[ahead]
        others_hz = others_held_hz = 0.0
        for r in range(1, rsus):
            others_hz += problem.rsus[r].cpu_hz
            others_held_hz += booked.cpu_hz[r]
        held = AheadFeatures(
            subchannels=2 * booked.subchannels / max(system.subchannels, 1) - 1,
            first_rsu=min(2 * booked.cpu_hz[0] / problem.rsus[0].cpu_hz - 1, 1.0),
            other_rsus=min(2 * others_held_hz / (others_hz + 1e-60) - 1, 1.0),
            helpers=squash(booked.helpers / 2),
            free_sources=squash(free_sources_in(outlook, ahead) / 16),
        )
        at = put(row, at, held)
    return at
