"""The paper's optimality conditions: the best resources at given prices.

Prices are the Lagrange multipliers: `time_price` is lambda (J/s), `hz_price` is phi (J per Hz of
an RSU's CPU) and `band_price` is xi (J per Hz of bandwidth).
"""

import math

from v2x_gym._jit import kernel
from v2x_gym.model.equations import efficiency
from v2x_gym.model.placement import bandwidth_hz, shortest_upload_s
from v2x_gym.model.records import Placement, Stage

_BEYOND_ANY_CAP = 1e3
_LAST_NEWTON_STEP = 1e-7
"""Newton's method squares its error, so after a step this small all digits are right."""


@kernel
def best_efficiency(level: float, power: float) -> float:
    """The s > 0 with (s - 1) e^s + 1 = level * s^power.

    With power 0 this is (14), whose root the paper writes as W0((level - 1) / e) + 1. That form
    loses all its digits as the level nears 0, so the equation is solved directly, in logarithms.
    """
    if level == math.inf:  # energy is free
        return _BEYOND_ANY_CAP
    target = math.log(level)
    if target > 3:
        s = target - (1 - power) * math.log(target - 1)
    else:
        s = min((2 * level) ** (1 / (2 - power)), 2.0)
    for _ in range(100):
        excess = _excess(s)
        error = s + math.log(excess) - target - (power * math.log(s) if power else 0.0)
        step = error / (s / excess - power / s)
        s = max(s - step, s / 4)
        if not abs(step) > _LAST_NEWTON_STEP * s:
            break
    return s


@kernel
def best_upload_s(placement: Placement, time_price: float) -> float:
    """(12) and (20a), held to the power cap, the rate limit and the dwell time."""
    band_hz = bandwidth_hz(placement)
    level = time_price * placement.quality / (placement.weight * band_hz)
    upload_s = placement.nats / (band_hz * best_efficiency(level, 0.0))
    return min(max(upload_s, shortest_upload_s(placement, placement.channels)), placement.dwell_s)


@kernel
def best_bandwidth_hz(placement: Placement, upload_s: float, band_price: float) -> float:
    """(20b)."""
    level = band_price * placement.quality / (placement.weight * upload_s)
    return placement.nats / (upload_s * best_efficiency(level, 0.0))


@kernel
def joint_upload(placement: Placement, time_price: float, band_price: float) -> tuple[float, float]:
    """The bandwidth and time at which (20a) and (20b) hold together, within the radio's limits.

    The paper alternates the two, which converges slowly. Dividing one by the other gives
    `band_price * B = time_price * tau`, and with that a single equation in the efficiency.
    """
    nats, quality, cap_w = placement.nats, placement.quality, placement.max_power_w
    level = math.sqrt(band_price / nats) * math.sqrt(time_price) * quality / placement.weight
    s = min(best_efficiency(level, 0.5), placement.max_efficiency)
    band_hz = math.sqrt(time_price * nats / (s * band_price))
    if efficiency(cap_w, band_hz, quality) >= s:
        return band_hz, nats / (band_hz * s)

    # At the cap, each second of upload costs the cap's energy too. This map is a contraction,
    # and Aitken's extrapolation makes it converge in a few steps.
    worth = (placement.weight * cap_w + time_price) * nats / band_price
    for _ in range(100):
        once_hz = _band_at_cap_hz(placement, worth, band_hz)
        twice_hz = _band_at_cap_hz(placement, worth, once_hz)
        rate = min(max((twice_hz - once_hz) / (once_hz - band_hz + 1e-300), 0.0), 0.5)
        settled = abs(once_hz - band_hz) < 1e-6 * band_hz
        band_hz = twice_hz * (twice_hz / once_hz) ** (rate / (1 - rate))
        if settled:
            break
    # On less than this, the cap's power would pass the rate limit.
    band_hz = max(band_hz, cap_w * quality / math.expm1(placement.max_efficiency))
    return band_hz, shortest_upload_s(placement, band_hz / placement.channel_hz)


@kernel
def _band_at_cap_hz(placement: Placement, worth: float, band_hz: float) -> float:
    s = efficiency(placement.max_power_w, band_hz, placement.quality)
    return math.sqrt(worth * _excess(s)) / s


@kernel
def best_cpu_hz(stage: Stage, time_price: float, hz_price: float) -> float:
    """(16) and (22); where the RSU's capacity has a price, the positive root of (21b)."""
    cubic = 2 * stage.weight * stage.kappa
    cpu_hz = (time_price / cubic) ** (1 / 3)
    if hz_price > 0:
        square = hz_price / stage.cycles
        cpu_hz = min(cpu_hz, math.sqrt(time_price / square))
        for _ in range(100):
            error = (cubic * cpu_hz + square) * cpu_hz**2 - time_price
            step = error / ((3 * cubic * cpu_hz + 2 * square) * cpu_hz)
            cpu_hz -= step
            if not step > _LAST_NEWTON_STEP * cpu_hz:
                break
    return min(cpu_hz, stage.max_hz)


@kernel
def _excess(s: float) -> float:
    """s - 1 + e^-s, by its series where the terms would cancel."""
    if s < 1e-3:
        return s * s / 2 * (1 - s / 3 * (1 - s / 4 * (1 - s / 5)))
    return s - 1 + math.exp(-s) if s > 1 else s + math.expm1(-s)


@kernel
def cpu_curvature(stage: Stage, time_price: float) -> float:
    """The second derivative of a stage's Lagrangian in its frequency: the slope of (21b)."""
    return 2 * stage.cycles * (stage.weight * stage.kappa + time_price / stage.cpu_hz**3)
