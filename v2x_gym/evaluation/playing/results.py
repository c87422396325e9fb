"""What is kept of the episodes that a policy played: a row for each, and one for each request."""

import sys
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from v2x_gym._errors import InputError
from v2x_gym.model.records import EXPIRED, LEAVES_COVERAGE, MISS_CAUSES
from v2x_gym.model.rows import Frame
from v2x_gym.policies.kinds import Policy
from v2x_gym.policies.playing import Player
from v2x_gym.simulation.digests import Digests
from v2x_gym.simulation.edited import Edited
from v2x_gym.simulation.history import History, Start
from v2x_gym.simulation.sources import Source
from v2x_gym.simulation.state import TERMS, Totals

RESULT = np.dtype(
    [
        *Totals.dtype.descr,
        *((name, float) for name in ("seconds", "lower_bound_j", "miss_penalty_j")),
    ]
)
"""An episode's totals, the policy's time, the proven bound or NaN, and the penalty."""

REQUEST = np.dtype(
    [
        *((name, int) for name in ("episode", "epoch")),
        *((name, object) for name in ("vehicle", "tier", "miss_cause", "helper", "subtasks")),
        *((name, float) for name in ("subchannels", "deadline_s", *TERMS)),
        *((name, int) for name in ("cut", "cell", "cloud")),
        ("handover", bool),
        ("priority", float),
        ("task_class", object),
    ]
)


class Results(NamedTuple):
    """One policy's results."""

    episodes: Frame
    requests: Frame
    observes: str
    digests: Digests | None = None
    """With a `traffic=` function, of the episodes that were made in the process that played."""

    @classmethod
    def joined(cls, parts: Sequence["Results"]) -> "Results":
        """Those of several batches of episodes."""
        episodes, requests, observes, _ = zip(*parts, strict=True)
        return cls(np.concatenate(episodes), np.concatenate(requests), observes[0])


def play(name: str, policy: Policy, source: Source, starts: Sequence[Start], first: int) -> Results:
    """Play episodes whose numbers begin at `first`. An error names the policy and the episode."""
    episodes, requests, place = [], [], ""
    if digests := source.digests if isinstance(source, Edited) else None:
        digests.most = np.inf
    try:
        player = Player(policy, source)
        for index, start in enumerate(starts, start=first):
            place = f"episode {index}: "
            totals, epochs, seconds, bound_j = player.play(start)
            bound_j = np.nan if source.cost else bound_j  # it holds for the built-in cost only
            penalty_j = epochs[0].problem.system["miss_penalty_j"]
            episodes.append((*totals.item(), seconds, bound_j, penalty_j))
            requests += [(index, *row) for epoch in epochs for row in _request_rows(epoch)]
    except InputError as error:
        raise type(error)(f"policy {name!r}: {place}{error}") from error.__cause__
    tables = np.array(episodes, RESULT), np.array(requests, REQUEST)
    return Results(*tables, player.observes, digests)


def _request_rows(history: History) -> Iterator[tuple[Any, ...]]:
    """One for each task that ends in the epoch."""
    vehicles = history.problem.vehicles[[placement["vehicle"] for placement in history.placements]]
    deadlines_s = (vehicles["deadline_s"] + vehicles["waited_s"]).tolist()
    kinds = vehicles[["priority", "task_class"]].tolist()
    for scored, cause, deadline_s, (priority, number) in zip(
        history.decisions(), history.miss_causes, deadlines_s, kinds, strict=True
    ):
        if (decision := scored.decision).tier != "wait":
            yield (
                *(history.epoch, sys.intern(decision.vehicle), decision.tier, MISS_CAUSES[cause]),
                *(decision.helper or "", sys.intern(" + ".join(map(str, decision.subtasks)))),
                *(decision.subchannels or np.nan, deadline_s),
                *(getattr(scored, term) for term in TERMS),
                *(decision.cut, decision.cell if decision.tier == "rsu" else -1, decision.cloud),
                *(scored.handover, priority, history.classes[number]),
            )
    for (vehicle, deadline_s, left_coverage, priority, number), cost_j in zip(
        history.expired, history.expired_j(), strict=True
    ):
        terms = dict.fromkeys(TERMS, 0.0) | {"cost_j": cost_j}
        why = MISS_CAUSES[LEAVES_COVERAGE if left_coverage else EXPIRED]
        yield (
            *(history.epoch, vehicle, "miss", why, "", "", np.nan, deadline_s, *terms.values()),
            *(0, -1, 0, False, priority, history.classes[number]),
        )
