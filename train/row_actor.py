"""The actor of the joint and the multi-agent example. It maps a request's row to its action.

Gaussian noise on all 13 entries learns slowly: picks are steps, and dials are flat near 0. So this
actor draws the device from a categorical, and the cubes of three dials from a Gaussian.
"""

import torch
from torch import Tensor, nn
from torch.distributions import Categorical, Normal

DIALS = {"subchannels": 0.1, "power": 0.3, "request_speed": 0.05}
"""With the first noise of each. The other dials stay at their usual values."""


def layers(inputs: int, outputs: int) -> nn.Sequential:
    last = nn.Linear(64, outputs)
    with torch.no_grad():
        last.weight *= 0.1
        last.bias.zero_()
    return nn.Sequential(nn.Linear(inputs, 64), nn.ReLU(), nn.Linear(64, 64), nn.ReLU(), last)


class RowActor(nn.Module):
    """Device 0 is the RSUs, and the others are the helpers."""

    def __init__(self, observation_names: list[str], action_names: list[str]) -> None:
        super().__init__()
        place = {name: index for index, name in enumerate(observation_names)}
        traits = [name.removeprefix("helper0.") for name in place if name.startswith("helper0.")]
        self.helpers = torch.tensor([[place[f"helper{h}.{t}"] for t in traits] for h in range(8)])
        self.others = [place[name] for name in place if not name.startswith(("helper", "subtask"))]
        self.tier, self.helper, *self.dials = map(action_names.index, ["tier", "helper", *DIALS])
        self.entries, self.noise = len(action_names), torch.tensor(list(DIALS.values()))
        self.score, self.amounts = (
            layers(len(self.others) + len(traits), 1),
            layers(len(place), len(DIALS)),
        )
        self.log_std = nn.Parameter(torch.zeros(len(DIALS)))

    def act(self, rows: Tensor, deterministic: bool = False) -> Tensor:
        devices, cubes, helpers = self._distributions(rows)
        device = devices.mode if deterministic else devices.sample()
        cube = cubes.mean if deterministic else cubes.sample()
        actions = torch.zeros(len(rows), self.entries)
        actions[:, self.tier] = torch.where(device == 0, 1.0, -1.0)
        actions[:, self.helper] = (device - 0.5) / helpers.clamp(min=1)
        actions[:, self.dials] = cube.sign() * cube.abs() ** (1 / 3)
        return actions

    def log_prob(self, rows: Tensor, actions: Tensor) -> Tensor:
        devices, cubes, helpers = self._distributions(rows)
        device = (actions[:, self.helper] * helpers.clamp(min=1) + 0.5).round()
        return devices.log_prob(device) + cubes.log_prob(actions[:, self.dials] ** 3).sum(1)

    def _distributions(self, rows: Tensor) -> tuple[Categorical, Normal, Tensor]:
        helpers = rows[:, self.helpers]
        present = helpers[:, :, 0] > 0
        row, slot = present.nonzero(as_tuple=True)
        scores = self.score(torch.cat([rows[:, self.others][row], helpers[present]], 1))[:, 0]
        logits = torch.full((len(rows), 1 + present.shape[1]), -1e9)
        logits[:, 0], logits[row, 1 + slot] = 0.0, 4 * scores
        cubes = Normal(self.noise * self.amounts(rows), self.noise * self.log_std.exp(), False)
        return Categorical(logits=logits, validate_args=False), cubes, present.sum(1)
