"""95% intervals.

They come from the Bayesian bootstrap (Rubin, 1981), which gives each episode a random weight.

A miss is rare and costs much. A sample that happens to have few misses looks both cheap and
certain, so a plain bootstrap errs in the policy's favour. We therefore find the upper end as if one
more miss had been seen. For a pure count, this is Garwood's exact interval for a Poisson mean.
"""

from typing import NamedTuple

import numpy as np

from v2x_gym.model.rows import Floats

Estimate = tuple[float, list[float] | None]
"""A value and its interval. One episode shows no spread, and so has no interval."""

_RESAMPLES = 2000
_ONE_MORE = np.random.default_rng(1).exponential(size=_RESAMPLES)


class Sum(NamedTuple):
    """A sum over episodes, and its value in each resample."""

    value: float
    resampled: Floats
    episodes: int
    """How many of them add to it."""
    unseen: float = 0.0
    """What one more rare event would add."""

    def upper(self) -> Floats:
        """The resamples with that event."""
        return self.resampled + self.unseen * _ONE_MORE


def resample(columns: Floats) -> list[Sum]:
    """The sum of each row of [quantity, episode]. Each call weighs the episodes in the same way."""
    rng, episodes = np.random.default_rng(0), columns.shape[1]
    batch = max(1, 2_000_000 // episodes)
    sizes = np.diff([*range(0, _RESAMPLES, batch), _RESAMPLES])
    parts = [columns @ rng.standard_exponential((size, episodes)).T for size in sizes]
    counts = np.count_nonzero(columns, axis=1).tolist()
    return list(map(Sum, (float(row.sum()) for row in columns), np.hstack(parts), counts))


def resample_seeds(columns: Floats, name: str) -> list[Sum]:
    """The same for the mean over training seeds, of [seed, quantity, episode].

    Each resample also moves by a draw from Student's distribution of that mean. So where all
    episodes are alike, the interval is Student's. Each name has draws of its own.
    """
    sums, seeds = resample(columns.mean(axis=0)), len(columns)
    if seeds == 1:
        return sums
    rng, totals = np.random.default_rng(list(name.encode(errors="replace"))), columns.sum(axis=2)
    scales = np.sqrt(seeds * rng.chisquare(seeds - 1, (_RESAMPLES, 1)))
    shifts = rng.standard_normal((_RESAMPLES, seeds)) / scales @ (totals - totals.mean(axis=0))
    floors = np.where(totals.min(axis=0) >= 0, 1e-9 * totals.mean(axis=0), -np.inf)
    return [
        one._replace(resampled=np.maximum(one.resampled + shift, floor))
        for one, shift, floor in zip(sums, shifts.T, floors, strict=True)
    ]


def ratio(above: Sum, below: Sum) -> Estimate:
    """`above / below`, with its paired interval. It has none if `below` may well be 0 or less."""
    if np.quantile(below.resampled, 0.025) <= 0:
        return above.value / below.value, None
    lows, highs = above.resampled / below.upper(), above.upper() / below.resampled
    return _with_ends(above.value / below.value, lows, highs, below.episodes)


def difference(one: Sum, other: Sum, count: Sum) -> Estimate:
    """`(one - other) / count`, with its paired interval."""
    lows, highs = one.resampled - other.upper(), one.upper() - other.resampled
    value = (one.value - other.value) / count.value
    return _with_ends(value, lows / count.resampled, highs / count.resampled, count.episodes)


def _with_ends(value: float, lows: Floats, highs: Floats, episodes: int) -> Estimate:
    if episodes < 2:
        return value, None
    low, high = float(np.quantile(lows, 0.025)), float(np.quantile(highs, 0.975))
    return value, [min(low, value), max(high, value)]
