"""A scenario: the settings from which episodes are generated."""

from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Self, TypeVar

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from v2x_gym.io.traces.settings import Trace
from v2x_gym.io.workloads.loading import Workload
from v2x_gym.model.limits import MAX_EPOCHS, MAX_RSUS, MAX_SUBTASKS, MAX_VEHICLES, check_routes
from v2x_gym.model.types import System, check_waiting, epochs_spanned
from v2x_gym.model.validation import Count, NonNegative, Number, Positive, Validated, lower_case

MAX_MEAN_VEHICLES = 4_000
ONLINE_EPOCHS, SOURCE_SHARE = 50, 0.7

T = TypeVar("T")


def _as_pair(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else (value, value)


def _ascending(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] > pair[1]:
        raise ValueError(f"a range is [low, high], but {pair[0]:g} is above {pair[1]:g}")
    return pair


Range = Annotated[tuple[T, T], BeforeValidator(_as_pair), AfterValidator(_ascending)]
"""Drawn uniformly between its ends. A single number fixes the value."""
Share = Annotated[NonNegative, Field(le=1)]
Subtasks = Annotated[Count, Field(ge=1, le=MAX_SUBTASKS)]


class TaskKind(NamedTuple):
    """A kind of task, with how often it occurs."""

    share: float
    deadline_s: float
    subtasks: list[tuple[float, float, float, float]]
    """For each subtask, the least and most input bits and the least and most cycles."""


class Rush(Validated):
    """Online traffic switches between calm and rush. Each lasts `mean_s` on average."""

    task_probability: Share
    mean_s: Positive


class Scenario(Validated):
    """The settings from which episodes are generated. `load_scenario` makes one.

    Its attributes are the keys of a scenario file, which the manual lists. They cannot be changed.

    Examples:
        >>> v2x_gym.load_scenario("delay").system.delay_weight
        20.0
    """

    format: Annotated[Literal["v2x-gym-scenario/1"], BeforeValidator(lower_case)] = (
        "v2x-gym-scenario/1"
    )
    system: System = Field(default_factory=System)
    epoch_s: Positive = 0.2
    fading: Annotated[Literal["rayleigh", "rician", "none"], BeforeValidator(lower_case)] = (
        "rayleigh"
    )
    rician_k_db: Annotated[Number, Field(ge=-100, le=100)] = 9.0
    shadowing_db: Annotated[NonNegative, Field(le=30)] = 0.0

    vehicles: Annotated[Positive, Field(le=MAX_MEAN_VEHICLES)] = 30.0
    """The mean number in coverage."""
    vehicle_count: Annotated[Count, Field(ge=1, le=MAX_VEHICLES)] | None = None
    """Replaces `vehicles` by a number that is the same in every epoch."""
    trace: Trace | None = None
    """Replaces the two settings above, and the three of the generated road that follow."""
    lanes: Annotated[Count, Field(ge=1, le=100)] = 3
    lane_width_m: Positive = 3.75
    speed_mps: Range[Number] = (40 / 3.6, 80 / 3.6)
    vehicle_cpu_hz: Range[Positive] = (1e9, 1e10)
    vehicle_kappa: Range[Positive] = (1e-29, 2e-29)
    vehicle_weight: Range[Positive] = (1.0, 1.0)

    task_probability: Share = 0.6
    deadline_s: Positive = 0.2
    subtasks: Subtasks = 8
    input_bits: Range[Positive] = (1e6, 2e7)
    cycles: Range[Positive] = (1e6, 2.5e8)
    workloads: Annotated[tuple[Workload, ...], Field(max_length=100)] = ()
    """Replaces the three settings of random tasks above."""

    rsus: Annotated[Count, Field(ge=1, le=MAX_RSUS)] = 3
    rsu_cpu_hz: Range[Positive] = (6e10, 1.2e11)
    rsu_kappa: Range[Positive] = (1e-29, 2e-29)
    rsu_weight: Range[Positive] = (1.0, 1.0)

    online: bool = False
    """Whether tasks hold resources into later epochs. The settings below need it."""
    epochs: Annotated[Count, Field(ge=1, le=MAX_EPOCHS)] | None = None
    source_share: Annotated[Positive, Field(le=1)] | None = None
    rush: Rush | None = None
    waiting: bool = False
    """Whether each source has a queue, in which its request may wait."""

    @property
    def default_epochs(self) -> int:
        """The length of an episode, unless another is asked for."""
        return self.epochs or (ONLINE_EPOCHS if self.online else 1)

    @property
    def highest_task_probability(self) -> float:
        """In calm or in rush."""
        return max(self.task_probability, self.rush.task_probability if self.rush else 0.0)

    def located(self) -> Self:
        """With its trace's full path, so that it can be stored and used from any folder."""
        if self.trace is None:
            return self
        trace = self.trace.model_copy(update={"path": str(Path(self.trace.path).resolve())})
        return self.model_copy(update={"trace": trace})

    def task_kinds(self) -> list[TaskKind]:
        """The kinds of task that vehicles draw from."""
        if self.workloads:
            return [
                TaskKind(
                    workload.share,
                    workload.deadline_s or self.deadline_s,
                    [(bits, bits, cycles, cycles) for bits, cycles in workload.chain()],
                )
                for workload in self.workloads
            ]
        chain = [(*self.input_bits, *self.cycles)] * self.subtasks
        return [TaskKind(1.0, self.deadline_s, chain)]

    @model_validator(mode="after")
    def _online_settings(self) -> Self:
        for name in ("epochs", "source_share", "rush"):
            if getattr(self, name) is not None and not self.online:
                other = "; for other traffic, pass epochs= or --epochs" * (name == "epochs")
                raise ValueError(f"{name} needs online: true{other}")
        if self.waiting:
            check_waiting(self.system, "" if self.online else "online: true")
        if self.rush and self.rush.mean_s < self.epoch_s:
            raise ValueError(f"rush.mean_s must be at least epoch_s ({self.epoch_s:g})")
        return self

    @model_validator(mode="after")
    def _workable(self) -> Self:
        kinds = self.task_kinds()
        for kind in kinds:
            if self.online:
                epochs_spanned(kind.deadline_s, self.epoch_s, "deadline_s")
            elif kind.deadline_s > self.epoch_s:
                raise ValueError(
                    f"deadline_s ({kind.deadline_s:g}) exceeds epoch_s ({self.epoch_s:g}), "
                    "so tasks would outlast their epoch; raise epoch_s too, or set online"
                )
            check_routes(len(kind.subtasks), self.rsus)
        self.system.check_deadline(max(kind.deadline_s for kind in kinds))
        if max(map(abs, self.speed_mps)) * self.epoch_s > 100 * self.system.coverage_m:
            raise ValueError("speed_mps: vehicles would cross the coverage 100 times in one epoch")
        if self.highest_task_probability == 0:
            raise ValueError("task_probability is 0, so there is never a request")
        heaviest_hz = max(sum(s[3] for s in kind.subtasks) / kind.deadline_s for kind in kinds)
        if heaviest_hz <= self.vehicle_cpu_hz[0] and not self.system.local_computing:
            raise ValueError(
                f"there is never a request: the heaviest task needs {heaviest_hz:g} Hz, "
                f"and vehicle_cpu_hz gives every vehicle at least {self.vehicle_cpu_hz[0]:g}"
            )
        return self
