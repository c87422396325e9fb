"""The commands that train: train, and the demo."""

import itertools
import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Exit, Option

import v2x_gym
from v2x_gym._errors import whole_number
from v2x_gym._tables import aligned, with_interval
from v2x_gym.cli import options

_INTERRUPTED = 130


def train(
    out: Annotated[Path, Option(help="A new folder, which then loads as a policy.")],
    *,
    traffic: options.TrafficOptions,
    episode: options.Episode = None,
    steps: Annotated[
        int | None,
        Option(help="Decisions to learn from.", show_default="1,000,000; mappo 3,000,000"),
    ] = None,
    seed: Annotated[int | None, Option(help="Of traffic and network.", show_default="0")] = None,
    network: Annotated[
        str | None,
        Option(
            help="candidates for one agent, or mappo for one in each vehicle.",
            show_default="candidates",
        ),
    ] = None,
    width: Annotated[int | None, Option(help="Of the hidden layers.", show_default="64")] = None,
    learning_rate: Annotated[
        float | None, Option(help="At the start.", show_default="0.001; online 0.002; mappo 0.003")
    ] = None,
    discount: Annotated[
        float | None,
        Option(help="For each time slot, for one agent on online traffic.", show_default="0.25"),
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
        int | None, Option(help="The expert's decisions to imitate.", show_default="200,000")
    ] = None,
    resume: Annotated[bool, Option("--resume", help="Go on from the last checkpoint.")] = False,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace the folder's run.")] = False,
) -> None:
    """Train a policy with PPO, by imitation, or both."""
    given: dict[str, Any] = locals() | {"scenario": traffic.loaded(), "mix": mix or None}
    try:
        v2x_gym.train(**given | traffic.functions())
    except KeyboardInterrupt:
        flags = {"--traffic": traffic.traffic, "--cost": traffic.cost}
        again = "".join(f" {flag} {value}" for flag, value in flags.items() if value)
        print(f"stopped; go on with: v2x-gym train --out {out} --resume{again}", file=sys.stderr)
        raise Exit(_INTERRUPTED) from None
    from v2x_gym.policies.neural.runs import read_run  # imports numba

    progress = read_run(out).progress
    print(f"{'finished' if progress.got_worse else 'trained'} {out}; {progress.outcome()}")
    print(f"its learning curve is {out / 'curve.png'}")


_EPISODE = Path(__file__).parent / "demo_episode.yaml"
_OWN = "demo PPO"
_LEARNER: dict[str, Any] = {"width": 32, "learning_rate": 4e-3}
_LEARNER |= {"expert": "optimal", "imitation": "cloning"}
_MOST_LABELS = 60_000
_ABOUT = {
    "optimal": "the proven best decisions",
    "ppo-general-2": "shipped network, trained for about an hour",
    "analytic": "the paper's method",
    _OWN: "the network that was just trained",
    "greedy": "takes the choice that is cheapest now",
    "random": "uniform random actions",
}


def demo(
    out: Annotated[
        Path | None, Option(help="A new folder for the run.", show_default="runs/demo")
    ] = None,
    steps: Annotated[int, Option(help="PPO's steps.")] = 120_000,
    episodes: Annotated[int, Option(help="Generated episodes to compare on.")] = 200,
    seed: Annotated[int, Option(help="Of the training.")] = 0,
) -> None:
    """Train a network briefly, compare it with the optimum and baselines, and draw the result."""
    from v2x_gym._figures import PAGE, new_figure, save_figure  # imports matplotlib
    from v2x_gym.evaluation.presenting.notes import in_words

    whole_number("episodes", episodes, 1)
    names = (f"runs/demo-{count}" if count > 1 else "runs/demo" for count in itertools.count(1))
    folder = out or next(path for path in map(Path, names) if not path.exists())
    labels = min(whole_number("steps", steps, 1) // 2, _MOST_LABELS)
    v2x_gym.train(folder, steps=steps, seed=seed, labels=labels, **_LEARNER)

    policies = {name: folder if name == _OWN else name for name in _ABOUT}
    highway = v2x_gym.compare(policies, episodes=episodes, progress=True)
    scripted = v2x_gym.compare(policies, episode=_EPISODE)
    table = [["policy", "highway [95% interval]", "missed", "scripted", "observes"]]
    for name in _ABOUT:
        row = highway[name]
        ratio = with_interval(row["ratio"], row["ratio_ci"])
        missed, elsewhere = f"{row['miss_rate']:.1%}", f"{scripted[name]['ratio']:.3f}"
        table.append([name, ratio, missed, elsewhere, in_words(row["observes"])])
    print(f"Cost over the optimum, on {episodes} highway episodes and on one scripted episode:\n")
    for line, about in zip(aligned(table), ["what it is", *_ABOUT.values()], strict=True):
        print(f"{line}  {about}")
    print(f"\n{_verdict(highway, labels, steps)}")

    panels = {"generated highway traffic": highway, "a scripted episode": scripted}
    with new_figure(PAGE, 2.2) as figure:
        for axes, (title, comparison) in zip(figure.subplots(1, 2), panels.items(), strict=True):
            comparison.to_figure(ax=axes)
            axes.set_title(title)
    save_figure(figure, folder / "comparison.png")
    print(f"wrote {folder / 'comparison.png'} and {folder / 'curve.png'}")


def _verdict(comparison: Any, labels: int, steps: int) -> str:
    def against(other: str) -> str:
        low_j, high_j = comparison.difference(_OWN, other)["cost_j_ci"] or (0, 0)
        return (
            "better than" if high_j < 0 else "worse than" if low_j > 0 else "not clearly apart from"
        )

    return (
        f"The network first imitated {labels:,} decisions of optimal, and then learned from the "
        f"reward for {steps:,} steps.\nNo solver acts for it. It came within "
        f"{comparison[_OWN]['ratio'] - 1:.1%} of the optimum on highway.\n"
        f"It is {against('greedy')} greedy, "
        f"and {against('analytic')} the paper's method."
    )
