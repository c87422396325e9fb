"""A user's own traffic, cost and recorded episodes."""

import copy
import itertools
import json
import os
import random
import re
import runpy
import time
import tracemalloc
import warnings

import gymnasium as gym
import minari
import numpy as np
import pytest
from helpers import ROOT, SHORT_ONLINE, SHORT_QUEUE, cost_through_step, play, wild_action

import v2x_gym

TRACE = ROOT / "eval/traces/highway.xml.gz"
KINDS = {
    "static": {"epochs": 3},
    "fixed count": {"scenario": {"vehicle_count": 9, "speed_mps": [100, 300]}, "epochs": 4},
    "workloads": {"scenario": "nr-v2x"},
    "online": {"scenario": SHORT_ONLINE | {"speed_mps": [-200, 200]}},
    "queue": {"scenario": SHORT_QUEUE},
    "trace": {"scenario": SHORT_ONLINE, "trace": TRACE},
}


def nothing(traffic, rng):
    """It asks for the V2V links, which are then drawn beforehand."""
    traffic.v2v_fading *= 1


def blockage(traffic, rng):
    traffic.v2i_fading[rng.random(traffic.v2i_fading.shape) < 0.3] *= 1e-4
    traffic.v2v_fading[rng.random(traffic.v2v_fading.shape) < 0.3] = 0


def with_fee(tasks):
    return tasks.cost_j + 2e-10 * tasks.rsu_cycles + 5 * tasks.missed


def wild_steps(env, seed=3):
    rng = np.random.default_rng(0)
    return play(env, lambda _: wild_action(env, rng), seed)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("function", [nothing, lambda *_: None], ids=["links", "no links"])
def test_a_function_that_changes_nothing_gives_the_scenarios_own_episodes(kind, function):
    plain, edited = (
        gym.make("V2XMEC-v0", observation="entities", **KINDS[kind], **more)
        for more in ({}, {"traffic": function, "cost": lambda tasks: tasks.cost_j})
    )
    for one, other in zip(wild_steps(plain), wild_steps(edited), strict=True):
        assert all(np.array_equal(one[0][key], other[0][key]) for key in one[0])
        assert one[1:] == (pytest.approx(other[1], 1e-15), other[2])
    assert np.array_equal(plain.reset()[0]["requests"], edited.reset()[0]["requests"])


@pytest.mark.parametrize("kind", ["static", "online", "queue", "trace"])
def test_a_recorded_episode_has_the_changes_and_the_solvers_keep_their_bound(kind):
    env = gym.make("V2XMEC-v0", traffic=blockage, **KINDS[kind])
    episode = v2x_gym.record(traffic=blockage, seed=1, **KINDS[kind])
    solved = v2x_gym.solve(episode, "hindsight")
    assert cost_through_step(env, "hindsight", 1) == pytest.approx(solved.cost_j, 1e-4)
    assert 0 < solved.lower_bound_j <= solved.cost_j
    assert solved.cost_j > v2x_gym.solve(v2x_gym.record(seed=1, **KINDS[kind]), "hindsight").cost_j


def test_a_batch_and_a_copy_play_the_same_changed_episodes():
    given = {"scenario": SHORT_QUEUE, "traffic": blockage, "cost": with_fee}
    envs = gym.make_vec("V2XMEC-v0", 3, **given)
    singles = gym.make_vec("V2XMEC-v0", 3, vectorization_mode="sync", **given)
    rng, _ = np.random.default_rng(0), (envs.reset(seed=1), singles.reset(seed=1))
    for step in range(120):
        envs = copy.deepcopy(envs) if step == 7 else envs
        actions = rng.uniform(-1, 1, envs.action_space.shape).astype(np.float32)
        for ours, theirs in zip(envs.step(actions)[:3], singles.step(actions), strict=False):
            assert np.array_equal(ours, theirs)


