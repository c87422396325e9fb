"""What to do with a relaxation that mixes columns: round it to a plan, and split its box."""

import math

import numpy as np

from v2x_gym._jit import allocating_kernel, kernel
from v2x_gym.model.records import Floats, Ints, Records
from v2x_gym.solvers.optimal.columns import CHANNELS, CHOICE, ON_RSUS
from v2x_gym.solvers.optimal.counts import is_counted

_NEGLIGIBLE = 1e-6
_CHANNELS_PRIORITY = 0.05
"""Rounding subchannels loses little, so they are split last."""


@kernel
def choose_split(columns: Records, weights: Floats, traits: int) -> tuple[int, int, int]:
    """The request, trait and value at which to split, or -1s if no request is mixed.

    `columns` are those with weight. The best split has much weight on both sides, and a large
    difference in cost between them.
    """
    best, best_score = (-1, -1, -1), 0.0
    for one in range(len(columns)):
        n = columns[one].request
        for trait in range(traits):
            if trait != CHOICE and columns[one].traits[CHOICE] != ON_RSUS:
                break
            value = columns[one].traits[trait]
            below = above = below_j = above_j = 0.0
            for index in range(len(columns)):
                column = columns[index]
                if column.request != n or (trait != CHOICE and column.traits[CHOICE] != ON_RSUS):
                    continue
                if column.traits[trait] <= value:
                    below += weights[index]
                    below_j += weights[index] * column.cost_j
                else:
                    above += weights[index]
                    above_j += weights[index] * column.cost_j
            if min(below, above) < _NEGLIGIBLE:
                continue
            spread_j = abs(below_j / below - above_j / above) + 0.1 * (below_j + above_j)
            score = math.sqrt(below * above) * spread_j
            score *= _CHANNELS_PRIORITY if trait == CHANNELS else 1.0
            if score > best_score:
                best, best_score = (n, trait, value), score
    return best


@allocating_kernel
def heaviest_columns(columns: Records, weights: Floats, counts: Records, chosen: Ints) -> None:
    """Give each request its heaviest column whose helper is free and that fits the counts."""
    left, counted = weights.copy(), np.zeros(len(counts))
    for _ in range(len(columns)):
        top = 0
        for index in range(len(columns)):
            if left[index] > left[top]:
                top = index
        if left[top] <= 0:
            break
        column = columns[top]
        fits, left[top] = True, 0.0
        for row in range(len(counts)):
            full = not counts[row].at_least and counted[row] >= counts[row].limit
            fits &= not (full and is_counted(counts[row], column))
        if not fits:
            continue
        chosen[column.request] = top
        for row in range(len(counts)):
            counted[row] += is_counted(counts[row], column)
        for index in range(len(columns)):
            same_helper = column.helper_row >= 0 and columns[index].helper_row == column.helper_row
            if same_helper or columns[index].request == column.request:
                left[index] = 0.0
