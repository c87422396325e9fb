"""Multi-agent PPO (Yu et al., 2022): vehicles act alone, and a central critic judges the slot.

All vehicles of a road share one reward. It is what their tasks cost below the mean, so a wait
neither gains nor loses by the discount, and the number of arrivals adds little noise.
"""

import itertools
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import relu

from v2x_gym.model.records import Placement
from v2x_gym.policies.actors import Actor
from v2x_gym.policies.neural.vehicle_network import VehicleActor, VehicleNetwork, as_asks, kinds_of
from v2x_gym.scenarios.seeds import TRAINING, seed_block
from v2x_gym.simulation.rewards import SHAPED
from v2x_gym.simulation.simulator import Simulator
from v2x_gym.simulation.sources import Source, functions_of, open_source
from v2x_gym.simulation.state import ENDED, Step
from v2x_gym.training.trainer import Trainer
from v2x_gym.views.discrete.layout import Indices, local_size, state_names
from v2x_gym.views.discrete.menu import FixedMenu

MAPPO_DEFAULTS = {"steps": 3_000_000, "learning_rate": 3e-3}
ROADS, SLOTS, PASSES = 128, 12, 1
DISCOUNT, GAE_LAMBDA, CLIP, ENTROPY = 0.85, 0.5, 0.2, 0.01


class _Critic(nn.Module):
    """Reads the state and all vehicles' observations. Each vehicle adds its part to the value."""

    def __init__(self, at: Indices, width: int) -> None:
        super().__init__()
        self.vehicle = nn.Linear(local_size(at.choices), width)
        self.state = nn.Linear(len(state_names(at)), 2 * width)
        self.hidden, self.pooled = nn.Linear(width, width), nn.Linear(width, width)
        self.part, self.rest = nn.Linear(width, 1), nn.Linear(width, 1)

    def forward(self, seen: Tensor, roads: Tensor, state: Tensor) -> Tensor:
        near, far = self.state(state).chunk(2, 1)
        vehicles = relu(self.hidden(relu(self.vehicle(seen) + near[roads])))
        total = torch.zeros_like(far).index_add(0, roads, vehicles)
        return 0.3 * (self.part(total) + self.rest(relu(self.pooled(total / 4) + far)))[:, 0]


class _Slot(NamedTuple):
    """One time slot of all roads."""

    seen: Tensor
    roads: Tensor
    """For each vehicle that has a task."""
    state: Tensor
    chosen: Tensor
    controls: Tensor
    log_probs: Tensor
    values: Tensor
    saved: Tensor
    ended: Tensor
    """For each road: the shaped reward, and what it would be if tasks cost nothing."""
    goes_on: Tensor


