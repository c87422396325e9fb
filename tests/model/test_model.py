import copy
import math

import numpy as np
import pytest
import reference
from helpers import CASES, case, episode_of, episodes, helpers_of, small_episode, vehicle
from hypothesis import given
from hypothesis import strategies as st

import v2x_gym
from v2x_gym.model.convert import to_problem
from v2x_gym.model.draws import subkey
from v2x_gym.model.equations import upload_energy_j, upload_time_s

V2V = {"vehicle": "car", "tier": "v2v", "helper": "van", "subtasks": [1, 2]}
V2V |= {"upload_s": 0.02, "cpu_hz": [4e9, 6e9]}
RSU = {"vehicle": "cab", "tier": "rsu", "subchannels": 50, "subtasks": [1, 2]}
RSU |= {"upload_s": 0.02, "cpu_hz": [7e9, 8e9]}


def score(decisions, episode=None):
    return v2x_gym.score(episode or small_episode(), {"epochs": [{"decisions": decisions}]})


def helper_lists(episode):
    episode = v2x_gym.Episode.parse(episode, "test")
    problem, listed = to_problem(episode.system, episode.epochs[0]), episode.epochs[0].vehicles
    return {listed[n].id: {listed[i].id for i in helpers_of(problem, n)} for n in problem.queue}


@pytest.mark.parametrize("name", CASES)
def test_reference_decisions_have_the_reference_cost(name):
    path, expected = case(name)
    scored = v2x_gym.score(path, {"epochs": expected})
    assert [e.cost_j for e in scored.epochs] == pytest.approx([e["cost_j"] for e in expected], 1e-9)
    assert [len(e.decisions) for e in scored.epochs] == [e["requests"] for e in expected]


def test_the_terms_are_those_worked_out_from_the_equations():
    paired, served = score([V2V, RSU]).epochs[0].decisions
    gain = 10 ** (-(63.3 + 17.7 * math.log10(20)) / 10)
    assert paired.upload_j == pytest.approx(1e7 * 1e-20 * 0.02 / gain * (math.exp(10) - 1))
    assert paired.compute_j == pytest.approx(1e-29 * (1e8 * 16e18 + 9e8 * 36e18))
    assert paired.delay_s == pytest.approx(0.025 + 0.02 + 0.15)
    assert served.upload_j == pytest.approx(5e7 * 1e-20 * 0.02 * 525**1.75 * (math.exp(9) - 1))
    assert served.wire_j == pytest.approx(2e6 * 1e-11)
    assert served.delay_s == pytest.approx(1e-4 + 0.02 + 1 / 70 + 0.02 + 9 / 80)


@given(st.floats(1e3, 1e8), st.floats(1e-3, 10), st.floats(1e5, 1e8), st.floats(1e6, 1e16))
def test_energy_inverts_the_rate(nats, power_w, band_hz, quality):
    upload_s = upload_time_s(nats, power_w, band_hz, quality, np.inf)
    assert upload_energy_j(nats, upload_s, band_hz, quality) == pytest.approx(power_w * upload_s)


def test_cost_stops_at_the_penalty_but_energy_does_not():
    wasteful = score([V2V, RSU | {"cpu_hz": [9e10, 7e10]}]).epochs[0].decisions[1]
    assert wasteful.cost_j == 10
    assert wasteful.energy_j > 70


