"""Draw energy against delay as the weight of delay varies.

    python eval/trade_off.py docs/images/trade-off.svg

It also prints the sweep's table, and the share of the optimum's links that pass 256-QAM's rate.
"""

import sys

import numpy as np

import v2x_gym
from v2x_gym._figures import PAGE, new_figure, save_figure
from v2x_gym.evaluation.presenting.styles import line_styles

WEIGHTS = [0, 5, 10, 20, 40, 80]
BASELINES = ["utm", "enm", "oem", "dem", "pom", "equal-split", "random-split", "rsu-only", "greedy"]
QAM_256 = 7.4063


def link_rates(scenario: str) -> np.ndarray:
    """The bit/s/Hz of each upload of the optimum, in 200 epochs."""
    episode, rates = v2x_gym.record(scenario, epochs=200), []
    for epoch, solved in zip(episode.epochs, v2x_gym.solve(episode).epochs, strict=True):
        bits = {own.id: own.task.input_bits for own in epoch.vehicles if own.task}
        for made in (scored.decision for scored in solved.decisions):
            if made.tier == "v2v":
                band_hz, sent = episode.system.v2v_bandwidth_hz, made.subtasks[0]
            elif made.tier == "rsu":
                band_hz, sent = made.subchannels * episode.system.subchannel_hz, 0
            else:
                continue
            rates.append(bits[made.vehicle][sent] / (band_hz * made.upload_s))
    return np.array(rates)


for name in ("highway", "3gpp", "nr-v2x"):
    rates = link_rates(name)
    above = np.mean(rates > QAM_256 * 1.0001)
    print(f"{name}: median {np.median(rates):.1f} bit/s/Hz, {above:.0%} above 256-QAM")

# The penalty stays above the cost of the longest delay at every weight.
settings = {"scenario": "delay", "changes": {"system.miss_penalty_j": 40}, "episodes": 200}
vary = {"system.delay_weight": WEIGHTS}
curves = v2x_gym.sweep(["analytic", *BASELINES], vary, progress=True, **settings)
print(curves)
points = curves.to_dict()["points"]
best = min(BASELINES, key=lambda name: sum(p["ratio"] for p in points if p["policy"] == name))

shown = [best, "analytic"]
with new_figure(PAGE, 2.6) as figure:
    front, costs = figure.subplots(1, 2)
    v2x_gym.sweep(shown, vary, **settings).to_figure(metric="ratio", ax=costs)
    for name, style in line_styles([*shown, "optimal"]).items():
        own = [point for point in points if point["policy"] == name]
        delays_ms, energies_j = [1000 * p["delay_s"] for p in own], [p["energy_j"] for p in own]
        front.plot(delays_ms, energies_j, **style)
    for weight, *spot in zip(WEIGHTS, delays_ms, energies_j, strict=True):
        if weight != WEIGHTS[1]:
            front.annotate(f"{weight} J/s", spot, (-4, -9), textcoords="offset points", ha="right")
    front.margins(0.17)
    front.set(xlabel="mean delay of served tasks, ms", ylabel="energy per served task, J")
save_figure(figure, sys.argv[1])
