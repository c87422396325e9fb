"""The prices action, and the training of the hybrid on it."""

import json

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import spaces
from helpers import SHORT_ONLINE, cost_through_step, play
from hypothesis import given, settings
from hypothesis import strategies as st

import v2x_gym
from v2x_gym.policies.neural.runs import Settings
from v2x_gym.simulation.sources import open_source
from v2x_gym.training.fleet import WORLDS, Fleet
from v2x_gym.training.ppo import TwinBuffer

RELEASED_J = 10.497825
"""What the price list cost in the first episode, in release 0.2.0."""


def prices_env():
    return gym.make("V2XMECOptions-v0", scenario=SHORT_ONLINE, action="prices")


def total(steps, key):
    return sum(info[key] for *_, info in steps)


def test_the_zero_action_is_the_released_rule_and_a_high_toll_keeps_requests_off_the_helpers():
    env = prices_env()
    plain = play(env, lambda _: np.zeros(7))
    assert total(plain, "cost_j") == pytest.approx(RELEASED_J)
    on_helpers = [
        sum(
            info["tier"] == "v2v"
            for seed in range(5)
            for *_, info in play(env, lambda _, own=action: own, seed)
        )
        for action in (np.zeros(7), np.array([0, 0, 0, 0, 1, 1, 1]))
    ]
    assert on_helpers[1] < on_helpers[0]


@settings(max_examples=10)
@given(st.integers(0, 1000))
def test_any_prices_give_a_valid_plan(seed):
    rng = np.random.default_rng(seed)

    class Wild:
        observation_space, action_space = prices_env().observation_space, spaces.Box(-1, 1, (7,))

        def predict(self, observation, deterministic):
            return rng.choice([-1, 0.3, 1], 7), None

    episode = v2x_gym.record(SHORT_ONLINE, seed=seed)
    solved = v2x_gym.solve(episode, Wild())
    assert v2x_gym.score(episode, solved).cost_j == pytest.approx(solved.cost_j)


def test_a_policy_that_sets_no_prices_is_refused_there():
    env = prices_env()
    observation, _ = env.reset(seed=0)
    with pytest.raises(v2x_gym.InputError, match="only a policy that sets prices"):
        v2x_gym.load_policy("analytic", env).predict(observation)


def test_a_prices_network_trains_is_labelled_a_hybrid_and_plays_in_other_forms(tmp_path):
    v2x_gym.train(tmp_path, scenario=SHORT_ONLINE, network="prices", steps=1, progress=False)
    assert json.loads((tmp_path / "run.json").read_text())["progress"]["steps"] == 4096
    compared = v2x_gym.compare(
        {"run": tmp_path}, scenario=SHORT_ONLINE, episodes=1, reference="priced"
    )
    assert compared["run"]["observes"] == "options, hybrid with the price list"
    plain, seed = gym.make("V2XMEC-v0", scenario=SHORT_ONLINE), compared.episodes[0]["seed"]
    assert cost_through_step(plain, tmp_path, seed) == pytest.approx(
        compared.results["run"]["cost_j"][0], 1e-4
    )
    with pytest.raises(v2x_gym.InputError, match="needs no expert"):
        v2x_gym.train(tmp_path / "other", network="prices", expert="priced")


def test_twins_act_differently_and_begin_each_epoch_alike():
    settings = Settings(scenario=v2x_gym.load_scenario(SHORT_ONLINE), network="prices")
    fleet = Fleet(settings, open_source(SHORT_ONLINE), 16)
    fleet.start_at(0, twins=8)
    rng, parted = np.random.default_rng(0), False
    for _ in range(12):
        seen, _, ended, _ = fleet.step(rng.uniform(-1, 1, (WORLDS, 7)).astype(np.float32))
        groups = seen.reshape(WORLDS // 8, 8, -1)
        alike = (groups == groups[:, :1]).all(axis=(1, 2))
        assert alike[ended[::8]].all()
        assert not np.array_equal(groups[0], groups[1])
        parted |= not alike.all()
    assert parted


def test_the_twins_mean_is_taken_out_of_each_advantage():
    box = spaces.Box(-1, 1, (1,))
    buffer = TwinBuffer(1, box, box, n_envs=4, twins=2, usual=None)
    buffer.rewards[0] = [1, 3, -50, -58]
    buffer.compute_returns_and_advantage(torch.zeros(4), np.ones(4))
    assert buffer.advantages[0].tolist() == [-1, 1, 4, -4]
    assert buffer.returns[0].tolist() == [1, 3, -50, -58]