def test_setting_has_task_adds_an_arrival_and_makes_a_source():
    def one_task(traffic, rng):
        traffic.has_task, helper = False, np.flatnonzero(~traffic.is_source)[0]
        traffic.present[:, helper] = traffic.has_task[4, helper] = True
        traffic.x_m[:, helper], traffic.deadline_s[:] = 50, 0.4

    with pytest.warns(v2x_gym.InputWarning, match=r"epoch 4, vehicle.*learn of the future"):
        episode = v2x_gym.record(SHORT_QUEUE, traffic=one_task)
    tasks = [(e, v) for e, epoch in enumerate(episode.epochs) for v in epoch.vehicles if v.task]
    [(epoch, source)] = tasks
    assert (epoch, source.task.deadline_s, len(source.task.cycles)) == (4, 0.4, 8)
    assert not next(v.helps for v in episode.epochs[0].vehicles if v.id == source.id)


@pytest.mark.parametrize(
    ("statement", "words"),
    [
        ("t.v2i_fading[2, 3] = np.nan", r"v2i_fading: epoch 2, vehicle 'v3'.*it is nan"),
        ("t.cpu_hz[1, 0] = 0", r"cpu_hz: epoch 1, vehicle 'v0'.*above 0"),
        (
            "t.has_task[0, 5] = 1; t.cycles[0, 5, 2] = -1",
            r"cycles: epoch 0, vehicle 'v5'.*subtask 2",
        ),
        ("t.has_task[0, 5] = 1; t.subtasks[0, 5] = 9", r"subtasks: epoch 0, vehicle 'v5'.*1 to 8"),
        ("t.v2v_fading[3, 1, 2] = -1", r"v2v_fading: epoch 3, vehicle 'v1'.*helper 'v2'"),
        ("t.has_task[:, 4] = True", r"has_task: epoch 1, vehicle 'v4'.*waiting: true"),
        ("t.deadline_s = 1e20", r"deadline_s: epoch \d, vehicle.*more than 20 epochs"),
        ("t.rsu_kappa[1] = np.inf", r"rsu_kappa: RSU 1"),
        ("t.x_m = np.zeros(3)", r"x_m: expected the shape \(10, \d+\), got \(3,\)"),
        ("t.has_tasks = True", r"did you mean 'has_task'"),
        ("t.has_task = False", r"no request in"),
        ("t.has_task = 0.3", r"has_task: expected True or False.*got 0.3"),
        ("t.present = t.present * 2", r"present: expected True or False.*got 2 at \[0, 0\]"),
        ("t.is_source[0] = -1", r"is_source: expected True or False"),
        ("t.has_task[2][:] = np.nan", r"has_task: expected True or False.*got nan"),
        ("t.has_task[t.present] += 2", r"has_task: expected True"),
        ("t.has_task += np.ones(t.has_task.shape, int)", r"has_task: expected True.*got 2"),
        ("np.add.at(t.has_task, ([0, 0], [1, 1]), 1)", r"has_task: expected True"),
        ("t.has_task.fill(0.5)", r"has_task: expected True"),
        ("np.put(t.has_task, [0], [3])", r"has_task: expected True"),
        ("np.putmask(t.has_task, t.present, 0.5)", r"has_task: expected True"),
        ("t.subtasks = 2.7", r"subtasks: expected whole numbers, got 2.7"),
        ("t.subtasks.T[1] = 1e30", r"subtasks: expected whole numbers"),
        ("t.subtasks *= 0.3", r"subtasks: expected whole numbers, got 2.4"),
    ],
)
def test_a_mistake_is_named_with_its_place(statement, words):
    def mistaken(traffic, rng):
        exec(statement, {"t": traffic, "np": np})

    with pytest.raises(v2x_gym.InputError, match=words):
        gym.make("V2XMEC-v0", scenario=SHORT_ONLINE, traffic=mistaken).reset(seed=0)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"traffic": lambda traffic, rng: traffic.x_m * 2}, "in place"),
        ({"cost": lambda tasks: tasks.cost_j.sum()}, r"one number for each task"),
        ({"cost": lambda tasks: tasks.cost_j * np.nan}, r"nan for vehicle 'v\d+' in epoch 0"),
        ({"cost": lambda tasks: -tasks.cost_j}, "add a constant"),
        ({"cost": "fee.py:with_fee"}, "expected a function"),
    ],
)
def test_a_wrong_result_is_refused(given, words):
    with pytest.raises(v2x_gym.InputError, match=words):
        v2x_gym.compare("greedy", episodes=2, **given)


