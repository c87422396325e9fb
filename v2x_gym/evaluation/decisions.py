"""A policy's decisions for an episode, and the score of decisions made anywhere."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from v2x_gym._errors import InputError, InvalidDecisionError
from v2x_gym._output import PathLike
from v2x_gym._progress import progress_bar
from v2x_gym._tables import Table, aligned, number, printable
from v2x_gym.evaluation.presenting.shown import Shown, frame
from v2x_gym.io.episodes import DECISIONS_FORMAT, EpisodeLike, load_decisions, load_episode
from v2x_gym.model.checking import ScoredDecision, describe, score_epoch
from v2x_gym.model.decisions import Decision, way_of
from v2x_gym.model.holds import held_helpers, running_tasks
from v2x_gym.model.limits import NODE_BUDGET
from v2x_gym.model.placement import waiting
from v2x_gym.model.queues import expired_tasks
from v2x_gym.model.records import Plan, snapshot
from v2x_gym.policies.kinds import NamedPlanner, Policy
from v2x_gym.policies.loading import resolve
from v2x_gym.policies.playing import Player
from v2x_gym.policies.registry import CONTINUOUS, HINDSIGHT, plan_epoch, search_budget
from v2x_gym.simulation.costs import CostFunction, costs_of, describe_expired, plan_costs
from v2x_gym.simulation.history import Expired, Start, named_expired, recharged
from v2x_gym.simulation.scripted import Scripted
from v2x_gym.simulation.simulator import Simulator
from v2x_gym.simulation.sources import check_functions
from v2x_gym.solvers.optimal.search import PROVEN_GAP

if TYPE_CHECKING:
    import pandas as pd

_HEADER = ["vehicle", "served by", "subtasks", "CPU GHz", "upload ms", "delay ms", "cost J"]


@dataclass(frozen=True)
class ScoredEpoch:
    """An epoch's decisions. Only `optimal` gives a lower bound."""

    decisions: list[ScoredDecision]
    lower_bound_j: float | None = None
    expired: list[ScoredDecision] = field(default_factory=list)
    """With waiting, the queued tasks that are missed without another offer after this epoch."""

    @property
    def cost_j(self) -> float:
        """The sum of the tasks' costs."""
        return math.fsum(decision.cost_j for decision in self.decisions + self.expired)

    @property
    def gap(self) -> float | None:
        """The share of the cost that the bound leaves open."""
        if self.lower_bound_j is None:
            return None
        return 1 - self.lower_bound_j / self.cost_j if self.decisions else 0.0


@dataclass(frozen=True, repr=False)
class Solution(Shown):
    """What `solve` and `score` return. `print` shows its table, and so does a notebook.

    Examples:
        >>> solution = v2x_gym.solve(v2x_gym.record(seed=1))
        >>> solution.epochs[0].decisions[0].decision.tier in ("v2v", "rsu", "miss")
        True
    """

    epochs: list[ScoredEpoch]
    """Each has `cost_j`, `lower_bound_j`, `gap` and `decisions`.

    Each of those has its `decision`, `to_dict()`, and the terms of a step's `info`.
    """
    lower_bound_j: float | None = None
    """For the whole episode, if the policy proves one."""

    @property
    def cost_j(self) -> float:
        """The sum of the time slots' costs."""
        return math.fsum(epoch.cost_j for epoch in self.epochs)

    def to_dict(self) -> dict[str, Any]:
        """Collect the decisions.

        Returns:
            The content of a decisions file.
        """
        epochs = []
        for epoch in self.epochs:
            proof = {"lower_bound_j": epoch.lower_bound_j, "gap": epoch.gap}
            decisions = {"decisions": [decision.to_dict() for decision in epoch.decisions]}
            expired: dict[str, Any] = {"expired": [one.decision.vehicle for one in epoch.expired]}
            decisions |= expired if epoch.expired else {}
            epochs.append(
                {"cost_j": epoch.cost_j} | ({} if epoch.gap is None else proof) | decisions
            )
        bound = {} if self.lower_bound_j is None else {"lower_bound_j": self.lower_bound_j}
        return {"format": DECISIONS_FORMAT, "cost_j": self.cost_j, **bound, "epochs": epochs}

    def to_pandas(self) -> "pd.DataFrame":
        """Make a tidy frame. This needs pandas.

        Returns:
            A row for each decision, with its time slot, its resources and what it costs.
        """
        return frame(
            [
                {"epoch": index} | scored.to_dict()
                for index, epoch in enumerate(self.epochs)
                for scored in epoch.decisions + epoch.expired
            ]
        )

    def __repr__(self) -> str:
        return f"<Solution of {len(self.epochs):,} time slots, costing {number(self.cost_j, 6)} J>"

    def _table(self) -> Table:
        cells, reasons = [["time slot", *_HEADER]], []
        for index, epoch in enumerate(self.epochs):
            rows = [*map(_cells, epoch.decisions), *map(_expired, epoch.expired)]
            cells += [[str(index), *row] for row in rows]
            reasons += [
                f"Counted as missed: {one.invalid}" for one in epoch.decisions if one.invalid
            ]
        bound = f", lower bound {number(self.lower_bound_j, 6)} J" * (
            self.lower_bound_j is not None
        )
        return Table(f"total cost {number(self.cost_j, 6)} J{bound}", cells, reasons)

    def __str__(self) -> str:
        lines = []
        for index, epoch in enumerate(self.epochs):
            title = f"time slot {index}: cost {number(epoch.cost_j, 6)} J"
            if epoch.gap is not None:
                title += f", lower bound {number(epoch.lower_bound_j, 6)} J"
                title += (
                    f" (out of nodes or time, gap {epoch.gap:.2%})"
                    if epoch.gap > PROVEN_GAP
                    else ""
                )
            table = aligned([_HEADER, *map(_cells, epoch.decisions), *map(_expired, epoch.expired)])
            lines += [title, *(table if epoch.decisions else ["no tasks to decide"])]
            reasons = [own.invalid for own in epoch.decisions if own.invalid]
            lines += [*(printable(f"counted as missed: {reason}") for reason in reasons), ""]
        total = f"total cost {number(self.cost_j, 6)} J"
        if self.lower_bound_j is not None and self.epochs[0].gap is None:
            gap = 1 - self.lower_bound_j / self.cost_j
            total += f", lower bound {number(self.lower_bound_j, 6)} J (gap {gap:.2%})"
        return "\n".join([*lines, total])


