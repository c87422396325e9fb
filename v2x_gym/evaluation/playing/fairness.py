"""Check by their effects that a user's functions have treated all policies alike."""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from v2x_gym._errors import function_name, warn
from v2x_gym.evaluation.playing.episode_sets import EpisodeSet
from v2x_gym.evaluation.playing.results import REQUEST, Results
from v2x_gym.simulation.edited import Edited

_FACTS = [name for name in REQUEST.names or () if name != "cost_j"]


def checked_sets(
    sets: Sequence[EpisodeSet], parts: Mapping[tuple[int, str], Sequence[Results]]
) -> Sequence[EpisodeSet]:
    """The sets as tables should name them. If episodes differed, the results lose their bounds.

    `parts` has the results for each set's index and each policy.
    """
    for index, one in enumerate(sets):
        played = [part for key, own in parts.items() if key[0] == index for part in own]
        if isinstance(source := one.source, Edited):
            for digests in filter(None, (part.digests for part in played)):
                source.digests.add(digests)
            if source.digests.differ:
                warn(
                    f"traffic: a seed does not fix what {function_name(source.function)} does, so "
                    "the policies may have met different episodes, and no bound is given; "
                    "draw only from its argument rng, and keep no state"
                )
                break
        if source.cost and _costs_differ(played, source.online):
            warn(
                f"cost: {function_name(source.cost)} gave the same decision for the same task two "
                "costs, so the policies were not charged alike; a task's cost must depend on its "
                "own entries alone"
            )
    else:
        return sets
    for part in (part for own in parts.values() for part in own):
        part.episodes["lower_bound_j"] = np.nan
    return [
        one._replace(
            title=f"{one.title} (not the same episodes for each policy)",
            settings=one.settings | {"same_episodes": False},
        )
        for one in sets
    ]


def _costs_differ(played: Iterable[Results], online: bool) -> bool:
    """The function is not called again, since it may also keep a log of the tasks."""
    costs_j: dict[str, float] = {}
    for part in played:
        # A vehicle's queued tasks can be missed in the same epoch, and their rows look alike.
        rows = part.requests[part.requests["tier"] != "miss"] if online else part.requests
        for facts, cost_j in zip(rows[_FACTS].tolist(), rows["cost_j"].tolist(), strict=True):
            # As text, a NaN equals itself.
            if not math.isclose(costs_j.setdefault(repr(facts), cost_j), cost_j, rel_tol=1e-6):
                return True
    return False
