import gymnasium as gym
import numpy as np
import pytest
import reference
from helpers import ROOT, case, episode_of, play, vehicle

import v2x_gym
from v2x_gym.policies.registry import CONTINUOUS, PLANNERS

HARD = ROOT / "tests/hard"
RIVALS = [name for name in (*PLANNERS, "greedy") if name not in ("optimal", CONTINUOUS)]


def proven(episode, **budget):
    solved = v2x_gym.solve(episode, **budget)
    assert v2x_gym.score(episode, solved).cost_j == pytest.approx(solved.cost_j, 1e-9)
    assert max(epoch.gap for epoch in solved.epochs) < 1e-3
    return solved


@pytest.mark.parametrize("name", ["baseline-beats-optimal", "gap72", "slow-identical-6-rsus"])
def test_like_tasks_on_full_rsus_are_proven_in_a_few_nodes(name):
    proven(HARD / f"{name}.json", node_budget=10)


@pytest.mark.parametrize(
    ("name", "epochs"),
    [("identical-rsus", 8), ("one-network", 2), ("rsus16-small-inputs", 3), ("vehicles300", 1)],
)
def test_hard_scenarios_are_proven(name, epochs):
    proven(v2x_gym.record(HARD / f"{name}.json", epochs=epochs, seed=1))


def test_it_equals_brute_force_on_like_tasks():
    """Each RSU has room for one task and a half, so the relaxation alone would serve all three."""
    cars = [vehicle(f"car{k}", 60 + 30 * k, 1e9, ([1e6, 1e6], [5e8, 5e8])) for k in range(3)]
    episode = v2x_gym.load_episode(
        episode_of(*cars, rsus=(9e9, 9e9), subchannels=3, subchannel_hz=1e7)
    )
    best_j, solved = reference.brute_force(episode.system, episode.epochs[0]), proven(episode)
    assert solved.epochs[0].lower_bound_j <= best_j == pytest.approx(solved.cost_j, 3e-4)


@pytest.mark.parametrize("budget", [{"node_budget": 1}, {"time_limit_s": 1e-9}, {}])
def test_no_baseline_beats_it_even_without_a_budget(budget):
    episode = v2x_gym.record(HARD / "identical-rsus.json", epochs=4, seed=2)
    best_j = np.array([epoch.cost_j for epoch in v2x_gym.solve(episode, **budget).epochs])
    for name in RIVALS:
        assert all(
            best_j <= [e.cost_j * (1 + 1e-6) for e in v2x_gym.solve(episode, name).epochs]
        ), name


def test_a_report_names_a_policy_that_beats_the_reference_and_gives_the_ratio_to_the_bound():
    class Patient:
        def plan(self, problem):
            return v2x_gym.solve(problem.to_episode()).epochs[0].decisions

    compared = v2x_gym.compare(Patient(), episode=case("congested")[0], node_budget=1)
    ours, theirs = compared.results["Patient"], compared.results["optimal"]
    beaten = np.sum(ours["cost_j"] < 0.99999 * theirs["cost_j"])
    assert beaten > 0
    assert f"Patient costs less than optimal in {beaten} of the episodes" in str(compared)
    to_bound = ours["cost_j"].sum() / theirs["lower_bound_j"].sum()
    assert compared["Patient"]["ratio_to_bound"] == pytest.approx(to_bound)
    assert f" {to_bound:.3f} " in str(compared)


def test_analytic_finds_the_best_routes_where_forwarding_is_free():
    path = HARD / "analytic-37-over.json"
    assert v2x_gym.solve(path, "analytic").cost_j < 1.02 * proven(path).cost_j


def test_an_impossible_upload_is_a_miss_for_baselines_actions_and_score():
    decisions = v2x_gym.solve(HARD / "no-cap-impossible-upload.json", "pom").epochs[0].decisions
    assert max(scored.energy_j for scored in decisions) < 1e30
    assert any(scored.decision.tier == "miss" for scored in decisions)

    leaving = episode_of(vehicle("car", 199.99, 1e9, ([2e7], [9e8])), max_tx_power_w=None)
    [(_, _, info)] = play(gym.make("V2XMEC-v0", episode=leaving), lambda _: np.zeros(13))
    assert (info["tier"], info["energy_j"]) == ("miss", 0)
    hurried = {"vehicle": "car", "tier": "rsu", "subchannels": 100, "subtasks": [1, 0]}
    hurried |= {"upload_s": 5e-4, "cpu_hz": [5e9, 0]}
    [scored] = v2x_gym.score(leaving, {"epochs": [{"decisions": [hurried]}]}).epochs[0].decisions
    assert (scored.decision.tier, scored.cost_j) == ("miss", 10)
