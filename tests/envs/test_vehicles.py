"""`vehicle_env`, its batched form, and how its agents are scored."""

import copy
from collections import defaultdict

import numpy as np
import pytest
from helpers import ROOT, SHORT_QUEUE, SHORT_ROAD, small_episode
from hypothesis import given, settings
from hypothesis import strategies as st
from pettingzoo.test import parallel_api_test, parallel_seed_test
from pettingzoo.utils import BaseParallelWrapper
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import v2x_gym
from v2x_gym.scenarios.presets import PRESETS

WAIT, LOCAL, CELL = 1, 2, 3
FAST = SHORT_ROAD | {"speed_mps": [300, 500]}
FEW = {"scenario": SHORT_ROAD, "episodes": 2, "reference": "zero"}


def played(env, choose, seed=0):
    """The observations, rewards and infos of each step."""
    (observations, _), steps = env.reset(seed=seed), []
    while env.agents:
        observations, rewards, ended, cut_short, infos = env.step(choose(observations))
        assert set(ended.values()) == {not env.agents}
        assert not any(cut_short.values())
        steps.append((observations, rewards, infos))
    return steps


def always(index):
    return lambda observations: dict.fromkeys(observations, index)


def total(steps, key):
    return sum(info.get(key, 0) for *_, infos in steps for info in infos.values())


@pytest.mark.parametrize("action", ["discrete", "continuous"])
@pytest.mark.parametrize("given", [{"scenario": SHORT_ROAD}, {"episode": small_episode()}])
def test_it_passes_pettingzoos_api_and_seed_tests(action, given):
    parallel_api_test(v2x_gym.vehicle_env(action=action, **given), 30)
    parallel_seed_test(lambda: v2x_gym.vehicle_env(action=action, **given), 30)


@pytest.mark.parametrize("preset", PRESETS)
def test_it_plays_every_preset_with_the_same_spaces(preset):
    env = v2x_gym.vehicle_env(preset)
    steps, space = played(env, always(CELL)), env.observation_space("vehicle_0")
    assert (space.shape, env.action_space("vehicle_0").n, env.state_space.shape) == (
        (168,),
        14,
        (30,),
    )
    assert all(seen in space for observations, *_ in steps for seen in observations.values())
    solved = v2x_gym.solve(v2x_gym.record(preset, seed=0), v2x_gym.each_vehicle(lambda _: CELL))
    assert total(steps, "cost_j") == pytest.approx(solved.cost_j)


@pytest.mark.parametrize(
    "given",
    [
        {"scenario": FAST},
        {"scenario": SHORT_QUEUE | {"speed_mps": [-90, 90]}},
        {"scenario": "highway", "epochs": 8},
        {"scenario": "online", "epochs": 40, "trace": ROOT / "eval/traces/highway.xml.gz"},
    ],
)
def test_an_agent_is_one_vehicle_for_the_whole_episode(given):
    env, vehicles = v2x_gym.vehicle_env(**given), defaultdict(set)
    for *_, infos in played(env, always(CELL), seed=3):
        for agent, info in infos.items():
            vehicles[agent] |= {info["vehicle"]} - {""}
    assert max(map(len, vehicles.values())) == 1
    episode = v2x_gym.record(**given, seed=3)
    decided = v2x_gym.solve(episode, v2x_gym.each_vehicle(lambda _: CELL)).epochs
    asking = {one.decision.vehicle for epoch in decided for one in epoch.decisions}
    assert asking <= set().union(*vehicles.values())


def test_in_an_episode_file_agents_have_their_vehicles_ids():
    assert v2x_gym.vehicle_env(episode=small_episode()).possible_agents == ["car", "cab"]
    with pytest.raises(v2x_gym.InputError, match="either episode or agents"):
        v2x_gym.vehicle_env(episode=small_episode(), agents=2)


def test_with_fewer_agents_new_vehicles_take_over_and_no_cost_changes():
    steps = [played(v2x_gym.vehicle_env(FAST, agents=n), always(CELL), 3) for n in (None, 12)]
    assert total(steps[0], "cost_j") == pytest.approx(total(steps[1], "cost_j"))
    assert len({info["vehicle"] for *_, infos in steps[1] for info in infos.values()}) > 12
    with pytest.raises(v2x_gym.InputError, match=r"agents: \d+ vehicles have a task at once"):
        played(v2x_gym.vehicle_env(FAST, agents=2), always(CELL))


