"""Counter-based random numbers: each is a pure function of a key and an index.

No draw depends on which others were made, so traffic cannot depend on a policy's actions, on the
size of a batch or on NumPy's version. The mixing function is SplitMix64's (Steele, Lea and Flood).
"""

import math

import numpy as np

from v2x_gym._jit import kernel


@kernel
def subkey(key: np.uint64, index: int) -> np.uint64:
    """The key of an independent stream."""
    mixed = np.uint64(key) + (np.uint64(index) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return mixed ^ (mixed >> np.uint64(31))


@kernel
def uniform(key: np.uint64, index: int) -> float:
    """A draw from the open interval (0, 1)."""
    return (float(np.int64(subkey(key, index) >> np.uint64(12))) + 0.5) * 2.0**-52


@kernel
def exponential(key: np.uint64, index: int) -> float:
    """A draw from Exp(1)."""
    return -math.log(uniform(key, index))
