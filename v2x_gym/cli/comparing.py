"""The commands that compare policies: compare, suite and sweep."""

import sys
from collections.abc import Callable, Collection
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import v2x_gym
from v2x_gym._errors import InputError
from v2x_gym._output import FIGURE_SUFFIXES, check_outputs, write_text
from v2x_gym.cli import options
from v2x_gym.cli.files import json_text, show
from v2x_gym.evaluation.presenting.labels import METRICS, PLOTS, SWEEP_PLOTS, metric_named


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
Out = Annotated[
    list[Path] | None,
    Option(
        metavar="FILE",
        help="Also save as .txt, .json, .csv, .md, .tex, .png, .pdf or .svg. Repeatable.",
    ),
]


def _metric_option(known: Collection[str]) -> Any:
    return Option(help=f"What a figure of --out shows: {', '.join(known)}.")


def compare(
    policies: options.Policies,
    *,
    traffic: options.TrafficOptions,
    episode: options.Episode = None,
    contest: options.ContestOptions,
    form: Annotated[Format, Option("--format", help="What to print.")] = Format.TABLE,
    as_json: options.Json = False,
    out: Out = None,
    metric: Annotated[str | None, _metric_option(PLOTS)] = None,
    explain: Annotated[
        bool, Option("--explain", help="Also show why the first policy lost its worst episode.")
    ] = False,
    report: Annotated[Path | None, Option(help="Also write one self-contained HTML page.")] = None,
    per_request: Annotated[
        Path | None, Option(help="Also write a .csv with a row for each task.")
    ] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Play policies on the same episodes, and set them against the optimum."""
    check_outputs(
        [*_outputs(out, metric, PLOTS), (report, ()), (per_request, (".csv",))], overwrite
    )
    comparison = v2x_gym.compare(
        policies,
        episode=episode,
        progress=True,
        **traffic.arguments(),
        **traffic.functions(),
        **vars(contest),
    )
    print(_WRITERS[Format.JSON if as_json else form](comparison), end="")
    if explain:
        plain = form == Format.TABLE and not as_json
        print(f"\n{comparison.explain()}", file=sys.stdout if plain else sys.stderr)
    _save(comparison, out, metric)
    if per_request:
        comparison.to_csv(per_request, "request", overwrite=True)
        print(f"wrote {per_request}", file=sys.stderr)
    if report:
        comparison.to_html(report, overwrite=True)
        print(f"wrote {report}", file=sys.stderr)


def suite(
    policies: options.Policies,
    version: Annotated[str, Option(help="Report v3, which has all presets.")] = "v1",
    *,
    workers: options.Workers,
    as_json: options.Json = False,
    out: Out = None,
    metric: Annotated[str | None, _metric_option(METRICS)] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Score policies on the frozen set of scenarios and seeds that papers should report."""
    check_outputs(_outputs(out, metric, METRICS), overwrite)
    scores = v2x_gym.suite(policies, version=version, progress=True, **vars(workers))
    show(scores, as_json)
    if as_json:
        from v2x_gym.evaluation.suites import newer_suite

        print(newer_suite(version), file=sys.stderr)
    _save(scores, out, metric)


def sweep(
    policies: options.Policies,
    vary: Annotated[
        str,
        Option(
            metavar="KEY=VALUE,VALUE,...", help="The setting, like system.subchannels=40,80,120."
        ),
    ],
    *,
    traffic: options.TrafficOptions,
    episode: options.Episode = None,
    contest: options.ContestOptions,
    as_json: options.Json = False,
    out: Out = None,
    metric: Annotated[str | None, _metric_option(SWEEP_PLOTS)] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Draw curves of cost, energy, delay and misses as one setting varies."""
    check_outputs(_outputs(out, metric, SWEEP_PLOTS), overwrite)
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
    _save(curves, out, metric)


def _outputs(
    paths: list[Path] | None, metric: str | None, known: Collection[str]
) -> list[tuple[Path, Collection[str]]]:
    """Each path with the suffixes that it may have. A metric is checked before any work too."""
    if metric is not None:
        metric_named(metric, known)
        if not any(path.suffix.lower() in FIGURE_SUFFIXES for path in paths or []):
            raise InputError("--metric: it chooses what a figure shows, so add --out FILE.pdf")
    return [(path, (*_SUFFIXES, *FIGURE_SUFFIXES)) for path in paths or []]


def _save(result: Any, paths: list[Path] | None, metric: str | None) -> None:
    for path in paths or []:
        if path.suffix.lower() in _SUFFIXES:
            write_text(path, _WRITERS[_SUFFIXES[path.suffix.lower()]](result))
        else:
            result.to_figure(path, overwrite=True, **{"metric": metric} if metric else {})
        print(f"wrote {path}", file=sys.stderr)
