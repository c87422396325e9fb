"""Local computing: the own CPU as a tier, and a cut before the RSUs."""

import gymnasium as gym
import pytest
import reference
from helpers import ROOT, case, cost_through_step, episode_of, episodes, vehicle
from hypothesis import given, settings

import v2x_gym

CHAIN = ([9e6, 1e5], [2e8, 6e8])
ALONE = {"vehicle": "car", "tier": "local", "subtasks": [2], "cpu_hz": [4e9]}
SPLIT = {"vehicle": "car", "tier": "rsu", "cut": 1, "own_cpu_hz": 2e9, "subchannels": 50}
SPLIT |= {"subtasks": [1, 0], "upload_s": 0.02, "cpu_hz": [1e10, 0]}


def scored(decision, x_m=40, **system):
    episode = episode_of(vehicle("car", x_m, 5e9, CHAIN), **({"local_computing": True} | system))
    return v2x_gym.score(episode, {"epochs": [{"decisions": [decision]}]}).epochs[0].decisions[0]


def test_time_and_energy_follow_the_equations():
    alone, split = scored(ALONE), scored(SPLIT)
    assert (alone.delay_s, alone.energy_j) == pytest.approx((0.2, 1e-29 * 8e8 * 4e9**2))
    assert split.delay_s == pytest.approx(0.1 + 1e-4 + 0.02 + 0.06)
    assert split.compute_j == pytest.approx(1e-29 * 2e8 * 2e9**2 + 1.5e-29 * 6e8 * 1e10**2)
    assert split.to_dict().items() >= SPLIT.items()


@pytest.mark.parametrize(
    ("decision", "where", "words"),
    [
        (ALONE | {"cpu_hz": [3e9]}, {}, "deadline"),
        (ALONE | {"cpu_hz": [6e9]}, {}, "the request's CPU"),
        (ALONE | {"subtasks": [1]}, {}, "add up to 1"),
        (SPLIT, {"x_m": 198.5}, "dwell time"),
        (SPLIT | {"own_cpu_hz": 0}, {}, "own_cpu_hz is 0"),
        (SPLIT | {"cut": 2, "subtasks": [0, 0]}, {}, "at least one subtask"),
        (SPLIT | {"subtasks": [2, 0]}, {}, "add up to 3 with the cut"),
        ({"vehicle": "car", "tier": "wait"}, {}, "waiting: true"),
    ],
)
def test_a_broken_constraint_is_named(decision, where, words):
    with pytest.raises(v2x_gym.InvalidDecisionError, match=words):
        scored(decision, **where)


@pytest.mark.parametrize("decision", [ALONE, SPLIT])
def test_the_own_cpu_needs_the_setting(decision):
    episode = episode_of(vehicle("car", 40, 3e9, CHAIN))
    with pytest.raises(v2x_gym.InvalidDecisionError, match=r"needs system\.local_computing"):
        v2x_gym.score(episode, {"epochs": [{"decisions": [decision]}]})


@pytest.mark.parametrize("name", ["local", "local_delay"])
def test_the_optimum_meets_the_reference_cases(name):
    path, expected = case(name)
    given_plan = v2x_gym.score(path, {"epochs": expected})
    solved = v2x_gym.solve(path)
    for theirs, ours, epoch in zip(given_plan.epochs, solved.epochs, expected, strict=True):
        assert theirs.cost_j == pytest.approx(epoch["cost_j"], 1e-9)
        assert ours.cost_j == pytest.approx(epoch["cost_j"], 3e-4)
        assert 0.999 * ours.cost_j <= ours.lower_bound_j <= epoch["cost_j"]
    env = gym.make("V2XMEC-v0", episode=path)
    assert cost_through_step(env, "optimal") == pytest.approx(solved.cost_j, 1e-5)


