"""A scenario: the settings from which episodes are generated."""

from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from v2x_gym._errors import warn
from v2x_gym.io.traces.settings import Trace
from v2x_gym.io.workloads.loading import Workload
from v2x_gym.model.limits import (
    MAX_CELLS,
    MAX_EPOCHS,
    MAX_RSUS,
    MAX_SUBTASKS,
    MAX_VEHICLES,
    check_routes,
)
from v2x_gym.model.types import Cell, System, check_waiting, epochs_spanned
from v2x_gym.model.validation import (
    Count,
    NonNegative,
    Number,
    OrNone,
    Positive,
    Range,
    Validated,
    lower_case,
)
from v2x_gym.scenarios.channel import Channel

MAX_MEAN_VEHICLES = 4_000
ONLINE_EPOCHS, SOURCE_SHARE = 50, 0.7


Share = Annotated[NonNegative, Field(le=1)]
Subtasks = Annotated[Count, Field(ge=1, le=MAX_SUBTASKS)]


_PLAIN_FADING = ("fading", "rician_k_db", "shadowing_db")


def _is_set(settings: Validated, key: str) -> bool:
    return bool(getattr(settings, key) != type(settings).model_fields[key].default)


class TaskKind(NamedTuple):
    """A kind of task, with how often it occurs."""

    share: float
    deadline_s: float
    subtasks: list[tuple[float, float, float, float]]
    """For each subtask, the least and most input bits and the least and most cycles."""
    result_bits: tuple[float, float]
    priority: float
    name: str = ""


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
    channel: OrNone[Channel] = None
    """Replaces the three settings above, for each kind of link that it names."""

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
    result_bits: Range[NonNegative] = (0.0, 0.0)
    priority: Positive = 1.0
    workloads: Annotated[tuple[Workload, ...], Field(max_length=100)] = ()
    """Classes of tasks. Each replaces the settings above that it gives."""

    rsus: Annotated[Count, Field(ge=1, le=MAX_RSUS)] = 3
    cells: OrNone[Annotated[Count, Field(ge=1, le=MAX_CELLS)]] = None
    """Replaces `rsus` by that many RSUs with a cell each, evenly spaced along the road."""
    cell_overlap_m: NonNegative = 0.0
    rsu_cpu_hz: Range[Positive] = (6e10, 1.2e11)
    rsu_kappa: Range[Positive] = (1e-29, 2e-29)
    rsu_weight: Range[Positive] = (1.0, 1.0)

    online: bool = False
    """Whether tasks hold resources into later epochs. The settings below need it."""
    epochs: Annotated[Count, Field(ge=1, le=MAX_EPOCHS)] | None = None
    source_share: Annotated[Positive, Field(le=1)] | None = None
    sources: Annotated[Count, Field(ge=1)] | None = None
    """With `vehicle_count`, replaces `source_share` by a number that is the same in every epoch."""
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

    @property
    def share_of_sources(self) -> float:
        """Among the vehicles. On a trace, a fixed number of `sources` holds in the mean."""
        fixed = (self.sources or 0) / (self.vehicle_count or 1)
        return (self.source_share or fixed or SOURCE_SHARE) * self.online

    @property
    def rsu_count(self) -> int:
        """Of its episodes."""
        return self.cells or self.rsus

    @property
    def is_road(self) -> bool:
        """Whether it has cells, a cloud, results or priorities."""
        marked = any(kind.result_bits[1] or kind.priority != 1 for kind in self.task_kinds())
        return bool(self.cells or self.system.cells or self.system.cloud or marked)

    def full_system(self) -> System:
        """That of its episodes: with the cells that it spreads, and its channel's path loss."""
        system, changes = self.system, self.channel.losses_db() if self.channel else {}
        length_m, cells = system.coverage_m / (self.cells or 1), []
        for index in range(self.cells or 0):
            middle_m, reach_m = (index + 0.5) * length_m, (length_m + self.cell_overlap_m) / 2
            start_m = max(middle_m - reach_m, 0.0) if index else 0.0
            end_m = min(middle_m + reach_m, system.coverage_m)
            span_m = start_m, end_m if index + 1 < self.rsu_count else system.coverage_m
            cells.append(
                Cell(rsu=index, antenna_m=(middle_m, *system.antenna_m[1:]), span_m=span_m)
            )
        return system.model_copy(update=changes | ({"cells": tuple(cells)} if cells else {}))

    def located(self) -> Self:
        """With its trace's full path, so that it can be stored and used from any folder."""
        if self.trace is None:
            return self
        trace = self.trace.model_copy(update={"path": str(Path(self.trace.path).resolve())})
        return self.model_copy(update={"trace": trace})

    def task_kinds(self) -> list[TaskKind]:
        """The kinds of task that vehicles draw from. If one has a name, all get one."""
        named = any(workload.name for workload in self.workloads)
        kinds = [
            TaskKind(
                own.share,
                own.deadline_s or self.deadline_s,
                own.chain(self.input_bits, self.cycles),
                own.result_bits or self.result_bits,
                own.priority or self.priority,
                own.name or f"workload {index}" * named,
            )
            for index, own in enumerate(self.workloads)
        ]
        chain = [(*self.input_bits, *self.cycles)] * self.subtasks
        return kinds or [TaskKind(1.0, self.deadline_s, chain, self.result_bits, self.priority)]

    @classmethod
    def _advice(cls, key: str) -> str:
        if key in System.model_fields:
            return "it is a setting of the system, so write it under system"
        return super()._advice(key)

    @field_validator("cells", mode="before")
    @classmethod
    def _is_a_number(cls, cells: Any) -> Any:
        if isinstance(cells, list | tuple):
            raise ValueError("here it is their number; a list of cells goes under system.cells")
        return cells

    @model_validator(mode="after")
    def _one_layout(self) -> Self:
        if self.cells and self.system.cells:
            raise ValueError("cells and system.cells both place the cells; set cells: null")
        if self.cells and self.rsus not in (self.cells, Scenario.model_fields["rsus"].default):
            raise ValueError(
                f"rsus is {self.rsus}, but with cells ({self.cells}) each RSU has one cell; "
                "change cells instead, or place them with system.cells"
            )
        if self.cell_overlap_m and not self.cells:
            raise ValueError("cell_overlap_m needs the number of cells")
        self.system.check_rsus(self.rsus, "the scenario")
        return self

    @model_validator(mode="after")
    def _all_settings_count(self) -> Self:
        if self.channel:
            unused = [
                f"system.{key}" for key in self.channel.losses_db() if _is_set(self.system, key)
            ]
            if self.channel.v2i and self.channel.v2v:
                unused += [key for key in _PLAIN_FADING if _is_set(self, key)]
            for key in unused:
                warn(f"{key} has no effect, because channel gives its own; change it there")
        return self

    @model_validator(mode="after")
    def _online_settings(self) -> Self:
        for name in ("epochs", "source_share", "sources", "rush"):
            if getattr(self, name) is not None and not self.online:
                other = "; for other traffic, pass epochs= or --epochs" * (name == "epochs")
                raise ValueError(f"{name} needs online: true{other}")
        if self.sources and self.source_share:
            raise ValueError(
                "sources and source_share both say which vehicles have tasks; give one"
            )
        if self.sources and self.sources > (self.vehicle_count or 0):
            raise ValueError(
                f"sources ({self.sources}) needs a vehicle_count that is at least as large"
            )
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
            check_routes(len(kind.subtasks), self.rsu_count)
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
