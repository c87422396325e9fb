"""The paper's equations 1 to 7. Everything else in the package calls these.

A link is described by its *quality*, the channel gain over the noise density in Hz/W, and data
by its size in *nats*, so that the same code serves the natural and the base-2 rate.
"""

import math

from v2x_gym._jit import inlined_kernel
from v2x_gym.model.rows import Floats

_LARGEST_EXPONENT = 300.0
"""Without a power cap, a hurried upload would overflow. It saturates near 1e130 instead."""


@inlined_kernel
def path_gain(loss_db: Floats, distance_m: float) -> float:
    """The gain of a path that loses a + b log10(d) decibels, with d at least 1 m."""
    loss = loss_db[0] * math.log(10.0) + loss_db[1] * math.log(max(distance_m, 1.0))
    return math.exp(-loss / 10.0)


@inlined_kernel
def efficiency(power_w: float, bandwidth_hz: float, quality: float) -> float:
    """ln(1 + SNR): the nats that a link carries per second and hertz, in (1) and (2)."""
    snr = power_w * quality / bandwidth_hz
    return math.log(1 + snr) if snr > 1 else math.log1p(snr)  # log is three times as fast


@inlined_kernel
def upload_time_s(
    nats: float, power_w: float, bandwidth_hz: float, quality: float, max_efficiency: float
) -> float:
    """(1) and (2), solved for the time, and held to the rate limit."""
    return nats / (bandwidth_hz * min(efficiency(power_w, bandwidth_hz, quality), max_efficiency))


@inlined_kernel
def upload_energy_j(nats: float, upload_s: float, bandwidth_hz: float, quality: float) -> float:
    """(3) and (4)."""
    exponent = min(nats / (upload_s * bandwidth_hz), _LARGEST_EXPONENT)
    snr = math.exp(exponent) - 1 if exponent > 1 else math.expm1(exponent)
    return bandwidth_hz * upload_s / quality * snr


@inlined_kernel
def compute_time_s(cycles: float, cpu_hz: float) -> float:
    """(5) and (7a). A stage without work takes no time, whatever its frequency."""
    return cycles / cpu_hz if cycles > 0 else 0.0


@inlined_kernel
def compute_energy_j(kappa: float, cycles: float, cpu_hz: float) -> float:
    """(6) and (7b)."""
    return kappa * cycles * cpu_hz * cpu_hz


@inlined_kernel
def dwell_time_s(x_m: float, speed_mps: float, start_m: float, end_m: float) -> float:
    """The right side of (18c): the time to the end of a span that a vehicle is heading for."""
    if speed_mps == 0:
        return math.inf
    return ((end_m if speed_mps > 0 else start_m) - x_m) / speed_mps
