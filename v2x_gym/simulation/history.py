"""The decisions of the first world, and its score, kept where no wrapper can change them."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from v2x_gym._errors import InputError, warn
from v2x_gym.model.checking import ScoredDecision, describe
from v2x_gym.model.holds import Outlook, Queued
from v2x_gym.model.records import Instance, Placement, Plan, snapshot
from v2x_gym.model.rows import Rows
from v2x_gym.simulation.state import ENDED, Status, Step, Totals


class Expired(NamedTuple):
    """A task that was missed in its queue."""

    vehicle: str
    deadline_s: float
    left_coverage: bool
    priority: float
    task_class: int


def named_expired(tasks: Rows[Queued], problem: Instance, ids: list[str]) -> list[Expired]:
    """Expired tasks, with the names from the last epoch in which they were queued."""
    names = dict(zip(problem.vehicles["number"].tolist(), ids, strict=True))
    columns = (
        tasks[key].tolist() for key in ("vehicle", "deadline_s", "place", *Expired._fields[3:])
    )
    return [
        Expired(names[n], time_s, place < 0, *others)
        for n, time_s, place, *others in zip(*columns, strict=True)
    ]


def recharged(decisions: list[ScoredDecision], costs_j: Sequence[float]) -> list[ScoredDecision]:
    """With other costs for those that do not wait, if any are given."""
    left = iter(costs_j)
    return [
        one if one.decision.tier == "wait" else replace(one, cost_j=next(left, one.cost_j))
        for one in decisions
    ]


class History:
    """An epoch as it began, and the placements made in it so far with their causes of a miss."""

    def __init__(
        self, problem: Instance, ids: list[str], epoch: int, serial: int, outlook: Outlook
    ) -> None:
        self.problem, self.ids = snapshot(problem), ids
        self.epoch, self.serial = epoch, serial
        self.classes = [""]
        """The names of the tasks' classes, by their numbers."""
        self.running = outlook.running[: outlook.trend["running"]].copy()
        """The tasks of earlier epochs. `still_held` says what they hold in this one."""
        self.queued = outlook.queued[: outlook.trend["queued"]].copy()
        """With waiting, the tasks in the queues, the requests among them."""
        self.expired: list[Expired] = []
        """Those of them that were missed without an offer, before the next epoch."""
        self.placements: list[Placement] = []
        self.miss_causes: list[int] = []
        self.charged_j: list[float] = []
        """With a user's cost function: for each placement that is no wait, then the expired."""

    def name_of(self, number: int) -> str:
        """That of the vehicle with a number."""
        return self.ids[self.problem.vehicles["number"].tolist().index(number)]

    def note(self, placements: Plan, steps: Rows[Step]) -> None:
        """Keep decisions, with the causes of misses that their steps have."""
        self.placements += [placement.copy() for placement in placements]
        self.miss_causes += steps["miss_cause"].tolist()

    def note_expired(self, tasks: Rows[Queued]) -> None:
        """Keep the tasks that have expired in their queues."""
        self.expired = named_expired(tasks, self.problem, self.ids)

    def decisions(self) -> list[ScoredDecision]:
        """The placements in the users' terms."""
        penalty_j = self.problem.system["miss_penalty_j"]
        scored = [describe(placement, self.ids, penalty_j) for placement in self.placements]
        return recharged(scored, self.charged_j)

    def expired_j(self) -> list[float]:
        """What each of the expired tasks costs."""
        penalty_j = float(self.problem.system["miss_penalty_j"])
        penalties_j = [task.priority * penalty_j for task in self.expired]
        return (
            self.charged_j[-len(self.expired) :] if self.charged_j and self.expired else penalties_j
        )


class Start(NamedTuple):
    """The arguments of the `reset` that begins an episode."""

    seed: int
    options: dict[str, Any] | None = None


class Referee:
    """Watches one episode of one world.

    A wrapper may drop the seed, reset twice, or reset by itself when the episode ends. So every
    reset begins the expected episode, and its first full run is the one that counts.
    """

    def __init__(self, start: Start, status: Rows[Status]) -> None:
        self._start, self._status = start, status
        self._totals: Totals | None = None
        self._epochs: list[History] = []

    def __getstate__(self) -> dict[str, Any]:
        """Called when its environment is copied or pickled. `fork` leaves the referee out."""
        online = self._epochs and self._epochs[0].problem.system["epoch_s"] < math.inf
        if online and self.totals is None:
            warn(
                "the environment was copied or pickled while an online episode is scored. The copy "
                "has the true future, so an agent that plans on it scores too well; use "
                "env.unwrapped.fork(seed), which draws a new future"
            )
        return vars(self)

    @property
    def epochs(self) -> list[History]:
        """The epochs in which something was decided."""
        return [epoch for epoch in self._epochs if epoch.placements]

    @property
    def totals(self) -> Totals | None:
        """The episode's totals, once it has ended."""
        if self._totals is None and self._status["phase"][0] == ENDED and self.epochs:
            self._totals = self._status["totals"][0].copy()
        return self._totals

    def on_reset(self) -> Start:
        """The episode to begin."""
        if self.totals is None and self.epochs:
            raise InputError("a wrapper or the agent called reset in the middle of an episode")
        return self._start

    def on_epoch(self, history: History) -> None:
        """Note an epoch that begins."""
        if self.totals is None:
            self._epochs.append(history)
