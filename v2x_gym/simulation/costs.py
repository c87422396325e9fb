"""A user's own cost, which takes the place of the built-in one in rewards and totals."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from v2x_gym._errors import InputError, function_name, suggest
from v2x_gym._jit import inlined_kernel
from v2x_gym.model.holds import Queued
from v2x_gym.model.objective import measure
from v2x_gym.model.placement import is_waiting
from v2x_gym.model.records import MISS, OWN, TIERS, Instance, Placement, Plan
from v2x_gym.model.rows import Floats, Frame, Ints, Record, Rows
from v2x_gym.simulation.state import State, Step, compiled_remainder


class TaskRow(Record):
    """A finished task. `Tasks` shows the fields from `cost_j` on."""

    world: int
    epoch: int
    vehicle: int
    tier: int
    cost_j: float
    energy_j: float
    upload_j: float
    wire_j: float
    compute_j: float
    delay_s: float
    wait_s: float
    deadline_s: float
    cycles: float
    own_cycles: float
    helper_cycles: float
    rsu_cycles: float
    upload_bits: float
    upload_s: float
    subchannels: float
    miss_penalty_j: float
    priority: float
    result_bits: float
    cloud_cycles: float
    cell: int
    handover: bool
    task_class: int


_TIER_NAMES = np.array(TIERS)


class Tasks:
    """What a `cost=` function is given. Each attribute has one entry for each finished task.

    A task's cost must depend on its own entries alone, since any number of tasks come together.
    A missed task has 0 for all that it would have used. The arrays are yours to change. With
    `reward="shaped"`, the function is also asked what each task would have cost as a miss.

    Attributes:
        missed: whether it was not served.
        tier: "local", "v2v", "rsu" or "miss".
        cost_j: the built-in cost. It is `priority * miss_penalty_j` for a miss.
        miss_penalty_j: the scenario's penalty.
        energy_j: of all devices, without weights. It is `upload_j + wire_j + compute_j`.
        delay_s: from the arrival to the result. `wait_s` is the part spent in the queue.
        deadline_s: from the arrival.
        cycles: of the whole task. `own_cycles`, `helper_cycles`, `rsu_cycles` and `cloud_cycles`
            say who ran them.
        upload_bits: sent by radio, in `upload_s`, over that many `subchannels` if to an RSU.
        cell: the one that got the upload, or -1. `handover` says if another gets the result.
        task_class: the name of its class, or "". It also has `priority` and `result_bits`.

    Examples:
        >>> def with_fee(tasks):
        ...     return tasks.cost_j + 2e-10 * tasks.rsu_cycles
        >>> env = gym.make("V2XMEC-v0", cost=with_fee)
    """

    def __init__(self, rows: Rows[TaskRow], class_of: Callable[[TaskRow], str]) -> None:
        self._rows, self._class_of = rows, class_of

    def __len__(self) -> int:
        return len(self._rows)

    def __repr__(self) -> str:
        return f"<Tasks: {len(self)} finished>"

    def __dir__(self) -> list[str]:
        return ["missed", "tier", *TaskRow.names[TaskRow.names.index("cost_j") :]]

    def __getattr__(self, name: str) -> NDArray[Any]:
        if name not in self.__dir__():
            raise AttributeError(f"tasks has no attribute {name!r}; {suggest(name, dir(self))}")
        if name in ("missed", "tier"):
            tiers = self._rows["tier"]
            column = tiers == MISS if name == "missed" else _TIER_NAMES[tiers]
        elif name == "task_class":
            column = np.array([self._class_of(row) for row in self._rows])
        else:
            column = self._rows[name].copy()
        setattr(self, name, column)  # so that what is written into it is there when it is read
        return column


CostFunction = Callable[[Tasks], ArrayLike]
"""A function that returns a cost for each of its tasks."""


def costs_of(
    function: CostFunction,
    rows: Rows[TaskRow],
    name_of: Callable[[TaskRow], str],
    class_of: Callable[[TaskRow], str],
) -> Floats:
    """The function's checked result. `name_of` and `class_of` name a row's vehicle and class."""
    if not len(rows):
        return np.zeros(0)
    given = function(Tasks(rows, class_of))
    costs = np.asarray(given)
    if costs.shape != rows.shape or costs.dtype.kind not in "biuf":
        found = f"the shape {costs.shape}" if costs.dtype.kind in "biuf" else f"{given!r:.60}"
        raise InputError(
            f"cost: {function_name(function)} must return one number for each task, "
            f"so the shape {rows.shape}, but returned {found}"
        )
    for n in np.flatnonzero(~np.isfinite(costs)):
        raise InputError(
            f"cost: {function_name(function)} returned {costs[n]} for vehicle {name_of(rows[n])!r} "
            f"in epoch {rows[n]['epoch']}, whose tier is {TIERS[rows[n]['tier']]}"
        )
    return costs.astype(float)


def plan_costs(
    function: CostFunction,
    problem: Instance,
    plan: Plan,
    epoch: int,
    ids: Sequence[str],
    classes: Sequence[str],
) -> Floats:
    """The function's result for the placements of an epoch, none of which waits."""
    rows = TaskRow.zeros(len(plan))
    for placement, row in zip(plan, rows, strict=True):
        _describe(problem, placement, row)
    rows["epoch"], named = epoch, dict(zip(problem.vehicles["number"].tolist(), ids, strict=True))
    return costs_of(
        function, rows, lambda row: named[row["vehicle"]], lambda row: classes[row["task_class"]]
    )


