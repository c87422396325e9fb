"""A comparison as one self-contained HTML page."""

import base64
import io
import json
from collections.abc import Callable, Mapping
from html import escape
from string import Template
from typing import Any

import numpy as np

from v2x_gym.evaluation.presenting import figures, tables
from v2x_gym.evaluation.presenting.holds_figure import holds_figure
from v2x_gym.model.records import Records
from v2x_gym.rendering.viewer import draw, side_by_side
from v2x_gym.simulation.history import History

_WORST = 3
_PAGE = Template("""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8"><meta name="viewport" content="width=device-width">
<title>$title</title>
<style>
body { font: 15px/1.5 system-ui, sans-serif; max-width: 1400px; margin: 2em auto; padding: 0 1em; }
h1 { font-size: 1.5em; } h2 { font-size: 1.2em; margin-top: 2em; }
.wide { overflow-x: auto; } img { max-width: 100%; }
table { font-size: 14px; }
.wide td:last-child { white-space: normal; min-width: 8em; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; white-space: nowrap; }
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
    summary: Mapping[str, Any],
    results: Mapping[str, Records],
    episodes: list[dict[str, Any]],
    replay: Callable[[str, int], list[History]],
) -> str:
    """The page. `replay` plays a policy on an episode again, so that it can be drawn."""
    reference, rows = summary["reference"], summary["policies"]
    others = [name for name in results if name != reference]
    gaps = {name: results[name]["cost_j"] / results[reference]["cost_j"] for name in others}
    parts = [
        f"<h1>{escape(tables.caption(summary))}</h1>",
        _table(tables.cells(summary)),
        "<ul>" + "".join(f"<li>{escape(note)}</li>" for note in tables.notes(summary)) + "</ul>",
        "<h2>Cost, with intervals</h2>",
        _figure(
            figures.ratio_bars({"": rows}, reference), "each policy's cost over the reference's"
        ),
        "<h2>Where the energy goes</h2>",
        _figure(figures.energy_bars(rows), "each policy's energy by kind"),
    ]
    if others:
        parts += [
            "<h2>Distribution of the gap</h2>",
            _figure(figures.gap_curves(gaps, reference), "the gap in each episode"),
        ]
        parts.append(f"<h2>The {tables.unit(summary)}s in which each policy loses most</h2>")
    for name in others:
        parts.append(f"<details{' open' * (name == others[0])}><summary>{escape(name)}</summary>")
        losses_j = results[name]["cost_j"] - results[reference]["cost_j"]
        for index in np.argsort(-losses_j, kind="stable")[:_WORST].tolist():
            which = ", ".join(f"{key} {value}" for key, value in episodes[index].items())
            caption = f"{which}: {tables.number(losses_j[index])} J more than {reference}"
            played = {own: replay(own, index) for own in (name, reference)}
            draw_pair = _holds if summary["online"] else _epochs
            parts.append(
                f"<figure><figcaption>{escape(caption)}</figcaption>"
                f"{draw_pair(played, caption)}</figure>"
            )
        parts.append("</details>")
    parts += ["<h2>Settings</h2>", _table([["setting", "value"], *_flattened(summary["settings"])])]
    parts += [
        "<h2>Versions</h2>",
        _table([["package", "version"], *_flattened(summary["versions"])]),
    ]
    return _PAGE.substitute(title=escape(summary["title"]), body="\n".join(parts))


def _epochs(played: Mapping[str, list[History]], description: str) -> str:
    data = io.BytesIO()
    picture = side_by_side([draw(epochs[0], name) for name, epochs in played.items()])
    picture.save(data, "png", optimize=True)
    return _image(data, description)


def _holds(played: Mapping[str, list[History]], description: str) -> str:
    return _figure(holds_figure(played), description)


def _flattened(data: Any, above: str = "") -> tables.Cells:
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


def _table(cells: tables.Cells) -> str:
    rows = (
        "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) + "</tr>"
        for tag, row in zip(["th"] + ["td"] * len(cells), cells, strict=False)
    )
    return '<div class="wide"><table>' + "\n".join(rows) + "</table></div>"


def _figure(figure: Any, description: str) -> str:
    data = io.BytesIO()
    figure.savefig(data, format="png", dpi=110)
    return _image(data, description)


def _image(png: io.BytesIO, description: str) -> str:
    encoded = base64.b64encode(png.getvalue()).decode()
    return f'<img alt="{escape(description)}" src="data:image/png;base64,{encoded}">'
