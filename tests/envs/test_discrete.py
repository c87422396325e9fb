"""`V2XMEC-v0` with `action="discrete"`."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from helpers import SHORT_QUEUE, SHORT_ROAD, cost_through_step, episode_of, episodes, play, vehicle
from hypothesis import given, settings
from hypothesis import strategies as st
from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN

import v2x_gym
from v2x_gym.scenarios.presets import PRESETS

NAMES = ["drop", "wait", "local", "cell0", "cell1", "cell2", "cloud", "helper0", "helper1"]
NAMES += ["helper2", "wire_to_rsu0", "wire_to_rsu1", "wire_to_rsu2", "split"]


def make(**arguments):
    return gym.make("V2XMEC-v0", action="discrete", **arguments).unwrapped


def kind_of(decision, system):
    """The name of a decision's choice, from the decision alone. Helpers have no rank here."""
    if decision.tier != "rsu":
        return {"miss": "drop", "v2v": "helper"}.get(decision.tier, decision.tier)
    if decision.cut or decision.cloud:
        return "split" if decision.cut else "cloud"
    first = system.cells[decision.cell].rsu if system.cells else 0
    last = max(np.flatnonzero(decision.subtasks), key=lambda rsu: abs(rsu - first))
    return f"cell{decision.cell}" if last == first else f"wire_to_rsu{last}"


@pytest.mark.parametrize("preset", PRESETS)
def test_every_preset_has_the_same_small_spaces(preset):
    env = make(scenario=preset)
    assert (env.action_names, env.action_space) == (NAMES, gym.spaces.Discrete(14))
    assert env.observation_space.shape == (198,)
    assert all(seen in env.observation_space for seen, *_ in play(env, lambda _: 3))


def test_it_passes_gymnasiums_checks():
    check_env(make(scenario=SHORT_ROAD), skip_render_check=True)


@settings(max_examples=40)
@given(st.one_of(episodes(road=True, rsus=4), episodes(local=True), episodes()), st.randoms())
def test_an_index_means_what_its_name_says_and_any_choices_are_a_valid_plan(episode, rng):
    env, made, total_j, ended = make(episode=episode), [], 0.0, False
    observation, info = env.reset()
    while not ended:
        table, allowed = env.split_observation(observation)["choices"], env.action_masks()
        assert (
            allowed.tolist() == (table[:, 0] == 1).tolist() == (info["action_mask"] == 1).tolist()
        )
        scored = {index: env.preview(index) for index in np.flatnonzero(allowed)}
        for index, one in scored.items():
            name = env.action_names[index]
            assert kind_of(one.decision, episode.system) == (name[:6] if "helper" in name else name)
        helped = [one for one in scored.values() if one.decision.helper]
        assert [one.cost_j for one in helped] == sorted(one.cost_j for one in helped)
        assert len({one.decision.helper for one in helped}) == len(helped)
        action = rng.randrange(len(allowed))
        made.append(env.preview(action).decision)
        observation, _, ended, _, info = env.step(action)
        total_j += info["cost_j"]
    plan = {"epochs": [{"decisions": [one.model_dump() for one in made]}]}
    assert v2x_gym.score(episode, plan).cost_j == pytest.approx(total_j)


def test_a_masked_index_takes_the_next_allowed_choice_that_serves_the_task():
    task = ([4e6, 2e6], [5e8, 5e8])
    env = make(episode=episode_of(vehicle("van", 60, 9e9), vehicle("car", 40, 4e9, task)))
    env.reset()
    assert [NAMES[n] for n in np.flatnonzero(env.action_masks())] == [
        *("drop", "cell0", "helper0", "wire_to_rsu1")
    ]
    for masked, taken in {"wait": "cell0", "cloud": "helper0", "split": "cell0"}.items():
        assert env.preview(NAMES.index(masked)) == env.preview(NAMES.index(taken))


