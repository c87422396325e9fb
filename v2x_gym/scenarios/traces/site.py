"""Where the RSU stands, and which way the model's x axis runs there.

Every step varies smoothly with the positions, so that the same traffic in other units, or rounded
differently, gives the same site.
"""

import math
from typing import NamedTuple

import numpy as np

from v2x_gym.model.records import Floats
from v2x_gym.model.types import System
from v2x_gym.scenarios.traces.tracks import Tracks

_SAMPLES, _CANDIDATES = 20_000, 400
_NEAREST_LANE_M = 1.875
"""An RSU that is not placed by hand sees the nearest lane at this y, as in generated traffic."""


class Site(NamedTuple):
    """A rigid motion from the trace's plane to the model's, which keeps all distances."""

    antenna_m: Floats
    """In the trace's plane."""
    axes: Floats
    """The model's x and y directions, as rows."""

    def to_model(self, system: System, xy_m: Floats) -> Floats:
        """Points of the trace's plane in the model's coordinates."""
        return (xy_m - self.antenna_m) @ self.axes.T + system.antenna_m[:2]

    def to_trace(self, system: System, xy_m: Floats) -> Floats:
        """The reverse of `to_model`."""
        return (xy_m - system.antenna_m[:2]) @ self.axes + self.antenna_m


def choose_site(tracks: Tracks, system: System, placed: tuple[float, float] | None) -> Site:
    """Beside the busiest stretch of the whole trace, unless the RSU is `placed`."""
    reach_m = 0.65 * system.coverage_m
    sample = np.linspace(0, len(tracks.xy_m) - 1, min(_SAMPLES, len(tracks.xy_m))).astype(int)
    points = tracks.xy_m[sample]
    centre = _busiest(points, reach_m) if placed is None else tracks.to_metres(placed)
    weights = _closeness(points, centre, reach_m) ** 2
    moving = sample[np.append(tracks.joined, False)[sample]]
    along = _direction(
        tracks.velocities_mps(moving), _closeness(tracks.xy_m[moving], centre, reach_m) ** 2
    )
    if along is None:
        along = _direction(points - centre, weights)
    along = np.array([1.0, 0.0]) if along is None else along
    axes = np.array([along, [-along[1], along[0]]])
    if placed is not None:
        return Site(centre, axes)

    local = (points - centre) @ axes.T
    beside = local[np.hypot(*local.T) <= max(reach_m / 3, np.hypot(*local.T).min() + 1), 1]
    offset_m = (
        system.antenna_m[0] - system.coverage_m / 2,
        np.percentile(beside, 2) - _NEAREST_LANE_M + system.antenna_m[1],
    )
    return Site(centre + offset_m @ axes, axes)


def _closeness(points: Floats, centre: Floats, reach_m: float) -> Floats:
    return np.maximum(1 - ((points - centre) ** 2).sum(axis=1) / reach_m**2, 0)


def _busiest(points: Floats, reach_m: float) -> Floats:
    """The highest peak of the smoothed density: the best of some records, then mean shift."""
    candidates = points[:: max(len(points) // _CANDIDATES, 1)]
    centre = max(candidates, key=lambda point: (_closeness(points, point, reach_m) ** 2).sum())
    for _ in range(500):
        previous, centre = (
            centre,
            np.average(points, axis=0, weights=_closeness(points, centre, reach_m)),
        )
        if math.dist(previous, centre) < 1e-4:
            break
    return centre


def _direction(vectors: Floats, weights: Floats) -> Floats | None:
    """The axis that the vectors lie along, pointing the way that most do; None if all are 0."""
    # Squaring doubles the angles, so that the two directions of a road agree instead of cancelling.
    arrows = vectors[:, 0] + 1j * vectors[:, 1]
    doubled = (weights * arrows**2).sum()
    if doubled == 0:
        return None
    axis = np.sqrt(doubled / abs(doubled))
    along = np.array([axis.real, axis.imag])
    return along if weights @ (vectors @ along) >= 0 else -along
