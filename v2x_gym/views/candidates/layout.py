"""The three tables of the candidates observation, and their columns.

It has the same size in every scenario, and gives costs against the epoch's typical cost. Its
columns are the model's equations at the usual resources. None comes from a solver.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from v2x_gym._jit import inlined_kernel
from v2x_gym.model.rows import Floats
from v2x_gym.simulation.slots import Extras
from v2x_gym.views.added_features import ONLINE_NAMES, added_names
from v2x_gym.views.candidates.listing import MOST_CANDIDATES
from v2x_gym.views.features import ObjectiveFeatures

PENDING_ROWS = 24
LARGEST_FEATURE = 10.0
"""Every value is held to this size."""
LOG_UNIT = 0.7
"""What a log cost grows by when the cost is multiplied by e."""
_LARGEST = np.float32(LARGEST_FEATURE)


@inlined_kernel
def clip_features(values: Floats) -> None:
    """Hold them within the observation space."""
    for at in range(len(values)):
        values[at] = min(max(values[at], -_LARGEST), _LARGEST)


class Situation(NamedTuple):
    """What is left of the time slot.

    - `free_subchannels`, `free_first_rsu`: -1 if nothing is free, 1 if all is
    - `free_other_rsus`: S(their free CPU / (2 x the first RSU's CPU))
    - `coarseness`: S(10 x the undecided tasks / (the free subchannels + 1))
    - `later_requests`, `is_last`: S(their number / 4); a flag for none
    - `later_claims`: S(2 x the sum of their weights in the fair share)
    - `power_cap`: a flag that is set if there is **no** power cap
    """

    free_subchannels: float
    coarseness: float
    later_requests: float
    is_last: float
    later_claims: float
    free_first_rsu: float
    free_other_rsus: float
    power_cap: float


class Option(NamedTuple):
    """One way to decide the present task. The first four entries also serve as masks.

    - `present`, `on_rsus`, `served`, `split`: flags. `split` says that several devices compute.
    - `slot`: (the helper's place in the task's list + 1) / 8, or 0 without a helper
    - `cost`, `linear_cost`: its log cost and linear cost
    - `over_cheapest`: 2 S(1 + 8 x its log cost above the cheapest candidate's)
    - `upload`: 4 x the upload time / T, less 1
    - `slack`: 2 x the most time that it can have to spare / T, less 1
    - `power_room`: 2 S(e^x), where x is how far ln(1 + SNR) can rise at full power, at most 5
    - `subchannels`, `fewest_subchannels`: 2 x its share of the free ones; 4 x the least share that
      works
    - `with_fewer`, `with_more`: 2.8 ln of the factor on its cost, if the fair share is divided or
      multiplied by 1.5. The first is at most 4.
    - `first_rsu_load`, `other_rsu_load`: 4 x its share of the first RSU's free CPU; the same for
      the fullest other RSU
    - `first_stage_work`: the first device's share of the cycles, from -1 to 1
    - `first_stage_room`: S(that device's free CPU / its speed)
    - `kappa_ratio`: 4 S(the last working device's weighted kappa / the first device's), or 0
    """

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
    """What a candidate's row has after those.

    - `local`, `three_stages`: flags: it runs on the own CPU alone; three or more devices compute
    - `waits`: 1 for the wait, or -1 if no device could meet the deadline after it
    - `own_work`, `own_room`: 2 x the own CPU's share of the cycles; S(that CPU / its speed)
    - `hurry`: ln(1 + the cost of the computing time / the cost of its energy) / 2, at most 3
    - `upload_cost`: 4 x the upload's share of the cost
    - `upload_epochs`, `upload_spill`: ln(1 + the time slots for which it reserves subchannels); the
      unused part of the last one
    - `rivals`, `rivals_loss`: ln(1 + the later tasks that could use its helper); their largest
      `linear_saving`
    """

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
    """Its last columns: what the later tasks need, against what the candidate leaves.

    A pressure compares a need x with what stays free, y. It is 4 x² / (x² + y²), so 2 means that
    the need just fits. Each later task counts with the weight 0.3 + 0.7 x its `helper_risk`.

    - `band_pressure`: The need is the fewest subchannels that the later tasks can do with.
    - `first_rsu_pressure`, `rsu_pressure`: The need is their CPU frequencies, against the first RSU
      or against all RSUs.
    - `bound_pressure`, `largest_pressure`: The same against the first RSU, for the part that is
      hard to forward by wire: its sum, or its largest term.
    - `first_rsu_taken`, `other_rsus_taken`: ln(1 + the CPU that the candidate takes there / the
      mean pace of the tasks)
    """

    band_pressure: float
    first_rsu_pressure: float
    bound_pressure: float
    rsu_pressure: float
    largest_pressure: float
    first_rsu_taken: float
    other_rsus_taken: float


class Pending(NamedTuple):
    """A task that is still to be decided. RSU costs are for the whole task on the first RSU.

    - `present`, `unhelped`: flags. `unhelped` says that it has no free helper.
    - `helpers`: S(the number of its free helpers)
    - `best_helper`, `second_helper`: the log costs of its two cheapest helpers, each at its best
      listed partition point
    - `rsu_narrow`, `rsu_middle`, `rsu_wide`: its log cost on 10%, 25% and 70% of the free
      subchannels
    - `helper_over_rsu`: S((the best helper's cost / the middle RSU cost) squared)
    - `linear_cost`, `linear_saving`: the linear cost of the cheaper of these two; that of the RSU's
      cost less the helper's
    - `fewest_subchannels`: 4 x the least share of the free ones that works, at most 4
    - `band_share`: 4 sqrt(n) - 1. n is the share of the free band that its upload needs to end at
      T, at most 1.
    - `band_worth`: How much this task gains from more bandwidth. It is 10 sqrt(n e), at most 4,
      where e is the share c of its energy at its pace.
    - `claim`: 4 x its weight in the fair share
    - `rsu_load`: 8 x its pace / the first RSU's free CPU, at most 8
    - `wire_time`: S(2 x the time to send its first input by wire / T)
    """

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
    """What a pending task's row has after those.

    - `helper_risk`: the chance that it finds no helper free, if each earlier task takes one at
      random
    - `band_at_risk`, `worth_at_risk`: that chance x `fewest_subchannels`, or x `band_worth`
    - `rsu_fair`: its log cost on the first RSU, if the band is shared by `band_worth`. Each other
      task counts with 0.3 + 0.7 x its `helper_risk`.
    - `fair_tightness`: 2 x the fewest subchannels that work / that share, at most 4
    - `likely_cost`: `rsu_fair` and the lower of that and `best_helper`, weighted by `helper_risk`
      and by the rest
    - `fair_load`: 4 x the frequency that it needs with that share of the band / the first RSU's
      free CPU, at most 6
    - `forwarded`: How much more it costs on the second RSU. It is 2 S(1 + the difference of the log
      costs).
    - `bound_load`: `fair_load` x `helper_risk` x how hard it is to forward. The last is 2 x its
      wire time / T, at most 1.
    """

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
    """Its last columns; 0 without local computing.

    - `can_run_locally`, `local_cost`, `smallest_input`: a flag; the log cost of running alone until
      the deadline; `local.smallest_input`. They are 0 without local computing.
    """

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