def test_an_agent_without_a_task_has_one_action_and_need_not_act():
    env = v2x_gym.vehicle_env()
    observations, infos = env.reset(seed=0)
    for agent, info in infos.items():
        assert (info["action_mask"].sum() > 1) == info["active"] == observations[agent].any()
    actions = {agent: CELL for agent in infos if infos[agent]["active"]}
    agent = next(iter(actions))
    for wrong, words in (({}, "has a task but no action"), (actions | {agent: 14}, agent)):
        with pytest.raises(v2x_gym.InputError, match=words):
            env.step(wrong)
    assert {agent for agent, info in env.step(actions)[4].items() if "tier" in info} == set(actions)


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.integers(0, 6), st.sampled_from(["heavier", "gone"]))
def test_another_vehicles_task_changes_nothing_in_that_slot(seed, slot, change):
    data = v2x_gym.record(SHORT_ROAD | {"task_probability": 0.5}, seed=seed).model_dump()
    other = copy.deepcopy(data)
    asking = [one for one in other["epochs"][slot]["vehicles"] if one["task"]]
    if len(asking) < 2:
        return
    changed = asking[0]
    changed["helps"], task = False, changed["task"]
    task |= {"cycles": [3 * one for one in task["cycles"]], "priority": 7, "deadline_s": 0.3}
    changed["task"] = task if change == "heavier" else None
    seen = []
    for episode in (data, other):
        env = v2x_gym.vehicle_env(episode=episode)
        observations, _ = env.reset()
        while env.simulator.state.status["epoch"][0] < slot:
            observations, *_ = env.step(always(CELL)(observations))
        observations.pop(changed["id"], None)
        seen.append(observations)
    np.testing.assert_equal(*seen)
    assert any(row.any() for row in seen[0].values())


def test_the_broadcast_load_is_that_of_earlier_slots():
    env = v2x_gym.vehicle_env({"preset": "queue", "task_probability": 0.3, "epochs": 8})
    column, rate = env.state_names.index("cell0.band_tasks"), 0.0
    observations, _ = env.reset(seed=0)
    while env.agents:
        assert np.expm1(env.state()[column]) == pytest.approx(rate, abs=1e-5)
        observations, *_, infos = env.step(always(CELL)(observations))
        rate += 0.2 * (sum(info.get("tier") == "rsu" for info in infos.values()) - rate)
    assert rate > 0


def double(tasks):
    return 2 * tasks.cost_j + 1


@pytest.mark.parametrize("cost", [None, double])
def test_each_vehicle_pays_for_its_own_tasks_also_when_they_expire(cost):
    scenario = FAST | {"task_probability": 0.6}
    policy, expected_j = v2x_gym.each_vehicle(lambda _: WAIT), defaultdict(float)
    episode = v2x_gym.record(scenario, seed=1)
    for epoch in v2x_gym.score(episode, v2x_gym.solve(episode, policy), cost=cost).epochs:
        for one in epoch.decisions + epoch.expired:
            expected_j[one.decision.vehicle] += one.cost_j
    steps = played(v2x_gym.vehicle_env(episode=episode, cost=cost, reward="cost"), always(WAIT))
    assert total(steps, "expired") > 3
    for agent, cost_j in expected_j.items():
        assert sum(rewards[agent] for _, rewards, _ in steps) == pytest.approx(-cost_j / 10)
        assert sum(infos[agent].get("cost_j", 0) for *_, infos in steps) == pytest.approx(cost_j)


def test_a_shared_reward_is_the_sum_of_the_own_ones():
    own, shared = (
        played(v2x_gym.vehicle_env(SHORT_ROAD, shared_reward=flag), always(CELL))
        for flag in (False, True)
    )
    for (_, mine, _), (_, ours, _) in zip(own, shared, strict=True):
        assert list(ours.values()) == pytest.approx([sum(mine.values())] * len(mine))


