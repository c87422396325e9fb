import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode
from helpers import SHORT_ONLINE, case, small_episode
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecMonitor

import v2x_gym
from v2x_gym.envs.vector import V2XMECVectorEnv
from v2x_gym.scenarios.seeds import TRAINING, seed_block

SOURCES = [
    {},
    {"scenario": "congested", "observation": "entities"},
    {"scenario": "paper", "epochs": 4},
    {"scenario": {"vehicles": 2}, "epochs": 3},
    {"episode": case("mixed")[0]},
    {"scenario": SHORT_ONLINE},
]


def marked_values(info):
    """Gymnasium leaves open what stands where a key's mask is off."""
    return {
        key: marked_values(value) if isinstance(value, dict) else list(value[info[f"_{key}"]])
        for key, value in info.items()
        if not key.startswith("_") and info[f"_{key}"].any()
    }


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("source", SOURCES)
def test_the_batch_equals_single_environments_step_for_step(source, mode):
    batch = gym.make_vec("V2XMEC-v0", 3, autoreset_mode=mode, **source)
    singles = gym.make_vec("V2XMEC-v0", 3, "sync", vector_kwargs={"autoreset_mode": mode}, **source)
    assert isinstance(batch, V2XMECVectorEnv)
    assert (batch.observation_space, batch.action_space) == (
        singles.observation_space,
        singles.action_space,
    )
    assert data_equivalence(batch.reset(seed=11), singles.reset(seed=11), exact=True)
    batch.action_space.seed(0)
    endings = 0
    for _ in range(70):
        actions = batch.action_space.sample()
        (*ours, our_info), (*theirs, their_info) = batch.step(actions), singles.step(actions)
        assert data_equivalence(ours, theirs, exact=True)
        assert data_equivalence(marked_values(our_info), marked_values(their_info), exact=True)
        endings += ours[2].sum()
        if mode == AutoresetMode.DISABLED and ours[2].any():
            after = [envs.reset(options={"reset_mask": ours[2]})[0] for envs in (batch, singles)]
            assert data_equivalence(*after, exact=True)
    assert endings >= 3


def test_an_expert_acts_on_a_whole_batch_across_resets():
    envs = gym.make_vec("V2XMEC-v0", 5)
    expert = v2x_gym.load_policy("analytic", envs)
    observations, _ = envs.reset(seed=3)
    costs_j, playing = np.zeros(5), np.ones(5, bool)
    while playing.any():
        observations, _, ended, _, info = envs.step(expert.predict(observations)[0])
        costs_j += info["cost_j"] * playing
        playing &= ~ended
    solved = [v2x_gym.solve(v2x_gym.record(seed=3 + i), "analytic").cost_j for i in range(5)]
    assert costs_j == pytest.approx(solved, 1e-4)


def test_a_nan_names_its_environment_and_changes_nothing():
    envs, twin = gym.make_vec("V2XMEC-v0", 4), gym.make_vec("V2XMEC-v0", 4)
    envs.reset(seed=0)
    twin.reset(seed=0)
    actions = np.zeros((4, 13))
    with pytest.raises(v2x_gym.InputError, match=r"action\[2\]\[0\] \(drop\) is NaN"):
        envs.step(np.where(np.arange(52).reshape(4, 13) == 26, np.nan, actions))
    assert data_equivalence(envs.step(actions), twin.step(actions), exact=True)


def test_without_autoreset_an_ended_environment_must_be_reset():
    envs = gym.make_vec("V2XMEC-v0", 2, episode=case("one_pair")[0], autoreset_mode="Disabled")
    envs.reset(options={"epoch": 0})
    envs.step(np.zeros((2, 13)))
    with pytest.raises(gym.error.ResetNeeded):
        envs.step(np.zeros((2, 13)))


def test_the_sb3_adapter_equals_a_single_environment_and_reports_episodes():
    envs, env = v2x_gym.make_vec_env(3, seed=1), gym.make("V2XMEC-v0")
    observations, (observation, _) = envs.reset(), env.reset(seed=seed_block(TRAINING, 1, 3)[2])
    total = 0.0
    for _ in range(40):
        assert np.array_equal(observations[2], observation)
        observations, rewards, dones, infos = envs.step(np.zeros((3, 13)))
        observation, reward, ended, _, _ = env.step(np.zeros(13))
        total += reward
        assert (rewards[2], dones[2]) == (np.float32(reward), ended)
        if ended:
            assert np.array_equal(infos[2]["terminal_observation"], observation)
            assert infos[2]["episode"]["r"] == pytest.approx(total)
            (observation, _), total = env.reset(), 0.0


