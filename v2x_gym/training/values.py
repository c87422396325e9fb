"""Learn what a plan's holds will cost later, from rollouts of `priced`.

*Twins* are worlds with the same traffic. Each plays the rule with randomly changed fears of each
harm. The network learns the differences between twins, from which the luck of the traffic has gone.
Its targets are lambda-returns (Sutton, 1988).
"""

import math
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from v2x_gym.model.records import Plan
from v2x_gym.model.rows import Floats
from v2x_gym.policies.actors import Actor, Oracle
from v2x_gym.policies.neural.values import ValueActor, later_costs, value_shapes
from v2x_gym.scenarios.seeds import TRAINING, seed_block
from v2x_gym.simulation.simulator import Simulator
from v2x_gym.simulation.sources import Source, functions_of, open_source
from v2x_gym.simulation.state import DECIDING
from v2x_gym.solvers.online.aftermath import SIZE, describe_aftermath
from v2x_gym.solvers.online.proposals import Bidders
from v2x_gym.training.trainer import Trainer

_TWINS, _GROUPS, _BATCH_GROUPS = 4, 16, 4
_SPREADS = np.array([1.0, 1.2, 1.5, 1.2, 1.2])
"""Of the logarithms of the factors on the harms. Half of the epochs use a third of these."""
_LAMBDA, _REUSE, _MEMORY = 0.7, 25, 400
"""It learns from each episode about 25 times, and keeps the latest 400 rounds."""


class _Round(NamedTuple):
    """[group, twin, epoch]"""

    rows: Any
    units_j: Floats
    """0 for an epoch without a request."""
    costs_j: Floats


class ValueTrainer(Trainer):
    """Trains the network of `ValueActor`."""

    validation_requests, curve_points, rivals = 500, 4, ()

    def _build(self, source: Source, requests: int) -> Any:
        mixed = [open_source(one, **functions_of(source)) for one in self.settings.mix]
        self._sources, weights = mixed or [source], {}
        torch.manual_seed(self.settings.seed)
        for name, shape in value_shapes(self.settings.width).items():
            weights[name] = (2 * torch.rand(shape) - 1) / math.sqrt(shape[0])
        network: Any = nn.ParameterDict(weights)
        network.optimizer = torch.optim.AdamW(network.parameters(), weight_decay=0.05, fused=True)
        return network

    def _actor(self, simulator: Simulator) -> Actor:
        weights = {name: tensor.numpy() for name, tensor in self.network.state_dict().items()}
        return ValueActor(simulator, weights)

    def _learn(self) -> None:
        settings, steps, memory = self.settings, self.run.progress.steps, list[_Round]()
        rng = np.random.default_rng([settings.seed, steps])
        self._reached(0, steps)
        while steps < settings.steps:
            source = self._sources[len(memory) % len(self._sources)]
            simulator = Simulator(source, _GROUPS * _TWINS)
            for w, seed in enumerate(seed_block(TRAINING, settings.seed, _GROUPS)):
                for twin in range(_TWINS):
                    simulator.reset(_TWINS * w + twin, seed)
            simulator.state.status["episode"] += steps
            simulator.advance()
            memory.append(_play(simulator, rng))
            del memory[: len(self._sources) * (len(memory) > _MEMORY)]
            share = 0.51 + 0.49 * math.cos(math.pi * steps / settings.steps)
            self.network.optimizer.param_groups[0]["lr"] = settings.learning_rate * share
            for _ in range(_REUSE * _GROUPS // _BATCH_GROUPS):
                groups = rng.choice(_GROUPS, _BATCH_GROUPS, replace=False)
                self._descend(*(part[groups] for part in memory[rng.integers(len(memory))]))
            steps += int(simulator.state.status["steps"].sum())
            self._reached(0, steps, last=steps >= settings.steps)

    def _descend(self, rows: Any, units_j: Floats, costs_j: Floats) -> None:
        values = later_costs(self.network, torch.from_numpy(rows).float(), torch.sigmoid)
        values_j = values * torch.from_numpy(units_j)
        returns_j = _returns_j(values_j.detach().numpy(), units_j > 0, costs_j)
        errors = (values_j - torch.from_numpy(returns_j)) / units_j[units_j > 0].mean()
        self.network.optimizer.zero_grad()
        _between_twins(errors, torch.from_numpy(units_j > 0)).square().mean().backward()
        self.network.optimizer.step()


def _play(simulator: Simulator, rng: np.random.Generator) -> _Round:
    status, bidders = simulator.state.status, Bidders()
    shape = (simulator.count, int((status["last_epoch"] - status["first_epoch"]).max()) + 1)
    played = _Round(np.zeros((*shape, SIZE), np.float16), np.zeros(shape), np.zeros(shape))

    def explore(simulator: Simulator, w: int) -> tuple[Plan, float]:
        problem, outlook, row = simulator.remainder(w), simulator.outlook(w), np.zeros(SIZE, "f4")
        fears = rng.normal(0, _SPREADS) * rng.choice([1 / 3, 1])
        plan, at = bidders.plan(problem, outlook, fears), (w, outlook.trend["epoch"] - 1)
        unit_j = describe_aftermath(problem, outlook, bidders.auction(problem), plan, row)[1]
        played.rows[at], played.units_j[at] = row, unit_j
        return plan, math.nan

    actor = Oracle(explore, simulator)
    while len(worlds := np.flatnonzero(status["phase"] == DECIDING)):
        simulator.step(actor.act())
        played.costs_j[worlds, status["step"]["epoch"][worlds]] += status["step"]["cost_j"][worlds]
    return _Round(*(part.reshape(_GROUPS, _TWINS, *part.shape[1:]) for part in played))


def _returns_j(values_j: Floats, decided: Any, costs_j: Floats) -> Floats:
    """The cost after each epoch. Values stand in for a part of it where all twins have one."""
    returns_j, trust = np.zeros_like(costs_j), (1 - _LAMBDA) * decided.all(axis=1, keepdims=True)
    for epoch in range(costs_j.shape[2] - 1, 0, -1):
        later_j = returns_j[..., epoch]
        later_j = later_j + trust[..., epoch] * (values_j[..., epoch] - later_j)
        returns_j[..., epoch - 1] = costs_j[..., epoch] + later_j
    return returns_j


def _between_twins(errors: Tensor, decided: Tensor) -> Tensor:
    means = (errors * decided).sum(1, keepdim=True) / decided.sum(1, keepdim=True).clamp(min=1)
    return (errors - means) * decided
