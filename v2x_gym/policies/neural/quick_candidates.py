"""`CandidateNetwork`'s decision for one observation, in one kernel.

With so few rows, torch spends fifty times as long on its own overhead as on the sums.
"""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from v2x_gym._jit import allocating_kernel, kernel, with_fixed_types
from v2x_gym.model.rows import Floats
from v2x_gym.policies.neural.priors import (
    COST,
    FARTHEST,
    IMPATIENCE,
    OVER_CHEAPEST,
    RELUCTANCE,
    RESERVE,
    SHARING,
    THRIFT,
    WAITS,
)
from v2x_gym.policies.neural.runs import check_weights
from v2x_gym.views.candidates.layout import COLUMNS, PENDING_ROWS, SIZE
from v2x_gym.views.candidates.listing import MOST_CANDIDATES
from v2x_gym.views.candidates.pending import HELPED
from v2x_gym.views.offsets import CHANNELS_UNIT, OFFSETS, RIGHT_ANGLE

_SITUATION, _CANDIDATE, _PENDING = map(len, COLUMNS.values())
_FIRST_PENDING = _SITUATION + MOST_CANDIDATES * _CANDIDATE
_CLAIM, _RISK, _WORTH, _FEWEST = SHARING
_OFFSETS = len(OFFSETS)


class Layers(NamedTuple):
    """Each has a row for each input, and the bias as its last row."""

    situation: Any
    request: Any
    request_hidden: Any
    context: Any
    mixed: Any
    claim_hidden: Any
    claim: Any
    candidate: Any
    candidate_hidden: Any
    heads: Any


class QuickCandidates:
    """A copy of the weights that decide. `arrays` are those of a `CandidatePolicy`."""

    def __init__(self, arrays: Mapping[str, Any], width: int, source: Path) -> None:
        square = width, width
        sizes = Layers(
            situation=(3 * width, _SITUATION),
            request=(width, _PENDING),
            request_hidden=square,
            context=(3 * width, 2 * width),
            mixed=square,
            claim_hidden=square,
            claim=(2, width),
            candidate=(width, _CANDIDATE),
            candidate_hidden=square,
            heads=(1 + _OFFSETS, width),
        )
        layers = []
        for name, size in sizes._asdict().items():
            weight, bias = f"network.{name}.weight", f"network.{name}.bias"
            check_weights(arrays, {weight: size, bias: size[:1]}, source)
            layers.append(np.vstack([arrays[weight].T, arrays[bias]]).copy(order="C"))
        self._layers = Layers(*layers)

    def decide(self, observation: Any) -> Floats | None:
        """The likeliest action. An unusual observation gets None, and is left to torch."""
        seen = np.array(observation, np.float32)
        action = np.zeros(MOST_CANDIDATES + _OFFSETS, np.float32)
        return action if seen.shape == (SIZE,) and _decide(self._layers, seen, action) else None


