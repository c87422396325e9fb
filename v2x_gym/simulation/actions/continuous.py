"""The flat action: from numbers in [-1, 1] to a valid decision, and back.

A *pick* chooses among what can meet the deadline: anything up to 0 takes the first, and (0, 1]
is divided evenly over all. A *dial* sets a resource within its `Span`, geometrically in the cube
of the action, so that it is gentle near 0 and still reaches both ends.
"""

import math

import numpy as np

from v2x_gym._jit import kernel
from v2x_gym.model.placement import (
    helper_slot,
    is_impossible,
    place_in_queue,
    place_locally,
    place_nowhere,
    place_on_helper,
    place_on_rsus,
    upload_efficiency,
)
from v2x_gym.model.records import LOCAL, MISS, OWN, V2V, WAIT, Floats, Ints, Problem, Record
from v2x_gym.model.roles import rsu_cuts
from v2x_gym.simulation.actions.feasibility import (
    Span,
    can_cut,
    can_run_locally,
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
from v2x_gym.simulation.state import Slots

DROP, TIER, HELPER, CUT, SUBCHANNELS, POWER, REQUEST_SPEED, HELPER_SPEED, FIRST_RSU = range(9)
"""From `FIRST_RSU` on, each RSU has its speed and, unless it is the last, its hand-over."""
RUN_LOCALLY, RSU_CUT, WAIT_IN_QUEUE = range(3)
"""Where a scenario has these choices, they follow the last RSU's entry."""

DROP_ABOVE, WAIT_ABOVE = 0.9, 0.5

MISS_CAUSES = (
    "",
    "dropped",
    "subchannels",
    "coverage",
    "deadline",
    "masked",
    "no room",
    "overflow",
    "expired",
)
SERVED, DROPPED, NO_SUBCHANNELS, LEAVES_COVERAGE, TOO_LATE, MASKED, NO_ROOM, OVERFLOW = range(8)
EXPIRED = MISS_CAUSES.index("expired")


def action_names(slots: Slots) -> list[str]:
    """The name of each entry of an action."""
    names = ["drop", "tier", "helper", "cut", "subchannels", "power"]
    names += ["request_speed", "helper_speed"]
    names += [f"rsu{r}_{entry}" for r in range(slots.rsus) for entry in ("speed", "handover")]
    return names[:-1] + ["local", "rsu_cut"] * slots.extras.local + ["wait"] * slots.extras.waiting


@kernel
def decode(problem: Problem, action: Floats, placement: Record, least_s: Floats) -> int:
    """Turn an action into a placement for the first request. Returns the cause of a miss."""
    cause = _decode_tier(problem, action, placement, least_s)
    if is_impossible(placement):
        place_nowhere(placement, problem.queue[0])
        return TOO_LATE
    return cause


@kernel
def _decode_tier(problem: Problem, action: Floats, placement: Record, least_s: Floats) -> int:
    request = problem.queue[0]
    helpers = problem.vehicles[request].helpers
    if action[DROP] > DROP_ABOVE:
        place_nowhere(placement, request)
        return why_dropped(problem, least_s)
    if problem.system.waiting and action[_added(least_s, WAIT_IN_QUEUE)] > WAIT_ABOVE:
        place_in_queue(placement, request)
        return SERVED
    alone = can_run_locally(problem, request)
    if alone and action[_added(least_s, RUN_LOCALLY)] > 0:
        decode_locally(problem, action, placement)
        return SERVED
    if (action[TIER] > 0 or helpers == 0) and decode_rsus(problem, action, placement, least_s):
        return SERVED
    if helpers > 0:
        decode_helper(problem, request, _pick(action[HELPER], helpers), action, placement)
        return SERVED
    if alone:
        decode_locally(problem, action, placement)
        return SERVED
    place_nowhere(placement, request)
    return why_no_rsu(problem, least_s)


@kernel
def _added(least_s: Floats, entry: int) -> int:
    """The place of one of the added entries. `least_s` has a row for each RSU's slot."""
    return FIRST_RSU + 2 * len(least_s) - 1 + entry


@kernel
def decode_locally(problem: Problem, action: Floats, placement: Record) -> None:
    """The local part of an action."""
    place_locally(placement, problem, problem.queue[0])
    decode_pace(problem.system, action, placement)


@kernel
def decode_helper(
    problem: Problem, request: int, slot: int, action: Floats, placement: Record
) -> None:
    """The V2V part of an action, for a given helper."""
    rank = _pick(action[CUT], count_cuts(problem, request, slot)) if action[CUT] > 0 else 0
    place_on_helper(placement, problem, request, slot, ranked_cut(problem, request, slot, rank))
    decode_pace(problem.system, action, placement)


@kernel
def decode_rsus(problem: Problem, action: Floats, placement: Record, least_s: Floats) -> bool:
    """The RSU part of an action. False if no route can meet the deadline."""
    request, cut = problem.queue[0], 0
    cuts = rsu_cuts(problem.system, problem.vehicles[request])
    if cuts > 1:
        fill_least_times(problem, request, least_s)
        pick = action[_added(least_s, RSU_CUT)]
        rank = _pick(pick, _cuts_below(problem, cuts, least_s)) if pick > 0 else 0
        while cut < cuts - 1:
            rank -= can_cut(problem, request, cut, least_s)
            if rank < 0:
                break
            cut += 1
    return decode_after_cut(problem, cut, action, placement, least_s)


@kernel
def _cuts_below(problem: Problem, end: int, least_s: Floats) -> int:
    """How many of the cuts before the RSUs, below `end`, can meet the deadline."""
    count = 0
    for cut in range(end):
        count += can_cut(problem, problem.queue[0], cut, least_s)
    return count


@kernel
def decode_after_cut(
    problem: Problem, cut: int, action: Floats, placement: Record, least_s: Floats
) -> bool:
    """The same for a given cut."""
    request = problem.queue[0]
    subtasks = problem.vehicles[request].subtasks
    left_s = time_after_upload_s(problem, request, cut, problem.system.free_subchannels)
    for r in range(len(problem.rsus)):
        placement.route[r] = subtasks
    stays = action[FIRST_RSU + 1] <= 0 and leg_s(problem, request, 0, cut, subtasks) < left_s
    if not stays and not _decode_route(problem, cut, action, placement.route, left_s, least_s):
        return False
    place_on_rsus(placement, problem, request, cut, placement.route)
    wanted = action[SUBCHANNELS]
    placement.channels = np.rint(_dial(wanted, subchannel_span(problem, placement, wanted < 0)))
    decode_pace(problem.system, action, placement)
    return True


@kernel
def _decode_route(
    problem: Problem, cut: int, action: Floats, route: Ints, left_s: float, least_s: Floats
) -> bool:
    """Shorten a route that keeps all on the first RSU, one hand-over at a time."""
    request = problem.queue[0]
    fill_least_times(problem, request, least_s)
    if not least_s[0, cut] < left_s:
        return False
    start = cut
    for r in range(len(problem.rsus) - 1):
        end, pick = route[r], action[FIRST_RSU + 2 * r + 1]
        rank = (
            _pick(pick, _ends_after(problem, r, start, start - 1, left_s, least_s))
            if pick > 0
            else 0
        )
        while end > start:
            rank -= _can_end(problem, r, start, end, left_s, least_s)
            if rank < 0:
                break
            end -= 1
        left_s -= leg_s(problem, request, r, start, end)
        route[r] = start = end
    return True


@kernel
def why_dropped(problem: Problem, least_s: Floats) -> int:
    """A drop is the cause of a miss only if something could have served the first request."""
    request = problem.queue[0]
    vehicle = problem.vehicles[request]
    if vehicle.helpers > 0 or can_run_locally(problem, request):
        return DROPPED
    fill_least_times(problem, request, least_s)
    if _cuts_below(problem, rsu_cuts(problem.system, vehicle), least_s):
        return DROPPED
    return why_no_rsu(problem, least_s)


@kernel
def why_no_rsu(problem: Problem, least_s: Floats) -> int:
    """Why no route can serve the first request. `least_s` must be filled for it."""
    request, system = problem.queue[0], problem.system
    left_s = time_after_upload_s(problem, request, 0, system.subchannels)
    if system.subchannels == 0 or least_s[0, 0] < left_s:
        return NO_SUBCHANNELS
    vehicle = problem.vehicles[request]
    leaves_first = left_s == -math.inf and vehicle.dwell_s < vehicle.deadline_s
    return LEAVES_COVERAGE if leaves_first else TOO_LATE


@kernel
def encode(problem: Problem, placement: Record, action: Floats, least_s: Floats) -> None:
    """The action that decodes to a valid placement for the first request."""
    request = problem.queue[0]
    for entry in range(len(action)):
        action[entry] = 0.0
    if placement.tier == MISS:
        action[DROP] = 1.0
        return
    if placement.tier == WAIT:
        action[_added(least_s, WAIT_IN_QUEUE)] = 1.0
        return
    placement.stages[OWN].max_hz = problem.vehicles[request].free_hz
    if placement.tier == LOCAL:
        action[_added(least_s, RUN_LOCALLY)] = 0.5
    elif placement.tier == V2V:
        slot = helper_slot(problem, request, placement.helper)
        cuts, rank = count_cuts(problem, request, slot), 0
        while (
            rank < cuts
            and ranked_cut(problem, request, slot, rank) != placement.stages[OWN].subtasks
        ):
            rank += 1
        action[TIER] = -0.5
        action[HELPER] = _unpick(slot, problem.vehicles[request].helpers)
        action[CUT] = _unpick(rank, cuts)
    else:
        action[TIER] = 0.5
        _encode_route(problem, placement, action, least_s)
        action[SUBCHANNELS] = _undial(placement.channels, subchannel_span(problem, placement, True))

    if placement.channels > 0:
        efficiencies = efficiency_span(problem.system, placement)
        action[POWER] = _undial(upload_efficiency(placement), efficiencies)
    for k in range(OWN, placement.stage_count):
        if placement.stages[k].cycles > 0:
            speed = _undial(placement.stages[k].cpu_hz, speed_span(placement, k))
            action[_speed_entry(placement, k)] = speed


@kernel
def _encode_route(problem: Problem, placement: Record, action: Floats, least_s: Floats) -> None:
    request, start = problem.queue[0], placement.stages[OWN].subtasks
    left_s = time_after_upload_s(problem, request, start, problem.system.free_subchannels)
    fill_least_times(problem, request, least_s)
    if start:
        count = _cuts_below(problem, problem.vehicles[request].subtasks, least_s)
        action[_added(least_s, RSU_CUT)] = _unpick(_cuts_below(problem, start, least_s), count)
    for r in range(len(problem.rsus) - 1):
        end = start + placement.stages[r].subtasks
        rank = _ends_after(problem, r, start, end, left_s, least_s)
        count = _ends_after(problem, r, start, start - 1, left_s, least_s)
        action[FIRST_RSU + 2 * r + 1] = _unpick(rank, count)
        left_s -= leg_s(problem, request, r, start, end)
        start = end
    for r in range(len(problem.rsus)):
        placement.stages[r].max_hz = problem.rsus[r].free_hz


@kernel
def _can_end(
    problem: Problem, r: int, start: int, end: int, left_s: float, least_s: Floats
) -> bool:
    return bool(leg_s(problem, problem.queue[0], r, start, end) + least_s[r + 1, end] <= left_s)


@kernel
def _ends_after(
    problem: Problem, r: int, start: int, after: int, left_s: float, least_s: Floats
) -> int:
    """At how many subtasks beyond `after` RSU r can hand over and still meet the deadline."""
    count = 0
    for end in range(after + 1, problem.vehicles[problem.queue[0]].subtasks + 1):
        count += _can_end(problem, r, start, end, left_s, least_s)
    return count


@kernel
def decode_pace(system: Record, action: Floats, placement: Record) -> None:
    """The power and the speeds of an action."""
    if placement.channels > 0:
        set_efficiency(placement, _dial(action[POWER], efficiency_span(system, placement)))
    for k in range(OWN, placement.stage_count):
        if placement.stages[k].cycles > 0:
            speed = action[_speed_entry(placement, k)]
            placement.stages[k].cpu_hz = _dial(speed, speed_span(placement, k))


@kernel
def _speed_entry(placement: Record, k: int) -> int:
    return REQUEST_SPEED if k == OWN else FIRST_RSU + 2 * k if placement.rsus else HELPER_SPEED


@kernel
def _pick(value: float, count: int) -> int:
    return max(min(int(min(max(value, 0.0), 1.0) * count), count - 1), 0)


@kernel
def _unpick(rank: int, count: int) -> float:
    return min((rank + 0.5) / max(count, 1), 1.0) if rank > 0 else 0.0


@kernel
def _dial(value: float, span: Span) -> float:
    end = span.most if value > 0 else span.least
    if value == 0 or end == span.usual:
        return span.usual
    turn = abs(float(value))
    return end if turn >= 1 else span.usual * math.exp(turn**3 * math.log(end / span.usual))


@kernel
def _undial(wanted: float, span: Span) -> float:
    end = span.most if wanted > span.usual else span.least
    if end == span.usual:
        return 0.0
    turn = min(math.log(wanted / span.usual) / math.log(end / span.usual), 1.0)
    return math.copysign(abs(turn) ** (1 / 3), wanted - span.usual)
