"""The rule that turns the vehicles' asks into a valid plan. It compares no costs.

1. Order the asks by priority, then by the least time left, then by lot.
2. Admit each in turn if it can still meet its deadline with what is left, and set its least aside.
3. Share the rest of each resource in proportion to what was asked beyond the least, and up to that.
4. A refused task waits if it can. Otherwise it runs locally if that is in time, or else is missed.
"""

import math
from typing import NamedTuple

import numpy as np

from v2x_gym._jit import inlined_kernel, kernel, pasted
from v2x_gym.model.draws import subkey
from v2x_gym.model.equations import compute_time_s, upload_time_s
from v2x_gym.model.feasibility import can_run_locally
from v2x_gym.model.holds import Outlook
from v2x_gym.model.placement import (
    dwell_left_s,
    longest_upload_s,
    make_miss,
    place_in_queue,
    place_whole,
    shortest_upload_s,
)
from v2x_gym.model.queues import can_run_later
from v2x_gym.model.records import (
    OWN,
    OWN_PATH,
    REFUSED,
    Instance,
    Placement,
    Plan,
    SystemRow,
    VehicleRow,
)
from v2x_gym.model.rows import Floats, Ints
from v2x_gym.views.discrete.layout import USUAL, Controls
from v2x_gym.views.discrete.resources import set_power_and_speeds
from v2x_gym.views.spans import miss_if_impossible


class Shares(NamedTuple):
    """Working space."""

    order: Ints
    """The turns of the requests, in the order of the rule."""
    controls: Floats
    """[turn, control], as each vehicle gave them."""
    least: Floats
    """[turn, resource]"""
    left: Floats
    beyond: Floats
    """[resource]: what is not given out, and what the admitted ask beyond their least."""


def shares_for(requests: int, resources: int) -> Shares:
    """Room for one epoch."""
    controls, least = np.zeros((requests, len(USUAL))), np.zeros((requests, resources))
    return Shares(np.zeros(requests, np.int64), controls, least, *np.zeros((2, resources)))


@pasted
def controls_in(row: Floats) -> Controls:
    """Those of a row of `Shares.controls`."""
    return Controls(row[0], row[1], row[2])


@kernel
def share_out(problem: Instance, outlook: Outlook, shares: Shares, asks: Plan) -> None:
    """Change each request's ask into what it gets. Each was made as if it were alone."""
    order = shares.order[: len(problem.queue)]
    _put_in_order(problem, order)
    for resource in range(len(problem.resources)):
        shares.left[resource], shares.beyond[resource] = problem.resources[resource].free, 0.0
    for place, n in enumerate(order):
        ask, admitted = asks[n], True
        if ask.shared:
            admitted = _admit(problem.system, ask, shares, shares.least[n])
        for earlier in order[: place * (ask.helper >= 0)]:
            admitted &= asks[earlier].helper != ask.helper
        if not admitted:
            _refuse(problem, outlook, ask)
    for n in order:
        if asks[n].shared and not _grant(asks[n], shares, shares.least[n]):
            set_power_and_speeds(problem.system, asks[n], 1.0, controls_in(shares.controls[n]))
            miss_if_impossible(asks[n])


@inlined_kernel
def _put_in_order(problem: Instance, order: Ints) -> None:
    for n in range(len(order)):
        at, rank = n, _rank(problem.vehicles[problem.queue[n]])
        while at > 0 and rank < _rank(problem.vehicles[problem.queue[order[at - 1]]]):
            order[at] = order[at - 1]
            at -= 1
        order[at] = n


@inlined_kernel
def _rank(request: VehicleRow) -> tuple[float, float, np.uint64]:
    """The lot is drawn from the task and its place, so a recorded episode plays the same."""
    lot = np.uint64(0)
    for value in (request.cycles, request.cpu_hz, 1000 * request.x_m, 1000 * request.y_m):
        lot = subkey(lot, int(abs(value) % 2**60))
    return -request.priority, request.deadline_s, lot


