"""The commands that train: train and demo."""

import itertools
import sys
from pathlib import Path
from typing import Annotated

from typer import Exit, Option

import v2x_gym
from v2x_gym.cli import options

_DEMO_EPISODE = Path(__file__).parent / "demo_episode.yaml"
_INTERRUPTED = 130


def train(
    out: Annotated[Path, Option(help="A new folder, which then loads as a policy.")],
    scenario: options.Scenario = None,
    trace: options.Trace = None,
    trace_option: options.TraceOption = None,
    steps: Annotated[
        int | None, Option(help="PPO's steps.", show_default="1,000,000; 0 with an expert")
    ] = None,
    seed: Annotated[int | None, Option(help="Of traffic and network.", show_default="0")] = None,
    network: Annotated[
        str | None, Option(help="structured or mlp.", show_default="structured")
    ] = None,
    width: Annotated[int | None, Option(help="Of the hidden layers.", show_default="64")] = None,
    learning_rate: Annotated[
        float | None, Option(help="At the start.", show_default="0.001")
    ] = None,
    expert: Annotated[
        str | None, Option(help="analytic or optimal, to imitate before PPO.")
    ] = None,
    imitation: Annotated[
        str | None, Option(help="dagger or cloning.", show_default="dagger")
    ] = None,
    labels: Annotated[
        int | None, Option(help="States for the expert to label.", show_default="200,000")
    ] = None,
    resume: Annotated[bool, Option("--resume", help="Go on from the last checkpoint.")] = False,
) -> None:
    """Train a policy with PPO, by imitation, or both."""
    try:
        v2x_gym.train(
            out,
            scenario=scenario,
            trace=options.trace_settings(trace, trace_option),
            steps=steps,
            seed=seed,
            network=network,
            width=width,
            learning_rate=learning_rate,
            expert=expert,
            imitation=imitation,
            labels=labels,
            resume=resume,
        )
    except KeyboardInterrupt:
        print(f"stopped; go on with: v2x-gym train --out {out} --resume", file=sys.stderr)
        raise Exit(_INTERRUPTED) from None
    print(f"trained {out}; its learning curve is {out / 'curve.png'}")


def demo(
    out: Annotated[
        Path | None, Option(help="A new folder for the run.", show_default="runs/demo")
    ] = None,
    steps: Annotated[int, Option(help="PPO's steps.")] = 120_000,
    episodes: Annotated[int, Option(help="Generated episodes to compare on.")] = 200,
    seed: Annotated[int, Option(help="Of the training.")] = 0,
) -> None:
    """Train PPO briefly, compare it with the oracles and baselines, and draw the result."""
    from v2x_gym.evaluation.figures import ratio_bars, save_figure

    names = (f"runs/demo-{count}" if count > 1 else "runs/demo" for count in itertools.count(1))
    folder = out or next(path for path in map(Path, names) if not path.exists())
    v2x_gym.train(folder, steps=steps, seed=seed)

    policies = {"demo PPO": folder} | {
        name: name for name in ("ppo-imitation", "analytic", "enm", "random")
    }
    comparisons = {
        "generated highway traffic": v2x_gym.compare(policies, episodes=episodes, progress=True),
        "a scripted episode": v2x_gym.compare(policies, episode=_DEMO_EPISODE),
    }
    for comparison in comparisons.values():
        print(str(comparison).replace(str(_DEMO_EPISODE), _DEMO_EPISODE.name), end="\n\n")
    tables = {title: comparison.to_dict()["policies"] for title, comparison in comparisons.items()}
    save_figure(ratio_bars(tables, "optimal"), folder / "comparison.png")
    print(f"wrote {folder / 'comparison.png'} and {folder / 'curve.png'}")
