"""The command that compares policies."""

import json
import sys
from collections.abc import Callable
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import v2x_gym
from v2x_gym._errors import InputError
from v2x_gym._output import FIGURE_SUFFIXES, refuse_existing, write_text
from v2x_gym.cli import options
from v2x_gym.model.limits import NODE_BUDGET


class Format(StrEnum):
    """The forms in which a comparison is printed."""

    TABLE = "table"
    JSON = "json"
    CSV = "csv"
    MARKDOWN = "markdown"
    LATEX = "latex"


_WRITERS: dict[Format, Callable[[Any], str]] = {
    Format.TABLE: lambda comparison: f"{comparison}\n",
    Format.JSON: lambda comparison: (
        json.dumps(comparison.to_dict(), indent=1, allow_nan=False) + "\n"
    ),
    Format.CSV: lambda comparison: comparison.to_csv(),
    Format.MARKDOWN: lambda comparison: comparison.to_markdown(),
    Format.LATEX: lambda comparison: comparison.to_latex(),
}
_SUFFIXES = dict(zip((".txt", ".json", ".csv", ".md", ".tex"), Format, strict=True))


def compare(
    policies: Annotated[list[str], Argument(help="Names, run folders or .py files.")],
    scenario: options.Scenario = None,
    trace: options.Trace = None,
    trace_option: options.TraceOption = None,
    episode: options.Episode = None,
    episodes: Annotated[
        int | None, Option(help="How many to generate.", show_default="200")
    ] = None,
    seed: Annotated[int, Option(help="Picks the episodes.")] = 0,
    reference: Annotated[str, Option(help="The policy that ratios refer to.")] = "optimal",
    node_budget: options.NodeBudget = NODE_BUDGET,
    jobs: Annotated[int, Option(help="Processes to use; -1 for all cores.")] = 1,
    cluster: Annotated[str | None, Option(help="The address of a Dask scheduler.")] = None,
    form: Annotated[Format, Option("--format", help="What to print.")] = Format.TABLE,
    as_json: options.Json = False,
    out: Annotated[
        list[Path] | None,
        Option(help="Also save as .txt, .json, .csv, .md, .tex, .png, .pdf or .svg. Repeatable."),
    ] = None,
    report: Annotated[Path | None, Option(help="Also write one self-contained HTML page.")] = None,
    overwrite: options.Overwrite = False,
    trust_pickle: options.TrustPickle = False,
) -> None:
    """Play policies on the same episodes, and set them against the optimum."""
    for path in out or []:
        if path.suffix.lower() not in (*_SUFFIXES, *FIGURE_SUFFIXES):
            raise InputError(
                f"{path}: expected a name ending in {', '.join([*_SUFFIXES, *FIGURE_SUFFIXES])}"
            )
        refuse_existing(path, overwrite)
    if report:
        refuse_existing(report, overwrite)
    comparison = v2x_gym.compare(
        policies,
        scenario=scenario,
        trace=options.trace_settings(trace, trace_option),
        episode=episode,
        episodes=episodes,
        seed=seed,
        reference=reference,
        node_budget=node_budget,
        jobs=jobs,
        cluster=cluster,
        trust_pickle=trust_pickle,
        progress=True,
    )
    print(_WRITERS[Format.JSON if as_json else form](comparison), end="")
    for path in out or []:
        _save(comparison, path)
        print(f"wrote {path}", file=sys.stderr)
    if report:
        write_text(report, comparison.to_html())
        print(f"wrote {report}", file=sys.stderr)


def _save(comparison: Any, path: Path) -> None:
    if path.suffix.lower() in _SUFFIXES:
        write_text(path, _WRITERS[_SUFFIXES[path.suffix.lower()]](comparison))
        return
    from v2x_gym.evaluation.figures import ratio_bars, save_figure

    rows = comparison.to_dict()["policies"]
    save_figure(ratio_bars({comparison.title: rows}, comparison.reference), path)
