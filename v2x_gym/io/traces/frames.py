"""The vehicles in coverage at each epoch of a trace."""

import math
from typing import NamedTuple

import numpy as np

from v2x_gym._errors import InputError
from v2x_gym.io.traces.raw import MAX_RECORDS
from v2x_gym.io.traces.settings import Trace
from v2x_gym.io.traces.site import Site, choose_site
from v2x_gym.io.traces.tracks import Tracks, read_tracks
from v2x_gym.model.limits import MAX_VEHICLES
from v2x_gym.model.rows import Floats, Ints, Record, Rows
from v2x_gym.model.types import System


class Sighting(Record):
    """Where a vehicle is in one frame."""

    frame: int
    number: int
    x_m: float
    y_m: float
    speed_mps: float


_ON_TIME = 1e-4
"""A record this share of an epoch from a frame's time is at that frame."""


class Frames(NamedTuple):
    """A trace seen from its RSU. Frame k is k epochs after the first record."""

    sightings: Rows[Sighting]
    """By frame, then by vehicle."""
    occupied: Ints
    counts: Ints
    """The frames that have a vehicle in coverage, and how many."""
    last: int
    ids: list[str]
    site: Site


def frames_in_coverage(trace: Trace, system: System, epoch_s: float) -> Frames:
    """Interpolate a trace to epochs, within its span."""
    tracks = read_tracks(trace)
    site, duration_s = choose_site(tracks, system, trace.rsu), float(tracks.time_s.max())
    first, last = 0, math.floor(duration_s / epoch_s + _ON_TIME)
    if trace.span_s:
        if trace.span_s[0] > duration_s:
            raise InputError(
                f"{trace.path}: span_s starts at {trace.span_s[0]:g} s, but the trace lasts "
                f"{duration_s:g} s; a span counts from the first record"
            )
        # The end is left out, so that spans which meet share no frame.
        first = math.ceil(trace.span_s[0] / epoch_s - _ON_TIME)
        last = min(last, math.ceil(trace.span_s[1] / epoch_s - _ON_TIME) - 1)

    sightings = _interpolate(trace, tracks, site, system, tracks.time_s / epoch_s, (first, last))
    sightings = sightings.take(np.argsort(sightings["frame"], kind="stable"))
    occupied, counts = np.unique(sightings["frame"], return_counts=True)
    if counts.max(initial=0) > MAX_VEHICLES:
        raise InputError(
            f"{trace.path}: {counts.max():,} vehicles in coverage; the limit is {MAX_VEHICLES:,}"
        )
    return Frames(sightings, occupied, counts, last, tracks.ids, site)


def most_in_a_window(sightings: Rows[Sighting], frames: int) -> int:
    """The most vehicles that are between their first and last sighting in so many frames."""
    firsts, lasts = (
        np.sort(own["frame"][np.unique(own["number"], return_index=True)[1]])
        for own in (sightings, sightings[::-1])
    )
    return int((np.arange(len(firsts)) + 1 - np.searchsorted(lasts, firsts - frames + 1)).max())


def why_too_sparse(trace: Trace, frames: Frames) -> str | None:
    """The reason that a trace cannot be a scenario, if there is one."""
    if not len(frames.counts):
        return "too sparse to hold a request: no vehicle is ever in the RSU's coverage"
    if (typical := np.median(frames.counts)) < trace.least_vehicles:
        return (
            f"too sparse to hold a request in most epochs: the RSU typically sees {typical:g} "
            f"vehicle, and least_vehicles is {trace.least_vehicles}"
        )
    return None


def _interpolate(
    trace: Trace, tracks: Tracks, site: Site, system: System, at: Floats, span: tuple[int, int]
) -> Rows[Sighting]:
    """Each record covers the frames from its own time up to its vehicle's next record."""
    xy_m = site.to_model(system, tracks.xy_m)
    low, high = coverage_box(system)
    goes_on = np.append(tracks.joined, False)
    following = np.arange(len(at)) + goes_on
    near = np.flatnonzero(
        (
            ((xy_m >= low) | (xy_m[following] >= low))
            & ((xy_m <= high) | (xy_m[following] <= high))
        ).all(axis=1)
    )
    start = np.maximum(np.ceil(at[near] - _ON_TIME), span[0])
    stop = np.where(
        goes_on[near], np.ceil(at[following[near]] - _ON_TIME), np.floor(at[near] + _ON_TIME) + 1
    )
    lengths = np.maximum(np.minimum(stop, span[1] + 1) - start, 0)
    if lengths.sum() > MAX_RECORDS / 4:
        raise InputError(
            f"{trace.path}: its epochs would hold more than the limit of {MAX_RECORDS // 4:,} "
            "positions; is its time in seconds? If so, choose a span_s"
        )
    lengths = lengths.astype(int)
    records = np.repeat(near, lengths)
    frame = np.repeat(start - (np.cumsum(lengths) - lengths), lengths) + np.arange(len(records))
    after = following[records]
    share = np.clip((frame - at[records]) / np.maximum(at[after] - at[records], 1e-12), 0, 1)
    place_m = xy_m[records] + share[:, None] * (xy_m[after] - xy_m[records])

    # A vehicle's last record takes its direction from the one before.
    leg = records - (~goes_on[records] & (records > 0))
    velocity = np.zeros((len(records), 2))
    known = goes_on[leg] & (tracks.vehicle[leg] == tracks.vehicle[records])
    velocity[known] = tracks.velocities_mps(leg[known]) @ site.axes.T
    given = tracks.speed_mps[records] + share * (
        tracks.speed_mps[after] - tracks.speed_mps[records]
    )
    heading = velocity[:, 0] / np.maximum(np.hypot(*velocity.T), 1e-12)

    sightings = Sighting.empty(len(records))
    sightings["frame"], sightings["number"] = frame, tracks.vehicle[records]
    sightings["x_m"], sightings["y_m"] = place_m.T
    sightings["speed_mps"] = np.where(np.isnan(given), velocity[:, 0], given * heading)
    return sightings.take(np.flatnonzero(((low <= place_m) & (place_m <= high)).all(axis=1)))


def coverage_box(system: System) -> tuple[Floats, Floats]:
    """The corners of the square in which the RSU sees vehicles, in the model's coordinates."""
    side_m, y_m = system.coverage_m, system.antenna_m[1]
    return np.array([0, y_m - side_m / 2]), np.array([side_m, y_m + side_m / 2])
