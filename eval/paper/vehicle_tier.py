"""Section V-A: one request and one helper in each instance, and no RSU tier.

The paper's constants almost never give a pair that can meet its deadline. So pairs are drawn from
its distributions *given* that the vehicle is a request at the experiment's easiest setting, and
that it can meet the deadline at the hardest with the package's default transmitter, which is 2 MW
in the paper's units. That cap only selects pairs: they are then solved without one.
"""

import numpy as np
from results import PAPER, Played, Result, play

UNIT_HZ = 1e7
_BATCH = 200_000
_MOST_NATS_PER_HZ_S = 24
"""No upload beyond this costs less than the penalty, so such draws are discarded unsolved."""


def feasible_pairs(
    count: int,
    seed: int,
    *,
    request_up_to_s: float = 0.2,
    request_up_to_hz: float = 0.0,
    band_hz: float = 1e7,
    cap_w: float | None = 2e6,
    **fixed: float,
) -> list[dict]:
    """Draw pairs that are feasible at 0.2 s on `band_hz`. `fixed` replaces some of the draws."""
    rng, found = np.random.default_rng(seed), []
    least_upload_s = PAPER.input_bits[0] / (band_hz * _MOST_NATS_PER_HZ_S)
    most_cycles = PAPER.vehicle_cpu_hz[1] * (0.2 - least_upload_s)
    while len(found) < count:
        # Uniform workloads whose sum is small enough are uniform on a simplex.
        shares = rng.dirichlet(np.ones(9), _BATCH)[:, :8]
        drawn = {
            "cycles": PAPER.cycles[0] + shares * (most_cycles - 8 * PAPER.cycles[0]),
            "input_bits": rng.uniform(*PAPER.input_bits, (_BATCH, 8)),
            "request_hz": rng.uniform(*PAPER.vehicle_cpu_hz, _BATCH),
            "helper_hz": rng.uniform(*PAPER.vehicle_cpu_hz, _BATCH),
            "request_kappa": rng.uniform(*PAPER.vehicle_kappa, _BATCH),
            "helper_kappa": rng.uniform(*PAPER.vehicle_kappa, _BATCH),
            "distance_m": rng.uniform(0, PAPER.system.v2v_range_m, _BATCH),
            "fading": rng.exponential(size=_BATCH),
            "deadline_s": np.full(_BATCH, 0.2),
        } | {name: np.full(_BATCH, value) for name, value in fixed.items()}
        done = np.cumsum(drawn["cycles"], axis=1) - drawn["cycles"]
        total = drawn["cycles"].sum(axis=1)
        slack_s = (
            0.2
            - done / drawn["request_hz"][:, None]
            - (total[:, None] - done) / drawn["helper_hz"][:, None]
        )
        hopeful = (
            (drawn["cycles"].max(axis=1) <= PAPER.cycles[1])
            & (total > request_up_to_s * np.maximum(drawn["request_hz"], request_up_to_hz))
            & (slack_s * band_hz * _MOST_NATS_PER_HZ_S > drawn["input_bits"]).any(axis=1)
        )
        pairs = [
            {k: v[i].tolist() for k, v in drawn.items()} for i in np.flatnonzero(hopeful)[:count]
        ]
        if pairs:
            served = np.isfinite(serve(pairs, "analytic", band_hz, cap_w).energy_j[:, 0])
            found += [pair for pair, kept in zip(pairs, served, strict=True) if kept]
    return found[:count]


def serve(
    pairs: list[dict],
    policy: str,
    band_hz: float = 1e7,
    cap_w: float | None = None,
    **changes: float,
) -> Played:
    """Play a policy on pairs, with some of their values changed."""
    epochs = []
    for pair in (pair | changes for pair in pairs):
        lane = {"y_m": 0, "speed_mps": 15}
        request = {
            "id": "request",
            "x_m": 0,
            "cpu_hz": pair["request_hz"],
            "kappa": pair["request_kappa"],
        }
        request["task"] = {name: pair[name] for name in ("deadline_s", "input_bits", "cycles")}
        request["v2v_fading"] = {"helper": pair["fading"]}
        helper = {"id": "helper", "x_m": pair["distance_m"], "cpu_hz": pair["helper_hz"]}
        vehicles = [request | lane, helper | lane | {"kappa": pair["helper_kappa"]}]
        epochs.append({"rsus": [{"cpu_hz": 1, "kappa": 1}], "vehicles": vehicles})
    return play(epochs, policy, subchannels=0, v2v_bandwidth_hz=band_hz, max_tx_power_w=cap_w)


def deadline(count: int, seed: int) -> Result:
    """Deadline, against the baselines."""
    pairs = feasible_pairs(3 * count, seed, request_up_to_s=0.3)
    played = {
        (policy, deadline_s): serve(pairs, policy, deadline_s=deadline_s)
        for policy in ("analytic", "enm", "oem", "dem", "pom")
        for deadline_s in (0.2, 0.225, 0.25, 0.275, 0.3)
    }
    return Result("Vehicle tier: deadline", "deadline_s", UNIT_HZ, played, against_baselines=True)


def subtasks(count: int, seed: int) -> Result:
    """Number of subtasks, with optimal, equal and random cuts."""
    split = {8: feasible_pairs(3 * count, seed)}
    for length in range(9, 17):
        split[length] = [_split_heaviest(pair) for pair in split[length - 1]]
    played = {
        (policy, length): serve(split[length], policy)
        for policy in ("analytic", "equal-split", "random-split")
        for length in (8, 10, 12, 14, 16)
    }
    return Result("Vehicle tier: subtasks", "subtasks", UNIT_HZ, played, against_baselines=True)


def v2v_link(count: int, seed: int) -> Result:
    """V2V bandwidth and distance."""
    # At 0.5 MHz next to no pair fits under the cap, so costing less than the penalty must do.
    pairs = feasible_pairs(count, seed, band_hz=5e5, cap_w=None, distance_m=69)
    played = {
        (f"distance {distance_m} m", mhz): serve(
            pairs, "analytic", mhz * 1e6, distance_m=distance_m
        )
        for distance_m in (10, 30, 50, 69)
        for mhz in (0.5, 1, 5, 10, 100)
    }
    return Result("Vehicle tier: the V2V link", "v2v_bandwidth_mhz", UNIT_HZ, played, log_x=True)


def request_cpu(count: int, seed: int) -> Result:
    """The request's CPU and kappa, with a helper of 10 GHz."""
    hardest = {"request_hz": 4e9, "helper_hz": 1e10, "request_kappa": 2e-23}
    pairs = feasible_pairs(count, seed, request_up_to_hz=7e9, **hardest)
    played = {
        (f"kappa {kappa:g}", ghz): serve(
            pairs, "analytic", request_hz=ghz * 1e9, request_kappa=kappa
        )
        for kappa in (1e-23, 1.5e-23, 2e-23)
        for ghz in (4, 5, 6, 7)
    }
    return Result("Vehicle tier: the request's CPU", "request_cpu_ghz", UNIT_HZ, played)


def _split_heaviest(pair: dict) -> dict:
    """Halve one subtask's cycles and input, which keeps both totals."""
    m = int(np.argmax(pair["cycles"]))
    halved = {
        name: [*pair[name][:m], *[pair[name][m] / 2] * 2, *pair[name][m + 1 :]]
        for name in ("cycles", "input_bits")
    }
    return pair | halved
