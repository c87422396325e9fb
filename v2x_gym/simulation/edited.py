"""Generated episodes that a user's function has changed."""

import dataclasses
import functools
import weakref
from typing import Any

import numpy as np
from numpy.random.bit_generator import ISpawnableSeedSequence

from v2x_gym._errors import InputError, function_name, warn
from v2x_gym._jit import copy_record, kernel, with_fixed_types
from v2x_gym.model.draws import subkey
from v2x_gym.model.holds import forget, pass_epoch, recall_deadlines
from v2x_gym.model.limits import MAX_HELD_EPOCHS
from v2x_gym.model.records import VEHICLE, Floats, Ints
from v2x_gym.scenarios.editing import Traffic, TrafficFunction, checked_links, describe_fault
from v2x_gym.scenarios.settings import Scenario
from v2x_gym.scenarios.sheets import (
    BLOCKED,
    Sheet,
    check_sheet,
    draw_sheet,
    empty_sheet,
    list_present,
    read_cell,
)
from v2x_gym.scenarios.traffic import scenario_system
from v2x_gym.simulation.generated import Generated
from v2x_gym.simulation.state import (
    DECIDING,
    ENDED,
    EPOCH_OVER,
    RESETTING,
    State,
    begin_epoch,
    clear_totals,
    compiled_outlook,
)
from v2x_gym.simulation.threads import Shards

_MOST_EMPTY_EPISODES, _MOST_CELLS = 2000, 5_000_000
_LONGER = 4
"""A function may make deadlines this many times as long as the scenario's."""


@dataclasses.dataclass
class _Script:
    """An episode after the function has changed it."""

    sheet: Sheet
    columns: int
    v2v_fading: Floats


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
        self.function, self._systems = function, np.array([scenario_system(scenario)])
        self._room, self._tried = self.most_vehicles, False
        self.horizon = min(_LONGER * self.horizon, MAX_HELD_EPOCHS) if self.online else 1
        self._scripts = weakref.WeakValueDictionary[tuple[int, int], _Script]()
        """Those that a simulator plays. A copy of one of its worlds finds its episode here."""

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_scripts": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _scripts=weakref.WeakValueDictionary())

    def advance(self, state: State, shards: Shards) -> None:
        """Bring each world that waits for it to its next epoch with a request, or to its end."""
        listed, links = _room_to_list(state), np.empty((state.vehicles.shape[1],) * 2)
        for w in (state.status["phase"] >= EPOCH_OVER).nonzero()[0].tolist():
            status = state.status[w]
            for _ in range(_MOST_EMPTY_EPISODES):
                fresh = status["phase"] == RESETTING
                status["episode"] += fresh
                shards.kept[w] = script = self._script(status, fresh)
                if _quick_play_on(
                    state, w, script.sheet, script.columns, script.v2v_fading, listed, links
                ):
                    break
            else:
                raise InputError(
                    f"traffic: no request in {_MOST_EMPTY_EPISODES:,} episodes after "
                    f"{function_name(self.function)}; it must leave tasks that need a decision"
                )

    def replay(self, state: State, epoch: int) -> None:
        """Fill the first world with an epoch of its episode, with or without requests, in turn."""
        script, listed = self._script(state.status[0]), _room_to_list(state)
        _load(state, 0, script.sheet, script.columns, epoch, listed)
        if not self.scenario.waiting:
            begin_epoch(state, 0, self.v2v_fading(state, 0))

    def v2v_fading(self, state: State, w: int) -> Floats:
        """Of a world's present epoch. It is empty if the function has left it alone."""
        script, epoch = self._script(state.status[w]), int(state.status["epoch"][w])
        if not script.v2v_fading.size:
            return super().v2v_fading(state, w)
        listed = _room_to_list(state)
        listed = listed[: list_present(script.sheet, script.columns, epoch, listed)]
        return np.maximum(script.v2v_fading[epoch][np.ix_(listed, listed)], BLOCKED)

    def _script(self, status: Any, fresh: bool = False) -> _Script:
        name = int(status["seed"]), int(status["episode"])
        script = None if fresh else self._scripts.get(name)
        if script is None:
            self._scripts[name] = script = self._edit(name)
        return script

    def _edit(self, name: tuple[int, int]) -> _Script:
        key = np.uint64(_quick_subkey(np.uint64(name[0]), name[1]))
        sheet, count = self._draw(key)
        parts = {"_sheet": sheet, "_count": count, "_systems": self._systems, "_name": self.named}
        traffic = Traffic(scenario=self.scenario, **parts)
        seed: Any = _Seed(int(key))
        self._call(traffic, np.random.Generator(np.random.PCG64(seed)))
        fault, *place = _quick_check(self._systems, sheet, count, self.horizon, self.most_vehicles)
        if fault:
            words = describe_fault(traffic, fault, place[0], place[1], self.horizon)
            raise InputError(f"{words} (after the function {function_name(self.function)})")
        return _Script(sheet, count, checked_links(traffic))

    def _draw(self, key: np.uint64) -> tuple[Sheet, int]:
        sizes, road = (
            (self._traffic.ranges.shape[1], self.scenario.rsus),
            np.zeros(self.most_vehicles, VEHICLE),
        )
        while self.epochs * self._room <= _MOST_CELLS:
            sheet = empty_sheet(self.epochs, self._room, *sizes)
            if (count := _quick_draw(self._traffic, self._systems, key, road, sheet)) >= 0:
                return sheet, count
            self._room += self._room // 2 + 1
        raise InputError(
            f"traffic: an episode's epochs times its vehicles may be {_MOST_CELLS:,} at most; "
            "use shorter episodes"
        )

    def _call(self, traffic: Traffic, rng: np.random.Generator) -> None:
        before = None if self._tried else _global_draws()
        returned, name = self.function(traffic, rng), function_name(self.function)
        if returned is not None and returned is not traffic:
            raise InputError(
                f"traffic: {name} must change its argument in place, and return nothing"
            )
        if before is not None and before != _global_draws():
            warn(
                f"traffic: {name} draws from numpy.random, so a seed no longer fixes the episode, "
                "and policies play different ones; draw from its argument rng"
            )
        self._tried = True


