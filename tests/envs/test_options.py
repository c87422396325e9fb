import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from helpers import cost_through_step, episodes, play, small_episode
from hypothesis import given
from hypothesis import strategies as st
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO
from stable_baselines3.common import env_checker

import v2x_gym

OPTIONS = "V2XMECOptions-v0"


@pytest.mark.parametrize("action", ["scores", "discrete"])
def test_the_checkers_have_no_warning_and_the_environment_pickles(action):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gym.make(OPTIONS, action=action, epochs=2).unwrapped, skip_render_check=True)
        env_checker.check_env(gym.make(OPTIONS, action=action))
    env = gym.make(OPTIONS, action=action)
    env.reset(seed=1)
    chosen = env.action_space.sample()
    assert data_equivalence(pickle.loads(pickle.dumps(env)).step(chosen), env.step(chosen), True)


@given(episodes(), st.integers(0, 1000))
def test_any_action_gives_a_valid_decision_and_an_observation_in_bounds(episode, seed):
    env = gym.make(OPTIONS, episode=episode, render_mode="rgb_array").unwrapped
    rng = np.random.default_rng(seed)
    size = env.action_space.shape
    steps = play(
        env,
        lambda _: (
            np.where(rng.random(size) < 0.3, 1, rng.uniform(-1, 1, size)) * rng.choice([-1, 1])
        ),
    )
    assert all(observation in env.observation_space for observation, *_ in steps)
    decisions = [scored.to_dict() for scored in env.simulator.history.decisions()]
    scored = v2x_gym.score(episode, {"epochs": [{"decisions": decisions}]})
    assert sum(info["cost_j"] for *_, info in steps) == pytest.approx(scored.cost_j)


def test_each_listed_option_costs_what_its_row_says():
    env = gym.make(OPTIONS, episode=small_episode(), action="discrete").unwrapped
    rows = env.split_observation(env.reset()[0])["options"]
    columns = env.observation_columns["options"]
    listed = env.action_masks()
    assert listed.tolist() == (rows[:, columns.index("present")] > 0).tolist()
    assert listed.sum() == 7  # the drop, four routes and two cuts, as in the discrete form
    for option in np.flatnonzero(listed):
        env.reset()
        reward = env.step(option)[1]
        assert rows[option, columns.index("cost")] == pytest.approx(
            0.7 * np.log(-10 * reward), abs=1e-4
        )
    env.reset()
    assert env.step(44)[4]["miss_cause"] == "masked"


def test_the_early_offset_shortens_the_delay():
    env = gym.make(OPTIONS, episode=small_episode()).unwrapped
    env.reset()
    action = np.eye(49)[1] + np.eye(49)[env.action_names.index("early")] * np.arctan(5) / np.arctan(
        30
    )
    assert env.step(action)[4]["delay_s"] == pytest.approx(0.2 * np.exp(-0.5), 1e-5)


@pytest.mark.parametrize("policy", ["ppo", "ppo-imitation", "greedy"])
def test_our_agents_act_on_the_given_observation_alone(policy):
    played, untouched = gym.make(OPTIONS), gym.make(OPTIONS, scenario="paper")
    untouched.reset(seed=9)
    agent = v2x_gym.load_policy(policy, untouched)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        steps = play(played, lambda observation: agent.predict(observation)[0], seed=3)
    expected_j = cost_through_step(gym.make("V2XMEC-v0"), policy, seed=3)
    assert sum(info["cost_j"] for *_, info in steps) == pytest.approx(expected_j, 1e-4)
    assert agent.predict(steps[-1][0])[0] in played.action_space  # the zeros after the end


@pytest.mark.parametrize("name", ["V2XMEC-v0", "V2XMECOffload-v0", "V2XMECJoint-v0"])
@pytest.mark.parametrize("policy", ["ppo", "optimal"])
def test_elsewhere_a_stale_observation_gives_one_warning(name, policy):
    env = gym.make(name)
    agent = v2x_gym.load_policy(policy, env)
    stale = env.reset(seed=0)[0]
    latest = env.reset(seed=1)[0]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        wanted = agent.predict(latest)[0]
        assert not caught
        assert all(np.array_equal(agent.predict(stale)[0], wanted) for _ in range(3))
    assert ["not its environment's latest" in str(own.message) for own in caught] == [True]


def test_an_oracle_comes_near_its_cost_through_options():
    costs_j = [
        sum(cost_through_step(gym.make(name), "optimal", seed) for seed in range(10))
        for name in (OPTIONS, "V2XMEC-v0")
    ]
    assert costs_j[0] == pytest.approx(costs_j[1], 0.01)


@pytest.mark.parametrize("action", ["scores", "discrete"])
def test_the_batch_equals_single_environments(action):
    batch, singles = (gym.make_vec(OPTIONS, 3, mode, action=action) for mode in (None, "sync"))
    assert data_equivalence(batch.reset(seed=1), singles.reset(seed=1), exact=True)
    batch.action_space.seed(0)
    for _ in range(30):
        assert np.array_equal(batch.action_masks(), singles.call("action_masks"))
        actions = batch.action_space.sample()
        assert data_equivalence(batch.step(actions)[:4], singles.step(actions)[:4], exact=True)


@pytest.mark.parametrize(("algorithm", "action"), [(PPO, "scores"), (MaskablePPO, "discrete")])
def test_a_stock_model_trains_on_the_batch_and_is_compared_in_this_form(algorithm, action):
    envs = v2x_gym.make_vec_env(4, env_id=OPTIONS, action=action, seed=0)
    model = algorithm("MlpPolicy", envs, n_steps=16, seed=0).learn(64)
    compared, env = v2x_gym.compare({"mine": model}, episodes=1), gym.make(OPTIONS, action=action)

    def choose(observation):
        masks = {"action_masks": env.unwrapped.action_masks()} if action == "discrete" else {}
        return model.predict(observation, deterministic=True, **masks)[0]

    alone_j = sum(info["cost_j"] for *_, info in play(env, choose, compared.episodes[0]["seed"]))
    assert (compared.results["mine"]["cost_j"][0], compared["mine"]["observes"]) == (
        pytest.approx(alone_j),
        "options",
    )


def test_pending_rows_fix_the_spaces_and_show_the_first_requests():
    whole, short = (gym.make(OPTIONS, scenario="congested", pending_rows=n) for n in (None, 3))
    for batch in (
        gym.make_vec(OPTIONS, 2, pending_rows=3).single_observation_space,
        v2x_gym.make_vec_env(2, env_id=OPTIONS, pending_rows=3).observation_space,
    ):
        assert batch == short.observation_space
    tables = [env.unwrapped.split_observation(env.reset(seed=0)[0]) for env in (whole, short)]
    assert tables[0]["pending"][3].any()
    assert np.array_equal(tables[0]["pending"][:3], tables[1]["pending"])
    with pytest.raises(v2x_gym.InputError, match="pending_rows=3"):
        v2x_gym.load_policy(PPO("MlpPolicy", short), whole)
