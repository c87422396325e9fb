"""A batch of worlds with the source of their episodes. Every environment steps one of these."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from v2x_gym._errors import InputError, suggest, warn, whole_number
from v2x_gym.model.holds import Outlook
from v2x_gym.model.placement import place_in_queue, place_nowhere
from v2x_gym.model.queues import expired_tasks
from v2x_gym.model.records import DROPPED, Instance, Placement, Plan
from v2x_gym.model.rows import Floats, Frame, Ints, Rows, as_bytes, as_column
from v2x_gym.simulation.changing import Changing
from v2x_gym.simulation.costs import (
    TaskRow,
    as_missed,
    charge,
    charge_each,
    costs_of,
    describe_decided,
    describe_expired,
)
from v2x_gym.simulation.generated import Generated
from v2x_gym.simulation.history import History, Referee, Start
from v2x_gym.simulation.rewards import COST, WaitingWatch, is_shaped
from v2x_gym.simulation.scripted import Scripted
from v2x_gym.simulation.sources import Source
from v2x_gym.simulation.state import (
    DECIDING,
    ENDED,
    RESETTING,
    Step,
    copy_worlds,
    outlook,
    remainder,
    undecided,
)
from v2x_gym.simulation.threads import MAX_THREADS, Shards
from v2x_gym.simulation.transitions import apply_decisions, apply_plans, blame_expired


class Simulator:
    """Independent episodes that step together."""

    def __init__(self, source: Source, count: int, threads: int = 1, reward: str = COST) -> None:
        self.count = count
        self.threads = min(whole_number("threads", threads, 1, MAX_THREADS), count)
        self.history: Any = None
        self.last = Placement.zeros(count)
        """Each world's latest placement. A caller that steps at once may decode into it."""
        self.referee: Referee | None = None
        self._make_room(source)
        self.cost = source.cost
        self.watch: WaitingWatch | None = None
        self.shaped = self.state.status["shaped"] = is_shaped(reward)
        self._spoilt: set[int] = set()
        """The worlds whose totals lack a step, because the cost function raised."""

    def watch_waiting(self) -> None:
        """Warn once if the reward teaches an agent to let its tasks expire."""
        if self.slots.extras.waiting and not self.shaped:
            self.watch = WaitingWatch(self.source.epochs)

    def _make_room(self, source: Source) -> None:
        self.source, self.slots, self.state = source, source.slots, source.make_state(self.count)
        least_s = np.zeros((self.threads, self.slots.rsus, self.slots.subtasks + 1))
        self._works = [(own, source.online or None) for own in least_s]
        self._shards = Shards(self.state, self.threads)
        self.each = self._shards.each

    def change(self, sources: Mapping[int, Generated]) -> None:
        """Give worlds another generated source, from their next episode on.

        The state moves to new arrays, so observers and actors must be made again.
        """
        old: Any = self.source
        known, upcoming = [old], [old] * self.count
        if isinstance(old, Changing):
            known, upcoming = old.sources, old.upcoming
        state, playing = self.state, [known[n] for n in self.state.status["source"].tolist()]
        new = Changing(playing, [sources.get(w, own) for w, own in enumerate(upcoming)])
        self._make_room(new)
        copy_worlds(state, self.state)
        self.state.status["source"] = [new.sources.index(own) for own in playing]

    @classmethod
    def at(cls, source: Source, starts: Sequence[Start]) -> "Simulator":
        """A simulator with one world at the beginning of each episode."""
        simulator = cls(source, len(starts))
        for w, start in enumerate(starts):
            simulator.reset(w, *start)
        simulator.advance()
        return simulator

    @classmethod
    def scratch(cls, source: Source) -> "Simulator":
        """One world into which another can be copied, to try things out at the built-in cost."""
        simulator = cls(source, 1)
        simulator.cost = None
        return simulator

    @classmethod
    def holding(cls, problem: Instance) -> "Simulator":
        """A simulator whose one world plays one problem, without names for its vehicles."""
        return cls.at(Scripted([problem], [], []), [Start(0)])

    def keep_history(self) -> None:
        """From now on, `history` describes the epoch of the first world's latest decision."""
        self.history = History(self.remainder(0), [], 0, -1, self.outlook(0))

    def update_history(self) -> None:
        """Begin a new history if the first world has come to a new epoch."""
        status = self.state.status[0]
        if status["phase"] == DECIDING and status["epochs_begun"] != self.history.serial:
            epoch = int(status["epoch"] - status["first_epoch"])
            serial = int(status["epochs_begun"])
            self.history = History(self.remainder(0), self.ids(0), epoch, serial, self.outlook(0))
            self.history.classes = self.source.class_names(self.state, 0)
            if self.referee:
                self.referee.on_epoch(self.history)

    def reset(self, w: int, seed: int | None = None, options: dict[str, Any] | None = None) -> None:
        """Ask for a world's next episode, or its seed's first. `advance` then makes it."""
        status = self.state.status[w]
        if self.referee:
            seed, options = self.referee.on_reset()
        if seed is not None:
            status["seed"], status["episode"] = seed % 2**64, -1
        status["phase"] = RESETTING
        self._spoilt.discard(w)
        if options:
            # PettingZoo's own API test passes the option "options".
            for key in options.keys() - {*self.source.reset_options, "options"}:
                known = self.source.reset_options
                hint = suggest(str(key), known) if known else "generated episodes take none"
                warn(f"reset: the option {key!r} is ignored; {hint}")
            self.source.apply_options(self.state, w, options)

    def restart(self, seeds: Sequence[int]) -> None:
        """Begin the first episode of a seed in each world."""
        for w, seed in enumerate(seeds):
            self.reset(w, seed)
        self.advance()

    def restart_ended(self) -> None:
        """Begin the next episode in each world whose episode has ended."""
        phases = self.state.status["phase"]
        phases[phases == ENDED] = RESETTING
        self.advance()

    def advance(self) -> None:
        """Give each world that is between epochs or episodes its next request."""
        self.source.advance(self.state, self._shards)

    def step(self, placements: Plan) -> None:
        """Decide the request of each world that has one, with a valid placement."""
        self._begin_step()
        if placements is not self.last:
            as_bytes(self.last)[:] = as_bytes(placements)
        counts = undecided(self.state).clip(max=1) if self.cost else None
        waiting = _checked(self.each(apply_decisions, self._works, self.last))
        if self.history:
            self.history.note(self.last[:1], self.state.status["step"][:1])
        if counts is not None:
            self._advance_and_charge(as_column(self.last), counts)
        elif waiting:
            self.advance()
        self._end_step()

    def step_epoch(self, plans: Rows[Plan], steps: Rows[Rows[Step]]) -> None:
        """Decide all that is left of each world's epoch. Both arrays are [world, turn].

        It fills in a step for each request, in which its vehicle pays for its own expired tasks.
        """
        self._begin_step()
        counts = undecided(self.state)
        _checked(self.each(apply_plans, self._works, plans, steps))
        if self.history:
            self.history.note(plans[0, : counts[0]], steps[0, : counts[0]])
        if self.cost:
            charged = self._advance_and_charge(plans, counts)
        else:
            self.advance()
        blame_expired(self.state, np.flatnonzero(counts), steps)
        if self.cost:
            charge_each(steps, *charged)
        self._end_step()

    def _begin_step(self) -> None:
        if self._spoilt:
            raise InputError(
                "cost: the function raised an error in an earlier step, whose cost is therefore "
                "missing from this episode; call reset()"
            )
        if self.history:
            self.update_history()

    def _end_step(self) -> None:
        if self.history and self.state.status["step"]["expired"][0]:
            self.history.note_expired(expired_tasks(self.outlook(0)))
        if self.watch and not self.referee and self.watch.has_warned(self.state.status):
            self.watch = None

    def _advance_and_charge(
        self, plans: Rows[Plan], counts: Ints
    ) -> tuple[Rows[TaskRow], Floats, Floats]:
        """Give the tasks that a step has finished to the user's cost function.

        Returns them, their costs, and what the reward adds for each.
        """
        assert self.cost is not None
        state, worlds, rows = self.state, np.flatnonzero(counts), TaskRow.zeros(counts.sum())
        rows = rows[: describe_decided(state, plans, counts, rows)]
        epochs = state.status["epoch"].copy()
        self.advance()
        if losers := worlds[state.status["step"]["expired"][worlds] > 0].tolist():
            lost = (describe_expired(state, w, expired_tasks(self.outlook(w))) for w in losers)
            rows = TaskRow.joined(rows, *lost)

        def name_of(row: TaskRow) -> str:
            return self.source.name(state, row["world"], epochs[row["world"]], row["vehicle"])

        def class_of(row: TaskRow) -> str:
            return self.source.class_names(state, row["world"])[row["task_class"]]

        self._spoilt.update(worlds.tolist())
        costs_j = costs_of(self.cost, rows, name_of, class_of)
        if_missed_j = 0 * costs_j
        if self.shaped:
            if_missed_j = costs_of(self.cost, as_missed(rows), name_of, class_of)
        self._spoilt.clear()
        charge(state, rows, costs_j, if_missed_j)
        if self.history:
            self.history.charged_j += costs_j[rows["world"] == 0].tolist()
        return rows, costs_j, if_missed_j

    def carry_out(self, plan: Plan) -> None:
        """End the only world's epoch with a valid placement for each request, in any order."""
        rows = {request: n for n, request in enumerate(plan["vehicle"].tolist())}
        for request in self.remainder(0).queue.tolist():
            self.step(plan[rows[request] : rows[request] + 1])

    def unserved(self, wait: bool = False, cause: int = DROPPED) -> Plan:
        """The placements that miss each world's request for a cause, or let it wait."""
        placements = Placement.zeros(self.count)
        for w in filter(self.deciding, range(self.count)):
            problem, place = self.remainder(w), place_in_queue if wait else place_nowhere
            place(placements[w], problem.vehicles[problem.queue[0]])
        placements["cause"] = cause
        return placements

    def returns(self) -> Floats:
        """The sum of each world's rewards in its episode so far."""
        status, penalties_j = self.state.status, self.state.systems["miss_penalty_j"]
        return self.shaped * status["if_missed"] - status["totals"]["cost_j"] / penalties_j

    def deciding(self, w: int) -> bool:
        """Whether a world has a request to decide."""
        return bool(self.state.status["phase"].item(w) == DECIDING)

    def remainder(self, w: int) -> Instance:
        """What is left of a world's epoch."""
        return remainder(self.state, w)

    def outlook(self, w: int) -> Outlook:
        """What a world knows of earlier epochs."""
        return outlook(self.state, w)

    def ids(self, w: int) -> list[str]:
        """The names of a world's vehicles."""
        return self.source.ids(self.state, w)

    def last_vehicles(self, acting: Any) -> Frame:
        """For each world that was `acting`, the name of the vehicle that it decided for."""
        status, names = self.state.status, np.full(self.count, "", object)
        if isinstance(self.source, Generated):
            return self.source.named(status["step"]["vehicle"])
        epochs, numbers = status["first_epoch"] + status["step"]["epoch"], status["step"]["vehicle"]
        for w in np.flatnonzero(acting).tolist():
            names[w] = self.source.name(self.state, w, epochs[w], numbers[w])
        return names


def _checked(waiting: list[int]) -> int:
    """How many worlds wait for an epoch, from what a kernel has returned for each shard."""
    if (count := sum(waiting)) < 0:
        raise ArithmeticError(
            "a placement took what was not free. This is a fault in v2x-gym; please report it"
        )
    return count
