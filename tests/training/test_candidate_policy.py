import runpy

import gymnasium as gym
import numpy as np
import pytest
import torch
from helpers import ROOT
from stable_baselines3 import PPO

import v2x_gym


def small_ppo(scenario="highway", **policy):
    envs = v2x_gym.make_vec_env(16, action="candidates", scenario=scenario)
    sizes = {"n_steps": 8, "batch_size": 64, "n_epochs": 1}
    return PPO(v2x_gym.CandidatePolicy, envs, policy_kwargs=policy, seed=0, **sizes)


def test_it_learns_saves_loads_and_plays_another_scenario(tmp_path):
    model = small_ppo("queue", width=8)
    before = model.policy.network.heads.weight.clone()
    model.learn(256).save(tmp_path / "model.zip")
    assert not torch.equal(before, model.policy.network.heads.weight)
    policies = {"own": model, "loaded": PPO.load(tmp_path / "model.zip")}
    played = v2x_gym.compare(policies, scenario="paper", episodes=3)
    assert played["own"]["cost_j"] == played["loaded"]["cost_j"]
    assert played["own"]["observes"] == "candidates"


def test_it_starts_from_the_weights_of_a_run(tmp_path):
    run = v2x_gym.train(tmp_path / "run", scenario="local", steps=1, width=8, progress=False)
    played = v2x_gym.compare({"run": run, "own": small_ppo(weights=run)}, episodes=3)
    assert played["own"]["cost_j"] == pytest.approx(played["run"]["cost_j"], rel=1e-4)


def test_other_weights_and_other_spaces_are_refused():
    with pytest.raises(v2x_gym.InputError, match="ppo is a structured network"):
        v2x_gym.CandidateNetwork(weights="ppo")
    with pytest.raises(v2x_gym.InputError, match='action="candidates"'):
        PPO(v2x_gym.CandidatePolicy, gym.make("V2XMEC-v0"))


def test_any_observation_in_the_space_gives_a_valid_action():
    env, network = gym.make("V2XMEC-v0", action="candidates"), v2x_gym.CandidateNetwork(8)
    space = env.observation_space
    space.seed(0)
    rows = np.stack([space.low, space.high, 0 * space.low, *(space.sample() for _ in range(20))])
    actions, *figures = network(torch.from_numpy(rows))
    assert all(action in env.action_space for action in actions.detach().numpy())
    assert all(figure.isfinite().all() for figure in figures)


def test_a_drawn_action_is_judged_as_it_was_drawn():
    envs = gym.make_vec("V2XMEC-v0", 32, action="candidates", scenario="local")
    seen, network = torch.from_numpy(envs.reset(seed=0)[0]), v2x_gym.CandidateNetwork(8)
    actions, log_probs, _, _ = network(seen)
    assert torch.allclose(network(seen, actions)[1], log_probs)


def test_the_example_of_an_own_algorithm_runs(monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", ["", "--steps", "1", "--episodes", "2"])
    runpy.run_path(str(ROOT / "examples/own_algorithm.py"))
    assert "candidates" in capsys.readouterr().out
