"""Random numbers, and the fading of links. Each is a pure function of a key and an index.

No draw depends on which others were made, so traffic cannot depend on a policy's actions, on the
size of a batch or on NumPy's version. The mixing function is SplitMix64's (Steele, Lea and Flood).
"""

import math

import numpy as np

from v2x_gym._jit import inlined_kernel
from v2x_gym.model.records import NO_FADING, RICIAN, SystemRow, VehicleRow
from v2x_gym.model.rows import Floats


@inlined_kernel
def subkey(key: np.uint64, index: int) -> np.uint64:
    """The key of an independent stream."""
    mixed = np.uint64(key) + (np.uint64(index) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return mixed ^ (mixed >> np.uint64(31))


@inlined_kernel
def uniform(key: np.uint64, index: int) -> float:
    """A draw from the open interval (0, 1)."""
    return (float(np.int64(subkey(key, index) >> np.uint64(12))) + 0.5) * 2.0**-52


@inlined_kernel
def exponential(key: np.uint64, index: int) -> float:
    """A draw from Exp(1)."""
    return -math.log(uniform(key, index))


@inlined_kernel
def normal(key: np.uint64, index: int) -> float:
    """A draw from N(0, 1), by Box and Muller's method. It also uses the next index."""
    return math.sqrt(2 * exponential(key, index)) * math.cos(2 * math.pi * uniform(key, index + 1))


_PHASE, _SHADOW = range(2)
_CELL_LINKS = 2**40  # beyond every helper's number
_LEAST = 1e-25


@inlined_kernel
def link_fading(system: SystemRow, key: np.uint64, link: int) -> float:
    """Fast fading with a mean power of 1, times log-normal shadowing with a median of 1."""
    power = 1.0 if system.fading == NO_FADING else exponential(key, link)
    if system.fading == RICIAN or system.shadowing_db > 0:
        return _beyond_rayleigh(system, subkey(key, link), power)
    return power


@inlined_kernel
def _beyond_rayleigh(system: SystemRow, key: np.uint64, power: float) -> float:
    if system.fading == RICIAN:
        power = rician(system.rician_k, power, key)
    return power * math.exp(math.log(10.0) * system.shadowing_db * normal(key, _SHADOW) / 10)


@inlined_kernel
def rician(k: float, scattered: float, key: np.uint64) -> float:
    """The power, if a direct ray with k times the mean power joins the scattered ones."""
    cosine = math.cos(2 * math.pi * uniform(key, _PHASE))
    return max((k + scattered + 2 * math.sqrt(k * scattered) * cosine) / (k + 1), _LEAST)


@inlined_kernel
def cell_fading(
    system: SystemRow, vehicle: VehicleRow, v2i: Floats, index: int, cell: int
) -> float:
    """That of a vehicle's link to a cell. `v2i` is that of a `Fading`."""
    if v2i.size:
        return v2i[index, cell - system.cells]
    return (
        link_fading(system, vehicle.fading_key, _CELL_LINKS + cell) if cell else vehicle.v2i_fading
    )
