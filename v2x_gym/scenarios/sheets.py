"""A whole generated episode in arrays of [epoch, vehicle], for a user's function to edit."""

from typing import NamedTuple

import numpy as np

from v2x_gym._jit import copy_record, inlined_kernel, kernel, with_fixed_types
from v2x_gym.model.convert import VEHICLE_FIELDS
from v2x_gym.model.draws import cell_fading, link_fading
from v2x_gym.model.holds import epochs_held
from v2x_gym.model.records import Instance, ResourceRow, SubtaskRow, SystemRow, VehicleRow
from v2x_gym.model.rows import Floats, Int16, Int32, Ints, Record, Rows, copied
from v2x_gym.scenarios.channel import LinkState
from v2x_gym.scenarios.links import move_links, rows_used
from v2x_gym.scenarios.traffic import (
    TrafficModel,
    draw_arrival,
    draw_fading,
    draw_rsus,
    draw_rush,
    draw_task,
    move_on,
)

VALUES = (*VEHICLE_FIELDS, "deadline_s", "priority", "result_bits", "v2i_fading")
"""The last has an entry for each cell."""
_X, _Y, _SPEED, _CPU, _KAPPA, _WEIGHT, DEADLINE, _PRIORITY, _RESULT, FADING = range(len(VALUES))
SMALLEST, LARGEST = 1e-60, 1e30
LOWEST = (-LARGEST,) * _CPU + (SMALLEST,) * (_RESULT - _CPU) + (0.0, 0.0)
"""For each of the values. No link is ever quite dead, so a fading of 0 counts as `BLOCKED`."""
BLOCKED = 1e-30


class Mark(Record):
    """What a sheet says of a vehicle in an epoch, beside its values."""

    present: bool
    has_task: bool
    rush: bool
    task_class: Int16
    subtasks: int
    rank: int  # its place among the epoch's vehicles, counted from 1; 0 if it was drawn absent
    fading_key: np.uint64


class Sheet(NamedTuple):
    """Its arrays have room for more vehicles than the episode has."""

    values: Floats
    """[epoch, vehicle, value]"""
    marks: Rows[Rows[Mark]]
    chains: Rows[Rows[Rows[SubtaskRow]]]
    """[epoch, vehicle, subtask]"""
    vehicles: Rows[VehicleRow]
    rsus: Rows[ResourceRow]


class Presence(Record):
    """A vehicle that is present in an epoch."""

    column: Int32
    subtasks: Int16
    task_class: Int16
    fading_key: np.uint64


class Script(NamedTuple):
    """What is played of a sheet: an entry for each present vehicle, and the tasks that arrive."""

    starts: Ints
    """[epoch, 2]: its first entry and its first subtask. One more row has the ends."""
    entries: Rows[Presence]
    values: Floats
    """[entry, value]"""
    chains: Rows[SubtaskRow]
    vehicles: Rows[VehicleRow]
    rsus: Rows[ResourceRow]


def entry_bytes(subtasks: int, cells: int) -> int:
    """The memory that a sheet needs for one vehicle in one epoch."""
    return 8 * (FADING + cells) + Mark.dtype.itemsize + subtasks * SubtaskRow.dtype.itemsize


def empty_sheet(epochs: int, vehicles: int, subtasks: int, rsus: int, cells: int) -> Sheet:
    """Room for an episode."""
    return Sheet(
        np.empty((epochs, vehicles, FADING + cells)),
        Mark.zeros(epochs, vehicles),
        SubtaskRow.zeros(epochs, vehicles, subtasks),
        VehicleRow.empty(vehicles),
        ResourceRow.zeros(rsus),
    )


def script_of(sheet: Sheet, columns: int) -> Script:
    """It takes about a tenth of the memory. The sheet must be sound."""
    marks = sheet.marks[:, :columns]
    entries = np.count_nonzero(marks["present"])
    script = Script(
        np.zeros((len(marks) + 1, 2), np.int64),
        Presence.empty(entries),
        np.empty((entries, sheet.values.shape[2])),
        SubtaskRow.empty(marks["subtasks"][marks["present"] & marks["has_task"]].sum()),
        copied(sheet.vehicles[:columns]),
        sheet.rsus,
    )
    _quick_pack(sheet, script, np.empty(columns, np.int64))
    return script


