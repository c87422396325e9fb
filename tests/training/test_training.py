import json
import shutil
import signal
import subprocess
import sys
import time

import gymnasium as gym
import numpy as np
import pytest
from filelock import FileLock
from helpers import Zero, cost_through_step

import v2x_gym

QUIET = {"progress": False}


def record(folder):
    return json.loads((folder / "run.json").read_text())


def over_the_zero_action(folder):
    """The upper end of the interval of a run's cost over the zero action's."""
    compared = v2x_gym.compare(
        {"run": folder, "zero": Zero()}, episodes=200, reference="zero", seed=5
    )
    return compared["run"]["ratio_ci"][1]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return v2x_gym.train(
        tmp_path_factory.mktemp("run"), steps=25_000, width=32, network="structured", **QUIET
    )


def test_ppo_learns_from_reward_alone(run):
    curve = [point["cost_j"] for point in record(run)["progress"]["curve"]]
    assert curve[-1] < curve[0] / 2
    assert over_the_zero_action(run) < 1


def test_a_run_folder_holds_no_pickle_and_has_its_curve(run):
    files = {path.name for path in run.iterdir() if path.is_file()}
    assert files == {"run.json", "weights.npz", "checkpoint.npz", "curve.png"}
    for name in ("weights.npz", "checkpoint.npz"):
        with np.load(run / name, allow_pickle=False) as arrays:
            assert all(arrays[key].dtype != object for key in arrays)
    assert list((run / "tensorboard").glob("events.*"))


@pytest.mark.parametrize(
    "scenario", [{"vehicles": 200}, {"rsus": 5, "subtasks": 12}, {"rsus": 1}, "paper"]
)
def test_the_structured_policy_runs_at_any_size_and_is_valid(run, scenario):
    episode = v2x_gym.record(scenario, seed=1)
    solved = v2x_gym.score(episode, v2x_gym.solve(episode, run))
    assert any(scored.decision.tier != "miss" for scored in solved.epochs[0].decisions)
    played_j = cost_through_step(gym.make("V2XMEC-v0", scenario=scenario), run, seed=1)
    assert played_j == pytest.approx(solved.cost_j, 1e-4)


@pytest.mark.parametrize(("expert", "imitation"), [("analytic", "cloning"), ("optimal", "dagger")])
def test_imitation_learns_from_an_expert(tmp_path, expert, imitation):
    v2x_gym.train(tmp_path, expert=expert, imitation=imitation, labels=6000, width=32, **QUIET)
    assert record(tmp_path)["progress"]["steps"] == 0
    assert over_the_zero_action(tmp_path) < 1


def test_the_plain_network_can_imitate_and_then_fine_tune(tmp_path):
    v2x_gym.train(tmp_path, network="mlp", expert="optimal", labels=4000, steps=60_000, **QUIET)
    assert [record(tmp_path)["progress"][key] for key in ("labels", "steps")] == [4096, 61_440]
    assert over_the_zero_action(tmp_path) < 1
    with pytest.raises(v2x_gym.InputError, match="slots for 3 rsus, but here there are 4"):
        v2x_gym.load_policy(tmp_path, gym.make("V2XMEC-v0", scenario={"rsus": 4}))


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_run_goes_on_from_its_checkpoint(tmp_path, stop):
    arguments = ["train", "--out", tmp_path, "--network", "mlp", "--steps", "100000"]
    process = subprocess.Popen(
        [sys.executable, "-m", "v2x_gym", *arguments],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    while not ((tmp_path / "run.json").exists() and record(tmp_path)["progress"]["steps"]):
        assert process.poll() is None
        time.sleep(0.02)
    process.send_signal(stop)
    error = process.communicate()[1]
    assert "Traceback" not in error
    assert ("--resume" in error) == (stop == signal.SIGINT)

    stopped = record(tmp_path)
    steps = stopped["progress"]["steps"] + 3 * 4096
    v2x_gym.train(tmp_path, steps=steps, resume=True, **QUIET)
    resumed = record(tmp_path)
    assert (stopped["finished"], resumed["finished"], resumed["progress"]["steps"]) == (
        False,
        True,
        steps,
    )
    assert resumed["progress"]["curve"][:2] == stopped["progress"]["curve"][:2]
    with np.load(tmp_path / "checkpoint.npz") as arrays:
        assert arrays["optimizer/0/step"] >= steps / 512 * 10


def test_a_run_is_never_overwritten_or_changed_unasked(run):
    before = (run / "weights.npz").read_bytes()
    with pytest.raises(v2x_gym.InputError, match="already exists"):
        v2x_gym.train(run)
    with pytest.raises(v2x_gym.InputError, match="has seed 0; only steps may change"):
        v2x_gym.train(run, seed=1, resume=True)
    with FileLock(run / ".lock"), pytest.raises(v2x_gym.InputError, match="another process"):
        v2x_gym.train(run, steps=10**5, resume=True)
    (run / ".lock").unlink(missing_ok=True)
    v2x_gym.train(run, resume=True)
    assert (run / "weights.npz").read_bytes() == before


@pytest.mark.parametrize("damage", ["cut", "pickle", "shape"])
def test_damaged_weights_are_refused(run, tmp_path, damage):
    (tmp_path / "run.json").write_bytes((run / "run.json").read_bytes())
    if damage == "cut":
        (tmp_path / "weights.npz").write_bytes((run / "weights.npz").read_bytes()[:999])
    else:
        np.savez(tmp_path / "weights.npz", log_std=np.array([{} if damage == "pickle" else 0.0]))
    with pytest.raises(v2x_gym.InputError, match=r"weights\.npz: "):
        v2x_gym.load_policy(tmp_path, gym.make("V2XMEC-v0"))


def test_overwrite_replaces_a_run_and_nothing_else(run, tmp_path):
    folder = shutil.copytree(run, tmp_path / "run")
    (folder / "notes.txt").write_text("mine")
    with pytest.raises(v2x_gym.InputError, match="network: no 'cnn'"):
        v2x_gym.train(folder, network="cnn", overwrite=True)
    assert record(folder) == record(run)
    v2x_gym.train(folder, network="mlp", steps=1, overwrite=True, **QUIET)
    assert (record(folder)["progress"]["steps"], (folder / "notes.txt").read_text()) == (
        4096,
        "mine",
    )
    with pytest.raises(v2x_gym.InputError, match="holds no run"):
        v2x_gym.train(tmp_path, overwrite=True)


def test_resuming_a_run_that_was_killed_at_its_very_end_draws_the_curve(run, tmp_path):
    folder = shutil.copytree(run, tmp_path / "run")
    (folder / "curve.png").unlink()
    assert (v2x_gym.train(folder, resume=True) / "curve.png").read_bytes().startswith(b"\x89PNG")
