"""The options action: one of a request's feasible options, and offsets from the usual resources.

An option is a row of integers: the tier, then a helper's slot and the cut, or a route's ends.
Lists are cut short by delay alone, so nothing here ranks by energy.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from v2x_gym._jit import kernel
from v2x_gym.model.limits import MAX_RSUS, TOLERANCE
from v2x_gym.model.placement import (
    busy_s,
    helper_slot,
    next_route,
    place_nowhere,
    place_on_helper,
    place_on_rsus,
    upload_efficiency,
)
from v2x_gym.model.records import (
    MISS,
    OWN,
    PLACEMENT,
    RSU,
    V2V,
    Floats,
    Ints,
    Problem,
    Record,
    Records,
)
from v2x_gym.simulation.actions.feasibility import (
    Span,
    count_cuts,
    efficiency_span,
    fill_least_times,
    leg_s,
    ranked_cut,
    set_efficiency,
    speed_span,
    subchannel_span,
    time_after_upload_s,
)
from v2x_gym.simulation.simulator import Simulator
from v2x_gym.simulation.state import DECIDING, Slots, State, compiled_remainder, refuse_local

HELPERS, CUTS, ROUTES = 8, 4, 12
OPTIONS = 1 + ROUTES + HELPERS * CUTS
_WHOLE_ROUTES = 6
OFFSETS = ("subchannels", "power", "first_speed", "early")
"""What each offset moves away from its usual value. Later ones may be left out, and are then 0."""

CHANNELS_UNIT, _EFFICIENCY_UNIT, _SPEED_UNIT, _EARLY_UNIT = 0.25, 0.6, 0.08, 0.1
LARGEST_OFFSET = 30.0


class OptionList(NamedTuple):
    """Room for one request's options."""

    rows: Ints
    delays_s: Floats
    """Of the routes."""
    least_s: Floats
    wide: bool
    """Whether it also lists the whole task on each RSU, and as many cuts as there is room for."""


def empty_option_list(slots: Slots, wide: bool) -> OptionList:
    """Room for any request's options."""
    rows = np.zeros((OPTIONS, 1 + MAX_RSUS), np.int64)
    least_s = np.zeros((slots.rsus, slots.subtasks + 1))
    return OptionList(rows, np.zeros(ROUTES + 1), least_s, wide)


class OptionActions:
    """An action is an option's number and that many offsets."""

    solver = ""

    def __init__(self, simulator: Simulator, wide: bool, offsets: int = len(OFFSETS)) -> None:
        refuse_local(simulator.slots, "the options")
        self._simulator = simulator
        self._lists = [empty_option_list(simulator.slots, wide) for _ in range(simulator.threads)]
        self._placements = np.zeros(simulator.count, PLACEMENT)
        high = np.array([OPTIONS] + [LARGEST_OFFSET] * offsets, np.float32)
        self.space = spaces.Box(-high, high)

    def masks(self) -> Any:
        """[world, option]: which are listed. The drop always is."""
        counts = np.ones(self._simulator.count, np.int64)
        self._simulator.each(_count, self._lists, counts)
        return np.arange(OPTIONS) < counts[:, None]

    def to_continuous(self, chosen: Floats) -> Floats:
        """The same decisions as actions of `V2XMEC-v0`. An unlisted option is a drop."""
        padded = np.zeros((self._simulator.count, 1 + len(OFFSETS)), np.float32)
        padded[:, : chosen.shape[1]] = chosen
        self._simulator.each(_place, self._lists, padded, self._placements)
        return self._simulator.encode(self._placements)

    def for_placements(self, placements: Records, nearest: bool = False) -> Floats:
        """The actions for placements. Where the option is not listed: NaN, or the `nearest`."""
        actions = np.zeros((self._simulator.count, 1 + len(OFFSETS)), np.float32)
        _encode(self._simulator.state, self._lists[0], placements, nearest, actions)
        actions[actions[:, 0] < 0] = np.nan
        return np.clip(actions[:, : len(self.space.low)], self.space.low, self.space.high)


