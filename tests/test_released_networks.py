"""Networks that 0.3.0 saved still load, act as they did, and go on learning."""

import json
import shutil

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO
from test_released_episodes import SAVED, SCENARIOS, results

import v2x_gym

RELEASED = json.loads((SAVED / "networks-0.3.0.json").read_text())
ZIP, WIDTH = SAVED / "candidate-ppo-0.3.0.zip", 8


def observations():
    """Two of each scenario, some steps into their episodes."""
    rows = []
    for scenario in ("highway", "congested", "local", *SCENARIOS.values()):
        envs = gym.make_vec("V2XMEC-v0", 2, action="candidates", scenario=scenario)
        envs.reset(seed=5)
        third = np.zeros(envs.action_space.shape)
        third[:, 2] = 1
        rows.append([envs.step(third)[0] for _ in range(2)][-1])
    return np.concatenate(rows)


def choices_and_offsets(actions):
    return np.column_stack([actions[:, :40].argmax(axis=1), actions[:, 40:]])


def network_outputs():
    network, seen = v2x_gym.CandidateNetwork(WIDTH), torch.from_numpy(observations())
    network.load_state_dict(torch.load(SAVED / "candidate-network-0.3.0.pt", weights_only=True))
    with torch.no_grad():
        _, *judged = network(seen, deterministic=True)
    return np.column_stack([choices_and_offsets(network.act(seen).numpy()), *judged])


def assert_costs_as_released(path):
    for scenario, released_j in RELEASED["costs_j"][path.name].items():
        now_j = results(path, scenario, len(released_j))["cost_j"]
        assert now_j == pytest.approx(np.array(released_j), 1e-3), scenario


def test_a_saved_state_dict_gives_the_same_actions_probabilities_and_values():
    assert network_outputs() == pytest.approx(np.array(RELEASED["outputs"]), rel=1e-4, abs=1e-4)


def test_a_saved_zip_gives_the_same_actions_and_learns_on():
    """The zip names the module of its policy's class, so that must stay importable."""
    model = PPO.load(ZIP, v2x_gym.make_vec_env(2, action="candidates"), device="cpu")
    assert isinstance(model.policy, v2x_gym.CandidatePolicy)
    seen = observations()
    before = choices_and_offsets(model.predict(seen, deterministic=True)[0])
    assert before == pytest.approx(np.array(RELEASED["actions"]), abs=1e-4)
    model.learn(1, reset_num_timesteps=False)
    after = choices_and_offsets(model.predict(seen, deterministic=True)[0])
    assert np.isfinite(after).all()
    assert after != pytest.approx(before, abs=1e-4)


def test_a_saved_zip_costs_what_it_did():
    assert_costs_as_released(ZIP)


@pytest.mark.parametrize("network", ["candidates", "values", "prices"])
def test_a_saved_run_costs_what_it_did_and_resumes(network, tmp_path):
    run = shutil.copytree(SAVED / f"run-1-{network}", tmp_path / f"run-1-{network}")
    assert_costs_as_released(run)
    before = json.loads((run / "run.json").read_text())["progress"]
    v2x_gym.train(run, steps=before["steps"] + 1, resume=True, progress=False)
    after = json.loads((run / "run.json").read_text())["progress"]
    assert after["steps"] > before["steps"]
    assert after["curve"][:-1] == before["curve"]
    assert after["curve"][-1]["cost_j"] > 0


def test_a_saved_run_gives_its_weights_to_a_new_network():
    run = SAVED / "run-1-candidates"
    actions = v2x_gym.CandidateNetwork(weights=run).act(torch.from_numpy(observations()))
    released = np.array(RELEASED["run actions"])
    assert choices_and_offsets(actions.numpy()) == pytest.approx(released, abs=1e-4)
