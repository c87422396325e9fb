"""Generated roads, with every feature of the environments."""

import gymnasium as gym
import numpy as np
import pytest
from helpers import ROOT, SHORT_ROAD, cost_through_step, play, wild_action

import v2x_gym

PLAIN_CELLS = {"cells": 4, "result_bits": 1e6, "subtasks": 3, "system": {"coverage_m": 400}}
TRACED = SHORT_ROAD | {
    "trace": ROOT / "eval/traces/highway.xml.gz",
    "system": {"coverage_m": 300, "antenna_m": [150, -5, 10]},
}
ROADS = ["road", SHORT_ROAD, PLAIN_CELLS, PLAIN_CELLS | {"online": True, "epochs": 5}, TRACED]


def rewards(seed=3, **arguments):
    env, rng = gym.make("V2XMEC-v0", **arguments), np.random.default_rng(0)
    return [reward for _, reward, _ in play(env, lambda _: wild_action(env, rng), seed)]


@pytest.mark.parametrize("scenario", ROADS)
def test_a_record_and_a_traffic_function_play_the_same_episode(scenario, tmp_path):
    v2x_gym.save_episode(v2x_gym.record(scenario, seed=3), tmp_path / "road.toml")
    expected = rewards(scenario=scenario)
    assert rewards(episode=tmp_path / "road.toml") == pytest.approx(expected)
    assert rewards(scenario=scenario, traffic=lambda traffic, rng: None) == pytest.approx(expected)
    assert rewards(scenario=scenario, cost=lambda tasks: tasks.cost_j) == pytest.approx(expected)


@pytest.mark.parametrize("action", ["continuous", "candidates"])
@pytest.mark.parametrize("scenario", ["road", SHORT_ROAD])
def test_a_batch_equals_its_single_environments(scenario, action):
    batch = gym.make_vec("V2XMEC-v0", 2, scenario=scenario, action=action, threads=2)
    single = gym.make("V2XMEC-v0", scenario=scenario, action=action)
    batch.action_space.seed(0)
    rows, (own, _), ended = batch.reset(seed=4)[0], single.reset(seed=5), False
    for _ in range(150):
        assert (rows[1] == own).all()
        assert own in single.observation_space
        actions = batch.action_space.sample()
        rows = batch.step(actions)[0]
        own, _, ended, *_ = (single.reset()[0], 0, False) if ended else single.step(actions[1])


def test_the_candidates_keep_their_spaces_and_a_curriculum_can_move_to_a_road():
    env = gym.make("V2XMEC-v0", scenario="queue", action="candidates")
    env.reset(seed=0)
    env.unwrapped.scenario = SHORT_ROAD
    fresh = gym.make("V2XMEC-v0", scenario=SHORT_ROAD, action="candidates")
    assert (env.reset(seed=1)[0] == fresh.reset(seed=1)[0]).all()


def test_the_shaped_reward_adds_each_tasks_priority():
    added = sum(rewards(scenario=SHORT_ROAD, reward="shaped")) - sum(rewards(scenario=SHORT_ROAD))
    tasks = [
        one.task
        for epoch in v2x_gym.record(SHORT_ROAD, seed=3).epochs
        for one in epoch.vehicles
        if one.task
    ]
    assert added == pytest.approx(sum(task.priority for task in tasks))


def test_a_traffic_function_can_close_a_cell_and_a_cost_function_sees_the_road():
    def closed(traffic, rng):
        traffic.v2i_fading[:, :, 1] = 0
        traffic.priority[traffic.task_class == "safety"] = 5

    def noted(tasks):
        seen.extend(
            zip(tasks.cell, tasks.task_class, tasks.priority, tasks.cloud_cycles > 0, strict=True)
        )
        return tasks.cost_j

    seen = []
    v2x_gym.compare(
        "greedy", scenario="road", traffic=closed, cost=noted, episodes=8, reference="greedy"
    )
    assert {cell for cell, *_ in seen} == {-1, 0, 2}
    assert {one[1:3] for one in seen} == {("safety", 5), ("perception", 2), ("infotainment", 1)}
    assert any(one[3] for one in seen)


