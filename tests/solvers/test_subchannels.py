"""Gain-priority rounding, against the paper's three steps worked out with SciPy."""

import math

import pytest
import reference
from helpers import episode_of, vehicle

import v2x_gym


def shares(episode, policy):
    decisions = v2x_gym.solve(episode, policy).epochs[0].decisions
    return {scored.decision.vehicle: scored.decision.subchannels for scored in decisions}


def energy_j(episode, name, subchannels):
    system, epoch = episode.system, episode.epochs[0]
    [request] = [own for own in epoch.vehicles if own.id == name]
    chain = reference.rsu_chain(system, epoch, request, [1], subchannels)
    return reference.least_cost(system, [chain]) if subchannels else math.inf


def requests_with(inputs_mbit, subchannels):
    cars = [
        vehicle(f"car{k}", 60 + 15 * k, 1e9, ([1e6 * mbit], [1e9]))
        for k, mbit in enumerate(inputs_mbit)
    ]
    band = {"subchannels": subchannels, "subchannel_hz": 1e8 / subchannels}
    return v2x_gym.load_episode(episode_of(*cars, rsus=[2e11], **band))


@pytest.mark.parametrize(
    ("inputs_mbit", "subchannels", "by_remainder_too"),
    [
        ((2, 9, 18), 8, True),
        ((1, 5, 12, 19), 9, True),
        ((1, 3, 18), 11, False),
        ((2, 2.5, 19), 8, False),
    ],
)
def test_spare_subchannels_go_to_the_largest_gains(inputs_mbit, subchannels, by_remainder_too):
    episode = requests_with(inputs_mbit, subchannels)
    continuous = shares(episode, "analytic-continuous")
    floors = {name: math.floor(share) for name, share in continuous.items()}
    gains_j = {
        name: energy_j(episode, name, count) - energy_j(episode, name, count + 1)
        for name, count in floors.items()
    }
    spare = subchannels - sum(floors.values())
    winners = sorted(floors, key=lambda name: -gains_j[name])[:spare]
    assert 0 < spare < len(floors)
    assert shares(episode, "analytic") == {n: floors[n] + (n in winners) for n in floors}

    # Where this differs, plain rounding to the nearest number would fail the test.
    largest_remainders = sorted(floors, key=lambda name: floors[name] - continuous[name])[:spare]
    assert (set(largest_remainders) == set(winners)) == by_remainder_too
