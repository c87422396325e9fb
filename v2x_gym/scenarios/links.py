"""Move all links of an epoch on, where a scenario has a `channel`.

A vehicle's index changes as others leave, so its links are kept at a *seat* that stays its own.
`links` is [seat, cell or `MAX_CELLS` + seat]. The unused link of a seat to itself marks it.
"""

import numpy as np

from v2x_gym._jit import inlined_kernel, kernel
from v2x_gym.model.draws import subkey
from v2x_gym.model.limits import MAX_CELLS
from v2x_gym.model.records import Instance, VehicleRow
from v2x_gym.model.rows import Floats, Rows
from v2x_gym.model.uplinks import covers
from v2x_gym.scenarios.channel import LinkModel, LinkState, move_link
from v2x_gym.scenarios.traffic import Road, draw_arrival

_CHANNEL, _CELLS = 2**41, 2**40
"""A stream of a vehicle's key, and the numbers that stand for the cells."""


@kernel
def move_links(
    road: Road,
    channel: Rows[LinkModel] | None,
    problem: Instance,
    episode: int,
    epoch: int,
    links: Rows[Rows[LinkState]],
    fading: Floats,
    everything: bool,
) -> None:
    """Fill `fading`, as [vehicle, helper or cell], for the links that a request could use.

    `episode` tells this one from the others that `links` has seen. With `everything`, each other
    link gets a draw without a memory. Where one row of `links` is all, no link has a memory.
    """
    if channel is None:
        return
    v2i, v2v = channel[0], channel[1]
    system, vehicles, spare = problem.system, problem.vehicles, links[-1, -1]
    own_key, seats = subkey(np.uint64(0), episode), len(links) - 1
    if seats:
        _take_seats(vehicles, own_key, epoch, links)
    for index, vehicle in enumerate(vehicles):
        asks = _may_ask(road, epoch, vehicle)
        if not (asks or everything):
            continue
        key, tag = subkey(subkey(vehicle.key, _CHANNEL), epoch), subkey(own_key, vehicle.number)
        for cell in range(-system.cells * v2i.used, 0):
            band, number = problem.resources[cell], _CELLS + system.cells + cell
            needed, fading[index, cell] = asks and covers(band, vehicle), 1.0
            if needed or everything:
                link = links[vehicle.seat, system.cells + cell] if needed and seats else spare
                x_m, y_m, z_m = band.antenna_m[0], band.antenna_m[1], band.antenna_m[2]
                offset_m = x_m - vehicle.x_m, y_m - vehicle.y_m, z_m
                fading[index, cell] = _move(v2i, link, spare, tag, key, number, offset_m)
        for other in range(len(vehicles) * v2v.used):
            helper = vehicles[other]
            offset_m = helper.x_m - vehicle.x_m, helper.y_m - vehicle.y_m, 0.0
            near = asks and abs(offset_m[0]) <= system.v2v_range_m
            needed = near and not _may_ask(road, epoch, helper)
            if needed or everything:
                link = links[vehicle.seat, MAX_CELLS + helper.seat] if needed and seats else spare
                fading[index, other] = _move(v2v, link, spare, tag, key, helper.number, offset_m)


@kernel
def _move(
    kind: LinkModel,
    link: LinkState,
    spare: LinkState,
    tag: np.uint64,
    key: np.uint64,
    other: int,
    offset_m: tuple[float, float, float],
) -> float:
    spare.tag = np.uint64(0)  # so that it remembers nothing
    return move_link(kind, link, subkey(tag, other), subkey(key, other), offset_m)


@inlined_kernel
def _may_ask(road: Road, epoch: int, vehicle: VehicleRow) -> bool:
    return vehicle.is_source if road.source_share else draw_arrival(road, epoch, False, vehicle)


@inlined_kernel
def _take_seats(
    vehicles: Rows[VehicleRow], episode_key: np.uint64, epoch: int, links: Rows[Rows[LinkState]]
) -> None:
    """A mark has its vehicle's tag, and as `shadow` the time at which that was last seen."""
    seats, now = len(links) - 1, float(subkey(episode_key, -1 - epoch) >> np.uint64(12))
    for vehicle in vehicles:
        tag, hint, vehicle.seat = subkey(episode_key, vehicle.number), vehicle.seat, -1
        for step in range(seats * (epoch > 0)):
            seat = (hint + step) % seats
            if links[seat, MAX_CELLS + seat].tag == tag:
                vehicle.seat, links[seat, MAX_CELLS + seat].shadow = seat, now
                break
    free = 0
    for vehicle in vehicles:
        if vehicle.seat < 0:
            while links[free, MAX_CELLS + free].shadow == now:
                free += 1
            vehicle.seat, mark = free, links[free, MAX_CELLS + free]
            mark.tag, mark.shadow = subkey(episode_key, vehicle.number), now


@inlined_kernel
def rows_used(channel: Rows[LinkModel] | None, fading: Floats) -> tuple[int, int]:
    """How many rows of `fading` count for V2I and for V2V: all or none."""
    if channel is None:
        return 0, 0
    return len(fading) * channel[0].used, len(fading) * channel[1].used
