"""Waiting: queues, the own CPU as a resource, and the bound of `hindsight`."""

import itertools
import json
import math
from collections import Counter

import gymnasium as gym
import numpy as np
import pytest
import reference
from helpers import ROOT, SHORT_QUEUE, cost_through_step, play, vehicle, wild_action
from hypothesis import given, settings
from hypothesis import strategies as st

import v2x_gym

WAITS = {"vehicle": "car", "tier": "wait"}
seeds = st.integers(0, 10**6)


def alone(cpu_hz):
    return {"vehicle": "car", "tier": "local", "subtasks": [1], "cpu_hz": [cpu_hz]}


def drive(arrivals, x_m=(50,) * 9, **changes):
    """One car, with a task in each of the epochs that are marked 1."""
    epochs = [
        {
            "rsus": [{"cpu_hz": 9e10, "kappa": 1e-29}],
            "vehicles": [vehicle("car", x, 8e9, ([1e6], [4e8]) if new else None, helps=False)],
        }
        for new, x in zip(arrivals, x_m, strict=False)
    ]
    system = {"local_computing": True, "delay_weight": 2}
    return {"system": system, "epoch_s": 0.05, "waiting": True, "epochs": epochs} | changes


def score(episode, *decisions):
    listed = [{"decisions": [one] if one else []} for one in decisions]
    return v2x_gym.score(episode, {"epochs": listed})


def test_deadline_and_delay_count_from_the_arrival():
    [served] = score(drive([1, 0, 0]), WAITS, WAITS, alone(4e9)).epochs[2].decisions
    assert (served.wait_s, served.delay_s) == pytest.approx((0.1, 0.2))
    assert served.cost_j == pytest.approx(1e-29 * 4e8 * 4e9**2 + 2 * 0.2)
    with pytest.raises(v2x_gym.InvalidDecisionError, match=r"epoch 2.*deadline"):
        score(drive([1, 0, 0]), WAITS, WAITS, alone(3.9e9))


def test_the_own_cpu_is_held_until_its_computing_ends():
    with pytest.raises(v2x_gym.InvalidDecisionError, match=r"epoch 1.*still holds it"):
        score(drive([1, 1, 0]), alone(4e9), alone(4e9), None)
    assert score(drive([1, 1, 0]), alone(4e9), WAITS, alone(4e9)).cost_j < 1
    assert score(drive([1, 1, 0]), alone(8e9), alone(4e9), None).cost_j < 1


@pytest.mark.parametrize(
    ("episode", "decisions", "expired"),
    [
        (drive([1, 0, 0, 0, 0]), [WAITS] * 4 + [None], [0, 0, 0, 1, 0]),
        (drive([1, 1, 0], (50, 50, 201)), [WAITS, WAITS, None], [0, 2, 0]),
        (drive([1, 1]), [WAITS, alone(4e9)], [0, 1]),
    ],
    ids=["deadline", "coverage", "end"],
)
def test_a_queued_task_is_missed_without_an_offer(episode, decisions, expired):
    scored = score(episode, *decisions)
    assert [len(epoch.expired) for epoch in scored.epochs] == expired
    assert scored.cost_j // 10 == sum(expired)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"preset": "local", "waiting": True}, "needs online traffic; set online: true"),
        ({"preset": "online", "waiting": True}, r"set system\.local_computing: true"),
        (drive([1], epoch_s=None), "needs online traffic; set epoch_s"),
        (drive([1, 1], waiting=False), "or set waiting: true"),
    ],
)
def test_a_bad_combination_is_refused(given, words):
    load = v2x_gym.load_scenario if "preset" in given else v2x_gym.load_episode
    with pytest.raises(v2x_gym.InputError, match=words):
        load(given)