@pytest.mark.parametrize(
    ("decisions", "words"),
    [
        ([V2V], "'cab': has no decision"),
        ([V2V, V2V, RSU], "'car': has more than one"),
        ([V2V, RSU, {"vehicle": "van", "tier": "miss"}], "'van': is not a request"),
        ([V2V, RSU | {"vehicle": "cabs"}], "did you mean 'cab'"),
        ([V2V | {"helper": "cab"}, RSU], "'car': helper list"),
        ([V2V, V2V | {"vehicle": "cab"}], "'cab': matching: helper 'van' already serves 'car'"),
        ([V2V | {"subtasks": [3, 0]}, RSU], "'car': cut"),
        ([V2V | {"subtasks": [1, 1]}, RSU], "'car': subtasks"),
        ([V2V | {"cpu_hz": [4e9]}, RSU], "'car': stages"),
        ([V2V | {"cpu_hz": [4.1e9, 6e9]}, RSU], "'car': the request's CPU"),
        ([V2V | {"cpu_hz": [4e9, 9.1e9]}, RSU], "'car': the helper's CPU"),
        ([V2V | {"cpu_hz": [0, 6e9]}, RSU], "'car': CPU"),
        ([V2V | {"cpu_hz": [4e9, 5e9]}, RSU], "'car': deadline"),
        ([V2V | {"upload_s": 0.01}, RSU], "'car': power cap"),
        ([V2V | {"upload_s": 0}, RSU], "'car': upload time"),
        ([V2V, RSU | {"subchannels": 2.5}], "'cab': subchannels"),
        ([RSU, RSU | {"vehicle": "car", "subchannels": 51}], "'car': subchannels .* 101 of 100"),
        ([RSU, RSU | {"vehicle": "car", "cpu_hz": [7e9, 6.3e10]}], "'car': capacity of RSU 1"),
    ],
)
def test_a_broken_constraint_is_named_with_its_request(decisions, words):
    with pytest.raises(v2x_gym.InvalidDecisionError, match=f"epoch 0: request .*{words}"):
        score(decisions)


@pytest.mark.parametrize(("x_m", "speed_mps"), [(199.9, 15), (0.1, -15)])
def test_the_upload_must_end_before_the_vehicle_leaves(x_m, speed_mps):
    episode = small_episode()
    episode["epochs"][0]["vehicles"][2] |= {"x_m": x_m, "speed_mps": speed_mps}
    with pytest.raises(v2x_gym.InvalidDecisionError, match="'cab': dwell time"):
        score([V2V, RSU], episode)
    episode["epochs"][0]["vehicles"][2]["speed_mps"] *= -1
    assert score([V2V, RSU], episode).cost_j < 2


def test_constraints_hold_to_one_part_in_a_million():
    assert score([V2V | {"cpu_hz": [4e9 * (1 + 9e-7), 6e9]}, RSU]).cost_j < 2
    with pytest.raises(v2x_gym.InvalidDecisionError):
        score([V2V | {"cpu_hz": [4e9 * (1 + 2e-6), 6e9]}, RSU])


@given(episodes(vehicles=14))
def test_roles_and_helper_lists_follow_their_definition(episode):
    system, epoch = episode.system, episode.epochs[0]
    assert helper_lists(episode) == {
        request.id: {helper.id for helper in reference.helper_list(system, epoch, request)}
        for request in epoch.vehicles
        if reference.is_request(system, request)
    }


@pytest.mark.parametrize(("speed_mps", "listed"), [(10, {"van"}), (15, set()), (20, set())])
def test_at_the_very_edge_of_range_only_approaching_vehicles_pair(speed_mps, listed):
    car = vehicle("car", 40, 1e9, ([1e6], [5e8]))
    van = vehicle("van", 110, 9e9, speed_mps=speed_mps)
    assert helper_lists(episode_of(car, van)) == {"car": listed}


@pytest.mark.parametrize("policy", ["analytic", "optimal", "enm", "random"])
def test_scaling_all_energies_scales_the_cost_and_changes_no_decision(policy):
    small = v2x_gym.record(seed=3).model_dump()
    large = copy.deepcopy(small)
    for key in ("noise_w_per_hz", "wired_j_per_bit", "max_tx_power_w", "miss_penalty_j"):
        large["system"][key] *= 1e6
    for device in large["epochs"][0]["rsus"] + large["epochs"][0]["vehicles"]:
        device["kappa"] *= 1e6
    before, after = (v2x_gym.solve(episode, policy).epochs[0] for episode in (small, large))
    assert after.cost_j == pytest.approx(1e6 * before.cost_j, 1e-6)
    for one, other in zip(before.decisions, after.decisions, strict=True):
        keys = {"vehicle", "tier", "helper", "subtasks", "subchannels"}
        assert one.decision.model_dump(include=keys) == other.decision.model_dump(include=keys)


def test_the_generator_is_splitmix64():
    published = [6457827717110365317, 3203168211198807973, 9817491932198370423]
    assert [subkey(1234567, index) for index in range(3)] == published
