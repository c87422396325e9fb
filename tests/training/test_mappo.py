"""The network that each vehicle runs alone."""

import json
from types import SimpleNamespace

import pytest
import torch
from helpers import SHORT_QUEUE, SHORT_ROAD

import v2x_gym
from v2x_gym.training.mappo import ROADS, MappoTrainer

FEW = {"scenario": SHORT_ROAD, "episodes": 4, "reference": "posted-prices"}


def test_it_learns_on_a_mix_resumes_and_plays_a_longer_road(tmp_path):
    given = {"network": "mappo", "scenario": SHORT_ROAD, "mix": [SHORT_QUEUE, SHORT_ROAD]}
    run = v2x_gym.train(tmp_path, steps=1, width=16, learning_rate=0.01, progress=False, **given)
    v2x_gym.train(run, steps=40_000, resume=True, progress=False)
    record = json.loads((run / "run.json").read_text())
    first, *_, last = (point["cost_j"] for point in record["progress"]["curve"])
    assert last < first / 2
    assert last < 1.5 * record["levels_j"]["posted-prices"]
    compared = v2x_gym.compare({"run": run, "selfish": "selfish"}, changes={"cells": 5}, **FEW)
    assert compared["run"]["observes"] == "own vehicle"
    assert compared["run"]["cost_j"] < compared["selfish"]["cost_j"]


def test_in_a_mix_each_road_is_judged_on_the_scale_of_its_own_scenario():
    trainer = SimpleNamespace(settings=SimpleNamespace(mix="abc"), _squares=None)
    sizes = torch.tensor([0.01, 1.0, 30.0]).repeat(ROADS)[:ROADS]
    spreads = MappoTrainer._spreads(trainer, torch.stack([sizes, -sizes]))
    assert spreads.tolist() == pytest.approx(sizes.tolist(), 1e-4)


def test_the_shipped_network_needs_nothing_but_each_vehicles_observation():
    elsewhere = v2x_gym.load_policy("mappo", v2x_gym.vehicle_env(action="continuous", agents=1))

    def choose(observation):
        return elsewhere.predict({"vehicle_0": observation})[0]["vehicle_0"]

    policies = {"one by one": v2x_gym.each_vehicle(choose, "continuous"), "mappo": "mappo"}
    compared = v2x_gym.compare(policies, **FEW)
    assert compared["one by one"]["cost_j"] == pytest.approx(compared["mappo"]["cost_j"], 1e-3)


@pytest.mark.parametrize(
    ("given", "words"),
    [({"mix": ["road"]}, "all online or all static"), ({"expert": "priced"}, "reward alone")],
)
def test_settings_that_cannot_work_are_refused(given, words, tmp_path):
    with pytest.raises(v2x_gym.InputError, match=words):
        v2x_gym.train(tmp_path, network="mappo", scenario="road-queue", **given)
