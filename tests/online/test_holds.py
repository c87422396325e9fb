"""Online traffic: its rules, its files, and what agents see of it."""

import json

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from helpers import ROOT, SHORT_ONLINE, cost_through_step, online_case, play, vehicle
from hypothesis import given, settings
from hypothesis import strategies as st

import v2x_gym
from v2x_gym.model.holds import held_helpers, running_tasks, still_held

TASK = ([4e6], [6e8])
RSUS = [{"cpu_hz": 1e10, "kappa": 1.5e-29}]


def online(*epochs):
    return {"epoch_s": 0.04, "epochs": [{"rsus": RSUS, "vehicles": list(own)} for own in epochs]}


def on_rsu(name, subchannels=50, upload_s=0.03, cpu_hz=4e9):
    resources = {"subchannels": subchannels, "upload_s": upload_s, "cpu_hz": [cpu_hz]}
    return {"vehicle": name, "tier": "rsu", "subtasks": [1]} | resources


def on_van(name):
    resources = {"upload_s": 0.06, "cpu_hz": [0, 5e9]}
    return {"vehicle": name, "tier": "v2v", "helper": "van", "subtasks": [0, 1]} | resources


def scored(first, second, gap=1):
    van, a, b = vehicle("van", 60, 9e9), vehicle("a", 50, 2e9, TASK), vehicle("b", 70, 2e9, TASK)
    decisions = [[first], *[[]] * (gap - 1), [second]]
    episode = online([van, a], *[[van]] * (gap - 1), [van, b])
    return v2x_gym.score(episode, {"epochs": [{"decisions": own} for own in decisions]})


@pytest.mark.parametrize("name", ["tiny", "road", "delay"])
def test_reference_decisions_have_the_reference_cost(name):
    path, expected = online_case(name)
    checked = v2x_gym.score(path, expected)
    assert checked.cost_j == pytest.approx(expected["cost_j"], 1e-9)
    assert sum(len(epoch.decisions) for epoch in checked.epochs) == expected["requests"]


@pytest.mark.parametrize(
    ("first", "second", "free_from", "words"),
    [
        (on_rsu("a", 60, 0.041), on_rsu("b"), 2, "subchannels.*110 of 100, with 60 that were"),
        (on_rsu("a", cpu_hz=7e9), on_rsu("b"), 3, r"capacity of RSU 0.*with 7e\+09 that were"),
        (on_van("a"), on_van("b"), 5, "an earlier epoch still holds helper 'van'"),
    ],
)
def test_score_names_the_resource_and_the_epoch(first, second, free_from, words):
    with pytest.raises(v2x_gym.InvalidDecisionError, match=f"epoch {free_from - 1}: .*{words}"):
        scored(first, second, free_from - 1)
    assert scored(first, second, free_from).cost_j < 10


def test_a_hold_may_pass_an_epoch_by_a_ten_thousandth():
    assert scored(on_rsu("a", 60, 0.0399 + 3e-6), on_rsu("b")).cost_j < 10
    with pytest.raises(v2x_gym.InvalidDecisionError, match="subchannels"):
        scored(on_rsu("a", 60, 0.0399 + 5e-6), on_rsu("b"))


def test_a_source_never_helps():
    def helpers(*later, **van):
        episode = online([vehicle("van", 60, 9e9, **van), vehicle("a", 50, 2e9, TASK)], later)
        env = gym.make("V2XMEC-v0", episode=episode).unwrapped
        return env.reset()[0][env.observation_names.index("helper0.present")]

    assert (helpers(), helpers(helps=False), helpers(vehicle("van", 60, 9e9, TASK))) == (1, 0, 0)


def test_files_that_cannot_be_online_are_refused():
    car = vehicle("a", 50, 2e9, TASK)
    assert len(v2x_gym.load_episode(online([car], [], [], [], [], [car])).epochs) == 6
    with pytest.raises(v2x_gym.InputError, match=r"epochs\[4\], vehicle 'a'.*in epoch 5"):
        v2x_gym.load_episode(online([car], [], [], [], [car]))
    changing = online([car], [])
    changing["epochs"][1]["rsus"] = RSUS * 2
    with pytest.raises(v2x_gym.InputError, match=r"epochs\[1\].rsus differ"):
        v2x_gym.load_episode(changing)


