import re

import gymnasium as gym
import numpy as np
import pytest
from helpers import ROOT, Zero, episode_of, play, vehicle

import v2x_gym


class Greedy(Zero):
    """Takes the whole band."""

    def predict(self, observation, deterministic=True):
        return np.eye(13, dtype=np.float32)[4], None


def two_for_one_band():
    return episode_of(
        vehicle("big", 90, 1e9, ([5e6], [9e8])), vehicle("small", 110, 1e9, ([5e6], [8e8]))
    )


def test_it_names_the_earlier_request_that_took_the_band():
    explanation = v2x_gym.compare(Greedy(), episode=two_for_one_band()).explain()
    big, small = explanation.tasks
    assert (big["why"], small["decision"], small["taken_by"]) == (
        "",
        "missed (subchannels)",
        ["big"],
    )
    assert "with 0 free after big took 100" in str(explanation)


def test_online_it_names_the_holder_of_an_earlier_epoch():
    compared = v2x_gym.compare("optimal", episode=ROOT / "eval/online/1-whole-band.yaml")
    tasks = compared.explain().tasks
    missed = next(task for task in tasks if task["why"])
    assert missed["taken_by"] == [tasks[0]["vehicle"]]
    assert "(time slot 0) took" in missed["why"]


@pytest.mark.parametrize("policy", ["greedy", "earliest-finish", "random"])
@pytest.mark.parametrize(
    "scenario",
    [
        "congested",
        {"preset": "queue", "epochs": 14, "speed_mps": [-90, 90], "task_probability": 0.2},
    ],
)
def test_it_takes_the_worst_episode_and_its_tasks_add_up_to_the_loss(scenario, policy):
    compared = v2x_gym.compare(policy, scenario=scenario, episodes=3, reference="priced")
    losses_j = compared.results[policy]["cost_j"] - compared.results["priced"]["cost_j"]
    explanation = compared.explain()
    assert explanation.episode == losses_j.argmax()
    assert len(explanation.tasks) == compared.results[policy]["requests"][explanation.episode]
    assert explanation.loss_j == pytest.approx(losses_j.max())


@pytest.mark.parametrize("scenario", ["congested", "local"])
def test_a_drop_is_the_cause_only_if_the_request_could_be_served(scenario):
    env, causes = (
        gym.make("V2XMEC-v0", scenario={"preset": scenario, "rsu_cpu_hz": 2e10}).unwrapped,
        set(),
    )
    usual = np.zeros(env.action_space.shape)
    for seed in range(5):
        env.reset(seed=seed)
        while env.simulator.deciding(0):
            dropped, name = env.fork(0).step(np.eye(len(usual))[0])[4], env.pending[0]
            info = env.step(usual)[4]
            assert dropped["miss_cause"] == (info["miss_cause"] or "dropped")
            assert dropped["vehicle"] == info["vehicle"] == name
            causes.add(dropped["miss_cause"])
    assert causes > {"dropped"}


def test_each_form_names_the_vehicle_and_the_real_cause():
    episode = two_for_one_band()
    episode["system"]["subchannels"] = 0
    steps = play(gym.make("V2XMECOffload-v0", episode=episode), lambda _: 0)
    assert [(info["vehicle"], info["miss_cause"]) for *_, info in steps] == [
        ("big", "subchannels"),
        ("small", "subchannels"),
    ]
    envs = gym.make_vec("V2XMEC-v0", 2, episode=episode)
    envs.reset(seed=0)
    assert envs.step(np.zeros((2, 13)))[4]["vehicle"].tolist() == ["big", "big"]


@pytest.mark.parametrize("scenario", ["congested", {"preset": "queue", "epochs": 20}])
def test_each_task_that_is_blamed_has_a_row(scenario):
    compared = v2x_gym.compare("greedy", scenario=scenario, episodes=6, reference="priced")
    blamed = 0
    for episode in range(6):
        text = str(compared.explain(episode=episode))
        rows = set(re.findall(r"^(v\d+)  ", text, re.MULTILINE))
        named = set(re.findall(r"v\d+(?=(?: \(epoch \d+\))? (?:took|had|still))", text))
        assert named <= rows
        blamed += len(named)
    assert blamed > 1
