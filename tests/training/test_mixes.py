"""Training on mixes of scenarios, the scaled observation, and quick decisions."""

import json

import gymnasium as gym
import numpy as np
import pytest
from helpers import cost_through_step, episode_of, vehicle
from stable_baselines3 import PPO

import v2x_gym
from v2x_gym.policies.actors import play_out
from v2x_gym.policies.loading import resolve
from v2x_gym.policies.neural.networks import network_of
from v2x_gym.policies.neural.runs import read_run, shipped_runs
from v2x_gym.scenarios.random_mix import random_scenario
from v2x_gym.simulation.simulator import Simulator
from v2x_gym.simulation.sources import open_source


@pytest.mark.parametrize("name", ["ppo", "ppo-imitation", "ppo-general"])
def test_the_quick_network_decides_as_torch_does(name):
    folder, simulator = shipped_runs()[name], Simulator(open_source("congested"), 4)
    simulator.restart(range(4))
    quick = resolve(folder).actor(simulator)
    exact = network_of(read_run(folder).settings).in_torch(folder, simulator)
    compared = []

    def choose(observations, deterministic, own=quick.choose):
        rows = observations[observations.any(axis=1)]
        assert own(rows, True) == pytest.approx(exact.choose(rows, True), abs=2e-3)
        compared.append(len(rows))
        return own(observations, deterministic)

    quick.choose = choose
    play_out(simulator, quick)
    assert sum(compared) > 40


def test_scaled_costs_do_not_saturate_under_a_huge_penalty():
    def costs(observation, penalty_j):
        scenario = {"system": {"miss_penalty_j": penalty_j}}
        env = gym.make("V2XMECOptions-v0", scenario=scenario, observation=observation).unwrapped
        options = env.split_observation(env.reset(seed=0)[0])["options"]
        return options[1, env.observation_columns["options"].index("cost")]

    assert costs("options", 1e7) == costs("options", 1e8) == pytest.approx(0.7 * np.log(1e-4))
    assert -1 < costs("scaled-options", 10) == costs("scaled-options", 1e8) < 1


def test_random_scenarios_vary_and_repeat():
    first, again = (
        [random_scenario(rng) for _ in range(40)] for rng in map(np.random.default_rng, (0, 0))
    )
    assert first == again
    assert len({own.rsus for own in first}) >= 5
    for trait in (
        lambda s: s.workloads,
        lambda s: s.system.delay_weight,
        lambda s: s.system.max_tx_power_w,
    ):
        assert {bool(trait(own)) for own in first} == {False, True}


def test_a_run_trains_on_a_mix_and_plays_elsewhere(command, tmp_path):
    sizes = "--steps", 1, "--width", 8
    assert command("train", "--out", tmp_path, "--mix", "random", "--mix", "delay", *sizes)[0] == 0
    run = json.loads((tmp_path / "run.json").read_text())
    assert (run["settings"]["mix"][0], run["progress"]["steps"]) == ("random", 4096)
    options = gym.make("V2XMECOptions-v0", scenario="paper", observation="scaled-options")
    plain = gym.make("V2XMEC-v0", scenario="paper")
    assert cost_through_step(options, tmp_path) == pytest.approx(
        cost_through_step(plain, tmp_path), 1e-4
    )


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"mix": ["online"]}, "cannot be mixed"),
        ({"mix": "random", "network": "mlp"}, "use candidates"),
    ],
)
def test_a_mix_that_cannot_work_is_refused(settings, words, tmp_path):
    with pytest.raises(v2x_gym.InputError, match=words):
        v2x_gym.train(tmp_path, **settings)


@pytest.mark.parametrize("observation", ["options", "scaled-options"])
def test_a_model_is_compared_on_the_observation_that_it_was_made_for(observation):
    model = PPO("MlpPolicy", gym.make("V2XMECOptions-v0", observation=observation))
    assert v2x_gym.compare({"own": model}, episodes=1)["own"]["observes"] == observation


def test_the_scaled_list_has_the_whole_task_on_each_rsu():
    """The quickest routes alone miss the slow RSU, which is by far the most frugal."""
    task = [1e5] * 8, [1e8] * 8
    episode = episode_of(vehicle("car", 40, 1e9, task), rsus=(9e10, 8e10, 9e9))
    episode["epochs"][0]["rsus"][2]["kappa"] = 1e-30

    def least_cost_j(observation):
        env = gym.make(
            "V2XMECOptions-v0", episode=episode, observation=observation, action="discrete"
        ).unwrapped
        env.reset()
        listed = np.flatnonzero(env.action_masks())
        return min(env.reset() and env.step(option)[4]["cost_j"] for option in listed)

    assert least_cost_j("scaled-options") < least_cost_j("options") / 2
