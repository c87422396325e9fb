"""The public torch module, for `gym.make("V2XMEC-v0", action="candidates")`."""

import math
from collections.abc import Sequence
from pathlib import Path

import torch
from torch import Tensor, nn
from torch.nn.functional import pad, relu, smooth_l1_loss, softplus

from v2x_gym._errors import InputError, whole_number
from v2x_gym._output import PathLike
from v2x_gym.policies.neural import priors
from v2x_gym.policies.neural.runs import WEIGHTS, check_weights, read_arrays, read_run, shipped_runs
from v2x_gym.policies.neural.tables import PresentRows, read_tables, rows_of
from v2x_gym.views.candidates.layout import COLUMNS, LOG_UNIT, MISS_COST
from v2x_gym.views.candidates.listing import CANDIDATES, MOST_CANDIDATES
from v2x_gym.views.candidates.pending import HELPED
from v2x_gym.views.offsets import CHANNELS_UNIT, LARGEST_OFFSET, OFFSETS, ON_TIME, RIGHT_ANGLE

WIDTH = 64
_SITUATION, _CANDIDATE, _PENDING = map(len, COLUMNS.values())
_TYPICAL = COLUMNS["pending"].index("likely_cost")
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


class CandidateNetwork(nn.Module):
    """Scores each candidate of a task, and sets its resources. It calls no solver.

    One small network reads every candidate, and another every pending task. So its size does not
    depend on the scenario. At the start it prefers the candidates that cost least now.
    It refuses observations that were normalised or rescaled.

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
        width = read_run(folder).settings.width if folder else whole_number("width", width, 1)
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

    def set_spreads(self, spreads: Sequence[float]) -> None:
        """Set those standard deviations."""
        if len(spreads) != len(OFFSETS) or not all(0 < one < math.inf for one in spreads):
            raise InputError(f"spreads: expected {len(OFFSETS)} numbers above 0, got {spreads!r}")
        with torch.no_grad():
            self.spread.copy_(torch.tensor(spreads).log() / _SPREAD_PACE)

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
        if actions is None:
            actions = self._draw(log_choice, means, deterministic)
        choice, offsets = _taken(actions.to(means.dtype), listed)
        errors = (offsets - _at(means, choice)) * (-self.log_std).exp()
        log_density = -0.5 * (errors**2 + math.log(2 * math.pi)) - self.log_std
        log_probs = _at(log_choice, choice) + (log_density * _at(relevant, choice)).sum(1)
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
        offsets = _at(means, choice)
        if not deterministic:
            offsets = offsets + self.log_std.exp() * torch.randn_like(offsets)
        entries = offsets.clamp(-LARGEST_OFFSET, LARGEST_OFFSET).atan() / RIGHT_ANGLE
        scores = choice[:, None] == torch.arange(MOST_CANDIDATES, device=choice.device)
        return torch.cat([scores.to(entries.dtype), entries.clamp(-1, 1)], 1)

    def mistakes(self, observations: Tensor, actions: Tensor) -> tuple[Tensor, Tensor]:
        """For imitation: the expected returns, and how far it is from an expert's actions."""
        log_choice, means, relevant, listed, values = self._heads(observations)
        choice, offsets = _taken(actions.to(means.dtype), listed)
        offsets[:, _EARLY] = offsets[:, _EARLY].where(offsets[:, _EARLY] != 0, ON_TIME)
        errors = smooth_l1_loss(_at(means, choice), offsets, reduction="none", beta=0.3)
        return values, (errors * _at(relevant, choice)).sum(1) - _at(log_choice, choice)

    def _heads(
        self, observations: Tensor, with_values: bool = True
    ) -> tuple[Tensor, Tensor, Tensor, Tensor, Tensor]:
        situation, candidates, pending = read_tables(observations, self.spread.dtype)
        situation, asking, shown = situation[:, 0], rows_of(pending), rows_of(candidates)
        for_requests, for_context, for_candidates = self.situation(situation).chunk(3, 1)
        requests = relu(self.request(asking.values) + asking.each(for_requests))
        requests = relu(self.request_hidden(requests))
        pooled = asking.pooled(requests).log1p().flatten(1)
        for_claims, hidden, more = self.context(pooled).chunk(3, 1)
        for_candidates = for_candidates + more + self.mixed(relu(hidden + for_context))

        factors = self.claim(relu(self.claim_hidden(requests) + asking.each(for_claims)))
        wider = pad(_band_offset(asking, factors), (0, len(OFFSETS) - 1))

        hidden = relu(self.candidate(shown.values) + shown.each(for_candidates))
        heads, listed = shown.table(self.heads(relu(self.candidate_hidden(hidden)))), shown.present
        candidates = candidates[:, : listed.shape[1]]
        costs = candidates[:, :, priors.COST]
        cheapest = costs.masked_fill(~listed, math.inf).amin(1, keepdim=True)
        costs = costs.where(candidates[:, :, priors.WAITS] <= 0, cheapest + priors.IMPATIENCE)
        others = (4 * heads[:, :, 0] - priors.THRIFT * costs).masked_fill(~listed, -1e4)[:, 1:]
        # The drop is scored against all the others, and moves slowly. An agent that drops hard
        # requests early in its training would never learn to serve them.
        drop = heads[:, :1, 0] - priors.RELUCTANCE - 2 * candidates[:, :1, priors.OVER_CHEAPEST]
        logits = torch.cat([drop, others.log_softmax(1)], 1).masked_fill(~listed, -1e9)
        relevant = candidates[:, :, _RELEVANT].clamp(0, 1)
        values = self.critic(situation, asking) if with_values else torch.empty(0)
        means = (heads[:, :, 1:] + wider[:, None]).clamp(-priors.FARTHEST, priors.FARTHEST)
        return logits.log_softmax(1), means, relevant, listed, values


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

    def forward(self, situation: Tensor, asking: PresentRows) -> Tensor:
        near, far = self.situation(situation).chunk(2, 1)
        requests = relu(self.request(asking.values) + asking.each(near))
        context = self.pooled(asking.pooled(requests).log1p().flatten(1)) + far
        parts = self.part(relu(self.hidden(requests) + asking.each(context)))
        logs = (parts + asking.values[..., _TYPICAL, None] / LOG_UNIT).clamp(max=9)
        costs = asking.pooled(0.1 * logs.exp()).sum(1)
        if self.in_penalties:
            costs = costs * 10 * (-situation[:, MISS_COST, None].clamp(min=0) / LOG_UNIT).exp()
        return -(costs + 0.1 * self.rest(relu(context))).flatten()