@with_fixed_types
@allocating_kernel
def _decide(layers: Layers, seen: Floats, action: Floats) -> bool:
    listed = _count_rows(seen[_SITUATION:_FIRST_PENDING], _CANDIDATE)
    asking = _count_rows(seen[_FIRST_PENDING:], _PENDING)
    if listed == 0 or asking == 0 or not math.isfinite(seen.sum()):
        return False
    width = layers.mixed.shape[1]
    work = np.zeros((PENDING_ROWS + 7, 3 * width), np.float32)
    situation, context, pooled, zeros, shared = work[-1], work[-2], work[-3], work[-4], work[-5]
    hidden, deeper, heads = work[-6][:width], work[-7][:width], np.empty(1 + _OFFSETS, np.float32)

    _dense(layers.situation, seen, situation)
    for n in range(asking):
        _dense(layers.request, seen[_FIRST_PENDING + n * _PENDING :], hidden)
        _activate(hidden, situation)
        _dense(layers.request_hidden, hidden, work[n])
        for k in range(width):
            work[n, k] = max(work[n, k], 0.0)
            pooled[k + width * (n > 0)] += work[n, k]
    for k in range(2 * width):
        pooled[k] = math.log1p(pooled[k])
    _dense(layers.context, pooled, context)
    _activate(context[width : 2 * width], situation[width:])
    _dense(layers.mixed, context[width:], shared)
    for k in range(width):
        shared[k] += situation[2 * width + k] + context[2 * width + k]

    claims = np.full((2, 3), 1e-9)
    for n in range(asking):
        _dense(layers.claim_hidden, work[n], hidden)
        _activate(hidden, context)
        _dense(layers.claim, hidden, heads)
        _add_claims(seen[_FIRST_PENDING + n * _PENDING :], heads, n > 0, claims[min(n, 1)])

    cheapest, outputs = math.inf, np.empty((listed, 1 + _OFFSETS), np.float32)
    for n in range(listed):
        row = seen[_SITUATION + n * _CANDIDATE :]
        cheapest = min(cheapest, row[COST])
        _dense(layers.candidate, row, hidden)
        _activate(hidden, shared)
        _dense(layers.candidate_hidden, hidden, deeper)
        _activate(deeper, zeros)
        _dense(layers.heads, deeper, outputs[n])

    choice = _likeliest(seen[_SITUATION:], outputs, cheapest)
    action[choice] = 1.0
    outputs[choice, 1] += _band_offset(claims[0], claims[1])
    for k in range(_OFFSETS):
        offset = min(max(outputs[choice, 1 + k], -FARTHEST), FARTHEST)
        action[MOST_CANDIDATES + k] = math.atan(offset) / RIGHT_ANGLE
    return True


@kernel
def _count_rows(table: Floats, columns: int) -> int:
    """How many rows are present; 0 unless the flags are ones and then zeros."""
    count = 0
    for row in range(len(table) // columns):
        if table[row * columns] == 1 and count == row:
            count += 1
        elif table[row * columns] != 0:
            return 0
    return count


@kernel
def _dense(layer: Floats, inputs: Floats, out: Floats) -> None:
    """Half of the inputs are 0 after a ReLU, and their rows are skipped."""
    last, outputs = len(layer) - 1, layer.shape[1]
    for k in range(outputs):
        out[k] = layer[last, k]
    for row in range(last):
        value = inputs[row]
        if value != 0:
            for k in range(outputs):
                out[k] += value * layer[row, k]


@kernel
def _activate(values: Floats, added: Floats) -> None:
    for k in range(len(values)):
        values[k] = max(values[k] + added[k], np.float32(0))


@kernel
def _add_claims(row: Floats, factors: Floats, later: bool, claims: Floats) -> None:
    """A request's usual claim on the band, its reserve, and its weight in the rest."""
    need = HELPED + (1 - HELPED) * max(row[_RISK], 0.0) if later else 1.0
    reserve = RESERVE * max(row[_FEWEST], 0.0) / 4 * (row[_FEWEST] < 4)
    claims[0] += max(row[_CLAIM], 0.0)
    for k, base in enumerate((reserve, max(row[_WORTH], 0.0) + 0.01)):
        claims[1 + k] += base * need * math.exp(min(max(2.0 * factors[k], -8.0), 8.0))


@kernel
def _band_offset(first: Floats, later: Floats) -> float:
    reserved = first[1] + later[1]
    rest = math.log1p(math.exp(10 * (1 - reserved))) / 10
    share = (first[1] + rest * first[2] / (first[2] + later[2])) / (reserved + rest)
    return math.log(min(max(share * (first[0] + later[0]) / first[0], 0.05), 20.0)) / CHANNELS_UNIT


@kernel
def _likeliest(table: Floats, outputs: Floats, cheapest: float) -> int:
    """The drop is scored against the softmax of all the others."""
    best, highest, total = 0, -math.inf, 0.0
    for n in range(1, len(outputs)):
        row = table[n * _CANDIDATE :]
        score = 4 * outputs[n, 0] - THRIFT * (
            cheapest + IMPATIENCE if row[WAITS] > 0 else row[COST]
        )
        if score > highest:
            best, highest, total = n, score, total * math.exp(highest - score)
        total += math.exp(score - highest)
    drop = outputs[0, 0] - RELUCTANCE - 2 * table[OVER_CHEAPEST]
    return best if best and -math.log(total) > drop else 0
