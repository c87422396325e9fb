"""The rule `priced` is strong at any scale of costs."""

import numpy as np
import pytest
from helpers import ROOT, SHORT_ONLINE
from hypothesis import given, settings
from hypothesis import strategies as st

import v2x_gym
from v2x_gym.scenarios.random_mix import random_online_scenario


@pytest.mark.parametrize("name", ["delay-only", "burst"])
def test_it_misses_no_more_than_the_optimum_of_each_epoch(name):
    path = ROOT / f"tests/hard/priced-{name}.yaml"
    compared = v2x_gym.compare("priced", scenario=path, reference="optimal", episodes=8, seed=77)
    assert compared["priced"]["miss_rate"] <= compared["optimal"]["miss_rate"]
    assert compared["priced"]["ratio"] < 1.01


def test_it_does_not_begin_a_chain_of_waits_when_every_epoch_brings_a_task():
    rng = np.random.default_rng(2)
    scenario = [random_online_scenario(rng) for _ in range(13)][-1]
    assert (scenario.waiting, scenario.rush.task_probability) == (True, 1)
    compared = v2x_gym.compare("priced", scenario=scenario, reference="optimal", episodes=20)
    assert compared["priced"]["ratio"] < 1.05


def test_it_decides_alike_in_any_unit_of_cost():
    scaled = SHORT_ONLINE | {"system": {"energy_weight": 1e6, "miss_penalty_j": 1e7}}
    one, other = (v2x_gym.solve(v2x_gym.record(s), "priced") for s in (SHORT_ONLINE, scaled))
    assert other.cost_j == pytest.approx(1e6 * one.cost_j, 1e-4)


def test_where_nothing_is_held_it_is_near_the_optimum():
    compared = v2x_gym.compare("priced", scenario="congested", episodes=20)
    assert compared["priced"]["ratio"] < 1.02


def test_more_requests_than_bid_together_share_what_is_free():
    crowd = {"vehicle_count": 220, "rsu_cpu_hz": 1e12, "system": {"subchannels": 3000}}
    episode = v2x_gym.record(crowd | {"task_probability": 0.8})
    solved = v2x_gym.solve(episode, "priced")
    assert len(solved.epochs[0].decisions) > 64
    assert v2x_gym.score(episode, solved).cost_j < v2x_gym.solve(episode, "analytic").cost_j


@settings(max_examples=10)
@given(st.integers(0, 10**6))
def test_its_plans_are_valid_in_any_online_scenario(seed):
    scenario = random_online_scenario(np.random.default_rng(seed))
    episode = v2x_gym.record(scenario, epochs=6, seed=seed)
    solved = v2x_gym.solve(episode, "priced")
    assert v2x_gym.score(episode, solved).cost_j == pytest.approx(solved.cost_j)
