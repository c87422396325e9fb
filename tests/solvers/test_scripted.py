"""Each scripted episode shows what its comment says."""

import gymnasium as gym
import numpy as np
import pytest
from helpers import ROOT, play

import v2x_gym


def path(number):
    return next((ROOT / "eval/episodes").glob(f"{number}-*.yaml"))


def decided(number, policy="optimal"):
    solved = v2x_gym.solve(path(number), policy)
    return [{s.decision.vehicle: s.decision for s in epoch.decisions} for epoch in solved.epochs]


def cost_j(number, policy):
    return v2x_gym.solve(path(number), policy).cost_j


def misses_of_the_zero_action(number):
    steps = play(gym.make("V2XMEC-v0", episode=path(number)), lambda _: np.zeros(13))
    return sum(info["tier"] == "miss" for *_, info in steps)


def test_the_cut_falls_at_the_small_intermediate():
    assert decided(1)[0]["car"].subtasks == (2, 2)
    assert 2 * cost_j(1, "optimal") < cost_j(1, "enm") < 10


def test_greedy_choice_breaks_the_matching():
    assert decided(2, "analytic")[0]["first"].helper == "rear"
    assert all(decision.tier == "v2v" for decision in decided(2, "analytic")[0].values())
    env = gym.make("V2XMEC-v0", episode=path(2)).unwrapped
    env.reset()
    best, other = (env.preview(np.eye(13)[2] * pick) for pick in (0, 1))
    assert (best.decision.helper, other.decision.helper) == ("middle", "rear")
    assert best.cost_j < other.cost_j
    assert misses_of_the_zero_action(2) == 1


def test_matching_first_loses_to_the_rsu():
    assert (decided(3, "analytic")[0]["car"].tier, decided(3)[0]["car"].tier) == ("v2v", "rsu")
    assert cost_j(3, "analytic") > 3 * cost_j(3, "optimal")


@pytest.mark.parametrize("policy", ["analytic", "optimal"])
def test_the_small_input_is_forwarded_past_the_full_rsu(policy):
    routes = {name: decision.subtasks for name, decision in decided(4, policy)[0].items()}
    assert routes == {"large-input": (2, 0), "small-input": (0, 2)}


def test_a_leaving_vehicle_takes_most_of_the_band_and_then_is_gone():
    early, leaving, gone = decided(5)
    assert early["leaver"].subchannels < 50 < leaving["leaver"].subchannels
    assert leaving["leaver"].upload_s == pytest.approx(0.012 - 1e-4)
    assert list(gone) == ["stayer"]


def test_with_too_few_subchannels_the_dearest_is_missed():
    tiers = {name: decision.tier for name, decision in decided(6)[0].items()}
    assert tiers == {"near-van": "v2v", "light": "rsu", "medium": "rsu", "heavy": "miss"}


def test_under_overload_one_drop_saves_two_misses():
    assert [name for name, d in decided(7)[0].items() if d.tier == "miss"] == ["heavy"]
    assert misses_of_the_zero_action(7) == 2


def test_the_bus_helps_the_convoy_front_to_back():
    helped = [next((name for name, d in epoch.items() if d.helper), None) for epoch in decided(8)]
    assert helped == [None] * 3 + ["lead"] * 6 + ["tail"] * 6 + [None]


def test_compare_plays_the_whole_folder():
    comparison = v2x_gym.compare("analytic", episode=ROOT / "eval/episodes")
    assert len({episode["file"] for episode in comparison.episodes}) == 8
    total_j = comparison.results["analytic"]["cost_j"].sum()
    assert total_j == pytest.approx(sum(cost_j(number, "analytic") for number in range(1, 9)), 1e-4)
