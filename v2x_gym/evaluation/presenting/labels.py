"""The words and units on an axis, for each metric and each setting."""

from collections.abc import Collection
from typing import Any, NamedTuple

from v2x_gym._errors import InputError, suggest


class Label(NamedTuple):
    """What an axis says, and the factor that turns SI values into its unit."""

    words: str
    scale: float = 1.0


METRICS = {
    "ratio": Label("cost over {reference}"),
    "cost_j": Label("cost per task, J"),
    "energy_j": Label("energy per served task, J"),
    "delay_s": Label("mean delay of served tasks, ms", 1e3),
    "delay_p95_s": Label("95th percentile of delay of served tasks, ms", 1e3),
    "wait_s": Label("mean wait of served tasks, ms", 1e3),
    "completion_rate": Label("completed tasks, %", 100),
    "miss_rate": Label("missed tasks, %", 100),
    "local_share": Label("tasks computed locally, %", 100),
    "v2v_share": Label("tasks offloaded to vehicles, %", 100),
    "rsu_share": Label("tasks offloaded to RSUs, %", 100),
    "cloud_share": Label("tasks that use the cloud, %", 100),
    "handover_share": Label("tasks with a handover, %", 100),
}
"""Each has one value for a policy, and an interval."""
TRADE_OFF = "delay_energy"
SWEEP_PLOTS = (*METRICS, TRADE_OFF)
PLOTS = (*SWEEP_PLOTS, "delay_cdf", "tiers", "energy_parts")
"""What a comparison can draw."""

SETTINGS = {
    "epoch_s": Label("time slot, ms", 1e3),
    "fading": Label("fading model"),
    "rician_k_db": Label("Rician K factor, dB"),
    "shadowing_db": Label("shadowing deviation, dB"),
    "vehicles": Label("mean number of vehicles"),
    "vehicle_count": Label("number of vehicles"),
    "lanes": Label("number of lanes"),
    "lane_width_m": Label("lane width, m"),
    "speed_mps": Label("vehicle speed, m/s"),
    "vehicle_cpu_hz": Label("vehicle CPU frequency, GHz", 1e-9),
    "vehicle_kappa": Label("vehicle energy coefficient, J/(cycle Hz²)"),
    "vehicle_weight": Label("weight of the vehicles' energy"),
    "task_probability": Label("task arrival probability"),
    "deadline_s": Label("deadline, ms", 1e3),
    "subtasks": Label("subtasks per task"),
    "input_bits": Label("task size, Mbit", 1e-6),
    "cycles": Label("workload per subtask, Mcycles", 1e-6),
    "rsus": Label("number of RSUs"),
    "cells": Label("number of RSUs and cells"),
    "cell_overlap_m": Label("overlap of two cells, m"),
    "result_bits": Label("result size, Mbit", 1e-6),
    "priority": Label("priority"),
    "sources": Label("number of vehicles that have tasks"),
    "channel": Label("channel model"),
    "rsu_cpu_hz": Label("RSU CPU frequency, GHz", 1e-9),
    "rsu_kappa": Label("RSU energy coefficient, J/(cycle Hz²)"),
    "rsu_weight": Label("weight of the RSUs' energy"),
    "epochs": Label("time slots per episode"),
    "source_share": Label("vehicles that have tasks, %", 100),
    "rush.task_probability": Label("task arrival probability in a burst"),
    "rush.mean_s": Label("mean length of a burst, s"),
    "system.noise_w_per_hz": Label("noise density, W/Hz"),
    "system.max_tx_power_w": Label("maximum transmit power, W"),
    "system.rate_log_base": Label("base of the rate's logarithm"),
    "system.v2v_bandwidth_hz": Label("V2V bandwidth, MHz", 1e-6),
    "system.v2v_range_m": Label("V2V range, m"),
    "system.v2v_loss_db": Label("V2V path loss at 1 m and per decade, dB"),
    "system.v2i_loss_db": Label("V2I path loss at 1 m and per decade, dB"),
    "system.subchannels": Label("number of V2I subchannels"),
    "system.subchannel_hz": Label("subchannel bandwidth, MHz", 1e-6),
    "system.coverage_m": Label("RSU coverage, m"),
    "system.antenna_m": Label("antenna position, m"),
    "system.setup_delay_s": Label("V2I set-up delay, ms", 1e3),
    "system.wired_j_per_bit": Label("energy of the wired link, nJ/bit", 1e9),
    "system.wired_s_per_bit": Label("delay of the wired link, ns/bit", 1e9),
    "system.max_helpers": Label("helpers listed per task"),
    "system.miss_penalty_j": Label("penalty for a miss, J"),
    "system.energy_weight": Label("weight of energy"),
    "system.delay_weight": Label("weight of delay, J/s"),
    "system.max_bits_per_s_hz": Label("rate limit, bit/s/Hz"),
    "system.local_computing": Label("local computing"),
    "system.cells": Label("cells"),
    "system.handover_s": Label("handover delay, ms", 1e3),
    "system.cloud": Label("cloud"),
    "system.cloud.cpu_hz": Label("cloud CPU frequency, GHz", 1e-9),
    "system.cloud.cost_per_cycle": Label("cloud fee, J per Gcycle", 1e9),
    "system.cloud.latency_s": Label("round trip to the cloud, ms", 1e3),
    "system.cloud.s_per_bit": Label("delay of the link to the cloud, ns/bit", 1e9),
    "system.cloud.j_per_bit": Label("energy of the link to the cloud, nJ/bit", 1e9),
}


def metric_named(given: str, known: Collection[str]) -> str:
    """A metric's full name. Its unit may be left out, as in `delay`."""
    for name in known:
        if given in (name, name.removesuffix("_j").removesuffix("_s")):
            return name
    raise InputError(f"metric: no {given!r} here; {suggest(str(given), known)}")


def setting_label(key: str) -> Label:
    """A key without an entry, such as `trace.span_s`, stands for itself."""
    return SETTINGS.get(key.strip().lower(), Label(key))


def written(value: Any, key: str) -> str:
    """A setting's value in the unit of its label."""
    if isinstance(value, list | tuple):
        return (", " if key.startswith("system") else "\u2013").join(
            written(end, key) for end in value
        )
    if isinstance(value, bool) or value is None:
        return {True: "on", False: "off", None: "none"}[value]
    return f"{value * setting_label(key).scale:g}" if isinstance(value, int | float) else str(value)