def test_cells_are_spread_evenly_and_can_be_swept():
    cells = v2x_gym.record("road").system.cells
    assert [(one.rsu, one.antenna_m[0], one.span_m) for one in cells] == [
        (0, 150, (0, 350)),
        (1, 450, (250, 650)),
        (2, 750, (550, 900)),
    ]
    curves = v2x_gym.sweep("nearest-rsu", {"cells": [1, 4]}, scenario="road", episodes=3)
    few, many = (one["nearest-rsu"]["cost_j"] for one in curves.comparisons)
    assert many < few / 2
    own = [{"rsu": 1, "antenna_m": [450, -5, 10], "span_m": [0, 900]}]
    assert len(v2x_gym.record({"preset": "road", "system": {"cells": own}}).system.cells) == 1


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"rsus": 5}, "change cells instead"),
        ({"cells": 33}, "cells: should be less than or equal to 32"),
        ({"rsu_spacing": 300}, "mean 'cells'"),
        ({"handover_s": 1}, "write system.handover_s"),
        ({"workloads": [{"share": 1}]}, r"workloads\[0\]: .* a profile, or a name"),
        ({"workloads": [{"name": "a", "result_size": 1}]}, "mean 'result_bits'"),
        ({"workloads": [{"profile": "alexnet", "cycles": 1e9}]}, "its profile gives the sizes"),
        ({"sources": 30}, "needs a vehicle_count"),
        ({"channel": "rural"}, "channel.v2i.model"),
    ],
)
def test_a_bad_scenario_is_refused(changes, words):
    with pytest.raises(v2x_gym.InputError, match=words):
        v2x_gym.load_scenario("road-queue", changes=changes)


@pytest.mark.parametrize(
    "more", [{}, {"online": True, "waiting": True, "epochs": 4, "epoch_s": 0.1}]
)
def test_priced_plays_a_long_road_stretch_by_stretch(more):
    scenario = {"preset": "road", "cells": 8, "vehicles": 40, "system": {"coverage_m": 2400}} | more
    episode = v2x_gym.record(scenario, seed=1)
    solved = v2x_gym.solve(episode, "priced")
    assert v2x_gym.score(episode, solved).cost_j == pytest.approx(solved.cost_j)
    assert solved.cost_j < v2x_gym.solve(episode, "greedy").cost_j
    played_j = cost_through_step(gym.make("V2XMEC-v0", episode=episode), "priced")
    assert played_j == pytest.approx(solved.cost_j, 1e-4)


def test_road_queue_keeps_its_number_of_sources():
    epochs = v2x_gym.record("road-queue", epochs=200).epochs
    assert {one.id for one in epochs[0].vehicles} != {one.id for one in epochs[-1].vehicles}
    assert {sum(bool(one.task) or not one.helps for one in epoch.vehicles) for epoch in epochs} == {
        12
    }


def test_the_figures_of_the_classes_add_up_and_no_policy_beats_the_bound():
    compared = v2x_gym.compare(["greedy", "priced", "random"], scenario=SHORT_ROAD, episodes=4)
    for name, rows in compared.requests.items():
        totals, classes = compared.results[name], compared.classes(name)
        assert (totals["cost_j"] >= compared.results["hindsight"]["lower_bound_j"]).all()
        assert (totals["cloud"].sum(), totals["handovers"].sum()) == (
            (rows["cloud"] > 0).sum(),
            rows["handover"].sum(),
        )
        for key in ("cost_j", "cloud_share", "completion_rate"):
            mean = sum(
                own[key] * (rows["task_class"] == one).mean() for one, own in classes.items()
            )
            assert mean == pytest.approx(compared[name][key])
    assert len(compared.to_pandas("class")) == 12
    assert all(words in str(compared) for words in ("cloud %", "handover %", "- safety"))
    [axes] = compared.to_figure(metric="delay", per="class").axes
    assert [one.get_text() for one in axes.get_xticklabels()] == [
        "infotainment",
        "perception",
        "safety",
    ]


def test_the_picture_shows_the_cloud_where_a_task_uses_it():
    def cloud_pixels(policy):
        env = gym.make("V2XMEC-v0", scenario="road", render_mode="rgb_array")
        loaded = v2x_gym.load_policy(policy, env)
        play(env, lambda observation: loaded.predict(observation)[0])
        return (env.render() == (0xC9, 0xB6, 0xE4)).all(axis=2).sum()

    assert cloud_pixels("cloud-only") > 10 * cloud_pixels("nearest-rsu") > 0
