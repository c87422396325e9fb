"""A picture of a trace with the RSU's coverage."""

import numpy as np
from matplotlib.figure import Figure

from v2x_gym._figures import PAGE, new_figure
from v2x_gym.io.traces.frames import Frames, coverage_box
from v2x_gym.io.traces.tracks import Tracks
from v2x_gym.model.types import System

_MOST_POINTS = 30_000


def trace_figure(tracks: Tracks, frames: Frames, system: System, epoch_s: float) -> Figure:
    """The whole trace, what the RSU sees of it, and how many it sees over time."""
    with new_figure(PAGE, 4.8) as figure:
        _draw(figure, tracks, frames, system, epoch_s)
    return figure


def _draw(figure: Figure, tracks: Tracks, frames: Frames, system: System, epoch_s: float) -> None:
    panels = figure.subplot_mosaic([["map", "map"], ["seen", "counts"]])
    (left, low), (right, high) = coverage_box(system)
    corners = np.array([(left, low), (right, low), (right, high), (left, high)])

    axes = panels["map"]
    axes.plot(
        *tracks.xy_m[:: len(tracks.xy_m) // _MOST_POINTS + 1].T, ".", markersize=1.5, color="gray"
    )
    axes.fill(*frames.site.to_trace(system, corners).T, alpha=0.2, label="coverage")
    axes.plot(*frames.site.antenna_m, "^", color="crimson", label="RSU")
    axes.set(title="all records", xlabel="x, m", ylabel="y, m")
    axes.set_aspect("equal", "datalim")
    axes.legend(loc="upper right")

    axes, seen = panels["seen"], frames.sightings[:: len(frames.sightings) // _MOST_POINTS + 1]
    limit = np.abs(seen["speed_mps"]).max(initial=1)
    dots = axes.scatter(
        seen["x_m"], seen["y_m"], 3, seen["speed_mps"], cmap="coolwarm", vmin=-limit, vmax=limit
    )
    axes.plot(*system.antenna_m[:2], "^", color="crimson")
    axes.set(title="in the model's coordinates", xlabel="x, m", ylabel="y, m", xlim=(left, right))
    figure.colorbar(dots, ax=axes, label="speed along x, m/s")

    axes = panels["counts"]
    axes.plot(frames.occupied * epoch_s, frames.counts, ".", markersize=3)
    axes.set(
        ylabel="vehicles in coverage",
        xlabel="time from the first record, s",
        ylim=(0, 1.1 * frames.counts.max(initial=1)),
    )