def test_exact_numbers_are_flags_and_counts_and_a_copy_is_free():
    def exact(traffic, rng):
        traffic.has_task = 0.0
        traffic.has_task[:, :3] = 1.0
        traffic.has_task *= 1.0
        traffic.subtasks *= 0.5
        sizes, own = traffic.subtasks.astype(float), traffic.has_task.copy()
        sizes[:], own[:] = 0.5, 7
        assert type(traffic.has_task.sum()) is np.int64

    vehicles = v2x_gym.record("local", traffic=exact).epochs[0].vehicles
    assert [len(one.task.cycles) for one in vehicles if one.task] == [4, 4, 4]


@pytest.mark.parametrize("scenario", ["highway", "local", SHORT_QUEUE])
def test_a_deadline_may_be_four_times_the_scenarios_and_no_more(scenario):
    def longer(factor):
        def function(traffic, rng):
            traffic.deadline_s *= factor
            traffic.cycles *= factor

        return v2x_gym.record(scenario, traffic=function)

    tasks = [one.task for epoch in longer(4).epochs for one in epoch.vehicles if one.task]
    assert {task.deadline_s for task in tasks} == {4 * v2x_gym.load_scenario(scenario).deadline_s}
    with pytest.raises(v2x_gym.InputError, match=r"deadline_s: epoch.*the limit is 0.8 s"):
        longer(4.01)


@pytest.mark.parametrize(
    ("statement", "words"),
    [
        ("t.has_task[8] = True", ["learn of the future"]),
        ("t.has_task[8] = t.is_source = True", []),
        ("t.has_task[0] = True", []),
        ("t.rush[:] = ~t.rush", ["can only be read"]),
        ("t.deadline_s = 0.6", ["dropping can pay"]),
    ],
)
def test_a_doubtful_change_gets_one_warning(statement, words):
    def doubtful(traffic, rng):
        exec(statement, {"t": traffic})

    scenario = SHORT_QUEUE | {"system": {"delay_weight": 20}}
    env = gym.make("V2XMEC-v0", scenario=scenario, traffic=doubtful)
    _, said = with_warnings(lambda: [env.reset(seed=seed) for seed in range(3)])
    assert len(said) == len(words)
    assert all(word in text for word, text in zip(words, said, strict=True))


def with_warnings(work):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = work()
    return result, [str(one.message) for one in caught if one.category is v2x_gym.InputWarning]


def scaling(draw, attribute="cycles"):
    def function(traffic, rng):
        getattr(traffic, attribute)[...] *= 0.5 + draw() % 1

    return function


@pytest.mark.parametrize(
    "function",
    [
        scaling(lambda: np.random.random()),
        scaling(random.random, "v2v_fading"),
        scaling(np.random.default_rng(0).random, "rsu_kappa"),
        scaling(itertools.count(0, 0.1).__next__, "x_m"),
        scaling(lambda: time.perf_counter() * 1000),
        scaling(iter([0.5]).__next__),
    ],
    ids=["numpy", "random", "own", "counter", "clock", "runs out"],
)
def test_a_function_that_a_seed_does_not_fix_gets_a_warning(function):
    with pytest.warns(v2x_gym.InputWarning, match="draw from its argument rng"):
        v2x_gym.record(traffic=function)


def test_the_second_call_leaves_the_global_generators_as_they_were():
    random.seed(0), np.random.seed(0)
    expected = [(random.random(), np.random.random()) for _ in range(2)][1]
    random.seed(0), np.random.seed(0)
    function = scaling(lambda: random.random() + np.random.random())
    with_warnings(lambda: v2x_gym.record("local", traffic=function))
    assert (random.random(), np.random.random()) == expected