@pytest.mark.filterwarnings("ignore::v2x_gym.InputWarning")
@pytest.mark.parametrize("name", ["tiny", "road"])
def test_hindsight_meets_the_reference_cases(name):
    path = ROOT / f"tests/cases/queue_{name}.json"
    expected = json.loads(path.with_suffix(".expected.json").read_text())
    assert v2x_gym.score(path, expected).cost_j == pytest.approx(expected["cost_j"], 1e-9)
    solved = v2x_gym.solve(path, "hindsight")
    assert v2x_gym.score(path, solved).cost_j == pytest.approx(expected["cost_j"], 2e-3)
    assert solved.lower_bound_j == pytest.approx(expected["price_bound_j"], 1e-3)


def ways_at(episode, start, request):
    """Each way to serve a request in an epoch, with its cost by SciPy and what it holds."""
    system, epoch, epoch_s = episode.system, episode.epochs[start], episode.epoch_s
    lengths = range(1, round(request.task.deadline_s / epoch_s) + 1)

    def held(resource, epochs):
        return Counter((resource, start + k) for k in range(epochs))

    yield math.inf, Counter()
    for own in lengths:
        yield reference.local_cost(system, request, own * epoch_s), held(request.id, own)
    for epochs, own in itertools.product(lengths, (0, *lengths)):
        chains, cut = [], int(bool(own))
        for cell, (_, _, (start_m, end_m), _) in enumerate(reference.cells_of(system)):
            for count in range(0 if system.cloud else 2 - cut, 3 - cut):
                chain = reference.rsu_chain(system, epoch, request, [count], 1, cut, cell)
                chain["dwell_s"] = min(chain["dwell_s"], epochs * epoch_s - 1e-4)
                chains += [(cell, chain)] * (start_m <= request.x_m <= end_m)
        task = request.task.model_copy(update={"deadline_s": epochs * epoch_s})
        hurried = request.model_copy(update={"task": task})
        for helper in (one for one in reference.helper_list(system, epoch, request) if one.helps):
            chains.append((helper.id, reference.v2v_chain(system, hurried, helper, cut)))
        for resource, chain in chains if own <= epochs else ():
            cost_j = reference.least_cost(system, [chain | {"own_s": own * epoch_s}])
            yield cost_j, held(resource, epochs) + held(request.id, own)


def brute_force(episode):
    """For one subchannel in each cell, two subtasks and an RSU that is large enough for all."""
    system, epoch_s = episode.system, episode.epoch_s
    listed = [{one.id: one for one in epoch.vehicles} for epoch in episode.epochs]
    plans = {frozenset(): 0.0}  # by what is held, and the turns that have passed
    for arrival, source in ((e, v) for e, own in enumerate(listed) for v in own.values() if v.task):
        ways, last, priority = [], arrival, source.task.priority
        for start in range(arrival, len(listed)):
            left_s = source.task.deadline_s - (start - arrival) * epoch_s
            if left_s < 1e-9 or source.id not in listed[start]:
                break
            task, last = source.task.model_copy(update={"deadline_s": left_s}), start
            request = listed[start][source.id].model_copy(update={"task": task})
            for cost_j, held in ways_at(episode, start, request):
                cost_j += priority * system.delay_weight * (start - arrival) * epoch_s
                if cost_j < 10 * priority or not held:
                    ways.append(
                        (min(cost_j, 10 * priority), {*held, ("turn", source.id, start)}, start)
                    )
        grown = {}
        for (taken, so_far), (cost_j, needed, start) in itertools.product(
            plans.items(), [*ways, (10 * priority, set(), last)]
        ):
            if not taken & needed:
                key = taken | needed | {("turn", source.id, k) for k in range(start + 1)}
                key = frozenset(cell for cell in key if cell[-1] >= arrival)
                grown[key] = min(grown.get(key, math.inf), so_far + cost_j)
        plans = grown
    return min(plans.values())


