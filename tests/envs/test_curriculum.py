import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from helpers import ROOT, SHORT_ONLINE, small_episode
from stable_baselines3.common.env_util import make_vec_env

import v2x_gym

FORMS = ["V2XMEC-v0", "V2XMECOptions-v0", "V2XMECOffload-v0", "V2XMECJoint-v0"]
LIGHT = {"vehicles": 10, "system": {"subchannels": 30}, "rsus": 2}
BUSIER_ONLINE = SHORT_ONLINE | {"vehicles": 52, "epoch_s": 0.02, "epochs": 7}
CHANGES = [
    ("V2XMEC-v0", {}, "highway", "congested"),
    ("V2XMEC-v0", {"epochs": 2}, "congested", "3gpp"),
    ("V2XMEC-v0", {"observation": "entities"}, LIGHT, "highway"),
    ("V2XMEC-v0", {}, "highway", {"trace": str(ROOT / "tests/traces/highway.xml")}),
    ("V2XMEC-v0", {}, SHORT_ONLINE, BUSIER_ONLINE),
    ("V2XMECOptions-v0", {"pending_rows": 8}, "highway", {"preset": "delay", "rsus": 5}),
    ("V2XMECOptions-v0", {"pending_rows": 8}, {"rsus": 5}, "congested"),
]


def rest_of_episode(env):
    """Each step's observation, reward and info."""
    steps, ended = [], False
    while not ended:
        action = np.full(env.action_space.shape, 0.1).astype(env.action_space.dtype)
        observation, reward, ended, _, info = env.step(action[()])
        steps.append((observation, reward, info))
    return steps


@pytest.mark.parametrize(
    ("name", "more", "old", "new"), CHANGES + [(name, {}, LIGHT, "highway") for name in FORMS[1:]]
)
def test_an_episode_ends_as_it_began_and_the_next_is_of_the_new_scenario(name, more, old, new):
    env, before, after = (gym.make(name, scenario=own, **more) for own in (old, old, new))
    for own in (env, before, after):
        own.reset(seed=1)
    env.scenario = new
    assert env.scenario == env.unwrapped.scenario == new
    np.testing.assert_equal(rest_of_episode(env), rest_of_episode(before))
    env = pickle.loads(pickle.dumps(env))
    for _ in range(2):
        np.testing.assert_equal(env.reset(), after.reset())
        np.testing.assert_equal(rest_of_episode(env), rest_of_episode(after))


@pytest.mark.parametrize(("name", "more", "old", "new"), CHANGES)
def test_each_copy_of_a_batch_changes_at_its_own_time(name, more, old, new):
    batch = gym.make_vec(name, 4, scenario=old, threads=2, **more)
    singles = gym.make_vec(name, 4, "sync", scenario=old, **more)
    np.testing.assert_equal(batch.reset(seed=0)[0], singles.reset(seed=0)[0])
    batch.action_space.seed(0)
    for step in range(70):
        for envs in (batch, singles):
            if step in (2, 3, 40):
                envs.set_attr("scenario", {2: new, 3: [new, old, new, new], 40: old}[step])
        actions = batch.action_space.sample()
        np.testing.assert_equal(batch.step(actions)[:4], singles.step(actions)[:4])
        assert batch.get_attr("scenario") == singles.get_attr("scenario")


@pytest.mark.parametrize(
    "make", [lambda: v2x_gym.make_vec_env(3), lambda: make_vec_env("V2XMEC-v0", 3)]
)
def test_set_attr_changes_the_chosen_copies_of_a_vec_env(make):
    envs = make()
    envs.set_attr("scenario", "congested", indices=1)
    envs.env_method("set_wrapper_attr", "scenario", LIGHT, indices=[2])
    seeds, names = envs.seed(0), ["highway", "congested", LIGHT]
    assert envs.get_attr("scenario") == names
    for seen, seed, name in zip(envs.reset(), seeds, names, strict=True):
        assert np.array_equal(seen, gym.make("V2XMEC-v0", scenario=name).reset(seed=seed)[0])


def test_the_parallel_form_and_a_wrapped_batch_take_a_scenario():
    team = v2x_gym.parallel_env()
    batch = gym.wrappers.vector.RecordEpisodeStatistics(gym.make_vec("V2XMEC-v0", 2))
    team.scenario = batch.scenario = LIGHT
    made = v2x_gym.parallel_env(scenario=LIGHT), gym.make_vec("V2XMEC-v0", 2, scenario=LIGHT)
    for env, expected in zip((team, batch), made, strict=True):
        np.testing.assert_equal(env.reset(seed=0), expected.reset(seed=0))


