"""`hindsight` as a policy. It looks at the rest of an episode on copies of its world."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from v2x_gym._errors import InputError
from v2x_gym._progress import working_clock_s
from v2x_gym.model.holds import Outlook, lasting_uses, running_tasks, uses_in, withhold
from v2x_gym.model.limits import (
    MAX_HINDSIGHT_BYTES,
    MAX_HINDSIGHT_EPOCHS,
    MAX_HINDSIGHT_REQUESTS,
    Budget,
)
from v2x_gym.model.placement import place_in_queue, waiting
from v2x_gym.model.queues import offer
from v2x_gym.model.records import OWN, Fading, Instance, Placement, Plan, snapshot
from v2x_gym.model.roles import find_requests
from v2x_gym.model.rows import as_bytes, copied
from v2x_gym.policies.actors import Actor
from v2x_gym.policies.baselines.simple import zero_actions
from v2x_gym.simulation.simulator import Simulator
from v2x_gym.simulation.sources import Source
from v2x_gym.simulation.state import copy_world
from v2x_gym.solvers.online.stretch import Arrival, TaskKey


class _Plan(NamedTuple):
    episode: tuple[int, ...]
    starts: dict[TaskKey, tuple[float, Plan | None]]
    """The epoch in which each task is decided, and how."""
    holds: dict[tuple[int, int], dict[int, tuple[int, float]]]
    """By the source's number and the epoch of the decision."""


class Hindsight:
    """Plans the rest of the episode, knowing all of it. After another's move, it plans again."""

    observes = "the future"

    def __init__(
        self,
        simulator: Simulator,
        budget: Budget,
        optimum: Callable[[Instance, Budget], tuple[Plan, float]],
        rivals: Sequence[Callable[[Simulator], Actor]],
    ) -> None:
        check_hindsight(simulator.source)
        self._simulator, self._budget, self._optimum = simulator, budget, optimum
        self._rivals = [_Rival(make_actor, simulator.source) for make_actor in rivals]
        self._plans: dict[int, _Plan] = {}
        self.lower_bound_j = np.full(simulator.count, math.nan)
        """For each world, the bound from the latest plan made at the start of an episode."""

    def act(self, deterministic: bool = True) -> Plan:
        """The placement of each world's request."""
        simulator, placements = self._simulator, Placement.zeros(self._simulator.count)
        for w in filter(simulator.deciding, range(simulator.count)):
            status, problem = simulator.state.status[w], simulator.remainder(w)
            epoch, request = int(status["epoch"]), int(problem.queue[0])
            task = _task_of(problem, request, epoch)
            episode = tuple(int(status[key]) for key in ("seed", "episode", "final_epoch"))
            plan = self._plans.get(w)
            on_time = plan and plan.episode == episode and plan.starts.get(task, (-1,))[0] >= epoch
            if not (plan and on_time and self._follows(w)):
                self._plans[w] = plan = self._plan(w, episode)
            start, placement = plan.starts[task]
            if placement is None or start > epoch:
                place_in_queue(placements[w], problem.vehicles[request])
            else:
                as_bytes(placements)[w] = as_bytes(placement)[0]
                placements["vehicle"][w] = request  # the plan had a copy for each queued task
                placements["stages"]["resource"][w, OWN] = len(problem.resources) + request
        return placements

    def _follows(self, w: int) -> bool:
        """Whether the decided tasks that are still running hold what the plan has for them."""
        epoch = self._simulator.state.status["epoch"][w]
        for task in running_tasks(self._simulator.outlook(w)):
            planned = self._plans[w].holds.get((task["vehicle"], epoch - task["age"]))
            if task["decided"] and not _same_uses(uses_in(task["holding"]), planned or {}):
                return False
        return True

    def _plan(self, w: int, episode: tuple[int, ...]) -> _Plan:
        from v2x_gym.solvers.online.hindsight import hindsight  # imports HiGHS

        status, until_s = self._simulator.state.status[w], working_clock_s() + self._budget.seconds
        arrivals = self._rivals[0].arrivals(self._simulator, w)
        for rival in self._rivals:
            rival.begin(self._simulator, w, until_s)
        budget = self._budget._replace(seconds=until_s - working_clock_s())
        decided, bound_j = hindsight(arrivals, budget, self._optimum, self._rivals)
        if status["steps"] == 0:
            self.lower_bound_j[w] = bound_j

        plan = _Plan(
            episode, {task: (math.inf, None) for one in arrivals for task in one.tasks}, {}
        )
        running = running_tasks(self._simulator.outlook(w))
        for held in running.take(np.flatnonzero(running["decided"])):
            plan.holds[held["vehicle"], status["epoch"] - held["age"]] = uses_in(held["holding"])
        problems = {epoch: problem for epoch, problem, _ in arrivals}
        for epoch, task, placement in decided:
            if not waiting(placement[0]):
                plan.starts[task] = epoch, placement
                plan.holds[task[0], epoch] = lasting_uses(problems[epoch], placement[0])
        return plan


