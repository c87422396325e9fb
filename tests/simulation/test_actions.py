import gymnasium as gym
import numpy as np
import pytest
from helpers import (
    CASES,
    ROOT,
    case,
    cost_through_step,
    episode_of,
    episodes,
    play,
    small_episode,
    vehicle,
    wild_action,
)
from hypothesis import given
from hypothesis import strategies as st

import v2x_gym
from v2x_gym.policies.registry import CONTINUOUS, PLANNERS


@pytest.mark.parametrize("form", ["flat", "entities"])
@given(episodes() | episodes(local=True) | episodes(road=True, rsus=4), st.integers(0, 1000))
def test_any_action_gives_a_valid_decision_and_an_observation_in_bounds(form, episode, seed):
    env = gym.make("V2XMEC-v0", episode=episode, observation=form)
    rng, decisions = np.random.default_rng(seed), []

    def choose(observation):
        assert observation in env.observation_space
        action = wild_action(env, rng)
        decisions.append(env.unwrapped.preview(action).to_dict())
        return action

    steps = play(env, choose)
    scored = v2x_gym.score(episode, {"epochs": [{"decisions": decisions}]}).epochs[0].decisions
    for (observation, reward, info), checked in zip(steps, scored, strict=True):
        assert observation in env.observation_space
        assert reward == pytest.approx(-checked.cost_j / 10)
        assert info["energy_j"] == pytest.approx(checked.energy_j)
        assert np.isfinite(info["energy_j"])
        assert (info["tier"] == "miss") == (info["miss_cause"] != "")


@given(episodes() | episodes(local=True) | episodes(road=True, rsus=4), st.integers(0, 1000))
def test_any_valid_decision_encodes_to_an_action_of_the_same_cost(episode, seed):
    env, rng = gym.make("V2XMEC-v0", episode=episode).unwrapped, np.random.default_rng(seed)

    def choose(_):
        wanted = env.preview(wild_action(env, rng))
        action = env.action_for(wanted.decision)
        assert action in env.action_space
        assert env.preview(action).cost_j == pytest.approx(wanted.cost_j, 1e-4)
        return action

    play(env, choose)


def test_a_decision_that_finishes_early_at_full_speed_keeps_its_cost():
    env = gym.make("V2XMEC-v0", episode=small_episode()).unwrapped
    env.reset()
    early = {"vehicle": "car", "tier": "v2v", "helper": "van", "subtasks": [1, 2]}
    *_, info = env.step(env.action_for(early | {"upload_s": 0.02, "cpu_hz": [4e9, 9e9]}))
    assert info["delay_s"] == pytest.approx(0.145, 1e-5)
    assert info["compute_j"] == pytest.approx(1e-29 * (1e8 * 16e18 + 9e8 * 81e18), 1e-5)


@pytest.mark.parametrize("name", CASES)
def test_the_reference_decisions_cost_the_same_through_step(name):
    path, expected = case(name)
    env = gym.make("V2XMEC-v0", episode=path).unwrapped
    for index, wanted in enumerate(expected):
        env.reset(options={"epoch": index})
        by_vehicle = {decision["vehicle"]: decision for decision in wanted["decisions"]}
        costs = [env.step(env.action_for(by_vehicle[v]))[4]["cost_j"] for v in env.pending]
        assert sum(costs) == pytest.approx(wanted["cost_j"], 1e-4)


@pytest.mark.parametrize("policy", sorted(set(PLANNERS) - {CONTINUOUS}))
@given(episodes(vehicles=9))
def test_a_planner_costs_the_same_through_step_as_its_plan(policy, episode):
    played_j = cost_through_step(gym.make("V2XMEC-v0", episode=episode), policy)
    assert played_j == pytest.approx(v2x_gym.solve(episode, policy).cost_j, 1e-4)


@pytest.mark.parametrize("policy", ["analytic", "optimal"])
@pytest.mark.parametrize("name", CASES)
def test_oracles_keep_their_cost_through_step_where_resources_are_used_up(name, policy):
    path, _ = case(name)
    played_j = cost_through_step(gym.make("V2XMEC-v0", episode=path), policy)
    assert played_j == pytest.approx(v2x_gym.solve(path, policy).cost_j, 1e-4)


def test_an_oracle_plans_again_after_someone_elses_move():
    env = gym.make("V2XMEC-v0", episode=small_episode()).unwrapped
    expert = v2x_gym.load_policy("analytic", env)
    observation, _ = env.reset()
    planned = env.preview(expert.predict(observation)[0]).decision
    assert (planned.vehicle, planned.tier) == ("car", "v2v")
    observation, *_ = env.step(env.action_for({"vehicle": "car", "tier": "miss"}))
    assert env.preview(expert.predict(observation)[0]).decision.helper == "van"


def test_the_zero_action_serves_just_in_time():
    steps = play(gym.make("V2XMEC-v0", episode=small_episode()), lambda _: np.zeros(13))
    assert [info["tier"] for *_, info in steps] == ["v2v", "rsu"]
    assert [info["delay_s"] for *_, info in steps] == pytest.approx([0.2, 0.2])


@pytest.mark.parametrize(
    ("cause", "changes", "system", "drop"),
    [
        ("dropped", {}, {}, 1),
        ("subchannels", {}, {"subchannels": 0}, 0),
        ("coverage", {"x_m": 199.99}, {}, 0),
        ("deadline", {}, {"rsus": [2e9]}, 0),
    ],
)
def test_a_miss_costs_the_penalty_and_names_its_cause(cause, changes, system, drop):
    episode = episode_of(vehicle("car", 40, 1e9, ([5e6], [9e8])) | changes, **system)
    [(_, reward, info)] = play(
        gym.make("V2XMEC-v0", episode=episode), lambda _: np.eye(13)[0] * drop
    )
    assert (reward, info["miss_cause"], info["cost_j"], info["energy_j"]) == (-1, cause, 10, 0)


@pytest.mark.parametrize(
    ("action", "words"),
    [
        (np.zeros(12), r"expected the shape \(13,\), got \(12,\)"),
        (np.zeros((1, 13)), r"got \(1, 13\)"),
        ("go", "expected numbers"),
        (np.where(np.arange(13) == 5, np.nan, 0), r"action\[5\] \(power\) is NaN"),
    ],
)
def test_a_bad_action_is_refused_and_changes_nothing(action, words):
    env = gym.make("V2XMEC-v0").unwrapped
    env.reset(seed=0)
    pending = env.pending
    with pytest.raises(v2x_gym.InputError, match=words):
        env.step(action)
    assert env.pending == pending


def test_the_manuals_table_of_dials_is_what_the_decoder_gives():
    env = gym.make("V2XMEC-v0").unwrapped
    env.reset(seed=0)
    amounts = {
        "subchannels": lambda scored: scored.decision.subchannels,
        "power": lambda scored: scored.upload_j / scored.decision.upload_s,
        "rsu0_speed": lambda scored: scored.decision.cpu_hz[0] / 1e9,
    }
    for name, amount in amounts.items():
        actions = np.eye(13)[1] + np.outer(
            (-1, -0.5, 0, 0.5, 1), np.eye(13)[env.action_names.index(name)]
        )
        row = " | ".join(f"{amount(env.preview(action)):.3g}" for action in actions)
        assert f"| {row} |" in (ROOT / "docs/environments/v2xmec.md").read_text()
