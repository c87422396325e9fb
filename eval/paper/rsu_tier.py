"""Section V-B: requests without helpers, on three RSUs, with the paper's constants unchanged."""

import itertools

from results import Result, play

import v2x_gym

UNIT_HZ = 1e8
_REQUESTS = 4
"""Where the number of requests is not what varies. The paper does not give it."""


def requests_only(count: int, seed: int, requests: int) -> list[dict]:
    """Epochs whose vehicles could not finish alone even by the longest deadline, 0.3 s."""
    scenario, epochs = {"preset": "paper", "vehicles": 30, "task_probability": 1}, []
    for own_seed in itertools.count(seed * 10**6):
        epoch = v2x_gym.record(scenario, seed=own_seed).epochs[0].model_dump()
        slow = [v for v in epoch["vehicles"] if sum(v["task"]["cycles"]) > 0.3 * v["cpu_hz"]]
        # Vehicles come in order of position, so they are picked by something else.
        picked = sorted(slow, key=lambda vehicle: vehicle["speed_mps"] * 1000 % 1)[:requests]
        if len(picked) == requests:
            epochs.append(epoch | {"vehicles": picked})
        if len(epochs) == count:
            break
    return epochs


def requests(count: int, seed: int) -> Result:
    """Number of requests, against the baselines, with continuous and whole subchannels."""
    epochs = requests_only(count // 2, seed, 12)
    played = {
        (policy, n): play([epoch | {"vehicles": epoch["vehicles"][:n]} for epoch in epochs], policy)
        for policy in ("analytic", "analytic-continuous", "utm", "enm", "oem", "dem")
        for n in (1, 2, 3, 4, 5, 6, 8, 10, 12)
    }
    return Result(
        "RSU tier: requests", "requests", UNIT_HZ, played, True, same_tasks_at_every_x=False
    )


def bandwidth(count: int, seed: int) -> Result:
    """Total bandwidth and deadline."""
    epochs, played = requests_only(count // 2, seed, _REQUESTS), {}
    for deadline_s in (0.3, 0.25, 0.2):
        for vehicle in (vehicle for epoch in epochs for vehicle in epoch["vehicles"]):
            vehicle["task"]["deadline_s"] = deadline_s
        for mhz in (200, 100, 50, 20):
            played[f"deadline {deadline_s} s", mhz] = play(epochs, "analytic", subchannels=mhz)
    return Result("RSU tier: bandwidth", "bandwidth_mhz", UNIT_HZ, played, log_x=True)


def subchannel_width(count: int, seed: int) -> Result:
    """The width of a subchannel, in a band of 100 MHz."""
    epochs = requests_only(count // 2, seed, _REQUESTS)
    played = {
        (policy, mhz): play(epochs, policy, subchannels=100 // mhz, subchannel_hz=mhz * 1e6)
        for policy in ("analytic", "analytic-continuous")
        for mhz in (1, 2, 5, 10, 20)
    }
    return Result("RSU tier: subchannel width", "subchannel_mhz", UNIT_HZ, played, log_x=True)
