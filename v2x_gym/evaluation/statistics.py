"""95% intervals."""

import numpy as np
from scipy import stats

from v2x_gym.model.records import Floats

_RESAMPLES = 2000


def ratio_of_sums(above: Floats, below: Floats) -> tuple[float, list[float]]:
    """`sum(above) / sum(below)`, with a paired percentile bootstrap over the episodes.

    A single episode gives an interval of no width.
    """
    ratio = float(above.sum() / below.sum())
    if len(above) < 2 or np.allclose(above, ratio * below, rtol=1e-12, atol=0):
        return ratio, [ratio, ratio]
    interval = stats.bootstrap(
        (above, below),
        lambda above, below, axis: above.sum(axis) / below.sum(axis),
        paired=True,
        n_resamples=_RESAMPLES,
        batch=max(1, 2_000_000 // len(above)),
        method="percentile",
        rng=np.random.default_rng(0),
    ).confidence_interval
    return ratio, [min(float(interval.low), ratio), max(float(interval.high), ratio)]


def mean_over_seeds(values: list[float]) -> tuple[float, list[float]]:
    """The mean of a few runs, with Student's interval."""
    mean = float(np.mean(values))
    half = float(stats.t.ppf(0.975, len(values) - 1) * stats.sem(values))
    return mean, [mean - half, mean + half]
