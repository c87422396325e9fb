"""Cells, the cloud, results and priorities, against answers that share no code with the package."""

import copy
import json

import gymnasium as gym
import numpy as np
import pytest
import reference
from helpers import ROOT, case, cost_through_step, episode_of, episodes, vehicle
from hypothesis import given, settings

import v2x_gym
from v2x_gym.policies.registry import ACTORS, ONE_CELL

STATIC = ["cells", "cloud", "road"]
CLOUD = {
    "cpu_hz": 4e10,
    "cost_per_cycle": 5e-10,
    "latency_s": 0.03,
    "s_per_bit": 2e-9,
    "j_per_bit": 1e-8,
}
CELLS = [
    {"rsu": 0, "antenna_m": [40, -5, 10], "span_m": [0, 110], "subchannels": 30},
    {"rsu": 1, "antenna_m": [160, -5, 10], "span_m": [90, 190], "subchannels": 20},
]
SENT = {"vehicle": "car", "tier": "rsu", "subchannels": 20, "upload_s": 0.02}


def road(x_m=99, task=None, **system):
    """At its deadline, the car is nearer to the second cell."""
    car = vehicle("car", x_m, 1e9, ([2e6, 1e6], [4e8, 6e8]))
    car["task"] |= task or {}
    system = {"cells": copy.deepcopy(CELLS), "cloud": CLOUD} | system
    return episode_of(car, rsus=(9e10, 7e10, 5e10), **system)


def scored(episode, **decision):
    given = {"epochs": [{"decisions": [SENT | decision]}]}
    return v2x_gym.score(episode, given).epochs[0].decisions[0]


@pytest.mark.parametrize("name", STATIC)
def test_the_reference_decisions_and_optima(name):
    path, expected = case(name)
    given, solved = v2x_gym.score(path, {"epochs": expected}), v2x_gym.solve(path)
    assert v2x_gym.score(path, solved).cost_j == pytest.approx(solved.cost_j)
    for theirs, ours, known in zip(given.epochs, solved.epochs, expected, strict=True):
        assert theirs.cost_j == pytest.approx(known["cost_j"], 1e-9)
        assert known["optimum_j"][0] * (1 - 1e-6) <= ours.cost_j <= known["cost_j"] * 1.001
        assert ours.cost_j * 0.999 <= ours.lower_bound_j <= known["cost_j"]
    assert v2x_gym.solve(path, "priced").cost_j <= 1.03 * solved.cost_j


def test_the_reference_queue():
    path = ROOT / "tests/cases/road_queue.json"
    known = json.loads(path.with_suffix(".expected.json").read_text())
    assert v2x_gym.score(path, known).cost_j == pytest.approx(known["cost_j"], 1e-9)
    solved = v2x_gym.solve(path, "hindsight")
    assert (
        0.999 * known["price_bound_j"] <= solved.lower_bound_j <= solved.cost_j <= known["cost_j"]
    )
    assert v2x_gym.score(path, solved).cost_j == pytest.approx(solved.cost_j)


@settings(max_examples=12)
@given(episodes(road=True, vehicles=4, subtasks=2, rsus=3, subchannels=(1, 2)))
def test_the_optimum_is_that_of_brute_force(episode):
    [solved] = v2x_gym.solve(episode).epochs
    best_j = reference.brute_force(episode.system, episode.epochs[0])
    assert solved.lower_bound_j <= best_j * (1 + 1e-6)
    assert solved.cost_j <= best_j * 1.001


@settings(max_examples=25)
@given(episodes(road=True, rsus=4))
@pytest.mark.filterwarnings("ignore:.* misses every request")
def test_every_policy_is_valid_and_above_the_bound(episode):
    bound_j = v2x_gym.solve(episode).lower_bound_j
    for name in {*ACTORS, "optimal", "analytic", "rsu-only", "ppo-general-2"}:
        solved = v2x_gym.solve(episode, name)
        assert v2x_gym.score(episode, solved).cost_j == pytest.approx(solved.cost_j, 1e-6)
        assert solved.cost_j >= bound_j


@pytest.mark.parametrize(("action", "most"), [("continuous", 1e-5), ("candidates", 0.01)])
def test_the_optimum_keeps_its_cost_through_the_actions(action, most):
    env = gym.make("V2XMEC-v0", scenario="road", action=action)
    best_j = sum(v2x_gym.solve(v2x_gym.record("road", seed=seed)).cost_j for seed in range(12))
    played_j = sum(cost_through_step(env, "optimal", seed) for seed in range(12))
    assert best_j * 0.999 <= played_j <= best_j * (1 + most)


def test_a_result_goes_home_by_wire_and_a_handover_takes_its_time():
    decision = {"subtasks": [2, 0, 0], "cpu_hz": [1e10, 0, 0]}
    plain = scored(road(), **decision)
    moved = scored(road(task={"result_bits": 1e6}, handover_s=0.04), **decision)
    assert moved.handover
    assert moved.delay_s - plain.delay_s == pytest.approx(0.04 + 1e-8 * 1e6)
    assert moved.wire_j == pytest.approx(1e-11 * 1e6)


def test_the_priority_multiplies_the_cost_with_the_fee_and_a_miss():
    decision = {"subtasks": [0, 0, 0], "cpu_hz": [0, 0, 0], "cloud": 2, "cell": 1}
    urgent = road(task={"priority": 3}, energy_weight=0.5)
    own = scored(urgent, **decision)
    assert own.cost_j == pytest.approx(3 * (0.5 * own.energy_j + 5e-10 * 1e9))
    assert own.delay_s == pytest.approx(1e-4 + 0.02 + 0.03 + 2e-9 * 2e6 + 1e9 / 4e10)
    env = gym.make("V2XMEC-v0", episode=urgent)
    env.reset()
    assert env.step(np.eye(env.action_space.shape[0], dtype=np.float32)[0])[1] == -3


