"""The shaped reward, and the warning that the default one gives when waiting has taken over."""

import contextlib
import warnings

import gymnasium as gym
import numpy as np
import pytest
from helpers import SHORT_QUEUE, play, wild_action
from hypothesis import given, settings
from hypothesis import strategies as st

import v2x_gym

PENALTY_J = v2x_gym.load_scenario("queue").system.miss_penalty_j


def dear_misses(tasks):
    """A miss costs several penalties, and more for a heavy task or an early deadline."""
    miss_j = 50 + 1e-8 * tasks.cycles + 20 * (tasks.deadline_s <= 0.2)
    return np.where(tasks.missed, miss_j, tasks.cost_j)


def waiting(env):
    action = np.array([name == "wait" for name in env.unwrapped.action_names], np.float32)
    return lambda observation: action


def priced(env):
    policy = v2x_gym.load_policy("priced", env)
    return lambda observation: policy.predict(observation)[0]


def wild(env):
    rng = np.random.default_rng(0)
    return lambda observation: wild_action(env, rng)


def listed_tasks(scenario, seed):
    episode = v2x_gym.record(scenario, seed=seed)
    return [own.task for epoch in episode.epochs for own in epoch.vehicles if own.task]


@contextlib.contextmanager
def noted_warnings():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield caught


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.sampled_from([waiting, priced, wild]))
def test_the_shaped_return_adds_what_all_tasks_would_cost_as_misses(seed, policy):
    tasks = listed_tasks(SHORT_QUEUE, seed)
    own_j = sum(50 + 1e-8 * sum(task.cycles) + 20 * (task.deadline_s <= 0.2) for task in tasks)
    for cost, added in ((None, len(tasks)), (dear_misses, own_j / PENALTY_J)):
        plain, shaped = (
            play(env, policy(env), seed)
            for reward in ("cost", "shaped")
            for env in [gym.make("V2XMEC-v0", scenario=SHORT_QUEUE, reward=reward, cost=cost)]
        )
        assert sum(step[1] for step in shaped) == pytest.approx(sum(s[1] for s in plain) + added)
        assert [step[2]["cost_j"] for step in shaped] == [step[2]["cost_j"] for step in plain]
        assert shaped[-1][2]["episode_cost_j"] == pytest.approx(sum(s[2]["cost_j"] for s in plain))


@pytest.mark.parametrize("cost", [None, dear_misses])
def test_always_waiting_earns_less_than_priced_at_any_discount(cost):
    env = gym.make("V2XMEC-v0", scenario=SHORT_QUEUE, reward="shaped", cost=cost)
    for seed in range(3):
        idle, busy = ([step[1] for step in play(env, one(env), seed)] for one in (waiting, priced))
        for discount in (0.9, 0.99, 1.0):
            returns = [np.dot(own, discount ** np.arange(len(own))) for own in (idle, busy)]
            assert returns[0] == 0 < returns[1]


@pytest.mark.parametrize("cost", [None, dear_misses])
def test_every_environment_gives_the_same_shaped_return(cost):
    given = {"scenario": SHORT_QUEUE, "reward": "shaped", "cost": cost}
    single, joint = gym.make("V2XMEC-v0", **given), gym.make("V2XMECJoint-v0", **given)
    action = np.zeros(single.action_space.shape, np.float32)
    expected = sum(step[1] for step in play(single, lambda _: action))
    steps = play(joint, lambda _: np.zeros(joint.action_space.shape))
    assert sum(step[1] for step in steps) == pytest.approx(expected)

    batch, total, ended = gym.make_vec("V2XMEC-v0", 1, **given), 0.0, [False]
    batch.reset(seed=0)
    while not ended[0]:
        _, rewards, ended, _, info = batch.step(action[None])
        total += rewards[0]
    assert (total, info["episode_cost_j"][0]) == pytest.approx(
        (expected, steps[-1][2]["episode_cost_j"])
    )

    envs, total, ended = v2x_gym.make_vec_env(1, seed=0, **given), 0.0, [False]
    envs.reset()
    while not ended[0]:
        _, rewards, ended, [info] = envs.step(action[None])
        total += rewards[0]
    assert info["episode"]["r"] == pytest.approx(total, rel=1e-5)

    team = v2x_gym.parallel_env(**given)
    for own, wanted in ((action, expected), (waiting(single)(None), 0)):
        team.reset(seed=0)
        earned = []
        while team.agents:
            earned += team.step(dict.fromkeys(team.agents, own))[1].values()
        assert sum(earned) == pytest.approx(wanted) and min(earned) >= 0


def test_the_reward_stays_through_a_fork_and_a_change_of_scenario():
    env = gym.make("V2XMEC-v0", scenario=SHORT_QUEUE, reward="shaped")
    env.scenario = SHORT_QUEUE | {"vehicles": 12}
    env.reset(seed=0)
    for own in (env.unwrapped.fork(0), env):
        _, reward, _, _, info = own.step(np.zeros(env.action_space.shape, np.float32))
        assert reward == pytest.approx(1 - info["cost_j"] / PENALTY_J)


def test_an_unknown_reward_is_refused():
    with pytest.raises(v2x_gym.InputError, match="did you mean 'shaped'"):
        gym.make("V2XMEC-v0", reward="shape")


@pytest.mark.parametrize(
    ("reward", "policy", "episodes", "count"),
    [
        ("cost", waiting, 12, 1),
        ("cost", waiting, 1, 0),
        ("cost", priced, 12, 0),
        ("shaped", waiting, 12, 0),
    ],
)
def test_letting_tasks_expire_episode_after_episode_is_warned_of_once(
    reward, policy, episodes, count
):
    env = gym.make("V2XMEC-v0", scenario=SHORT_QUEUE, reward=reward)
    with noted_warnings() as caught:
        for seed in range(episodes):
            play(env, policy(env), seed)
    assert sum('reward="shaped"' in str(one.message) for one in caught) == count


def test_a_batch_warns_too():
    envs = v2x_gym.make_vec_env(16, scenario="queue", seed=0)
    actions = np.zeros((16, *envs.action_space.shape), np.float32)
    actions[:, -1] = 1
    envs.reset()
    with pytest.warns(v2x_gym.InputWarning, match='reward="shaped"'):
        for _ in range(100):
            envs.step(actions)


def test_what_a_cost_function_writes_into_its_tasks_counts():
    def in_place(tasks):
        tasks.cost_j[tasks.missed] = 100
        return tasks.cost_j

    env = gym.make("V2XMEC-v0", cost=in_place)
    env.reset(seed=0)
    assert env.step(np.eye(1, 13, dtype=np.float32)[0])[4]["cost_j"] == 100


def test_after_an_error_in_the_cost_function_the_episode_does_not_go_on():
    failures = [ZeroDivisionError]

    def failing(tasks):
        if failures:
            raise failures.pop()
        return tasks.cost_j

    env, action = gym.make("V2XMEC-v0", cost=failing), np.zeros(13, np.float32)
    env.reset(seed=0)
    with pytest.raises(ZeroDivisionError):
        env.step(action)
    with pytest.raises(v2x_gym.InputError, match=r"earlier step.*call reset"):
        env.step(action)
    env.reset(seed=0)
    assert env.step(action)[4]["cost_j"] > 0
