"""The policies that are made for online traffic. Both also play any other."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from v2x_gym._errors import InputError
from v2x_gym._progress import working_clock_s
from v2x_gym.model.holds import RUNNING, describe_hold, running_tasks
from v2x_gym.model.limits import (
    MAX_HINDSIGHT_BYTES,
    MAX_HINDSIGHT_EPOCHS,
    MAX_HINDSIGHT_REQUESTS,
    Budget,
)
from v2x_gym.model.records import PLACEMENT, Floats, Problem, Record, Records, as_bytes, snapshot
from v2x_gym.policies.actors import Actor, Oracle
from v2x_gym.simulation.actions.prices import PriceActions
from v2x_gym.simulation.simulator import Simulator
from v2x_gym.simulation.sources import Source
from v2x_gym.simulation.state import copy_world
from v2x_gym.solvers.online.harm import tuned_constants
from v2x_gym.solvers.online.priced import Auction, auction_for, priced
from v2x_gym.solvers.online.stretch import Arrival


class Priced(Oracle):
    """Plans each epoch so that its cost and its expected harm to later requests are least."""

    def __init__(self, simulator: Simulator, constants: Records | None = None) -> None:
        super().__init__(self._plan, simulator)
        self.observes = "problem"
        self._constants = tuned_constants() if constants is None else constants
        self._auctions: dict[int, Auction] = {}

    def _plan(self, simulator: Simulator, w: int) -> tuple[Records, float]:
        problem = simulator.remainder(w)
        if (rsus := len(problem.rsus)) not in self._auctions:
            self._auctions[rsus] = auction_for(problem, self._constants)
        return priced(problem, simulator.outlook(w), self._auctions[rsus]), math.nan


class _Plan(NamedTuple):
    episode: tuple[int, ...]
    placements: dict[tuple[int, int], Records]
    """By epoch and turn."""
    holds: dict[tuple[int, int], Record]
    """By the epoch of arrival and the vehicle's number."""


class Hindsight:
    """Plans the rest of the episode, knowing all of it. After another's move, it plans again."""

    observes = "the future"

    def __init__(
        self,
        simulator: Simulator,
        budget: Budget,
        optimum: Callable[[Problem, Budget], tuple[Records, float]],
        rivals: Sequence[Callable[[Simulator], Actor]],
    ) -> None:
        check_hindsight(simulator.source)
        self._simulator, self._budget, self._optimum = simulator, budget, optimum
        self._rivals = [_Rival(make_actor, simulator.source) for make_actor in rivals]
        self._plans: dict[int, _Plan] = {}
        self.lower_bound_j = np.full(simulator.count, math.nan)
        """For each world, the bound from the latest plan made at the start of an episode."""

    def act(self, deterministic: bool = True) -> Floats:
        """The actions that carry out the next placements."""
        simulator, placements = self._simulator, np.zeros(self._simulator.count, PLACEMENT)
        for w in filter(simulator.deciding, range(simulator.count)):
            status = simulator.state.status[w]
            turn = int(status["epoch"]), int(status["decided"])
            episode = tuple(int(status[key]) for key in ("seed", "episode", "final_epoch"))
            plan = self._plans.get(w)
            if not (
                plan and plan.episode == episode and turn in plan.placements and self._follows(w)
            ):
                self._plans[w] = plan = self._plan(w, episode)
            as_bytes(placements)[w] = as_bytes(plan.placements[turn])[0]
        return simulator.encode(placements)

    def _follows(self, w: int) -> bool:
        """Whether the decided tasks that are still running hold what the plan has for them."""
        epoch = self._simulator.state.status["epoch"][w]
        for task in running_tasks(self._simulator.outlook(w)):
            planned = self._plans[w].holds.get((epoch - task["age"], task["vehicle"]))
            if task["decided"] and not (planned is not None and _same_hold(task, planned)):
                return False
        return True

    def _plan(self, w: int, episode: tuple[int, ...]) -> _Plan:
        from v2x_gym.solvers.online.hindsight import hindsight  # imports HiGHS

        status, until_s = self._simulator.state.status[w], working_clock_s() + self._budget.seconds
        plan, arrivals = _Plan(episode, {}, {}), self._rivals[0].arrivals(self._simulator, w)
        for rival in self._rivals:
            rival.begin(self._simulator, w, until_s)
        for task in running_tasks(self._simulator.outlook(w)).copy():
            plan.holds[status["epoch"] - task["age"], task["vehicle"]] = task
        budget = self._budget._replace(seconds=until_s - working_clock_s())
        plans, bound_j = hindsight(arrivals, budget, self._optimum, self._rivals)
        if status["totals"]["requests"] == 0:
            self.lower_bound_j[w] = bound_j
        for (epoch, problem), own in zip(arrivals, plans, strict=True):
            decided = status["decided"] if epoch == status["epoch"] else 0
            for n, hold in enumerate(np.zeros(len(own), RUNNING)):
                describe_hold(problem, own[n], hold)
                plan.placements[epoch, decided + n] = own[n : n + 1]
                plan.holds[epoch, problem.vehicles["number"][own["vehicle"][n]]] = hold
        return plan


