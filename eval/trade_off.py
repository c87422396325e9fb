"""Draw energy against delay as the weight of delay varies.

    python eval/trade_off.py docs/images/trade-off.png

It also prints the sweep's table, and the share of the optimum's links that pass 256-QAM's rate.
"""

import sys

import numpy as np
from matplotlib.figure import Figure

import v2x_gym
from v2x_gym.evaluation.presenting.figures import save_figure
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
curves = v2x_gym.sweep(
    ["analytic", *BASELINES],
    {"system.delay_weight": WEIGHTS},
    scenario="delay",
    changes={"system.miss_penalty_j": 40},
    episodes=200,
    progress=True,
)
print(curves)
points = curves.to_dict()["points"]
best = min(BASELINES, key=lambda name: sum(p["ratio"] for p in points if p["policy"] == name))

figure = Figure(figsize=(10, 4.2), layout="constrained")
front, costs = figure.subplots(1, 2)
for name, style in line_styles(["optimal", "analytic", best]).items():
    own = [point for point in points if point["policy"] == name]
    delays_ms, energies_j = [1000 * p["delay_s"] for p in own], [p["energy_j"] for p in own]
    front.plot(delays_ms, energies_j, **style)
    costs.plot(WEIGHTS, [p["ratio"] for p in own], **style | {"label": name})
    ends = np.transpose([p["ratio_ci"] for p in own])
    costs.fill_between(WEIGHTS, *ends, color=style["color"], alpha=0.15, lw=0)
    for weight, *spot in zip(WEIGHTS, delays_ms, energies_j, strict=True):
        if name == "optimal" and weight != WEIGHTS[1]:
            front.annotate(f"{weight} J/s", spot, (-4, -12), textcoords="offset points", ha="right")
front.margins(0.17)
front.set(xlabel="delay per served request, ms", ylabel="energy per served request, J")
costs.set(xlabel="delay_weight, J/s", ylabel="cost over optimal")
costs.legend(frameon=False)
save_figure(figure, sys.argv[1])
