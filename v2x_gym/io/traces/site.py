"""Where the RSU stands, and which way the model's x axis runs there.

Nearly every step varies smoothly with the positions, so that the same traffic in other units, or
rounded differently, gives the same site.
"""

import math
from typing import NamedTuple

import numpy as np

from v2x_gym.io.traces.tracks import Tracks
from v2x_gym.model.rows import Floats, Ints
from v2x_gym.model.types import System

_SAMPLES, _CANDIDATES = 20_000, 400
_MOVING_MPS, _LONGEST_STOP_S, _HEADING_S = 0.5, 60.0, 3.0
_CLEAR_M, _MOST_SHIFT_M = 5.0, 50.0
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
    """Beside the stretch with the most moving traffic, unless the RSU is `placed`."""
    reach_m = 0.65 * system.coverage_m
    sample = np.linspace(0, len(tracks.xy_m) - 1, min(_SAMPLES, len(tracks.xy_m))).astype(int)
    parked = np.hypot(*_drift_mps(tracks, sample, _LONGEST_STOP_S).T) < _MOVING_MPS
    sample = sample if parked.all() else sample[~parked]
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

    ahead, across = np.abs(_drift_mps(tracks, sample, _HEADING_S) @ axes.T).T
    on_this_road = ~(across > ahead) & (weights > 0)
    local = (points[on_this_road if on_this_road.any() else slice(None)] - centre) @ axes.T
    beside = local[np.hypot(*local.T) <= max(reach_m / 3, np.hypot(*local.T).min() + 1), 1]
    offset_m = (
        system.antenna_m[0] - system.coverage_m / 2,
        np.percentile(beside, 2) - _NEAREST_LANE_M + system.antenna_m[1],
    )
    return Site(_off_the_road(tracks, centre + offset_m @ axes, axes), axes)


def _drift_mps(tracks: Tracks, records: Ints, span_s: float) -> Floats:
    """Mean velocities around the records, which jitter hardly moves. NaN for a lone record."""
    clock = tracks.vehicle * (tracks.time_s.max() + 2 * span_s + 1) + tracks.time_s
    ends = []
    for sign in (-1, 1):
        reached = np.searchsorted(clock, clock[records] + sign * span_s) - (sign > 0)
        beside = np.clip(records + sign, 0, len(clock) - 1)
        same = tracks.vehicle[beside] == tracks.vehicle[records]
        ends.append(np.where((reached == records) & same, beside, reached))
    seconds = tracks.time_s[ends[1]] - tracks.time_s[ends[0]]
    seconds[seconds == 0] = np.nan
    return (tracks.xy_m[ends[1]] - tracks.xy_m[ends[0]]) / seconds[:, None]


def _off_the_road(tracks: Tracks, wanted_m: Floats, axes: Floats) -> Floats:
    """The nearest spot that no vehicle passes closely, or else the one that is passed least."""
    legs = np.flatnonzero(tracks.joined)
    starts, ends = (tracks.xy_m[own] - wanted_m for own in (legs, legs + 1))
    reach_m = 2 * _MOST_SHIFT_M
    near = ((np.minimum(starts, ends) < reach_m) & (np.maximum(starts, ends) > -reach_m)).all(1)
    kept = np.flatnonzero(near)[:: near.sum() // _SAMPLES + 1]
    starts, ways = starts[kept], ends[kept] - starts[kept]
    steps = np.arange(0, _MOST_SHIFT_M, 2.5)
    shifts = [(sign * along, -away) for along in steps for away in steps for sign in (1, -1)]
    passed = {}
    for shift in sorted(shifts, key=lambda own: math.hypot(own[0], 2 * own[1])):
        offsets = shift @ axes - starts
        shares = np.clip((offsets * ways).sum(1) / np.maximum((ways**2).sum(1), 1e-12), 0, 1)
        passed[shift] = np.count_nonzero(np.hypot(*(offsets - shares[:, None] * ways).T) < _CLEAR_M)
        if not passed[shift]:
            break
    return wanted_m + min(passed, key=passed.__getitem__) @ axes


def _closeness(points: Floats, centre: Floats, reach_m: float) -> Floats:
    return np.maximum(1 - ((points - centre) ** 2).sum(axis=1) / reach_m**2, 0)


def _busiest(points: Floats, reach_m: float) -> Floats:
    """The highest peak of the smoothed density: the best of some records, then mean shift."""
    candidates = points[:: max(len(points) // _CANDIDATES, 1)]
    centre = max(candidates, key=lambda point: (_closeness(points, point, reach_m) ** 2).sum())
    for _ in range(500):
        previous = centre
        centre = np.average(points, axis=0, weights=_closeness(points, centre, reach_m))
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