@pytest.mark.parametrize("road", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_the_bound_is_below_brute_force_and_the_plan_is_near_it(seed, road):
    tiny = {"preset": "queue", "epoch_s": 0.1, "epochs": 3, "vehicle_count": 3, "rush": None}
    tiny |= {"task_probability": 0.8, "rsus": 1, "subtasks": 2, "cycles": [2e8, 6e8]}
    radio = {"subchannels": 1, "subchannel_hz": 2e7, "v2v_range_m": 150, "delay_weight": seed}
    if road:
        spans = (
            {"span_m": span_m, "antenna_m": [sum(span_m) / 2, -5, 10]}
            for span_m in ([0, 130], [70, 200])
        )
        radio |= {"cells": [{"rsu": 0} | one for one in spans], "handover_s": 0.02}
        radio["cloud"] = {"cpu_hz": 4e10, "cost_per_cycle": 5e-10, "latency_s": 0.03}
        classes = [{"name": "slow"}, {"name": "urgent", "priority": 3, "deadline_s": 0.1}]
        tiny |= {"workloads": [one | {"subtasks": 2} for one in classes], "result_bits": 1e6}
    episode = v2x_gym.record(tiny | {"input_bits": [1e6, 1e7], "system": radio}, seed=seed)
    solved, best_j = v2x_gym.solve(episode, "hindsight"), brute_force(episode)
    assert solved.lower_bound_j <= best_j * (1 + 1e-6)
    assert best_j * (1 - 1e-4) <= v2x_gym.score(episode, solved).cost_j <= 1.01 * best_j


@settings(max_examples=4)
@given(seeds)
def test_no_policy_passes_the_bound_or_beats_hindsight(seed):
    episode = v2x_gym.record(SHORT_QUEUE, seed=seed)
    best = v2x_gym.solve(episode, "hindsight")
    for name in v2x_gym.policy_names():
        if not name.startswith(("ppo", "rollout", "priced-learned")):
            cost_j = v2x_gym.score(episode, v2x_gym.solve(episode, name)).cost_j
            assert cost_j >= best.cost_j * (1 - 1e-5) >= best.lower_bound_j, name


@settings(max_examples=20)
@given(seeds, st.sampled_from(["flat", "entities"]))
def test_any_actions_are_valid_and_their_rewards_add_up_to_the_scored_cost(seed, observation):
    """The episode is recorded without any action, so this also shows that traffic ignores them."""
    scenario = SHORT_QUEUE | {"speed_mps": [-90, 90]}
    env = gym.make("V2XMEC-v0", scenario=scenario, observation=observation).unwrapped
    rng, made = np.random.default_rng(seed), []

    def choose(seen):
        assert seen in env.observation_space
        action = wild_action(env, rng)
        made.append(env.preview(action))
        again = env.preview(env.action_for(made[-1].decision))
        assert again.cost_j == pytest.approx(made[-1].cost_j, 1e-4)
        return action

    steps, episode = play(env, choose, seed), v2x_gym.record(scenario, seed=seed)
    epochs = [{"decisions": []} for _ in episode.epochs]
    for (*_, info), scored in zip(steps, made, strict=True):
        epochs[info["epoch"]]["decisions"].append(scored.to_dict())
    cost_j = v2x_gym.score(episode, {"epochs": epochs}).cost_j
    assert -10 * sum(reward for _, reward, _ in steps) == pytest.approx(cost_j)
    tasks = sum(bool(one.task) for epoch in episode.epochs for one in epoch.vehicles)
    assert sum((info["tier"] != "wait") + info["expired"] for *_, info in steps) == tasks


@settings(max_examples=10)
@given(seeds)
def test_no_observation_depends_on_the_future(seed):
    episode = v2x_gym.record(SHORT_QUEUE | {"task_probability": 0.4}, seed=seed).model_dump()
    other = json.loads(json.dumps(episode))
    for listed in (one for epoch in other["epochs"][5:] for one in epoch["vehicles"]):
        listed |= {
            "task": None,
            "v2i_fading": 0.01,
            "helps": listed["helps"] and not listed["task"],
        }
    seen = []
    for given_episode in (episode, other):
        env, rng = gym.make("V2XMEC-v0", episode=given_episode), np.random.default_rng(seed)
        steps = play(env, lambda _, env=env, rng=rng: wild_action(env, rng))
        seen.append([one[0] for one, then in itertools.pairwise(steps) if then[2]["epoch"] < 5])
    assert np.array_equal(*seen)


def test_a_batch_equals_its_single_environments():
    envs, rng = gym.make_vec("V2XMEC-v0", 3, scenario=SHORT_QUEUE), np.random.default_rng(0)
    singles = gym.make_vec("V2XMEC-v0", 3, scenario=SHORT_QUEUE, vectorization_mode="sync")
    assert np.array_equal(envs.reset(seed=1)[0], singles.reset(seed=1)[0])
    for _ in range(150):
        actions = rng.uniform(-1, 1, envs.action_space.shape).astype(np.float32)
        for ours, theirs in zip(envs.step(actions)[:3], singles.step(actions), strict=False):
            assert np.array_equal(ours, theirs)


def test_the_joint_and_multi_agent_forms_keep_a_policys_cost():
    best_j = v2x_gym.solve(v2x_gym.record(SHORT_QUEUE, seed=1), "hindsight").cost_j
    for form in ("V2XMEC-v0", "V2XMECJoint-v0"):
        env = gym.make(form, scenario=SHORT_QUEUE)
        assert cost_through_step(env, "hindsight", 1) == pytest.approx(best_j, 1e-5)


def test_an_expired_task_counts_for_its_own_agent():
    episode = drive([1])
    episode["epochs"][0]["vehicles"].append(vehicle("cab", 90, 8e9, ([1e6], [1e8])))
    env = v2x_gym.parallel_env(episode=episode)
    env.reset(seed=0)
    waits = np.eye(len(env.action_names))[-1]
    _, rewards, *_, infos = env.step({"request_0": waits, "request_1": 0 * waits})
    assert rewards["request_0"] == -1 < rewards["request_1"]
    assert [infos[f"request_{n}"]["expired"] for n in (0, 1)] == [1, 0]


def test_a_planner_sees_the_queue_and_may_wait():
    seen = []

    class Patient:
        def plan(self, problem):
            [request] = problem.requests
            seen.append((round(request.waited_s, 3), request.own_cpu_epochs, len(request.queued)))
            return [alone(4e9) if len(seen) == 2 else WAITS]

    v2x_gym.solve(drive([1, 1, 1]), Patient())
    assert seen == [(0, 0, 0), (0.05, 0, 1), (0.05, 1, 1)]


def test_waiting_one_epoch_saves_a_miss():
    path = ROOT / "eval/queue/1-wait-one-epoch.yaml"
    assert v2x_gym.solve(path, "zero").cost_j == 10
    for name in ("hindsight", "priced", "greedy", "earliest-finish", "offload-only", "analytic"):
        tiers = [epoch.decisions[0].decision.tier for epoch in v2x_gym.solve(path, name).epochs]
        assert tiers == ["wait", "rsu"], name


def test_tables_count_tasks_and_the_report_and_the_film_are_drawn(tmp_path):
    compared = v2x_gym.compare(["priced", "random"], scenario=SHORT_QUEUE, episodes=2)
    counts = {len(rows) for rows in compared.requests.values()}
    assert counts == {compared.to_dict()["requests"]}
    assert "expired" in compared.requests["random"]["miss_cause"]
    assert compared["random"]["wait_s"] > 0 < compared["priced"]["local_share"]
    assert all(title in str(compared) for title in ("wait ms", "local %"))
    assert compared.to_html().count("<img") == 7 + 2 * 2
    v2x_gym.animate(["zero", "random"], drive([1, 1, 0, 0]), tmp_path / "film.gif")
    assert (tmp_path / "film.gif").stat().st_size > 1000