@inlined_kernel
def describe_decided(state: State, plans: Rows[Plan], counts: Ints, rows: Rows[TaskRow]) -> int:
    """Fill a row for each of each world's last decisions that was no wait, and count them."""
    count = 0
    for w in range(len(counts)):
        for placement in plans[w, : counts[w]]:
            if not is_waiting(placement):
                _describe(compiled_remainder(state, w), placement, rows[count])
                rows[count].world, rows[count].epoch = w, state.status[w].step.epoch
                count += 1
    return count


def describe_expired(state: State, w: int, tasks: Rows[Queued]) -> Rows[TaskRow]:
    """The rows of tasks that were missed in their queues."""
    epoch, penalty_j = state.status["step"]["epoch"][w], state.systems["miss_penalty_j"][w]
    return _missed(tasks, w, epoch, penalty_j)


def as_missed(rows: Rows[TaskRow]) -> Rows[TaskRow]:
    """The rows that the same tasks would have had as misses."""
    return _missed(rows, rows["world"], rows["epoch"], rows["miss_penalty_j"])


def _missed(tasks: Frame, world: Any, epoch: Any, penalty_j: Any) -> Rows[TaskRow]:
    rows = TaskRow.zeros(len(tasks))
    rows["world"], rows["epoch"] = world, epoch
    rows["cost_j"], rows["miss_penalty_j"], rows["cell"] = (
        tasks["priority"] * penalty_j,
        penalty_j,
        -1,
    )
    for name in ("vehicle", "deadline_s", "cycles", "priority", "result_bits", "task_class"):
        rows[name] = tasks[name]
    return rows


@inlined_kernel
def charge(state: State, rows: Rows[TaskRow], costs: Floats, if_missed_j: Floats) -> None:
    """Put the costs in the place of the built-in ones, in each world's last step and totals.

    `if_missed_j` is what the reward adds for each task.
    """
    for n in range(len(rows)):
        step = state.status[rows[n].world].step
        step.cost_j = step.reward = 0.0
    for n in range(len(rows)):
        status, penalty_j = state.status[rows[n].world], rows[n].miss_penalty_j
        status.step.cost_j += costs[n]
        status.step.reward += (if_missed_j[n] - costs[n]) / penalty_j
        status.if_missed += if_missed_j[n] / penalty_j - rows[n].priority
        status.charged_j += costs[n]
        status.totals.cost_j = status.charged_j


def charge_each(
    steps: Rows[Rows[Step]], rows: Rows[TaskRow], costs: Floats, if_missed_j: Floats
) -> None:
    """The same in the steps of a whole epoch, where each task counts for its own vehicle."""
    own = rows["world"], (steps["vehicle"][rows["world"]] == rows["vehicle"][:, None]).argmax(1)
    steps["cost_j"] = steps["reward"] = 0.0
    np.add.at(steps["cost_j"], own, costs)
    np.add.at(steps["reward"], own, (if_missed_j - costs) / rows["miss_penalty_j"])


@inlined_kernel
def _describe(problem: Instance, placement: Placement, row: TaskRow) -> None:
    vehicle, penalty_j = problem.vehicles[placement.vehicle], problem.system.miss_penalty_j
    outcome = measure(placement, penalty_j)
    row.vehicle, row.tier, row.miss_penalty_j = vehicle.number, placement.tier, penalty_j
    row.cost_j, row.delay_s, row.wait_s = outcome.cost_j, outcome.delay_s, outcome.wait_s
    row.upload_j, row.wire_j, row.compute_j = outcome.upload_j, outcome.wire_j, outcome.compute_j
    row.energy_j = outcome.upload_j + outcome.wire_j + outcome.compute_j
    row.deadline_s = vehicle.whole_deadline_s if vehicle.waited_s > 0 else vehicle.deadline_s
    row.cycles, row.priority, row.task_class = vehicle.cycles, vehicle.priority, vehicle.task_class
    row.result_bits, row.cloud_cycles = vehicle.result_bits, placement.cloud_cycles
    row.cell, row.handover = (
        placement.band - placement.rsus if placement.shared else -1,
        placement.handover,
    )
    row.own_cycles, row.upload_s = placement.stages[OWN].cycles, placement.upload_s
    row.subchannels = placement.channels * placement.shared
    if placement.channels > 0:
        row.upload_bits = problem.subtasks[
            placement.vehicle, placement.stages[OWN].subtasks
        ].input_bits
    for k in range(placement.stage_count):
        row.rsu_cycles += placement.stages[k].cycles * placement.shared
        row.helper_cycles += placement.stages[k].cycles * (not placement.shared)
