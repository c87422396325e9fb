import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given, settings
from hypothesis import strategies as st

import v2x_gym

STATIC = ["highway", "congested", "paper", "3gpp", "nr-v2x", "delay", "local"]


def make(**arguments):
    return gym.make("V2XMEC-v0", action="candidates", **arguments)


def played(env, name, seeds):
    agent, total_j = v2x_gym.load_policy(name, env), 0.0
    for seed in seeds:
        observation, ended = env.reset(seed=seed)[0], False
        while not ended:
            observation, _, ended, _, info = env.step(agent.predict(observation)[0])
            total_j += info["cost_j"]
    return total_j


def test_it_keeps_the_contract_of_gymnasium():
    check_env(make(scenario="queue", epochs=6).unwrapped, skip_render_check=True)


def test_the_spaces_are_the_same_in_every_scenario():
    large = {"subtasks": 12, "rsus": 5, "vehicles": 200}
    envs = [make(scenario=scenario) for scenario in [*STATIC, "online", "queue", large]]
    assert all(env.observation_space == envs[0].observation_space for env in envs)
    assert all(env.action_space == envs[0].action_space for env in envs)


@pytest.mark.parametrize("scenario", STATIC)
def test_the_optimum_can_be_played_through_it(scenario):
    seeds = range(4 if scenario == "congested" else 15)
    own_j = played(gym.make("V2XMEC-v0", scenario=scenario), "optimal", seeds)
    assert played(make(scenario=scenario), "optimal", seeds) == pytest.approx(own_j, rel=0.01)


def test_the_observation_does_not_depend_on_the_scale_of_costs():
    def first(factor):
        weights = {"energy_weight": factor, "delay_weight": 5 * factor}
        system = weights | {"miss_penalty_j": 10 * factor}
        return make(scenario={"system": system}).reset(seed=3)[0]

    assert first(1e4) == pytest.approx(first(1), abs=1e-4)


@settings(max_examples=20)
@given(st.sampled_from(["paper", "local", "queue"]), st.integers(0, 2**32))
def test_any_action_takes_the_listed_candidate_with_the_highest_score(scenario, seed):
    env, rng = make(scenario=scenario).unwrapped, np.random.default_rng(seed)
    observation, names = env.reset(seed=seed)[0], env.observation_columns["candidates"]
    for _ in range(12):
        assert observation in env.observation_space
        rows = env.split_observation(observation)["candidates"]
        action = rng.uniform(-1, 1, env.action_space.shape).astype(np.float32)
        row = dict(zip(names, rows[action[: int(rows[:, 0].sum())].argmax()], strict=True))
        tiers = {"wait": "waits", "local": "local", "rsu": "on_rsus", "v2v": "served"}
        observation, _, ended, _, info = env.step(action)
        assert info["tier"] == next((tier for tier, flag in tiers.items() if row[flag]), "miss")
        if ended:
            break


def test_a_batch_equals_its_single_environments():
    batch, single = gym.make_vec("V2XMEC-v0", 3, action="candidates"), make()
    assert (batch.reset(seed=5)[0][2] == single.reset(seed=7)[0]).all()
    actions = np.random.default_rng(0).uniform(-1, 1, batch.action_space.shape).astype(np.float32)
    observations, rewards, *_ = batch.step(actions)
    observation, reward, *_ = single.step(actions[2])
    assert (observations[2] == observation).all()
    assert rewards[2] == pytest.approx(reward)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"action": "candidate"}, "action: unknown kind 'candidate'"),
        ({"observation": "candidates"}, 'pass action="candidates"'),
        ({"action": "candidates", "observation": "entities"}, "has its own observation"),
    ],
)
def test_a_wrong_pairing_is_refused(arguments, message):
    with pytest.raises(v2x_gym.InputError, match=message):
        gym.make("V2XMEC-v0", **arguments)
