"""The public torch module, for `gym.make("V2XMEC-v0", action="candidates")`."""

import math
from pathlib import Path

import torch
from torch import Tensor, nn
from torch.nn.functional import one_hot, pad, relu, smooth_l1_loss, softplus

from v2x_gym._errors import InputError, suggest
from v2x_gym._output import PathLike
from v2x_gym.policies.neural.runs import SHIPPED, WEIGHTS, check_weights, read_arrays, read_run
from v2x_gym.simulation.actions.choosing import ON_TIME, RIGHT_ANGLE
from v2x_gym.simulation.actions.option_lists import CANDIDATES, MOST_CANDIDATES
from v2x_gym.simulation.actions.options import CHANNELS_UNIT, LARGEST_OFFSET, OFFSETS
from v2x_gym.simulation.observations.candidates import COLUMNS, HELPED, MISS_COST, split_tables

WIDTH = 64
_SITUATION, _CANDIDATE, _PENDING = map(len, COLUMNS.values())
_COST, _WAITS, _OVER_CHEAPEST = map(COLUMNS["candidates"].index, ("cost", "waits", "over_cheapest"))
_TYPICAL = COLUMNS["pending"].index("likely_cost")
_SHARING = [
    COLUMNS["pending"].index(name)
    for name in ("claim", "helper_risk", "band_worth", "fewest_subchannels")
]
_RESERVE = 0.7
"""At the start, this share of the fewest subchannels that work is kept for a request."""
_RELEVANT = [
    COLUMNS["candidates"].index(name)
    for name in ("on_rsus", "served", "split", "served", "three_stages")
]
"""For each offset, the column that says whether it has an effect."""
_EARLY = OFFSETS.index("early")
_SPREADS = (1.0, 1.0, 0.6, 0.4, 0.6)
"""The offsets' standard deviations at the start."""
_SPREAD_PACE = 0.25
"""They learn slowly. With little noise, the effect of an offset drowns in that of the traffic."""
_FARTHEST = 0.9 * LARGEST_OFFSET
"""A mean beyond the range of actions would make every action most unlikely."""
_THRIFT = 6.0
"""At the start, a candidate's score is minus this times its `cost`, which is a logarithm."""
_IMPATIENCE = 0.3
"""At the start, waiting counts as this much dearer than the cheapest candidate."""
_RELUCTANCE = 4.0
"""At the start, the drop scores at least this much less than the others."""


