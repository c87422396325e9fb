"""How large a random count can get, so that arrays have room for it."""

import math


def rarely_exceeded(mean: float) -> int:
    """A count that a Poisson variable with this mean passes less than once in 1e12 draws."""
    return math.ceil(mean + 7 * math.sqrt(mean) + 12)


def seldom_exceeded(mean: float) -> int:
    """The least count that it passes less than once in a million draws."""
    tail = 0.0
    for count in range(rarely_exceeded(mean) * (mean > 0), 0, -1):
        tail += math.exp(count * math.log(mean) - mean - math.lgamma(count + 1))
        if tail >= 1e-6:
            return count
    return 0
