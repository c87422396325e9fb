"""Ids that look alike, and arrays where lists are taken."""

import numpy as np
import pandas as pd
import pytest
import torch
from helpers import small_episode

import v2x_gym
from v2x_gym.io.episodes import load_decisions, load_episodes
from v2x_gym.io.traces.settings import Trace
from v2x_gym.io.traces.tracks import read_tracks

pytestmark = pytest.mark.filterwarnings("error::v2x_gym.InputWarning")

ALIKE = [
    ("taxi", "taxi "),
    ("taxi", "\ttaxi"),
    ("taxi 1", "taxi\xa01"),
    ("taxi 1", "taxi1"),
    ("taxi", "ta\u200bxi"),
    ("taxi", "\x1b[31mtaxi\x1b[0m"),
    ("taxi", "Taxi"),
    ("Citro\xebn", "Citroe\u0308n"),
    ("bus-7", "bus\u2013\uff17"),
    ("7", "7.0"),
    ("7", "007"),
]


def episode_of(*ids, **more):
    """Each id has a time slot."""
    car = {"x_m": 60, "y_m": 2, "speed_mps": 15, "cpu_hz": 2e9, "kappa": 1e-29} | more
    car["task"] = {"deadline_s": 0.2, "input_bits": [6e6], "cycles": [8e8]}
    rsus = [{"cpu_hz": 8e10, "kappa": 1e-29}]
    return {"epochs": [{"rsus": rsus, "vehicles": [car | {"id": name}]} for name in ids]}


def trace_of(*ids):
    time = np.arange(4.0 * len(ids))
    return {"time": time, "id": np.repeat(ids, 4), "x": 20 * time, "y": 0 * time}


@pytest.mark.parametrize("ids", ALIKE, ids=ascii)
def test_both_spellings_of_an_id_are_named(ids):
    with pytest.warns(v2x_gym.InputWarning, match="look alike") as in_episode:
        v2x_gym.load_episode(episode_of(*ids))
    with pytest.warns(v2x_gym.InputWarning, match="look alike") as in_trace:
        read_tracks(Trace(path=trace_of(*ids)))
    with pytest.raises(v2x_gym.InputError, match="look alike") as in_fading:
        v2x_gym.load_episode(episode_of(ids[0], v2v_fading={ids[1]: 2}))
    for said in (in_episode[0].message, in_trace[0].message, in_fading.value):
        assert all(ascii(name) in str(said) for name in ids)


def test_a_decision_with_another_spelling_names_both():
    decision = {"vehicle": "car", "tier": "v2v", "helper": "van ", "subtasks": [1, 2]}
    decision |= {"upload_s": 0.02, "cpu_hz": [4e9, 6e9]}
    decisions = {"epochs": [{"decisions": [decision]}]}
    with pytest.warns(v2x_gym.InputWarning, match="'van ' and 'van' look alike"):
        v2x_gym.score(small_episode(), decisions, invalid="miss")
    decision["vehicle"] = "Car"
    with pytest.raises(v2x_gym.InvalidDecisionError, match="'Car' and 'car' look alike"):
        v2x_gym.score(small_episode(), decisions)


def test_ids_that_differ_get_no_warning():
    ids = ["1.1", "1.10", "1", "10", "0", "1 11", "11 1", "a-1", "a_1", "a1", "\u304b", "\u304c"]
    assert len(v2x_gym.load_episode(episode_of(*ids)).epochs) == 12
    assert read_tracks(Trace(path=trace_of(*ids))).ids == sorted(ids)


@pytest.mark.parametrize("array", [np.array, pd.Series, torch.tensor])
def test_an_array_is_a_range_or_a_pair(array):
    def settings(listed):
        return {
            "speed_mps": listed([10, 20]),
            "system": {"antenna_m": listed([90, -4, 8])},
            "trace": {"path": "cars.csv", "rsu": listed([5, 6]), "span_s": listed([0, 40])},
        }

    right = v2x_gym.load_scenario(settings(list))
    assert v2x_gym.load_scenario(settings(array)) == right
    assert v2x_gym.load_scenario(changes=settings(array)) == right
    with pytest.raises(v2x_gym.InputError, match="20 is above 10"):
        v2x_gym.load_scenario({"speed_mps": array([20, 10])})


def with_arrays(data):
    if isinstance(data, dict):
        return {key: with_arrays(own) for key, own in data.items()}
    if isinstance(data, list):
        return np.array([with_arrays(own) for own in data])
    return np.array(data)


def test_arrays_stand_for_every_list_and_value():
    episode = v2x_gym.load_episode(small_episode())
    assert v2x_gym.load_episode(with_arrays(small_episode())) == episode
    assert [own for _, own in load_episodes(with_arrays([small_episode()] * 2))] == [episode] * 2
    decision = {"vehicle": "car", "tier": "local", "subtasks": [2], "cpu_hz": [1e9]}
    decisions = {"epochs": [{"decisions": [decision]}]}
    assert load_decisions(with_arrays(decisions)) == [(v2x_gym.Decision(**decision),)]
    scenario = {"workloads": ["alexnet", "resnet18"], "rsu_cpu_hz": 5e10}
    assert v2x_gym.load_scenario(with_arrays(scenario)) == v2x_gym.load_scenario(scenario)
    for shape in (np.array([1, 4]), tuple(np.array([1, 4]))):
        assert v2x_gym.load_profile(torch.nn.Linear(4, 6), shape).macs == 24
