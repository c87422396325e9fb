"""The objective: what a placement costs. Rewards, scores, solvers and bounds all call this.

A new term goes into `measure`. If it depends on the route, it goes into `stage_cost_j` too, and if
it moves the best resources, into `solvers/closed_forms.py`. Tests fail where they disagree.
"""

from typing import NamedTuple

from v2x_gym._jit import inlined_kernel
from v2x_gym.model.equations import compute_energy_j, upload_energy_j
from v2x_gym.model.placement import bandwidth_hz, busy_s, is_missed, is_served
from v2x_gym.model.records import OWN, Placement, Plan, Stage


class Outcome(NamedTuple):
    """What a placement costs. Only `cost_j` and `uncapped_j` carry weights and the cloud's fee."""

    cost_j: float
    uncapped_j: float
    """The cost before it is held to the penalty."""
    upload_j: float
    wire_j: float
    compute_j: float
    delay_s: float
    """From the task's arrival, so it includes `wait_s`."""
    wait_s: float


@inlined_kernel
def measure(placement: Placement, miss_penalty_j: float) -> Outcome:
    """The energy, delay and cost of a placement: its term of the objectives P1 and P2."""
    penalty_j = placement.priority * miss_penalty_j
    if not is_served(placement):
        lost_j = penalty_j if is_missed(placement) else 0.0
        return Outcome(lost_j, lost_j, 0.0, 0.0, 0.0, 0.0, 0.0)
    upload_j = upload_j_of(placement)
    uncapped_j = placement.weight * upload_j + placement.fixed_j
    compute_j, delay_s = 0.0, placement.waited_s + busy_s(placement)
    for k in range(OWN, placement.stage_count):
        stage = placement.stages[k]
        uncapped_j += stage_cost_j(stage, stage.cpu_hz)
        compute_j += compute_energy_j(stage.kappa, stage.cycles, stage.cpu_hz)
    uncapped_j += placement.delay_weight * delay_s
    cost_j = min(uncapped_j, penalty_j)
    return Outcome(
        cost_j, uncapped_j, upload_j, placement.wire_j, compute_j, delay_s, placement.waited_s
    )


@inlined_kernel
def upload_j_of(placement: Placement) -> float:
    """The energy of the upload, if there is one."""
    if placement.nats == 0:
        return 0.0
    band_hz = bandwidth_hz(placement)
    return upload_energy_j(placement.nats, placement.upload_s, band_hz, placement.quality)


def outcome_of(placement: Placement, miss_penalty_j: float) -> Outcome:
    """`measure`, for callers outside kernels."""
    return Outcome(*_measured(placement, miss_penalty_j))


@inlined_kernel
def _measured(placement: Placement, miss_penalty_j: float) -> tuple[float, ...]:
    return measure(placement, miss_penalty_j)[:]


@inlined_kernel
def stage_cost_j(stage: Stage, cpu_hz: float) -> float:
    """The weighted energy of one device's work, at a frequency."""
    return stage.weight * compute_energy_j(stage.kappa, stage.cycles, cpu_hz)


@inlined_kernel
def total_cost_j(plan: Plan, miss_penalty_j: float) -> float:
    """An epoch's cost: the sum over its requests."""
    total = 0.0
    for n in range(len(plan)):
        total += measure(plan[n], miss_penalty_j).cost_j
    return total


def cost_formula(energy_weight: float, delay_weight: float) -> str:
    """A served request's cost, in words."""
    terms = (f"{energy_weight:g} x energy", f"{delay_weight:g} J/s x delay")
    return " + ".join(term for term in terms if not term.startswith("0 "))
