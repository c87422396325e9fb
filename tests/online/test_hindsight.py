"""The floor under online episodes, the rule `priced`, and the tools that use them."""

import itertools
import json
import math
import warnings
from collections import Counter

import gymnasium as gym
import highspy
import pytest
import reference
from helpers import ROOT, SHORT_ONLINE, cost_through_step, online_case, play

import v2x_gym

CLOCKED = ("hindsight", "master", "stretch")
TINY = {
    "online": True,
    "epoch_s": 0.1,
    "epochs": 3,
    "vehicle_count": 7,
    "task_probability": 0.7,
    "rsus": 1,
    "subtasks": 1,
    "cycles": [8e8, 14e8],
    "input_bits": [3e6, 2e7],
    "system": {"subchannels": 2, "subchannel_hz": 1e7, "v2v_range_m": 150},
}


@pytest.mark.parametrize("name", ["tiny", "road", "delay"])
def test_it_meets_the_reference_cases(name):
    path, expected = online_case(name)
    solved, (low_j, high_j) = v2x_gym.solve(path, "hindsight"), expected["optimum_j"]
    assert v2x_gym.score(path, solved).cost_j == pytest.approx(solved.cost_j, 1e-9)
    assert 0.99 * low_j <= solved.to_dict()["lower_bound_j"] <= high_j
    assert solved.cost_j <= 1.05 * high_j


def ways_to_serve(episode, index, request):
    """Each with its cost by SciPy, and what it holds in which epoch."""
    system, epoch, epoch_s = episode.system, episode.epochs[index], episode.epoch_s
    yield system.miss_penalty_j, {}
    for epochs in range(1, math.ceil(request.task.deadline_s / epoch_s) + 1):
        task = request.task.model_copy(update={"deadline_s": epochs * epoch_s})
        hurried = request.model_copy(update={"task": task})
        for helper in (own for own in reference.helper_list(system, epoch, request) if own.helps):
            cost_j = reference.least_cost(system, [reference.v2v_chain(system, hurried, helper, 0)])
            yield cost_j, {(helper.id, index + k): system.subchannels for k in range(epochs)}
        for count, sending in itertools.product(
            range(1, system.subchannels + 1), range(1, epochs + 1)
        ):
            chain = reference.rsu_chain(system, epoch, hurried, [1], count)
            chain["dwell_s"] = min(chain["dwell_s"], sending * epoch_s - system.setup_delay_s)
            yield reference.least_cost(system, [chain]), {index + k: count for k in range(sending)}


def brute_force(episode):
    """The RSU is large enough for all, so only subchannels and helpers are shared."""
    system, plans = episode.system, [(0.0, Counter())]
    for index, epoch in enumerate(episode.epochs):
        for request in (own for own in epoch.vehicles if reference.is_request(system, own)):
            ways = [way for way in ways_to_serve(episode, index, request) if way[0] <= 10]
            plans = [
                (so_far + cost_j, held + Counter(more))
                for so_far, held in plans
                for cost_j, more in ways
            ]
            plans = [own for own in plans if max(own[1].values(), default=0) <= system.subchannels]
    return min(cost_j for cost_j, _ in plans)


@pytest.mark.parametrize("seed", range(8))
def test_the_bound_is_below_brute_force_and_below_every_policy(seed):
    system = TINY["system"] | {"delay_weight": 10 * (seed % 2), "max_bits_per_s_hz": 9 + seed}
    episode = v2x_gym.record(TINY | {"system": system}, seed=seed)
    solved, best_j = v2x_gym.solve(episode, "hindsight"), brute_force(episode)
    assert solved.lower_bound_j <= best_j * (1 + 1e-6)
    assert best_j * (1 - 1e-4) <= solved.cost_j <= 1.02 * best_j
    for policy in ("priced", "optimal", "analytic", "greedy", "utm", "random"):
        assert v2x_gym.score(episode, v2x_gym.solve(episode, policy)).cost_j >= solved.lower_bound_j


def test_with_deadlines_within_an_epoch_it_is_the_optimum_of_each():
    episode = v2x_gym.record({"online": True, "epochs": 4, "task_probability": 0.8})
    whole, each = (v2x_gym.solve(episode, policy) for policy in ("hindsight", "optimal"))
    assert [e.cost_j for e in whole.epochs] == pytest.approx([e.cost_j for e in each.epochs], 3e-4)
    assert whole.lower_bound_j == pytest.approx(each.cost_j, 1e-3)
    assert each.lower_bound_j is None