class CandidateNetwork(nn.Module):
    """Scores each candidate of a request, and sets its resources. It calls no solver.

    One small network reads every candidate, and another every pending request. So its size does not
    depend on the scenario. At the start it prefers the candidates that cost least now.

    Args:
        width: the size of the hidden layers.
        weights: the name of a shipped network, or a run folder, to start from. It sets the width.

    Examples:
        >>> import torch
        >>> observations, _ = gym.make_vec("V2XMEC-v0", 4, action="candidates").reset(seed=0)
        >>> network = v2x_gym.CandidateNetwork()
        >>> actions, log_probs, bonus, values = network(torch.from_numpy(observations))
    """

    def __init__(self, width: int = WIDTH, weights: PathLike | None = None) -> None:
        super().__init__()
        folder = None if weights is None else _run_folder(weights)
        width = read_run(folder).settings.width if folder else width
        self.situation, self.request = nn.Linear(_SITUATION, 3 * width), nn.Linear(_PENDING, width)
        self.request_hidden, self.context = nn.Linear(width, width), nn.Linear(2 * width, 3 * width)
        self.claim_hidden, self.claim = nn.Linear(width, width), nn.Linear(width, 2)
        self.candidate, self.candidate_hidden = (
            nn.Linear(_CANDIDATE, width),
            nn.Linear(width, width),
        )
        self.mixed, self.heads = nn.Linear(width, width), nn.Linear(width, 1 + len(OFFSETS))
        self.spread = nn.Parameter(torch.tensor(_SPREADS).log() / _SPREAD_PACE)
        self.critic = _Critic(width)
        with torch.no_grad():
            for layer in (self.claim, self.heads):
                layer.weight *= 0.01
                layer.bias.zero_()
        if folder:
            saved = read_arrays(folder / WEIGHTS)
            arrays = {name.removeprefix("network."): array for name, array in saved.items()}
            shapes = {name: tensor.shape for name, tensor in self.state_dict().items()}
            check_weights(arrays, shapes, folder / WEIGHTS)
            self.load_state_dict({name: torch.from_numpy(arrays[name]) for name in shapes})

    @property
    def log_std(self) -> Tensor:
        """The logarithms of the offsets' standard deviations."""
        return _SPREAD_PACE * self.spread

    def forward(
        self, observations: Tensor, actions: Tensor | None = None, deterministic: bool = False
    ) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Draw actions for a batch of observations, or judge the given ones.

        Args:
            observations: a row for each environment.
            actions: earlier actions whose log probabilities are wanted.
            deterministic: take the likeliest action.

        Returns:
            The actions, their log probabilities, a bonus to use in the place of the entropy, and
            the expected returns. The bonus is the candidates' mean log probability. Unlike the
            entropy, it still has a gradient when a choice is almost certain.
        """
        log_choice, means, relevant, listed, values = self._heads(observations)
        samples = torch.arange(len(observations))
        if actions is None:
            actions = self._draw(log_choice, means, deterministic)
        choice, offsets = _taken(actions, listed)
        errors = (offsets - means[samples, choice]) * (-self.log_std).exp()
        log_density = -0.5 * (errors**2 + math.log(2 * math.pi)) - self.log_std
        log_probs = log_choice[samples, choice] + (log_density * relevant[samples, choice]).sum(1)
        bonus = log_choice.clamp(min=-20).mul(listed).sum(1) / listed.sum(1)
        return actions, log_probs, bonus, values

    @torch.no_grad()
    def act(self, observations: Tensor, deterministic: bool = True) -> Tensor:
        """Choose actions, which takes less time than `forward`.

        Args:
            observations: a row for each environment.
            deterministic: take the likeliest action.

        Returns:
            An action for each row.
        """
        return self._draw(*self._heads(observations, with_values=False)[:2], deterministic)

    @torch.no_grad()
    def _draw(self, log_choice: Tensor, means: Tensor, deterministic: bool) -> Tensor:
        noise = 0.0 if deterministic else torch.empty_like(log_choice).exponential_().log()
        choice = (log_choice - noise).argmax(1)
        offsets = means[torch.arange(len(choice)), choice]
        if not deterministic:
            offsets = offsets + self.log_std.exp() * torch.randn_like(offsets)
        entries = offsets.clamp(-LARGEST_OFFSET, LARGEST_OFFSET).atan() / RIGHT_ANGLE
        return torch.cat([one_hot(choice, MOST_CANDIDATES).float(), entries.clamp(-1, 1)], 1)

    def mistakes(self, observations: Tensor, actions: Tensor) -> tuple[Tensor, Tensor]:
        """For imitation: the expected returns, and how far it is from an expert's actions."""
        log_choice, means, relevant, listed, values = self._heads(observations)
        samples, (choice, offsets) = torch.arange(len(actions)), _taken(actions, listed)
        offsets[:, _EARLY] = offsets[:, _EARLY].where(offsets[:, _EARLY] != 0, ON_TIME)
        errors = smooth_l1_loss(means[samples, choice], offsets, reduction="none", beta=0.3)
        return values, (errors * relevant[samples, choice]).sum(1) - log_choice[samples, choice]

    def _heads(
        self, observations: Tensor, with_values: bool = True
    ) -> tuple[Tensor, Tensor, Tensor, Tensor, Tensor]:
        situation, candidates, pending = split_tables(observations)
        situation, count = situation[:, 0], len(observations)
        asks, listed = pending[:, :, 0] > 0.5, candidates[:, :, 0] > 0.5
        asks[:, 0] = listed[:, 0] = True
        # Only the rows that are present are computed. Row 0 is pooled apart from the later ones.
        asker, place = asks.nonzero(as_tuple=True)
        rows, pool = pending[asker, place], 2 * asker + (place > 0)
        for_requests, for_context, for_candidates = self.situation(situation).chunk(3, 1)
        requests = relu(self.request(rows) + for_requests.index_select(0, asker))
        requests = relu(self.request_hidden(requests))
        pooled = _add_up(requests, pool, 2 * count).log1p().view(count, -1)
        for_claims, hidden, more = self.context(pooled).chunk(3, 1)
        for_candidates = for_candidates + more + self.mixed(relu(hidden + for_context))

        factors = self.claim(relu(self.claim_hidden(requests) + for_claims.index_select(0, asker)))
        wider = pad(_band_offset(rows, factors, pool, count), (0, len(OFFSETS) - 1))

        cheapest = candidates[:, :, _COST].masked_fill(~listed, math.inf).amin(1)
        owner, place = listed.nonzero(as_tuple=True)
        shown = candidates[owner, place]
        hidden = relu(self.candidate(shown) + for_candidates.index_select(0, owner))
        heads = self.heads(relu(self.candidate_hidden(hidden)))
        costs = shown[:, _COST].where(shown[:, _WAITS] <= 0, cheapest[owner] + _IMPATIENCE)
        scores = 4 * heads[:, 0] - _THRIFT * costs
        width, cells = int(place.max()) + 1, (owner, place)
        others = scores.new_full((count, width + 1), -1e4).index_put(cells, scores)[:, 1:]
        # The drop is scored against all the others, and moves slowly. An agent that drops hard
        # requests early in its training would never learn to serve them.
        drop = heads[place == 0, 0] - _RELUCTANCE - 2 * candidates[:, 0, _OVER_CHEAPEST]
        logits = torch.cat([drop[:, None], others.log_softmax(1)[:, :-1]], 1).masked_fill(
            ~listed[:, :width], -1e9
        )
        means = heads.new_zeros(count, width, len(OFFSETS)).index_put(cells, heads[:, 1:])
        relevant = candidates[:, :width, _RELEVANT].clamp(0, 1)
        values = self.critic(situation, rows, asker, pool) if with_values else torch.empty(0)
        means = (means + wider[:, None]).clamp(-_FARTHEST, _FARTHEST)
        return logits.log_softmax(1), means, relevant, listed[:, :width], values