def _cells(scored: ScoredDecision) -> list[str]:
    decision, cost = scored.decision, number(scored.cost_j, 4)
    if decision.tier in ("miss", "wait"):
        fate = "waits" if decision.tier == "wait" else "missed"
        return [printable(decision.vehicle), fate, "-", "-", "-", "-", cost]
    place, subtasks, speeds = "own CPU", decision.subtasks, decision.cpu_hz
    if decision.tier == "rsu":
        place = "own CPU + " * bool(decision.cut) + way_of(decision)
    if decision.cloud:
        subtasks = (*subtasks, decision.cloud)
    if decision.cut:
        subtasks, speeds = (decision.cut, *subtasks), (decision.own_cpu_hz, *speeds)
    return [
        printable(decision.vehicle),
        printable(f"helper {decision.helper}") if decision.helper else place,
        " + ".join(map(str, subtasks)),
        ", ".join(number(cpu_hz / 1e9) for cpu_hz in speeds),
        number(1000 * decision.upload_s or None),
        number(1000 * scored.delay_s),
        cost,
    ]


def _expired(scored: ScoredDecision) -> list[str]:
    vehicle, _, *others = _cells(scored)
    return [vehicle, "expired in its queue", *others]


def solve(
    episode: EpisodeLike,
    policy: Any = "optimal",
    *,
    node_budget: int = NODE_BUDGET,
    time_limit_s: float | None = None,
    trust_pickle: bool = False,
    progress: bool | None = None,
) -> Solution:
    """Find a policy's decisions for every time slot of an episode.

    Solvers and baselines give their plans in full precision, and other policies act through `step`.
    Online, all do.

    Args:
        episode: an `Episode`, a file or a mapping.
        policy: as in `load_policy`. Here alone it may be "analytic-continuous", whose fractions of
            subchannels `score` refuses.
        node_budget: the most nodes that `optimal` explores in a time slot.
        time_limit_s: the seconds after which it stops sooner. Results then depend on the machine.
        trust_pickle: also accept a stable-baselines3 `.zip`, although loading one can run code.
        progress: show progress. By default, only in a terminal or a notebook.

    Returns:
        The decisions with their costs, and a lower bound if the policy proves one.

    Examples:
        >>> solution = v2x_gym.solve(v2x_gym.record(seed=1), "optimal")
        >>> solution.lower_bound_j <= solution.cost_j
        True
    """
    budget = search_budget(node_budget, time_limit_s)
    if policy == CONTINUOUS:
        policy = NamedPlanner(CONTINUOUS, budget)
    else:
        policy = resolve(policy, budget=budget, trust_pickle=trust_pickle)
    name = policy.name if isinstance(policy, NamedPlanner) else None
    loaded = load_episode(episode)
    source = Scripted.of([loaded])
    if source.online:
        with progress_bar("solving", 0, progress):
            return _solve_online(policy, source)
    name = "optimal" if name == HINDSIGHT else name
    epochs = [ScoredEpoch([], 0.0 if name == "optimal" else None) for _ in loaded.epochs]
    player = None if name else Player(policy, source)
    with progress_bar("solving", len(source.playable), progress) as bar:
        for done, index in enumerate(source.playable):
            if player is None:
                report = functools.partial(_report, bar, done, index)
                plan, bound_j = plan_epoch(str(name), source.problems[index], budget, report)
                ids = [vehicle.id for vehicle in loaded.epochs[index].vehicles]
                scored = [describe(own, ids, loaded.system.miss_penalty_j) for own in plan]
                epochs[index] = ScoredEpoch(scored, None if math.isnan(bound_j) else bound_j)
            else:
                [history] = player.play(Start(0, {"epoch": index})).epochs
                epochs[index] = ScoredEpoch(history.decisions())
            bar(done + 1, f"epoch {index}")
    proven = name == "optimal"
    return Solution(epochs, math.fsum(own.lower_bound_j or 0 for own in epochs) if proven else None)