def test_it_plans_again_after_someone_elses_move():
    env = gym.make("V2XMEC-v0", scenario=SHORT_ONLINE)
    policy, turns = v2x_gym.load_policy("hindsight", env), itertools.count()

    def choose(observation):
        action = policy.predict(observation)[0]
        action[4] = 1 if next(turns) == 1 else action[4]
        action[1] = 1 if action[4] == 1 else action[1]
        return action

    moved_j = sum(info["cost_j"] for *_, info in play(env, choose, 1))
    assert cost_through_step(env, policy, 1) < moved_j < cost_through_step(env, "optimal", 1)


def test_it_keeps_its_cost_in_the_other_forms():
    best_j = v2x_gym.solve(v2x_gym.record(SHORT_ONLINE, seed=1), "hindsight").cost_j
    for form, within in (("", 1e-5), ("Joint", 1e-5), ("Options", 0.1)):
        env = gym.make(f"V2XMEC{form}-v0", scenario=SHORT_ONLINE)
        assert cost_through_step(env, "hindsight", 1) == pytest.approx(best_j, within)
    assert (
        cost_through_step(gym.make("V2XMECOffload-v0", scenario=SHORT_ONLINE), "hindsight", 1)
        > best_j
    )
    env = v2x_gym.parallel_env(scenario=SHORT_ONLINE)
    policy, (seen, _), total = v2x_gym.load_policy("hindsight", env), env.reset(seed=1), 0
    while env.agents:
        seen, rewards, *_ = env.step(policy.predict(seen)[0])
        total += sum(rewards.values())
    assert -10 * total == pytest.approx(best_j, 1e-5)


@pytest.mark.parametrize("penalty_j", [1e3, 1e6, 1e9, 1e12])
def test_a_huge_penalty_changes_neither_a_plan_without_misses_nor_its_bound(penalty_j):
    scenario = SHORT_ONLINE | {"system": {"miss_penalty_j": penalty_j}}
    usual, huge = (
        v2x_gym.solve(v2x_gym.record(one, seed=4), "hindsight") for one in (SHORT_ONLINE, scenario)
    )
    assert huge.cost_j == pytest.approx(usual.cost_j, 0.005)
    assert huge.lower_bound_j == pytest.approx(usual.lower_bound_j, 0.005)


def test_a_miss_that_cannot_be_avoided_is_in_the_bound_at_a_huge_penalty():
    episode = v2x_gym.load_episode(ROOT / "eval/online/1-whole-band.yaml").model_dump()
    episode["system"] |= {"miss_penalty_j": 1e12, "subchannels": 0}
    solved = v2x_gym.solve(episode, "hindsight")
    assert solved.lower_bound_j == pytest.approx(solved.cost_j, 1e-4) == pytest.approx(2e12, 1e-4)


def test_no_built_in_planner_beats_it():
    path = ROOT / "tests/hard/optimal-beats-hindsight.json"
    compared = v2x_gym.compare(["optimal", "analytic", "priced"], episode=path)
    assert min(row["ratio"] for row in compared.to_dict()["policies"]) > 1 - 1e-6


def test_out_of_time_it_still_has_a_valid_plan_and_a_true_bound(monkeypatch):
    episode = v2x_gym.record(SHORT_ONLINE, seed=1)
    best = v2x_gym.solve(episode, "hindsight")
    costs_j = []
    for limit in (1, 100, 400, 10**5):
        ticks = itertools.count()  # each look at the clock takes a second
        for module in ("policies.hindsight", *(f"solvers.online.{name}" for name in CLOCKED)):
            monkeypatch.setattr(f"v2x_gym.{module}.working_clock_s", ticks.__next__)
        solved = v2x_gym.solve(episode, "hindsight", time_limit_s=limit)
        assert next(ticks) < limit + 40
        assert v2x_gym.score(episode, solved).cost_j >= best.lower_bound_j
        assert solved.lower_bound_j <= best.cost_j
        costs_j.append(solved.cost_j)
    assert costs_j[0] > costs_j[1] > costs_j[-1] == pytest.approx(best.cost_j)