@kernel
def _count(state: State, listed: OptionList, counts: Ints) -> None:
    for w in range(len(counts)):
        if state.status[w].phase == DECIDING:
            counts[w] = list_options(compiled_remainder(state, w), listed)


@kernel
def _place(state: State, listed: OptionList, chosen: Floats, placements: Records) -> None:
    for w in range(len(chosen)):
        if state.status[w].phase == DECIDING:
            problem = compiled_remainder(state, w)
            count = list_options(problem, listed)
            index = int(chosen[w, 0]) if 0 <= chosen[w, 0] < count else 0
            place_option(placements[w], problem, listed.rows[index], chosen[w][1:])


@kernel
def _encode(
    state: State, listed: OptionList, placements: Records, nearest: bool, actions: Floats
) -> None:
    for w in range(len(actions)):
        if state.status[w].phase == DECIDING:
            problem, least = compiled_remainder(state, w), math.inf
            for index in range(list_options(problem, listed)):
                distance = _distance(problem, placements[w], listed.rows[index])
                if distance < least:
                    least, actions[w, 0] = distance, index if nearest or distance == 0 else -1
            _fill_offsets(problem, placements[w], actions[w][1:])


@kernel
def list_options(problem: Problem, listed: OptionList) -> int:
    """Write the first request's options and count them: the drop, routes, then helpers and cuts."""
    request, options = problem.queue[0], listed.rows
    options[0, 0] = MISS
    count = 1 + _quickest_routes(problem, options[1:], listed)
    helpers, cuts = min(problem.vehicles[request].helpers, HELPERS), CUTS
    if listed.wide:
        count = _add_whole_routes(problem, options, count)
        cuts = (OPTIONS - count) // max(helpers, 1)
    for slot in range(helpers):
        for rank in range(min(count_cuts(problem, request, slot), cuts)):
            options[count, 0], options[count, 1] = V2V, slot
            options[count, 2] = ranked_cut(problem, request, slot, rank)
            count += 1
    return count


@kernel
def place_option(placement: Record, problem: Problem, option: Ints, offsets: Floats) -> None:
    """Give the first request an option, with resources offset from the usual ones."""
    request = problem.queue[0]
    if option[0] == MISS:
        place_nowhere(placement, request)
        return
    if option[0] == V2V:
        place_on_helper(placement, problem, request, option[1], option[2])
    else:
        place_on_rsus(placement, problem, request, 0, option[1:])
        channels = subchannel_span(problem, placement, True)
        wanted = channels.usual * math.exp(CHANNELS_UNIT * offsets[0])
        placement.channels = round(_within(channels, wanted))
    set_pace(problem.system, placement, offsets[1], offsets[2], offsets[3])


@kernel
def set_pace(
    system: Record, placement: Record, power: float, first_speed: float, early: float
) -> None:
    """Set the upload and the speeds from offsets. Stages after the first keep an even pace."""
    span = efficiency_span(system, placement)
    set_efficiency(placement, _within(span, span.usual + _EFFICIENCY_UNIT * power))
    factor = math.exp(_SPEED_UNIT * first_speed) if working_stages(placement) > 1 else 1.0
    deadline_s = placement.deadline_s
    if early > 0:
        placement.deadline_s *= math.exp(-_EARLY_UNIT * early)
    for k in range(OWN, placement.stage_count):
        if placement.stages[k].cycles > 0:
            span = speed_span(placement, k)
            placement.stages[k].cpu_hz, factor = _within(span, span.usual * factor), 1.0
    placement.deadline_s = deadline_s