@pytest.mark.parametrize(
    ("scenario", "words"),
    [
        ({"source_share": 0.5}, "source_share needs online"),
        ({"epochs": 5}, "epochs needs online.*pass epochs="),
        ({"preset": "online", "epoch_s": 0.001}, "more than 64 epochs"),
        ({"preset": "online", "rush": {"mean_s": 0.01}}, "rush.mean_s must be at least"),
    ],
)
def test_bad_settings_are_refused(scenario, words):
    with pytest.raises(v2x_gym.InputError, match=words):
        v2x_gym.load_scenario(scenario)


def test_generated_traffic_has_its_shares_and_its_rushes():
    episode = v2x_gym.record(
        {"preset": "online", "vehicles": 100, "system": {"v2v_range_m": 0}}, epochs=300
    )
    listed = [own for epoch in episode.epochs for own in epoch.vehicles]
    assert np.mean([bool(own.task) or not own.helps for own in listed]) == pytest.approx(
        0.7, abs=0.07
    )
    last, chances = {}, []
    for index, epoch in enumerate(episode.epochs):
        sources = [own for own in epoch.vehicles if own.task or not own.helps]
        free = [own for own in sources if index >= last.get(own.id, -5) + 5]
        chances.append(np.mean([bool(own.task) for own in free]))
        last |= {own.id: index for own in sources if own.task}
    rush = np.array(chances) > 0.22
    assert np.mean(chances, where=rush) == pytest.approx(0.5, abs=0.03)
    assert np.mean(chances, where=~rush) == pytest.approx(0.05, abs=0.01)
    assert 5 <= np.diff(rush).sum() <= 25


SCENARIOS = [
    SHORT_ONLINE | {"rsu_cpu_hz": 2e10},
    SHORT_ONLINE | {"trace": str(ROOT / "eval/traces/highway.xml.gz")},
    SHORT_ONLINE | {"system": {"delay_weight": 20, "max_bits_per_s_hz": 7.4}},
]


@pytest.mark.parametrize("scenario", SCENARIOS)
@settings(max_examples=4)
@given(st.integers(0, 1000))
def test_any_actions_are_valid_and_a_recording_plays_the_same(scenario, seed):
    episode, rng = v2x_gym.record(scenario, seed=seed), np.random.default_rng(seed)
    env, replay = (
        gym.make("V2XMEC-v0", **own) for own in ({"scenario": scenario}, {"episode": episode})
    )
    actions, decisions = [], []

    def choose(observation):
        assert observation in env.observation_space
        actions.append(rng.uniform(-1, 1, 13))
        decisions.append(env.unwrapped.preview(actions[-1]).to_dict())
        return actions[-1]

    steps, epochs = play(env, choose, seed), [{"decisions": []} for _ in episode.epochs]
    for decision, (*_, info) in zip(decisions, steps, strict=True):
        epochs[info["epoch"]]["decisions"].append(decision)
    cost_j = sum(info["cost_j"] for *_, info in steps)
    assert v2x_gym.score(episode, {"epochs": epochs}).cost_j == pytest.approx(cost_j, 1e-9)
    assert data_equivalence(play(replay, lambda _: actions.pop(0)), steps)


def test_traffic_does_not_depend_on_actions():
    def traffic(drop):
        env = gym.make("V2XMEC-v0", scenario=SHORT_ONLINE)
        steps = play(env, lambda _: drop * np.eye(13)[0], 1)
        return [(info["epoch"], *seen[:10], *seen[133:139]) for seen, _, info in steps]

    assert traffic(0) == traffic(1)


