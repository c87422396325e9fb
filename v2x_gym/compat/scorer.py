"""The structured policy: one small network scores every feasible option."""

from typing import Any, NamedTuple

import torch
from gymnasium import spaces
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn
from torch.distributions import Categorical, Normal
from torch.nn.functional import pad, relu, smooth_l1_loss

from v2x_gym.compat.options_view import split_parts
from v2x_gym.compat.scorer_layout import CLAIM, LINK_FEATURES, RELEVANT, SLOT, layer_sizes
from v2x_gym.views.candidates.layout import Option, Situation
from v2x_gym.views.offsets import CHANNELS_UNIT
from v2x_gym.views.shortlists import MOST_QUICK


class Scores(NamedTuple):
    """The network's output. `offsets` and `relevant` are [sample, option, resource]."""

    choice: Categorical
    offsets: Tensor
    relevant: Tensor
    values: Tensor


class _Packed(NamedTuple):
    """The rows of a padded part that are present, and where each came from."""

    rows: Tensor
    sample: Tensor
    place: Tensor
    first: Tensor
    """For each sample, the index of its first packed row."""


def _pack(part: Tensor) -> _Packed:
    present = part[:, :, 0] > 0
    sample, index = present.nonzero(as_tuple=True)
    counts = present.sum(1)
    return _Packed(part[sample, index], sample, index, counts.cumsum(0) - counts)


def _layers(inputs: int, width: int) -> nn.Module:
    return nn.Sequential(nn.Linear(inputs, width), nn.ReLU(), nn.Linear(width, width), nn.ReLU())


def _add_up(rows: Tensor, owners: Tensor, count: int) -> Tensor:
    return rows.new_zeros(count, rows.shape[1]).index_add(0, owners, rows)


class OptionScorer(nn.Module):
    """Passes messages between pending requests and their helpers, and then scores each option.

    All weights are shared over requests, helpers, cuts and routes, and only the rows that are
    present are computed, so neither the weights nor the work depend on padding. `quick.py` repeats
    its forward pass for one observation, and a test keeps the two equal.
    """

    request: nn.Module
    link: nn.Module
    link_again: nn.Module
    context: nn.Module
    request_again: nn.Module
    context_again: nn.Module

    def __init__(self, width: int, offsets: int, situation: int) -> None:
        super().__init__()
        self._offsets, self._situation, narrow = offsets, situation, width // 2
        for name, sizes in layer_sizes(width, situation).items():
            self.add_module(name, _layers(*sizes))
        self.option = nn.Linear(len(Option._fields) - 1, width)
        self.option_context = nn.Linear(width, width, bias=False)
        self.option_link = nn.Linear(narrow, width, bias=False)
        self.option_hidden = nn.Linear(width, width)
        self.option_heads = nn.Linear(width, 1 + offsets)
        self.request_heads, self.context_value = nn.Linear(width, 2), nn.Linear(width, 1)
        with torch.no_grad():
            for heads in (self.option_heads, self.request_heads):
                heads.weight *= 0.01
                heads.bias.zero_()

    def forward(self, observations: Tensor) -> Scores:
        """Score a batch of observations."""
        parts, count = split_parts(observations), len(observations)
        situation = parts.situation[:, 0, : self._situation]
        pending, links, options = map(_pack, (parts.pending, parts.links, parts.options))

        requests = self.request(torch.cat([pending.rows, situation[pending.sample]], 1))
        asker = links.rows[:, 1].long() + pending.first[links.sample]
        helper = links.rows[:, 2].long() + links.first[links.sample]
        wishes = self.link(
            torch.cat([requests.index_select(0, asker), links.rows[:, LINK_FEATURES:]], 1)
        )
        rivals = _add_up(wishes, helper, len(wishes)).index_select(0, helper) - wishes
        chances = self.link_again(torch.cat([wishes, rivals], 1))

        # Row 0, the request to decide, is pooled apart from the later ones.
        pool = 2 * pending.sample + (pending.place > 0)
        context = self.context(torch.cat([situation, _pool(requests, pool, count)], 1))
        news = [context.index_select(0, pending.sample), _add_up(chances, asker, len(requests))]
        requests = requests + self.request_again(torch.cat([requests, *news], 1))
        context = context + self.context_again(
            torch.cat([context, _pool(requests, pool, count)], 1)
        )
        worth, claim = self.request_heads(requests).split(1, dim=1)
        values = self.context_value(context) + _add_up(worth, pending.sample, count)

        # Options without a helper point at a row of zeros.
        slot = options.rows[:, SLOT].long()
        link = torch.where(slot > 0, links.first[options.sample] + slot, 0)
        hidden = (
            self.option(torch.cat([options.rows[:, :SLOT], options.rows[:, SLOT + 1 :]], 1))
            + self.option_context(context).index_select(0, options.sample)
            + pad(self.option_link(chances), (0, 0, 1, 0)).index_select(0, link)
        )
        heads = self.option_heads(relu(self.option_hidden(relu(hidden))))
        heads = heads.new_zeros(count, MOST_QUICK, 1 + self._offsets).index_put(
            (options.sample, options.place), heads
        )
        logits = (4 * heads[:, :, 0]).masked_fill(parts.options[:, :, 0] == 0, -1e9)
        offsets = (
            heads[:, :, 1:]
            + pad(_share_offset(pending, claim, pool, count), (0, self._offsets - 1))[:, None]
        )
        choice = Categorical(logits=logits, validate_args=False)
        return Scores(choice, offsets, parts.options[:, :, RELEVANT[: self._offsets]], values)


