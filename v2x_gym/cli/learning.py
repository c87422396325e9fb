"""The command that trains."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Exit, Option

import v2x_gym
from v2x_gym.cli import options

_INTERRUPTED = 130


def train(
    out: Annotated[Path, Option(help="A new folder, which then loads as a policy.")],
    scenario: options.Scenario = None,
    pairs: options.Set = None,
    trace: options.Trace = None,
    trace_option: options.TraceOption = None,
    steps: Annotated[
        int | None, Option(help="PPO's steps.", show_default="1,000,000; 0 with an expert")
    ] = None,
    seed: Annotated[int | None, Option(help="Of traffic and network.", show_default="0")] = None,
    network: Annotated[
        str | None, Option(help="structured, mlp or prices.", show_default="structured")
    ] = None,
    width: Annotated[int | None, Option(help="Of the hidden layers.", show_default="64")] = None,
    learning_rate: Annotated[
        float | None, Option(help="At the start.", show_default="0.001")
    ] = None,
    mix: Annotated[
        list[str] | None,
        Option(metavar="SCENARIO", help="A scenario to mix into training, or random. Repeat it."),
    ] = None,
    expert: Annotated[
        str | None, Option(help="analytic, optimal or priced, to imitate before PPO.")
    ] = None,
    imitation: Annotated[
        str | None, Option(help="dagger or cloning.", show_default="dagger")
    ] = None,
    labels: Annotated[
        int | None, Option(help="States for the expert to label.", show_default="200,000")
    ] = None,
    resume: Annotated[bool, Option("--resume", help="Go on from the last checkpoint.")] = False,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace the folder's run.")] = False,
) -> None:
    """Train a policy with PPO, by imitation, or both."""
    try:
        v2x_gym.train(
            out,
            scenario=options.scenario_with(
                scenario, options.trace_settings(trace, trace_option), pairs
            ),
            steps=steps,
            seed=seed,
            network=network,
            width=width,
            learning_rate=learning_rate,
            mix=mix or None,
            expert=expert,
            imitation=imitation,
            labels=labels,
            resume=resume,
            overwrite=overwrite,
        )
    except KeyboardInterrupt:
        print(f"stopped; go on with: v2x-gym train --out {out} --resume", file=sys.stderr)
        raise Exit(_INTERRUPTED) from None
    print(f"trained {out}; its learning curve is {out / 'curve.png'}")