@pytest.mark.parametrize(
    ("form", "more"),
    [
        ("V2XMEC-v0", {}),
        ("V2XMEC-v0", {"observation": "entities"}),
        ("V2XMECOptions-v0", {}),
        ("V2XMECOffload-v0", {}),
        ("V2XMECJoint-v0", {}),
    ],
)
def test_episodes_that_differ_only_later_look_the_same_until_then(form, more):
    episode = v2x_gym.record(SHORT_ONLINE, seed=1).model_dump()
    other = json.loads(json.dumps(episode))
    for epoch in other["epochs"][6:]:
        for own in epoch["vehicles"]:
            own |= {"task": None, "helps": own["helps"] and not own["task"]}
    other["epochs"][6]["vehicles"].append(vehicle("late", 50, 2e9, TASK))

    def seen(given):
        env, before = gym.make(form, episode=given, **more), []
        policy = v2x_gym.load_policy("priced", env)
        steps = play(env, lambda own: before.append(own) or policy.predict(own)[0])
        return [own for own, (*_, info) in zip(before, steps, strict=True) if info["epoch"] < 6]

    assert len(seen(episode)) >= 3
    assert data_equivalence(seen(episode), seen(other), exact=True)


def test_the_observation_says_when_holds_end():
    a, b = vehicle("a", 50, 2e9, TASK), vehicle("b", 70, 2e9, TASK)
    env = gym.make(
        "V2XMEC-v0", episode=online([a], [b, vehicle("c", 9, 2e9, helps=False)], [])
    ).unwrapped
    env.reset()
    observation = env.step(env.action_for(on_rsu("a", 25, 0.09, 9.5e9)))[0]
    seen = dict(zip(env.observation_names, observation, strict=True))
    assert [seen[f"ahead{k}.subchannels"] for k in (1, 2)] == [-0.5, -1]
    assert [seen[f"ahead{k}.first_rsu"] for k in (1, 2, 3)] == pytest.approx([0.9, 0.9, -1])
    assert seen["online.time_left"] == pytest.approx((0.2 - 1) / (0.2 + 1))
    assert seen["online.free_sources"] == pytest.approx((1 - 16) / (1 + 16))
    assert seen["ahead4.free_sources"] == pytest.approx((2 - 16) / (2 + 16))


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_the_bookings_are_the_sums_of_the_running_tasks(scenario):
    env, ages = gym.make("V2XMEC-v0", scenario=scenario), []

    def choose(_):
        outlook = env.unwrapped.simulator.outlook(0)
        tasks = running_tasks(outlook)
        for ahead, (booked, occupied) in enumerate(
            zip(outlook.booked, outlook.occupied, strict=True)
        ):
            later = tasks.copy()
            later["age"] += ahead
            sums = np.zeros(len(booked))
            for _, resource, amount in still_held(later):
                if resource < len(booked):
                    sums[resource] += amount
            assert booked == pytest.approx(sums)
            assert occupied["helpers"] == len(
                held_helpers(env.unwrapped.simulator.remainder(0), later)
            )
            assert occupied["sources"] == (later["age"] < tasks["due"]).sum()
        ages.extend(tasks["age"][tasks["age"] < tasks["holding"]["epochs"]])
        return np.zeros(13)

    for seed in range(3):
        play(env, choose, seed)
    assert max(ages) > 1


def test_a_planner_sees_the_holds():
    class Planner:
        def plan(self, problem):
            self.online, self.free = problem.online, problem.free_subchannels
            [request] = problem.requests
            return [
                on_rsu(request.id, 25, 0.09, 6e9)
                if request.id == "a"
                else {"vehicle": "b", "tier": "miss"}
            ]

    planner = Planner()
    episode = online([vehicle("a", 50, 2e9, TASK)], [vehicle("b", 70, 2e9, TASK)], [])
    assert 10 < cost_through_step(gym.make("V2XMEC-v0", episode=episode), planner) < 11
    held = planner.online.holds[0]
    assert (planner.free, planner.online.epochs_left) == (75, 1)
    assert (held.subchannels, held.upload_epochs, held.epochs, held.free_in) == (25, 2, 4, 4)
