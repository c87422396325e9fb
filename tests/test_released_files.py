"""What a release saved opens in every later one, and its seeded episodes stay the same."""

import inspect
import json
import shutil

import gymnasium as gym
import minari
import numpy as np
import pytest
from helpers import ROOT

import v2x_gym
from v2x_gym.policies.neural.runs import shipped_runs

SAVED = ROOT / "tests/saved"
PINNED = {
    "V2XMEC-v0": ("V2XMEC-v0", {"epochs": 2}),
    "entities": ("V2XMEC-v0", {"observation": "entities"}),
    "congested": ("V2XMEC-v0", {"scenario": "congested"}),
    "paper": ("V2XMEC-v0", {"scenario": "paper"}),
    "3gpp": ("V2XMEC-v0", {"scenario": "3gpp"}),
    "trace": ("V2XMEC-v0", {"trace": ROOT / "eval/traces/highway.xml.gz"}),
    "V2XMECOffload-v0": ("V2XMECOffload-v0", {}),
    "V2XMECJoint-v0": ("V2XMECJoint-v0", {"epochs": 2}),
    "delay": ("V2XMEC-v0", {"scenario": "delay"}),
    "nr-v2x": ("V2XMEC-v0", {"scenario": "nr-v2x"}),
    "online": ("V2XMEC-v0", {"scenario": "online"}),
    "online entities": ("V2XMEC-v0", {"scenario": "online", "observation": "entities"}),
    "V2XMECOptions-v0": ("V2XMECOptions-v0", {}),
    "scaled-options": ("V2XMECOptions-v0", {"observation": "scaled-options"}),
    "prices": ("V2XMECOptions-v0", {"scenario": "online", "action": "prices"}),
}
TRAJECTORIES = {
    key: pinned
    for path in SAVED.glob("trajectories*.json")
    for key, pinned in json.loads(path.read_text()).items()
}


def trajectory(name, arguments):
    """The spaces, and for twelve steps the reward and a weighted sum of the observation."""
    env = gym.make(name, **arguments)
    env.reset(seed=2024)
    steps = []
    for step in range(12):
        if name == "V2XMECOffload-v0":
            allowed = np.flatnonzero(env.unwrapped.action_masks())
            action = allowed[(step + 1) % len(allowed)]
        else:
            action = 0.8 * np.sin(step + 1.7 * np.arange(env.action_space.shape[0]))
        observation, reward, ended, _, _ = env.step(action)
        observation = env.reset()[0] if ended else observation
        flat = gym.spaces.flatten(env.observation_space, observation)
        steps.append([reward, float(flat @ np.cos(np.arange(len(flat))))])
    return {"spaces": [repr(env.observation_space), repr(env.action_space)], "steps": steps}


def signatures():
    functions = [name for name in v2x_gym.__all__ if inspect.isfunction(getattr(v2x_gym, name))]
    return {name: list(inspect.signature(getattr(v2x_gym, name)).parameters) for name in functions}


@pytest.mark.parametrize("key", PINNED)
def test_spaces_and_seeded_trajectories_never_change(key):
    """If this fails, the change needs a new environment id. Do not record the file again."""
    pinned, now = TRAJECTORIES[key], trajectory(*PINNED[key])
    assert now["spaces"] == pinned["spaces"]
    assert np.array(now["steps"]) == pytest.approx(np.array(pinned["steps"]), abs=2e-5)


def test_released_functions_keep_their_arguments():
    now = signatures()
    for name, arguments in json.loads((SAVED / "signatures.json").read_text()).items():
        assert [argument for argument in now[name] if argument in arguments] == arguments


@pytest.mark.parametrize("suffix", ["json", "yaml", "toml"])
def test_a_saved_episode_and_its_decisions_open(suffix):
    saved = json.loads((SAVED / "decisions-1.json").read_text())
    scored = v2x_gym.score(SAVED / f"episode-1.{suffix}", SAVED / "decisions-1.json")
    assert scored.cost_j == pytest.approx(saved["cost_j"], 1e-12)


