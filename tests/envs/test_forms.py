import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from helpers import CASES, case, cost_through_step, episodes, play, small_episode
from hypothesis import given, settings
from hypothesis import strategies as st
from pettingzoo.test import parallel_api_test, parallel_seed_test
from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN, PPO
from stable_baselines3.common import env_checker

import v2x_gym

OFFLOAD, JOINT = "V2XMECOffload-v0", "V2XMECJoint-v0"


def parallel_cost_j(env, choose, seed=0):
    (observations, _), total = env.reset(seed=seed), 0.0
    while env.agents:
        observations, _, _, _, infos = env.step(choose(observations))
        total += sum(info.get("cost_j", 0) for info in infos.values())
    return total


@pytest.mark.parametrize("form", ["flat", "entities"])
@pytest.mark.parametrize("name", [OFFLOAD, JOINT])
def test_the_checkers_have_no_warning_and_the_environment_pickles(name, form):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gym.make(name, observation=form, epochs=2).unwrapped, skip_render_check=True)
        env_checker.check_env(gym.make(name, observation=form))
    env = gym.make(name, observation=form, epochs=2)
    env.reset(seed=1)
    action = 65 if name == OFFLOAD else np.zeros(env.action_space.shape)
    env.step(action)
    assert data_equivalence(
        pickle.loads(pickle.dumps(env)).step(action), env.step(action), exact=True
    )


@pytest.mark.parametrize("policy", ["analytic", "optimal"])
@pytest.mark.parametrize("name", CASES)
def test_oracles_reach_the_same_cost_in_every_form(name, policy):
    path, _ = case(name)
    expected_j = v2x_gym.solve(path, policy).cost_j
    assert cost_through_step(gym.make(JOINT, episode=path), policy) == pytest.approx(
        expected_j, 1e-4
    )
    assert cost_through_step(gym.make(OFFLOAD, episode=path), policy) == pytest.approx(
        expected_j, 1e-3
    )
    team = v2x_gym.parallel_env(episode=path)
    expert = v2x_gym.load_policy(policy, team)
    assert parallel_cost_j(team, lambda seen: expert.predict(seen)[0]) == pytest.approx(
        expected_j, 1e-4
    )


@settings(max_examples=40)
@given(episodes(), st.integers(0, 1000))
def test_any_discrete_choices_give_valid_decisions_whose_cost_the_rewards_add_up_to(episode, seed):
    env, rng = gym.make(OFFLOAD, episode=episode).unwrapped, np.random.default_rng(seed)

    def choose(observation):
        assert observation in env.observation_space
        return rng.choice(np.flatnonzero(env.action_masks() | (rng.random(110) < 0.01)))

    steps = play(env, choose)
    decisions = [scored.to_dict() for scored in env.simulator.history.decisions()]
    scored = v2x_gym.score(episode, {"epochs": [{"decisions": decisions}]})
    assert -10 * sum(reward for _, reward, _ in steps) == pytest.approx(scored.cost_j)


def test_a_masked_choice_is_a_miss_and_a_wrong_number_is_an_error():
    env = gym.make(OFFLOAD, episode=small_episode()).unwrapped
    env.reset()
    allowed = {env.action_names[choice] for choice in np.flatnonzero(env.action_masks())}
    pairs = {"helper0 cut 0", "helper0 cut 1"}
    assert allowed == {"drop", *pairs, "rsus 8+0+0", "rsus 2+6+0", "rsus 1+7+0", "rsus 0+8+0"}
    for wrong in (110, -1, 1.5, np.nan):
        with pytest.raises(
            v2x_gym.InputError, match="action: expected a whole number from 0 to 109"
        ):
            env.step(wrong)
    _, reward, _, _, info = env.step(env.action_names.index("helper3 cut 0"))
    assert (reward, info["miss_cause"]) == (-1, "masked")


def test_in_the_discrete_form_an_oracle_plans_again_after_another_move():
    env = gym.make(OFFLOAD, episode=small_episode()).unwrapped
    expert = v2x_gym.load_policy("analytic", env)
    assert env.action_names[expert.predict(env.reset()[0])[0]].startswith("helper0")
    assert env.action_names[expert.predict(env.step(0)[0])[0]].startswith("helper0")


def test_a_joint_step_equals_the_same_actions_one_by_one():
    joint, single = gym.make(JOINT), gym.make("V2XMEC-v0")
    joint.action_space.seed(0)
    action = joint.action_space.sample()
    rows = iter(action.reshape(32, 13))
    [(_, reward, info)], steps = play(joint, lambda _: action), play(single, lambda _: next(rows))
    assert (reward, info["requests"]) == (pytest.approx(sum(step[1] for step in steps)), len(steps))
    assert np.array_equal(joint.reset(seed=0)[0][:133], single.reset(seed=0)[0])


