"""A whole generated episode in arrays of [epoch, vehicle], for a user's function to edit."""

from typing import NamedTuple

import numpy as np

from v2x_gym._jit import copy_record, kernel, with_fixed_types
from v2x_gym.model.draws import link_fading
from v2x_gym.model.holds import epochs_held
from v2x_gym.model.records import (
    SERVER,
    SUBTASK,
    VEHICLE,
    Floats,
    Ints,
    Record,
    Records,
    copied,
    record,
)
from v2x_gym.scenarios.traffic import (
    Traffic,
    draw_arrival,
    draw_fading,
    draw_rsus,
    draw_rush,
    draw_task,
    move_on,
)

VALUES = ("x_m", "y_m", "speed_mps", "cpu_hz", "kappa", "weight", "v2i_fading", "deadline_s")
_X, _Y, _SPEED, _CPU, _KAPPA, _WEIGHT, FADING, DEADLINE = range(len(VALUES))
SMALLEST, LARGEST = 1e-60, 1e30
LOWEST = (-LARGEST,) * _CPU + (SMALLEST,) * 3 + (0.0, SMALLEST)
"""For each of the values. No link is ever quite dead, so a fading of 0 counts as `BLOCKED`."""
BLOCKED = 1e-30

MARK = record(
    present=bool,
    has_task=bool,
    rush=bool,
    subtasks=int,
    rank=int,  # its place among the epoch's vehicles, counted from 1; 0 if it was drawn absent
    fading_key=np.uint64,
)


class Sheet(NamedTuple):
    """Its arrays have room for more vehicles than the episode has."""

    values: Floats
    """[epoch, vehicle, value]"""
    marks: Records
    chains: Records
    """[epoch, vehicle, subtask]"""
    vehicles: Records
    rsus: Records


CELL = record(column=np.int32, subtasks=np.int32, fading_key=np.uint64)


class Script(NamedTuple):
    """What is played of a sheet: a cell for each present vehicle, and the tasks that arrive."""

    starts: Ints
    """[epoch, 2]: its first cell and its first subtask. One more row has the ends."""
    cells: Records
    values: Floats
    """[cell, value]"""
    chains: Records
    vehicles: Records
    rsus: Records


def cell_bytes(subtasks: int) -> int:
    """The memory that a sheet needs for one vehicle in one epoch."""
    return 8 * len(VALUES) + MARK.itemsize + subtasks * SUBTASK.itemsize


def empty_sheet(epochs: int, vehicles: int, subtasks: int, rsus: int) -> Sheet:
    """Room for an episode."""
    return Sheet(
        np.empty((epochs, vehicles, len(VALUES))),
        np.zeros((epochs, vehicles), MARK),
        np.zeros((epochs, vehicles, subtasks), SUBTASK),
        np.empty(vehicles, VEHICLE),
        np.zeros(rsus, SERVER),
    )


def script_of(sheet: Sheet, columns: int) -> Script:
    """It takes about a tenth of the memory. The sheet must be sound."""
    marks = sheet.marks[:, :columns]
    cells = np.count_nonzero(marks["present"])
    script = Script(
        np.zeros((len(marks) + 1, 2), np.int64),
        np.empty(cells, CELL),
        np.empty((cells, len(VALUES))),
        np.empty(marks["subtasks"][marks["present"] & marks["has_task"]].sum(), SUBTASK),
        copied(sheet.vehicles[:columns]),
        sheet.rsus,
    )
    _quick_pack(sheet, script, np.empty(columns, np.int64))
    return script


@kernel
def draw_sheet(
    traffic: Traffic, systems: Records, key: np.uint64, road: Records, sheet: Sheet
) -> int:
    """Draw the episode of a key. Returns its number of vehicles, or -1 if they do not fit."""
    count = met = columns = 0
    rush, settings = False, traffic.roads[0]
    draw_rsus(settings, key, sheet.rsus)
    for epoch in range(len(sheet.marks)):
        count, met = move_on(traffic, key, epoch, road, count, met)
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


@kernel
def _fill_column(traffic: Traffic, system: Record, column: int, sheet: Sheet) -> None:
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
        values[FADING], values[DEADLINE] = vehicle.v2i_fading, vehicle.deadline_s
        mark.subtasks, mark.fading_key = vehicle.subtasks, vehicle.fading_key
        arrives = draw_arrival(settings, epoch, sheet.marks[epoch, 0].rush, vehicle)
        mark.has_task = arrives & mark.present & (vehicle.free_at <= epoch)
        if mark.has_task and not system.waiting:
            vehicle.free_at = epoch + epochs_held(vehicle.deadline_s, system.epoch_s)
    vehicle.free_at = 0


