"""How `CandidateNetwork` reads its observations. The first column of a table flags its rows."""

import math

import torch
from torch import Tensor

from v2x_gym._errors import InputError
from v2x_gym.views.candidates.layout import LARGEST_FEATURE, SHAPES, SIZE, Tables

_is_exporting = getattr(torch.compiler, "is_exporting", torch.compiler.is_compiling)
_MILD_NOISE = 0.1
"""The largest median error of the flags."""


def is_recorded() -> bool:
    """Whether torch is recording a graph, in which no size may depend on the values."""
    return bool(torch.jit.is_tracing() or _is_exporting())  # type: ignore[attr-defined]


def read_tables(observations: Tensor, dtype: torch.dtype) -> Tables:
    """The tables of a batch, which must be as the environment gave it."""
    shape = tuple(observations.shape)
    if not is_recorded() and (not isinstance(observations, Tensor) or shape[1:] != (SIZE,)):
        raise InputError(
            f"observations: expected a tensor of the shape (n, {SIZE}), from an environment with "
            f'action="candidates" and no frame stacking; got {type(observations).__name__} {shape}'
        )
    observations = observations.to(dtype)
    parts = observations.split(list(map(math.prod, SHAPES)), 1)
    tables = Tables(*(part.reshape(-1, *own) for part, own in zip(parts, SHAPES, strict=True)))
    if not is_recorded() and _is_rescaled(observations.detach(), tables):
        raise InputError(
            "the candidates' flags are not 0 or 1, so the observations were normalised or "
            "rescaled. This network needs them as they are: give VecNormalize norm_obs=False, "
            "and remove NormalizeObservation and other wrappers that rescale them"
        )
    return tables


def _is_rescaled(observations: Tensor, tables: Tables) -> bool:
    """Noise moves all flags a little, while a change of scale moves some much further."""
    flags = torch.cat([tables.candidates[:, :, 0], tables.pending[:, :, 0]], 1).detach()
    present = flags > 0.5
    deciding = present.any(1)
    present[:, 0] = present[:, SHAPES[1][0]] = deciding
    errors = (flags - present.to(flags.dtype)).abs()
    if not errors.any():
        return False
    noise = errors.median(1).values
    wrong = (noise > _MILD_NOISE) | (errors.amax(1) > 15 * noise + 0.2 * deciding)
    # Programs try a model on the bounds and on samples of the space, which show no traffic.
    spread = observations.std(1)
    made_up = (spread == 0) | ((spread - LARGEST_FEATURE / math.sqrt(3)).abs() < 0.5)
    return bool((wrong & ~made_up).any())


class PresentRows:
    """The rows of a table that are present, packed one after the other. Only they are computed."""

    def __init__(self, table: Tensor, present: Tensor) -> None:
        self._owner, self._place = present.nonzero(as_tuple=True)
        self.values, self.later = table[self._owner, self._place], self._place > 0
        self.present = present[:, : int(self._place.max()) + 1]
        """[sample, row], as far as any sample has a row."""

    def each(self, of_samples: Tensor) -> Tensor:
        """For each row, the value of its sample."""
        return of_samples.index_select(0, self._owner)

    def pooled(self, rows: Tensor) -> Tensor:
        """[sample, 2, column]: the first row, and the sum of the later ones."""
        count, columns = len(self.present), rows.shape[1]
        sums = rows.new_zeros(2 * count, columns).index_add(0, 2 * self._owner + self.later, rows)
        return sums.view(count, 2, columns)

    def table(self, rows: Tensor) -> Tensor:
        """[sample, row, column], with zeros where a row is absent."""
        empty = rows.new_zeros(*self.present.shape, rows.shape[1])
        return empty.index_put((self._owner, self._place), rows)


class AllRows(PresentRows):
    """The same for a recorded graph. All rows are computed, and the absent ones then masked."""

    def __init__(self, table: Tensor, present: Tensor) -> None:
        self.values, self.present = table, present
        self.later = torch.arange(table.shape[1], device=table.device) > 0

    def each(self, of_samples: Tensor) -> Tensor:
        return of_samples[:, None]

    def pooled(self, rows: Tensor) -> Tensor:
        return torch.stack([rows[:, 0], self.table(rows)[:, 1:].sum(1)], 1)

    def table(self, rows: Tensor) -> Tensor:
        return rows.masked_fill(~self.present[:, :, None], 0.0)


def rows_of(table: Tensor) -> PresentRows:
    """Row 0 always counts, so that an observation after the last request gets an action too."""
    first = torch.arange(table.shape[1], device=table.device) == 0
    return (AllRows if is_recorded() else PresentRows)(table, (table[:, :, 0] > 0.5) | first)