def test_a_failure_of_highs_is_not_taken_for_a_solution(monkeypatch):
    monkeypatch.setattr(highspy.Highs, "run", lambda self: None)
    with pytest.raises(ArithmeticError, match="HiGHS ended with the status"):
        v2x_gym.solve(online_case("tiny")[0], "hindsight")


@pytest.mark.parametrize("changes", [{"epochs": 10**6}, {"epochs": 3000, "vehicles": 3000}])
def test_an_episode_too_long_for_it_is_refused_before_anyone_plays(changes):
    with pytest.raises(v2x_gym.InputError, match=r"at most [\d,]+ epochs like these"):
        v2x_gym.compare("priced", scenario="online", changes=changes, episodes=1)


def test_a_source_that_first_seems_to_be_a_helper_gets_a_warning():
    with pytest.warns(v2x_gym.InputWarning, match=r"epochs\[1\].*'van'.*helps: false"):
        v2x_gym.load_episode(ROOT / "tests/hard/leak-b.yaml")
    with warnings.catch_warnings(action="error"):
        v2x_gym.load_episode(ROOT / "tests/hard/leak-a.yaml")
        v2x_gym.load_episode(v2x_gym.record(SHORT_ONLINE).model_dump())


def scripted(number, policy):
    solved = v2x_gym.solve(next((ROOT / "eval/online").glob(f"{number}-*")), policy)
    return [scored for epoch in solved.epochs for scored in epoch.decisions]


def test_taking_the_whole_band_starves_the_next_arrival():
    first, second = (own.decision for own in scripted(1, "optimal"))
    assert (first.subchannels, second.tier) == (10, "miss")
    first, second = (own.decision for own in scripted(1, "hindsight"))
    assert first.subchannels + second.subchannels == 10


def test_keeping_a_helper_free_pays():
    assert [own.decision.tier for own in scripted(2, "optimal")] == ["v2v", "miss"]
    assert [own.decision.tier for own in scripted(2, "hindsight")] == ["rsu", "v2v"]


def test_finishing_early_makes_room():
    first, second = scripted(3, "optimal")
    assert (first.delay_s, second.decision.tier) == (pytest.approx(0.2), "miss")
    first, second = scripted(3, "hindsight")
    assert (first.delay_s, second.decision.tier) == (pytest.approx(0.12, 1e-5), "rsu")


def test_compare_plays_whole_episodes_against_hindsight():
    compared = v2x_gym.compare(["priced", "optimal", "ppo"], scenario=SHORT_ONLINE, episodes=6)
    assert compared.reference == "hindsight"
    assert 1 < compared["priced"]["ratio"] < 1.5 < compared["optimal"]["ratio"]
    assert compared["optimal"]["observes"] == "problem, each epoch for itself"
    assert "6 online episodes" in str(compared)
    assert "hindsight knows the future" in str(compared)


def test_files_are_compared_whole_and_drawn(tmp_path):
    compared = v2x_gym.compare("optimal", episode=ROOT / "eval/online")
    assert compared.results["optimal"]["misses"].tolist() == [1, 1, 1]
    assert compared.requests["hindsight"]["epoch"].tolist() == [0, 1, 0, 1, 0, 3]
    assert compared.to_html().count("<img") == 5 + 2
    for path in (ROOT / "eval/online/1-whole-band.yaml", ROOT / "eval/episodes/7-overload.yaml"):
        (tmp_path / path.name).write_bytes(path.read_bytes())
    with pytest.raises(v2x_gym.InputError, match="is online; compare them apart"):
        v2x_gym.compare("optimal", episode=tmp_path)


def test_a_network_trains_online(tmp_path):
    scenario = SHORT_ONLINE | {"epochs": 4}
    v2x_gym.train(
        tmp_path, scenario=scenario, expert="priced", labels=1, steps=1, width=8, progress=False
    )
    run = json.loads((tmp_path / "run.json").read_text())
    assert list(run["levels_j"]) == ["analytic", "priced"]
    curve = [point["cost_j"] for point in run["progress"]["curve"]]
    assert curve[-1] < curve[0]
    assert cost_through_step(gym.make("V2XMEC-v0"), tmp_path) > 0
