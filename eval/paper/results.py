"""Run a policy on instances, and compare energies only where the same tasks were served."""

import csv
import io
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import v2x_gym
from v2x_gym._figures import PAGE, new_figure, save_figure
from v2x_gym._output import write_text
from v2x_gym.evaluation.presenting.plots import legend
from v2x_gym.evaluation.presenting.styles import line_styles

PAPER = v2x_gym.load_scenario("paper")
PENALTY_J = PAPER.system.miss_penalty_j
FEWEST_EPOCHS = 10
"""A saving is left out if fewer epochs than this can be compared."""
AXES = {
    "deadline_s": "deadline, s",
    "subtasks": "number of subtasks",
    "v2v_bandwidth_mhz": "V2V bandwidth, MHz",
    "request_cpu_ghz": "CPU of the requesting vehicle, GHz",
    "requests": "number of requests",
    "bandwidth_mhz": "V2I bandwidth, MHz",
    "subchannel_mhz": "width of a subchannel, MHz",
}


@dataclass(frozen=True)
class Played:
    """Energies as [epoch, request], NaN where the request was missed."""

    energy_j: np.ndarray
    upload_j: np.ndarray

    def serves_as(self, other: "Played") -> np.ndarray:
        """The epochs in which both served the same tasks, and at least one."""
        ours, theirs = np.isfinite(self.energy_j), np.isfinite(other.energy_j)
        return (ours == theirs).all(axis=1) & ours.any(axis=1)


def play(epochs: list[dict], policy: str, **system: float | None) -> Played:
    """Solve epochs under the paper's constants. A task that costs the penalty counts as missed."""
    episode = {"system": PAPER.system.model_dump() | system, "epochs": epochs}
    terms = [
        [
            (s.energy_j, s.upload_j) if s.cost_j < PENALTY_J else (np.nan, np.nan)
            for s in sorted(epoch.decisions, key=lambda scored: scored.decision.vehicle)
        ]
        for epoch in v2x_gym.solve(episode, policy).epochs
    ]
    return Played(*np.moveaxis(np.array(terms), 2, 0))


@dataclass(frozen=True)
class Result:
    """An experiment. `played` maps (series, x) to its energies; the first series is the paper's."""

    title: str
    x_name: str
    unit_hz: float
    """The bandwidth by which the paper normalises its average energy consumption (AEC)."""
    played: dict[tuple[str, float], Played]
    against_baselines: bool = False
    same_tasks_at_every_x: bool = True
    log_x: bool = False

    def rows(self) -> list[dict]:
        """A row for each point."""
        first, rows = next(iter(self.played))[0], []
        for (series, x), played in self.played.items():
            common, kept = self._common(x)
            row = {"series": series, self.x_name: x, "aec": None, "upload_share": None}
            if (series, x) in kept:
                row["aec"] = np.nanmean(played.energy_j[common]) / self.unit_hz
                row["upload_share"] = np.nansum(played.upload_j[common]) / np.nansum(
                    played.energy_j[common]
                )
            row |= {"epochs": common.sum(), "miss_rate": np.isnan(played.energy_j).mean()}
            if self.against_baselines:
                ours = self.played[first, x]
                both = played.serves_as(ours)
                row |= {"saving": None, "median_saving": None, "saving_epochs": both.sum()}
                if both.sum() >= FEWEST_EPOCHS:
                    ours_j, theirs_j = (np.nansum(p.energy_j[both], axis=1) for p in (ours, played))
                    row["saving"] = 1 - ours_j.sum() / theirs_j.sum()
                    row["median_saving"] = 1 - np.median(ours_j / theirs_j)
            rows.append(row)
        return rows

    def _common(self, x: float) -> tuple[np.ndarray, set]:
        """The epochs on which the points are averaged, and the points that can be.

        A series is left out if it would leave less than a third of the epochs.
        """
        keys = [key for key in self.played if self.same_tasks_at_every_x or key[1] == x]
        first, kept = self.played[keys[0]], set()
        common = first.serves_as(first)
        for series in dict.fromkeys(series for series, _ in keys):
            own = [key for key in keys if key[0] == series]
            narrowed = common & np.all([self.played[key].serves_as(first) for key in own], axis=0)
            if narrowed.sum() >= len(common) / 3:
                common = narrowed
                kept.update(own)
        return common, kept


def write_csv(result: Result, path: Path) -> None:
    """Save the rows."""
    rows, text = result.rows(), io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    for row in rows:
        writer.writerow({k: f"{v:.5g}" if isinstance(v, float) else v for k, v in row.items()})
    write_text(path, text.getvalue())


def draw(result: Result, path: Path) -> None:
    """Energy beside the miss rate, with the paper's saving where there are baselines."""
    with new_figure(PAGE, 4.6 if result.against_baselines else 2.6) as figure:
        _draw_panels(result, figure)
    save_figure(figure, path)


def _draw_panels(result: Result, figure: Figure) -> None:
    panels = {"aec": (f"energy of a task over {result.unit_hz / 1e6:g} MHz, J/Hz", 1)}
    if result.against_baselines:
        panels["saving"] = ("total saving of analytic, %", 100)
        panels["median_saving"] = ("median saving of analytic, %", 100)
    panels["miss_rate"] = ("missed tasks, %", 100)
    figure.supxlabel(result.title)
    rows = result.rows()
    styles = line_styles(dict.fromkeys(row["series"] for row in rows))
    for axes, (key, (label, scale)) in zip(
        figure.subplots(len(panels) // 2, 2).flat, panels.items(), strict=True
    ):
        for series, style in styles.items():
            own = [row for row in rows if row["series"] == series]
            values = scale * np.array([row[key] for row in own], float)
            axes.plot([row[result.x_name] for row in own], values, label=series, **style)
        axes.set(xlabel=AXES[result.x_name], ylabel=label)
        axes.set_xscale("log" if result.log_x else "linear")
        xs = sorted({row[result.x_name] for row in rows})
        axes.set_xticks(xs, [f"{x:g}" for x in xs])
        axes.set_xticks([], minor=True)
        values = [row[key] for row in rows if row[key]]
        if key == "aec" and values and max(values) > 20 * min(values):
            axes.set_yscale("log")
        if key == "miss_rate":
            top = max(axes.get_ylim()[1], 5)
            axes.set_ylim(-0.05 * top, top)
    legend(figure, dict(zip(styles, axes.get_lines(), strict=True)))