@kernel
def _fill_offsets(problem: Problem, placement: Record, offsets: Floats) -> None:
    """The offsets that come nearest to a placement's resources."""
    if placement.tier == MISS:
        return
    if placement.tier == RSU:
        usual = subchannel_span(problem, placement, True).usual
        offsets[0] = math.log(placement.channels / usual) / CHANNELS_UNIT
    used = upload_efficiency(placement)
    offsets[1] = (used - efficiency_span(problem.system, placement).usual) / _EFFICIENCY_UNIT
    deadline_s, delay_s = placement.deadline_s, busy_s(placement)
    if delay_s < deadline_s * (1 - TOLERANCE):
        offsets[3], placement.deadline_s = math.log(deadline_s / delay_s) / _EARLY_UNIT, delay_s
    for k in range(placement.stage_count - 1, OWN - 1, -1):
        if placement.stages[k].cycles > 0:
            ratio = placement.stages[k].cpu_hz / speed_span(placement, k).usual
            offsets[2] = math.log(ratio) / _SPEED_UNIT
    placement.deadline_s = deadline_s


@kernel
def working_stages(placement: Record) -> int:
    """The number of devices that compute."""
    count = 0
    for k in range(OWN, placement.stage_count):
        count += placement.stages[k].cycles > 0
    return count


@kernel
def _distance(problem: Problem, placement: Record, option: Ints) -> float:
    """0 if the placement takes that option. Else it grows with the subtasks that move."""
    if option[0] != placement.tier:
        return 1e6 if option[0] == MISS else 1e5
    if option[0] == V2V:
        slot = helper_slot(problem, placement.vehicle, placement.helper)
        return 1e4 * (option[1] != slot) + abs(option[2] - placement.stages[OWN].subtasks)
    moved = done = 0
    for r in range(placement.stage_count):
        done += placement.stages[r].subtasks
        moved += abs(option[1 + r] - done)
    return moved


@kernel
def _quickest_routes(problem: Problem, options: Ints, listed: OptionList) -> int:
    """Keep the feasible routes with the least delay, in order."""
    request, rsus, delays_s = problem.queue[0], len(problem.rsus), listed.delays_s
    subtasks = problem.vehicles[request].subtasks
    below_s = time_after_upload_s(problem, request, 0, problem.system.free_subchannels)
    fill_least_times(problem, request, listed.least_s)
    route, count = options[ROUTES + 1, 1 : 1 + rsus], 0
    for r in range(rsus):
        route[r] = subtasks
    while True:
        # Routes that begin in the same way are skipped together, if that beginning is too slow.
        delay_s, r = 0.0, 0
        while r < rsus:
            delay_s += leg_s(problem, request, r, route[r - 1] if r else 0, route[r])
            if not delay_s + (listed.least_s[r + 1, route[r]] if r + 1 < rsus else 0.0) < below_s:
                break
            r += 1
        if r == rsus:
            at = count
            while at > 0 and delays_s[at - 1] > delay_s:
                delays_s[at] = delays_s[at - 1]
                for entry in range(1 + rsus):
                    options[at, entry] = options[at - 1, entry]
                at -= 1
            delays_s[at], options[at, 0] = delay_s, RSU
            for k in range(rsus):
                options[at, 1 + k] = route[k]
            count = min(count + 1, ROUTES)
            below_s = delays_s[ROUTES - 1] * (1 - 1e-12) if count == ROUTES else below_s
        for later in range(r + 1, rsus - 1):
            route[later] = route[r]
        if not next_route(route, subtasks):
            return count


@kernel
def _add_whole_routes(problem: Problem, options: Ints, count: int) -> int:
    """Add the feasible routes on which one of the first RSUs runs all, unless they are listed."""
    request, rsus = problem.queue[0], len(problem.rsus)
    subtasks = problem.vehicles[request].subtasks
    left_s = time_after_upload_s(problem, request, 0, problem.system.free_subchannels)
    for r in range(min(rsus, _WHOLE_ROUTES)):
        wanted = leg_s(problem, request, r, 0, subtasks) < left_s
        for index in range(1, count):
            wanted &= options[index, 1 + r] < subtasks or (r > 0 and options[index, r] > 0)
        if wanted:
            options[count, 0] = RSU
            for k in range(rsus):
                options[count, 1 + k] = subtasks * (k >= r)
            count += 1
        left_s -= leg_s(problem, request, r, 0, 0)
    return count


@kernel
def _within(span: Span, value: float) -> float:
    return min(max(value, span.least), span.most)