def test_a_generator_that_is_seeded_from_rng_keeps_the_proof():
    def seeded(traffic, rng):
        np.random.seed(rng.integers(2**32))
        traffic.cycles *= np.random.uniform(0.5, 1.5)

    compared, said = with_warnings(lambda: v2x_gym.compare("greedy", traffic=seeded, episodes=3))
    assert ("proven" in str(compared), said) == (True, [])


def late_counter():
    """Only an episode after the first few is another one for the second policy."""
    calls = itertools.count()
    return scaling(lambda: 0.5 + 0.1 * (next(calls) == 3))


def test_with_other_episodes_for_a_policy_no_table_claims_a_proof():
    given = {"scenario": "local", "episodes": 4}
    with pytest.warns(v2x_gym.InputWarning, match="a seed"):
        compared = v2x_gym.compare("analytic", traffic=late_counter(), **given)
    summary = compared.to_dict()
    assert (summary["certificate"], summary["settings"]["same_episodes"]) == (None, False)
    for text in (str(compared), compared.to_markdown(), compared.to_latex()):
        assert "proven" not in text
        assert "not the same episodes" in text
    with pytest.warns(v2x_gym.InputWarning, match="a seed"):
        curves = v2x_gym.sweep("greedy", {"vehicles": [9, 12]}, traffic=late_counter(), **given)
    assert [one["greedy"]["ratio_to_bound"] for one in curves.comparisons] == [None, None]


def test_episodes_that_differ_only_between_processes_are_found():
    class Here:
        """An object plays in the calling process."""

        def predict(self, observation):
            return np.zeros(size, np.float32), None

    size, parent = gym.make("V2XMEC-v0").action_space.shape, os.getpid()
    function = scaling(lambda: 0.5 + 0.1 * (os.getpid() == parent))
    with pytest.warns(v2x_gym.InputWarning, match="no bound is given"):
        compared = v2x_gym.compare({"here": Here()}, traffic=function, episodes=2, jobs=2)
    assert compared.to_dict()["certificate"] is None


@pytest.mark.parametrize("scenario", ["highway", SHORT_QUEUE])
def test_a_cost_that_keeps_state_gets_a_warning(scenario):
    def said_of(cost):
        given = {"scenario": scenario, "reference": "ppo-general-2", "episodes": 2, "cost": cost}
        given["wrappers"] = {"again": lambda env: env}  # else it would be played only once
        return with_warnings(lambda: v2x_gym.compare({"again": "ppo-general-2"}, **given))[1]

    calls = itertools.count()
    assert "not charged alike" in said_of(lambda tasks: tasks.cost_j + next(calls))[0]
    assert said_of(lambda tasks: tasks.cycles * 1e-9 + tasks.missed) == []


def test_an_episode_that_is_too_large_is_refused_before_it_is_made():
    with pytest.raises(v2x_gym.InputError, match=r"epochs: 1,000,000 would need.*about [\d,]+ fit"):
        v2x_gym.record("queue", epochs=10**6)
    large = {"preset": "queue", "epochs": 1000, "vehicles": 400, "subtasks": 256, "rsus": 1}
    with pytest.raises(v2x_gym.InputError, match=r"with 256 subtasks.*use shorter episodes"):
        gym.make("V2XMEC-v0", scenario=large, traffic=nothing).reset(seed=0)


def test_a_changed_episode_keeps_only_what_is_played():
    envs = gym.make_vec("V2XMEC-v0", 16, scenario="queue", traffic=lambda traffic, rng: None)
    envs.reset(seed=0)
    tracemalloc.start()
    envs.reset(seed=100)
    kept = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert kept / 16 < 300_000
    plain = gym.make_vec("V2XMEC-v0", 16, scenario="queue")
    plain.reset(seed=100)
    for actions in np.random.default_rng(0).uniform(-1, 1, (30, *plain.action_space.shape)):
        assert np.array_equal(envs.step(actions)[0], plain.step(actions)[0])


@pytest.mark.parametrize("argument", ["traffic", "cost"])
def test_its_own_exception_keeps_its_traceback(argument):
    def broken(*_):
        return 1 / 0

    with pytest.raises(ZeroDivisionError) as caught:
        v2x_gym.compare("greedy", episodes=1, **{argument: broken})
    assert caught.traceback[-1].name == "broken"