class MappoTrainer(Trainer):
    """Trains `VehicleNetwork` from the reward alone. A step is one vehicle's decision."""

    rivals = ("posted-prices",)
    _squares: Tensor | None = None

    def _build(self, source: Source, requests: int) -> Any:
        settings = self.settings
        self._roads = roads = Simulator(source, ROADS, reward=SHAPED)
        mixed: list[Any] = [open_source(one, **functions_of(source)) for one in settings.mix]
        if mixed:
            roads.change(dict(zip(range(ROADS), itertools.cycle(mixed), strict=False)))
        self._menu, self._kinds = FixedMenu(roads, alone=True), kinds_of(roads)
        shape = ROADS, self._menu.turns
        self._plans, self._steps = Placement.zeros(*shape), Step.zeros(*shape)
        torch.manual_seed(settings.seed)
        parts = VehicleNetwork(settings.width), _Critic(self._menu.at, settings.width)
        network: Any = nn.ModuleDict({"actor": parts[0], "critic": parts[1]})
        network.optimizer = torch.optim.Adam(network.parameters(), eps=1e-6, fused=True)
        return network

    def _actor(self, simulator: Simulator) -> Actor:
        return VehicleActor(self.network.actor, simulator)

    def _learn(self) -> None:
        settings, steps = self.settings, self.run.progress.steps
        for road, seed in enumerate(seed_block(TRAINING, settings.seed, ROADS)):
            self._roads.reset(road, seed)
        self._roads.state.status["episode"] += steps  # fresh traffic after a resume
        self._roads.advance()
        self._reached(0, steps)
        while steps < settings.steps:
            with torch.no_grad():
                slots = [self._play() for _ in range(SLOTS)]
                advantages = _advantages(slots, self.network.critic(*self._look()[1]))
            left = 1 - 0.98 * steps / settings.steps
            self.network.optimizer.param_groups[0]["lr"] = settings.learning_rate * left
            spreads = self._spreads(advantages)
            for _ in range(PASSES):
                for t in torch.randperm(SLOTS).tolist():
                    self._descend(slots[t], advantages[t], spreads)
            steps += sum(len(slot.seen) for slot in slots)
            self._reached(0, steps, last=steps >= settings.steps)

    def _spreads(self, advantages: Tensor) -> Tensor:
        """For each road, the usual size of an advantage in its scenario.

        With one size for a whole mix, the misses of crowded roads would drown the small gains that
        are all there is to learn on the others.
        """
        kinds = torch.arange(ROADS) % max(len(self.settings.mix), 1)
        squares = torch.bincount(kinds, advantages.square().mean(0)) / torch.bincount(kinds)
        self._squares = squares if self._squares is None else self._squares.lerp(squares, 0.05)
        return self._squares.sqrt()[kinds] + 1e-8

    def _look(self) -> tuple[Any, list[Tensor]]:
        """Each request's row, and all that the critic reads."""
        menu, (rows, count) = self._menu, self._menu.packed()
        seen = menu.observe(rows, count), menu.present().nonzero()[0], menu.state()
        return rows, list(map(torch.from_numpy, seen))

    def _play(self) -> _Slot:
        (rows, seen), status = self._look(), self._roads.state.status
        chosen, controls, log_probs = self.network.actor.draw(seen[0], self._kinds, False)
        self._menu.place(as_asks(chosen, controls, len(self._kinds)), rows, self._plans)
        saved, ended = self._roads.returns(), status["if_missed"].copy()
        self._roads.step_epoch(self._plans, self._steps)
        outcome = (
            self._roads.returns() - saved,
            status["if_missed"] - ended,
            status["phase"] != ENDED,
        )
        self._roads.restart_ended()
        drawn = chosen, controls, log_probs, self.network.critic(*seen)
        return _Slot._make([*seen, *drawn, *(torch.from_numpy(one).float() for one in outcome)])

    def _descend(self, slot: _Slot, advantages: Tensor, spreads: Tensor) -> None:
        actor, critic = self.network.actor, self.network.critic
        log_choice, means = actor(slot.seen, self._kinds)
        log_probs = actor.log_probability(
            log_choice, means, self._kinds, slot.chosen, slot.controls
        )
        ratios, own = (log_probs - slot.log_probs).exp(), (advantages / spreads)[slot.roads]
        own = own - own.mean()
        gain = torch.minimum(ratios * own, ratios.clamp(1 - CLIP, 1 + CLIP) * own).mean()
        entropy = -(log_choice.exp() * log_choice).sum(1).mean()
        errors = critic(slot.seen, slot.roads, slot.state) - slot.values - advantages
        self.network.optimizer.zero_grad()
        (errors.square().mean() - gain - ENTROPY * entropy).backward()
        for part in (actor, critic):
            nn.utils.clip_grad_norm_(part.parameters(), 1.0)
        self.network.optimizer.step()


def _advantages(slots: list[_Slot], last_values: Tensor) -> Tensor:
    """[slot, road], by generalised advantage estimation."""
    usual = sum(slot.saved.sum() for slot in slots) / sum(slot.ended.sum() for slot in slots)
    found, later, following = [], torch.zeros(()), last_values
    for slot in reversed(slots):
        future = DISCOUNT * slot.goes_on * (following + GAE_LAMBDA * later)
        later, following = slot.saved - usual * slot.ended + future - slot.values, slot.values
        found.append(later)
    return torch.stack(found[::-1])
