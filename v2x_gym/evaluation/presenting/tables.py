"""The cells of a comparison's table."""

from collections.abc import Mapping, Sequence
from typing import Any

from v2x_gym._tables import Cells, number, with_interval
from v2x_gym.evaluation.presenting.notes import in_words

Row = Mapping[str, Any]


def _milliseconds(time_s: float | None) -> str:
    return number(time_s and 1000 * time_s)


def _percent(share: float) -> str:
    return f"{100 * share:.1f}"


_COLUMNS: dict[str, tuple[str, Any]] = {
    "ratio_to_bound": ("to bound", lambda ratio: number(ratio, 4)),
    "cost_j": ("cost J", number),
    "energy_j": ("energy J", number),
    "delay_s": ("delay ms", _milliseconds),
    "delay_p95_s": ("p95 ms", _milliseconds),
    "wait_s": ("wait ms", _milliseconds),
    "completion_rate": ("completed %", _percent),
    "miss_rate": ("miss %", _percent),
    "local_share": ("local %", _percent),
    "v2v_share": ("V2V %", _percent),
    "rsu_share": ("RSU %", _percent),
    "cloud_share": ("cloud %", _percent),
    "handover_share": ("handover %", _percent),
    "decision_s": ("decide ms", lambda time_s: number(1000 * time_s, 2)),
    "observes": ("observes", in_words),
}


def cells(labels: Sequence[str], rows: Sequence[Row], with_bound: bool) -> Cells:
    """The header, and a line for each policy. Some columns show only if they occur."""
    rare = ("wait_s", "local_share", "cloud_share", "handover_share")
    unused = {key for key in rare if not any(row[key] for row in rows)}
    unused |= set() if with_bound else {"ratio_to_bound"}
    columns = {key: column for key, column in _COLUMNS.items() if key not in unused}
    table = [["policy", "ratio [95% interval]", *(title for title, _ in columns.values())]]
    for label, row in zip(labels, rows, strict=True):
        figures = (write(row[key]) for key, (_, write) in columns.items())
        table.append([label, with_interval(row["ratio"], row["ratio_ci"]), *figures])
    return table


def class_cells(header: Sequence[str], name: str, row: Row) -> list[str]:
    """The line of one class, under that of its policy."""
    written = {title: write(row[key]) for key, (title, write) in _COLUMNS.items() if key in row}
    return [f"- {name}", *(written.get(title, "") for title in header[1:])]


def unit(summary: Row) -> str:
    """What an episode of the comparison is."""
    return "online episode" if summary["online"] else "time slot"


def caption(summary: Row) -> str:
    """What was played."""
    episodes = f"{summary['episodes']:,} {unit(summary)}" + "s" * (summary["episodes"] != 1)
    return f"{summary['title']}: {episodes}, {summary['requests']:,} tasks"
