"""`rollout`, and the network that learns from rollouts."""

import json

import gymnasium as gym
import numpy as np
import pytest
from helpers import ROOT, cost_through_step

import v2x_gym

SHORT = {"preset": "online", "epochs": 8, "task_probability": 0.3}


@pytest.mark.parametrize("name", ["rollout", "ppo-online-2"])
def test_where_nothing_is_held_it_is_priced(name):
    compared = v2x_gym.compare(name, episodes=5, reference="priced")
    assert (
        compared.results[name]["cost_j"].tolist() == compared.results["priced"]["cost_j"].tolist()
    )


@pytest.mark.parametrize("name", ["rollout", "ppo-online-2"])
def test_its_action_does_not_depend_on_the_true_future(name):
    env, differs = gym.make("V2XMEC-v0", scenario=SHORT).unwrapped, False
    for seed in range(4):
        observation, _ = env.reset(seed=seed)
        worlds = env, env.fork(1), env.fork(2)
        actions = [v2x_gym.load_policy(name, one).predict(observation)[0] for one in worlds]
        assert np.ptp(actions, axis=0).max() == 0
        differs |= (actions[0] != v2x_gym.load_policy("priced", env).predict(observation)[0]).any()
    assert differs


def test_rollout_leaves_the_environment_as_it_was_and_repeats():
    env = gym.make("V2XMEC-v0", scenario=SHORT | {"epochs": 3})
    played = v2x_gym.compare("rollout", scenario=SHORT | {"epochs": 3}, episodes=1)
    cost_j = cost_through_step(env, "rollout", played.episodes[0]["seed"])
    assert cost_j == pytest.approx(played.results["rollout"]["cost_j"][0], 1e-8)
    assert cost_j >= played.results["hindsight"]["lower_bound_j"][0]


def test_rollout_refuses_a_future_that_cannot_be_drawn():
    with pytest.raises(v2x_gym.InputError, match="rollout"):
        v2x_gym.solve(ROOT / "eval/online/1-whole-band.yaml", "rollout")


def test_the_values_network_trains_resumes_and_is_called_a_hybrid(tmp_path):
    run = v2x_gym.train(tmp_path, network="values", scenario=SHORT, steps=1, progress=False)
    first = dict(np.load(run / "weights.npz"))
    steps = json.loads((run / "run.json").read_text())["progress"]["steps"]
    v2x_gym.train(run, steps=steps + 1, resume=True, progress=False)
    assert (np.load(run / "weights.npz")["weight0"] != first["weight0"]).any()
    compared = v2x_gym.compare({"mine": run}, scenario=SHORT, episodes=2, reference="priced")
    assert compared["mine"]["observes"] == "problem, hybrid with priced"
    with pytest.raises(v2x_gym.InputError, match="values needs online"):
        v2x_gym.train(tmp_path / "static", network="values")
