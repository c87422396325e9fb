import copy
import pickle
import subprocess
import sys
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from helpers import cost_through_step, play, small_episode
from stable_baselines3.common import env_checker
from stable_baselines3.common.vec_env import SubprocVecEnv

import v2x_gym

EXTREMES = {
    "1 vehicle": {"vehicles": 1},
    "200 vehicles": {"vehicles": 200},
    "1 subtask": {"subtasks": 1, "cycles": [5e8, 1.5e9]},
    "20 subtasks on 5 RSUs": {"subtasks": 20, "cycles": [1e6, 1e8], "rsus": 5, "vehicles": 12},
    "1 RSU": {"rsus": 1},
    "no idle vehicles": {"task_probability": 1, "vehicles": 12},
    "stopped": {"speed_mps": 0},
    "two-way": {"speed_mps": [-25, 25]},
    "3 subchannels": {"system": {"subchannels": 3, "subchannel_hz": 2e7}},
    "no helpers": {"system": {"max_helpers": 0}, "vehicles": 12},
    "nothing feasible": {"deadline_s": 0.001},
    "paper": "paper",
}


def zero(env):
    return lambda _: np.zeros(env.action_space.shape, np.float32)


@pytest.mark.parametrize("form", ["flat", "entities"])
@pytest.mark.parametrize(
    "source", [{}, {"epochs": 3}, {"episode": small_episode()}, {"scenario": "online"}]
)
def test_the_checkers_of_gymnasium_and_sb3_have_no_warning(form, source):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gym.make("V2XMEC-v0", observation=form, **source).unwrapped)
        env_checker.check_env(gym.make("V2XMEC-v0", observation=form, **source))


@pytest.mark.parametrize("scenario", EXTREMES.values(), ids=EXTREMES)
def test_extreme_scenarios_play_and_agree_with_the_solver(scenario):
    env = gym.make("V2XMEC-v0", scenario=scenario)
    env.action_space.seed(0)
    for observation, reward, _ in play(env, lambda _: env.action_space.sample()):
        assert observation in env.observation_space
        assert -1 <= reward < 0
    episode = v2x_gym.record(scenario, seed=0)
    for policy in ("analytic", "enm"):
        checked = v2x_gym.score(episode, v2x_gym.solve(episode, policy))
        assert cost_through_step(env, policy) == pytest.approx(checked.cost_j, 1e-4)


def test_a_seed_repeats_exactly_and_another_differs():
    env = gym.make("V2XMEC-v0", epochs=3)
    first, other, again = (play(env, zero(env), seed) for seed in (5, 6, 5))
    assert data_equivalence(first, again, exact=True)
    assert not data_equivalence(first, other)


def test_traffic_does_not_depend_on_actions():
    def traffic(choose):
        env = gym.make("V2XMEC-v0", epochs=4)
        env.action_space.seed(0)
        steps = play(env, choose(env), 1) + play(env, choose(env), None)
        return [observation[:10].tolist() for observation, *_ in steps]

    assert traffic(zero) == traffic(lambda env: lambda _: env.action_space.sample())


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize(
    "source", [{"epochs": 2}, {"episode": small_episode()}, {"scenario": "online"}]
)
def test_a_copy_goes_on_from_the_middle_of_an_episode(clone, source):
    env = gym.make("V2XMEC-v0", **source)
    env.reset(seed=2)
    env.step(np.zeros(13))
    twin = clone(env)
    assert data_equivalence(env.step(np.zeros(13)), twin.step(np.zeros(13)), exact=True)
    assert data_equivalence(env.reset(), twin.reset(), exact=True)


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_it_runs_in_subprocesses(method):
    workers = SubprocVecEnv([lambda: gym.make("v2x_gym:V2XMEC-v0")] * 2, method)
    workers.seed(7)
    workers.reset()
    rewards = workers.step(np.zeros((2, 13), np.float32))[1]
    workers.close()
    env = gym.make("V2XMEC-v0")
    assert rewards.tolist() == pytest.approx([play(env, zero(env), seed)[0][1] for seed in (7, 8)])


def test_stepping_imports_no_torch():
    script = (
        "import sys, gymnasium as gym; env = gym.make('v2x_gym:V2XMEC-v0'); env.reset();"
        "env.step(env.action_space.sample()); print('torch' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "False\n"


def test_spaces_grow_only_beyond_the_default_slots():
    default = gym.make("V2XMEC-v0")
    for source in (
        {"scenario": "congested"},
        {"scenario": {"rsus": 1}},
        {"episode": small_episode()},
    ):
        env = gym.make("V2XMEC-v0", **source)
        assert (env.observation_space, env.action_space) == (
            default.observation_space,
            default.action_space,
        )
    larger = gym.make("V2XMEC-v0", scenario={"rsus": 4, "subtasks": 9}).unwrapped
    assert larger.action_space.shape == (15,) == (len(larger.action_names),)
    assert larger.observation_space.shape == (141,) == (len(larger.observation_names),)


def test_epochs_without_requests_are_skipped():
    episode = small_episode()
    quiet = {"rsus": episode["epochs"][0]["rsus"], "vehicles": []}
    episode["epochs"] = [quiet, *episode["epochs"], quiet, *episode["epochs"], quiet]
    env = gym.make("V2XMEC-v0", episode=episode)
    assert [info["epoch"] for *_, info in play(env, zero(env))] == [1, 1, 3, 3]
    with pytest.raises(gym.error.ResetNeeded):
        env.step(np.zeros(13))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"observation": "entity"}, "did you mean 'entities'"),
        ({"vehicles": 20}, "pass scenario={'vehicles': 20}"),
        ({"subchannels": 20}, "pass scenario={'system': {'subchannels': 20}}"),
        ({"senario": "paper"}, "did you mean 'scenario'"),
        ({"epochs": 0}, "epochs: expected a whole number"),
        ({"scenario": "higway"}, "did you mean 'highway'"),
        ({"scenario": "paper", "episode": small_episode()}, "either episode or scenario"),
        ({"scenario": {"vehicles": 1e-9}}, "no request"),
    ],
)
def test_bad_arguments_are_refused(arguments, words):
    with pytest.raises(v2x_gym.InputError, match=words):
        gym.make("V2XMEC-v0", **arguments).reset()


def test_a_mistyped_reset_option_gives_a_warning():
    with pytest.warns(v2x_gym.InputWarning, match="'epoc' is ignored; did you mean 'epoch'"):
        gym.make("V2XMEC-v0", episode=small_episode()).reset(options={"epoc": 0})
