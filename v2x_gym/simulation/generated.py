"""Episodes generated from a scenario, on its own road or on a trace."""

import math
from typing import Any

import numpy as np

from v2x_gym._errors import InputError, whole_number
from v2x_gym._jit import Needed, inlined_kernel
from v2x_gym.io.traces.frames import frames_in_coverage, most_in_a_window, why_too_sparse
from v2x_gym.model.convert import most_shared_paths, resource_table
from v2x_gym.model.draws import subkey
from v2x_gym.model.holds import epochs_held, forget, pass_epoch, recall_deadlines
from v2x_gym.model.limits import MAX_EPOCHS
from v2x_gym.model.records import UNDRAWN, Fading
from v2x_gym.model.rows import Frame, Ints
from v2x_gym.model.types import System
from v2x_gym.scenarios.links import move_links, rows_used
from v2x_gym.scenarios.settings import Scenario
from v2x_gym.scenarios.tails import rarely_exceeded, seldom_exceeded
from v2x_gym.scenarios.traffic import (
    TrafficModel,
    class_names,
    draw_rsus,
    draw_rush,
    draw_tasks,
    infer_rush,
    move_on,
    scenario_system,
    to_traffic,
)
from v2x_gym.simulation.costs import CostFunction
from v2x_gym.simulation.prefetch import prefetch_epoch
from v2x_gym.simulation.slots import Slots, extras_of
from v2x_gym.simulation.state import (
    DECIDING,
    ENDED,
    EPOCH_OVER,
    RESETTING,
    State,
    compiled_outlook,
    compiled_remainder,
    empty_state,
    is_between_epochs,
)
from v2x_gym.simulation.threads import Shards
from v2x_gym.simulation.transitions import begin_epoch, clear_totals

_MOST_EMPTY_EPOCHS = 100_000

_LISTED_NAMES = 100_000


class Generated:
    """Fills worlds with drives of a number of epochs."""

    reset_options: tuple[str, ...] = ()
    cost: CostFunction | None = None

    def __init__(self, scenario: Scenario, epochs: int | None = None) -> None:
        epochs = scenario.default_epochs if epochs is None else epochs
        self.scenario, self.epochs = scenario, whole_number("epochs", epochs, 1, MAX_EPOCHS)
        trace, frames, self._system = scenario.trace, None, scenario.full_system()
        self._classes = class_names(scenario.task_kinds())
        self.most_vehicles, mean = rarely_exceeded(scenario.vehicles), scenario.vehicles
        if trace is not None:
            frames = frames_in_coverage(trace, scenario.system, scenario.epoch_s)
            if reason := why_too_sparse(trace, frames):
                raise InputError(f"{trace.path}: {reason}")
            self.most_vehicles = mean = int(frames.counts.max())
        elif scenario.vehicle_count:
            self.most_vehicles = mean = scenario.vehicle_count
        busy = scenario.share_of_sources * scenario.waiting
        tasks = rarely_exceeded(mean * (busy or scenario.highest_task_probability))
        tasks = min(tasks, (scenario.sources if trace is None else None) or self.most_vehicles)
        self._names = np.array(frames.ids if frames else [], object)
        self._traffic = to_traffic(scenario, frames, self.epochs)
        self._kind = trace is None, scenario.channel is None
        if trace and frames and not len(self._traffic.starts):
            available = frames.last - frames.occupied[0] + 1
            raise InputError(f"{trace.path}: epochs: it has {available} epochs, not {epochs}")
        subtasks = self._traffic.ranges.shape[1]
        sizes = subtasks, scenario.system.max_helpers, scenario.rsu_count, tasks
        self.slots = Slots(
            *sizes,
            extras_of(scenario),
            cells=len(self._system.all_cells),
            shared_paths=most_shared_paths(self._system, scenario.rsu_count, subtasks),
            cloud=bool(self._system.cloud),
            channel=bool(scenario.channel),
            memory=bool(scenario.channel) and self.epochs > 1,
        ).padded()
        self.online = scenario.online
        longest_s = self._traffic.kinds["deadline_s"].max()
        self.horizon = epochs_held(longest_s, scenario.epoch_s) if self.online else 1

    def most_sources(self) -> int:
        """How many vehicles may have tasks in an episode. One episode in a million has more."""
        scenario, share = self.scenario, self._share_with_tasks()
        if scenario.trace:
            count = most_in_a_window(self._traffic.sightings, self.epochs)
            return min(count, seldom_exceeded(share * count))
        mean = share * (scenario.vehicle_count or scenario.vehicles)
        most = (share < 1 and scenario.sources) or scenario.vehicle_count or math.inf
        driven_m = sum(map(abs, scenario.speed_mps)) / 2 * scenario.epoch_s * (self.epochs - 1)
        entering = mean * driven_m / scenario.system.coverage_m
        return int(min(most + seldom_exceeded(entering), seldom_exceeded(mean + entering)))

    def _share_with_tasks(self) -> float:
        if self.online:
            return self.scenario.share_of_sources
        return 1 - (1 - self.scenario.task_probability) ** self.epochs

    def make_state(self, count: int) -> State:
        """Room for that many episodes."""
        state = empty_state(count, self.slots, self.most_vehicles, self.horizon)
        self.prepare(state, slice(None))
        return state

    def prepare(self, state: State, worlds: int | slice) -> None:
        """Write what all of the scenario's episodes share."""
        state.systems[worlds] = scenario_system(self.scenario)
        resources = resource_table(self._system, self.scenario.rsu_count)
        state.status["resources"][worlds] = len(resources)
        state.resources[worlds, : len(resources)] = resources
        state.status["last_epoch"][worlds] = state.status["final_epoch"][worlds] = self.epochs - 1

    def advance(self, state: State, shards: Shards) -> None:
        """Bring each world that waits for it to its next epoch with a request, or to its end."""
        if not all(shards.each(_advance, [self._traffic] * len(shards), kind=self._kind)):
            raise InputError(
                f"scenario: no request in {_MOST_EMPTY_EPOCHS:,} epochs; "
                "it needs more vehicles, heavier tasks or slower CPUs"
            )

    def ids(self, state: State, w: int) -> list[str]:
        """The names of a world's vehicles."""
        return self.named(state.vehicles["number"][w, : state.status[w]["vehicles"]]).tolist()

    def name(self, state: State, w: int, epoch: int, number: int) -> str:
        """That of the vehicle with a number in an epoch."""
        return self._names[number] if self.scenario.trace else f"v{number}"

    def named(self, numbers: Ints) -> Frame:
        """An array with the name of each."""
        if not self.scenario.trace and (last := numbers.max(initial=0)) >= len(self._names):
            if last > _LISTED_NAMES:
                return np.array([f"v{number}" for number in numbers.tolist()], object)
            self._names = np.array([f"v{number}" for number in range(2 * last + 1)], object)
        return self._names.take(numbers)

    def system(self, state: State, w: int) -> System:
        """A world's system."""
        return self._system

    def class_names(self, state: State, w: int) -> list[str]:
        """Of a world's tasks, by their numbers."""
        return self._classes

    def fading(self, state: State, w: int) -> Fading:
        """Of a world's present epoch."""
        channel = self._traffic.channel
        used = (False, False) if channel is None else channel["used"]
        return Fading(*(state.fading[w] if one else UNDRAWN for one in used))

    def apply_options(self, state: State, w: int, options: dict[str, Any]) -> None:
        """Generated episodes take no reset options."""

    def last_to_play(self, epoch: int) -> int:
        """Where a world stops, if it is to play up to an epoch."""
        return epoch

    def replay(self, state: State, epoch: int) -> None:
        """Fill the first world with an epoch of its episode, with or without requests, in turn."""
        _draw_epoch(state, 0, self._traffic, epoch, self._traffic.online)
        if not self.scenario.waiting:  # the queues would replace the tasks that have just arrived
            begin_epoch(state, 0, self.fading(state, 0), self._traffic.online)