@inlined_kernel
def draw_sheet(
    traffic: TrafficModel,
    systems: Rows[SystemRow],
    key: np.uint64,
    road: Rows[VehicleRow],
    sheet: Sheet,
) -> int:
    """Draw the episode of a key. Returns its number of vehicles, or -1 if they do not fit."""
    count = met = columns = 0
    rush, settings = False, traffic.roads[0]
    draw_rsus(settings, key, sheet.rsus)
    for epoch in range(len(sheet.marks)):
        count, met = move_on(traffic, traffic.traced, key, epoch, road, count, met)
        rush = draw_rush(settings, key, epoch, rush) & (settings.source_share > 0)
        sheet.marks[epoch, 0].rush = rush
        for index in range(count):
            vehicle, column = road[index], columns - 1
            while column >= 0 and sheet.vehicles[column].number != vehicle.number:
                column -= 1
            if column < 0:
                if columns == len(sheet.vehicles):
                    return -1
                column, columns = columns, columns + 1
                copy_record(vehicle, sheet.vehicles[column])
                sheet.vehicles[column].x_m -= epoch * settings.epoch_s * vehicle.speed_mps
            mark, values = sheet.marks[epoch, column], sheet.values[epoch, column]
            mark.present, mark.rank = True, index + 1
            values[_X], values[_Y], values[_SPEED] = vehicle.x_m, vehicle.y_m, vehicle.speed_mps
    for column in range(columns):
        _fill_column(traffic, systems[0], column, sheet)
    return columns


@inlined_kernel
def _fill_column(traffic: TrafficModel, system: SystemRow, column: int, sheet: Sheet) -> None:
    """A vehicle has a task's sizes in every epoch. While it is absent, it drives straight on."""
    vehicle, settings = sheet.vehicles[column], traffic.roads[0]
    for epoch in range(len(sheet.marks)):
        mark, values = sheet.marks[epoch, column], sheet.values[epoch, column]
        if mark.present:
            vehicle.x_m, vehicle.y_m, vehicle.speed_mps = values[_X], values[_Y], values[_SPEED]
        values[_X], values[_Y], values[_SPEED] = vehicle.x_m, vehicle.y_m, vehicle.speed_mps
        vehicle.x_m += vehicle.speed_mps * settings.epoch_s
        values[_CPU], values[_KAPPA], values[_WEIGHT] = (
            vehicle.cpu_hz,
            vehicle.kappa,
            vehicle.weight,
        )
        draw_fading(system, epoch, vehicle)
        draw_task(traffic, epoch, vehicle, sheet.chains[epoch, column])
        for cell in range(system.cells):
            values[FADING + cell] = cell_fading(system, vehicle, sheet.values[0, :0], 0, cell)
        values[DEADLINE], values[_PRIORITY] = vehicle.deadline_s, vehicle.priority
        values[_RESULT], mark.task_class = vehicle.result_bits, vehicle.task_class
        mark.subtasks, mark.fading_key = vehicle.subtasks, vehicle.fading_key
        arrives = draw_arrival(settings, epoch, sheet.marks[epoch, 0].rush, vehicle)
        mark.has_task = arrives & mark.present & (vehicle.free_at <= epoch)
        if mark.has_task and not system.waiting:
            vehicle.free_at = epoch + epochs_held(vehicle.deadline_s, system.epoch_s)
    vehicle.free_at = 0


@inlined_kernel
def draw_v2v_fading(systems: Rows[SystemRow], sheet: Sheet, fading: Floats) -> None:
    """Fill [epoch, vehicle, helper] with what each link would have had."""
    for epoch in range(len(fading)):
        for column in range(fading.shape[1]):
            key = sheet.marks[epoch, column].fading_key
            for helper in range(fading.shape[2]):
                number = sheet.vehicles[helper].number
                fading[epoch, column, helper] = link_fading(systems[0], key, number)


@kernel
def draw_channel(
    traffic: TrafficModel,
    problem: Instance,
    key: np.uint64,
    links: Rows[Rows[LinkState]],
    fading: Floats,
    sheet: Sheet,
    v2v: Floats,
) -> None:
    """Give the present vehicles the fading of the scenario's `channel`. `problem` is only room."""
    system, resources, vehicles, subtasks, paths, queue = problem
    count = met = 0
    to_cells, to_helpers = rows_used(traffic.channel, fading)
    for epoch in range(len(sheet.marks)):
        count, met = move_on(traffic, traffic.traced, key, epoch, vehicles, count, met)
        present = Instance(system, resources, vehicles[:count], subtasks, paths, queue)
        move_links(traffic.roads[0], traffic.channel, present, 0, epoch, links, fading, True)
        for column in range(len(sheet.vehicles)):
            if sheet.marks[epoch, column].present:
                queue[sheet.marks[epoch, column].rank - 1] = column
        for index in range(count):
            for cell in range(-system.cells * (to_cells > 0), 0):
                sheet.values[epoch, queue[index], cell] = fading[index, cell]
            for other in range(count * (to_helpers > 0)):
                v2v[epoch, queue[index], queue[other]] = fading[index, other]


SOUND, BAD_VALUE, BAD_TASK, OVERLAP, TOO_LONG, CROWDED, BAD_RSU = range(7)