def _band_offset(asking: PresentRows, factors: Tensor) -> Tensor:
    """Attention over the requests. Each has a reserve of the band, and a weight in the rest.

    Both are columns of its row, times a learned factor. The result leads from the environment's
    fair share to the first request's share by these.
    """
    usual, risk, worth, fewest = asking.values[..., list(priors.SHARING)].clamp(min=0).unbind(-1)
    need = (HELPED + (1 - HELPED) * risk).where(asking.later, 1.0)
    bases = torch.stack([priors.RESERVE * fewest / 4 * (fewest < 4), worth + 0.01], -1)
    claims = bases * need[..., None] * (2 * factors).clamp(-8, 8).exp()
    tiny = claims.new_full((3,), 1e-9)  # the ONNX exporter would take so small a scalar for 0
    first, later = (asking.pooled(torch.cat([usual[..., None], claims], -1)) + tiny).unbind(1)
    reserved = first[:, 1] + later[:, 1]
    rest, shares = softplus(1 - reserved, beta=10), first / (first + later)
    share = (first[:, 1] + rest * shares[:, 2]) / (reserved + rest)
    return (share / shares[:, 0]).clamp(0.05, 20.0).log()[:, None] / CHANNELS_UNIT


def _at(table: Tensor, choice: Tensor) -> Tensor:
    """Each sample's row of that number."""
    return table[torch.arange(choice.shape[0], device=choice.device), choice]


def _taken(actions: Tensor, listed: Tensor) -> tuple[Tensor, Tensor]:
    """The candidate and the offsets that the environment reads from actions."""
    choice = actions[:, : listed.shape[1]].masked_fill(~listed, -2).argmax(1)
    return choice, (RIGHT_ANGLE * actions[:, MOST_CANDIDATES:]).tan()


def _run_folder(weights: PathLike) -> Path:
    folder = shipped_runs().get(str(weights), Path(weights))
    if not folder.is_dir():
        raise InputError(
            f"weights: no network {str(weights)!r}; give a run folder or 'ppo-general-2'"
        )
    if (network := read_run(folder).settings.network) != CANDIDATES:
        raise InputError(
            f"weights: {weights} is a {network} network, and does not see the candidates"
        )
    return folder
