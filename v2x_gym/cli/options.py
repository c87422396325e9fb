"""Options that several commands share. A group of them is a dataclass, and is declared once."""

import contextlib
import dataclasses
import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import yaml
from typer import Argument, Option

import v2x_gym
from v2x_gym._errors import InputError
from v2x_gym.model.limits import NODE_BUDGET
from v2x_gym.policies.recommended import RECOMMENDED

Scenario = Annotated[
    str | None,
    Option(
        help="A preset (highway, congested, paper, 3gpp, nr-v2x, delay, online, local, queue, "
        "road, road-queue) "
        "or a file.",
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
Policies = Annotated[
    list[str], Argument(help=f"Run folders, .py files, or names such as {', '.join(RECOMMENDED)}.")
]
Json = Annotated[bool, Option("--json", help="Print JSON instead of a table.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace files that already exist.")]
TrustPickle = Annotated[
    bool, Option("--trust-pickle", help="Accept a stable-baselines3 .zip, which can run code.")
]
Episode = Annotated[
    Path | None, Option(help="An episode file or a folder of them, to play instead.")
]
TraceOption = Annotated[
    list[str] | None,
    Option(
        metavar="KEY=VALUE",
        help="A setting of the trace, like span_s=0,40 or rsu=500,-15 or columns.time=t or "
        "units.speed=km/h. Repeatable.",
    ),
]


Cost = Annotated[
    str | None,
    Option(metavar="FILE.py:FUNCTION", help="Your function that gives each task its cost."),
]


@dataclasses.dataclass
class TrafficOptions:
    """Which generated traffic."""

    scenario: Scenario = None
    pairs: Set = None
    trace: Annotated[
        Path | None, Option(help="A vehicle trace to use instead of the scenario's road.")
    ] = None
    trace_option: TraceOption = None
    traffic: Annotated[
        str | None,
        Option(metavar="FILE.py:FUNCTION", help="Your function that changes each episode."),
    ] = None
    cost: Cost = None

    def functions(self) -> dict[str, Any]:
        """The user's two functions, or None for each."""
        return {
            "traffic": function("--traffic", self.traffic),
            "cost": function("--cost", self.cost),
        }

    def arguments(self) -> dict[str, Any]:
        """As `load_scenario` and `compare` take them."""
        trace = trace_settings(self.trace, self.trace_option)
        return {"scenario": self.scenario, "trace": trace, "changes": changes(self.pairs)}

    def loaded(self) -> Any:
        """The scenario, or None if none of the options is given."""
        given = self.arguments()
        return v2x_gym.load_scenario(**given) if any(given.values()) else None


@dataclasses.dataclass
class Search:
    """How long the solvers may search."""

    node_budget: Annotated[
        int, Option(help="The most nodes that optimal explores in a time slot.")
    ] = NODE_BUDGET
    time_limit_s: Annotated[
        float | None,
        Option(
            "--time-limit",
            help="The most seconds for optimal in a time slot, or for hindsight in an episode.",
        ),
    ] = None


@dataclasses.dataclass
class Workers:
    """Where policies play."""

    jobs: Annotated[int, Option(help="Processes to use; -1 for all cores.")] = 1
    cluster: Annotated[str | None, Option(help="The address of a Dask scheduler.")] = None
    trust_pickle: TrustPickle = False


@dataclasses.dataclass
class ContestOptions(Workers, Search):
    """On which episodes policies play, and against which."""

    episodes: Annotated[
        int | None, Option(help="How many to generate.", show_default="200; online 50")
    ] = None
    seed: Annotated[int, Option(help="Picks the episodes.")] = 0
    reference: Annotated[
        str | None, Option(help="The policy that ratios refer to; optimal, or online hindsight.")
    ] = None


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """The command as typer takes it, with each group's fields as options of their own."""
    parameters, groups = [], dict[str, Any]()
    for name, parameter in inspect.signature(command).parameters.items():
        if isinstance(group := parameter.annotation, type) and dataclasses.is_dataclass(group):
            groups[name] = group
        listed = inspect.signature(group).parameters.values() if name in groups else [parameter]
        parameters += [one.replace(kind=one.KEYWORD_ONLY) for one in listed]

    @functools.wraps(command)
    def call(**given: Any) -> None:
        for name, group in groups.items():
            given[name] = group(*[given.pop(field.name) for field in dataclasses.fields(group)])
        command(**given)

    call.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    call.__annotations__ = {one.name: one.annotation for one in parameters}
    return call


def function(flag: str, given: str | None) -> Any:
    """The function that an option names, if it is given."""
    if given is None:
        return None
    from v2x_gym.policies.adapters.users_code import FileFunction

    return FileFunction(flag, given)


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
        return [_typed(item) for item in value]
    if isinstance(value, dict):
        return {key: _typed(item) for key, item in value.items()}
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            return kind(value)
    return None if value.lower() in ("null", "~") else value