@pytest.mark.parametrize("form", ["V2XMEC-v0", "V2XMECJoint-v0", "V2XMECOffload-v0"])
def test_rewards_have_the_users_cost_without_a_cap(form):
    episode = v2x_gym.record("congested", seed=4)
    env, solved = gym.make(form, episode=episode, cost=with_fee), v2x_gym.solve(episode, "analytic")
    expected_j, tasks = solved.cost_j, {one.id: one.task for one in episode.epochs[0].vehicles}
    for made in (scored.decision for scored in solved.epochs[0].decisions):
        expected_j += {"miss": 5, "rsu": 2e-10 * sum(tasks[made.vehicle].cycles)}.get(made.tier, 0)
    assert v2x_gym.score(episode, solved, cost=with_fee).cost_j == pytest.approx(expected_j)
    policy = v2x_gym.load_policy("analytic", env)
    rewards = [reward for _, reward, _ in play(env, lambda seen: policy.predict(seen)[0])]
    assert -10 * sum(rewards) == pytest.approx(expected_j, 2e-3 if "Offload" in form else 1e-5)


def test_an_expired_task_has_the_users_cost_everywhere():
    def misses(tasks):
        return 1 + 99 * tasks.missed

    episode = v2x_gym.record(SHORT_QUEUE, seed=2)
    compared = v2x_gym.compare("random", episode=episode, cost=misses, reference="random")
    rows, solved = compared.requests["random"], v2x_gym.solve(episode, "random")
    assert "expired" in rows["miss_cause"]
    assert rows["cost_j"].tolist() == np.where(rows["tier"] == "miss", 100, 1).tolist()
    assert compared.results["random"]["cost_j"][0] == rows["cost_j"].sum()
    assert v2x_gym.score(episode, solved, cost=misses).cost_j == rows["cost_j"].sum()

    env, total = v2x_gym.parallel_env(episode=episode, cost=misses), 0
    env.reset(seed=0)
    while env.agents:
        total += sum(env.step(dict.fromkeys(env.agents, np.eye(16)[-1]))[1].values())
    assert total == pytest.approx(-10 * len(rows))


def test_with_a_cost_no_table_claims_a_proof():
    compared = v2x_gym.compare("analytic", cost=with_fee, episodes=5)
    assert compared.to_dict()["certificate"] is None
    assert compared["analytic"]["ratio_to_bound"] is None
    for text in (str(compared), compared.to_markdown(), compared.to_latex()):
        assert "proven" not in text
        assert "The solvers still minimise the built-in cost" in text
    assert "proven" in str(v2x_gym.compare("analytic", traffic=blockage, episodes=5))


def test_the_command_takes_functions_from_a_file_also_in_several_processes(command, tmp_path):
    flags = ["--scenario", "online", "--set", "epochs=5", "--episodes", 6, "--reference", "priced"]
    flags += ["--traffic", f"{ROOT}/examples/fading.py:slow_fading", "--json"]
    flags += ["--cost", f"{ROOT}/examples/fee.py:with_fee"]
    one, two = (json.loads(command("compare", "zero", *flags, "--jobs", n)[1]) for n in (1, 2))
    assert one["policies"][0]["cost_j"] == two["policies"][0]["cost_j"]
    assert (one["settings"]["traffic"], one["settings"]["cost"]) == ("slow_fading", "with_fee")
    status, _, error = command(
        "record", "--out", tmp_path / "a.json", "--traffic", f"{ROOT}/examples/fee.py:fee"
    )
    assert (status, "has no function 'fee'" in error) == (1, True)