@pytest.mark.parametrize(
    ("more", "name", "value", "words"),
    [
        ({}, "scenario", "online", "observation space from 133"),
        ({}, "scenario", {"rsus": 5}, "observation space"),
        ({"observation": "entities"}, "scenario", "congested", "observation space"),
        ({"env_id": FORMS[1], "pending_rows": 8}, "scenario", "online", "one of the two is online"),
        ({}, "scenario", "congestd", "did you mean 'congested'"),
        ({"episode": small_episode()}, "scenario", "highway", "given episodes"),
        ({}, "epochs", 3, "only scenario can be set"),
    ],
)
def test_what_cannot_take_effect_is_refused_and_changes_nothing(more, name, value, words):
    envs, twin = (v2x_gym.make_vec_env(2, seed=0, **more) for _ in range(2))
    with pytest.raises(v2x_gym.InputError, match=words):
        envs.set_attr(name, value)
    assert envs.get_attr("scenario") == twin.get_attr("scenario")
    np.testing.assert_equal(envs.reset(), twin.reset())


@pytest.mark.parametrize(
    ("name", "policy", "old", "new"),
    [
        ("V2XMEC-v0", "ppo", "highway", "congested"),
        ("V2XMECJoint-v0", "analytic", LIGHT, "highway"),
        ("V2XMEC-v0", "hindsight", SHORT_ONLINE, BUSIER_ONLINE),
    ],
)
def test_a_loaded_expert_follows_the_change(name, policy, old, new):
    rewards = []
    for first in (old, new):
        env = gym.make(name, scenario=first)
        expert = v2x_gym.load_policy(policy, env)
        env.step(expert.predict(env.reset(seed=0)[0])[0])
        if first is old:
            env.scenario = new
        observation, ended, total = env.reset(seed=1)[0], False, 0.0
        while not ended:
            observation, reward, ended, *_ = env.step(expert.predict(observation)[0])
            total += reward
        rewards.append(total)
    assert rewards[0] == pytest.approx(rewards[1])


def test_a_wrapper_of_another_environment_keeps_its_own_scenario():
    env = gym.make("CartPole-v1")
    assert not hasattr(env, "scenario")
    env.scenario = "mine"
    assert (env.scenario, hasattr(env.env, "scenario")) == ("mine", False)


class Labelled(gym.Wrapper):
    def __init__(self, env, label):
        super().__init__(env)
        self.label(label)

    def label(self, label):
        self.scenario = label


class LabelledBatch(gym.vector.VectorWrapper):
    def __init__(self, env, label):
        self.scenario = label
        super().__init__(env)


@pytest.mark.filterwarnings("error::v2x_gym.InputWarning")
@pytest.mark.parametrize("label", ["congested", "my-rush-hour", 3, None])
def test_a_wrappers_own_scenario_leaves_the_traffic_alone(label):
    plain = gym.make("V2XMEC-v0", scenario=LIGHT)
    inner = Labelled(gym.make("V2XMEC-v0", scenario=LIGHT), label)
    env = pickle.loads(pickle.dumps(gym.wrappers.RecordEpisodeStatistics(inner)))
    assert env.env.scenario == env.get_wrapper_attr("scenario") == label
    env.set_wrapper_attr("scenario", "second")
    assert env.env.scenario == "second"
    env.env.label("third")
    assert (env.env.scenario, env.unwrapped.scenario) == ("third", LIGHT)
    np.testing.assert_equal(env.reset(seed=0), plain.reset(seed=0))
    env.scenario = "highway"
    assert (env.env.scenario, env.unwrapped.scenario) == ("third", "highway")
    batch = LabelledBatch(gym.make_vec("V2XMEC-v0", 2), label)
    assert (batch.scenario, batch.unwrapped.scenario) == (label, "highway")


def test_a_later_label_that_is_a_scenario_gets_a_warning():
    env = Labelled(gym.make("V2XMEC-v0"), "first")
    with pytest.warns(v2x_gym.InputWarning, match=r"Labelled keeps.*env.unwrapped.scenario"):
        env.scenario = "congested"
    assert env.unwrapped.scenario == "highway"


def test_a_users_wrapper_without_its_own_scenario_passes_it_on():
    class Stages(gym.Wrapper):
        def go_on(self):
            self.set_wrapper_attr("scenario", LIGHT)

    envs = make_vec_env("V2XMEC-v0", 1, wrapper_class=Stages)
    envs.set_attr("scenario", "congested")
    assert envs.envs[0].unwrapped.scenario == "congested"
    envs.env_method("go_on")
    assert envs.envs[0].unwrapped.scenario == LIGHT


def test_copies_share_later_traffic_only_if_a_seed_was_given():
    for seed in (None, 0):
        env = gym.make("V2XMEC-v0")
        env.reset(seed=seed)
        one, two = (copy.deepcopy(env).reset()[0] for _ in range(2))
        assert np.array_equal(one, two) == (seed is not None)


def test_copies_with_and_without_queues_play_side_by_side():
    given = {"action": "discrete", "autoreset_mode": "SameStep"}
    mixed = gym.make_vec("V2XMEC-v0", 2, scenario="online", **given)
    mixed.set_attr("scenario", ["online", "queue"])
    plain = gym.make_vec("V2XMEC-v0", 2, scenario="queue", **given)
    mixed.reset(seed=0), plain.reset(seed=0)
    for action in [1, 3, 3] * 30:
        assert mixed.step([action] * 2)[1][1] == plain.step([action] * 2)[1][1]
