import pytest
from helpers import ROOT, episode_of, episodes, small_episode, vehicle
from hypothesis import given

import v2x_gym

TASK = ([4e6, 1e6, 5e6, 3e6], [1e8, 1e8, 4e8, 4e8])
PAIR = episode_of(vehicle("van", 60, 1e10), vehicle("car", 40, 4e9, TASK), subchannels=0)


def served(episode, policy):
    return [
        s for s in v2x_gym.solve(episode, policy).epochs[0].decisions if s.decision.tier != "miss"
    ]


@pytest.mark.parametrize("policy", ["pom", "dem", "enm", "oem", "utm"])
@given(episodes())
def test_subchannels_are_shared_equally(policy, episode):
    assert len({s.decision.subchannels for s in served(episode, policy)} - {None}) <= 1


@pytest.mark.parametrize("policy", ["dem", "enm"])
@given(episodes())
def test_the_whole_task_runs_on_one_device(policy, episode):
    for scored in served(episode, policy):
        assert sum(count > 0 for count in scored.decision.subtasks) == 1


def test_pom_halves_the_task_at_full_cpu_and_uploads_in_the_time_left():
    [scored] = served(PAIR, "pom")
    assert (scored.decision.subtasks, scored.decision.cpu_hz) == ((2, 2), (4e9, 1e10))
    assert scored.decision.upload_s == pytest.approx(0.2 - 2e8 / 4e9 - 8e8 / 1e10)


def test_dem_uses_full_power_and_full_shares_and_finishes_first():
    alone = episode_of(vehicle("a", 40, 2e9, TASK), vehicle("b", 90, 2e9, TASK))
    for scored in served(alone, "dem"):
        assert (scored.decision.cpu_hz, scored.decision.subchannels) == ((4.5e10, 0), 50)
        assert scored.upload_j / scored.decision.upload_s == pytest.approx(2)
    delays = {p: sum(s.delay_s for s in served(alone, p)) for p in ("dem", "oem", "enm", "utm")}
    assert min(delays, key=delays.get) == "dem"


def test_enm_is_the_optimum_when_one_task_cannot_be_split():
    whole = episode_of(vehicle("van", 60, 1e10), vehicle("car", 40, 4e9, ([4e6], [1e9])))
    assert v2x_gym.solve(whole, "enm").cost_j == pytest.approx(v2x_gym.solve(whole).cost_j)


def test_oem_forwards_when_that_saves_time_and_ignores_rsu_energy():
    [scored] = served(episode_of(vehicle("car", 40, 2e9, TASK), rsus=(8e9, 9e10)), "oem")
    assert (scored.decision.subtasks, scored.decision.cpu_hz) == ((1, 3), (8e9, 9e10))


def test_utm_prices_move_the_request_that_can_move_off_a_full_rsu():
    mobile, stuck = vehicle("a", 90, 2e9, ([2e6], [11e8])), vehicle("b", 110, 2e9, ([19e6], [1e9]))
    scored = served(episode_of(mobile, stuck, rsus=(9e9, 6e10)), "utm")
    assert {s.decision.vehicle: s.decision.subtasks for s in scored} == {"a": (0, 1), "b": (1, 0)}


def test_the_split_baselines_fix_the_cut_and_optimise_the_rest():
    [equal], [best] = served(PAIR, "equal-split"), served(PAIR, "analytic")
    assert (equal.decision.subtasks, best.decision.subtasks) == ((2, 2), (1, 3))
    assert best.cost_j < equal.cost_j < served(PAIR, "pom")[0].cost_j
    cuts = set()
    for extra in range(30):
        task = ([1e6] * 3, [1e8, 1e8, 7e8 + extra])
        episode = small_episode()
        episode["epochs"][0]["vehicles"][1:] = [vehicle("car", 40, 4e9, task)]
        cuts.add(served(episode, "random-split")[0].decision.subtasks[0])
    assert cuts == {0, 1, 2}


def test_rsu_only_uses_no_helper_and_is_optimal_without_one():
    assert [scored.decision.tier for scored in served(small_episode(), "rsu-only")] == ["rsu"] * 2
    best_j = v2x_gym.solve(small_episode(max_helpers=0)).cost_j
    assert v2x_gym.solve(small_episode(), "rsu-only").cost_j == pytest.approx(best_j, 1e-3)


def test_greedy_takes_the_tier_that_is_cheaper_now():
    assert [
        s.decision.tier for s in served(ROOT / "eval/episodes/3-matching-first.yaml", "greedy")
    ] == ["rsu"]
    assert [s.decision.subtasks for s in served(PAIR, "greedy")] == [(1, 3)]