@inlined_kernel
def _advance(state: State, traffic: TrafficModel) -> bool:
    for w in range(len(state.status)):
        status = state.status[w]
        if not is_between_epochs(status):
            continue
        prefetch_epoch(state, w)
        if status.phase == RESETTING:
            clear_totals(status)
            status.epoch = status.last_epoch
        for _ in range(_MOST_EMPTY_EPOCHS + status.last_epoch):
            if status.epoch == status.last_epoch:
                if status.phase == EPOCH_OVER:
                    status.phase = ENDED
                    break
                # Also when a whole episode had no request: it is drawn again.
                status.episode += 1
                status.epoch = -1
            _draw_epoch(state, w, traffic, status.epoch + 1, traffic.online)
            v2i, v2v = rows_used(traffic.channel, state.fading[w])
            if begin_epoch(
                state, w, Fading(state.fading[w, :v2i], state.fading[w, :v2v]), traffic.online
            ):
                status.phase = DECIDING
                break
        else:
            return False
    return True


@inlined_kernel
def _draw_epoch(state: State, w: int, traffic: TrafficModel, epoch: int, online: Needed) -> None:
    """Draw the vehicles and tasks of the epoch that follows a world's present one."""
    status = state.status[w]
    key = subkey(np.uint64(status.seed), status.episode)
    known = compiled_outlook(state, w)
    if epoch == 0:
        draw_rsus(traffic.roads[0], key, state.resources[w, : state.systems[w].rsus])
    status.vehicles, status.vehicles_met = move_on(
        traffic, traffic.traced, key, epoch, state.vehicles[w], status.vehicles, status.vehicles_met
    )
    status.epoch = epoch
    status.epochs_begun += 1
    problem = compiled_remainder(state, w)
    if online is not None:
        if epoch == 0:
            forget(known)
        pass_epoch(known)
        if len(traffic.starts):
            recall_deadlines(problem.vehicles, known)
        status.rush = draw_rush(traffic.roads[0], key, epoch, status.rush)
    draw_tasks(traffic, epoch, status.rush, problem, status.trend)
    episode, links = status.epochs_begun - epoch, state.links[w]
    move_links(
        traffic.roads[0], traffic.channel, problem, episode, epoch, links, state.fading[w], False
    )
    if online is not None:
        before = status.rush_chance if epoch else 0.5
        if traffic.roads[0].switch_probability > 0:
            status.rush_chance = infer_rush(
                traffic.roads[0], before, problem.vehicles, status.trend
            )
