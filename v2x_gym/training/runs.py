"""Start or resume a training run in a folder."""

import math
import shutil
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from v2x_gym._errors import InputError, function_name, warn
from v2x_gym._output import PathLike, check_output
from v2x_gym._progress import progress_bar
from v2x_gym.evaluation.curves import learning_curves
from v2x_gym.io.episodes import EpisodesLike, load_episodes
from v2x_gym.policies.neural.actor import one_thread
from v2x_gym.policies.neural.networks import network_of
from v2x_gym.policies.neural.runs import (
    MAPPO,
    RECORD,
    VALUES,
    WEIGHTS,
    Run,
    Settings,
    read_run,
    write_run,
)
from v2x_gym.scenarios.editing import TrafficFunction
from v2x_gym.scenarios.presets import ScenarioLike, TraceLike, load_scenario
from v2x_gym.simulation.costs import CostFunction
from v2x_gym.simulation.rewards import SHAPED
from v2x_gym.simulation.simulator import Simulator
from v2x_gym.simulation.slots import DEFAULT_SLOTS
from v2x_gym.simulation.sources import Source, check_functions, open_source
from v2x_gym.training.mappo import MAPPO_DEFAULTS, MappoTrainer
from v2x_gym.training.ppo import PpoTrainer
from v2x_gym.training.recipe import DISCOUNT, LEARNING_RATE
from v2x_gym.training.trainer import CHECKPOINT, Trainer
from v2x_gym.training.values import ValueTrainer

CURVE = "curve.png"
_DEFAULT_LABELS = 200_000
_TRAINERS: dict[str, type[Trainer]] = {MAPPO: MappoTrainer, VALUES: ValueTrainer}


def train(
    out: PathLike,
    *,
    scenario: ScenarioLike | None = None,
    trace: TraceLike | None = None,
    episode: EpisodesLike | None = None,
    traffic: TrafficFunction | None = None,
    cost: CostFunction | None = None,
    mix: Sequence[ScenarioLike] | str | None = None,
    steps: int | None = None,
    seed: int | None = None,
    network: str | None = None,
    width: int | None = None,
    learning_rate: float | None = None,
    discount: float | None = None,
    expert: str | None = None,
    imitation: str | None = None,
    labels: int | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = True,
) -> Path:
    """Train a policy into the folder `out`, which `load_policy` and `compare` then accept.

    With online traffic, the default network learns with `online_ppo_settings`. It warns if the
    policy ends worse on the validation episodes than it began.

    Args:
        out: a new or empty folder, or with `resume` the folder of an earlier run.
        scenario: the traffic to train on; "highway" by default.
        trace: a vehicle trace to use instead of the scenario's road.
        episode: a list or a folder of episodes to train on instead. Validation uses them too.
        traffic: a function that changes each generated episode; see `Traffic`.
        cost: a function that gives each finished task its cost; see `Tasks`. The folder keeps only
            the names of these two, so give them again to resume and to compare.
        mix: up to 32 scenarios to train on together. "random" stands for ever new ones from a
            wide range. `scenario` is then for validation only.
        steps: the decisions to learn from, rounded up to whole rollouts. The default is 1,000,000,
            for "mappo" 3,000,000, and with an expert 0.
        seed: of the traffic and the network; 0 by default.
        network: "candidates", the default, for `CandidatePolicy`; "mappo" for one that each
            vehicle runs alone; "mlp" for a plain one; or "values", a hybrid for online traffic
            that picks among plans of `priced`.
        width: the size of the hidden layers; 64 by default.
        learning_rate: at the start. The default is 0.001, online 0.002, and for "mappo" 0.003.
        discount: for each time slot, from 0 to 1. It is only for "candidates" on online traffic.
            The default, 0.25, suits runs of a few minutes.
        expert: "analytic", "optimal" or "priced", to imitate before PPO.
        imitation: "dagger" (the default) or "cloning".
        labels: the number of states that the expert labels; 200,000 by default.
        resume: go on from the last checkpoint, if there is one. Settings that are left out are
            taken from the folder, and only `steps` may change.
        overwrite: replace the run that is in the folder. Other files there are left alone.
        progress: show a progress bar on standard error.

    Returns:
        The folder.

    Examples:
        >>> run = v2x_gym.train("runs/mine")  # doctest: +SKIP
        >>> print(v2x_gym.compare([run, "analytic"]))  # doctest: +SKIP
    """
    given = {name: value for name, value in locals().items() if name in Settings.model_fields}
    if scenario is not None or trace is not None:
        given["scenario"] = load_scenario(scenario, trace=trace).located()
    functions: dict[str, Any] = {"traffic": traffic, "cost": cost}
    check_functions(**functions)
    given |= {key: one and function_name(one) for key, one in functions.items()}
    if episode is not None:
        given |= _described(open_source(scenario, episode, None, trace, traffic), episode)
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
    source = _source_of(folder, run.settings, episode, functions)
    run = run.model_copy(update={"slots": source.slots[:3]})
    if run.finished:
        if not (folder / CURVE).exists():  # it was killed at the very end
            learning_curves(folder, folder / CURVE)
        return folder

    if (kind := network_of(run.settings)).learns_by_ppo:
        kind.view(Simulator(source, 1))  # it may refuse the scenario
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
            run = _train(folder, run, source, progress)
    except Timeout:
        raise InputError(f"{folder}: another process is training in this folder") from None
    (folder / ".lock").unlink(missing_ok=True)
    if run.progress.got_worse:
        warn(f"{folder}: {run.progress.outcome()}. Try a lower learning rate, or more steps")
    return folder