def test_a_saved_queue_and_its_decisions_open():
    decisions = SAVED / "decisions-1-queue.json"
    scored = v2x_gym.score(SAVED / "episode-1-queue.json", decisions)
    assert scored.cost_j == pytest.approx(json.loads(decisions.read_text())["cost_j"], 1e-9)


def values_by_path(data, above=""):
    """Each value of a result, except what depends on the machine or is a sentence."""
    if not isinstance(data, dict | list):
        return {above: data}
    return {
        path: value
        for key, part in (data.items() if isinstance(data, dict) else enumerate(data))
        if key not in ("versions", "decision_s", "title", "reason")
        for path, value in values_by_path(part, f"{above}/{key}").items()
    }


class LocalAgent:
    """Its spaces fit only the preset `local`, which spares it most of the suite."""

    def __init__(self):
        env = gym.make("V2XMEC-v0", scenario="local")
        self.observation_space, self.action_space = env.observation_space, env.action_space

    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        return np.zeros(self.action_space.shape), state


RESULTS = {
    "sweep": lambda: v2x_gym.sweep(
        ["greedy", "local-only"], {"vehicles": [9, 12]}, scenario="local", episodes=5
    ),
    "suite": lambda: v2x_gym.suite({"mine": LocalAgent()}, version="v2"),
}


@pytest.mark.parametrize("kind", RESULTS)
def test_a_saved_result_repeats(kind):
    saved = values_by_path(json.loads((SAVED / f"{kind}-1.json").read_text()))
    now = values_by_path(json.loads(RESULTS[kind]().to_json()))
    for path, value in saved.items():
        assert now[path] == (pytest.approx(value, 1e-3) if type(value) is float else value), path


def test_a_saved_scenario_and_profile_open():
    scenario = v2x_gym.load_scenario(SAVED / "scenario-1.yaml")
    assert (scenario.vehicles, scenario.system.subchannels, scenario.rsu_cpu_hz) == (
        9,
        30,
        (5e10, 7e10),
    )
    assert scenario.workloads[0].profile == v2x_gym.load_profile("alexnet", subtasks=3)


@pytest.mark.parametrize("network", ["structured", "mlp"])
def test_a_saved_run_acts_as_it_did_and_resumes(network, tmp_path):
    run = shutil.copytree(SAVED / f"run-1-{network}", tmp_path / "run")
    cost_j = json.loads((SAVED / "run-costs.json").read_text())[network]
    assert v2x_gym.solve(SAVED / "episode-1.json", run).cost_j == pytest.approx(cost_j, 1e-4)
    v2x_gym.train(run, steps=8192, resume=True, progress=False)
    assert json.loads((run / "run.json").read_text())["progress"]["steps"] == 8192


def test_a_saved_dataset_opens_and_replays(monkeypatch, tmp_path):
    monkeypatch.setenv(
        "MINARI_DATASETS_PATH", str(shutil.copytree(SAVED / "datasets", tmp_path / "all"))
    )
    dataset = minari.load_dataset("optimal-v0")
    env, [about] = dataset.recover_environment(), dataset.storage.get_episode_metadata([0])
    assert env.reset(seed=int(about["seed"]))[0] == pytest.approx(
        dataset[0].observations[0], abs=1e-6
    )
    assert [env.step(action)[1] for action in dataset[0].actions] == pytest.approx(
        dataset[0].rewards
    )


@pytest.mark.parametrize("name", shipped_runs())
def test_a_shipped_agent_is_small_and_scores_as_recorded(name):
    score = shipped_runs()[name] / "score.json"
    recorded = json.loads(score.read_text())["check"]
    settings = recorded.keys() & {"scenario", "episodes", "seed", "reference"}
    played = v2x_gym.compare(name, **{key: recorded[key] for key in settings})
    assert played[name]["cost_j"] == pytest.approx(recorded["cost_j"], 2e-3)
    assert played[name]["ratio"] < 1.1
    assert sum(path.stat().st_size for path in score.parent.iterdir()) < 2e6
