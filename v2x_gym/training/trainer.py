"""One training run, with its validation and checkpoints."""

import functools
import importlib.util
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat

from v2x_gym.policies.actors import Actor, play_out
from v2x_gym.policies.alone import AloneActor
from v2x_gym.policies.neural.actor import load_weights
from v2x_gym.policies.neural.runs import (
    WEIGHTS,
    CurvePoint,
    Progress,
    Run,
    read_arrays,
    write_arrays,
    write_run,
)
from v2x_gym.policies.registry import ALONE_RULES
from v2x_gym.scenarios.seeds import VALIDATION, seed_block
from v2x_gym.simulation.simulator import Simulator
from v2x_gym.simulation.sources import Source
from v2x_gym.training.imitation import make_expert

CHECKPOINT = "checkpoint.npz"
"""The state of an unfinished run, in one file, so that a kill leaves it whole."""
_CHECKPOINT_EVERY_S = 20.0


class Trainer(ABC):
    """Takes a run from where its folder stands to its end. A subclass says how it learns."""

    validation_requests, curve_points = 3000, 20
    rivals: tuple[str, ...] = ("analytic",)
    """The policies whose levels its curve shows, beside that of the best solver."""

    def __init__(
        self, folder: Path, run: Run, source: Source, report: Callable[[Run], None]
    ) -> None:
        self.folder, self.run, self.report, self.settings = folder, run, report, run.settings
        probe = Simulator(source, 500)
        probe.restart(seed_block(VALIDATION, 0, probe.count))
        requests = probe.state.status["requests"]
        episodes = int(self.validation_requests / requests.mean() / (1 + source.epochs // 5))
        self.validation = Simulator(source, min(max(episodes, 10), probe.count))

        self.network = self._build(source, int(requests.max()))
        self._update(progress=_restore(folder, run, self.network))
        self.logger = Logger(None, [])
        self.clock = self.saved_at = time.monotonic()

    @abstractmethod
    def _build(self, source: Source, requests: int) -> Any:
        """A torch module with an `optimizer`. An epoch has seldom more than so many requests."""

    @abstractmethod
    def _actor(self, simulator: Simulator) -> Actor:
        """The network as it is now."""

    @abstractmethod
    def _learn(self) -> None:
        """Go on to the end, and call `_reached` on the way."""

    def train(self) -> Run:
        """Learn. Whatever stops it, the folder is left ready to resume."""
        if importlib.util.find_spec("tensorboard"):
            self.logger = Logger(None, [TensorBoardOutputFormat(str(self.folder / "tensorboard"))])
        try:
            if not self.run.levels_j:
                best = "priced" if self.settings.scenario.online else "optimal"
                self._update(levels_j={name: self._level_j(name) for name in (*self.rivals, best)})
            self._learn()
            self._update(finished=True)
        finally:
            _save(self.folder, self.run, self.network)
            self.logger.close()
        return self.run

    def _reached(self, labels: int, steps: int, last: bool = False) -> None:
        progress, now = self.run.progress, time.monotonic()
        curve = progress.curve
        if not curve or self._due(curve[-1], labels, steps, last):
            cost_j, miss_rate = self._validate(self._actor)
            curve += (CurvePoint(labels=labels, steps=steps, cost_j=cost_j, miss_rate=miss_rate),)
            self.logger.record("validation/cost_j", cost_j)
            self.logger.record("validation/miss_rate", miss_rate)
            self.logger.dump(steps or labels)
        seconds, self.clock = progress.seconds + now - self.clock, now
        changes = {"labels": labels, "steps": steps, "seconds": seconds, "curve": curve}
        self._update(progress=progress.model_copy(update=changes))
        if len(curve) > len(progress.curve) or now - self.saved_at > _CHECKPOINT_EVERY_S:
            _save(self.folder, self.run, self.network)
            self.saved_at = now
        self.report(self.run)

    def _due(self, previous: CurvePoint, labels: int, steps: int, last: bool) -> bool:
        if last or labels >= self.settings.labels > previous.labels:
            return (labels, steps) != (previous.labels, previous.steps)
        more_labels = (labels - previous.labels) * self.curve_points > self.settings.labels
        return more_labels or (steps - previous.steps) * self.curve_points > self.settings.steps

    def _level_j(self, name: str) -> float:
        return self._validate(ALONE_RULES.get(name) or functools.partial(make_expert, name))[0]

    def _validate(self, make_actor: Callable[[Simulator], Actor]) -> tuple[float, float]:
        self.validation.restart(seed_block(VALIDATION, 0, self.validation.count))
        if isinstance(actor := make_actor(self.validation), AloneActor):
            actor.play_out()
        else:
            play_out(self.validation, actor)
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
