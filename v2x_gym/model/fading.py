"""The random factor on a link's gain in generated traffic."""

import math

import numpy as np

from v2x_gym._jit import kernel
from v2x_gym.model.draws import exponential, subkey, uniform
from v2x_gym.model.records import NO_FADING, RICIAN, Record

_PHASE, _SHADOW_SIZE, _SHADOW_PHASE = range(3)
_LEAST = 1e-25


@kernel
def link_fading(system: Record, key: np.uint64, link: int) -> float:
    """Fast fading with a mean power of 1, times log-normal shadowing with a median of 1."""
    power = 1.0 if system.fading == NO_FADING else exponential(key, link)
    if system.fading == RICIAN or system.shadowing_db > 0:
        return _beyond_rayleigh(system, subkey(key, link), power)
    return power


@kernel
def _beyond_rayleigh(system: Record, key: np.uint64, power: float) -> float:
    if system.fading == RICIAN:
        # The direct ray has K times the mean power of the scattered ones.
        k, cosine = system.rician_k, math.cos(2 * math.pi * uniform(key, _PHASE))
        power = max((k + power + 2 * math.sqrt(k * power) * cosine) / (k + 1), _LEAST)
    size = math.sqrt(2 * exponential(key, _SHADOW_SIZE))  # Box and Muller's normal draw
    normal = size * math.cos(2 * math.pi * uniform(key, _SHADOW_PHASE))
    return power * math.exp(math.log(10.0) * system.shadowing_db * normal / 10)
