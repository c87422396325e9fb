"""A comparison as text, Markdown, LaTeX and CSV. Policies' names stay plain text in each."""

import csv
import io
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from rich.cells import cell_len

from v2x_gym.model.objective import cost_formula
from v2x_gym.model.records import Records

Summary = Mapping[str, Any]
Cells = list[list[str]]

_ENOUGH_MISSES = 10
_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
    **{sign: "\\" + sign for sign in "&%$#_{}"},
}


def number(value: float | None, digits: int = 3) -> str:
    """A value to a few significant digits."""
    if value is None:
        return "-"
    if value == 0 or not 1e-4 <= abs(value) < 1e4:
        return re.sub(r"e\+?(-?)0*", r"e\1", f"{value:.{digits - 1}e}") if value else "0"
    return f"{value:.{max(digits - 1 - math.floor(math.log10(abs(value))), 0)}f}"


def with_interval(value: float, ends: Sequence[float] | None) -> str:
    """A ratio, and its interval if it has one."""
    return f"{value:.3f} [{ends[0]:.3f}, {ends[1]:.3f}]" if ends else f"{value:.3f}"


def cells(summary: Summary) -> Cells:
    """The main table, with its header first."""
    header = ["policy", "ratio [95% interval]", "cost J", "energy J", "upload J", "wire J"]
    table = [
        [*header, "compute J", "delay ms", "miss %", "V2V %", "RSU %", "decide ms", "observes"]
    ]
    for row in summary["policies"]:
        energies = ("cost_j", "energy_j", "upload_j", "wire_j", "compute_j")
        table.append(
            [
                printable(row["name"]),
                with_interval(row["ratio"], row["ratio_ci"]),
                *(number(row[key]) for key in energies),
                number(row["delay_s"] and 1000 * row["delay_s"]),
                *(f"{100 * row[key]:.1f}" for key in ("miss_rate", "v2v_share", "rsu_share")),
                number(1000 * row["decision_s"], 2),
                row["observes"],
            ]
        )
    for title, key, after, written in (
        ("local %", "local_share", "miss %", lambda share: f"{100 * share:.1f}"),
        ("wait ms", "wait_s", "delay ms", lambda time_s: number(time_s and 1000 * time_s)),
    ):
        if any(values := [row.get(key) for row in summary["policies"]]):
            at = table[0].index(after) + 1
            for line, cell in zip(table, [title, *map(written, values)], strict=True):
                line.insert(at, cell)
    if (proof := summary["certificate"]) and proof["unproven_episodes"]:
        ratios = [row["ratio_to_bound"] for row in summary["policies"]]
        for own, cell in zip(
            table, ["to bound", *(number(ratio, 4) for ratio in ratios)], strict=True
        ):
            own.insert(2, cell)
    return table


def unit(summary: Summary) -> str:
    """What an episode of the comparison is."""
    return "online episode" if summary["online"] else "epoch"


def caption(summary: Summary) -> str:
    """What was played."""
    episodes = f"{summary['episodes']:,} {unit(summary)}" + "s" * (summary["episodes"] != 1)
    return printable(f"{summary['title']}: {episodes}, {summary['requests']:,} requests")


def units(reference: str) -> str:
    """What the columns are measured against."""
    return (
        f"Ratio is cost over {reference}. Cost is per request; energy and delay per served request."
    )


def user_functions(settings: Summary) -> list[str]:
    """What a user's functions have changed."""
    lines = (
        [f"The function {settings['traffic']} changed the traffic."]
        if "traffic" in settings
        else []
    )
    if "cost" in settings:
        lines.append(
            f"Cost is the function {settings['cost']}. The solvers still minimise the built-in "
            "cost, so here they give no bound, and a policy can cost less than any of them."
        )
    return [printable(line) for line in lines]


def objective(settings: Summary) -> list[str]:
    """What a cost is, unless it is energy alone."""
    if "cost" in settings:
        return []
    systems = settings.get("systems") or {"": settings["scenario"]["system"]}
    weights = {(own["energy_weight"], own["delay_weight"]) for own in systems.values()}
    if len(weights) > 1:
        return ["The files weigh energy and delay in different ways."]
    return [f"Cost is {cost_formula(*own)}." for own in weights - {(1, 0)}]


def cautions(summary: Summary) -> list[str]:
    """What limits the trust in the figures."""
    reference, lines = summary["reference"], []
    if (proof := summary["certificate"]) and summary["online"]:
        lines.append(
            f"{reference} knows the future, so a policy that does not may be unable to come near "
            f"it. Its own gap to the proven bound is {proof['mean_gap']:.2%} on average and "
            f"{proof['largest_gap']:.2%} at most."
        )
    elif proof and proof["unproven_episodes"]:
        lines.append(
            f"{reference} ran out of nodes or time in {proof['unproven_episodes']} epochs. "
            "Its open gap is "
            f"{proof['mean_gap']:.2%} on average and {proof['largest_gap']:.2%} at most. "
            "The ratio to the true optimum lies between the ratio and the one to the bound."
        )
    for row in summary["policies"] if proof else ():
        if count := row["episodes_below_reference"]:
            lines.append(f"{row['name']} costs less than {reference} in {count} of the episodes.")
    if summary["episodes"] == 1:
        return [*lines, "One episode gives no interval; play more episodes."]
    few = [
        row["name"]
        for row in summary["policies"]
        if row["episodes_with_other_misses"] < _ENOUGH_MISSES and np.ptp(row["ratio_ci"]) > 1e-4
    ]
    if few and any(row["miss_rate"] for row in summary["policies"]):
        lines.append(
            f"Too few misses were seen for a narrow interval of {', '.join(few)}. Fewer than "
            f"{_ENOUGH_MISSES} episodes had other misses than {reference}; play more episodes."
        )
    elif few:
        lines.append("No misses were seen, so the intervals do not allow for rare ones.")
    return lines


