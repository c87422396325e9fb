"""Generated episodes that a user's function has changed."""

import dataclasses
import functools
import mmap
import random
import sys
import weakref
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.random.bit_generator import ISpawnableSeedSequence

from v2x_gym._errors import InputError, function_name, warn
from v2x_gym._jit import Needed, copy_record, inlined_kernel, with_fixed_types
from v2x_gym.model.convert import RSU_FIELDS
from v2x_gym.model.draws import subkey
from v2x_gym.model.holds import GRACE, forget, pass_epoch, recall_deadlines
from v2x_gym.model.limits import MAX_HELD_EPOCHS, MAX_SHEET_BYTES, MAX_SHEET_ENTRIES
from v2x_gym.model.records import UNDRAWN, Fading, SystemRow, VehicleRow
from v2x_gym.model.rows import Floats
from v2x_gym.scenarios.editing import (
    Traffic,
    TrafficFunction,
    checked_links,
    describe_fault,
    doubts,
)
from v2x_gym.scenarios.settings import Scenario
from v2x_gym.scenarios.sheets import (
    BLOCKED,
    DEADLINE,
    Script,
    Sheet,
    check_sheet,
    draw_channel,
    draw_sheet,
    empty_sheet,
    entry_bytes,
    read_epoch,
    script_of,
)
from v2x_gym.scenarios.traffic import scenario_system
from v2x_gym.simulation.digests import Digests
from v2x_gym.simulation.generated import Generated
from v2x_gym.simulation.slots import Extras
from v2x_gym.simulation.state import (
    DECIDING,
    ENDED,
    EPOCH_OVER,
    RESETTING,
    State,
    compiled_outlook,
    empty_state,
    remainder,
)
from v2x_gym.simulation.threads import Shards
from v2x_gym.simulation.transitions import begin_epoch, clear_totals

_MOST_EMPTY_EPISODES, _WATCHED_EPISODES = 2000, 200
_LONGER = 4
"""A function may make deadlines this many times as long as the scenario's."""


@dataclasses.dataclass
class _Episode:
    """An episode after the function has changed it."""

    script: Script
    v2v_fading: Floats

    def arrays(self) -> Iterator[Any]:
        """All that the function can have changed."""
        starts, entries, values, chains, vehicles, rsus = self.script
        yield from (starts, entries["column"], entries["subtasks"], values, vehicles["is_source"])
        yield from (
            chains.view(float),
            *(rsus[name] for name in RSU_FIELDS.values()),
            *self.v2v_fading,
        )


class _Seed(ISpawnableSeedSequence):
    """A key is well mixed already. NumPy would take longer to hash it than an episode to draw."""

    def __init__(self, key: int) -> None:
        self._key = key

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Any:
        return np.full(n_words, self._key, np.uint64).astype(dtype)

    def spawn(self, n_children: int) -> Any:
        return self._parent.spawn(n_children)

    @functools.cached_property
    def _parent(self) -> np.random.SeedSequence:
        return np.random.SeedSequence(self._key)