@kernel
def draw_v2v_fading(systems: Records, sheet: Sheet, fading: Floats) -> None:
    """Fill [epoch, vehicle, helper] with what each link would have had."""
    for epoch in range(len(fading)):
        for column in range(fading.shape[1]):
            key = sheet.marks[epoch, column].fading_key
            for helper in range(fading.shape[2]):
                number = sheet.vehicles[helper].number
                fading[epoch, column, helper] = link_fading(systems[0], key, number)


SOUND, BAD_VALUE, BAD_TASK, OVERLAP, TOO_LONG, CROWDED, BAD_RSU = range(7)


@kernel
def check_sheet(
    systems: Records, sheet: Sheet, columns: int, longest_s: float, most_present: int
) -> tuple[int, int, int]:
    """The first fault, with its epoch and vehicle. Online, having a task makes a source."""
    for r in range(len(sheet.rsus)):
        rsu = sheet.rsus[r]
        if not (_is_size(rsu.cpu_hz) & _is_size(rsu.kappa) & _is_size(rsu.weight)):
            return BAD_RSU, 0, r
    for epoch in range(len(sheet.marks)):
        present = 0
        for column in range(columns):
            if sheet.marks[epoch, column].present:
                present += 1
                fault = _check_cell(systems[0], sheet, epoch, column, longest_s)
                if fault != SOUND or present > most_present:
                    return CROWDED if fault == SOUND else fault, epoch, column
    for column in range(columns):
        sheet.vehicles[column].free_at = 0
    return SOUND, 0, 0


@kernel
def _check_cell(system: Record, sheet: Sheet, epoch: int, column: int, longest_s: float) -> int:
    mark, values = sheet.marks[epoch, column], sheet.values[epoch, column]
    for k in range(len(values) if mark.has_task else DEADLINE):
        if not LOWEST[k] <= values[k] <= LARGEST:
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


@kernel
def _is_size(value: float) -> bool:
    return SMALLEST <= value <= LARGEST


@kernel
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


@kernel
def _pack(sheet: Sheet, script: Script, listed: Ints) -> None:
    at = subtask = 0
    for epoch in range(len(sheet.marks)):
        for index in range(_list_present(sheet, len(script.vehicles), epoch, listed)):
            column = listed[index]
            mark, cell = sheet.marks[epoch, column], script.cells[at]
            cell.column, cell.fading_key = column, mark.fading_key
            cell.subtasks = mark.subtasks * mark.has_task
            for k in range(len(VALUES)):
                script.values[at, k] = sheet.values[epoch, column, k]
            if not mark.has_task:
                script.values[at, DEADLINE] = 0.0
            for m in range(cell.subtasks):
                copy_record(sheet.chains[epoch, column, m], script.chains[subtask + m])
            at, subtask = at + 1, subtask + int(cell.subtasks)
        script.starts[epoch + 1, 0], script.starts[epoch + 1, 1] = at, subtask


_quick_pack = with_fixed_types(_pack)


@kernel
def read_epoch(script: Script, epoch: int, vehicles: Records, chains: Records) -> int:
    """Give the vehicles of a problem their states and their tasks, and count them."""
    first, subtask = script.starts[epoch, 0], script.starts[epoch, 1]
    count = int(script.starts[epoch + 1, 0] - first)
    for index in range(count):
        cell, values = script.cells[first + index], script.values[first + index]
        vehicle = vehicles[index]
        copy_record(script.vehicles[cell.column], vehicle)
        vehicle.x_m, vehicle.y_m, vehicle.speed_mps = values[_X], values[_Y], values[_SPEED]
        vehicle.cpu_hz, vehicle.kappa = values[_CPU], values[_KAPPA]
        vehicle.v2i_fading, vehicle.fading_key = max(values[FADING], BLOCKED), cell.fading_key
        vehicle.weight, vehicle.deadline_s = values[_WEIGHT], values[DEADLINE]
        vehicle.subtasks = cell.subtasks
        for m in range(vehicle.subtasks):
            copy_record(script.chains[subtask + m], chains[index, m])
        subtask += vehicle.subtasks
    return count