def notes(summary: Summary) -> list[str]:
    """What stands under the table: units, the certificate, cautions, differences and seeds."""
    reference, proof = summary["reference"], summary["certificate"]
    lines = [
        units(reference),
        *objective(summary["settings"]),
        *user_functions(summary["settings"]),
    ]
    if proof and not proof["unproven_episodes"] and not summary["online"]:
        lines.append(f"{reference} is proven to 0.1% in every epoch.")
    lines += cautions(summary)
    first = summary["policies"][0]["name"]
    for pair in summary["differences"]:
        if pair["name"] == first and pair["minus"] != reference:
            ends = ", ".join(map(number, pair["cost_j_ci"] or ()))
            more = number(pair["cost_j"])
            lines.append(
                f"{first} minus {pair['minus']}: {more} J a request" + (ends and f" [{ends}]")
            )
    for group in summary["seed_groups"]:
        ratio = with_interval(group["ratio"], group["ratio_ci"])
        lines.append(f"{group['name']}, across {len(group['runs'])} training seeds: {ratio}")
    return [printable(line) for line in lines]


def aligned(table: Cells) -> list[str]:
    """Lines with the first column flush left and the others flush right."""
    widths = [max(map(cell_len, column)) for column in zip(*table, strict=True)]
    lines = []
    for row in table:
        pads = [" " * (width - cell_len(cell)) for width, cell in zip(widths, row, strict=True)]
        rest = (pad + cell for pad, cell in zip(pads[1:], row[1:], strict=True))
        lines.append("  ".join([row[0] + pads[0], *rest]).rstrip())
    return lines


def text(summary: Summary) -> str:
    """For a terminal."""
    return "\n".join([caption(summary), "", *aligned(cells(summary)), "", *notes(summary)])


def markdown_table(table: Cells) -> str:
    """Cells that are already escaped, as a Markdown table."""
    rule = ["---", *["--:"] * (len(table[0]) - 1)]
    return "\n".join(f"| {' | '.join(row)} |" for row in [table[0], rule, *table[1:]])


def markdown(summary: Summary) -> str:
    """The main table with its caption and notes."""
    return markdown_page(caption(summary), cells(summary), notes(summary))


def markdown_page(title: str, table: Cells, lines: Sequence[str]) -> str:
    """A table whose first column, like the text around it, may be users' text."""

    def escape(text: str) -> str:
        return re.sub(r"([\\`*_\[\]<>|&#$~])", r"\\\1", text)

    table = [[escape(row[0]), *row[1:]] for row in table]
    listed = "\n".join(f"- {escape(line)}" for line in lines)
    return f"{escape(title)}\n\n{markdown_table(table)}\n\n{listed}\n"


def latex(summary: Summary) -> str:
    """A `table*` environment whose caption holds the notes."""

    def escape(text: str) -> str:
        return "".join(_LATEX.get(sign, sign) for sign in text)

    header, *rows = (" & ".join(map(escape, row)) + r" \\" for row in cells(summary))
    sentences = (line.rstrip(".") + "." for line in [caption(summary), *notes(summary)])
    lines = [
        r"\begin{table*}",
        r"\centering\footnotesize",
        rf"\caption{{{escape(' '.join(sentences))}}}",
        rf"\begin{{tabular}}{{l{'r' * (len(cells(summary)[0]) - 1)}}}",
        *(r"\toprule", header, r"\midrule", *rows, r"\bottomrule"),
        r"\end{tabular}",
        r"\end{table*}",
    ]
    return "\n".join(lines) + "\n"


def results_csv(
    episodes: Sequence[Mapping[str, Any]],
    results: Mapping[str, Records],
    observes: Mapping[str, str],
) -> str:
    """Each policy's rows, which are either one for each episode or name their episode."""
    rows = []
    for name, records in results.items():
        for place, values in enumerate(records.tolist()):
            row = dict(zip(records.dtype.names or (), values, strict=True))
            index = row.pop("episode", place)
            first = {"policy": name, "episode": index} | dict(episodes[index])
            rows.append(first | row | dict(episodes[index]) | {"observes": observes[name]})
    return to_csv(rows)


def to_csv(rows: Sequence[Mapping[str, Any]]) -> str:
    """Rows that all have the same keys."""
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(rows[0])
    writer.writerows(map(_csv_cell, row.values()) for row in rows)
    return out.getvalue()


def printable(text: str) -> str:
    """Spell out control characters, which could break a line or steer a terminal."""
    return "".join(sign if sign.isprintable() else repr(sign)[1:-1] for sign in text)


def _csv_cell(value: Any) -> Any:
    """A leading quote keeps a spreadsheet from running text as a formula."""
    if isinstance(value, str):
        return "'" + value if value.lstrip(" ")[:1] in ("=", "+", "-", "@", "\t", "\r") else value
    return "" if value is None or math.isnan(value) else value