def _room_to_list(state: State) -> Ints:
    return np.empty(state.vehicles.shape[1], np.int64)


def _global_draws() -> tuple[int, int]:
    _, words, position, *_ = np.random.get_state()
    return int(words[0]), int(position)


@kernel
def _play_on(
    state: State, w: int, sheet: Sheet, columns: int, fading: Floats, listed: Ints, links: Floats
) -> bool:
    """Go on to the next request or to the end. False if a new episode has no request at all."""
    status = state.status[w]
    if status.phase == RESETTING:
        clear_totals(status)
        status.epoch = -1
    for epoch in range(status.epoch + 1, status.last_epoch + 1):
        _load(state, w, sheet, columns, epoch, listed)
        edited = status.vehicles * (fading.size > 0)
        for one in range(edited):
            for other in range(edited):
                links[one, other] = max(fading[epoch, listed[one], listed[other]], BLOCKED)
        if begin_epoch(state, w, links[:edited]):
            status.phase = DECIDING
            return True
    if status.phase == EPOCH_OVER:
        status.phase = ENDED
    return bool(status.phase == ENDED)


@kernel
def _load(state: State, w: int, sheet: Sheet, columns: int, epoch: int, listed: Ints) -> None:
    status, known = state.status[w], compiled_outlook(state, w)
    if epoch == 0:
        forget(known)
        for r in range(len(sheet.rsus)):
            copy_record(sheet.rsus[r], state.rsus[w, r])
    status.epoch, status.vehicles = epoch, list_present(sheet, columns, epoch, listed)
    status.epochs_begun += 1
    for index in range(status.vehicles):
        read_cell(sheet, epoch, listed[index], state.vehicles[w, index], state.subtasks[w, index])
    if len(known.running):
        pass_epoch(known)
        recall_deadlines(state.vehicles[w, : status.vehicles], known)


_quick_subkey, _quick_draw = with_fixed_types(subkey), with_fixed_types(draw_sheet)
_quick_check, _quick_play_on = with_fixed_types(check_sheet), with_fixed_types(_play_on)
