"""The commands that compare policies: compare, suite and sweep."""

import sys
from collections.abc import Callable
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import v2x_gym
from v2x_gym._output import FIGURE_SUFFIXES, check_outputs, write_text
from v2x_gym.cli import options
from v2x_gym.cli.files import json_text, show


class Format(StrEnum):
    """The forms in which a comparison is printed."""

    TABLE = "table"
    JSON = "json"
    CSV = "csv"
    MARKDOWN = "markdown"
    LATEX = "latex"


_WRITERS: dict[Format, Callable[[Any], str]] = {
    Format.TABLE: lambda comparison: f"{comparison}\n",
    Format.JSON: json_text,
    Format.CSV: lambda comparison: comparison.to_csv(),
    Format.MARKDOWN: lambda comparison: comparison.to_markdown(),
    Format.LATEX: lambda comparison: comparison.to_latex(),
}
_SUFFIXES = dict(zip((".txt", ".json", ".csv", ".md", ".tex"), Format, strict=True))


def compare(
    policies: options.Policies,
    *,
    traffic: options.Traffic,
    episode: options.Episode = None,
    contest: options.Contest,
    form: Annotated[Format, Option("--format", help="What to print.")] = Format.TABLE,
    as_json: options.Json = False,
    out: Annotated[
        list[Path] | None,
        Option(
            metavar="FILE",
            help="Also save as .txt, .json, .csv, .md, .tex, .png, .pdf or .svg. Repeatable.",
        ),
    ] = None,
    report: Annotated[Path | None, Option(help="Also write one self-contained HTML page.")] = None,
    per_request: Annotated[
        Path | None, Option(help="Also write a .csv with a row for each request.")
    ] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Play policies on the same episodes, and set them against the optimum."""
    tables = [(path, (*_SUFFIXES, *FIGURE_SUFFIXES)) for path in out or []]
    check_outputs([*tables, (report, ()), (per_request, (".csv",))], overwrite)
    comparison = v2x_gym.compare(
        policies,
        episode=episode,
        progress=True,
        **traffic.arguments(),
        **traffic.functions(),
        **vars(contest),
    )
    print(_WRITERS[Format.JSON if as_json else form](comparison), end="")
    _save(comparison, out)
    if per_request:
        write_text(per_request, comparison.to_csv("request"))
        print(f"wrote {per_request}", file=sys.stderr)
    if report:
        write_text(report, comparison.to_html())
        print(f"wrote {report}", file=sys.stderr)


def suite(
    policies: options.Policies,
    version: Annotated[str, Option(help="Which suite.")] = "v1",
    *,
    workers: options.Workers,
    as_json: options.Json = False,
    out: Annotated[
        list[Path] | None,
        Option(metavar="FILE", help="Also save as .txt, .json or .md. Repeatable."),
    ] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Score policies on the frozen set of scenarios and seeds that papers should report."""
    check_outputs([(path, (".txt", ".json", ".md")) for path in out or []], overwrite)
    scores = v2x_gym.suite(policies, version=version, progress=True, **vars(workers))
    show(scores, as_json)
    _save(scores, out)


def sweep(
    policies: options.Policies,
    vary: Annotated[
        str,
        Option(
            metavar="KEY=VALUE,VALUE,...", help="The setting, like system.subchannels=40,80,120."
        ),
    ],
    *,
    traffic: options.Traffic,
    episode: options.Episode = None,
    contest: options.Contest,
    as_json: options.Json = False,
    out: Annotated[
        list[Path] | None,
        Option(
            metavar="FILE", help="Also save as .txt, .json, .csv, .png, .pdf or .svg. Repeatable."
        ),
    ] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Draw curves of cost, energy, delay and misses as one setting varies."""
    check_outputs(
        [(path, (".txt", ".json", ".csv", *FIGURE_SUFFIXES)) for path in out or []], overwrite
    )
    varied = dict([options.key_with_values("--vary", vary)])
    curves = v2x_gym.sweep(
        policies,
        varied,
        episode=episode,
        progress=True,
        **traffic.arguments(),
        **traffic.functions(),
        **vars(contest),
    )
    show(curves, as_json)
    _save(curves, out)


def _save(result: Any, paths: list[Path] | None) -> None:
    for path in paths or []:
        if path.suffix.lower() in _SUFFIXES:
            write_text(path, _WRITERS[_SUFFIXES[path.suffix.lower()]](result))
        else:
            from v2x_gym.evaluation.presenting.figures import save_figure  # imports matplotlib

            save_figure(result.to_figure(), path)
        print(f"wrote {path}", file=sys.stderr)