@pytest.mark.parametrize("discount", [0.5, 0.9, 1])
@pytest.mark.parametrize("preset", ["queue", "road-queue"])
def test_always_waiting_never_pays(preset, discount):
    env = v2x_gym.vehicle_env(preset)
    rule = v2x_gym.load_policy("posted-prices", env)
    waiting, serving = (
        sum(discount**t * sum(step[1].values()) for t, step in enumerate(played(env, choose)))
        for choose in (always(WAIT), lambda seen: rule.predict(seen)[0])
    )
    assert 0 <= waiting < 0.7 * serving


def test_numeric_infos_always_have_the_same_keys():
    env = v2x_gym.vehicle_env(SHORT_ROAD, numeric_info=True)
    infos = [*env.reset(seed=0)[1].values(), *played(env, always(CELL))[-1][2].values()]
    assert len({frozenset(info) for info in infos}) == 1
    assert {type(value) for info in infos for value in info.values()} == {float, np.ndarray}


def test_a_fork_keeps_the_agents_and_the_present():
    env = v2x_gym.vehicle_env(SHORT_ROAD)
    observations = env.step(always(CELL)(env.reset(seed=0)[0]))[0]
    fork = env.fork(5)
    np.testing.assert_equal(fork.observe(), observations)
    ours, theirs = (one.step(always(CELL)(observations)) for one in (env, fork))
    assert ours[1] == theirs[1]
    assert any((ours[0][agent] != theirs[0][agent]).any() for agent in env.agents)


def test_a_scenario_that_needs_more_agents_is_refused():
    env = v2x_gym.vehicle_env(SHORT_ROAD)
    with pytest.raises(v2x_gym.InputError, match="make it with agents=50"):
        env.scenario = "queue"
    env = v2x_gym.vehicle_env(SHORT_ROAD, agents=50)
    env.scenario = "queue"
    assert total(played(env, always(CELL)), "cost_j") == pytest.approx(
        total(played(v2x_gym.vehicle_env("queue"), always(CELL)), "cost_j")
    )


def everyone_asks(traffic, rng):
    traffic.is_source[:] = True
    traffic.has_task[:] = traffic.present