@pytest.mark.parametrize("delay_weight", [0, 0.5, 2, 20])
def test_the_speed_is_the_best_one_for_the_weight_of_delay(delay_weight):
    """The best frequency is found on a grid, between the deadline's pace and the CPU's limit."""
    car = vehicle("car", 40, 6e9, ([1e6], [5e8]))
    env = make(episode=episode_of(car, local_computing=True, delay_weight=delay_weight))
    env.reset()
    for index, kappa, most_hz in ((2, 1e-29, 6e9), (3, 1.5e-29, 9e10)):
        scored = env.preview(index)
        [cpu_hz], left_s = filter(None, scored.decision.cpu_hz), 0.2 - scored.delay_s
        grid_hz = np.geomspace(5e8 / (left_s + 5e8 / cpu_hz), most_hz, 20_000)
        costs_j = kappa * 5e8 * grid_hz**2 + delay_weight * 5e8 / grid_hz
        assert cpu_hz == pytest.approx(grid_hz[costs_j.argmin()], 1e-3)
        assert (left_s > 1e-6) == (delay_weight > 0)


def test_the_reward_is_shaped_unless_another_is_asked_for():
    for reward, added in ((None, 1), ("cost", 0)):
        [*_, (_, first, info)] = play(make(reward=reward), lambda _: 3)
        assert first == pytest.approx(added - info["cost_j"] / 10)
    assert (
        "episode_cost_j"
        not in play(gym.make("V2XMECOptions-v0", action="discrete"), lambda _: 1)[0][2]
    )


def test_other_views_have_no_masks():
    assert not hasattr(gym.make("V2XMEC-v0", action="candidates").unwrapped, "action_masks")


@pytest.mark.parametrize("action", [14, -1, 2.5, np.nan, "local", [1, 2]])
def test_a_bad_action_is_refused(action):
    env, envs = make(), gym.make_vec("V2XMEC-v0", 2, action="discrete")
    env.reset(seed=0), envs.reset(seed=0)
    with pytest.raises(v2x_gym.InputError, match="action: expected a whole number from 0 to 13"):
        env.step(action)
    with pytest.raises(v2x_gym.InputError, match="action"):
        envs.step([0, action])


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_a_batch_equals_its_single_environments(mode):
    given = {"action": "discrete", "scenario": SHORT_ROAD | {"epochs": 3}}
    ours = gym.make_vec("V2XMEC-v0", 3, autoreset_mode=mode, threads=2, **given)
    theirs = gym.make_vec("V2XMEC-v0", 3, "sync", {"autoreset_mode": mode}, **given)
    results = [ours.reset(seed=4), theirs.reset(seed=4)]
    for actions in np.random.default_rng(0).integers(14, size=(40, 3)):
        for one, other in zip(*(own[:-1] for own in results), strict=True):
            np.testing.assert_array_equal(one, other)
        for masks in (results[0][-1]["action_mask"], ours.action_masks()):
            np.testing.assert_array_equal(masks, results[1][-1]["action_mask"])
        results = [ours.step(actions), theirs.step(actions)]


def test_a_fork_has_masks_of_its_own():
    env = make(scenario=SHORT_ROAD)
    env.reset(seed=0)
    fork, before = env.fork(1), env.action_masks()
    while not fork.step(3)[2]:
        pass
    assert (fork.action_masks().sum(), env.action_masks().tolist()) == (1, before.tolist())


def test_an_expert_takes_the_nearest_choice_and_beats_greedy():
    env = make(scenario="road")
    expert_j, greedy_j = (
        sum(cost_through_step(own, name, seed) for seed in range(15))
        for own, name in ((env, "optimal"), (gym.make("V2XMEC-v0", scenario="road"), "greedy"))
    )
    assert expert_j < greedy_j


def test_stock_dqn_and_maskable_ppo_learn_and_are_scored_without_wrappers():
    few = {"scenario": SHORT_QUEUE, "episodes": 10, "reference": "zero"}
    small = {"policy_kwargs": {"net_arch": [32]}, "seed": 0, "learning_rate": 3e-3, "gamma": 0.3}
    envs = v2x_gym.make_vec_env(32, action="discrete", scenario=SHORT_QUEUE)
    dqn = DQN("MlpPolicy", envs, train_freq=1, batch_size=128, buffer_size=20_000, **small)
    ppo = MaskablePPO("MlpPolicy", envs, n_steps=32, batch_size=256, n_epochs=3, **small)
    before = v2x_gym.compare({"dqn": dqn, "ppo": ppo}, **few)
    after = v2x_gym.compare({"dqn": dqn.learn(15_000), "ppo": ppo.learn(15_000)}, **few)
    for name in ("dqn", "ppo"):
        assert after[name]["observes"] == "fixed candidates"
        assert after[name]["ratio"] < min(before[name]["ratio"], 0.9)