def test_a_vehicle_in_a_gap_can_only_compute_or_use_a_helper():
    env = gym.make("V2XMEC-v0", episode=road(x_m=195))
    env.reset()
    assert env.step(np.zeros(env.action_space.shape))[4]["miss_cause"] == "coverage"
    helped = road(x_m=195)
    helped["epochs"][0]["vehicles"].append(vehicle("van", 180, 9e9))
    assert v2x_gym.solve(helped).epochs[0].decisions[0].decision.tier == "v2v"


def test_analytic_and_the_simple_baselines_keep_to_their_places():
    requests = v2x_gym.compare(
        ["analytic", "nearest-rsu", "cloud-only"], scenario="road", episodes=4
    ).requests
    sent = {name: rows[rows["tier"] == "rsu"] for name, rows in requests.items()}
    assert not sent["analytic"]["cloud"].any()
    assert set(sent["cloud-only"]["subtasks"]) == {"0 + 0 + 0"}
    for row in sent["nearest-rsu"]:
        assert np.flatnonzero(list(map(int, row["subtasks"].split("+")))).tolist() == [row["cell"]]
    [made] = v2x_gym.solve(road(x_m=95), "analytic").epochs[0].decisions
    assert made.decision.cell == 0


@pytest.mark.parametrize(
    ("episode", "decision", "words"),
    [
        (road(), {"cell": 1, "subtasks": [1, 0, 1]}, "route: it turns round"),
        (road(x_m=20), {"cell": 1}, "cell 1 covers 90 to 190 m, but the vehicle is at 20 m"),
        (road(), {"cell": 2}, "there is no cell 2"),
        (road(), {"cell": 1, "subchannels": 21}, "subchannels of cell 1"),
        (road(x_m=109.9), {}, "dwell time"),
        (road(), {"cloud": 1}, "they add up to 3 with the cloud"),
        (road(cloud=None), {"cloud": 1, "subtasks": [1, 0, 0]}, "cloud: there is none"),
    ],
)
def test_a_broken_constraint_is_named(episode, decision, words):
    with pytest.raises(v2x_gym.InvalidDecisionError, match=words):
        scored(episode, **{"subtasks": [2, 0, 0], "cpu_hz": [2e10] * 3} | decision)


def with_fading(fading):
    episode = road()
    episode["epochs"][0]["vehicles"][0]["v2i_fading"] = fading
    return episode


@pytest.mark.parametrize(
    ("episode", "words"),
    [
        (road(cells=[CELLS[0] | {"rsu": 3}]), r"cells\[0\].rsu is 3, but epochs\[0\] has only 3"),
        (road(cells=[CELLS[0] | {"span_m": [50, 50]}]), r"cells\[0\].span_m: .* is empty"),
        (road(cells=[CELLS[0] | {"span_m": [300, 400]}]), "outside the road"),
        (road(cells=CELLS * 17), "cells: should have at most 32"),
        (with_fading([1, 1, 1]), r"'car'\].v2i_fading has 3 entries"),
        (with_fading([1, -1]), r"v2i_fading\[1\]: should be greater than 0"),
        (road(task={"priority": 0}), "task.priority: should be greater than 0"),
        (road(task={"result_size": 5}), "mean 'result_bits'"),
        (road(task={"output_bits": 5}), "mean 'result_bits'"),
        (road(rsu_spacing=5), "mean 'cells'"),
    ],
)
def test_a_bad_episode_is_refused_with_the_place(episode, words):
    with pytest.raises(v2x_gym.InputError, match=words):
        v2x_gym.load_episode(episode)


@pytest.mark.parametrize("policy", [*ONE_CELL, "ppo", "ppo-online-2"])
def test_a_policy_that_cannot_play_a_road_says_so(policy):
    with pytest.raises(v2x_gym.InputError, match="cells, a cloud, results or priorities"):
        v2x_gym.solve(road(), policy)


@pytest.mark.parametrize("name", ["V2XMECOffload-v0", "V2XMECOptions-v0"])
def test_an_older_environment_names_what_to_use(name):
    with pytest.raises(v2x_gym.InputError, match="use V2XMEC-v0"):
        gym.make(name, episode=road())


def test_a_planner_sees_the_road_and_can_choose_on_it():
    class Planner:
        def plan(self, problem):
            [self.request], self.free = problem.requests, problem.free_in_cells
            self.best_j = v2x_gym.solve(problem.to_episode()).cost_j
            return problem.allocate([v2x_gym.Choice("car", "rsu", (1, 0, 0), cell=1, cloud=1)])

    planner, episode = Planner(), road(task={"priority": 2, "task_class": "map"})
    made = v2x_gym.solve(episode, planner).epochs[0].decisions[0].decision
    assert (made.cell, made.subtasks, made.cloud, planner.free) == (1, (1, 0, 0), 1, (30, 20))
    assert [(one.cell, one.handover) for one in planner.request.uplinks] == [(0, True), (1, False)]
    assert (planner.request.task.priority, planner.request.task.task_class) == (2, "map")
    assert planner.best_j == pytest.approx(v2x_gym.solve(episode).cost_j, 1e-3)