@inlined_kernel
def check_sheet(
    systems: Rows[SystemRow], sheet: Sheet, columns: int, longest_s: float, most_present: int
) -> tuple[int, int, int]:
    """The first fault, with its epoch and vehicle. Online, having a task makes a source."""
    for r in range(len(sheet.rsus)):
        rsu = sheet.rsus[r]
        if not (_is_size(rsu.total) & _is_size(rsu.kappa) & _is_size(rsu.weight)):
            return BAD_RSU, 0, r
    for epoch in range(len(sheet.marks)):
        present = 0
        for column in range(columns):
            if sheet.marks[epoch, column].present:
                present += 1
                fault = _check_entry(systems[0], sheet, epoch, column, longest_s)
                if fault != SOUND or present > most_present:
                    return CROWDED if fault == SOUND else fault, epoch, column
    for column in range(columns):
        sheet.vehicles[column].free_at = 0
    return SOUND, 0, 0


@inlined_kernel
def _check_entry(system: SystemRow, sheet: Sheet, epoch: int, column: int, longest_s: float) -> int:
    mark, values = sheet.marks[epoch, column], sheet.values[epoch, column]
    for k in range(len(values)):
        counts = mark.has_task or not DEADLINE <= k < FADING
        if counts and not LOWEST[min(k, FADING)] <= values[k] <= LARGEST:
            return BAD_VALUE
    if not mark.has_task:
        return SOUND
    sound = 1 <= mark.subtasks <= sheet.chains.shape[2]
    for subtask in sheet.chains[epoch, column, : mark.subtasks * sound]:
        sound &= _is_size(subtask.input_bits) & _is_size(subtask.cycles)
    if not sound:
        return BAD_TASK
    if values[DEADLINE] > longest_s:
        return TOO_LONG
    if system.epoch_s < np.inf:
        vehicle, span = sheet.vehicles[column], epochs_held(values[DEADLINE], system.epoch_s)
        if epoch < vehicle.free_at and not system.waiting:
            return OVERLAP
        vehicle.free_at, vehicle.is_source = epoch + span, True
    return SOUND


@inlined_kernel
def _is_size(value: float) -> bool:
    return SMALLEST <= value <= LARGEST


@inlined_kernel
def _list_present(sheet: Sheet, columns: int, epoch: int, listed: Ints) -> int:
    """List and count an epoch's vehicles: in the generator's order, then the added ones."""
    marks, count = sheet.marks[epoch], 0
    for column in range(columns):
        if marks[column].present:
            at, rank = count, marks[column].rank
            while at > 0 and rank > 0 and not 0 < marks[listed[at - 1]].rank < rank:
                listed[at] = listed[at - 1]
                at -= 1
            listed[at], count = column, count + 1
    return count


@inlined_kernel
def _pack(sheet: Sheet, script: Script, listed: Ints) -> None:
    at = subtask = 0
    for epoch in range(len(sheet.marks)):
        for index in range(_list_present(sheet, len(script.vehicles), epoch, listed)):
            column = listed[index]
            mark, entry = sheet.marks[epoch, column], script.entries[at]
            entry.column, entry.fading_key = column, mark.fading_key
            entry.subtasks = mark.subtasks * mark.has_task
            entry.task_class = mark.task_class
            for k in range(script.values.shape[1]):
                value = sheet.values[epoch, column, k]
                counts = mark.has_task or k < DEADLINE
                script.values[at, k] = (
                    max(value, BLOCKED) if k >= FADING else value if counts else 0.0
                )
            for m in range(entry.subtasks):
                copy_record(sheet.chains[epoch, column, m], script.chains[subtask + m])
            at, subtask = at + 1, subtask + int(entry.subtasks)
        script.starts[epoch + 1, 0], script.starts[epoch + 1, 1] = at, subtask


_quick_pack = with_fixed_types(_pack)


@inlined_kernel
def read_epoch(
    script: Script, epoch: int, vehicles: Rows[VehicleRow], chains: Rows[Rows[SubtaskRow]]
) -> int:
    """Give the vehicles of a problem their states and their tasks, and count them."""
    first, subtask = script.starts[epoch, 0], script.starts[epoch, 1]
    count = int(script.starts[epoch + 1, 0] - first)
    for index in range(count):
        entry, values = script.entries[first + index], script.values[first + index]
        vehicle = vehicles[index]
        copy_record(script.vehicles[entry.column], vehicle)
        vehicle.x_m, vehicle.y_m, vehicle.speed_mps = values[_X], values[_Y], values[_SPEED]
        vehicle.cpu_hz, vehicle.kappa = values[_CPU], values[_KAPPA]
        vehicle.priority, vehicle.result_bits = values[_PRIORITY], values[_RESULT]
        vehicle.task_class, vehicle.fading_key = entry.task_class, entry.fading_key
        vehicle.weight, vehicle.deadline_s = values[_WEIGHT], values[DEADLINE]
        vehicle.subtasks = entry.subtasks
        for m in range(vehicle.subtasks):
            copy_record(script.chains[subtask + m], chains[index, m])
        subtask += vehicle.subtasks
    return count
