"""The system and an episode, as users read and write them."""

import itertools
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    TypeAdapter,
    field_validator,
    model_validator,
)

from v2x_gym._errors import require, suggest, warn
from v2x_gym.model.holds import epochs_held
from v2x_gym.model.limits import (
    MAX_CELLS,
    MAX_EPOCHS,
    MAX_HELD_EPOCHS,
    MAX_HELPERS,
    MAX_RSUS,
    MAX_SUBCHANNELS,
    MAX_SUBTASKS,
    MAX_VEHICLES,
    check_routes,
)
from v2x_gym.model.lookalikes import lookalikes
from v2x_gym.model.validation import (
    Count,
    Name,
    NonNegative,
    Number,
    OrNone,
    Positive,
    Validated,
    computable,
    lower_case,
)

if TYPE_CHECKING:
    import pandas as pd


def _as_base(value: Any) -> Any:
    return 2 if value in ("2", "2.0") else lower_case(value)


def _not_negative(weight: float) -> float:
    if weight < 0:
        raise ValueError(f"{weight:g} is negative, which would reward wasting time or energy")
    return computable(weight)


Weight = Annotated[Number, AfterValidator(_not_negative)]
Subchannels = Annotated[Count, Field(le=MAX_SUBCHANNELS)]
Decibels = Annotated[Number, Field(ge=-300, le=300)]
PerSubtask = Annotated[tuple[Positive, ...], Field(min_length=1, max_length=MAX_SUBTASKS)]


_ONE, _EACH = TypeAdapter[float](Positive), TypeAdapter(tuple[Positive, ...])


def _one_or_each(value: Any) -> Any:
    """Checked apart, since the errors of a union would name both of its sides."""
    return (_EACH if isinstance(value, list | tuple) else _ONE).validate_python(value)


class Cell(Validated):
    """An antenna on an RSU, with its own subchannels and a span of the road, ends included."""

    rsu: Count
    antenna_m: tuple[Number, Number, NonNegative]
    span_m: tuple[Number, Number]
    subchannels: Subchannels | None = None
    """By default, the system's number."""

    @field_validator("span_m")
    @classmethod
    def _not_empty(cls, span_m: tuple[float, float]) -> tuple[float, float]:
        if span_m[0] >= span_m[1]:
            raise ValueError(f"the span from {span_m[0]:g} to {span_m[1]:g} m is empty")
        return span_m


class Cloud(Validated):
    """A distant server that gives each task its whole speed. `latency_s` is the round trip."""

    cpu_hz: Positive
    cost_per_cycle: NonNegative = 0.0
    latency_s: NonNegative = 0.0
    s_per_bit: NonNegative = 0.0
    j_per_bit: NonNegative = 0.0


