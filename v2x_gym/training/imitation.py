"""Learn from an oracle: behaviour cloning, and DAgger (Ross, Gordon and Bagnell, 2011)."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch

from v2x_gym.model.limits import Budget
from v2x_gym.model.rows import copied
from v2x_gym.policies.actors import Oracle
from v2x_gym.policies.neural.actor import NetworkActor
from v2x_gym.policies.neural.networks import network_of
from v2x_gym.policies.neural.runs import Settings
from v2x_gym.policies.online import Priced
from v2x_gym.policies.registry import oracle
from v2x_gym.simulation.simulator import Simulator
from v2x_gym.solvers.optimal.search import optimal
from v2x_gym.training.fleet import WORLDS, Fleet, cost_units_j

_ROUND_STEPS, _BATCH, _REUSE = 8, 256, 12
"""A round labels this many steps in each world, then learns from each label about 12 times."""
_MEMORY = 300_000
_BUDGET, _MIX_BUDGET = Budget(nodes=20), Budget(nodes=4)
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


def make_expert(name: str, simulator: Simulator, budget: Budget = _BUDGET) -> Oracle:
    """The expert of that name, with a small budget."""
    if name == "optimal":  # without the baselines' plans, which are slow and seldom better
        return Oracle(lambda own, w: (optimal(own.remainder(w), budget).plan, math.nan), simulator)
    return Priced(simulator) if name == "priced" else oracle(name, budget, simulator)


def imitate(settings: Settings, learner: NetworkActor, fleet: Fleet, done: int) -> Iterator[int]:
    """Train on an expert's labels, and yield their number after each round.

    The critic learns the expert's cost to go, so that PPO can take over from a useful one.
    Only an oracle knows that cost, and only if the episode ends with the epoch.
    """
    network, experts = learner.network, dict[Simulator, Oracle]()
    budget = _MIX_BUDGET if settings.mix else _BUDGET
    kind = network_of(settings)
    learn = _learn_robustly if kind.imitates_robustly else _learn
    size = min(settings.labels + _ROUND_STEPS * WORLDS, _MEMORY)
    memory = _Memory(
        size, learner.view.observer.space.shape[0], learner.view.actions.space.shape[0]
    )
    while done < settings.labels:
        progress = done / settings.labels
        share = _LEARNERS_SHARE * min(2 * progress, 1.0) if settings.imitation == "dagger" else 0.0
        for _ in range(_ROUND_STEPS):
            simulators = (member.simulator for member in fleet.members)
            experts = {
                own: experts.get(own) or make_expert(str(settings.expert), own, budget)
                for own in simulators
            }
            seen = fleet.reset()
            own = (torch.rand(WORLDS) < share).numpy()
            chosen = np.zeros((WORLDS, *learner.view.actions.space.shape), np.float32)
            if own.any():
                chosen[own] = learner.choose(seen[own], True)
            parts = (np.split(part, len(fleet.members)) for part in (seen, own, chosen))
            for member, observations, moves, its in zip(fleet.members, *parts, strict=True):
                simulator, expert = member.simulator, experts[member.simulator]
                placements, costs_j = expert.act(), np.full(simulator.count, np.nan)
                if not (simulator.source.online or simulator.cost):
                    costs_j[:] = [expert.cost_to_go_j(w) for w in range(simulator.count)]
                units_j = (
                    cost_units_j(member)
                    if settings.mix
                    else simulator.state.systems["miss_penalty_j"]
                )
                returns = fleet.rewards(costs_j / units_j)
                labels = member.view.actions.encode(placements)
                kind.adjust_labels(labels)
                memory.add(observations, labels, returns)

                if moves.any():
                    placements[moves] = member.view.actions.decode(its, copied(placements))[moves]
                simulator.step(placements)
                simulator.restart_ended()
            fleet.renew()
        done += _ROUND_STEPS * WORLDS

        for group in network.optimizer.param_groups:
            group["lr"] = settings.learning_rate * (0.51 + 0.49 * math.cos(math.pi * progress))
        for _ in range(_REUSE * _ROUND_STEPS * WORLDS // _BATCH):
            learn(network, *memory.sample(_BATCH))
        yield done


def _learn(
    network: Any, observations: torch.Tensor, actions: torch.Tensor, returns: torch.Tensor
) -> None:
    values, log_prob, _ = network.evaluate_actions(observations, actions)
    loss = -log_prob.mean()
    if not returns.isnan().any():
        loss = loss + torch.nn.functional.huber_loss(values.flatten(), returns)
    _descend(network, loss)
    with torch.no_grad():
        # An entry that the expert never varies would otherwise swamp the loss of all the others.
        network.log_std.clamp_(min=-1.0)


def _learn_robustly(
    network: Any, observations: torch.Tensor, actions: torch.Tensor, returns: torch.Tensor
) -> None:
    values, mistakes = network.mistakes(observations, actions)
    values = values.flatten()
    critic = 0.0 if returns.isnan().any() else torch.nn.functional.huber_loss(values, returns)
    _descend(network, mistakes.mean() + 0.3 * critic)


def _descend(network: Any, loss: torch.Tensor) -> None:
    network.optimizer.zero_grad()
    loss.backward()
    torch.nn.utils.clip_grad_norm_(network.parameters(), 2.0)
    network.optimizer.step()