class _Rival:
    """A policy that plays the rest of an episode on a copy of its world."""

    def __init__(self, make_actor: Callable[[Simulator], Actor], source: Source) -> None:
        self._make_actor, self._copy = make_actor, Simulator.scratch(source)
        self._zero, self._waits = zero_actions(self._copy), source.slots.extras.waiting

    def begin(self, simulator: Simulator, w: int, until_s: float = math.inf) -> None:
        """After `until_s` it takes the zero action, which needs no time."""
        copy_world(simulator.state, w, self._copy.state)
        status = self._copy.state.status[0]
        status["last_epoch"] = status["final_epoch"]
        self._actor, self._until_s = self._make_actor(self._copy), until_s

    def __call__(self, epoch: int) -> list[tuple[int, TaskKey, Plan]]:
        copy, decided = self._copy, []
        while copy.deciding(0) and (now := copy.state.status["epoch"][0]) <= epoch:
            problem = copy.remainder(0)
            task = _task_of(problem, problem.queue[0], epoch)
            if now < epoch:
                copy.step(copy.unserved(self._waits))
                continue
            copy.step((self._actor if working_clock_s() < self._until_s else self._zero).act())
            if not waiting(copy.last[0]):
                decided.append((epoch, task, copied(copy.last)))
        return decided

    def arrivals(self, simulator: Simulator, w: int) -> list[Arrival]:
        """Serve no request, so that each epoch has all that is not held already."""
        self.begin(simulator, w)
        copy, arrivals, requests = self._copy, [], 0
        while copy.deciding(0):
            epoch, problem = int(copy.state.status["epoch"][0]), copy.remainder(0)
            if problem.system["waiting"]:
                fading = copy.source.fading(copy.state, 0)
                whole = _with_all_queued(problem, copy.outlook(0), fading)
            else:
                whole = snapshot(problem)
            tasks = [_task_of(whole, request, epoch) for request in whole.queue]
            arrivals.append(Arrival(epoch, whole, tasks))
            requests += sum(arrival == epoch for _, arrival in tasks)
            if requests > MAX_HINDSIGHT_REQUESTS:
                raise InputError(_too_long(f"{MAX_HINDSIGHT_REQUESTS:,} requests"))
            for _ in problem.queue:
                copy.step(copy.unserved(self._waits))
        return arrivals


def _task_of(problem: Instance, request: int, epoch: int) -> TaskKey:
    vehicle = problem.vehicles[request]
    return int(vehicle["number"]), epoch - round(vehicle["waited_s"] / problem.system["epoch_s"])


def _with_all_queued(problem: Instance, outlook: Outlook, fading: Fading) -> Instance:
    """A copy in which each task of the queues that are left is the request of one more vehicle."""
    queued, count = outlook.queued[: outlook.trend["queued"]], len(problem.vehicles)
    listed = np.flatnonzero(np.isin(queued["place"], problem.queue))
    rows = np.concatenate([np.arange(count), queued["place"][listed]])
    parts = problem.vehicles.take(rows), problem.subtasks.take(rows, 0), problem.paths.take(rows, 0)
    whole = Instance(problem.system.copy(), problem.resources.copy(), *parts, rows.copy())
    whole.vehicles["subtasks"][:count] = 0
    for index, n in enumerate(listed.tolist(), start=count):
        offer(whole, index, queued[n], outlook.chains[n])
    v2i, v2v = (links[rows] if links.size else links for links in fading)
    requests = find_requests(whole, Fading(v2i, v2v.take(rows, 1) if v2v.size else v2v))
    whole = whole._replace(queue=whole.queue[:requests])
    withhold(whole, outlook)
    return whole


def check_hindsight(source: Source) -> None:
    """Refuse online episodes that would not fit in memory."""
    if source.online:
        state = source.make_state(1)
        epoch_bytes = state.vehicles.nbytes + state.subtasks.nbytes + state.paths.nbytes
        if source.epochs > (most := min(MAX_HINDSIGHT_EPOCHS, MAX_HINDSIGHT_BYTES // epoch_bytes)):
            raise InputError(_too_long(f"{most:,} epochs like these, not {source.epochs:,}"))


def _too_long(limit: str) -> str:
    return (
        f"hindsight plans episodes of at most {limit}; "
        "use more and shorter episodes, or compare against the reference 'priced'"
    )


def _same_uses(made: dict[int, tuple[int, float]], planned: dict[int, tuple[int, float]]) -> bool:
    return made.keys() == planned.keys() and all(
        epochs == planned[resource][0] and math.isclose(amount, planned[resource][1], rel_tol=1e-4)
        for resource, (epochs, amount) in made.items()
    )
