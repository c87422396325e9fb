"""`online_ppo_settings`, and the advantages that its buffer works out."""

import numpy as np
import pytest
import torch
from helpers import SHORT_ROAD
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import v2x_gym
from v2x_gym.training.recipe import SlotBuffer


def test_it_discounts_between_slots_only_and_charges_for_waits():
    """The expected values come from the infos and the simulator, which the buffer does not get."""
    envs = v2x_gym.make_vec_env(1, action="candidates", scenario=SHORT_ROAD, seed=0)
    spaces, rng = (envs.observation_space, envs.action_space), np.random.default_rng(0)
    buffer, seen, steps = SlotBuffer(200, *spaces, gamma=0.5, gae_lambda=1), envs.reset(), []
    done, zero = np.array([True]), torch.zeros(1)
    while not buffer.full:
        problem, action = envs.simulator.remainder(0), np.zeros((1, 45), np.float32)
        task, left = problem.vehicles[problem.queue[0]].copy(), len(problem.queue)
        action[0, rng.integers(1, 3)] = 1
        following, reward, ended, [info] = envs.step(action)
        buffer.add(seen, action, reward, done, zero, zero)
        steps.append((reward[0], info["tier"] == "wait", task, left, ended[0]))
        seen, done = following, ended
    buffer.compute_returns_and_advantage(zero, done)

    usual = -sum(step[0] for step in steps) / sum(not step[1] for step in steps)
    expected, later, next_tasks = [], 0.0, 0
    for reward, waits, task, left, ended in steps[
        max(n for n, s in enumerate(steps) if s[4]) :: -1
    ]:
        waited = task["waited_s"] / (task["waited_s"] + task["deadline_s"])
        later = 0.0 if ended else 0.5 * (later + usual * next_tasks) if left == 1 else later
        later += reward - waits * (usual + task["priority"] * (0.25 + 1.8 * waited))
        expected, next_tasks = [later, *expected], left
    assert sum(step[1] for step in steps) > 20
    assert buffer.advantages[: len(expected), 0] == pytest.approx(expected, rel=1e-4, abs=1e-4)


def test_a_model_keeps_its_settings_in_a_zip(tmp_path):
    envs = v2x_gym.make_vec_env(256, action="candidates", scenario="online")
    PPO(v2x_gym.CandidatePolicy, envs, **v2x_gym.online_ppo_settings(envs)).save(tmp_path / "m")
    loaded = PPO.load(tmp_path / "m", envs)
    assert (type(loaded.rollout_buffer), loaded.n_steps) == (SlotBuffer, 16)
    assert loaded.policy.network.log_std.exp()[3].item() == pytest.approx(1.5)


@pytest.mark.parametrize(
    ("given", "wrap", "words"),
    [
        ({"action": "discrete"}, None, 'action="candidates"'),
        ({"reward": "shaped"}, None, 'leave out reward="shaped"'),
        ({}, VecNormalize, "scales the reward"),
    ],
)
def test_environments_that_it_would_misread_are_refused(given, wrap, words):
    envs = v2x_gym.make_vec_env(2, **{"action": "candidates", "scenario": "queue"} | given)
    with pytest.raises(v2x_gym.InputError, match=words):
        v2x_gym.online_ppo_settings(wrap(envs) if wrap else envs)


@pytest.mark.filterwarnings("ignore:.*ended worse")
def test_a_run_learns_with_its_discount_and_keeps_it_when_it_resumes(tmp_path, monkeypatch):
    used, compute = [], SlotBuffer.compute_returns_and_advantage

    def watched(buffer, *given, **named):
        used.append(buffer.gamma)
        compute(buffer, *given, **named)

    monkeypatch.setattr(SlotBuffer, "compute_returns_and_advantage", watched)
    small = {"scenario": {"preset": "online", "epochs": 4}, "width": 4, "progress": False}
    v2x_gym.train(tmp_path, steps=1, discount=0.6, **small)
    v2x_gym.train(tmp_path, steps=4097, resume=True, progress=False)
    assert used == [0.6, 0.6]
    with pytest.raises(v2x_gym.InputError, match=r"this run has discount 0\.6"):
        v2x_gym.train(tmp_path, discount=0.25, resume=True)


@pytest.mark.parametrize(
    "given",
    [
        {"scenario": "highway", "discount": 0.5},
        {"scenario": "queue", "network": "mappo", "discount": 0.5},
        {"scenario": "queue", "discount": 1.5},
    ],
)
def test_a_discount_that_cannot_be_used_is_refused(given, tmp_path):
    with pytest.raises(v2x_gym.InputError, match="train: discount"):
        v2x_gym.train(tmp_path / "run", **given)
    assert not (tmp_path / "run").exists()


def test_the_settings_refuse_a_discount_above_one():
    envs = v2x_gym.make_vec_env(2, action="candidates", scenario="queue")
    with pytest.raises(v2x_gym.InputError, match="discount: must be from 0 to 1"):
        v2x_gym.online_ppo_settings(envs, discount=1.5)
