"""Choose a column for each task by a beam search, in the order of arrival or of urgency.

Partial plans are ranked by their cost, plus the price of what they hold in entries that later
tasks could use. Of those that leave the same to later tasks, only the cheapest goes on.
"""

from collections.abc import Sequence

import numpy as np

from v2x_gym._jit import kernel
from v2x_gym.model.rows import Floats, Ints
from v2x_gym.solvers.online.stretch import ROUNDING, Stretch, TaskColumn, priced_j

_RISE = 0.5
"""The share of a blocked task's loss that is added to the prices."""
_SERVER_STEPS = 16
"""Plans count as the same if their loads on a scarce server differ by less than a step."""


def beam_search(
    stretch: Stretch,
    choices: Sequence[Sequence[TaskColumn]],
    prices: Floats,
    penalty_j: float,
    width: int,
) -> list[TaskColumn]:
    """A valid plan. Each task's choices must include giving up, which counts `penalty_j`."""
    order = _urgent_first(stretch) if stretch.road else list(range(len(choices)))
    choices = [choices[n] for n in order]
    passed = [[stretch.passed_turns(column) for column in listed] for listed in choices]
    touched = [
        np.unique(np.concatenate([*turns, *(column.entries for column in listed)]))
        for listed, turns in zip(choices, passed, strict=True)
    ]
    last_use = np.zeros(prices.size, np.int64)
    for n, own in enumerate(touched):
        last_use[own] = n
    steps = np.tile(stretch.units, (len(prices), 1))
    steps[:, stretch.servers] = _SERVER_STEPS * (prices[:, stretch.servers] > 0)
    places = np.zeros(prices.size, np.int64)
    salts = np.random.default_rng(0).integers(2**62, size=prices.size)

    entries, used, costs_j, trail = np.zeros(0, np.int64), np.zeros((1, 0)), np.zeros(1), []
    for n, listed in enumerate(choices):
        stretch.check_time()
        others = np.setdiff1d(touched[n], entries, assume_unique=True)
        entries, used = np.append(entries, others), np.pad(used, ((0, 0), (0, len(others))))
        wanted = np.zeros((len(listed), len(entries)))
        places[entries] = np.arange(len(entries))
        for row, column in zip(wanted, listed, strict=True):
            row[places[column.entries]] = column.amounts
        needed = wanted.copy()
        for row, turns in zip(wanted, passed[n], strict=True):
            row[places[turns]] = 1.0
        own_j = np.minimum(
            [column.cost_j for column in listed], penalty_j * stretch.priorities[order[n]]
        )
        live = last_use[entries] > n
        worth, step = prices.take(entries) * live, steps.take(entries) * live
        plan_keys, keys = [
            np.rint(part * step).astype(np.int64) @ salts[entries] for part in (used, wanted)
        ]
        free = stretch.free.take(entries) + ROUNDING
        tight = np.flatnonzero(used.max(0, initial=0) + needed.max(0, initial=0) > free)

        size = 2 ** (2 * len(used) * len(listed)).bit_length()
        pairs, ranks_j = np.full(size, -1), np.empty(size)
        spare = np.ascontiguousarray(np.maximum(free[tight] - used[:, tight], 0.0))
        _extend(
            spare,
            np.ascontiguousarray(needed[:, tight]),
            costs_j + used @ worth,
            own_j + wanted @ worth,
            plan_keys,
            keys,
            pairs,
            ranks_j,
        )
        found = np.flatnonzero(pairs >= 0)
        if len(found) > width:
            found = found[np.argpartition(ranks_j[found], width)[:width]]
        parents, picks = np.divmod(pairs[found], len(listed))
        trail.append((parents, picks))
        entries, used = entries[live], used[:, live][parents] + wanted[:, live][picks]
        np.minimum(used, 1.0, out=used)  # several tasks may let the same turn pass
        costs_j = costs_j[parents] + own_j[picks]

    at, plan = costs_j.argmin(), []
    for listed, (parents, picks) in zip(choices[::-1], trail[::-1], strict=True):
        plan.append(listed[picks[at]])
        at = parents[at]
    return sorted(plan, key=lambda column: column.task)


def _urgent_first(stretch: Stretch) -> list[int]:
    """By the middle of the epochs in which a task can start, but in each queue's order."""
    keys, soonest = [], dict[int, float]()
    for (source, _), offers in zip(stretch.tasks[::-1], stretch.offers_of[::-1], strict=True):
        first, last = (stretch.offers[offers[end]].epoch for end in (0, -1))
        soonest[source] = min((first + last) / 2, soonest.get(source, np.inf))
        keys.append(soonest[source])
    return list(np.argsort(keys[::-1], kind="stable").tolist())


def raised_prices(
    stretch: Stretch,
    choices: Sequence[Sequence[TaskColumn]],
    plan: Sequence[TaskColumn],
    first: Floats,
    prices: Floats,
) -> Floats:
    """Make dearer what kept each task from the column that is best at the `first` prices."""
    left, raised = stretch.free.flatten(), prices.flatten()
    for column in plan:
        left[column.entries] -= column.amounts
    for listed, column in zip(choices, plan, strict=True):
        best = min(listed, key=lambda one: priced_j(one, first))
        left[column.entries] += column.amounts
        blocked = best.amounts > left[best.entries] + ROUNDING
        left[column.entries] -= column.amounts
        if blocked.any():
            regret_j = priced_j(column, first) - priced_j(best, first)
            raised[best.entries[blocked]] += _RISE * regret_j / blocked.sum()
    return raised.reshape(prices.shape)


@kernel
def _extend(
    spare: Floats,
    needed: Floats,
    plans_j: Floats,
    columns_j: Floats,
    plan_keys: Ints,
    column_keys: Ints,
    pairs: Ints,
    ranks_j: Floats,
) -> None:
    """Fill a hash table with the best pair of a plan and a column that fits, for each key."""
    columns = len(needed)
    for plan in range(len(spare)):
        for column in range(columns):
            fits = True
            for entry in range(needed.shape[1]):
                fits &= needed[column, entry] <= spare[plan, entry]
            if not fits:
                continue
            key, rank_j = plan_keys[plan] + column_keys[column], plans_j[plan] + columns_j[column]
            at = (key >> 20) & (len(pairs) - 1)
            while (
                pairs[at] >= 0
                and plan_keys[pairs[at] // columns] + column_keys[pairs[at] % columns] != key
            ):
                at = (at + 1) & (len(pairs) - 1)
            if pairs[at] < 0 or rank_j < ranks_j[at]:
                pairs[at], ranks_j[at] = plan * columns + column, rank_j
