"""Random numbers, and the fading of links. Each is a pure function of a key and an index.

No draw depends on which others were made, so traffic cannot depend on a policy's actions, on the
size of a batch or on NumPy's version. The mixing function is SplitMix64's (Steele, Lea and Flood).
"""

import math

import numpy as np

from v2x_gym._jit import inlined_kernel
from v2x_gym.model.records import NO_FADING, RICIAN, SystemRow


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


_PHASE, _SHADOW_SIZE, _SHADOW_PHASE = range(3)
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
        # The direct ray has K times the mean power of the scattered ones.
        k, cosine = system.rician_k, math.cos(2 * math.pi * uniform(key, _PHASE))
        power = max((k + power + 2 * math.sqrt(k * power) * cosine) / (k + 1), _LEAST)
    size = math.sqrt(2 * exponential(key, _SHADOW_SIZE))  # Box and Muller's normal draw
    normal = size * math.cos(2 * math.pi * uniform(key, _SHADOW_PHASE))
    return power * math.exp(math.log(10.0) * system.shadowing_db * normal / 10)
