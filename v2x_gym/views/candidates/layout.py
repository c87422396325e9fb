"""The three tables of the candidates observation, and their columns.

It has the same size in every scenario, and gives costs against the epoch's typical cost. Its
columns are the model's equations at the usual resources. None comes from a solver.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from v2x_gym.simulation.slots import Extras
from v2x_gym.views.candidates.listing import MOST_CANDIDATES
from v2x_gym.views.features import ONLINE_NAMES, ObjectiveFeatures, added_names

PENDING_ROWS = 24
LARGEST_FEATURE = 10.0
"""Every value is held to this size."""


class Situation(NamedTuple):
    """What is left of the epoch."""

    free_subchannels: float
    coarseness: float
    later_requests: float
    is_last: float
    later_claims: float
    free_first_rsu: float
    free_other_rsus: float
    power_cap: float


class Option(NamedTuple):
    """One way to decide the present request. The first four entries also serve as masks."""

    present: float
    on_rsus: float
    served: float
    split: float
    slot: float
    cost: float
    linear_cost: float
    over_cheapest: float
    upload: float
    slack: float
    power_room: float
    subchannels: float
    fewest_subchannels: float
    with_fewer: float
    with_more: float
    first_rsu_load: float
    other_rsu_load: float
    first_stage_work: float
    first_stage_room: float
    kappa_ratio: float


class Candidate(NamedTuple):
    """What a candidate's row has after those."""

    local: float
    waits: float
    three_stages: float
    own_work: float
    own_room: float
    hurry: float
    upload_cost: float
    upload_epochs: float
    upload_spill: float
    rivals: float
    rivals_loss: float


class Pressure(NamedTuple):
    """Its last columns: what the later requests need, against what the candidate leaves."""

    band_pressure: float
    first_rsu_pressure: float
    bound_pressure: float
    rsu_pressure: float
    largest_pressure: float
    first_rsu_taken: float
    other_rsus_taken: float


class Pending(NamedTuple):
    """A request that is still to be decided. Costs are logarithms unless they say otherwise."""

    present: float
    unhelped: float
    helpers: float
    best_helper: float
    second_helper: float
    rsu_narrow: float
    rsu_middle: float
    rsu_wide: float
    helper_over_rsu: float
    linear_cost: float
    linear_saving: float
    fewest_subchannels: float
    band_share: float
    band_worth: float
    claim: float
    rsu_load: float
    wire_time: float


class Rivalry(NamedTuple):
    """What a pending request's row has after those."""

    helper_risk: float
    band_at_risk: float
    worth_at_risk: float
    rsu_fair: float
    fair_tightness: float
    likely_cost: float
    fair_load: float
    forwarded: float
    bound_load: float


class Alone(NamedTuple):
    """Its last columns; 0 without local computing."""

    can_run_locally: float
    local_cost: float
    smallest_input: float


class Tables(NamedTuple):
    """The parts of the observation. In a batch, each is [sample, row, column]."""

    situation: Any
    candidates: Any
    pending: Any


SITUATION_NAMES = [*Situation._fields, *ObjectiveFeatures._fields, *ONLINE_NAMES, "miss_cost"]
COLUMNS = {
    "situation": [*SITUATION_NAMES, *added_names(Extras(local=True, waiting=True))],
    "candidates": [*Option._fields, *Candidate._fields, *Pressure._fields],
    "pending": [*Pending._fields, *Rivalry._fields, *Alone._fields],
}
SHAPES = [
    (rows, len(names))
    for rows, names in zip((1, MOST_CANDIDATES, PENDING_ROWS), COLUMNS.values(), strict=True)
]
SIZE = sum(map(math.prod, SHAPES))
SPACE = spaces.Box(-LARGEST_FEATURE, LARGEST_FEATURE, (SIZE,), np.float32)
MISS_COST = COLUMNS["situation"].index("miss_cost")


def split_tables(rows: Any) -> Tables:
    """Views of the parts of an array or tensor of observations."""
    tables, at = [], 0
    for shape in SHAPES:
        tables.append(rows[:, at : at + math.prod(shape)].reshape(len(rows), *shape))
        at += math.prod(shape)
    return Tables(*tables)
