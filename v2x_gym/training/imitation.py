"""Learn from an oracle: behaviour cloning, and DAgger (Ross, Gordon and Bagnell, 2011)."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch

from v2x_gym.model.limits import Budget
from v2x_gym.policies.actors import Oracle
from v2x_gym.policies.neural.actor import NetworkActor
from v2x_gym.policies.neural.runs import Settings
from v2x_gym.policies.online import Priced
from v2x_gym.policies.registry import oracle
from v2x_gym.simulation.simulator import Simulator
from v2x_gym.training.ppo import REWARD_SCALE

_ROUND_STEPS, _BATCH, _REUSE = 8, 256, 12
"""A round labels this many steps in each world, then learns from each label about 12 times."""
_MEMORY = 300_000
_EXPERT_NODES = 20
_LEARNERS_SHARE = 0.3
"""In DAgger the learner's share of the moves grows to this. Each costs the expert a new plan."""


class _Memory:
    """The latest labelled states."""

    def __init__(self, size: int, observation: int, action: int) -> None:
        self.observations = torch.empty(size, observation, dtype=torch.float16)
        self.targets, self.added = torch.empty(size, action + 1), 0

    def add(self, observations: Any, actions: Any, returns: Any) -> None:
        usable = ~np.isnan(actions[:, 0])
        rows = (self.added + torch.arange(int(usable.sum()))) % len(self.targets)
        self.observations[rows] = torch.from_numpy(observations[usable]).half()
        self.targets[rows] = torch.from_numpy(np.column_stack([actions, returns])[usable]).float()
        self.added += len(rows)

    def sample(self, count: int) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        rows = torch.randint(min(self.added, len(self.targets)), (count,))
        targets = self.targets[rows]
        return self.observations[rows].float(), targets[:, :-1], targets[:, -1]


def make_expert(name: str, simulator: Simulator) -> Oracle | Priced:
    """The expert of that name, with a small budget."""
    return Priced(simulator) if name == "priced" else oracle(name, Budget(_EXPERT_NODES), simulator)


def imitate(
    settings: Settings, learner: NetworkActor, simulator: Simulator, done: int
) -> Iterator[int]:
    """Train on an expert's labels, and yield their number after each round.

    The critic learns the expert's cost to go, so that PPO can take over from a useful one.
    Only an oracle knows that cost, and only if the episode ends with the epoch.
    """
    view, network, state = learner.view, learner.network, simulator.state
    expert = make_expert(str(settings.expert), simulator)
    size = min(settings.labels + _ROUND_STEPS * simulator.count, _MEMORY)
    memory = _Memory(size, view.observer.space.shape[0], view.actions.space.shape[0])
    while done < settings.labels:
        progress = done / settings.labels
        share = _LEARNERS_SHARE * min(2 * progress, 1.0) if settings.imitation == "dagger" else 0.0
        for _ in range(_ROUND_STEPS):
            observations, placements = view.observer.observe(), expert.placements()
            costs_j = np.full(simulator.count, np.nan)
            if isinstance(expert, Oracle) and not simulator.source.online:
                costs_j[:] = [expert.cost_to_go_j(w) for w in range(simulator.count)]
            returns = -REWARD_SCALE * costs_j / state.systems["miss_penalty_j"]
            memory.add(observations, view.actions.for_placements(placements), returns)

            actions = simulator.encode(placements)
            own = (torch.rand(simulator.count) < share).numpy()
            if own.any():
                actions[own] = view.actions.to_continuous(learner.choose(observations, True))[own]
            simulator.step(actions)
            simulator.restart_ended()
        done += _ROUND_STEPS * simulator.count

        for group in network.optimizer.param_groups:
            group["lr"] = settings.learning_rate * (0.51 + 0.49 * math.cos(math.pi * progress))
        for _ in range(_REUSE * _ROUND_STEPS * simulator.count // _BATCH):
            _learn(network, *memory.sample(_BATCH))
        yield done


def _learn(
    network: Any, observations: torch.Tensor, actions: torch.Tensor, returns: torch.Tensor
) -> None:
    values, log_prob, _ = network.evaluate_actions(observations, actions)
    loss = -log_prob.mean()
    if not returns.isnan().any():
        loss = loss + torch.nn.functional.huber_loss(values.flatten(), returns)
    network.optimizer.zero_grad()
    loss.backward()
    torch.nn.utils.clip_grad_norm_(network.parameters(), 2.0)
    network.optimizer.step()
    with torch.no_grad():
        # An entry that the expert never varies would otherwise swamp the loss of all the others.
        network.log_std.clamp_(min=-1.0)