class Edited(Generated):
    """Draws each episode whole, hands it to the function, and then plays it epoch by epoch."""

    def __init__(self, scenario: Scenario, epochs: int | None, function: TrafficFunction) -> None:
        super().__init__(scenario, epochs)
        self.function, self._systems = function, SystemRow.array([scenario_system(scenario)])
        self._room, self._tried = self.most_vehicles, False
        self._warned: set[str] = set()
        self.digests = Digests(_WATCHED_EPISODES)
        usual_s = self._traffic.kinds["deadline_s"].max()
        self._longest_s = max(_LONGER * usual_s, scenario.epoch_s) * (1 + GRACE)
        if self.online:
            self.horizon = min(_LONGER * self.horizon, MAX_HELD_EPOCHS)
            self._longest_s = (self.horizon + GRACE / 2) * scenario.epoch_s
        self._episodes = weakref.WeakValueDictionary[tuple[int, int], _Episode]()
        """Those that a simulator plays. A copy of one of its worlds finds its episode here."""

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_episodes": None, "digests": Digests(self.digests.most)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _episodes=weakref.WeakValueDictionary())

    def _share_with_tasks(self) -> float:
        """The function may give a task to any vehicle."""
        return 1.0

    def make_state(self, count: int) -> State:
        """The room for longer deadlines takes memory only where it is used."""
        state = super().make_state(count)
        roomy = ("running", "queued", "chains")
        return state._replace(**{name: _in_small_pages(getattr(state, name)) for name in roomy})

    def advance(self, state: State, shards: Shards) -> None:
        """Bring each world that waits for it to its next epoch with a request, or to its end."""
        links = np.empty((state.vehicles.shape[1],) * 2)
        for w in (state.status["phase"] >= EPOCH_OVER).nonzero()[0].tolist():
            status = state.status[w]
            for _ in range(_MOST_EMPTY_EPISODES):
                fresh = status["phase"] == RESETTING
                status["episode"] += fresh
                shards.kept[w] = episode = self._episode(status, fresh)
                if _quick_play_on[self.online](
                    state, w, episode.script, episode.v2v_fading, links, self._traffic.online
                ):
                    break
            else:
                raise InputError(
                    f"traffic: no request in {_MOST_EMPTY_EPISODES:,} episodes after "
                    f"{function_name(self.function)}; it must leave tasks that need a decision"
                )

    def replay(self, state: State, epoch: int) -> None:
        """Fill the first world with an epoch of its episode, with or without requests, in turn."""
        _load(state, 0, self._episode(state.status[0]).script, epoch)
        if not self.scenario.waiting:
            begin_epoch(state, 0, self.fading(state, 0), self._traffic.online)

    def fading(self, state: State, w: int) -> Fading:
        """Of a world's present epoch. That between vehicles is empty if nothing has changed it."""
        episode, epoch = self._episode(state.status[w]), int(state.status["epoch"][w])
        present = slice(*episode.script.starts[epoch : epoch + 2, 0])
        listed, v2v = episode.script.entries["column"][present], UNDRAWN
        if episode.v2v_fading.size:
            v2v = np.maximum(episode.v2v_fading[epoch][np.ix_(listed, listed)], BLOCKED)
        return Fading(episode.script.values[present], v2v)

    def _episode(self, status: Any, fresh: bool = False) -> _Episode:
        name = int(status["seed"]), int(status["episode"])
        episode = None if fresh else self._episodes.get(name)
        if episode is None:
            self._episodes[name] = episode = self._edit(name)
            global_draws = not self._tried and self._try_again(name)
            if (global_draws or self.digests.differ) and self._is_news("seed"):
                warn(
                    f"traffic: {function_name(self.function)} draws from another generator or "
                    "keeps state, so a seed no longer fixes the episode, and policies play "
                    "different ones; draw from its argument rng"
                )
        return episode

    def _try_again(self, name: tuple[int, int]) -> bool:
        """Make the first episode twice, for its digest. Says whether numpy.random moves on."""
        self._tried, numpys, pythons = True, np.random.get_state(), random.getstate()
        before = _global_draws()
        try:
            self._edit(name)
        except Exception:  # it worked the first time, so it keeps state
            self.digests.differ = True
        moved = _global_draws() != before
        # A program that seeds these generators keeps its later episodes.
        np.random.set_state(numpys)
        random.setstate(pythons)
        return moved

    def _edit(self, name: tuple[int, int]) -> _Episode:
        key, called = np.uint64(_quick_subkey(np.uint64(name[0]), name[1])), self.function
        sheet, count = self._draw(key)
        parts = {"_sheet": sheet, "_count": count, "_systems": self._systems, "_name": self.named}
        traffic = Traffic(scenario=self.scenario, **parts)
        if channel := self.scenario.channel:
            self._draw_channel(
                key, sheet, traffic.v2v_fading if channel.v2v else np.zeros((0, 0, 0))
            )
        seed: Any = _Seed(int(key))
        returned = called(traffic, np.random.Generator(np.random.PCG64(seed)))
        if returned is not None and returned is not traffic:
            raise InputError(
                f"traffic: {function_name(called)} must change its argument in place, "
                "and return nothing"
            )
        episode = self._checked(traffic, sheet, count)
        self.digests.note(name, episode.arrays())
        return episode

    def _draw_channel(self, key: np.uint64, sheet: Sheet, v2v: Floats) -> None:
        room = empty_state(1, self.slots._replace(extras=Extras()), self.most_vehicles, 1)
        self.prepare(room, 0)
        room.status["vehicles"] = room.status["requests"] = self.most_vehicles
        links = room.links[0], room.fading[0]
        draw_channel(self._traffic, remainder(room, 0), key, *links, sheet, v2v)

    def _checked(self, traffic: Traffic, sheet: Sheet, count: int) -> _Episode:
        sources, longest_s = sheet.vehicles["is_source"][:count].copy(), self._longest_s
        after = f"(after the function {function_name(self.function)})"
        fault, *place = _quick_check(self._systems, sheet, count, longest_s, self.most_vehicles)
        if fault:
            words = describe_fault(traffic, fault, place[0], place[1], longest_s)
            raise InputError(f"{words} {after}")
        for attribute, words in doubts(traffic, sources):
            if self._is_news(attribute):
                warn(f"traffic.{attribute}: {words} {after}")
        script, system = script_of(sheet, count), self.scenario.system
        deadline_s = script.values[:, DEADLINE].max(initial=0)
        if system.delay_weight * deadline_s >= system.miss_penalty_j and self._is_news("delay"):
            system.check_deadline(deadline_s)
        return _Episode(script, checked_links(traffic))

    def _is_news(self, doubt: str) -> bool:
        """Each warning comes once, and not in each episode."""
        known = doubt in self._warned
        self._warned.add(doubt)
        return not known

    def _draw(self, key: np.uint64) -> tuple[Sheet, int]:
        subtasks, road = self._traffic.ranges.shape[1], VehicleRow.zeros(self.most_vehicles)
        most = min(MAX_SHEET_ENTRIES, MAX_SHEET_BYTES // entry_bytes(subtasks, self.slots.cells))
        while self.epochs * self._room <= most:
            sheet = empty_sheet(
                self.epochs, self._room, subtasks, self.scenario.rsu_count, self.slots.cells
            )
            if (
                count := _quick_draw[self._traffic.traced](
                    self._traffic._replace(channel=None, online=None),
                    self._systems,
                    key,
                    road,
                    sheet,
                )
            ) >= 0:
                return sheet, count
            del sheet  # two may not fit in memory
            self._room += self._room // 2 + 1
        raise InputError(
            f"traffic: with {subtasks} subtasks, an episode's epochs times its vehicles may be "
            f"{most:,} at most; use shorter episodes"
        )


def _in_small_pages(zeros: Any) -> Any:
    """On Linux, NumPy gives a large array pages of 2 MB, and one write makes a whole page real."""
    if sys.platform != "linux" or zeros.nbytes < 2**22:
        return zeros
    memory = mmap.mmap(-1, zeros.nbytes, flags=mmap.MAP_PRIVATE)
    return np.frombuffer(memory, zeros.dtype).reshape(zeros.shape)


def _global_draws() -> tuple[int, int]:
    _, words, position, *_ = np.random.get_state()
    return int(words[0]), int(position)


@inlined_kernel
def _play_on(
    state: State, w: int, script: Script, fading: Floats, links: Floats, online: Needed
) -> bool:
    """Go on to the next request or to the end. False if a new episode has no request at all."""
    status = state.status[w]
    if status.phase == RESETTING:
        clear_totals(status)
        status.epoch = -1
    for epoch in range(status.epoch + 1, status.last_epoch + 1):
        _load(state, w, script, epoch)
        edited, first = status.vehicles * (fading.size > 0), script.starts[epoch, 0]
        for one in range(edited):
            row = fading[epoch, script.entries[first + one].column]
            for other in range(edited):
                links[one, other] = max(row[script.entries[first + other].column], BLOCKED)
        factors = Fading(script.values[first : first + status.vehicles], links[:edited])
        if begin_epoch(state, w, factors, online):
            status.phase = DECIDING
            return True
    if status.phase == EPOCH_OVER:
        status.phase = ENDED
    return bool(status.phase == ENDED)


@inlined_kernel
def _load(state: State, w: int, script: Script, epoch: int) -> None:
    status, known = state.status[w], compiled_outlook(state, w)
    if epoch == 0:
        forget(known)
        for r in range(len(script.rsus)):
            copy_record(script.rsus[r], state.resources[w, r])
    status.epoch = epoch
    status.vehicles = read_epoch(script, epoch, state.vehicles[w], state.subtasks[w])
    status.epochs_begun += 1
    if len(known.running):
        pass_epoch(known)
        recall_deadlines(state.vehicles[w, : status.vehicles], known)


_quick_subkey = with_fixed_types(subkey)
_quick_draw = {traced: with_fixed_types(draw_sheet) for traced in (None, True)}
_quick_check = with_fixed_types(check_sheet)
_quick_play_on = {online: with_fixed_types(_play_on) for online in (False, True)}