def _pool(requests: Tensor, pool: Tensor, count: int) -> Tensor:
    """Sums, compressed so that many more requests than in training stay in range."""
    return torch.log1p(_add_up(requests, pool, 2 * count)).view(count, -1)


def _share_offset(pending: _Packed, claim: Tensor, pool: Tensor, count: int) -> Tensor:
    """Attention over the requests: how the band's split moves when each claim is reweighted."""
    usual = pending.rows[:, CLAIM, None]
    claims = torch.cat([usual, usual * (2 * claim).clamp(-8, 8).exp()], 1)
    own, later = (_add_up(claims, pool, 2 * count) + 1e-9).view(count, 2, 2).unbind(1)
    shares = (own / (own + later)).log()
    return (shares[:, 1:] - shares[:, :1]) / CHANNELS_UNIT


class StructuredPolicy(BasePolicy):
    """For PPO: a masked categorical choice of option, then Gaussian offsets given that choice.

    It reads that many columns of the `situation`, and sets the offsets that its action space has.
    """

    def __init__(
        self,
        observation_space: spaces.Space[Any],
        action_space: spaces.Space[Any],
        lr_schedule: Schedule,
        width: int = 64,
        situation: int = len(Situation._fields),
        log_std_init: float = 0.0,
        use_sde: bool = False,
    ) -> None:
        super().__init__(observation_space, action_space)
        offsets = (action_space.shape or ())[0] - 1
        self.scorer = OptionScorer(width, offsets, situation)
        self.log_std = nn.Parameter(torch.full((offsets,), log_std_init))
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
        """Values, log probabilities, and a bonus that PPO takes for the entropy.

        The bonus is the options' mean log probability. Entropy has no gradient once a choice is
        certain, so a run that had drifted into dropping heavy requests would never try again.
        """
        scores = self.scorer(obs)
        listed = split_parts(obs).options[:, :, 0]
        bonus = (scores.choice.logits * listed).sum(1) / listed.sum(1)
        return scores.values, self._log_prob(scores, actions), bonus

    def mistakes(self, obs: Tensor, actions: Tensor) -> tuple[Tensor, Tensor]:
        """Values, and a distance from the actions that a few far offsets cannot dominate."""
        scores, option = self.scorer(obs), actions[:, 0].long()
        offsets, relevant = self._offsets(scores, option)
        errors = smooth_l1_loss(offsets.mean, actions[:, 1:], reduction="none", beta=0.3)
        return scores.values, (errors * relevant).sum(1) - scores.choice.log_prob(option)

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
