"""One training run: imitation if asked for, then PPO, with validation and checkpoints."""

import importlib.util
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat

from v2x_gym.policies.actors import Actor, play_out
from v2x_gym.policies.neural.actor import NetworkActor, load_weights
from v2x_gym.policies.neural.networks import network_of
from v2x_gym.policies.neural.runs import (
    WEIGHTS,
    CurvePoint,
    Progress,
    Run,
    read_arrays,
    write_arrays,
    write_run,
)
from v2x_gym.scenarios.seeds import VALIDATION, seed_block
from v2x_gym.simulation.simulator import Simulator
from v2x_gym.simulation.sources import Source
from v2x_gym.training.fleet import Fleet
from v2x_gym.training.imitation import imitate, make_expert
from v2x_gym.training.ppo import BetweenUpdates, make_ppo

_VALIDATION_REQUESTS = 3000
CHECKPOINT = "checkpoint.npz"
"""The state of an unfinished run, in one file, so that a kill leaves it whole."""
_CURVE_POINTS = 20
_CHECKPOINT_EVERY_S = 20.0


class Trainer:
    """Takes a run from where its folder stands to its end."""

    def __init__(
        self, folder: Path, run: Run, source: Source, report: Callable[[Run], None]
    ) -> None:
        self.folder, self.run, self.report = folder, run, report
        settings = self.settings = run.settings
        self.kind = network_of(settings)

        probe = Simulator(source, 500)
        probe.restart(seed_block(VALIDATION, 0, probe.count))
        requests = probe.state.status["requests"]
        episodes = min(
            max(int(_VALIDATION_REQUESTS / requests.mean() / (1 + source.epochs // 5)), 10),
            probe.count,
        )
        self.validation = Simulator(source, episodes)

        # Rollout buffers hold every row, so training keeps only as many as traffic fills.
        self.env = Fleet(settings, source, int(1.25 * requests.max()) + 2)
        self.model = make_ppo(settings, self.env)
        self.learner = NetworkActor(self.model.policy, self.env.members[0].view)
        self._update(progress=_restore(folder, run, self.model.policy))
        self.clock = self.saved_at = time.monotonic()

    def train(self) -> Run:
        """Learn. Whatever stops it, the folder is left ready to resume."""
        boards = []
        if importlib.util.find_spec("tensorboard"):
            boards.append(TensorBoardOutputFormat(str(self.folder / "tensorboard")))
        self.model.set_logger(Logger(None, list(boards)))
        try:
            if not self.run.levels_j:
                experts = ("priced",) if self.settings.scenario.online else ("analytic", "optimal")
                self._update(levels_j={name: self._level_j(name) for name in experts})
            self._learn()
            self._update(finished=True)
        finally:
            _save(self.folder, self.run, self.model.policy)
            self.model.logger.close()
        return self.run

    def _learn(self) -> None:
        settings, progress = self.settings, self.run.progress
        self.env.start_at(progress.labels + progress.steps)
        self._reached(progress.labels, progress.steps)
        if settings.expert:
            for labels in imitate(settings, self.learner, self.env, progress.labels):
                self._reached(labels, progress.steps)

        labels, self.model.num_timesteps = self.run.progress.labels, progress.steps
        if progress.steps < settings.steps:
            if self.kind.twins > 1:
                self.env.start_at(labels + progress.steps, self.kind.twins)
            callback = BetweenUpdates(lambda steps: self._reached(labels, steps))
            self.model.learn(settings.steps - progress.steps, callback, reset_num_timesteps=False)
        self._reached(labels, self.model.num_timesteps, last=True)

    def _reached(self, labels: int, steps: int, last: bool = False) -> None:
        progress, now = self.run.progress, time.monotonic()
        curve = progress.curve
        if not curve or self._due(curve[-1], labels, steps, last):
            cost_j, miss_rate = self._validate(
                lambda simulator: NetworkActor(self.model.policy, self.kind.view(simulator))
            )
            curve += (CurvePoint(labels=labels, steps=steps, cost_j=cost_j, miss_rate=miss_rate),)
            self.model.logger.record("validation/cost_j", cost_j)
            self.model.logger.record("validation/miss_rate", miss_rate)
            self.model.logger.dump(steps or labels)
        seconds, self.clock = progress.seconds + now - self.clock, now
        changes = {"labels": labels, "steps": steps, "seconds": seconds, "curve": curve}
        self._update(progress=progress.model_copy(update=changes))
        if len(curve) > len(progress.curve) or now - self.saved_at > _CHECKPOINT_EVERY_S:
            _save(self.folder, self.run, self.model.policy)
            self.saved_at = now
        self.report(self.run)

    def _due(self, previous: CurvePoint, labels: int, steps: int, last: bool) -> bool:
        if last or labels >= self.settings.labels > previous.labels:
            return (labels, steps) != (previous.labels, previous.steps)
        more_labels = (labels - previous.labels) * _CURVE_POINTS > self.settings.labels
        return more_labels or (steps - previous.steps) * _CURVE_POINTS > self.settings.steps

    def _level_j(self, name: str) -> float:
        return self._validate(lambda simulator: make_expert(name, simulator))[0]

    def _validate(self, make_actor: Callable[[Simulator], Actor]) -> tuple[float, float]:
        self.validation.restart(seed_block(VALIDATION, 0, self.validation.count))
        play_out(self.validation, make_actor(self.validation))
        totals = self.validation.state.status["totals"]
        requests = totals["requests"].sum()
        return float(totals["cost_j"].sum() / requests), float(totals["misses"].sum() / requests)

    def _update(self, **changes: object) -> None:
        self.run = self.run.model_copy(update=changes)


def _save(folder: Path, run: Run, network: Any) -> None:
    """Write the checkpoint, then the weights and the record."""
    weights = {name: tensor.numpy() for name, tensor in network.state_dict().items()}
    moments = {
        f"optimizer/{index}/{name}": tensor.numpy()
        for index, state in network.optimizer.state_dict()["state"].items()
        for name, tensor in state.items()
    }
    extras = {"progress": np.array(run.progress.model_dump_json()), "random": torch.get_rng_state()}
    write_arrays(folder / CHECKPOINT, weights | moments | extras)
    write_arrays(folder / WEIGHTS, weights)
    write_run(folder, run)


def _restore(folder: Path, run: Run, network: Any) -> Progress:
    """Load the checkpoint into a network and its optimizer, and say how far it had come."""
    if not (folder / CHECKPOINT).exists():
        if (folder / WEIGHTS).exists():
            load_weights(network, read_arrays(folder / WEIGHTS), folder / WEIGHTS)
        return run.progress
    arrays = read_arrays(folder / CHECKPOINT)
    load_weights(network, arrays, folder / CHECKPOINT)
    saved = network.optimizer.state_dict()
    for key, array in arrays.items():
        if key.startswith("optimizer/"):
            _, index, name = key.split("/")
            saved["state"].setdefault(int(index), {})[name] = torch.from_numpy(array)
    network.optimizer.load_state_dict(saved)
    torch.set_rng_state(torch.from_numpy(arrays["random"]))
    return Progress.model_validate_json(str(arrays["progress"]))