@inlined_kernel
def _admit(system: SystemRow, ask: Placement, shares: Shares, least: Floats) -> bool:
    """Set aside the smallest sum of shares of the band and the RSUs that meets the deadline.

    With all that is left, let sending take a and the RSUs b, of the time T. Then those shares are
    sqrt(a) (sqrt(a) + sqrt(b)) / T and sqrt(b) (sqrt(a) + sqrt(b)) / T.
    """
    channels, own, on_rsus_s = shares.left[ask.band], ask.stages[OWN], 0.0
    for stage in ask.stages[: ask.stage_count]:
        stage.max_hz = shares.left[stage.resource]
        on_rsus_s += compute_time_s(stage.cycles, stage.max_hz)
    if not shortest_upload_s(ask, channels) < longest_upload_s(ask):
        return False
    time_s = ask.deadline_s - ask.fixed_s - compute_time_s(own.cycles, own.max_hz)
    sending_s = _at_full_power_s(system, ask, channels)
    of_band = max(
        (sending_s + math.sqrt(sending_s * on_rsus_s)) / time_s,
        sending_s / min(time_s - on_rsus_s, dwell_left_s(ask)),
    )
    channels = np.ceil(channels * min(of_band, 1.0))
    of_rsus = on_rsus_s / max(time_s - _at_full_power_s(system, ask, channels), on_rsus_s, 1e-300)
    _set_aside(shares, least, ask.band, channels, ask.channels)
    for stage in ask.stages[: ask.stage_count]:
        least_hz = of_rsus * stage.max_hz * (stage.cycles > 0)
        _set_aside(shares, least, stage.resource, least_hz, stage.cpu_hz)
    return True


@inlined_kernel
def _at_full_power_s(system: SystemRow, ask: Placement, channels: float) -> float:
    band_hz = channels * ask.channel_hz
    return upload_time_s(ask.nats, system.full_power_w, band_hz, ask.quality, ask.max_efficiency)


@inlined_kernel
def _set_aside(shares: Shares, least: Floats, resource: int, amount: float, asked: float) -> None:
    least[resource] = amount
    shares.left[resource] -= amount
    shares.beyond[resource] += max(asked - amount, 0.0)


@inlined_kernel
def _grant(ask: Placement, shares: Shares, least: Floats) -> bool:
    """Make the ask's share its limits. True if that is all that it has asked for."""
    channels = _share(shares, ask.band, least[ask.band], ask.channels, True)
    whole = channels >= ask.channels
    for stage in ask.stages[: ask.stage_count]:
        stage.max_hz = _share(shares, stage.resource, least[stage.resource], stage.cpu_hz, False)
        whole &= stage.max_hz >= stage.cpu_hz * (1 - 1e-12)
    ask.channels = ask.channels if whole else channels
    return whole


@inlined_kernel
def _share(shares: Shares, resource: int, least: float, asked: float, whole: bool) -> float:
    """Subchannels are rounded up, so the earlier asks get what does not divide."""
    beyond, left = max(asked - least, 0.0), max(shares.left[resource], 0.0)
    more = beyond * min(left / shares.beyond[resource], 1.0) if beyond > 0 else 0.0
    more = min(np.ceil(more - 1e-9) if whole else max(more, 0.0), left)
    shares.left[resource] -= more
    shares.beyond[resource] -= beyond
    return least + more


@inlined_kernel
def _refuse(problem: Instance, outlook: Outlook, ask: Placement) -> None:
    vehicle = problem.vehicles[ask.vehicle]
    if can_run_later(problem, outlook, ask.vehicle):
        place_in_queue(ask, vehicle)
    elif can_run_locally(problem.system, vehicle):
        place_whole(ask, problem, vehicle, problem.paths[ask.vehicle, OWN_PATH], 0)
        set_power_and_speeds(problem.system, ask, 1.0, USUAL)
    else:
        make_miss(ask)
    ask.cause = REFUSED
