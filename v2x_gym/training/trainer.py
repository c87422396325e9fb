"""One training run: imitation if asked for, then PPO, with validation and checkpoints."""

import importlib.util
import time
from collections.abc import Callable
from pathlib import Path

from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat

from v2x_gym.policies.actors import Actor, play_out
from v2x_gym.policies.neural.actor import NetworkActor
from v2x_gym.policies.neural.inputs import make_view
from v2x_gym.policies.neural.runs import CurvePoint, Run
from v2x_gym.scenarios.seeds import VALIDATION, seed_block
from v2x_gym.simulation.generated import Generated
from v2x_gym.simulation.simulator import Simulator
from v2x_gym.training import checkpoints
from v2x_gym.training.fleet import Fleet
from v2x_gym.training.imitation import imitate, make_expert
from v2x_gym.training.ppo import BetweenUpdates, make_ppo
from v2x_gym.training.twins import twins_of

_VALIDATION_REQUESTS = 3000
_CURVE_POINTS = 20
_CHECKPOINT_EVERY_S = 20.0


class Trainer:
    """Takes a run from where its folder stands to its end."""

    def __init__(self, folder: Path, run: Run, report: Callable[[Run], None]) -> None:
        self.folder, self.run, self.report = folder, run, report
        settings = self.settings = run.settings
        source = Generated(settings.scenario)

        probe = Simulator(source, 500)
        probe.restart(seed_block(VALIDATION, 0, probe.count))
        requests = probe.state.status["requests"]
        episodes = min(
            max(int(_VALIDATION_REQUESTS / requests.mean() / (1 + source.epochs // 5)), 10),
            probe.count,
        )
        self.validation = Simulator(source, episodes)

        # Rollout buffers hold every row, so training keeps only as many as traffic fills.
        self.env = Fleet(settings, int(1.25 * requests.max()) + 2)
        self.model = make_ppo(settings, self.env)
        self.learner = NetworkActor(self.model.policy, self.env.members[0].view)
        self._update(progress=checkpoints.restore(folder, run, self.model.policy))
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
            checkpoints.save(self.folder, self.run, self.model.policy)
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
            if (twins := twins_of(settings)) > 1:
                self.env.start_at(labels + progress.steps, twins)
            callback = BetweenUpdates(lambda steps: self._reached(labels, steps))
            self.model.learn(settings.steps - progress.steps, callback, reset_num_timesteps=False)
        self._reached(labels, self.model.num_timesteps, last=True)

    def _reached(self, labels: int, steps: int, last: bool = False) -> None:
        progress, now = self.run.progress, time.monotonic()
        curve = progress.curve
        if not curve or self._due(curve[-1], labels, steps, last):
            cost_j, miss_rate = self._validate(
                lambda simulator: NetworkActor(
                    self.model.policy, make_view(self.settings, simulator)
                )
            )
            curve += (CurvePoint(labels=labels, steps=steps, cost_j=cost_j, miss_rate=miss_rate),)
            self.model.logger.record("validation/cost_j", cost_j)
            self.model.logger.record("validation/miss_rate", miss_rate)
            self.model.logger.dump(steps or labels)
        seconds, self.clock = progress.seconds + now - self.clock, now
        changes = {"labels": labels, "steps": steps, "seconds": seconds, "curve": curve}
        self._update(progress=progress.model_copy(update=changes))
        if len(curve) > len(progress.curve) or now - self.saved_at > _CHECKPOINT_EVERY_S:
            checkpoints.save(self.folder, self.run, self.model.policy)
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
