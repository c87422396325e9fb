"""The default action: from numbers in [-1, 1] to a valid placement, and back.

A *pick* chooses among what can meet the deadline: anything up to 0 takes the first, and (0, 1]
is divided evenly over all. A *dial* sets a resource within its `Span`, geometrically in the cube
of the action, so that it is gentle near 0 and still reaches both ends.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from v2x_gym._jit import copy_record, inlined_kernel, kernel
from v2x_gym.model.choices import path_taken
from v2x_gym.model.feasibility import (
    can_run_locally,
    count_cuts,
    cuts_in_time,
    fill_least_times,
    leg_s,
    ranked_cut,
    time_for_servers_s,
)
from v2x_gym.model.placement import (
    is_missed,
    is_served,
    place,
    place_in_queue,
    place_nowhere,
    place_whole,
    renew_limits,
    upload_efficiency,
)
from v2x_gym.model.records import (
    NEAREST,
    OWN,
    OWN_PATH,
    Instance,
    PathRow,
    Placement,
    Plan,
    SystemRow,
    VehicleRow,
)
from v2x_gym.model.roles import rsu_cuts
from v2x_gym.model.rows import Floats
from v2x_gym.simulation.prefetch import prefetch_placement, prefetch_requests
from v2x_gym.simulation.simulator import Simulator
from v2x_gym.simulation.slots import Slots
from v2x_gym.simulation.state import DECIDING, State, compiled_remainder
from v2x_gym.views.base import as_actions, has_nan, refuse_nan
from v2x_gym.views.spans import (
    Span,
    efficiency_span,
    miss_if_impossible,
    set_efficiency,
    speed_span,
    subchannel_span,
)

_DROP, _TIER, _HELPER, _CUT, _SUBCHANNELS, _POWER = range(6)
_REQUEST_SPEED, _HELPER_SPEED, _FIRST_RSU = range(6, 9)
"""From `_FIRST_RSU` on, each RSU of the route has its speed, and all but the last a hand-over."""
_DROP_ABOVE, _WAIT_ABOVE = 0.9, 0.5


class Decoder(NamedTuple):
    """Where the entries stand that only some scenarios have, and working space."""

    local: int
    rsu_cut: int
    wait: int
    cell: int
    """The direction and the cloud follow it."""
    least_s: Floats
    """For `fill_least_times`."""
    trial: Plan
    """One placement. It is in an array, because numba is slow to dispatch on a bare record."""
    zero_action: Floats
    """Only to be read."""


def action_names(slots: Slots) -> list[str]:
    """The name of each entry of an action."""
    names = ["drop", "tier", "helper", "cut", "subchannels", "power"]
    names += ["request_speed", "helper_speed"]
    names += [f"rsu{r}_{entry}" for r in range(slots.rsus) for entry in ("speed", "handover")]
    names = names[:-1] + ["local", "rsu_cut"] * slots.extras.local + ["wait"] * slots.extras.waiting
    return names + ["cell", "direction", "cloud"] * slots.extras.road


def decoder_for(slots: Slots) -> Decoder:
    """Room for one thread."""
    names = action_names(slots)
    local, rsu_cut, wait, cell = (
        names.index(one) if one in names else -1 for one in Decoder._fields[:4]
    )
    least_s, zeros = np.zeros((slots.rsus, slots.subtasks + 1)), np.zeros(len(names), np.float32)
    return Decoder(local, rsu_cut, wait, cell, least_s, Placement.zeros(1), zeros)


class ContinuousActions:
    """The actions of `V2XMEC-v0` itself."""

    solver = ""

    def __init__(self, simulator: Simulator) -> None:
        self._simulator = simulator
        self.names: Sequence[str] = action_names(simulator.slots)
        self.space = spaces.Box(-1.0, 1.0, (len(self.names),), np.float32)
        self._decoders = [decoder_for(simulator.slots) for _ in range(simulator.threads)]

    def decode(self, chosen: Any, placements: Plan) -> Plan:
        """Fill in and return the placements that a batch of actions stands for."""
        actions = as_actions(chosen, (len(placements), len(self.names)))
        if not all(self._simulator.each(_decode_all, self._decoders, actions, placements)):
            refuse_nan(actions, self.names)
        return placements

    def encode(self, placements: Plan) -> Floats:
        """The actions that carry out valid placements."""
        actions = np.zeros((len(placements), len(self.names)), np.float32)
        self._simulator.each(_encode_all, self._decoders, placements, actions)
        return actions


@inlined_kernel
def _decode_all(state: State, decoder: Decoder, actions: Floats, placements: Plan) -> bool:
    if has_nan(actions):
        return False
    for w in range(len(actions)):
        prefetch_requests(state, w)
        prefetch_placement(placements, w)
        if state.status[w].phase == DECIDING:
            _decode(compiled_remainder(state, w), actions[w], placements[w], decoder)
            miss_if_impossible(placements[w])
    return True


@inlined_kernel
def _decode(problem: Instance, action: Floats, placement: Placement, decoder: Decoder) -> None:
    request = problem.queue[0]
    vehicle = problem.vehicles[request]
    if action[_DROP] > _DROP_ABOVE:
        place_nowhere(placement, vehicle)
        return
    if problem.system.waiting and action[decoder.wait] > _WAIT_ABOVE:
        place_in_queue(placement, vehicle)
        return
    alone, index = can_run_locally(problem.system, vehicle), OWN_PATH
    if not (alone and action[decoder.local] > 0):
        wanted = action[_TIER] > 0 or vehicle.helpers == 0
        if wanted and decode_shared(problem, action, placement, decoder):
            return
        if vehicle.helpers > 0:
            index = vehicle.first_helper + _pick(action[_HELPER], vehicle.helpers)
        elif not alone:
            place_nowhere(placement, vehicle)
            return
    path, rank = problem.paths[request, index], 0
    if path.servers and action[_CUT] > 0:
        rank = _pick(action[_CUT], count_cuts(problem, vehicle, path))
    place_whole(placement, problem, vehicle, path, ranked_cut(problem, vehicle, path, rank))
    decode_pace(problem.system, action, placement)


@inlined_kernel
def decode_shared(
    problem: Instance, action: Floats, placement: Placement, decoder: Decoder
) -> bool:
    """The RSUs' part of an action. False if no route can meet the deadline.

    If the path that it asks for is too slow, the one that is most like it takes its place.
    """
    vehicle, passed = problem.vehicles[problem.queue[0]], -1
    for _ in range(NEAREST, vehicle.first_helper):
        index, least = NEAREST, math.inf
        for other in range(NEAREST, vehicle.first_helper * (decoder.cell >= 0)):
            unlike = _unlikeness(vehicle, problem.paths[vehicle.index, other], action, decoder.cell)
            if passed < unlike < least:
                index, least = other, unlike
        if _decode_on(problem, problem.paths[vehicle.index, index], action, placement, decoder):
            return True
        passed = int(min(least, 1e18))
    return False


@inlined_kernel
def _unlikeness(vehicle: VehicleRow, path: PathRow, action: Floats, at: int) -> int:
    """Another direction counts least, then another part in the cloud, and another cell most."""
    cloud = abs(vehicle.subtasks - path.last - _pick(action[at + 2], vehicle.subtasks + 1))
    rank = abs(path.rank - _pick(action[at], vehicle.cells))
    return (((rank << 12) + 2 * cloud + (path.onward != (action[at + 1] > 0))) << 16) + path.index


@inlined_kernel
def _decode_on(
    problem: Instance, path: PathRow, action: Floats, placement: Placement, decoder: Decoder
) -> bool:
    vehicle, cut, least_s = problem.vehicles[problem.queue[0]], 0, decoder.least_s
    cuts = rsu_cuts(problem.system, vehicle, path)
    if cuts > 1:
        fill_least_times(problem, vehicle, path, least_s)
        pick = action[decoder.rsu_cut]
        rank = (
            _pick(pick, cuts_in_time(problem, vehicle, path, 0, cuts, least_s)) if pick > 0 else 0
        )
        while cut < cuts - 1:
            rank -= cuts_in_time(problem, vehicle, path, cut, cut + 1, least_s)
            if rank < 0:
                break
            cut += 1
    return decode_after_cut(problem, path, cut, action, placement, least_s)


@inlined_kernel
def decode_after_cut(
    problem: Instance,
    path: PathRow,
    cut: int,
    action: Floats,
    placement: Placement,
    least_s: Floats,
) -> bool:
    """The same for a given path and cut."""
    vehicle, route = problem.vehicles[problem.queue[0]], placement.route
    left_s = time_for_servers_s(problem, vehicle, path, cut)
    for k in range(path.servers):
        route[k] = path.last
    whole_s = leg_s(problem, vehicle, path, 0, cut, path.last)
    if action[_FIRST_RSU + 1] > 0 or not whole_s < left_s:
        fill_least_times(problem, vehicle, path, least_s)
        if not least_s[0, cut] < left_s:
            return False
        start = cut
        for k in range(path.servers - 1):  # shorten the route, one hand-over at a time
            end, pick, rank = path.last, action[_FIRST_RSU + 2 * k + 1], 0
            if pick > 0:
                rank = _pick(pick, _ends_in(problem, path, k, start, start, end, left_s, least_s))
            while end > start:
                rank -= _ends_in(problem, path, k, start, end, end, left_s, least_s)
                if rank < 0:
                    break
                end -= 1
            left_s -= leg_s(problem, vehicle, path, k, start, end)
            route[k] = start = end
    place(placement, problem, vehicle, path, cut)
    wanted = action[_SUBCHANNELS]
    placement.channels = np.rint(_dial(wanted, subchannel_span(problem, placement, wanted < 0)))
    decode_pace(problem.system, action, placement)
    return True


@inlined_kernel
def _ends_in(
    problem: Instance,
    path: PathRow,
    k: int,
    start: int,
    first: int,
    last: int,
    left_s: float,
    least_s: Floats,
) -> int:
    """At how many subtasks, from `first` to `last`, server k can hand over and still be in time."""
    vehicle, count = problem.vehicles[problem.queue[0]], 0
    for end in range(first, last + 1):
        count += leg_s(problem, vehicle, path, k, start, end) + least_s[k + 1, end] <= left_s
    return count


@inlined_kernel
def decode_pace(system: SystemRow, action: Floats, placement: Placement) -> None:
    """The power and the speeds of an action."""
    if placement.channels > 0:
        set_efficiency(placement, _dial(action[_POWER], efficiency_span(system, placement)))
    for k in range(OWN, placement.stage_count):
        if placement.stages[k].cycles > 0:
            speed = action[_speed_entry(placement, k)]
            placement.stages[k].cpu_hz = _dial(speed, speed_span(placement, k))


@kernel
def _encode_all(state: State, decoder: Decoder, placements: Plan, actions: Floats) -> None:
    for w in range(len(actions)):
        placement = decoder.trial[0]
        copy_record(placements[w], placement)
        if state.status[w].phase != DECIDING:
            continue
        if is_served(placement):
            _encode(compiled_remainder(state, w), placement, actions[w], decoder)
        else:
            actions[w, _DROP if is_missed(placement) else decoder.wait] = 1.0


@kernel
def _encode(problem: Instance, placement: Placement, action: Floats, decoder: Decoder) -> None:
    renew_limits(problem, placement)
    vehicle, index = problem.vehicles[placement.vehicle], path_taken(problem, placement)
    path, cut = problem.paths[placement.vehicle, index], placement.stages[OWN].subtasks
    if path.shared:
        action[_TIER] = 0.5
        _encode_route(problem, path, placement, action, decoder)
        action[_SUBCHANNELS] = _undial(
            placement.channels, subchannel_span(problem, placement, True)
        )
    elif path.servers:
        cuts, rank = count_cuts(problem, vehicle, path), 0
        while rank < cuts and ranked_cut(problem, vehicle, path, rank) != cut:
            rank += 1
        action[_TIER], action[_CUT] = -0.5, _unpick(rank, cuts)
        action[_HELPER] = _unpick(index - vehicle.first_helper, vehicle.helpers)
    else:
        action[decoder.local] = 0.5

    if placement.channels > 0:
        efficiencies = efficiency_span(problem.system, placement)
        action[_POWER] = _undial(upload_efficiency(placement), efficiencies)
    for k in range(OWN, placement.stage_count):
        if placement.stages[k].cycles > 0:
            speed = _undial(placement.stages[k].cpu_hz, speed_span(placement, k))
            action[_speed_entry(placement, k)] = speed


@kernel
def _encode_route(
    problem: Instance, path: PathRow, placement: Placement, action: Floats, decoder: Decoder
) -> None:
    vehicle, least_s = problem.vehicles[placement.vehicle], decoder.least_s
    start, last = placement.stages[OWN].subtasks, path.last
    if decoder.cell >= 0:
        action[decoder.cell], action[decoder.cell + 1] = (
            _unpick(path.rank, vehicle.cells),
            0.5 * path.onward,
        )
        action[decoder.cell + 2] = _unpick(placement.cloud, vehicle.subtasks + 1)
    left_s = time_for_servers_s(problem, vehicle, path, start)
    fill_least_times(problem, vehicle, path, least_s)
    if start:
        rank = cuts_in_time(problem, vehicle, path, 0, start, least_s)
        cuts = rsu_cuts(problem.system, vehicle, path)
        count = cuts_in_time(problem, vehicle, path, 0, cuts, least_s)
        action[decoder.rsu_cut] = _unpick(rank, count)
    for k in range(path.servers - 1):
        end = placement.route[k]
        rank = _ends_in(problem, path, k, start, end + 1, last, left_s, least_s)
        count = _ends_in(problem, path, k, start, start, last, left_s, least_s)
        action[_FIRST_RSU + 2 * k + 1] = _unpick(rank, count)
        left_s -= leg_s(problem, vehicle, path, k, start, end)
        start = end


@inlined_kernel
def _speed_entry(placement: Placement, k: int) -> int:
    return _REQUEST_SPEED if k == OWN else _FIRST_RSU + 2 * k if placement.shared else _HELPER_SPEED


@inlined_kernel
def _pick(value: float, count: int) -> int:
    return max(min(int(min(max(value, 0.0), 1.0) * count), count - 1), 0)


@inlined_kernel
def _unpick(rank: int, count: int) -> float:
    return min((rank + 0.5) / max(count, 1), 1.0) if rank > 0 else 0.0


@inlined_kernel
def _dial(value: float, span: Span) -> float:
    end = span.most if value > 0 else span.least
    if value == 0 or end == span.usual:
        return span.usual
    turn = abs(float(value))
    return end if turn >= 1 else span.usual * math.exp(turn**3 * math.log(end / span.usual))


@inlined_kernel
def _undial(wanted: float, span: Span) -> float:
    end = span.most if wanted > span.usual else span.least
    if end == span.usual:
        return 0.0
    turn = min(math.log(wanted / span.usual) / math.log(end / span.usual), 1.0)
    return math.copysign(abs(turn) ** (1 / 3), wanted - span.usual)
