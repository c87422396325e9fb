"""What the flat and the entities observation add on a road."""

from typing import NamedTuple

from v2x_gym._jit import inlined_kernel
from v2x_gym.model.equations import efficiency
from v2x_gym.model.placement import cloud_cost_j
from v2x_gym.model.records import NEAREST, Instance, PathRow, VehicleRow
from v2x_gym.model.rows import Floats
from v2x_gym.model.uplinks import covers
from v2x_gym.views.features import (
    contrast,
    energy_at_pace_j,
    put,
    squash,
    squash_cost,
    squash_energy,
)
from v2x_gym.views.spans import later_claims


class ClassFeatures(NamedTuple):
    """The task, on a road.

    - `priority`, `result`: the priority / 2; 5 x the result / the first input
    """

    priority: float
    result: float


class CellFeatures(NamedTuple):
    """One of the two nearest cells that cover the vehicle.

    - `present`: a flag
    - `free_subchannels`, `claims`: no ratio: -1 if none is free, 1 if all are; 2 x the weights of
      the later tasks that are nearest to it
    - `efficiency`, `dwell`: ln(1 + SNR) on its whole band / 6; the dwell time / T, at most 1
    - `handover`, `home`: no ratio: 1 if there would be a handover, else -1; the hops to the
      result's RSU / 2, negative against the usual direction
    - `free_cpu`, `free_ahead`, `free_behind`: the free CPU of its RSU, and of the next one in each
      direction / (2 x pace)
    - `energy`: the energy to run the task at its pace on its RSU
    """

    present: float
    free_subchannels: float
    claims: float
    efficiency: float
    dwell: float
    handover: float
    home: float
    free_cpu: float
    energy: float
    free_ahead: float
    free_behind: float


class CloudFeatures(NamedTuple):
    """The whole task in the cloud, without its upload.

    - `present`, `time`, `cost`: a flag; 2 x the time of the whole task there / T; its energy and
      fee
    """

    present: float
    time: float
    cost: float


_CELLS, _CELL, _CLOUD = 2, len(CellFeatures._fields), len(CloudFeatures._fields)
_PARTS: dict[str, tuple[str, ...]] = {"task": ClassFeatures._fields}
_PARTS |= {f"cell{rank}": CellFeatures._fields for rank in range(_CELLS)}
_PARTS |= {"cloud": CloudFeatures._fields}
ROAD_NAMES = [f"{part}.{name}" for part, names in _PARTS.items() for name in names]


@inlined_kernel
def fill_road(problem: Instance, request: int, row: Floats, at: int) -> int:
    """Write the features at a place in a row of zeros, and return the place after them."""
    vehicle, bits = problem.vehicles[request], problem.subtasks[request, 0].input_bits
    at = put(
        row,
        at,
        ClassFeatures(squash(vehicle.priority / 2), contrast(5 * vehicle.result_bits, bits)),
    )
    for path in problem.paths[request, NEAREST : vehicle.first_helper]:
        whole = path.last == vehicle.subtasks and not path.onward
        if whole and path.rank < _CELLS and covers(problem.resources[path.band], vehicle):
            put(row, at + path.rank * _CELL, _cell_features(problem, vehicle, path))
        elif path.last == 0 and path.rank == 0:
            cost_j = cloud_cost_j(problem, vehicle, path) / vehicle.priority
            time = contrast(2 * path.detour_s, vehicle.deadline_s)
            put(
                row,
                at + _CELLS * _CELL,
                CloudFeatures(1.0, time, squash_cost(problem.system, cost_j)),
            )
    return at + _CELLS * _CELL + _CLOUD


@inlined_kernel
def _cell_features(problem: Instance, vehicle: VehicleRow, path: PathRow) -> CellFeatures:
    system, band, rsu = problem.system, problem.resources[path.band], problem.resources[path.first]
    band_hz = max(band.total, 1.0) * band.channel_hz
    return CellFeatures(
        present=1.0,
        free_subchannels=2 * band.free / max(band.total, 1.0) - 1,
        claims=squash(2 * later_claims(problem, path.band)),
        efficiency=squash(efficiency(system.full_power_w, band_hz, path.quality) / 6),
        dwell=squash(min(path.dwell_s / vehicle.deadline_s, 1.0)),
        handover=1.0 if path.handover else -1.0,
        home=min(max((path.home - path.first) * path.step / 2, -1.0), 1.0),
        free_cpu=_room(problem, vehicle, path.first),
        energy=squash_energy(system, energy_at_pace_j(vehicle, rsu)),
        free_ahead=_room(problem, vehicle, path.first + path.step),
        free_behind=_room(problem, vehicle, path.first - path.step),
    )


@inlined_kernel
def _room(problem: Instance, vehicle: VehicleRow, rsu: int) -> float:
    free_hz = problem.resources[rsu].free if 0 <= rsu < problem.system.rsus else 0.0
    return contrast(free_hz, 2 * vehicle.pace_hz)
