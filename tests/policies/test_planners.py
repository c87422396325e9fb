import dataclasses
import math

import gymnasium as gym
import numpy as np
import pytest
import reference
from helpers import ROOT, cost_through_step, episodes, small_episode
from hypothesis import given
from hypothesis import strategies as st

import v2x_gym
from v2x_gym import Choice

V2V = {"vehicle": "car", "tier": "v2v", "helper": "van", "subtasks": [1, 2]}
V2V |= {"upload_s": 0.02, "cpu_hz": [4e9, 6e9]}
RSU = {"vehicle": "cab", "tier": "rsu", "subchannels": 50, "subtasks": [3, 0]}
RSU |= {"upload_s": 0.02, "cpu_hz": [7e9, 0]}


class Planner:
    def __init__(self, plan):
        self.plan = plan


def problem_of(episode, steps=0):
    """What a planner is given after some zero actions."""
    env, given = gym.make("V2XMEC-v0", episode=episode).unwrapped, []
    observation, _ = env.reset()
    for _ in range(min(steps, len(env.pending) - 1)):
        observation, *_ = env.step(np.zeros(13))
    planner = Planner(lambda problem: given.append(problem) or problem.allocate([]))
    v2x_gym.load_policy(planner, env).predict(observation)
    return given[0]


@given(episodes())
def test_the_problem_holds_the_episodes_physics(episode):
    system, epoch, problem = episode.system, episode.epochs[0], problem_of(episode)
    listed = {vehicle.id: vehicle for vehicle in epoch.vehicles}
    assert (problem.system, problem.free_subchannels) == (system, system.subchannels)
    assert [rsu.free_hz for rsu in problem.rsus] == [rsu.cpu_hz for rsu in epoch.rsus]
    for request in problem.requests:
        vehicle = listed[request.id]
        counts = [len(vehicle.task.cycles)] + [0] * (len(epoch.rsus) - 1)
        chain = reference.rsu_chain(system, epoch, vehicle, counts, 1)
        assert (request.task, request.cpu_hz) == (vehicle.task, vehicle.cpu_hz)
        assert request.v2i_gain == pytest.approx(chain["gain"], rel=1e-9, abs=0)
        assert request.dwell_s == pytest.approx(chain["dwell_s"] + system.setup_delay_s)
        gains = {
            h.id: reference.v2v_gain(system, vehicle, h)
            for h in reference.helper_list(system, epoch, vehicle)
        }
        assert {h.id: h.gain for h in request.helpers} == pytest.approx(gains, rel=1e-9, abs=0)


@given(episodes(vehicles=12), st.integers(0, 3))
def test_to_episode_poses_what_is_left(episode, steps):
    problem = problem_of(episode, steps)
    solved = v2x_gym.solve(problem.to_episode()).epochs[0]
    evaluation = problem.evaluate(solved.decisions)
    assert evaluation.valid
    assert evaluation.cost_j == pytest.approx(solved.cost_j, 1e-9)


@pytest.mark.parametrize("name", ["V2XMEC-v0", "V2XMECJoint-v0", "V2XMECOffload-v0"])
def test_a_planner_that_returns_the_optimum_scores_as_the_optimum(name):
    planner = Planner(lambda problem: v2x_gym.solve(problem.to_episode()).epochs[0].decisions[::-1])
    compared = v2x_gym.compare({"mine": planner}, episodes=3)
    assert (compared["mine"]["ratio"], compared["mine"]["observes"]) == (
        pytest.approx(1, 3e-4),
        "problem",
    )
    played_j = cost_through_step(gym.make(name), planner, compared.episodes[0]["seed"])
    assert played_j == pytest.approx(compared.results["optimal"]["cost_j"][0], 1e-3)


def test_the_problem_is_read_only():
    problem = problem_of(small_episode())
    with pytest.raises(AttributeError, match="read-only"):
        problem.free_subchannels = 1000
    with pytest.raises(dataclasses.FrozenInstanceError):
        problem.requests[0].cpu_hz = 1e12