@pytest.mark.filterwarnings("ignore:The environment is already wrapped")
@pytest.mark.parametrize(
    ("form", "network"), [("flat", "MlpPolicy"), ("entities", "MultiInputPolicy")]
)
def test_stock_ppo_trains_on_the_adapter_and_logs_its_episodes(form, network):
    envs = VecMonitor(v2x_gym.make_vec_env(8, observation=form))
    bare, monitored = (
        PPO(network, env, n_steps=32, seed=0).learn(256)
        for env in (v2x_gym.make_vec_env(8, observation=form), envs)
    )
    ours, counted_by_sb3 = ([(e["r"], e["l"]) for e in m.ep_info_buffer] for m in (bare, monitored))
    assert len(ours) > 8
    assert np.array(ours) == pytest.approx(np.array(counted_by_sb3), 1e-5)


@pytest.mark.parametrize("mode", AutoresetMode)
def test_a_step_limit_truncates_as_gymnasiums_time_limit_does(mode):
    batch = gym.make_vec("V2XMEC-v0", 4, max_episode_steps=5, autoreset_mode=mode)
    singles = gym.make_vec("V2XMEC-v0", 4, "sync", {"autoreset_mode": mode}, max_episode_steps=5)
    batch.reset(seed=0)
    singles.reset(seed=0)
    truncations = 0
    for _ in range(20):
        (*ours, our_info), (*theirs, their_info) = (
            e.step(np.zeros((4, 13))) for e in (batch, singles)
        )
        assert data_equivalence(ours, theirs, exact=True)
        assert data_equivalence(marked_values(our_info), marked_values(their_info), exact=True)
        truncations += ours[3].sum()
        if mode == AutoresetMode.DISABLED and (done := ours[2] | ours[3]).any():
            for envs in (batch, singles):
                envs.reset(options={"reset_mask": done})
    assert (truncations > 4, batch.autoreset_mode) == (True, mode)


def test_the_sb3_adapter_truncates_with_the_true_last_observation():
    limited, free = (v2x_gym.make_vec_env(1, seed=0, max_episode_steps=n) for n in (1, None))
    limited.reset()
    free.reset()
    *_, [done], [info] = limited.step(np.zeros((1, 13)))
    assert (done, info["TimeLimit.truncated"]) == (True, True)
    assert np.array_equal(info["terminal_observation"], free.step(np.zeros((1, 13)))[0][0])


@pytest.mark.parametrize(
    ("name", "more"),
    [
        ("V2XMEC-v0", {"epochs": 3}),
        ("V2XMEC-v0", SOURCES[1]),
        ("V2XMEC-v0", SOURCES[4]),
        ("V2XMECOptions-v0", {}),
    ],
)
def test_results_do_not_depend_on_the_threads_and_a_copy_goes_on(name, more):
    one, three = (gym.make_vec(name, 50, threads=threads, **more) for threads in (1, 3))
    assert data_equivalence(one.reset(seed=4), three.reset(seed=4), exact=True)
    one.action_space.seed(0)
    for step in range(20):
        three = pickle.loads(pickle.dumps(three)) if step == 7 else three
        actions = one.action_space.sample()
        assert data_equivalence(one.step(actions), three.step(actions), exact=True)


def test_the_sb3_adapter_takes_threads():
    one, two = (v2x_gym.make_vec_env(9, seed=0, threads=threads) for threads in (1, 2))
    assert np.array_equal(one.reset(), two.reset())
    for _ in range(15):
        assert data_equivalence(
            *(envs.step(np.zeros((9, 13)))[:3] for envs in (one, two)), exact=True
        )


def test_numeric_infos_have_no_text():
    envs = gym.make_vec("V2XMEC-v0", 2, numeric_info=True, episode=small_episode())
    envs.reset()
    info = envs.step(np.eye(2, 13))[4]
    assert (info["tier"].tolist(), info["miss_cause"].tolist()) == ([0, 2], [1, 0])


def test_a_batch_tells_a_masked_option_from_a_drop():
    envs = gym.make_vec("V2XMECOptions-v0", 2, action="discrete")
    envs.reset(seed=0)
    assert envs.step(np.array([0, 44]))[4]["miss_cause"].tolist() == ["dropped", "masked"]
