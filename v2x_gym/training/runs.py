"""Start or resume a training run in a folder."""

import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from v2x_gym._errors import InputError
from v2x_gym._output import PathLike, check_output
from v2x_gym._progress import progress_bar
from v2x_gym.evaluation.presenting.figures import learning_curves, save_figure
from v2x_gym.policies.neural.actor import one_thread
from v2x_gym.policies.neural.runs import RECORD, WEIGHTS, Run, Settings, read_run, write_run
from v2x_gym.scenarios.presets import ScenarioLike, TraceLike, load_scenario
from v2x_gym.simulation.generated import Generated
from v2x_gym.training.trainer import CHECKPOINT, Trainer

CURVE = "curve.png"
_DEFAULT_LABELS = 200_000


def train(
    out: PathLike,
    *,
    scenario: ScenarioLike | None = None,
    trace: TraceLike | None = None,
    mix: Sequence[ScenarioLike] | str | None = None,
    steps: int | None = None,
    seed: int | None = None,
    network: str | None = None,
    width: int | None = None,
    learning_rate: float | None = None,
    expert: str | None = None,
    imitation: str | None = None,
    labels: int | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = True,
) -> Path:
    """Train a policy into the folder `out`, which `load_policy` and `compare` then accept.

    Args:
        out: a new or empty folder, or with `resume` the folder of an earlier run.
        scenario: the traffic to train on; "highway" by default.
        trace: a vehicle trace to use instead of the scenario's road.
        mix: up to 32 scenarios to train on together. "random" stands for ever new ones from a
            wide range. `scenario` is then for validation only.
        steps: PPO's steps, rounded up to whole rollouts. 1,000,000 by default, or with an expert 0.
        seed: of the traffic and the network; 0 by default.
        network: "structured" (the default), "mlp" for the plain one, or "prices" for a hybrid
            that changes the price list.
        width: the size of the hidden layers; 64 by default.
        learning_rate: at the start; 0.001 by default.
        expert: "analytic", "optimal" or "priced", to imitate before PPO.
        imitation: "dagger" (the default) or "cloning".
        labels: the number of states that the expert labels; 200,000 by default.
        resume: go on from the last checkpoint, if there is one. Settings that are left out are
            taken from the folder, and only `steps` may change.
        overwrite: replace the run that is in the folder. Other files there are left alone.
        progress: show a progress bar on standard error.
    """
    given = {name: value for name, value in locals().items() if name in Settings.model_fields}
    if scenario is not None or trace is not None:
        given["scenario"] = load_scenario(scenario, trace=trace).located()
    if mix is not None:
        kinds = [mix] if isinstance(mix, str) else mix
        given["mix"] = [
            kind if kind == "random" else load_scenario(kind).located() for kind in kinds
        ]
    given = {name: value for name, value in given.items() if value is not None}
    folder = Path(out)
    if resume and overwrite:
        raise InputError("train: give either resume or overwrite")
    resuming = resume and (folder / RECORD).exists()
    run = _resumed(folder, given) if resuming else _new(folder, given, overwrite)
    if run.finished:
        if not (folder / CURVE).exists():  # it was killed at the very end
            _draw_curve(folder, run)
        return folder

    check_output(folder / RECORD, overwrite=True)
    folder.mkdir(parents=True, exist_ok=True)
    try:
        with FileLock(folder / ".lock", timeout=0), one_thread():
            (folder / CURVE).unlink(missing_ok=True)
            if not resuming:
                for name in (CHECKPOINT, WEIGHTS):
                    (folder / name).unlink(missing_ok=True)
                shutil.rmtree(folder / "tensorboard", ignore_errors=True)
                write_run(folder, run)
            run = _train(folder, run, progress)
    except Timeout:
        raise InputError(f"{folder}: another process is training in this folder") from None
    (folder / ".lock").unlink(missing_ok=True)
    return folder


def _train(folder: Path, run: Run, shown: bool) -> Run:
    with progress_bar("training", run.settings.labels + run.settings.steps, shown) as bar:

        def report(run: Run) -> None:
            level = "priced" if run.settings.scenario.online else "analytic"
            ratio = run.progress.curve[-1].cost_j / run.levels_j[level]
            bar(run.progress.labels + run.progress.steps, f"{ratio:.3f} x {level}")

        run = Trainer(folder, run, report).train()
    _draw_curve(folder, run)
    return run


def _draw_curve(folder: Path, run: Run) -> None:
    save_figure(learning_curves({folder.name: run}), folder / CURVE)


def _new(folder: Path, given: dict[str, Any], overwrite: bool) -> Run:
    is_run = (folder / RECORD).exists()
    in_use = folder.exists() and (not folder.is_dir() or any(folder.glob("[!.]*")))
    if in_use and not (is_run and overwrite):
        hint = "resume it, overwrite it, or choose" if is_run else "it holds no run, so choose"
        raise InputError(f"{folder}: already exists and is not empty; {hint} another folder")
    if "expert" in given:
        given = {"labels": _DEFAULT_LABELS, "steps": 0} | given
    elif given.get("labels") or "imitation" in given:
        raise InputError("train: labels and imitation need an expert: analytic, optimal or priced")
    settings = Settings.parse(given, "train")
    if settings.steps + settings.labels == 0:
        raise InputError("train: steps: there is nothing to learn from in 0 steps")
    slots = Generated(settings.scenario).slots
    return Run(settings=settings, slots=(slots.subtasks, slots.helpers, slots.rsus))


def _resumed(folder: Path, given: dict[str, Any]) -> Run:
    run = read_run(folder)
    settings = Settings.parse(dict(run.settings) | given, "train")
    for name in given:
        if name != "steps" and getattr(settings, name) != getattr(run.settings, name):
            was = (
                f"another {name}"
                if name in ("scenario", "mix")
                else f"{name} {getattr(run.settings, name)}"
            )
            raise InputError(f"{folder}: this run has {was}; only steps may change when it resumes")
    finished = run.finished and run.progress.steps >= settings.steps
    return run.model_copy(update={"settings": settings, "finished": finished})
