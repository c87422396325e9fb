"""The actor of the joint and the multi-agent example. It maps a request's row to its action.

Gaussian noise on all 13 entries learns slowly: picks are steps, dials are flat near 0, and it never
tries the drop. So this actor draws the choice from a categorical, and the cubes of two dials from a
Gaussian.
"""

import math

import torch
from torch import Tensor, nn
from torch.distributions import Categorical, Normal

DROP, FIRST_RSU, LATER_RSU, FIRST_HELPER = range(4)
DIALS = {"subchannels": 0.1, "power": 0.03}
"""With the first noise of each. The other dials stay at their usual values."""
PENALTY = 20.0
"""In the observation's unit of cost."""
CROWDED = {"vehicles": 38}
"""The examples train on this scenario, where the hard cases of `highway` are more common."""


def layers(inputs: int, outputs: int) -> nn.Sequential:
    last = nn.Linear(64, outputs)
    with torch.no_grad():
        last.weight *= 0.1
        last.bias.zero_()
    return nn.Sequential(nn.Linear(inputs, 64), nn.ReLU(), nn.Linear(64, 64), nn.ReLU(), last)


def unsquash(rows: Tensor) -> Tensor:
    """Nearly the logarithms of the ratios that an observation stands for."""
    return torch.atanh(0.98 * rows)


class RowActor(nn.Module):
    """One network scores each helper. Another scores the other choices, and sets the dials.

    A learned multiple of each choice's observed log cost is taken off its score. So what the common
    choices teach also holds for the drop, which seldom pays.
    """

    def __init__(self, observation_names: list[str], action_names: list[str]) -> None:
        super().__init__()
        place = {name: index for index, name in enumerate(observation_names)}
        traits = [name.removeprefix("helper0.") for name in place if name.startswith("helper0.")]
        self.helpers = torch.tensor([[place[f"helper{h}.{t}"] for t in traits] for h in range(8)])
        self.others = [place[name] for name in place if not name.startswith(("helper", "subtask"))]
        self.entry = {name: index for index, name in enumerate(action_names)}
        self.dials = [self.entry[name] for name in DIALS]
        self.noise = torch.tensor(list(DIALS.values()))
        self.score = layers(len(self.others) + len(traits), 1)
        self.rest = layers(len(self.others) + len(traits), FIRST_HELPER + len(DIALS))
        devices = ["offer"] * FIRST_HELPER + [f"helper{h}" for h in range(8)]
        self.costs = [place[f"{device}.cost"] for device in devices]
        self.thrift = nn.Parameter(torch.tensor(0.5))
        self.log_std = nn.Parameter(torch.zeros(len(DIALS)))

    def act(self, rows: Tensor, deterministic: bool = False) -> Tensor:
        choices, cubes, helpers = self._distributions(rows)
        choice = choices.mode if deterministic else choices.sample()
        cube = cubes.mean if deterministic else cubes.sample()
        actions = torch.zeros(len(rows), len(self.entry))
        actions[:, self.entry["drop"]] = (choice == DROP).float()
        actions[:, self.entry["tier"]] = (choice < FIRST_HELPER).float()
        actions[:, self.entry["rsu0_handover"]] = (choice == LATER_RSU).float()
        actions[:, self.entry["helper"]] = (choice - FIRST_HELPER + 0.5) / helpers.clamp(min=1)
        actions[:, self.dials] = cube.sign() * cube.abs() ** (1 / 3)
        return actions

    def judge(self, rows: Tensor, actions: Tensor) -> tuple[Tensor, Tensor]:
        """The log probability of its actions, and a bonus that keeps it trying each choice."""
        choices, cubes, helpers = self._distributions(rows)
        slot = (actions[:, self.entry["helper"]] * helpers.clamp(min=1) - 0.5).round()
        log_prob = choices.log_prob(FIRST_HELPER + slot)
        log_prob = log_prob + cubes.log_prob(actions[:, self.dials] ** 3).sum(1)
        possible = torch.arange(choices.logits.shape[1]) < FIRST_HELPER + helpers[:, None]
        return log_prob, (choices.logits * possible).sum(1) / possible.sum(1)

    def _distributions(self, rows: Tensor) -> tuple[Categorical, Normal, Tensor]:
        others, helpers = unsquash(rows[:, self.others]), unsquash(rows[:, self.helpers])
        present = helpers[:, :, 0] > 0
        row, slot = present.nonzero(as_tuple=True)
        scores = self.score(torch.cat([others[row], helpers[present]], 1))[:, 0]
        rest = self.rest(torch.cat([others, helpers[:, 0]], 1))
        logits = torch.full((len(rows), FIRST_HELPER + present.shape[1]), -1e9)
        logits[:, :FIRST_HELPER], logits[row, FIRST_HELPER + slot] = rest[:, :FIRST_HELPER], scores
        log_costs = 2 * rows[:, self.costs].clamp(min=-0.99).atanh()
        log_costs[:, DROP] = math.log(PENALTY)
        logits = logits - self.thrift * log_costs
        cubes = Normal(self.noise * rest[:, FIRST_HELPER:], self.noise * self.log_std.exp(), False)
        return Categorical(logits=4 * logits, validate_args=False), cubes, present.sum(1)