def test_requests_beyond_the_slots_are_counted_and_paid_for():
    [(_, reward, info)] = play(
        gym.make(JOINT, episode=small_episode(), request_slots=1), lambda _: np.zeros(13)
    )
    assert (info["requests"], info["misses"], info["overflow"], reward < -1) == (2, 1, 1, True)
    team = v2x_gym.parallel_env(episode=small_episode(), request_slots=1)
    team.reset()
    _, rewards, _, _, infos = team.step({"request_0": np.zeros(13)})
    assert (rewards["request_0"], infos["request_0"]["overflow"]) == (reward, 1)


def test_pettingzoos_own_tests_pass():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        parallel_api_test(v2x_gym.parallel_env(epochs=5), num_cycles=20)
        parallel_seed_test(lambda: v2x_gym.parallel_env(epochs=5))


def test_the_lower_slot_wins_a_helper_that_both_want():
    team = v2x_gym.parallel_env(episode=small_episode(), shared_reward=True)
    observations, infos = team.reset()
    present = team.observation_names.index("helper0.present")
    assert [observations[f"request_{slot}"][present] for slot in range(3)] == [1, 1, 0]
    assert [infos[f"request_{slot}"]["active"] for slot in range(3)] == [True, True, False]
    assert team.state() in team.state_space
    with pytest.raises(v2x_gym.InputError, match="'request_1' has a request but no action"):
        team.step({"request_0": np.zeros(13)})
    _, rewards, _, _, infos = team.step(dict.fromkeys(["request_0", "request_1"], np.zeros(13)))
    assert (infos["request_0"]["tier"], infos["request_1"]["tier"]) == ("v2v", "rsu")
    assert rewards["request_9"] == pytest.approx(
        -(infos["request_0"]["cost_j"] + infos["request_1"]["cost_j"]) / 10
    )


@pytest.mark.parametrize(
    ("algorithm", "name", "more"),
    [(MaskablePPO, OFFLOAD, {}), (DQN, OFFLOAD, {}), (PPO, JOINT, {"request_slots": 9})],
)
def test_compare_plays_a_model_in_the_form_that_it_was_trained_on(algorithm, name, more):
    env = gym.make(name, **more)
    model = algorithm(
        "MlpPolicy", env, seed=0, **({"buffer_size": 999} if algorithm is DQN else {"n_steps": 64})
    ).learn(128)
    compared = v2x_gym.compare({"model": model}, episodes=2)

    def choose(observation):
        masks = {"action_masks": env.unwrapped.action_masks()} if algorithm is MaskablePPO else {}
        return model.predict(observation, deterministic=True, **masks)[0]

    alone = [
        sum(info["cost_j"] for *_, info in play(env, choose, e["seed"])) for e in compared.episodes
    ]
    assert compared.results["model"]["cost_j"] == pytest.approx(alone)


def test_compare_plays_a_policy_that_agents_share():
    team = v2x_gym.parallel_env()

    class Shared:
        observation_space = team.observation_space("request_0")

        def predict(self, observation, deterministic=True):
            return observation[-13:] / 2, None

    compared = v2x_gym.compare(Shared(), episodes=1)
    alone_j = parallel_cost_j(
        team, lambda seen: {a: o[-13:] / 2 for a, o in seen.items()}, compared.episodes[0]["seed"]
    )
    assert compared.results["Shared"]["cost_j"][0] == pytest.approx(alone_j)


def test_a_discrete_action_may_come_in_an_array_of_one():
    env = gym.make(OFFLOAD, episode=small_episode()).unwrapped
    env.reset()
    assert env.step(np.array([1]))[4]["tier"] == "v2v"
    with pytest.raises(v2x_gym.InputError, match="expected a whole number"):
        env.step(np.array([1, 2]))


def test_numeric_infos_have_the_same_keys_at_reset_and_in_each_step():
    team = v2x_gym.parallel_env(episode=small_episode(), numeric_info=True)
    first, then = team.reset()[1], team.step(dict.fromkeys(team.agents, np.zeros(13)))[4]
    infos = [*first.values(), *then.values()]
    assert len({tuple(info) for info in infos}) == 1
    assert {type(value) for info in infos for value in info.values()} == {float}
    assert [then[f"request_{slot}"]["tier"] for slot in range(3)] == [1, 2, -1]
