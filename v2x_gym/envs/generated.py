"""Episodes generated from a scenario, on its own road or on a trace."""

from typing import Any

import numpy as np

from v2x_gym._errors import InputError, whole_number
from v2x_gym._jit import kernel
from v2x_gym.envs.worlds import (
    DECIDING,
    ENDED,
    EPOCH_OVER,
    RESETTING,
    Slots,
    Worlds,
    clear_totals,
    compiled_remainder,
    empty_worlds,
)
from v2x_gym.model.convert import system_record
from v2x_gym.model.draws import subkey
from v2x_gym.model.limits import MAX_EPOCHS
from v2x_gym.model.roles import pose
from v2x_gym.scenarios.settings import Scenario
from v2x_gym.scenarios.traces.frames import watch, why_too_sparse
from v2x_gym.scenarios.traffic import (
    Traffic,
    draw_rsus,
    draw_tasks,
    drive,
    follow_trace,
    rarely_exceeded,
    to_traffic,
)

_MOST_EMPTY_EPOCHS = 100_000


class Generated:
    """Fills worlds with drives of a number of epochs."""

    def __init__(self, scenario: Scenario, epochs: int) -> None:
        self.scenario, self.epochs = scenario, whole_number("epochs", epochs, 1, MAX_EPOCHS)
        trace, frames = scenario.trace, None
        self._vehicles = rarely_exceeded(scenario.vehicles)
        tasks = rarely_exceeded(scenario.vehicles * scenario.task_probability)
        if trace is not None:
            frames = watch(trace, scenario.system, scenario.epoch_s)
            if reason := why_too_sparse(trace, frames):
                raise InputError(f"{trace.path}: {reason}")
            self._vehicles = int(frames.counts.max())
            tasks = min(self._vehicles, rarely_exceeded(self._vehicles * scenario.task_probability))
        self._names = frames.ids if frames else None
        self._traffic = to_traffic(scenario, frames, self.epochs)
        if trace and frames and not len(self._traffic.starts):
            available = frames.last - frames.occupied[0] + 1
            raise InputError(f"{trace.path}: epochs: it has {available} epochs, not {epochs}")
        subtasks = self._traffic.ranges.shape[1]
        self.slots = Slots(subtasks, scenario.system.max_helpers, scenario.rsus, tasks).padded()

    def make_worlds(self, count: int) -> Worlds:
        """Room for that many episodes."""
        worlds = empty_worlds(count, self.slots, self._vehicles)
        worlds.systems[:] = system_record(self.scenario.system)
        worlds.status["rsus"], worlds.status["last_epoch"] = self.scenario.rsus, self.epochs - 1
        return worlds

    def advance(self, worlds: Worlds) -> None:
        """Bring each world that waits for it to its next epoch with a request, or to its end."""
        if not _advance(worlds, self._traffic):
            raise InputError(
                f"scenario: no request in {_MOST_EMPTY_EPOCHS:,} epochs; "
                "it needs more vehicles, heavier tasks or slower CPUs"
            )

    def ids(self, worlds: Worlds, w: int) -> list[str]:
        """The names of a world's vehicles."""
        numbers = worlds.vehicles["number"][w, : worlds.status[w]["vehicles"]]
        return [self._names[number] if self._names else f"v{number}" for number in numbers.tolist()]

    def apply_options(self, worlds: Worlds, w: int, options: dict[str, Any]) -> None:
        """Generated episodes take no reset options."""

    def replay(self, worlds: Worlds, epoch: int) -> None:
        """Fill the first world with an epoch of its episode, with or without requests, in turn."""
        _fill_epoch(worlds, 0, self._traffic, epoch)


@kernel
def _advance(worlds: Worlds, traffic: Traffic) -> bool:
    for w in range(len(worlds.status)):
        status = worlds.status[w]
        if status.phase != RESETTING and status.phase != EPOCH_OVER:
            continue
        if status.phase == RESETTING:
            clear_totals(status.totals)
            status.epoch = status.last_epoch
        for _ in range(_MOST_EMPTY_EPOCHS + status.last_epoch):
            if status.epoch == status.last_epoch:
                if status.phase == EPOCH_OVER:
                    status.phase = ENDED
                    break
                # Also when a whole episode had no request: it is drawn again.
                status.episode += 1
                status.epoch = -1
            if _fill_epoch(worlds, w, traffic, status.epoch + 1):
                status.phase = DECIDING
                break
        else:
            return False
    return True


@kernel
def _fill_epoch(worlds: Worlds, w: int, traffic: Traffic, epoch: int) -> bool:
    """Make the epoch that follows a world's present one, and say whether it has a request."""
    status = worlds.status[w]
    key = subkey(np.uint64(status.seed), status.episode)
    if epoch == 0:
        draw_rsus(traffic.road, key, worlds.rsus[w, : status.rsus])
    if len(traffic.starts):
        status.vehicles = follow_trace(traffic, key, epoch, worlds.vehicles[w])
    else:
        status.vehicles, status.vehicles_met = drive(
            traffic.road, key, epoch, worlds.vehicles[w], status.vehicles, status.vehicles_met
        )
    status.epoch, status.decided, status.requests = epoch, 0, status.vehicles
    status.epochs_begun += 1
    problem = compiled_remainder(worlds, w)
    draw_tasks(traffic, epoch, problem.vehicles, problem.subtasks)
    status.requests = pose(problem, worlds.least_s[:0])
    return bool(status.requests > 0)