@settings(max_examples=12)
@given(episodes(local=True, vehicles=4, subtasks=3, rsus=2, subchannels=(1, 2)))
def test_the_optimum_is_that_of_brute_force(episode):
    [solved], best_j = (
        v2x_gym.solve(episode).epochs,
        reference.brute_force(episode.system, episode.epochs[0]),
    )
    assert solved.lower_bound_j <= best_j * (1 + 1e-6)
    assert solved.cost_j <= best_j * 1.001


@settings(max_examples=25)
@given(episodes(local=True))
def test_every_policy_is_valid_and_above_the_bound(episode):
    bound_j = v2x_gym.solve(episode).lower_bound_j
    for name in v2x_gym.policy_names():
        if not name.startswith("ppo"):
            assert v2x_gym.score(episode, v2x_gym.solve(episode, name)).cost_j >= bound_j, name


@pytest.mark.parametrize("name", ["analytic", "pom", "dem", "enm", "oem", "utm", "rsu-only"])
def test_the_papers_methods_run_locally_what_can_finish_alone_and_nothing_else(name):
    episode = v2x_gym.record("local", seed=2)
    named = {listed.id: listed for listed in episode.epochs[0].vehicles}
    for made in v2x_gym.solve(episode, name).epochs[0].decisions:
        alone_j = reference.local_cost(episode.system, named[made.decision.vehicle])
        assert made.decision.cut == 0
        assert (made.decision.tier == "local") == (alone_j < float("inf"))
        assert made.decision.tier != "local" or made.cost_j == pytest.approx(alone_j)


def test_the_optimum_uses_each_tier_on_the_preset():
    row = v2x_gym.compare("optimal", scenario="local", episodes=30)["optimal"]
    assert min(row["local_share"], row["v2v_share"], row["rsu_share"]) > 0.1


def test_a_light_task_with_a_large_input_stays_on_its_vehicle():
    path = ROOT / "eval/local/1-local-is-best.yaml"
    best, sent = (v2x_gym.solve(path, name) for name in ("optimal", "offload-only"))
    assert best.epochs[0].decisions[0].decision.tier == "local"
    assert best.cost_j < sent.cost_j / 2


def test_splitting_a_network_beats_both_ends():
    path = ROOT / "eval/local/2-split-a-network.yaml"
    best, *ends = (v2x_gym.solve(path, name) for name in ("optimal", "local-only", "offload-only"))
    assert best.epochs[0].decisions[0].decision.cut > 0
    assert all(best.cost_j < 0.9 * end.cost_j < 9 for end in ends)


def test_a_planner_can_choose_and_allocate_the_new_tiers():
    class Splitter:
        def plan(self, problem):
            first, second = (request.id for request in problem.requests)
            choices = [
                v2x_gym.Choice(first, "local", [2]),
                v2x_gym.Choice(second, "rsu", [1, 0], cut=1),
            ]
            return problem.allocate(choices)

    cars = vehicle("car", 40, 5e9, CHAIN), vehicle("cab", 60, 5e9, CHAIN)
    solved = v2x_gym.solve(episode_of(*cars, local_computing=True), Splitter())
    made = [scored.decision for scored in solved.epochs[0].decisions]
    assert [(one.tier, one.cut) for one in made] == [("local", 0), ("rsu", 1)]


@pytest.mark.parametrize("form", ["V2XMECOffload-v0", "V2XMECOptions-v0"])
def test_an_older_form_refuses_with_the_remedy(form):
    with pytest.raises(v2x_gym.InputError, match=r"cannot express local computing.*V2XMEC-v0"):
        gym.make(form, scenario="local")


@pytest.mark.parametrize("name", ["ppo", "ppo-general", "ppo-online"])
def test_an_older_network_refuses_with_the_remedy(name):
    with pytest.raises(v2x_gym.InputError, match="cannot express local computing"):
        v2x_gym.compare(name, scenario="local", episodes=1)


def test_the_new_entries_stand_at_the_ends():
    old, new = (gym.make("V2XMEC-v0", scenario=name).unwrapped for name in ("delay", "local"))
    assert new.action_names == [*old.action_names, "local", "rsu_cut"]
    assert new.observation_names[: len(old.observation_names)] == old.observation_names
