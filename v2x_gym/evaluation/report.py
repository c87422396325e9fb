"""A comparison as one self-contained HTML page."""

import json
from collections.abc import Callable, Mapping
from html import escape
from string import Template
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from v2x_gym._errors import InputError
from v2x_gym._figures import finished
from v2x_gym._tables import Cells, Table
from v2x_gym.evaluation.explanation import Explanation, image
from v2x_gym.evaluation.presenting import figures, tables
from v2x_gym.model.rows import Floats

_WORST = 2
TITLES = {
    "ratio": "Cost, with 95% intervals",
    "completion_rate": "Tasks that met their deadline",
    "tiers": "Where the tasks ran",
    "energy_parts": "Where the energy went",
    "delay_cdf": "The distribution of delay",
    "delay_energy": "Delay against energy",
}
"""Of the plots that a page has."""
_PAGE = Template("""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8"><meta name="viewport" content="width=device-width">
<title>$title</title>
<style>
body { font: 15px/1.5 system-ui, sans-serif; max-width: 1150px; margin: 2em auto; padding: 0 1em; }
h1 { font-size: 1.5em; } h2 { font-size: 1.2em; margin-top: 2em; }
.plots { display: flex; flex-wrap: wrap; gap: 0 3em; } details { margin: 1em 0; }
table { font-size: 14px; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: .25em .5em; text-align: right; border-bottom: 1px solid #ddd; }
th:first-child, td:first-child { text-align: left; }
figure { margin: 1em 0; } figcaption { color: #555; } summary { cursor: pointer; font-weight: 600; }
</style>
</head>
<body>
$body
</body>
</html>
""")


def html_report(
    table: Table,
    summary: Mapping[str, Any],
    labels: Mapping[str, str],
    costs_j: Mapping[str, Floats],
    by_metric: Mapping[str, Figure],
    explain: Callable[[str, int], Explanation],
) -> str:
    """The page. Each policy's worst episodes are played again, so that they can be explained."""
    reference = summary["reference"]
    others = [name for name in labels if name != reference]
    plots = {TITLES[metric]: figure for metric, figure in by_metric.items()}
    if others:
        gaps = figures.gaps(
            {name: costs_j[name] for name in others}, costs_j[reference], labels, reference
        )
        plots["The gap in single episodes"] = finished(gaps, None, False)
    parts = [f"<h1>{escape(table.caption)}</h1>", table._replace(caption="").html(None)]
    drawn = (f"<div><h2>{title}</h2>{image(plot, title)}</div>" for title, plot in plots.items())
    parts += ['<div class="plots">', *drawn, "</div>"]
    parts += [f"<h2>The {tables.unit(summary)}s in which each policy loses most</h2>"] * bool(
        others
    )
    for name in others:
        worst = np.argsort(costs_j[reference] - costs_j[name], kind="stable")[:_WORST].tolist()
        parts.append(
            f"<details{' open' * (name == others[0])}><summary>{escape(labels[name])}</summary>"
        )
        try:
            parts += [explain(name, index)._repr_html_() for index in worst]
        except InputError as error:
            parts.append(f"<p>{escape(str(error))}</p>")
        parts.append("</details>")
    for title, key in (("Settings", "settings"), ("Versions", "versions")):
        listed = Table("", [["name", "value"], *_flattened(summary[key])]).html(None)
        parts.append(f"<details><summary>{title}</summary>{listed}</details>")
    return _PAGE.substitute(title=escape(summary["title"]), body="\n".join(parts))


def _flattened(data: Any, above: str = "") -> Cells:
    """A row for each value, under a name like `system.subchannels`."""
    if isinstance(data, list) and data and isinstance(data[0], dict) and "layers" not in above:
        data = dict(enumerate(data))
    if not isinstance(data, dict):
        text = (
            f"{len(data)} layers"
            if above.endswith(".layers")
            else json.dumps(data, ensure_ascii=False)
        )
        return [[above, text.strip('"')]]
    return [
        row
        for key, value in data.items()
        for row in _flattened(value, f"{above}.{key}".lstrip("."))
    ]