class _Critic(nn.Module):
    """Minus the cost that is still to come, in penalties. Each pending request adds its part."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.request, self.situation = nn.Linear(_PENDING, width), nn.Linear(_SITUATION, 2 * width)
        self.pooled, self.hidden = nn.Linear(2 * width, width), nn.Linear(width, width)
        self.part, self.rest = nn.Linear(width, 1), nn.Linear(width, 1)
        with torch.no_grad():
            for layer in (self.part, self.rest):
                layer.weight *= 0.01
                layer.bias.zero_()
        self.in_penalties = True
        """If not, it is in the unit of the observation's costs."""

    def forward(self, situation: Tensor, rows: Tensor, asker: Tensor, pool: Tensor) -> Tensor:
        count, (near, far) = len(situation), self.situation(situation).chunk(2, 1)
        requests = relu(self.request(rows) + near.index_select(0, asker))
        context = self.pooled(_add_up(requests, pool, 2 * count).log1p().view(count, -1)) + far
        parts = self.part(relu(self.hidden(requests) + context.index_select(0, asker)))
        logs = (parts + rows[:, _TYPICAL, None] / 0.7).clamp(max=9)
        costs = _add_up(0.1 * logs.exp(), asker, count)
        if self.in_penalties:
            costs = costs * 10 * (-situation[:, MISS_COST, None].clamp(min=0) / 0.7).exp()
        return -(costs + 0.1 * self.rest(relu(context))).flatten()


def _band_offset(rows: Tensor, factors: Tensor, pool: Tensor, count: int) -> Tensor:
    """Attention over the requests. Each has a reserve of the band, and a weight in the rest.

    Both are columns of its row, times a learned factor. The result leads from the environment's
    fair share to the first request's share by these.
    """
    usual, risk, worth, fewest = rows[:, _SHARING].clamp(min=0).unbind(1)
    need = (HELPED + (1 - HELPED) * risk).where(pool % 2 > 0, 1.0)
    bases = torch.stack([_RESERVE * fewest / 4 * (fewest < 4), worth + 0.01], 1) * need[:, None]
    claims = torch.cat([usual[:, None], bases * (2 * factors).clamp(-8, 8).exp()], 1)
    first, later = (_add_up(claims, pool, 2 * count) + 1e-9).view(count, 2, 3).unbind(1)
    reserved = first[:, 1] + later[:, 1]
    rest, shares = softplus(1 - reserved, beta=10), first / (first + later)
    share = (first[:, 1] + rest * shares[:, 2]) / (reserved + rest)
    return (share / shares[:, 0]).clamp(0.05, 20).log()[:, None] / CHANNELS_UNIT


def _add_up(rows: Tensor, owners: Tensor, count: int) -> Tensor:
    return rows.new_zeros(count, rows.shape[1]).index_add(0, owners, rows)


def _taken(actions: Tensor, listed: Tensor) -> tuple[Tensor, Tensor]:
    """The candidate and the offsets that the environment reads from actions."""
    choice = actions[:, : listed.shape[1]].masked_fill(~listed, -2).argmax(1)
    return choice, (RIGHT_ANGLE * actions[:, MOST_CANDIDATES:]).tan()


def _run_folder(weights: PathLike) -> Path:
    folder = SHIPPED / weights if str(weights) in _shipped() else Path(weights)
    if not folder.is_dir():
        raise InputError(
            f"weights: no network {str(weights)!r}; {suggest(str(weights), _shipped())}"
        )
    if (network := read_run(folder).settings.network) != CANDIDATES:
        raise InputError(
            f"weights: {weights} is a {network} network, and does not see the candidates"
        )
    return folder


def _shipped() -> list[str]:
    return sorted(folder.name for folder in SHIPPED.iterdir())