class System(Validated):
    """The radio, the wires and the objective: all that stays fixed through an episode."""

    noise_w_per_hz: Positive = 1e-20
    max_tx_power_w: OrNone[Positive] = 2.0
    rate_log_base: Annotated[Literal["e", 2], BeforeValidator(_as_base)] = "e"
    v2v_bandwidth_hz: Positive = 1e7
    v2v_range_m: NonNegative = 70.0
    v2v_loss_db: tuple[Decibels, Decibels] = (63.3, 17.7)
    v2i_loss_db: tuple[Decibels, Decibels] = (0.0, 35.0)
    subchannels: Subchannels = 100
    subchannel_hz: Positive = 1e6
    coverage_m: Positive = 200.0
    antenna_m: tuple[Number, Number, NonNegative] = (100.0, -5.0, 10.0)
    setup_delay_s: NonNegative = 1e-4
    wired_j_per_bit: NonNegative = 1e-11
    wired_s_per_bit: NonNegative = 1e-8
    max_helpers: Annotated[Count, Field(le=MAX_HELPERS)] = 8
    miss_penalty_j: Positive = 10.0
    energy_weight: Weight = 1.0
    delay_weight: Weight = 0.0
    max_bits_per_s_hz: OrNone[Positive] = None
    local_computing: bool = False
    cells: Annotated[tuple[Cell, ...], Field(max_length=MAX_CELLS)] = ()
    cloud: OrNone[Cloud] = None
    handover_s: NonNegative = 0.0

    @property
    def all_cells(self) -> tuple[Cell, ...]:
        """Each with its subchannels. Without `cells`, one on the first RSU covers the road."""
        only = Cell.model_construct(rsu=0, antenna_m=self.antenna_m, span_m=(0.0, self.coverage_m))
        return tuple(
            cell.model_copy(update={"subchannels": self.subchannels})
            if cell.subchannels is None
            else cell
            for cell in self.cells or [only]
        )

    def check_rsus(self, count: int, whose: str) -> None:
        """Refuse a cell on an RSU that does not exist."""
        for index, cell in enumerate(self.cells):
            if cell.rsu >= count:
                raise ValueError(
                    f"system.cells[{index}].rsu is {cell.rsu}, but {whose} has only "
                    f"{count} RSUs, which are counted from 0"
                )

    @model_validator(mode="after")
    def _cells_are_on_the_road(self) -> Self:
        for index, (start_m, end_m) in enumerate(cell.span_m for cell in self.cells):
            road = f"the road, which runs from 0 to coverage_m ({self.coverage_m:g})"
            if end_m < 0 or start_m > self.coverage_m:
                raise ValueError(f"cells[{index}].span_m lies outside {road}")
            if start_m < 0 or end_m > self.coverage_m:
                warn(f"system.cells[{index}].span_m reaches beyond {road}")
        return self

    @property
    def extends_the_paper(self) -> bool:
        """Whether it weighs delay or energy in its own way, or limits the rate."""
        return (self.energy_weight, self.delay_weight, self.max_bits_per_s_hz) != (1, 0, None)

    def check_deadline(self, deadline_s: float) -> None:
        """Warn if a task with this deadline can cost the penalty by its delay alone."""
        if self.delay_weight * deadline_s >= self.miss_penalty_j:
            warn(
                f"delay_weight ({self.delay_weight:g}) times a deadline of {deadline_s:g} s "
                f"reaches miss_penalty_j ({self.miss_penalty_j:g}), so dropping can pay; "
                "raise system.miss_penalty_j"
            )

    @model_validator(mode="after")
    def _has_an_optimum(self) -> Self:
        if self.energy_weight == self.delay_weight == 0:
            raise ValueError("energy_weight and delay_weight are both 0, so nothing has a cost")
        if self.energy_weight == 0 and self.max_tx_power_w is None:
            raise ValueError(
                "energy_weight 0 needs max_tx_power_w: if power is free and has no cap, "
                "more power is always better"
            )
        return self


class Task(Validated):
    """A chain of subtasks. `input_bits[m]` is what subtask m needs before it can start."""

    deadline_s: Positive
    input_bits: PerSubtask
    cycles: PerSubtask
    result_bits: NonNegative = 0.0
    priority: Positive = 1.0
    task_class: Name | None = None

    @model_validator(mode="after")
    def _same_length(self) -> Self:
        if len(self.input_bits) != len(self.cycles):
            raise ValueError(
                f"input_bits has {len(self.input_bits)} entries but cycles has "
                f"{len(self.cycles)}; each subtask needs one of each"
            )
        return self


class Rsu(Validated):
    """A roadside unit's server."""

    cpu_hz: Positive
    kappa: Positive
    weight: Positive = 1.0


class Vehicle(Validated):
    """A vehicle during one epoch. `v2v_fading` is that of its links to possible helpers."""

    id: Name
    x_m: Number
    y_m: Number
    speed_mps: Number
    cpu_hz: Positive
    kappa: Positive
    weight: Positive = 1.0
    helps: bool = True
    task: Task | None = None
    v2i_fading: Annotated[float | tuple[float, ...], BeforeValidator(_one_or_each)] = 1.0
    """One number, or one for each cell."""
    v2v_fading: dict[Name, Positive] = Field(default_factory=dict)