class _Rival:
    """A policy that plays the rest of an episode on a copy of its world."""

    def __init__(self, make_actor: Callable[[Simulator], Actor], source: Source) -> None:
        self._make_actor, self._copy = make_actor, Simulator(source, 1)
        self._zero = np.zeros((1, len(self._copy.action_names)), np.float32)

    def begin(self, simulator: Simulator, w: int, until_s: float = math.inf) -> None:
        """After `until_s` it takes the zero action, which needs no time."""
        copy_world(simulator.state, w, self._copy.state)
        status = self._copy.state.status[0]
        status["last_epoch"] = simulator.source.last_to_play(status["final_epoch"])
        self._actor, self._until_s = self._make_actor(self._copy), until_s

    def __call__(self, epoch: int) -> Records:
        copy = self._copy
        while copy.state.status["epoch"][0] < epoch:
            self._drop_epoch()
        plan = np.zeros(len(copy.remainder(0).queue), PLACEMENT)
        for n in range(len(plan)):
            copy.step(self._actor.act() if working_clock_s() < self._until_s else self._zero)
            as_bytes(plan)[n] = as_bytes(copy.state.placements)[0]
        return plan

    def arrivals(self, simulator: Simulator, w: int) -> list[Arrival]:
        """Drop every request, so that each epoch has all that is not held already."""
        self.begin(simulator, w)
        copy, arrivals, requests = self._copy, [], 0
        while copy.deciding(0):
            arrivals.append(
                Arrival(int(copy.state.status["epoch"][0]), snapshot(copy.remainder(0)))
            )
            requests += self._drop_epoch()
            if requests > MAX_HINDSIGHT_REQUESTS:
                raise InputError(_too_long(f"{MAX_HINDSIGHT_REQUESTS:,} requests"))
        return arrivals

    def _drop_epoch(self) -> int:
        requests = len(self._copy.remainder(0).queue)
        for _ in range(requests):
            self._copy.step(self._zero + 1)
        return requests


def check_hindsight(source: Source) -> None:
    """Refuse online episodes that would not fit in memory."""
    if source.online:
        state = source.make_state(1)
        epoch_bytes = state.vehicles.nbytes + state.subtasks.nbytes + state.helpers.nbytes
        if source.epochs > (most := min(MAX_HINDSIGHT_EPOCHS, MAX_HINDSIGHT_BYTES // epoch_bytes)):
            raise InputError(_too_long(f"{most:,} epochs like these, not {source.epochs:,}"))


def _too_long(limit: str) -> str:
    return (
        f"hindsight plans episodes of at most {limit}; "
        "use more and shorter episodes, or compare against the reference 'priced'"
    )


def _same_hold(made: Record, planned: Record) -> bool:
    exact = ("helper", "channels", "upload_epochs", "epochs")
    near = np.abs(made["cpu_hz"] - planned["cpu_hz"]) <= 1e-4 * planned["cpu_hz"]
    return all(made[key] == planned[key] for key in exact) and bool(near.all())


class PriceList:
    """Buys at the price list. It is quick, and `optimal` tries its plan in a hard epoch."""

    observes = "problem"

    def __init__(self, simulator: Simulator) -> None:
        self._prices = PriceActions(simulator)
        self._zeros = np.zeros((simulator.count, len(self._prices.names)))

    def act(self, deterministic: bool = True) -> Floats:
        """The actions that carry out the next purchases."""
        return self._prices.to_continuous(self._zeros)