def test_evaluate_grades_every_violation_and_never_raises():
    problem = problem_of(small_episode())
    valid = problem.evaluate([V2V, RSU])
    scored = v2x_gym.score(small_episode(), {"epochs": [{"decisions": [V2V, RSU]}]})
    assert (valid.cost_j, valid.violation, valid.valid) == (scored.cost_j, 0, True)

    broken = problem.evaluate([V2V | {"cpu_hz": [5e9, 4.5e9]}, RSU | {"subchannels": 110}])
    assert [
        (own.request, own.constraint.split(" (")[0], own.excess) for own in broken.violations
    ] == [
        ("car", "the request's CPU", pytest.approx(0.25)),
        ("car", "deadline", pytest.approx((0.02 + 0.02 + 0.2) / 0.2 - 1)),
        ("cab", "subchannels", pytest.approx(0.1)),
    ]
    assert broken.violation == pytest.approx(0.55)
    for wrong in ({"upload_s": -1}, {"upload_s": math.nan}, {"helper": "bus"}, {"tier": "moon"}):
        malformed = problem.evaluate([V2V | wrong, RSU])
        assert (malformed.cost_j, malformed.violation) == (
            10 + scored.epochs[0].decisions[1].cost_j,
            1,
        )


@given(episodes(), st.integers(0, 1000))
def test_allocate_makes_any_choices_valid(episode, seed):
    problem, rng, choices = problem_of(episode), np.random.default_rng(seed), []
    for request in problem.requests:
        length = len(request.task.cycles)
        if request.helpers and rng.random() < 0.5:
            cut = rng.integers(length)
            choices.append(
                Choice(request.id, "v2v", (cut, length - cut), rng.choice(request.helpers).id)
            )
        else:
            counts = rng.multinomial(length, rng.dirichlet([0.3] * len(problem.rsus)))
            choices.append(Choice(request.id, "rsu", counts, None, [None, 1, 9][rng.integers(3)]))
    decisions = problem.allocate(choices)
    assert problem.evaluate(decisions).valid
    for choice, decision in zip(choices, decisions, strict=True):
        if decision.tier != "miss":
            assert (decision.subtasks, decision.helper) == (tuple(choice.subtasks), choice.helper)
            assert choice.subchannels in (None, decision.subchannels)


def test_allocate_gives_the_optimums_choices_nearly_its_cost():
    episode = v2x_gym.record(seed=4)
    problem, best = problem_of(episode), v2x_gym.solve(episode).epochs[0]
    keys = {"vehicle", "tier", "helper", "subtasks"}
    choices = [scored.decision.model_dump(include=keys) for scored in best.decisions]
    assert problem.evaluate(problem.allocate(choices)).cost_j == pytest.approx(best.cost_j, 1e-3)


@pytest.mark.parametrize(
    ("plan", "words"),
    [
        ([V2V | {"upload_s": 0.1}, RSU], "'mine': episode 0: request 'car': deadline"),
        ([V2V], "request 'cab': has no decision"),
        ([V2V, {"vehicle": "cab", "tier": "rsu"}], "request 'cab': .* needs 'subchannels'"),
    ],
)
def test_an_invalid_plan_names_the_request_and_the_constraint(plan, words):
    with pytest.raises(v2x_gym.InvalidDecisionError, match=words):
        v2x_gym.compare({"mine": Planner(lambda _: plan)}, episode=small_episode())


def test_an_invalid_request_can_count_as_missed_and_then_holds_nothing():
    late = RSU | {"vehicle": "car", "subchannels": 90, "cpu_hz": [1e9, 0]}
    decisions = {"epochs": [{"decisions": [late, RSU]}]}
    scored = v2x_gym.score(small_episode(), decisions, invalid="miss")
    missed, served = scored.epochs[0].decisions
    assert (missed.cost_j, missed.decision.tier, served.decision.tier) == (10, "miss", "rsu")
    assert "counted as missed: request 'car': deadline" in str(scored)
    assert v2x_gym.score(small_episode(), scored).cost_j == scored.cost_j
    decisions["epochs"][0]["decisions"].append(RSU | {"vehicle": "cap"})
    with pytest.raises(v2x_gym.InvalidDecisionError, match="no such vehicle"):
        v2x_gym.score(small_episode(), decisions, invalid="miss")


def test_the_genetic_example_beats_the_best_baseline():
    compared = v2x_gym.compare(
        {"genetic": ROOT / "agents/genetic.py"}, episodes=8, seed=5, reference="utm"
    )
    assert compared["genetic"]["ratio"] < 1
