"""The network that each vehicle runs on its own observation. It has no built-in rule."""

import math
from pathlib import Path

import torch
from torch import Tensor, nn
from torch.nn.functional import one_hot, relu

from v2x_gym.model.rows import Floats
from v2x_gym.policies.alone import AloneActor
from v2x_gym.policies.neural.actor import load_weights, one_thread
from v2x_gym.policies.neural.runs import WEIGHTS, read_arrays
from v2x_gym.policies.neural.tables import PresentRows
from v2x_gym.simulation.simulator import Simulator
from v2x_gym.views.discrete.layout import (
    ALLOWED,
    CHOICE_COLUMNS,
    DROP,
    TASK_COLUMNS,
    USUAL,
    Indices,
    split_choices,
)

_KINDS = ("drop", "wait", "local", "cell", "cloud", "helper", "wire_to_rsu", "split")
_SPREADS = (0.4, 0.3, 0.2)
"""The standard deviations of the controls at the start."""


class VehicleNetwork(nn.Module):
    """One small network reads each allowed choice, beside the task and the mean of all choices.

    It gives the choice a score and controls. So its size does not depend on the number of cells.
    """

    def __init__(self, width: int) -> None:
        super().__init__()
        self.task, self.kind = nn.Linear(len(TASK_COLUMNS), width), nn.Embedding(len(_KINDS), width)
        self.choice, self.hidden = nn.Linear(len(CHOICE_COLUMNS), width), nn.Linear(width, width)
        self.context, self.last = nn.Linear(width, width), nn.Linear(width, width)
        self.heads = nn.Linear(width, 1 + len(USUAL))
        self.log_std = nn.Parameter(torch.tensor(_SPREADS).log())
        with torch.no_grad():
            self.kind.weight *= 0.3
            self.heads.weight *= 0.01
            self.heads.bias.zero_()

    def forward(self, observations: Tensor, kinds: Tensor) -> tuple[Tensor, Tensor]:
        """The log probability of each choice, and the means of its controls."""
        task, choices, _ = split_choices(observations, len(kinds))
        allowed = (choices[:, :, ALLOWED] > 0.5) | (torch.arange(len(kinds)) == DROP)
        rows = PresentRows(choices, allowed)
        own = rows.each(self.task(task[:, 0])) + self.kind(kinds.expand_as(allowed)[allowed])
        hidden = relu(self.hidden(relu(self.choice(rows.values) + own)))
        context = self.context(rows.pooled(hidden).sum(1) / allowed.sum(1, keepdim=True))
        heads = rows.table(self.heads(relu(self.last(hidden) + rows.each(context))))
        scores = (4 * heads[:, :, 0]).masked_fill(~rows.present, -1e9)
        return scores.log_softmax(1), heads[:, :, 1:] + torch.tensor(USUAL)

    def draw(self, observations: Tensor, kinds: Tensor, deterministic: bool) -> tuple[Tensor, ...]:
        """Choices, their controls, and the log probability of both."""
        log_choice, means = self(observations, kinds)
        noise = 0.0 if deterministic else torch.empty_like(log_choice).exponential_().log()
        chosen = (log_choice - noise).argmax(1)
        controls = means[torch.arange(len(means)), chosen]
        if not deterministic:
            controls = controls + self.log_std.exp() * torch.randn_like(controls)
        return chosen, controls, self.log_probability(log_choice, means, kinds, chosen, controls)

    def log_probability(
        self, log_choice: Tensor, means: Tensor, kinds: Tensor, chosen: Tensor, controls: Tensor
    ) -> Tensor:
        """That of actions. A control counts only where it has an effect."""
        taken = torch.arange(len(means)), chosen
        errors = (controls - means[taken]) * (-self.log_std).exp()
        densities = -0.5 * (errors**2 + math.log(2 * math.pi)) - self.log_std
        return log_choice[taken] + (densities * _EFFECTS[kinds[chosen]]).sum(1)


_ON_A_BAND = ("cell", "cloud", "wire_to_rsu", "split")
_EFFECTS = torch.tensor(
    [
        [kind in _ON_A_BAND, kind in (*_ON_A_BAND, "helper"), kind not in ("drop", "wait", "cloud")]
        for kind in _KINDS
    ]
)
"""[kind, control]"""


def kinds_of(simulator: Simulator) -> Tensor:
    """The kind of each choice."""
    names = Indices.of(simulator.slots).names()
    return torch.tensor([_KINDS.index(name.rstrip("0123456789")) for name in names])


def as_asks(chosen: Tensor, controls: Tensor, choices: int) -> Floats:
    """The continuous actions for choices with controls."""
    return torch.cat([one_hot(chosen, choices), controls.clamp(-1, 1)], 1).numpy()


class VehicleActor(AloneActor):
    """Every vehicle of every world runs the network."""

    def __init__(self, network: VehicleNetwork, simulator: Simulator) -> None:
        super().__init__(simulator, self._choose)
        self._network, self._kinds = network, kinds_of(simulator)

    @classmethod
    def load(cls, folder: Path, width: int, simulator: Simulator) -> "VehicleActor":
        """The weights of a run folder. Its critic is not needed."""
        with torch.random.fork_rng(devices=[]):
            network = VehicleNetwork(width)
        load_weights(
            nn.ModuleDict({"actor": network}), read_arrays(folder / WEIGHTS), folder / WEIGHTS
        )
        return cls(network, simulator)

    def _choose(self, observations: Floats, deterministic: bool) -> Floats:
        with one_thread(), torch.no_grad():
            seen = torch.from_numpy(observations)
            chosen, controls, _ = self._network.draw(seen, self._kinds, deterministic)
        return as_asks(chosen, controls, len(self._kinds))
