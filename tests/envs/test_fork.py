import copy
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from helpers import ROOT, SHORT_QUEUE

import v2x_gym


def under_way(scenario, seed=0, steps=12, **arguments):
    env = gym.make("V2XMEC-v0", scenario=scenario, **arguments).unwrapped
    env.reset(seed=seed)
    for _ in range(steps):
        env.step(np.zeros(env.action_space.shape))
    return env


def rest(env):
    rewards, ended = [], False
    while not ended:
        _, reward, ended, _, _ = env.step(np.zeros(env.action_space.shape))
        rewards.append(reward)
    return rewards


@pytest.mark.parametrize("scenario", ["online", "queue"])
def test_a_fork_has_the_same_present_and_another_future(scenario):
    env = under_way(scenario)
    forks, pending = [env.fork(seed) for seed in (0, 0, 1)], len(env.pending)
    assert all((fork.observe() == env.observe()).all() for fork in forks)
    child = forks[0].fork(0)
    first, again, other = map(rest, forks)
    true = rest(env)
    assert true == rest(under_way(scenario))
    assert first == again
    assert len({tuple(one) for one in (first, other, true, rest(child))}) == 4
    assert first[: pending - 1] == true[: pending - 1]


def test_a_fork_does_not_depend_on_what_is_hidden():
    env, other = under_way("online"), under_way("online")
    state = other.simulator.state
    state.status["seed"], state.status["rush"] = 99, ~state.status["rush"]
    state.vehicles["key"] += 1
    assert rest(env.fork(4)) == rest(other.fork(4))


def test_the_chance_of_a_burst_is_calibrated():
    envs = gym.make_vec("V2XMEC-v0", 600, scenario="queue").unwrapped
    envs.reset(seed=0)
    for _ in range(10):
        envs.step(np.zeros(envs.action_space.shape))
    status = envs.simulator.state.status
    for chosen in (status["rush_chance"] < 0.7, status["rush_chance"] >= 0.7):
        assert chosen.sum() > 100
        believed, true = status["rush_chance"][chosen].mean(), status["rush"][chosen].mean()
        assert believed == pytest.approx(true, abs=0.07)


def test_forks_draw_the_burst_by_that_chance():
    env = under_way("queue")
    env.simulator.state.status["rush_chance"] = 0.3
    drawn = [env.fork(seed).simulator.state.status["rush"][0] for seed in range(200)]
    assert np.mean(drawn) == pytest.approx(0.3, abs=0.08)


@pytest.mark.parametrize(
    "arguments",
    [
        {"episode": ROOT / "eval/queue/1-wait-one-epoch.yaml"},
        {"trace": ROOT / "eval/traces/highway.xml.gz"},
        {"traffic": lambda traffic, rng: None},
    ],
)
def test_a_future_that_cannot_be_drawn_is_refused(arguments):
    with pytest.raises(v2x_gym.InputError, match="fork: it draws new futures"):
        under_way(None, steps=0, **arguments).fork(0)


@pytest.mark.parametrize(
    ("scenario", "look", "warns"),
    [
        (SHORT_QUEUE, copy.deepcopy, True),
        (SHORT_QUEUE, lambda env: pickle.dumps(env.unwrapped), True),
        (SHORT_QUEUE, lambda env: copy.deepcopy(env.unwrapped.fork(0)), False),
        ("highway", copy.deepcopy, False),
    ],
)
def test_a_copy_with_the_true_future_gets_a_warning_while_it_is_scored(scenario, look, warns):
    class Looking(gym.Wrapper):
        def reset(self, **arguments):
            result = self.env.reset(**arguments)
            look(self.env)
            return result

    class Agent:
        def predict(self, observation):
            return np.zeros(env.action_space.shape), None

    env = under_way(scenario, steps=0)
    given = {"scenario": scenario, "episodes": 1, "reference": "mine"}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        look(env)
        assert not caught
        v2x_gym.compare({"mine": Agent()}, wrappers={"mine": Looking}, **given)
    assert any("fork(seed)" in str(one.message) for one in caught) == warns
