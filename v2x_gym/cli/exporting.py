"""The commands that make something to pass on: animate and export."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import v2x_gym
from v2x_gym._errors import InputError
from v2x_gym._output import check_output
from v2x_gym.cli import options


def animate(
    policies: Annotated[list[str], Argument(help="Names, run folders or .py files; usually two.")],
    out: Annotated[Path, Option(help="The .gif to write.")],
    scenario: options.Scenario = None,
    pairs: options.Set = None,
    episode: Annotated[Path | None, Option(help="An episode file to play instead.")] = None,
    trace: options.Trace = None,
    trace_option: options.TraceOption = None,
    epochs: Annotated[int | None, Option(help="Of a generated episode.", show_default="3")] = None,
    seed: Annotated[int, Option(help="Of a generated episode.")] = 0,
    overwrite: options.Overwrite = False,
    trust_pickle: options.TrustPickle = False,
) -> None:
    """Write a GIF of policies side by side on one episode."""
    check_output(out, overwrite, (".gif",))
    settings = options.scenario_with(scenario, options.trace_settings(trace, trace_option), pairs)
    if episode and (settings or epochs is not None):
        raise InputError("give either --episode, or --scenario, --set, --trace and --epochs")
    played = episode or v2x_gym.record(settings, epochs=3 if epochs is None else epochs, seed=seed)
    v2x_gym.animate(policies, played, out, overwrite=overwrite, trust_pickle=trust_pickle)
    print(f"wrote {out}")


def export(
    dataset_id: Annotated[str, Argument(help="The dataset's id, like v2x/highway/optimal-v0.")],
    policy: Annotated[str, Option(help="A name, a run folder or a .py file.")] = "optimal",
    scenario: options.Scenario = None,
    pairs: options.Set = None,
    trace: options.Trace = None,
    trace_option: options.TraceOption = None,
    observation: Annotated[str, Option(help="flat or entities.")] = "flat",
    episodes: Annotated[int, Option(help="How many to play.")] = 1000,
    seed: Annotated[int, Option(help="Picks the episodes.")] = 0,
) -> None:
    """Save an expert's episodes as a Minari dataset."""
    dataset = v2x_gym.export_dataset(
        dataset_id,
        policy,
        scenario=options.scenario_with(
            scenario, options.trace_settings(trace, trace_option), pairs
        ),
        observation=observation,
        episodes=episodes,
        seed=seed,
        progress=True,
    )
    print(f"wrote {dataset_id}: {dataset.total_episodes} episodes, {dataset.total_steps} steps")
