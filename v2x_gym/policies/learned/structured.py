"""The structured policy: one small network scores every feasible option."""

from typing import Any, NamedTuple

import torch
from gymnasium import spaces
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn
from torch.distributions import Categorical, Normal
from torch.nn.functional import relu

from v2x_gym.policies.learned.options import HELPERS, OPTIONS, RESOURCES
from v2x_gym.policies.learned.percepts import Option, Pending, Rivalry, Situation
from v2x_gym.policies.learned.views import split_percept

_SLOT = Option._fields.index("slot")


class Scores(NamedTuple):
    """The network's output. `offsets` and `relevant` are [sample, option, resource]."""

    choice: Categorical
    offsets: Tensor
    relevant: Tensor
    values: Tensor


def _layers(inputs: int, width: int) -> nn.Module:
    return nn.Sequential(nn.Linear(inputs, width), nn.ReLU(), nn.Linear(width, width), nn.ReLU())


def _add_up(rows: Tensor, owners: Tensor, count: int) -> Tensor:
    return rows.new_zeros(count, rows.shape[1]).index_add(0, owners, rows)


class OptionScorer(nn.Module):
    """Pools the pending requests into a context, and scores each option in it.

    All weights are shared over requests, helpers, cuts and routes, and only the rows that are
    present are computed, so neither the weights nor the work depend on padding.
    """

    def __init__(self, width: int) -> None:
        super().__init__()
        situation = len(Situation._fields)
        self.request = _layers(len(Pending._fields) + situation, width)
        self.context = _layers(situation + 2 * width, width)
        self.request_again = _layers(2 * width, width)
        self.context_again = _layers(3 * width, width)
        self.rivalry = _layers(width + len(Rivalry._fields) - 3, width)
        self.option = nn.Linear(len(Option._fields) - 1, width)
        self.option_context = nn.Linear(width, width, bias=False)
        self.option_rivals = nn.Linear(width, width, bias=False)
        self.option_hidden = nn.Linear(width, width)
        self.heads = nn.Linear(width, 1 + RESOURCES)
        self.request_value, self.context_value = nn.Linear(width, 1), nn.Linear(width, 1)
        with torch.no_grad():
            self.heads.weight *= 0.01
            self.heads.bias.zero_()

    def forward(self, observations: Tensor) -> Scores:
        """Score a batch of observations."""
        situation, options, rivalries, pending = split_percept(observations)
        situation, count = situation[:, 0], len(observations)

        present = pending[:, :, 0] > 0
        owner, row = present.nonzero(as_tuple=True)
        # Row 0, the request to decide, is pooled apart from the later ones.
        pool = 2 * owner + (row > 0)
        requests = self.request(torch.cat([pending[owner, row], situation[owner]], 1))
        context = self.context(torch.cat([situation, self._pool(requests, pool, count)], 1))
        requests = requests + self.request_again(
            torch.cat([requests, context.index_select(0, owner)], 1)
        )
        context = context + self.context_again(
            torch.cat([context, self._pool(requests, pool, count)], 1)
        )
        values = self.context_value(context) + _add_up(self.request_value(requests), owner, count)

        sample, index = (rivalries[:, :, 0] > 0).nonzero(as_tuple=True)
        edges, rows_of = rivalries[sample, index], present.sum(1)
        rivals = requests.index_select(
            0, (rows_of.cumsum(0) - rows_of)[sample] + edges[:, 1].long()
        )
        claims = self.option_rivals(self.rivalry(torch.cat([rivals, edges[:, 3:]], 1)))
        claims = _add_up(
            claims, sample * (HELPERS + 1) + edges[:, 2].long() + 1, count * (HELPERS + 1)
        )

        sample, index = (options[:, :, 0] > 0).nonzero(as_tuple=True)
        listed = options[sample, index]
        hidden = (
            self.option(torch.cat([listed[:, :_SLOT], listed[:, _SLOT + 1 :]], 1))
            + self.option_context(context).index_select(0, sample)
            + claims.index_select(0, sample * (HELPERS + 1) + listed[:, _SLOT].long())
        )
        heads = self.heads(relu(self.option_hidden(relu(hidden))))
        heads = heads.new_zeros(count, OPTIONS, 1 + RESOURCES).index_put((sample, index), heads)
        logits = (4 * heads[:, :, 0]).masked_fill(options[:, :, 0] == 0, -1e9)
        choice = Categorical(logits=logits, validate_args=False)
        return Scores(choice, heads[:, :, 1:], options[:, :, 1 : 1 + RESOURCES], values)

    @staticmethod
    def _pool(requests: Tensor, pool: Tensor, count: int) -> Tensor:
        """Sums, compressed so that many more requests than in training stay in range."""
        return torch.log1p(_add_up(requests, pool, 2 * count)).view(count, -1)


class StructuredPolicy(BasePolicy):
    """For PPO: a masked categorical choice of option, then Gaussian offsets given that choice."""

    def __init__(
        self,
        observation_space: spaces.Space[Any],
        action_space: spaces.Space[Any],
        lr_schedule: Schedule,
        width: int = 64,
        use_sde: bool = False,
    ) -> None:
        super().__init__(observation_space, action_space)
        self.scorer = OptionScorer(width)
        self.log_std = nn.Parameter(torch.zeros(RESOURCES))
        self.optimizer = torch.optim.Adam(self.parameters(), lr_schedule(1), eps=1e-6, fused=True)

    def forward(self, obs: Tensor, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        """Actions, values and log probabilities."""
        scores = self.scorer(obs)
        option = scores.choice.logits.argmax(1) if deterministic else scores.choice.sample()
        offsets, _ = self._offsets(scores, option)
        drawn = offsets.mean if deterministic else offsets.sample()
        actions = torch.cat([option[:, None].float(), drawn], 1)
        return actions, scores.values, self._log_prob(scores, actions)

    def evaluate_actions(self, obs: Tensor, actions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Values, log probabilities, and the entropy of the choice."""
        scores = self.scorer(obs)
        return scores.values, self._log_prob(scores, actions), scores.choice.entropy()

    def predict_values(self, obs: Tensor) -> Tensor:
        """The expected return."""
        return self.scorer(obs).values

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        return self(observation, deterministic)[0]

    def _offsets(self, scores: Scores, option: Tensor) -> tuple[Normal, Tensor]:
        samples = torch.arange(len(option))
        offsets = Normal(scores.offsets[samples, option], self.log_std.exp(), validate_args=False)
        return offsets, scores.relevant[samples, option]

    def _log_prob(self, scores: Scores, actions: Tensor) -> Tensor:
        option = actions[:, 0].long()
        offsets, relevant = self._offsets(scores, option)
        return scores.choice.log_prob(option) + (offsets.log_prob(actions[:, 1:]) * relevant).sum(1)
