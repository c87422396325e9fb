"""Episodes played from files."""

import bisect
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from v2x_gym._errors import InputError, whole_number
from v2x_gym.model.convert import classes_of, fading_of, to_problems
from v2x_gym.model.draws import uniform
from v2x_gym.model.holds import epochs_held, forget, pass_epoch, recall_deadlines
from v2x_gym.model.records import NEAREST, Fading, Instance
from v2x_gym.model.types import Episode, Epoch, System
from v2x_gym.simulation.costs import CostFunction
from v2x_gym.simulation.slots import DEFAULT_SLOTS, Extras, Slots, extras_of
from v2x_gym.simulation.state import (
    DECIDING,
    ENDED,
    EPOCH_OVER,
    RESETTING,
    State,
    empty_state,
    outlook,
    remainder,
)
from v2x_gym.simulation.threads import Shards
from v2x_gym.simulation.transitions import begin_epoch, clear_totals


class Scripted:
    """Fills worlds with the epochs of some episodes. Each reset draws one of those by its seed."""

    reset_options: tuple[str, ...] = ("epoch",)
    cost: CostFunction | None = None

    def __init__(
        self,
        problems: list[Instance],
        ids: list[list[str]],
        systems: list[System],
        extras: Extras = DEFAULT_SLOTS.extras,
        lengths: Sequence[int] = (),
        listed: Sequence[Epoch] = (),
        classes: Sequence[str] = (),
    ) -> None:
        """Online, helpers are found anew as each epoch begins, with the fading that is `listed`."""
        self._listed, self._classes = listed, list(classes)
        self.problems, self._ids, self._systems = problems, ids, systems
        self.playable = [index for index, p in enumerate(self.problems) if len(p.queue)]
        """The epochs that have a request."""
        self.online, self._lengths = extras.online, lengths or [len(problems)]
        self._ends = list(itertools.accumulate(self._lengths))
        self.epochs = max(self._lengths)
        """Of the longest episode."""
        self.most_requests = max(
            p.vehicles["is_source"].sum() if extras.waiting else len(p.queue) for p in problems
        )
        self.slots = Slots(
            max(p.subtasks.shape[1] - 1 for p in self.problems),
            max(int(p.system["max_helpers"]) for p in self.problems),
            max(int(p.system["rsus"]) for p in self.problems),
            int(self.most_requests),
            extras._replace(road=any(p.system["road"] for p in problems)),
            cells=max(int(p.system["cells"]) for p in problems),
            shared_paths=max(
                p.paths.shape[1] - NEAREST - int(p.system["max_helpers"]) for p in problems
            ),
            cloud=any(p.system["cloud"]["cpu_hz"] for p in problems),
        ).padded()

    @classmethod
    def of(cls, episodes: Sequence[Episode]) -> "Scripted":
        """The source of some episodes."""
        epochs = [(episode.system, epoch) for episode in episodes for epoch in episode.epochs]
        extras, classes = extras_of(*episodes), classes_of(episodes)
        return cls(
            [problem for episode in episodes for problem in to_problems(episode, classes)],
            [[vehicle.id for vehicle in epoch.vehicles] for _, epoch in epochs],
            [system for system, _ in epochs],
            extras,
            [len(episode.epochs) for episode in episodes],
            [epoch for _, epoch in epochs if extras.online],
            classes,
        )

    def make_state(self, count: int) -> State:
        """Room for that many episodes."""
        vehicles = max(len(own.subtasks) for own in self.problems)
        return empty_state(count, self.slots, vehicles, max(map(_horizon, self.problems)))

    def advance(self, state: State, shards: Shards) -> None:
        """Bring each world that waits for it to its next epoch with a request."""
        phases = state.status["phase"]
        for w in np.flatnonzero((phases == RESETTING) | (phases == EPOCH_OVER)).tolist():
            status = state.status[w]
            if status["phase"] == RESETTING:
                status["episode"] += 1
                draw = uniform(np.uint64(status["seed"]), int(status["episode"]))
                self._begin(state, w, *self._span(self._ends[int(draw * len(self._ends))] - 1))
            else:
                self._go_on(state, w, status["epoch"] + 1)

    def ids(self, state: State, w: int) -> list[str]:
        """The names of a world's vehicles."""
        names: list[str] = self._ids[state.status[w]["epoch"]]
        return names

    def source_ids(self) -> list[str]:
        """Those of the vehicles that have a task in any epoch, in the order of the files."""
        ids = (
            name
            for problem, names in zip(self.problems, self._ids, strict=True)
            for name, subtasks in zip(names, problem.vehicles["subtasks"].tolist(), strict=True)
            if subtasks
        )
        return list(dict.fromkeys(ids))

    def name(self, state: State, w: int, epoch: int, number: int) -> str:
        """That of the vehicle with a number in an epoch."""
        return self._ids[epoch][self.problems[epoch].vehicles["number"].tolist().index(number)]

    def system(self, state: State, w: int) -> System:
        """A world's system."""
        system: System = self._systems[state.status[w]["epoch"]]
        return system

    def apply_options(self, state: State, w: int, options: dict[str, Any]) -> None:
        """With the reset option `epoch`, play that epoch alone, or online, all from that one on."""
        if "epoch" in options:
            epoch = whole_number("options['epoch']", options["epoch"], 0, len(self.problems) - 1)
            last = self._span(epoch)[1] if self.online else epoch
            if not any(len(problem.queue) for problem in self.problems[epoch : last + 1]):
                later = ", and no later one has" * self.online
                raise InputError(f"options['epoch']: epoch {epoch} has no request{later}")
            self._begin(state, w, epoch, last)

    def last_to_play(self, epoch: int) -> int:
        """Where a world stops, if it is to play up to an epoch."""
        if self.online:
            return epoch
        return self.playable[bisect.bisect_right(self.playable, epoch) - 1]

    def _span(self, epoch: int) -> tuple[int, int]:
        """The first and the last epoch of the episode that has this one."""
        index = bisect.bisect_right(self._ends, epoch)
        return self._ends[index] - self._lengths[index], self._ends[index] - 1

    def _begin(self, state: State, w: int, first: int, last: int) -> None:
        status = state.status[w]
        clear_totals(status)
        status["last_epoch"] = self.last_to_play(last)
        status["first_epoch"], status["final_epoch"] = self._span(first)
        if self.online:
            forget(outlook(state, w))
        self._go_on(state, w, first)

    def _go_on(self, state: State, w: int, first: int) -> None:
        """Load the first epoch from there on that has a request. Online, all before it pass too."""
        if not self.online:
            self._load(state, w, self.playable[bisect.bisect_left(self.playable, first)])
            return
        for epoch in range(first, state.status[w]["last_epoch"] + 1):
            self._load(state, w, epoch)
            pass_epoch(outlook(state, w))
            recall_deadlines(remainder(state, w).vehicles, outlook(state, w))
            if begin_epoch(state, w, self.fading(state, w), True):
                return
        state.status["phase"][w] = ENDED

    def fading(self, state: State, w: int) -> Fading:
        """Of a world's present online epoch."""
        return fading_of(self.system(state, w), self._listed[state.status[w]["epoch"]])

    def class_names(self, state: State, w: int) -> list[str]:
        """Of a world's tasks, by their numbers."""
        return self._classes

    def _load(self, state: State, w: int, epoch: int) -> None:
        problem, status = self.problems[epoch], state.status[w]
        state.systems[w] = problem.system
        for name in Instance._fields[1:]:
            source = getattr(problem, name)
            getattr(state, name)[(w, *map(slice, source.shape))] = source
        status["resources"], status["vehicles"] = len(problem.resources), len(problem.vehicles)
        status["requests"], status["decided"] = len(problem.queue), 0
        status["epoch"], status["phase"] = epoch, DECIDING
        status["epochs_begun"] += 1


def _horizon(problem: Instance) -> int:
    return epochs_held(problem.vehicles["deadline_s"].max(initial=0.0), problem.system["epoch_s"])
