"""The commands that read or write one file or dataset."""

import json
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import v2x_gym
from v2x_gym._errors import InputError
from v2x_gym._output import FIGURE_SUFFIXES, check_output
from v2x_gym.cli import options
from v2x_gym.io.documents import SYNTAXES

_SAMPLE_EPOCHS = 100
EpisodeFile = Annotated[Path, Argument(help="An episode file.")]


def json_text(result: Any) -> str:
    """A result's `to_dict`, written out."""
    return json.dumps(result.to_dict(), indent=1, allow_nan=False) + "\n"


def show(result: Any, as_json: bool) -> None:
    """Print a result's table, or its JSON."""
    print(json_text(result) if as_json else f"{result}\n", end="")


def solve(
    file: EpisodeFile,
    policy: Annotated[
        str, Option(help="A name, a run folder or a .py file. Online, the best is hindsight.")
    ] = "optimal",
    *,
    search: options.Search,
    trust_pickle: options.TrustPickle = False,
    as_json: options.Json = False,
) -> None:
    """Print a policy's decisions for an episode file."""
    solution = v2x_gym.solve(file, policy, trust_pickle=trust_pickle, progress=True, **vars(search))
    show(solution, as_json)


def score(
    file: EpisodeFile,
    decisions: Annotated[Path, Argument(help="A decisions file, as solve --json prints.")],
    invalid: Annotated[
        str, Option(help="raise, or miss to count a task with an invalid decision as missed.")
    ] = "raise",
    cost: options.Cost = None,
    as_json: options.Json = False,
) -> None:
    """Check and score decisions made anywhere."""
    show(
        v2x_gym.score(file, decisions, invalid=invalid, cost=options.function("--cost", cost)),
        as_json,
    )


def record(
    out: Annotated[Path, Option(help="The file to write: .json, .yaml or .toml.")],
    *,
    traffic: options.TrafficOptions,
    epochs: Annotated[int | None, Option(help="The time slots; 1, or the scenario's own.")] = None,
    seed: Annotated[int, Option(help="The seed, as given to reset.")] = 0,
    overwrite: options.Overwrite = False,
) -> None:
    """Save a generated episode as a file."""
    from v2x_gym.io.episodes import check_size

    check_output(out, overwrite, SYNTAXES)
    settings = traffic.loaded()
    epochs = v2x_gym.load_scenario(settings).default_epochs if epochs is None else epochs
    if epochs > _SAMPLE_EPOCHS:
        check_size(
            v2x_gym.record(settings, epochs=_SAMPLE_EPOCHS, seed=seed, **traffic.functions()),
            epochs,
            out,
        )
    episode = v2x_gym.record(settings, epochs=epochs, seed=seed, **traffic.functions())
    v2x_gym.save_episode(episode, out, overwrite=overwrite)
    print(f"wrote {out}")


def inspect(
    file: Annotated[str, Argument(help="A scenario, episode, trace, profile, decisions or run.")],
    scenario: options.Scenario = None,
    pairs: options.Set = None,
    trace_option: options.TraceOption = None,
    plot: Annotated[
        Path | None, Option(help="For a trace: a .png, .pdf or .svg to draw it in.")
    ] = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Say what was read from a file."""
    from v2x_gym.cli.inspection import inspect_file

    if plot:
        check_output(plot, overwrite, FIGURE_SUFFIXES)
    show(inspect_file(file, scenario, trace_option, options.changes(pairs), plot), as_json)


def animate(
    policies: Annotated[list[str], Argument(help="Names, run folders or .py files; usually two.")],
    out: Annotated[Path, Option(help="The .gif to write.")],
    *,
    traffic: options.TrafficOptions,
    episode: Annotated[Path | None, Option(help="An episode file to play instead.")] = None,
    epochs: Annotated[
        int | None, Option(help="The time slots of a generated episode.", show_default="3")
    ] = None,
    seed: Annotated[int, Option(help="Of a generated episode.")] = 0,
    overwrite: options.Overwrite = False,
    trust_pickle: options.TrustPickle = False,
) -> None:
    """Write a GIF of policies side by side on one episode."""
    check_output(out, overwrite, (".gif",))
    settings = traffic.loaded()
    if episode and (settings or epochs is not None):
        raise InputError("give either --episode, or --scenario, --set, --trace and --epochs")
    v2x_gym.animate(
        policies,
        episode,
        out,
        scenario=settings,
        epochs=epochs,
        seed=seed,
        **traffic.functions(),
        overwrite=overwrite,
        trust_pickle=trust_pickle,
    )
    print(f"wrote {out}")


def export(
    dataset_id: Annotated[str, Argument(help="The dataset's id, like v2x/highway/optimal-v0.")],
    policy: Annotated[str, Option(help="A name, a run folder or a .py file.")] = "optimal",
    *,
    traffic: options.TrafficOptions,
    observation: Annotated[str, Option(help="flat or entities.")] = "flat",
    action: Annotated[str, Option(help="continuous, candidates or discrete.")] = "continuous",
    episodes: Annotated[int, Option(help="How many to play.")] = 1000,
    seed: Annotated[int, Option(help="Picks the episodes.")] = 0,
    trust_pickle: options.TrustPickle = False,
) -> None:
    """Save an expert's episodes as a Minari dataset."""
    dataset = v2x_gym.export_dataset(
        dataset_id,
        policy,
        scenario=traffic.loaded(),
        **traffic.functions(),
        observation=observation,
        action=action,
        episodes=episodes,
        seed=seed,
        trust_pickle=trust_pickle,
        progress=True,
    )
    print(f"wrote {dataset_id}: {dataset.total_episodes} episodes, {dataset.total_steps} steps")