@pytest.mark.parametrize("given", [{}, {"cost": double}, {"traffic": everyone_asks}])
def test_a_batch_equals_its_single_environments(given):
    scenario = FAST | {"epochs": 4}
    envs = v2x_gym.vehicle_vec_env(3, scenario, threads=2, **given)
    singles = [v2x_gym.vehicle_env(scenario, **given) for _ in range(3)]
    seen = [env.reset(seed=seed)[0] for env, seed in zip(singles, envs.seed(7), strict=True)]
    observations, rng, ends = envs.reset(), np.random.default_rng(0), 0
    for _ in range(10):
        np.testing.assert_equal(observations, [row for own in seen for row in own.values()])
        np.testing.assert_equal(envs.state(), [env.state() for env in singles])
        actions = rng.integers(14, size=(3, envs.num_envs // 3))
        observations, rewards, dones, infos = envs.step(actions.ravel())
        steps = [
            env.step(dict(zip(env.agents, own, strict=True)))
            for env, own in zip(singles, actions, strict=True)
        ]
        assert rewards == pytest.approx([one for step in steps for one in step[1].values()], 1e-6)
        assert dones.tolist() == [one for step in steps for one in step[2].values()]
        assert dones.tolist() == ["episode" in info for info in infos]
        seen = [
            step[0] if env.agents else env.reset()[0]
            for env, step in zip(singles, steps, strict=True)
        ]
        ends += dones.any()
    assert ends >= 2


def test_stable_baselines3_trains_all_vehicles_at_once_and_compare_scores_the_model():
    envs = VecNormalize(v2x_gym.vehicle_vec_env(16, SHORT_ROAD, agents=12), norm_obs=False)
    small = {"n_steps": 10, "batch_size": 480, "n_epochs": 3, "gamma": 0.5, "seed": 0}
    model = MaskablePPO("MlpPolicy", envs, 3e-3, policy_kwargs={"net_arch": [32]}, **small)
    few = FEW | {"episodes": 8}
    before, after = (v2x_gym.compare({"m": model.learn(n)}, **few)["m"] for n in (0, 30_000))
    assert after["observes"] == "own vehicle"
    assert after["cost_j"] < 0.85 * before["cost_j"]
    plain = PPO("MlpPolicy", v2x_gym.vehicle_vec_env(1, action="continuous"), n_steps=16)
    assert v2x_gym.compare({"m": plain}, **FEW)["m"]["observes"] == "own vehicle"


AGENT = """
ENV_ID = "vehicles"

class Counting:
    def predict(self, observation, state, episode_start, action_masks):
        assert observation.shape == (168,) and episode_start[0] == (state is None)
        return (2 if action_masks[2] and state else 3), (state or 0) + 1

make_policy = lambda env: Counting()
"""


def test_an_agents_file_has_a_state_for_each_vehicle(tmp_path):
    (path := tmp_path / "agent.py").write_text(AGENT)
    compared, env = v2x_gym.compare({"file": path}, **FEW), v2x_gym.vehicle_env(SHORT_ROAD)
    asked = set()

    def choose(_):
        found = {a: LOCAL if m[LOCAL] and a in asked else CELL for a, m in env.deciders().items()}
        asked.update(found)
        return found

    steps = played(env, choose, compared.episodes[0]["seed"])
    assert compared.results["file"]["cost_j"][0] == pytest.approx(total(steps, "cost_j"))
    assert "decides alone" in str(compared)
    assert compared.explain("file").loss_j != 0


class Blinded(BaseParallelWrapper):
    def reset(self, seed=None, options=None):
        seen, infos = self.env.reset(seed, options)
        return {agent: 0 * row for agent, row in seen.items()}, infos

    def step(self, actions):
        seen, *others = self.env.step(actions)
        return {agent: 0 * row for agent, row in seen.items()}, *others


def test_policies_act_on_what_wrappers_show_them():
    mine = v2x_gym.each_vehicle(lambda seen, action_mask: CELL * seen.any() * action_mask[0])
    policies = {"mine": mine, "selfish": "selfish"}
    compared = v2x_gym.compare(policies, wrappers=dict.fromkeys(policies, Blinded), **FEW)
    assert [compared[name]["miss_rate"] for name in policies] == [1, 1]


@pytest.mark.parametrize("name", ["selfish", "posted-prices"])
def test_the_rules_cost_the_same_from_their_observations_alone(name):
    compared, env = (
        v2x_gym.compare(name, **FEW),
        v2x_gym.vehicle_env(SHORT_ROAD, action="continuous"),
    )
    rule = v2x_gym.load_policy(name, v2x_gym.vehicle_env(SHORT_ROAD, action="continuous"))
    steps = played(env, lambda seen: rule.predict(seen)[0], compared.episodes[0]["seed"])
    assert compared.results[name]["cost_j"][0] == pytest.approx(total(steps, "cost_j"))


def test_selfish_takes_the_cheapest_choice():
    def cheapest(observation, action_mask):
        costs = np.where(action_mask, observation[14:].reshape(14, 11)[:, 1], np.inf)
        return costs.argmin() or int(action_mask[WAIT])

    compared = v2x_gym.compare({"mine": v2x_gym.each_vehicle(cheapest), "ours": "selfish"}, **FEW)
    assert compared["mine"]["cost_j"] == pytest.approx(compared["ours"]["cost_j"])


def test_prices_help_and_a_central_plan_helps_more():
    env, costs_j = v2x_gym.vehicle_env(action="continuous"), []
    for name in ("selfish", "posted-prices", "priced"):
        policy = v2x_gym.load_policy(name, env)
        steps = [played(env, lambda seen, own=policy: own.predict(seen)[0], n) for n in range(4)]
        costs_j.append(sum(total(own, "cost_j") for own in steps))
    assert costs_j[0] > 1.5 * costs_j[1] > 1.5 * costs_j[2]


def test_a_bare_function_is_told_of_each_vehicle():
    with pytest.raises(v2x_gym.InputError, match=r"each_vehicle\(function\)"):
        v2x_gym.compare({"mine": lambda _: 0}, **FEW)
