"""Options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from v2x_gym._errors import InputError

Scenario = Annotated[
    str | None,
    Option(
        help="A preset (highway, congested, paper, 3gpp) or a scenario file.",
        show_default="highway",
    ),
]
Json = Annotated[bool, Option("--json", help="Print JSON instead of a table.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace files that already exist.")]
NodeBudget = Annotated[int, Option(help="The most nodes that optimal explores in an epoch.")]
TrustPickle = Annotated[
    bool, Option("--trust-pickle", help="Accept a stable-baselines3 .zip, which can run code.")
]
Episode = Annotated[
    Path | None, Option(help="An episode file or a folder of them, to play instead.")
]
Trace = Annotated[
    Path | None, Option(help="A vehicle trace to use instead of the scenario's road.")
]
TraceOption = Annotated[
    list[str] | None,
    Option(
        metavar="KEY=VALUE",
        help="A setting of the trace, like span_s=0,40 or rsu=500,-15 or columns.time=t or "
        "units.speed=km/h. Repeatable.",
    ),
]


def trace_settings(path: Path | None, pairs: list[str] | None) -> dict[str, Any] | None:
    """The mapping that `--trace` and `--trace-option` describe."""
    if path is None:
        if pairs:
            raise InputError("--trace-option needs --trace")
        return None
    settings: dict[str, Any] = {"path": path}
    for pair in pairs or []:
        key, equals, value = pair.partition("=")
        group, dot, name = key.partition(".")
        if not equals or (dot and not isinstance(settings.setdefault(group, {}), dict)):
            raise InputError(f"--trace-option: expected KEY=VALUE or GROUP.KEY=VALUE, got {pair!r}")
        if dot:
            settings[group][name] = value
        else:
            settings[key] = value.split(",") if "," in value else value
    return settings