class Epoch(Validated):
    """The RSUs and the vehicles of one time slot."""

    rsus: Annotated[tuple[Rsu, ...], Field(min_length=1, max_length=MAX_RSUS)]
    vehicles: Annotated[tuple[Vehicle, ...], Field(max_length=MAX_VEHICLES)]

    @property
    def most_subtasks(self) -> int:
        """The length of the longest task."""
        return max((len(v.task.cycles) for v in self.vehicles if v.task), default=0)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        first: dict[str, int] = {}
        for index, vehicle in enumerate(self.vehicles):
            if first.setdefault(vehicle.id, index) != index:
                raise ValueError(
                    f"vehicles[{index}] repeats the id {vehicle.id!r} "
                    f"of vehicles[{first[vehicle.id]}]"
                )
        for index, vehicle in enumerate(self.vehicles):
            for other in vehicle.v2v_fading:
                if other not in first:
                    hint = lookalikes([other, *first]) or suggest(other, first)
                    raise ValueError(
                        f"vehicles[{index} {vehicle.id!r}].v2v_fading names {other!r}, "
                        f"which is not in this epoch; {hint}"
                    )
        check_routes(self.most_subtasks, len(self.rsus))
        return self


class Episode(Validated):
    """Traffic with every value written out, as an episode file holds it. It cannot be changed.

    Attributes:
        system: the radio, the wires and the objective.
        epochs (tuple[Epoch]): the time slots. Each has its `rsus` and its `vehicles`, and a
            vehicle may have a `task`.
        epoch_s (float): the length of a time slot. If it is set, the episode is online.
        waiting: whether tasks may wait in a queue.

    Examples:
        >>> episode = v2x_gym.record(seed=0)
        >>> len(episode.epochs[0].rsus)
        3
    """

    format: Annotated[Literal["v2x-gym-episode/1"], BeforeValidator(lower_case)] = (
        "v2x-gym-episode/1"
    )
    system: System = Field(default_factory=System)
    epoch_s: Positive | None = None
    waiting: bool = False
    epochs: Annotated[tuple[Epoch, ...], Field(min_length=1, max_length=MAX_EPOCHS)]

    @property
    def is_road(self) -> bool:
        """Whether it has cells, a cloud, results or priorities."""
        tasks = (one.task for epoch in self.epochs for one in epoch.vehicles if one.task)
        marked = any(task.result_bits or task.priority != 1 for task in tasks)
        return bool(self.system.cells or self.system.cloud or marked)

    def to_pandas(self) -> "pd.DataFrame":
        """Make a tidy frame. This needs pandas.

        Returns:
            A row for each time slot and vehicle. A task has its first input and all its cycles.
        """
        return require("pandas", "pandas").DataFrame(list(self._rows()))

    def _rows(self) -> Iterator[dict[str, Any]]:
        for index, epoch in enumerate(self.epochs):
            for vehicle in epoch.vehicles:
                row = {"epoch": index} | vehicle.model_dump(exclude={"task", "v2v_fading"})
                if task := vehicle.task:
                    row |= {"deadline_s": task.deadline_s, "subtasks": len(task.cycles)}
                    row |= {"input_bits": task.input_bits[0], "cycles": sum(task.cycles)}
                    row |= task.model_dump(include={"result_bits", "priority", "task_class"})
                yield row

    def __repr__(self) -> str:
        return f"<Episode of {self._size()}>"

    def _size(self) -> str:
        names = {vehicle.id for epoch in self.epochs for vehicle in epoch.vehicles}
        tasks = sum(bool(vehicle.task) for epoch in self.epochs for vehicle in epoch.vehicles)
        unit = "online " * bool(self.epoch_s) + "epoch" + "s" * (len(self.epochs) > 1)
        return f"{len(self.epochs):,} {unit}, {len(names):,} vehicles and {tasks:,} tasks"

    def _repr_html_(self) -> str:
        from v2x_gym._tables import Table, number

        shown = {"x_m": ("x m", 1), "speed_mps": ("speed m/s", 1), "cpu_hz": ("CPU GHz", 1e-9)}
        shown |= {"input_bits": ("input Mbit", 1e-6), "cycles": ("Gcycles", 1e-9)}
        shown |= {"deadline_s": ("deadline ms", 1e3)}
        cells = [["epoch", "vehicle", *(title for title, _ in shown.values())]]
        for row in itertools.islice(self._rows(), 30):
            values = (row[key] * scale if key in row else None for key, (_, scale) in shown.items())
            cells.append([str(row["epoch"]), row["id"], *map(number, values)])
        more = sum(len(epoch.vehicles) for epoch in self.epochs) - len(cells) + 1
        notes = [f"{more:,} more rows follow; to_pandas() has them all."] * bool(more)
        return Table(f"An episode of {self._size()}", cells, notes).html()

    @model_validator(mode="after")
    def _worth_serving(self) -> Self:
        tasks = (vehicle.task for epoch in self.epochs for vehicle in epoch.vehicles)
        self.system.check_deadline(max((task.deadline_s for task in tasks if task), default=0.0))
        return self

    @model_validator(mode="after")
    def _fits_the_cells(self) -> Self:
        cells = max(len(self.system.cells), 1)
        for index, epoch in enumerate(self.epochs):
            self.system.check_rsus(len(epoch.rsus), f"epochs[{index}]")
            for n, vehicle in enumerate(epoch.vehicles):
                if isinstance(fading := vehicle.v2i_fading, tuple) and len(fading) != cells:
                    raise ValueError(
                        f"epochs[{index}].vehicles[{n} {vehicle.id!r}].v2i_fading has "
                        f"{len(fading)} entries, but needs one for each cell, so {cells}"
                    )
        return self

    @model_validator(mode="after")
    def _spelled_in_one_way(self) -> Self:
        if found := lookalikes(vehicle.id for epoch in self.epochs for vehicle in epoch.vehicles):
            warn(f"epochs: {found}")
        return self

    @model_validator(mode="after")
    def _hides_the_future(self) -> Self:
        seemed_to_help: dict[str, bool] = {}
        for index, epoch in enumerate(self.epochs if self.epoch_s else ()):
            for vehicle in epoch.vehicles:
                helps = vehicle.helps and not vehicle.task
                if seemed_to_help.setdefault(vehicle.id, helps) and not helps:
                    warn(
                        f"epochs[{index}] makes vehicle {vehicle.id!r} a source, so it helps in no "
                        "earlier epoch either, and an agent can learn of the future from that; "
                        "if this is meant, write helps: false where it first appears"
                    )
                    return self
        return self

    @model_validator(mode="after")
    def _can_be_online(self) -> Self:
        if self.waiting:
            check_waiting(self.system, "" if self.epoch_s else "epoch_s")
        free_at: dict[str, int] = {}
        for index, epoch in enumerate(self.epochs if self.epoch_s else ()):
            if epoch.rsus != self.epochs[0].rsus:
                raise ValueError(
                    f"epochs[{index}].rsus differ from those of epochs[0]; "
                    "an online episode has the same RSUs throughout"
                )
            for vehicle, task in ((own, own.task) for own in epoch.vehicles if own.task):
                place = f"epochs[{index}], vehicle {vehicle.id!r}"
                if index < free_at.get(vehicle.id, 0) and not self.waiting:
                    raise ValueError(
                        f"{place}: its task arrives before the deadline of its last one; "
                        f"the next may arrive in epoch {free_at[vehicle.id]}, or set waiting: true"
                    )
                free_at[vehicle.id] = index + epochs_spanned(task.deadline_s, self.epoch_s, place)
        return self


def check_waiting(system: System, online_key: str) -> None:
    """Refuse waiting without what it needs. `online_key` is the setting that is absent, if any."""
    if online_key:
        raise ValueError(f"waiting needs online traffic; set {online_key}")
    if not system.local_computing:
        raise ValueError("waiting needs local computing; set system.local_computing: true")


def epochs_spanned(deadline_s: float, epoch_s: Any, place: str) -> int:
    """The epochs that a deadline spans online. Too many are refused."""
    if deadline_s > MAX_HELD_EPOCHS * epoch_s:
        raise ValueError(
            f"{place}: a deadline of {deadline_s:g} s spans more than {MAX_HELD_EPOCHS} epochs; "
            "raise epoch_s"
        )
    return epochs_held(deadline_s, epoch_s)
