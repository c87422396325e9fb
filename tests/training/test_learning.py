"""Training makes the recommended network better, and says so if it does not."""

import json

import pytest
from helpers import SHORT_QUEUE
from stable_baselines3 import PPO

import v2x_gym


@pytest.mark.parametrize(
    ("scenario", "reward", "gamma"), [("local", "cost", 1.0), (SHORT_QUEUE, "shaped", 0.95)]
)
def test_the_candidate_policy_improves(scenario, reward, gamma):
    envs = v2x_gym.make_vec_env(128, action="candidates", scenario=scenario, reward=reward)
    settings = {"n_steps": 8, "batch_size": 256, "n_epochs": 2, "gae_lambda": 0.3, "gamma": gamma}
    model = PPO(
        v2x_gym.CandidatePolicy, envs, 3e-3, policy_kwargs={"width": 16}, seed=0, **settings
    )

    def cost_j():
        played = v2x_gym.compare({"own": model}, scenario=scenario, episodes=25, reference="zero")
        return played["own"]["cost_j"]

    untrained_j = cost_j()
    model.learn(16_000)
    assert cost_j() < 0.97 * untrained_j


def test_train_learns_on_queues_with_the_public_settings(tmp_path):
    small = {"steps": 30_000, "width": 16, "learning_rate": 0.01, "progress": False}
    record = json.loads(
        (v2x_gym.train(tmp_path, scenario=SHORT_QUEUE, **small) / "run.json").read_text()
    )
    first, *_, last = (point["cost_j"] for point in record["progress"]["curve"])
    assert last < 0.95 * first
    assert list(record["levels_j"]) == ["analytic", "priced"]


def test_other_networks_get_the_shaped_reward_only_where_tasks_can_wait(tmp_path):
    for name, scenario in (("shaped", SHORT_QUEUE), ("cost", "local")):
        small = {"network": "mlp", "steps": 1, "width": 8, "progress": False}
        run = v2x_gym.train(tmp_path / name, scenario=scenario, **small)
        assert json.loads((run / "run.json").read_text())["settings"]["reward"] == name


def test_a_run_that_ends_worse_than_it_began_says_so(tmp_path, command):
    ruinous = ("--network", "mlp", "--learning-rate", 1, "--steps", 8192, "--width", 8)
    _, printed, warned = command("train", "--out", tmp_path / "run", *ruinous)
    assert "ended worse than it began" in printed and "trained" not in printed.split()
    assert "lower learning rate" in warned