def test_a_run_keeps_the_names_and_asks_for_the_functions(tmp_path):
    given = {"traffic": blockage, "cost": with_fee}
    v2x_gym.train(tmp_path, steps=1, width=8, progress=False, **given)
    settings = json.loads((tmp_path / "run.json").read_text())["settings"]
    assert (settings["traffic"], settings["cost"]) == ("blockage", "with_fee")
    with pytest.raises(v2x_gym.InputError, match=r"has traffic=blockage.*again"):
        v2x_gym.train(tmp_path, resume=True, steps=5000, cost=with_fee)
    with pytest.warns(v2x_gym.InputWarning, match="cost=with_fee, but here it plays without"):
        v2x_gym.compare(tmp_path, traffic=blockage, episodes=1)
    v2x_gym.train(tmp_path, resume=True, steps=5000, progress=False, **given)
    assert json.loads((tmp_path / "run.json").read_text())["progress"]["steps"] == 8192


def test_a_dataset_keeps_the_names_and_asks_for_the_functions(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    v2x_gym.export_dataset("mine/blocked-v0", "greedy", traffic=blockage, episodes=1)
    dataset = minari.load_dataset("mine/blocked-v0")
    with pytest.raises(v2x_gym.InputError, match=r"'blockage'.*pass traffic="):
        dataset.recover_environment()
    seed = next(iter(dataset.storage.get_episode_metadata([0])))["seed"]
    seen, _ = dataset.recover_environment(traffic=blockage).reset(seed=int(seed))
    assert np.array_equal(seen, dataset[0].observations[0])


def test_each_reset_draws_one_of_the_recorded_episodes_by_its_seed(tmp_path):
    for seed in range(3):
        v2x_gym.save_episode(v2x_gym.record(epochs=2, seed=seed), tmp_path / f"{seed}.json")
    costs_j = {round(v2x_gym.solve(path, "zero").cost_j, 6) for path in tmp_path.iterdir()}
    envs = [
        gym.make("V2XMEC-v0", episode=given) for given in (tmp_path, sorted(tmp_path.iterdir()))
    ]
    folder, listed = (
        [round(cost_through_step(env, "zero", s), 6) for s in range(20)] for env in envs
    )
    assert folder == listed
    assert set(folder) == costs_j

    curves = v2x_gym.sweep("zero", {"system.subchannels": [20, 100]}, episode=tmp_path)
    assert curves.comparisons[0]["zero"]["cost_j"] > curves.comparisons[1]["zero"]["cost_j"]
    with pytest.raises(v2x_gym.InputError, match="an episode fixes its traffic"):
        v2x_gym.sweep("zero", {"vehicles": [10]}, episode=tmp_path)
    run = v2x_gym.train(tmp_path / "run", episode=tmp_path, steps=1, width=8, progress=False)
    v2x_gym.train(run, resume=True, steps=5000, progress=False)
    assert len(json.loads((run / "run.json").read_text())["settings"]["episode"]) == 3


@pytest.mark.parametrize("name", ["fading", "arrivals", "fee"])
def test_an_example_trains_and_compares_in_under_30_lines(name, tmp_path, monkeypatch, capsys):
    text = (ROOT / f"examples/{name}.py").read_text()
    assert len(text.splitlines()) < 30
    monkeypatch.chdir(tmp_path)
    short = re.sub(r"steps=[\d_]+", "steps=1, width=8", re.sub(r"episodes=\d+", "episodes=1", text))
    (tmp_path / "example.py").write_text(short)
    runpy.run_path("example.py", run_name="__main__")
    assert re.search(r"^mine +\d", capsys.readouterr().out, re.MULTILINE)


@pytest.mark.parametrize("scenario", ["highway", "local", "queue"])
def test_results_do_not_depend_on_what_fresh_memory_holds(scenario, monkeypatch):
    def costs_j(**function):
        policies, where = ["greedy", "optimal"], {"scenario": scenario, "episodes": 1}
        played = v2x_gym.compare(policies, reference="optimal", **where, **function)
        return [played[name]["cost_j"] for name in policies]

    def dirty(*sizes, **named):
        array = np.zeros(*sizes, **named)
        if array.dtype.names or array.dtype == float:
            array.reshape(-1).view(np.uint8)[:] = 255  # each float is then NaN
        return array

    expected = costs_j()
    assert costs_j(traffic=lambda traffic, rng: None) == expected  # also compiles with np.empty
    monkeypatch.setattr(np, "empty", dirty)
    assert costs_j(traffic=lambda traffic, rng: None) == expected
