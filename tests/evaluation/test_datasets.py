import sys

import minari
import numpy as np
import pytest
from helpers import ROOT

import v2x_gym


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))


@pytest.mark.parametrize("form", ["flat", "entities"])
def test_a_dataset_replays_in_the_environment_that_it_recovers(command, form):
    flags = ["--scenario", "3gpp", "--episodes", 3, "--observation", form]
    assert command("export", "v2x/optimal-v0", *flags)[0] == 0
    dataset = minari.load_dataset("v2x/optimal-v0")
    env = dataset.recover_environment()
    for episode, about in zip(dataset, dataset.storage.get_episode_metadata(range(3)), strict=True):
        env.reset(seed=int(about["seed"]))
        rewards = [env.step(action)[1] for action in episode.actions]
        best_j = v2x_gym.solve(v2x_gym.record("3gpp", seed=about["seed"])).cost_j
        assert np.array_equal(rewards, episode.rewards)
        assert -10 * sum(rewards) == pytest.approx(best_j, 1e-4)
    assert "already exists" in command("export", "v2x/optimal-v0")[2]


@pytest.mark.parametrize("policy", ["optimal", "ppo-general-2"])
def test_a_dataset_of_the_candidates_replays(command, policy):
    flags = ["--policy", policy, "--episodes", 2, "--action", "candidates"]
    assert command("export", "v2x/candidates-v0", *flags)[0] == 0
    dataset = minari.load_dataset("v2x/candidates-v0")
    env = dataset.recover_environment()
    assert env.unwrapped.observation_name == "candidates"
    for episode, about in zip(dataset, dataset.storage.get_episode_metadata(range(2)), strict=True):
        assert np.array_equal(env.reset(seed=int(about["seed"]))[0], episode.observations[0])
        assert [env.step(action)[1] for action in episode.actions] == episode.rewards.tolist()


def test_a_malformed_id_is_refused(command):
    assert "has the form namespace/name-v0" in command("export", "no version")[2]


@pytest.mark.parametrize(
    ("module", "extra", "arguments"),
    [
        ("minari", "minari", ["export", "a-v0"]),
        ("distributed", "dask", ["compare", "enm", "--cluster", "tcp://127.0.0.1:1"]),
        (
            "pyarrow",
            "parquet",
            ["inspect", ROOT / "tests/traces/highway.parquet", "--trace-option", "recording=0"],
        ),
    ],
)
def test_a_missing_extra_gives_the_command_that_installs_it(
    command, monkeypatch, module, extra, arguments
):
    monkeypatch.setitem(sys.modules, module, None)
    status, _, error = command(*arguments)
    assert status == 1
    assert f"v2x-gym[{extra}]" in error
