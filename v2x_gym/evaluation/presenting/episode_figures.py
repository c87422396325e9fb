"""Policies side by side in one episode: an epoch, or what is held over time."""

from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from v2x_gym._figures import PAGE, new_figure
from v2x_gym.evaluation.presenting.plots import folded
from v2x_gym.model.holds import lasting_uses
from v2x_gym.model.placement import missed, waiting
from v2x_gym.rendering.viewer import SIZE, draw, side_by_side
from v2x_gym.simulation.history import History

_ON_HELPER, _ON_RSU, _SERVED, _MISSED = "#009e73", "#3f97c9", "#c4c4c4", "#b2182b"
_OWN, _QUEUED = "#8ad6bd", "#8c564b"


def epoch_figure(played: Mapping[str, Sequence[History]]) -> Figure:
    """The picture of each policy's one epoch."""
    picture = side_by_side([draw(epochs[0], name) for name, epochs in played.items()])
    with new_figure(PAGE, PAGE * SIZE[1] / picture.width) as figure:
        figure.set_layout_engine("none")
        axes = figure.add_axes((0, 0, 1, 1))
        axes.imshow(picture.convert("RGB"))
        axes.set_axis_off()
    return figure


def holds_figure(played: Mapping[str, Sequence[History]]) -> Figure:
    """A column for each policy, in which each block is one request's hold in one epoch."""
    queues = bool(next(iter(played.values()))[0].problem.system["waiting"])
    labels = ["decisions\n(dark: missed)", "subchannels", "RSUs, GHz", "helpers"]
    labels += ["own CPUs", "waiting"] * queues
    with new_figure(PAGE, 0.4 + 0.85 * len(labels)) as figure:
        panels = figure.subplots(len(labels), len(played), sharex=True, sharey="row", squeeze=False)
        for column, (name, epochs) in zip(panels.T, played.items(), strict=True):
            _draw(column, name, epochs)
        for axes, label in zip(panels[:, 0], labels, strict=True):
            axes.set_ylabel(label)
            axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    return figure


def _draw(panels: Any, name: str, epochs: Sequence[History]) -> None:
    system, resources, cost_j = epochs[0].problem.system, epochs[0].problem.resources, 0.0
    stacks = [_Stack(system["epoch_s"]) for _ in range(6)]
    arrivals, band, rsus, helpers, own_cpus, queues = stacks
    for history in epochs:
        decided = [placement for placement in history.placements if not waiting(placement)]
        queues.add(history.epoch, 1, max(len(history.queued) - len(decided), 0), _QUEUED)
        cost_j += sum(scored.cost_j for scored in history.decisions()) + sum(history.expired_j())
        for _ in history.expired:
            arrivals.add(history.epoch + 1, 1, 1, _MISSED)
        for placement in decided:
            arrivals.add(history.epoch, 1, 1, _MISSED if missed(placement) else _SERVED)
            own = len(resources) + history.problem.vehicles["number"][placement["vehicle"]]
            for resource, (length, amount) in lasting_uses(history.problem, placement).items():
                if resource >= len(resources):
                    stack, color = (own_cpus, _OWN) if resource == own else (helpers, _ON_HELPER)
                    stack.add(history.epoch, length, 1, color)
                elif resources["whole"][resource]:
                    band.add(history.epoch, length, amount, _ON_RSU)
                else:
                    rsus.add(history.epoch, length, amount / 1e9, _ON_RSU)
    for stack, axes in zip(stacks, panels, strict=False):
        stack.draw(axes)
    panels[1].axhline(resources["total"][resources["whole"]].sum(), color="black", linewidth=0.8)
    panels[0].set_title(folded(f"{name}: {cost_j:.4g} J", 44))
    panels[-1].set_xlabel("time, s")


class _Stack:
    def __init__(self, epoch_s: float) -> None:
        self._epoch_s = epoch_s
        self._tops: dict[int, float] = {}
        self._blocks: list[tuple[float, float, float, str]] = []

    def add(self, first: int, epochs: int, amount: float, color: str) -> None:
        for epoch in range(first, first + epochs) if amount else ():
            bottom = self._tops.get(epoch, 0.0)
            self._blocks.append((epoch * self._epoch_s, float(amount), bottom, color))
            self._tops[epoch] = bottom + amount

    def draw(self, axes: Axes) -> None:
        if self._blocks:
            starts_s, heights, bottoms, colors = zip(*self._blocks, strict=True)
            style: dict[str, Any] = {"color": colors, "edgecolor": "white", "linewidth": 0.25}
            axes.bar(starts_s, heights, self._epoch_s, bottoms, align="edge", **style)
