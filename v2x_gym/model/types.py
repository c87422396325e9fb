"""What users read and write: the system, an episode, and a decision."""

import itertools
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple, Self

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field, model_validator

from v2x_gym._errors import require, suggest, warn
from v2x_gym.model.holds import epochs_held
from v2x_gym.model.limits import (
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
    Positive,
    Validated,
    computable,
    lower_case,
)

if TYPE_CHECKING:
    import pandas as pd


def _as_base(value: Any) -> Any:
    return 2 if value in ("2", "2.0") else lower_case(value)


def _as_limit(value: Any) -> Any:
    """TOML has no null, so the word stands for it."""
    return None if lower_case(value) in ("none", "null") else value


def _not_negative(weight: float) -> float:
    if weight < 0:
        raise ValueError(f"{weight:g} is negative, which would reward wasting time or energy")
    return computable(weight)


Tier = Literal["v2v", "rsu", "local", "wait", "miss"]
Limit = Annotated[Positive | None, BeforeValidator(_as_limit)]
Weight = Annotated[Number, AfterValidator(_not_negative)]
Decibels = Annotated[Number, Field(ge=-300, le=300)]
PerSubtask = Annotated[tuple[Positive, ...], Field(min_length=1, max_length=MAX_SUBTASKS)]


class System(Validated):
    """The radio, the wires and the objective: all that stays fixed through an episode."""

    noise_w_per_hz: Positive = 1e-20
    max_tx_power_w: Limit = 2.0
    rate_log_base: Annotated[Literal["e", 2], BeforeValidator(_as_base)] = "e"
    v2v_bandwidth_hz: Positive = 1e7
    v2v_range_m: NonNegative = 70.0
    v2v_loss_db: tuple[Decibels, Decibels] = (63.3, 17.7)
    v2i_loss_db: tuple[Decibels, Decibels] = (0.0, 35.0)
    subchannels: Annotated[Count, Field(le=MAX_SUBCHANNELS)] = 100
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
    max_bits_per_s_hz: Limit = None
    local_computing: bool = False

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
    v2i_fading: Positive = 1.0
    v2v_fading: dict[Name, Positive] = Field(default_factory=dict)


class Epoch(Validated):
    """One instance of the paper's problem. Only the first RSU has an antenna."""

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
        epochs: the time slots. Each has its `rsus` and its `vehicles`, and a vehicle may have a
            `task`.
        epoch_s: the length of a time slot. If it is set, the episode is online.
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

    def to_pandas(self) -> "pd.DataFrame":
        """Make a tidy frame. This needs pandas.

        Returns:
            A row for each epoch and vehicle. A task has its first input and all its cycles.
        """
        return require("pandas", "pandas").DataFrame(list(self._rows()))

    def _rows(self) -> Iterator[dict[str, Any]]:
        for index, epoch in enumerate(self.epochs):
            for vehicle in epoch.vehicles:
                row = {"epoch": index} | vehicle.model_dump(exclude={"task", "v2v_fading"})
                if task := vehicle.task:
                    row |= {"deadline_s": task.deadline_s, "subtasks": len(task.cycles)}
                    row |= {"input_bits": task.input_bits[0], "cycles": sum(task.cycles)}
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


class Choice(NamedTuple):
    """Where a task is to run. `Problem.allocate` adds the resources.

    Attributes:
        vehicle: the request's id.
        tier: "v2v", "rsu", "local", "wait" or "miss".
        subtasks: how many run on the request and on its helper, or on each RSU.
        helper: the helper's id.
        subchannels: for the upload to the RSU. Without it, `allocate` chooses.
        cut: how many subtasks the request runs itself before the RSUs.

    Examples:
        >>> choice = v2x_gym.Choice("car", "v2v", (1, 7), helper="van")
    """

    vehicle: str
    tier: Tier
    subtasks: Sequence[int] = ()
    helper: str | None = None
    subchannels: float | None = None
    cut: int = 0


_NEEDED = {
    "v2v": ("helper", "subtasks", "upload_s", "cpu_hz"),
    "rsu": ("subchannels", "subtasks", "upload_s", "cpu_hz"),
    "local": ("subtasks", "cpu_hz"),
    "miss": (),
    "wait": (),
}


class Decision(Validated):
    """What happens to one request, with all its resources.

    Other keys are ignored, so that a scored decision can be read again.

    Attributes:
        vehicle: the request's id.
        tier: "v2v", "rsu", "local", "wait" or "miss".
        helper: the helper's id.
        subchannels: for the upload to the RSU.
        subtasks: how many run in each stage: the request and its helper, each RSU, or the request
            alone.
        upload_s: the time of the upload, from which the transmit power follows.
        cpu_hz: the frequency of each stage.
        cut: how many subtasks the request runs itself before the RSUs.
        own_cpu_hz: the frequency for those.

    Examples:
        >>> decision = v2x_gym.Decision(vehicle="car", tier="local", subtasks=[8], cpu_hz=[5e9])
    """

    model_config = ConfigDict(extra="ignore")

    vehicle: Name
    tier: Annotated[Tier, BeforeValidator(lower_case)]
    helper: Name | None = None
    subchannels: NonNegative | None = None
    subtasks: tuple[Count, ...] = ()
    upload_s: NonNegative = 0.0
    cpu_hz: tuple[NonNegative, ...] = ()
    cut: Count = 0
    own_cpu_hz: NonNegative = 0.0

    @model_validator(mode="before")
    @classmethod
    def _complete(cls, data: Any) -> Any:
        if isinstance(data, dict):
            given = {str(key).strip().lower(): value for key, value in data.items()}
            tier = str(lower_case(given.get("tier")))
            for key in _NEEDED.get(tier, ()):
                if given.get(key) is None:
                    raise ValueError(f"missing value: the tier {tier!r} needs {key!r}")
        return data

    def to_dict(self) -> dict[str, Any]:
        """Collect the keys that its tier needs.

        Returns:
            The decision as it stands in a decisions file.
        """
        fields = self.model_dump(mode="json", include={"vehicle", "tier", *_NEEDED[self.tier]})
        if self.tier == "rsu" and fields["subchannels"].is_integer():
            fields["subchannels"] = int(fields["subchannels"])
        if self.tier == "rsu" and self.cut:
            fields |= {"cut": self.cut, "own_cpu_hz": self.own_cpu_hz}
        return fields
