"""What a user's `traffic=` function is given, and the words for its mistakes."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from v2x_gym._errors import InputError, suggest
from v2x_gym.model.convert import RSU_FIELDS
from v2x_gym.model.records import SystemRow
from v2x_gym.model.rows import Floats, Rows
from v2x_gym.scenarios import sheets
from v2x_gym.scenarios.settings import Scenario
from v2x_gym.scenarios.sheets import LARGEST, LOWEST, SMALLEST, VALUES, Sheet
from v2x_gym.scenarios.traffic import class_names
from v2x_gym.scenarios.whole_arrays import WholeArray, check_values

_MOST_LINKS = 250_000_000
_ARRAYS = (
    *VALUES,
    "present",
    "has_task",
    "subtasks",
    "input_bits",
    "cycles",
    "v2v_fading",
    "is_source",
    *(f"rsu_{name}" for name in RSU_FIELDS),
)


class Traffic:
    """One generated episode, as NumPy arrays that a `traffic=` function changes in place.

    A column is the same vehicle in every slot. Task sizes are filled in everywhere, so setting
    `has_task` is enough to add an arrival. Assigning to an attribute copies into its array.

    Attributes:
        present: [slot, vehicle]. Whether the vehicle is on the road.
        has_task: [slot, vehicle]. Whether one task arrives. It counts only where `present`.
        x_m: [slot, vehicle]. So are `y_m`, `speed_mps`, `cpu_hz`, `kappa` and `weight`.
        deadline_s: [slot, vehicle]. So are `priority` and `result_bits`.
        task_class: [slot, vehicle]. The name of each task's class. Only to be read.
        v2i_fading: [slot, vehicle]. The factor on the received power of the link to the RSU.
            Where the scenario has cells, it is [slot, vehicle, cell].
        v2v_fading: [slot, vehicle, helper]. The same for the link to another vehicle.
        input_bits: [slot, vehicle, subtask]. So is `cycles`.
        subtasks: [slot, vehicle]. How many of those subtasks the task has.
        is_source: [vehicle]. A source never helps. Online, each vehicle with a task becomes one.
        rsu_cpu_hz: [RSU]. So are `rsu_kappa` and `rsu_weight`.
        rush: [slot]. Whether the scenario's own arrivals are in a burst. Only to be read.
        ids: each column's name. Only to be read.
        scenario: the settings, such as `scenario.epoch_s`. Only to be read.

    Examples:
        >>> def blockage(traffic, rng):
        ...     traffic.v2i_fading[rng.random(traffic.v2i_fading.shape) < 0.2] *= 0.01
        >>> env = gym.make("V2XMEC-v0", traffic=blockage)
    """

    scenario: Scenario
    _sheet: Sheet
    _count: int
    _systems: Rows[SystemRow]
    _name: Callable[[Any], Any]
    _v2v_fading: Floats
    _rushes: list[NDArray[np.bool_]]

    def __init__(self, **parts: Any) -> None:
        vars(self).update(parts, _v2v_fading=_NOT_DRAWN, _rushes=[])

    def __repr__(self) -> str:
        return f"<Traffic: {len(self._sheet.marks)} epochs, {self._count} vehicles>"

    def __dir__(self) -> list[str]:
        return [*_ARRAYS, "rush", "task_class", "ids", "scenario"]

    @property
    def ids(self) -> list[str]:
        return list(self._name(self._sheet.vehicles["number"][: self._count]))

    @property
    def rush(self) -> NDArray[np.bool_]:
        self._rushes.append(self._sheet.marks["rush"][:, 0].copy())
        return self._rushes[-1]

    @property
    def task_class(self) -> NDArray[np.str_]:
        names = np.array(class_names(self.scenario.task_kinds()))
        classes: NDArray[np.str_] = names[self._sheet.marks["task_class"][:, : self._count]]
        classes.flags.writeable = False
        return classes

    def __getattr__(self, name: str) -> NDArray[Any]:
        if name not in _ARRAYS:
            raise AttributeError(f"traffic has no attribute {name!r}; {suggest(name, dir(self))}")
        array = self._array(name)
        return array if array.dtype.kind == "f" else WholeArray.over(f"traffic.{name}", array)

    def _array(self, name: str) -> NDArray[Any]:
        sheet, count = self._sheet, self._count
        if name == "v2i_fading" and (self.scenario.cells or self.scenario.system.cells):
            return sheet.values[:, :count, sheets.FADING :]
        if name in VALUES:
            return sheet.values[:, :count, VALUES.index(name)]
        if name == "v2v_fading":
            return self._links()
        if name.startswith("rsu_"):
            return sheet.rsus[RSU_FIELDS[name.removeprefix("rsu_")]]
        if name == "is_source":
            return sheet.vehicles[name][:count]
        return (sheet.chains if name in ("input_bits", "cycles") else sheet.marks)[name][:, :count]

    def __setattr__(self, name: str, value: Any) -> None:
        if name not in _ARRAYS:
            raise InputError(f"traffic.{name} cannot be set; {suggest(name, _ARRAYS)}")
        array, given = self._array(name), np.asarray(value)
        if given.ndim and given.shape != array.shape:
            raise InputError(f"traffic.{name}: expected the shape {array.shape}, got {given.shape}")
        check_values(f"traffic.{name}", array, value)
        array[...] = given

    def _links(self) -> Floats:
        """They are drawn only if the function asks for them."""
        if self._v2v_fading is _NOT_DRAWN:
            shape = len(self._sheet.marks), self._count, self._count
            if np.prod(shape) > _MOST_LINKS:
                raise InputError(f"traffic.v2v_fading: {shape} is too large; use shorter episodes")
            vars(self)["_v2v_fading"] = np.empty(shape)
            sheets.draw_v2v_fading(self._systems, self._sheet, self._v2v_fading)
        return self._v2v_fading


_NOT_DRAWN = np.zeros((0, 0, 0))
TrafficFunction = Callable[[Traffic, np.random.Generator], object]
"""A function `(traffic, rng)` that changes an episode in place."""


def checked_links(traffic: Traffic) -> Floats:
    """The fading of the V2V links, or an empty array if the function has left it alone."""
    fading: Floats = vars(traffic)["_v2v_fading"]
    if fading.size and not 0 <= fading.min() <= fading.max() <= LARGEST:
        used = (
            traffic.present[:, :, None]
            & traffic.present[:, None]
            & ~np.eye(len(fading[0]), dtype=bool)
        )
        for epoch, column, helper in np.argwhere(used & ~((fading >= 0) & (fading <= LARGEST))):
            place = f"{_where(traffic, epoch, column)}, helper {traffic.ids[helper]!r}"
            raise InputError(
                f"traffic.v2v_fading: {place}: {_why(fading[epoch, column, helper], 0)}"
            )
    return fading


def doubts(traffic: Traffic, were_sources: NDArray[np.bool_]) -> Iterator[tuple[str, str]]:
    """For sound traffic, each attribute that needs a warning, with the words."""
    sheet: Sheet = vars(traffic)["_sheet"]
    if any((rush != sheet.marks["rush"][:, 0]).any() for rush in vars(traffic)["_rushes"]):
        yield "rush", "it can only be read, so changing it has no effect; change has_task instead"
    for column in np.flatnonzero(sheet.vehicles["is_source"][: len(were_sources)] > were_sources):
        present, has_task = sheet.marks["present"][:, column], sheet.marks["has_task"][:, column]
        if (epoch := int((present & has_task).argmax())) > present.argmax():
            yield (
                "has_task",
                (
                    f"{_where(traffic, epoch, int(column))}: this task makes it a source, so it "
                    "helps in no earlier epoch either, and an agent can learn of the future from "
                    "that; give tasks only where is_source, or if this is meant, set is_source too"
                ),
            )
            return


def describe_fault(traffic: Traffic, fault: int, epoch: int, column: int, longest_s: float) -> str:
    """What `check_sheet` has found."""
    cell = epoch, column
    if fault == sheets.BAD_RSU:
        found = ((f"rsu_{name}", getattr(traffic, f"rsu_{name}")[column]) for name in RSU_FIELDS)
        name, value = next(pair for pair in found if not SMALLEST <= pair[1] <= LARGEST)
        return f"traffic.{name}: RSU {column}: {_why(value, SMALLEST)}"
    place, most = _where(traffic, epoch, column), traffic.cycles.shape[2]
    if fault == sheets.CROWDED:
        return f"traffic.present: {place}: too many vehicles at once; raise the scenario's vehicles"
    if fault == sheets.OVERLAP:
        return (
            f"traffic.has_task: {place}: its task arrives before the deadline of its last one; "
            "space the arrivals, or use a scenario with waiting: true"
        )
    if fault == sheets.TOO_LONG:
        epochs = round(longest_s / traffic.scenario.epoch_s)
        why = f"spans more than {epochs} epochs" if traffic.scenario.online else "is too long"
        return (
            f"traffic.deadline_s: {place}: {traffic.deadline_s[cell]:g} s {why}; the limit is "
            f"{longest_s:.3g} s. Give seconds, or raise the scenario's deadline_s or epoch_s"
        )
    if fault == sheets.BAD_TASK and not 1 <= traffic.subtasks[cell] <= most:
        return f"traffic.subtasks: {place}: expected 1 to {most}, got {traffic.subtasks[cell]}"
    unused = () if traffic.has_task[cell] else VALUES[sheets.DEADLINE : sheets.FADING]
    named = [
        (name, place, getattr(traffic, name)[cell]) for name in VALUES[:-1] if name not in unused
    ]
    fading = np.atleast_1d(traffic.v2i_fading[cell])
    named += [
        (VALUES[-1], place + f", cell {c}" * (len(fading) > 1), one) for c, one in enumerate(fading)
    ]
    for m in range(traffic.subtasks[cell] if fault == sheets.BAD_TASK else 0):
        for name in ("input_bits", "cycles"):
            named.append((name, f"{place}, subtask {m}", getattr(traffic, name)[*cell, m]))
    lowest = dict(zip(VALUES, LOWEST, strict=True))
    return next(
        f"traffic.{name}: {where}: {_why(value, lowest.get(name, SMALLEST))}"
        for name, where, value in named
        if not lowest.get(name, SMALLEST) <= value <= LARGEST
    )


def _where(traffic: Traffic, *place: int) -> str:
    vehicle = f"vehicle {traffic.ids[place[-1]]!r} (column {place[-1]})"
    return f"epoch {place[0]}, {vehicle}" if len(place) > 1 else vehicle


def _why(value: float, lowest: float) -> str:
    wanted = "a finite number" if lowest < 0 else "above 0" if lowest else "0 or more"
    return f"it is {value:g}, but must be {wanted}" + " and at most 1e30" * bool(value > LARGEST)
