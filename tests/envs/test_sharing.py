"""The rule that shares out what vehicles ask for."""

import copy

import numpy as np
import pytest
from helpers import SHORT_ROAD, episode_of, episodes, vehicle
from hypothesis import given, settings
from hypothesis import strategies as st

import v2x_gym

LOCAL, CELL, HELPER = 2, 3, 7


def car(name, x_m, cpu_hz=1e9, bits=1e6, **task):
    listed = vehicle(name, x_m, cpu_hz, ([bits], [8e8]))
    listed["task"] |= task
    return listed


def decided(episode, function, action="discrete"):
    solved = v2x_gym.solve(episode, v2x_gym.each_vehicle(function, action))
    assert v2x_gym.score(episode, solved).cost_j == pytest.approx(solved.cost_j, 1e-6)
    return {one.decision.vehicle: one.decision for one in solved.epochs[0].decisions}


def asking(index, subchannels=1.0, speed=0.0):
    return np.array([*np.eye(14)[index], subchannels, 0, speed], np.float32)


def wild(observation):
    """Any action, which the observation alone decides."""
    rng = np.random.default_rng(int(abs(observation[:14].sum()) * 1e3))
    size = (len(observation) - 14) // 11 + 3
    return np.where(rng.random(size) < 0.3, rng.integers(-1, 2, size), rng.uniform(-1, 1, size))


@pytest.mark.parametrize(
    ("first", "second"),
    [({"priority": 2}, {"deadline_s": 0.15}), ({"deadline_s": 0.15}, {"deadline_s": 0.16})],
)
def test_priority_goes_first_and_then_the_least_time_left(first, second):
    for x_m in (50, 70):
        cars = car("first", x_m, **first), car("second", 120 - x_m, **second)
        env = v2x_gym.vehicle_env(episode=episode_of(vehicle("van", 60, 9e9), *cars))
        env.reset()
        *_, infos = env.step(dict.fromkeys(env.agents, HELPER))
        found = [
            [infos[n][key] for key in ("tier", "refused", "miss_cause")]
            for n in env.possible_agents
        ]
        assert found == [["v2v", False, ""], ["miss", True, "refused"]]


def test_equal_asks_win_equally_often():
    wins = 0
    for seed in range(60):
        cycles = np.random.default_rng(seed).uniform(7e8, 9e8, 2).tolist()
        cars = car("a", 50, cycles=cycles[:1]), car("b", 70, cycles=cycles[1:])
        made = decided(episode_of(vehicle("van", 60, 9e9), *cars), lambda _: HELPER)
        wins += (made["a"].tier == "v2v") == (cycles[0] > cycles[1])
    assert 18 <= wins <= 42


@pytest.mark.parametrize(
    ("waiting", "cpu_hz", "tier"),
    [(True, 5e9, "wait"), (False, 5e9, "local"), (False, 1e9, "miss")],
)
def test_a_refused_task_waits_or_else_runs_locally_or_else_is_missed(waiting, cpu_hz, tier):
    cars = car("first", 50, priority=2), car("second", 70, cpu_hz)
    episode = episode_of(vehicle("van", 60, 9e9), *cars, local_computing=True)
    if waiting:
        later = copy.deepcopy(episode["epochs"][0])
        for listed in later["vehicles"]:
            listed.pop("task", None)
        episode |= {"epoch_s": 0.05, "waiting": True, "epochs": [*episode["epochs"], later]}
    assert decided(episode, lambda _: HELPER)["second"].tier == tier


def test_asks_that_fit_are_granted_as_they_are():
    one = decided(episode_of(car("a", 90)), lambda _: asking(CELL, -0.5, 0.5), "continuous")
    both = episode_of(car("a", 90), car("b", 110))
    assert decided(both, lambda _: asking(CELL, -0.5, 0.5), "continuous")["a"] == one["a"]
    assert one["a"].subchannels == 25


def test_the_rest_is_shared_in_proportion_to_what_was_asked_beyond_the_least():
    """These tasks are so small that the least is one subchannel. 98 are left for 99 + 49."""
    episode = episode_of(car("a", 90, bits=1e3), car("b", 110, bits=1e3))
    made = decided(episode, lambda seen: asking(CELL, 1.0 * (seen[10] < 0)), "continuous")
    assert made["a"].subchannels == pytest.approx(1 + 98 * 99 / 148, abs=1)
    assert made["a"].subchannels + made["b"].subchannels == 100


def test_an_rsu_admits_as_many_as_can_meet_their_deadlines():
    """Each needs a little over 4 GHz."""
    episode = episode_of(*(car(f"v{n}", 80 + 10 * n, bits=1e3) for n in range(5)), rsus=[1.3e10])
    made = decided(episode, lambda _: asking(CELL, speed=1), "continuous").values()
    assert sorted(one.tier for one in made) == ["miss"] * 2 + ["rsu"] * 3
    assert sum(sum(one.cpu_hz) for one in made) == pytest.approx(1.3e10)


@settings(max_examples=80)
@given(st.one_of(episodes(road=True, rsus=4, vehicles=12), episodes(local=True), episodes()))
def test_any_asks_give_a_valid_plan(episode):
    assert decided(episode, wild, "continuous")


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.randoms())
def test_the_order_and_the_names_of_vehicles_change_no_cost(seed, rng):
    episode = v2x_gym.record(SHORT_ROAD, seed=seed)
    other = episode.model_dump(mode="json")
    ids = sorted({one["id"] for epoch in other["epochs"] for one in epoch["vehicles"]})
    renamed = dict(zip(ids, rng.sample(ids, len(ids)), strict=True))
    for epoch in other["epochs"]:
        rng.shuffle(epoch["vehicles"])
        for one in epoch["vehicles"]:
            one["id"] = renamed[one["id"]]
            one["v2v_fading"] = {renamed[key]: value for key, value in one["v2v_fading"].items()}
    for policy in ("selfish", "posted-prices", v2x_gym.each_vehicle(wild, "continuous")):
        solved = v2x_gym.solve(episode, policy)
        assert v2x_gym.solve(other, policy).cost_j == pytest.approx(solved.cost_j, 1e-9)
        assert v2x_gym.score(episode, solved).cost_j == pytest.approx(solved.cost_j, 1e-6)
