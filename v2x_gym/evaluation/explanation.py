"""Why a policy lost an episode: its decisions beside those of the reference."""

import base64
import html
import io
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from v2x_gym._output import PathLike
from v2x_gym._tables import Table, number
from v2x_gym.evaluation.fates import blame, fates
from v2x_gym.evaluation.presenting.shown import Shown, frame
from v2x_gym.simulation.history import History

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

Play = tuple[str, Sequence[History], float]
"""A policy's name, its epochs, and what they cost in the comparison."""

_MOST_ROWS, _NOTICEABLE = 15, 0.02


class Explanation(Shown):
    """What `Comparison.explain` returns. `print` shows its table, and a notebook also its picture.

    Attributes:
        name: the policy.
        reference: the policy that it is set against.
        episode: the index of the episode in the comparison.
        loss_j: how much more the policy cost in this episode.
        tasks: a row for each task, with both decisions and their costs. If only the policy missed
            it, `why` gives the cause, and `taken_by` the earlier tasks that had what it needed.

    Examples:
        >>> explanation = v2x_gym.compare("greedy", scenario="congested", episodes=5).explain()
        >>> worst = max(explanation.tasks, key=lambda task: task["loss_j"])
        >>> worst["decision"].startswith("missed")
        True
    """

    def __init__(self, episode: int, which: dict[str, Any], policy: Play, reference: Play) -> None:
        self.name, self.reference, self.episode = policy[0], reference[0], episode
        self._which, self._played = which, {name: epochs for name, epochs, _ in (policy, reference)}
        mine, theirs = fates(policy[1]), fates(reference[1])
        self.tasks: list[dict[str, Any]] = []
        self._blamed: list[list[int]] = []
        ended, places = list(mine.values()), {key: at for at, key in enumerate(mine)}
        for (vehicle, arrival), task in mine.items():
            other = theirs[vehicle, arrival]
            row = {"epoch": arrival, "vehicle": vehicle, "decision": str(task)}
            row |= {"cost_j": task.cost_j, "reference_decision": str(other)}
            row |= {"reference_cost_j": other.cost_j, "loss_j": task.cost_j - other.cost_j}
            why, holders = blame(task, other, ended, self.reference)
            names = list(dict.fromkeys(holder.decision.vehicle for holder in holders))
            self.tasks.append(row | {"why": why, "taken_by": names})
            self._blamed.append([places[holder.key] for holder in holders])
        self.loss_j: float = sum(row["loss_j"] for row in self.tasks)
        self._repeats = bool(
            np.isclose(self.loss_j, policy[2] - reference[2], 0, 1e-6 * abs(policy[2]))
        )

    def __repr__(self) -> str:
        return f"<Explanation of episode {self.episode}: a loss of {number(self.loss_j)} J>"

    def to_dict(self) -> dict[str, Any]:
        """Collect the attributes.

        Returns:
            Them, and the episode's seed or file under `source`.
        """
        keys = ("name", "reference", "episode", "loss_j", "tasks")
        return {key: getattr(self, key) for key in keys} | {"source": self._which}

    def to_pandas(self) -> "pd.DataFrame":
        """Make a frame. This needs pandas.

        Returns:
            The rows of `tasks`.
        """
        return frame(self.tasks)

    def to_figure(self, path: PathLike | None = None, *, overwrite: bool = False) -> "Figure":
        """Draw both policies side by side: the time slot, or online their reservations.

        Args:
            path: also save it there, as .pdf, .svg or .png.
            overwrite: replace the file if it exists.

        Returns:
            The matplotlib figure.
        """
        from v2x_gym._figures import finished  # imports matplotlib
        from v2x_gym.evaluation.presenting.episode_figures import epoch_figure, holds_figure

        online = np.isfinite(self._played[self.name][0].problem.system["epoch_s"])
        return finished((holds_figure if online else epoch_figure)(self._played), path, overwrite)

    def _table(self) -> Table:
        differing = [
            at
            for at, row in enumerate(self.tasks)
            if row["decision"] != row["reference_decision"]
            or abs(row["loss_j"]) > _NOTICEABLE * abs(row["reference_cost_j"])
        ]
        largest = sorted(differing, key=lambda at: -abs(self.tasks[at]["loss_j"]))[:_MOST_ROWS]
        listed = {*largest, *(holder for at in largest for holder in self._blamed[at])}
        shown = [self.tasks[at] for at in sorted(listed)]
        cells = [["vehicle", "time slot", self.name, "cost J", self.reference, "cost J", "loss J"]]
        for row in shown:
            mine = row["decision"], number(row["cost_j"])
            theirs = row["reference_decision"], number(row["reference_cost_j"])
            cells.append(
                [row["vehicle"], str(row["epoch"]), *mine, *theirs, f"{row['loss_j']:+.3g}"]
            )
        if not any(row["epoch"] for row in self.tasks):
            cells = [[row[0], *row[2:]] for row in cells]
        lines = [f"{row['vehicle']} was missed: {row['why']}" for row in shown if row["why"]]
        if rest := [row["loss_j"] for at, row in enumerate(self.tasks) if at not in listed]:
            hidden = len(set(differing) - listed)
            lines.append(
                f"The other {len(rest)} of its tasks add {sum(rest):+.3g} J."
                + f" Of those, {hidden} differ too; to_pandas() lists all." * bool(hidden)
            )
        lines.append(
            "Tasks stand in the order of decision. 3+5 gives the subtasks on each device, "
            "and ch the subchannels. Equal choices can differ in power and CPU speed."
        )
        if not self._repeats:
            lines.append(
                "The policy is random or has changed: it played otherwise in the comparison."
            )
        words = {"epoch": "time slot"}
        which = ", ".join(f"{words.get(key, key)} {value}" for key, value in self._which.items())
        loss = f"{self.name} costs {number(self.loss_j)} J more than {self.reference}"
        return Table(f"Episode {self.episode} ({which}): {loss}", cells, lines)

    def _repr_html_(self) -> str:
        return self._table().html(None) + image(
            self.to_figure(), f"{self.name} beside {self.reference}"
        )


def image(figure: "Figure", description: str) -> str:
    """A figure as an element of a page."""
    data = io.BytesIO()
    figure.savefig(data, format="png", dpi=170)
    source = f"data:image/png;base64,{base64.b64encode(data.getvalue()).decode()}"
    size = f'width="{round(140 * figure.get_figwidth())}" style="max-width:100%"'
    return f'<img alt="{html.escape(description)}" {size} src="{source}">'
