"""Print the share of the optimum's links that pass the rate of 256-QAM."""

import numpy as np

import v2x_gym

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