def _solve_online(policy: Policy, source: Scripted) -> Solution:
    if isinstance(policy, NamedPlanner) and policy.name == CONTINUOUS:
        raise InputError(f"{CONTINUOUS}: fractions of subchannels cannot be held online")
    played = Player(policy, source).play(Start(0))
    epochs = [ScoredEpoch([]) for _ in source.problems]
    for history in played.epochs:
        epochs[history.epoch] = ScoredEpoch(
            history.decisions(), None, _missed(history.expired, history.expired_j())
        )
    return Solution(
        epochs, None if math.isnan(played.lower_bound_j) else float(played.lower_bound_j)
    )


def _missed(tasks: list[Expired], costs_j: list[float]) -> list[ScoredDecision]:
    return [
        ScoredDecision(Decision(vehicle=task.vehicle, tier="miss"), cost_j, 0.0, 0.0, 0.0, 0.0)
        for task, cost_j in zip(tasks, costs_j, strict=True)
    ]


def _report(bar: Callable[..., None], done: int, epoch: int, spent: float, gap: float) -> None:
    bar(done + min(spent, 1.0), f"epoch {epoch}, gap {gap:.2%}")


def score(
    episode: EpisodeLike,
    decisions: Solution | PathLike | dict[str, Any],
    *,
    invalid: str = "raise",
    cost: CostFunction | None = None,
) -> Solution:
    """Check decisions against every constraint, and score them.

    Args:
        episode: an `Episode`, a file or a mapping.
        decisions: a `Solution`, a decisions file, or its content.
        invalid: "raise"; or "miss", to count a task as missed if its decision is absent or
            breaks a constraint. It then uses no resource. Decisions are taken in their written
            order.
        cost: a function that gives each finished task its cost; see `Tasks`.

    Returns:
        The decisions with their costs.

    Raises:
        InvalidDecisionError: with the time slot, the vehicle and the constraint that it breaks.

    Examples:
        >>> episode = v2x_gym.record(seed=1)
        >>> decisions = v2x_gym.solve(episode, "analytic").to_dict()
        >>> v2x_gym.score(episode, decisions).cost_j > 0
        True
    """
    if invalid not in ("raise", "miss"):
        raise InputError(f"invalid: expected 'raise' or 'miss', got {invalid!r}")
    check_functions(cost=cost)
    loaded = load_episode(episode)
    source = "decisions" if isinstance(decisions, Solution | dict) else str(decisions)
    given = load_decisions(decisions.to_dict() if isinstance(decisions, Solution) else decisions)
    if len(given) != len(loaded.epochs):
        raise InputError(
            f"{source}: has decisions for {len(given)} epochs, "
            f"but the episode has {len(loaded.epochs)}"
        )
    script, epochs = Scripted.of([loaded]), []
    simulator = Simulator.at(script, [Start(0)])
    for index, (epoch, chosen) in enumerate(zip(loaded.epochs, given, strict=True)):
        problem, ids = script.problems[index], [vehicle.id for vehicle in epoch.vehicles]
        problem = problem._replace(queue=problem.queue[:0])
        if simulator.deciding(0) and simulator.state.status["epoch"][0] == index:
            problem = simulator.remainder(0)
        held = held_helpers(problem, running_tasks(simulator.outlook(0)))
        try:
            plan, scored = score_epoch(problem, ids, chosen, invalid == "miss", held)
        except InvalidDecisionError as error:
            raise InvalidDecisionError(f"{source}: epoch {index}: {error}") from None
        epochs.append(
            _carried_out(simulator, plan, scored, ids, cost) if scored else ScoredEpoch([])
        )
    return Solution(epochs)


def _carried_out(
    simulator: Simulator,
    plan: Plan,
    scored: list[ScoredDecision],
    ids: list[str],
    cost: CostFunction | None,
) -> ScoredEpoch:
    problem, epoch = snapshot(simulator.remainder(0)), int(simulator.state.status["epoch"][0])
    simulator.carry_out(plan)
    tasks = expired_tasks(simulator.outlook(0))
    expired, rows = named_expired(tasks, problem, ids), describe_expired(simulator.state, 0, tasks)
    if cost:
        finished, classes = plan[~waiting(plan)], simulator.source.class_names(simulator.state, 0)
        scored = recharged(
            scored, plan_costs(cost, problem, finished, epoch, ids, classes).tolist()
        )
        named = dict(zip(rows["vehicle"].tolist(), expired, strict=True))
        rows["cost_j"] = costs_of(
            cost,
            rows,
            lambda row: named[row["vehicle"]].vehicle,
            lambda row: classes[row["task_class"]],
        )
    return ScoredEpoch(scored, None, _missed(expired, rows["cost_j"].tolist()))
