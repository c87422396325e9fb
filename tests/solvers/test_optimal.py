import pytest
import reference
from helpers import CASES, case, episodes, online_case, random_episode, with_random_objective
from hypothesis import given

import v2x_gym
from v2x_gym.policies.registry import CONTINUOUS, PLANNERS
from v2x_gym.solvers.online.stretch import Stretch
from v2x_gym.solvers.optimal import search


@pytest.mark.parametrize("name", CASES)
def test_it_matches_or_beats_the_reference_cases_and_proves_it(name):
    path, expected = case(name)
    solved = v2x_gym.solve(path, "optimal")
    assert v2x_gym.score(path, solved).cost_j == pytest.approx(solved.cost_j, 1e-9)
    for epoch, wanted in zip(solved.epochs, expected, strict=True):
        assert wanted["optimum_j"][0] * (1 - 1e-6) <= epoch.cost_j <= wanted["cost_j"] * 1.001
        assert epoch.lower_bound_j <= wanted["cost_j"]
        assert epoch.gap <= 1e-3


def test_it_equals_brute_force_where_capacity_binds():
    compared = 0
    for seed in range(1000):
        data = random_episode(seed, 4, subtasks=2, rsus=2, rsu_hz=(1e10, 2e10), subchannels=(3, 4))
        try:
            episode = v2x_gym.load_episode(with_random_objective(data, seed))
        except v2x_gym.InputError:
            continue
        solved, epoch = v2x_gym.solve(episode, "optimal").epochs[0], episode.epochs[0]
        held = [s.decision.cpu_hz[0] for s in solved.decisions if s.decision.tier == "rsu"]
        if len(held) < 2 or sum(held) < epoch.rsus[0].cpu_hz * (1 - 1e-6):
            continue
        best_j = reference.brute_force(episode.system, epoch)
        assert solved.lower_bound_j <= best_j == pytest.approx(solved.cost_j, 3e-4)
        compared += 1
        if compared == 15:
            break
    assert compared == 15


@given(episodes(vehicles=10))
def test_every_policy_is_valid_and_none_beats_the_bound(episode):
    best = v2x_gym.solve(episode, "optimal").epochs[0]
    assert best.gap <= 1e-3
    for policy in {*PLANNERS, "random"} - {CONTINUOUS}:
        assert v2x_gym.score(episode, v2x_gym.solve(episode, policy)).cost_j >= best.lower_bound_j


def test_out_of_nodes_it_returns_a_valid_plan_and_reports_the_gap():
    path, expected = case("congested")
    hurried = v2x_gym.solve(path, "optimal", node_budget=1)
    assert v2x_gym.score(path, hurried).cost_j == pytest.approx(hurried.cost_j)
    assert all(
        e.lower_bound_j <= w["cost_j"] for e, w in zip(hurried.epochs, expected, strict=True)
    )
    assert max(epoch.gap for epoch in hurried.epochs) > 0.01
    assert "out of nodes" in str(hurried)
    assert "ran out of nodes" in str(v2x_gym.compare("analytic", episode=path, node_budget=1))
    assert v2x_gym.solve(path, "optimal", node_budget=1).to_dict() == hurried.to_dict()


@pytest.mark.parametrize("online", [False, True])
def test_a_bound_above_a_valid_plan_raises(online, monkeypatch):
    if online:
        monkeypatch.setattr(Stretch, "lower_bound_j", lambda self, _: (1e4, [0] * len(self.tasks)))
    else:
        monkeypatch.setattr(search._Search, "_expand", lambda *_: (1e4, []))
    with pytest.raises(ArithmeticError, match="is above a valid plan"):
        v2x_gym.solve(online_case("tiny")[0] if online else case("highway")[0], "hindsight")
