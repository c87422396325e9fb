"""The weights of the objective, the rate limit, and the ways in which links fade."""

import gymnasium as gym
import numpy as np
import pytest
from helpers import ROOT, Zero, cost_through_step, small_episode
from scipy import stats

import v2x_gym

ON_HELPER = {"vehicle": "car", "tier": "v2v", "helper": "van", "subtasks": [1, 2]}
ON_HELPER |= {"upload_s": 0.02, "cpu_hz": [4e9, 9e9]}
DECISIONS = {"epochs": [{"decisions": [ON_HELPER, {"vehicle": "cab", "tier": "miss"}]}]}


def test_the_cost_weighs_energy_and_delay_and_the_terms_stay_plain():
    plain = v2x_gym.score(small_episode(), DECISIONS).epochs[0].decisions[0]
    episode = small_episode(energy_weight=0.3, delay_weight=7)
    served, missed = v2x_gym.score(episode, DECISIONS).epochs[0].decisions
    assert served.cost_j == pytest.approx(0.3 * plain.energy_j + 7 * 0.145, 1e-12)
    assert (served.energy_j, served.delay_s, missed.cost_j) == (plain.energy_j, plain.delay_s, 10)


@pytest.mark.parametrize("base", ["e", 2])
def test_an_upload_above_the_rate_limit_is_refused(base):
    """2 Mbit in 20 ms on 10 MHz are 10 bit/s/Hz."""
    radio = {"rate_log_base": base, "max_tx_power_w": None}
    assert v2x_gym.score(small_episode(max_bits_per_s_hz=10, **radio), DECISIONS).cost_j < 20
    with pytest.raises(v2x_gym.InvalidDecisionError, match="rate limit: 10 bit/s/Hz exceeds 9"):
        v2x_gym.score(small_episode(max_bits_per_s_hz=9, **radio), DECISIONS)


@pytest.mark.parametrize(
    ("system", "words"),
    [
        ({"delay_weight": -1}, "system.delay_weight: -1 is negative"),
        ({"energy_weight": -0.5}, "system.energy_weight: -0.5 is negative"),
        ({"energy_weight": 0}, "both 0, so nothing has a cost"),
        ({"energy_weight": 0, "delay_weight": 1, "max_tx_power_w": None}, "needs max_tx_power_w"),
        ({"max_bits_per_s_hz": 0}, "system.max_bits_per_s_hz: should be greater than 0"),
    ],
)
def test_a_bad_setting_is_refused_with_its_reason(system, words):
    with pytest.raises(v2x_gym.InputError, match=words):
        v2x_gym.load_scenario({"system": system})


def test_it_warns_when_delay_alone_can_reach_the_penalty():
    with pytest.warns(v2x_gym.InputWarning, match="dropping can pay"):
        v2x_gym.load_scenario({"system": {"delay_weight": 50}})
    with pytest.warns(v2x_gym.InputWarning, match="dropping can pay"):
        v2x_gym.load_episode(small_episode(delay_weight=50))


@pytest.mark.parametrize("policy", ["pom", "dem", "enm", "oem", "utm"])
def test_a_baseline_keeps_its_own_rule(policy):
    def decisions(**system):
        solved = v2x_gym.solve(small_episode(**system), policy)
        assert v2x_gym.score(small_episode(**system), solved).cost_j == pytest.approx(solved.cost_j)
        return [scored.decision for scored in solved.epochs[0].decisions]

    assert decisions(delay_weight=20) == decisions()
    assert "miss" not in [
        own.tier for own in decisions(energy_weight=0, delay_weight=1, miss_penalty_j=0.3)
    ]


def drawn_factors(**settings):
    episode = v2x_gym.record({"vehicle_count": 60, **settings}, epochs=40)
    tasked = [own for epoch in episode.epochs for own in epoch.vehicles if own.task]
    v2v = [value for own in tasked for value in own.v2v_fading.values()]
    return np.array([own.v2i_fading for own in tasked]), np.array(v2v)


def test_rician_fading_has_its_distribution():
    k = 10**0.6
    power = stats.ncx2(2, 2 * k, scale=0.5 / (k + 1))
    assert power.mean() == pytest.approx(1)
    for factors in drawn_factors(fading="rician", rician_k_db=6):
        assert stats.kstest(factors, power.cdf).pvalue > 0.01


def test_shadowing_is_normal_in_decibels():
    for factors in drawn_factors(fading="none", shadowing_db=3):
        assert stats.kstest(10 * np.log10(factors), stats.norm(0, 3).cdf).pvalue > 0.01


def test_a_recording_has_the_fading_that_was_played():
    played_j = cost_through_step(gym.make("V2XMEC-v0", scenario="nr-v2x"), "analytic", seed=4)
    recorded = v2x_gym.record("nr-v2x", seed=4)
    assert played_j == pytest.approx(v2x_gym.solve(recorded, "analytic").cost_j, 1e-4)


def test_features_are_added_at_the_end_and_only_where_they_are_needed():
    plain, weighed = (gym.make("V2XMEC-v0", scenario=s).unwrapped for s in ("highway", "delay"))
    added = ["weight.energy", "weight.delay"]
    added += ["objective.delay_cost", "objective.delay_over_energy", "objective.rate_limit"]
    assert weighed.observation_names == plain.observation_names + added
    assert weighed.reset(seed=0)[0][[-3, -1]] == pytest.approx([0, 1])
    entities = gym.make("V2XMEC-v0", scenario="delay", observation="entities")
    assert entities.reset(seed=0)[0]["requests"][10:13] == pytest.approx(weighed.observe()[-3:])
    assert gym.make("V2XMEC-v0", scenario={"fading": "rician"}).observation_space.shape == (133,)


def test_released_networks_act_with_weights_and_other_agents_are_told_why_not():
    policies = {"mlp": ROOT / "tests/saved/run-1-mlp", "ppo": "ppo"}
    compared = v2x_gym.compare(policies, scenario="delay", episodes=5)
    assert 1 < compared["ppo"]["ratio"] < 1.3
    assert compared["mlp"]["ratio"] < 2
    assert "task: energy + 20 J/s x delay, capped at the penalty of 20 J" in str(compared)
    agent = Zero()
    agent.observation_space = gym.make("V2XMEC-v0").observation_space
    with pytest.raises(v2x_gym.InputError, match=r"\(133,\), but here it is \(138,\).*weights"):
        v2x_gym.compare({"old": agent}, scenario="delay", episodes=1)


@pytest.mark.parametrize("form", ["V2XMECOptions-v0", "V2XMECOffload-v0", "V2XMECJoint-v0"])
@pytest.mark.parametrize("scenario", ["delay", "nr-v2x"])
def test_the_optimum_keeps_its_cost_in_every_form(form, scenario):
    played_j = cost_through_step(gym.make(form, scenario=scenario), "optimal", seed=3)
    assert played_j == pytest.approx(v2x_gym.solve(v2x_gym.record(scenario, seed=3)).cost_j, 2e-3)


def test_a_models_spaces_never_pass_for_those_of_another_form_or_scenario():
    online = {"preset": "online", "system": {"delay_weight": 1}}
    sizes = [
        len(gym.make(form, scenario=scenario).unwrapped.observation_names)
        for form in ("V2XMEC-v0", "V2XMECJoint-v0")
        for scenario in ("highway", "delay", "online", online)
    ]
    assert len(set(sizes)) == 8
