"""What agents are given, and what our networks make of what they are given."""

import gymnasium as gym
import numpy as np
import pytest
from helpers import ROOT, SHORT_ONLINE
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import VecCheckNan

import v2x_gym
from v2x_gym.compat.tidying import tidy

OPTIONS = "V2XMECOptions-v0"


class Counting:
    def __init__(self):
        self.calls = []

    def predict(self, observation, state, episode_start, deterministic):
        self.calls.append((state, *episode_start))
        return np.zeros(13, np.float32), (state or 0) + 1


def test_a_models_state_is_carried_through_an_episode_and_reset_after_it():
    model = Counting()
    lengths = v2x_gym.compare({"m": model}, episodes=3, reference="m").results["m"]["requests"]
    assert model.calls == [(n or None, n == 0) for length in lengths for n in range(length)]


def test_a_model_need_take_only_the_observation():
    class Bare:
        def predict(self, observation):
            return np.zeros(13, np.float32), "ignored"

    assert (
        v2x_gym.compare({"a": Bare(), "b": Counting()}, episodes=2, reference="b")["a"]["ratio"]
        == 1
    )
    env = gym.make("V2XMEC-v0")
    assert v2x_gym.load_policy(Bare(), env).predict(env.reset()[0])[1] == "ignored"


def test_each_copy_has_its_own_state():
    model, envs = Counting(), make_vec_env("V2XMEC-v0", 2)
    loaded, observations = v2x_gym.load_policy(model, envs), envs.reset()
    _, state = loaded.predict(observations)
    loaded.predict(observations, state, np.array([False, True]))
    assert model.calls == [(None, True), (None, True), (1, False), (None, True)]


@pytest.mark.parametrize(
    ("name", "more", "policy"),
    [
        ("V2XMEC-v0", {}, "analytic"),
        ("V2XMEC-v0", {"observation": "entities"}, "ppo"),
        ("V2XMEC-v0", {}, ROOT / "agents/template.py"),
        (OPTIONS, {"action": "discrete"}, "greedy"),
        ("V2XMECOffload-v0", {}, "analytic"),
        ("V2XMECJoint-v0", {}, "analytic"),
    ],
)
@pytest.mark.parametrize("count", [1, 3])
def test_an_expert_plays_each_copy_of_a_dummy_vec_env_as_it_would_alone(name, more, policy, count):
    envs = VecCheckNan(make_vec_env(name, count, seed=5, env_kwargs=more))
    expert, alone = v2x_gym.load_policy(policy, envs), []
    for seed in range(5, 5 + count):
        env = gym.make(name, **more)
        own, observation, ended = v2x_gym.load_policy(policy, env), env.reset(seed=seed)[0], False
        alone.append(0.0)
        while not ended:
            observation, reward, ended, *_ = env.step(own.predict(observation)[0])
            alone[-1] += reward
    returns, _ = evaluate_policy(expert, envs, count, return_episode_rewards=True)
    assert sorted(returns) == pytest.approx(sorted(alone), abs=1e-5)


NETWORKS = [
    ("ppo", {}),
    ("ppo-imitation", {"action": "discrete"}),
    ("ppo-general", {"observation": "scaled-options", "pending_rows": 2}),
    ("ppo-online", {"action": "prices", "scenario": SHORT_ONLINE}),
    ("greedy", {}),
]


@pytest.mark.parametrize(("policy", "more"), NETWORKS)
def test_any_observation_within_the_space_gives_a_valid_action(policy, more):
    env, rng = gym.make(OPTIONS, **more), np.random.default_rng(0)
    network, space = v2x_gym.load_policy(policy, env), env.observation_space
    true = env.reset(seed=0)[0]
    rows = [true + rng.normal(0, spread, true.shape) for spread in np.geomspace(1e-3, 1e3, 20)]
    rows += [true * (rng.random(true.shape) < 0.5), -true, 0 * true, space.low, space.high]
    rows = np.clip(rows, space.low, space.high).astype(np.float32)
    together = network.predict(rows)[0]
    drawn = network.predict(rows, deterministic=False)[0] if "action" in more else []
    for row in rows:
        assert network.predict(row)[0] in env.action_space
    assert all(action in env.action_space for action in [*together, *drawn])


@pytest.mark.parametrize(
    "more", [{}, {"pending_rows": 1}, {"scenario": "congested", "pending_rows": 5}]
)
def test_true_observations_are_not_changed_and_slight_noise_leaves_the_padding_empty(more):
    envs = v2x_gym.make_vec_env(200, seed=0, env_id=OPTIONS, **more)
    true = envs.reset()
    kept, noisy = (
        true.copy(),
        true + np.random.default_rng(0).normal(0, 0.05, true.shape).astype("f"),
    )
    tidy(kept)
    tidy(noisy)
    assert np.array_equal(kept, true)
    for name in ("options", "pending", "links"):
        tables = [envs.split_observation(own)[name] for own in (true, noisy)]
        assert np.array_equal(*(table.any(axis=2) for table in tables))