def _train(folder: Path, run: Run, source: Source, shown: bool) -> Run:
    with progress_bar("training", run.settings.labels + run.settings.steps, shown) as bar:

        def report(run: Run) -> None:
            level = next(iter(run.levels_j))
            ratio = run.progress.curve[-1].cost_j / (run.levels_j[level] or math.nan)
            bar(run.progress.labels + run.progress.steps, f"{ratio:.3f} x {level}")

        trainer = _TRAINERS.get(run.settings.network, PpoTrainer)
        run = trainer(folder, run, source, report).train()
    learning_curves(folder, folder / CURVE, overwrite=True)
    return run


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
    settings = Settings.parse(_defaults(Settings.parse(given, "train")) | given, "train")
    if settings.steps + settings.labels == 0:
        raise InputError("train: steps: there is nothing to learn from in 0 steps")
    return Run(settings=settings, slots=DEFAULT_SLOTS[:3])


def _defaults(settings: Settings) -> dict[str, Any]:
    """Those that depend on the network and the traffic."""
    if settings.network == MAPPO:
        return {"reward": SHAPED, **MAPPO_DEFAULTS}
    if settings.follows_the_recipe:
        return {"learning_rate": LEARNING_RATE, "discount": DISCOUNT}
    waiting = any(one != "random" and one.waiting for one in (settings.scenario, *settings.mix))
    return {"reward": SHAPED} if waiting else {}


def _described(source: Source, episode: EpisodesLike) -> dict[str, Any]:
    """The settings that stand for recorded episodes."""
    loaded, extras = load_episodes(episode), source.slots.extras
    system = max((one.system for _, one in loaded), key=lambda one: one.extends_the_paper)
    system = system.model_copy(update={"local_computing": extras.local})
    with warnings.catch_warnings(action="ignore"):  # about the deadlines of the default scenario
        road = {"rsus": source.slots.rsus, "result_bits": 1} if extras.road else {}
        scenario = load_scenario(
            {"system": system, "online": extras.online, "waiting": extras.waiting} | road
        )
    names = [str(Path(name).resolve()) if Path(name).is_file() else name for name, _ in loaded]
    return {"scenario": scenario, "episode": names}


def _source_of(
    folder: Path, settings: Settings, episode: EpisodesLike | None, functions: dict[str, Any]
) -> Source:
    for argument, name in settings.functions().items():
        if functions[argument] is None:
            raise InputError(
                f"{folder}: this run has {argument}={name}, and a folder keeps only the name; "
                f"give {argument}= or --{argument} again"
            )
    if not settings.episode:
        return open_source(settings.scenario, **functions)
    if episode is None and not all(Path(name).is_absolute() for name in settings.episode):
        raise InputError(f"{folder}: its episodes were not files; give episode= again")
    return open_source(episode=settings.episode if episode is None else episode, **functions)


def _resumed(folder: Path, given: dict[str, Any]) -> Run:
    run = read_run(folder)
    settings = Settings.parse(dict(run.settings) | given, "train")
    for name in given:
        if name != "steps" and getattr(settings, name) != getattr(run.settings, name):
            was = (
                f"another {name}"
                if name in ("scenario", "mix", "episode")
                else f"{name} {getattr(run.settings, name)}"
            )
            raise InputError(f"{folder}: this run has {was}; only steps may change when it resumes")
    finished = run.finished and run.progress.steps >= settings.steps
    return run.model_copy(update={"settings": settings, "finished": finished})
