"""Options that several commands share."""

import contextlib
from pathlib import Path
from typing import Annotated, Any

import yaml
from typer import Argument, Option

import v2x_gym
from v2x_gym._errors import InputError

Scenario = Annotated[
    str | None,
    Option(
        help="A preset (highway, congested, paper, 3gpp, nr-v2x, delay, online) or a file.",
        show_default="highway",
    ),
]
Set = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="KEY=VALUE",
        help="Change a setting of the scenario, like vehicles=20 or system.subchannels=40 or "
        "rsu_cpu_hz=[4e10,8e10]. Repeatable.",
    ),
]
Episodes = Annotated[
    int | None, Option(help="How many to generate.", show_default="200; online 50")
]
Seed = Annotated[int, Option(help="Picks the episodes.")]
Reference = Annotated[
    str | None, Option(help="The policy that ratios refer to; optimal, or online hindsight.")
]
Jobs = Annotated[int, Option(help="Processes to use; -1 for all cores.")]
Cluster = Annotated[str | None, Option(help="The address of a Dask scheduler.")]
Policies = Annotated[list[str], Argument(help="Names, run folders or .py files.")]
Json = Annotated[bool, Option("--json", help="Print JSON instead of a table.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace files that already exist.")]
NodeBudget = Annotated[int, Option(help="The most nodes that optimal explores in an epoch.")]
TimeLimit = Annotated[
    float | None, Option("--time-limit", help="The most seconds that optimal searches in an epoch.")
]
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


def changes(pairs: list[str] | None) -> dict[str, Any] | None:
    """The mapping that `--set` describes. Several values with commas between them are a list."""
    found: dict[str, Any] = {}
    for pair in pairs or []:
        key, values = key_with_values("--set", pair)
        if key in found:
            raise InputError(f"--set: {key} is given twice")
        found[key] = values[0] if len(values) == 1 else values
    return found or None


def key_with_values(flag: str, pair: str) -> tuple[str, list[Any]]:
    """`KEY=VALUE,VALUE`, whose values are written as in YAML."""
    key, _, text = pair.partition("=")
    try:
        values = yaml.load(f"[{text}]", yaml.BaseLoader)
    except (yaml.YAMLError, RecursionError):
        values = None
    if not key.strip() or not values:
        raise InputError(f"{flag}: expected KEY=VALUE, got {pair!r}")
    return key.strip(), _typed(values)


def _typed(value: Any) -> Any:
    if isinstance(value, list):
        return [_typed(own) for own in value]
    if isinstance(value, dict):
        return {key: _typed(own) for key, own in value.items()}
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            return kind(value)
    return None if value.lower() in ("null", "~") else value


def scenario_with(
    scenario: str | None, trace: dict[str, Any] | None, pairs: list[str] | None
) -> Any:
    """The scenario that `--scenario`, `--trace` and `--set` describe; None if none is given."""
    if scenario is None and trace is None and not pairs:
        return None
    return v2x_gym.load_scenario(scenario, trace=trace, changes=changes(pairs))
