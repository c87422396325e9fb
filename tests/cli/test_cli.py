import json
import re

import pytest
from helpers import case

import v2x_gym
from v2x_gym.scenarios.presets import PRESETS


def test_record_solve_and_score_agree(command, tmp_path):
    episode, decisions = tmp_path / "drive.yaml", tmp_path / "decisions.json"
    assert command("record", "--out", episode, "--epochs", 3, "--seed", 2)[0] == 0
    status, printed, _ = command("solve", episode, "--policy", "optimal", "--json")
    decisions.write_text(printed)
    solved = json.loads(printed)
    scored = json.loads(command("score", episode, decisions, "--json")[1])
    assert (status, len(solved["epochs"])) == (0, 3)
    for one, other in zip(solved["epochs"], scored["epochs"], strict=True):
        assert one["lower_bound_j"] >= 0.999 * one["cost_j"]
        assert one["cost_j"] == pytest.approx(other["cost_j"], 1e-12)
        assert "lower_bound_j" not in other
    assert "total cost" in command("score", episode, decisions)[1]


def test_score_names_the_request_and_the_constraint(command, tmp_path):
    path, expected = case("one_pair")
    expected[2]["decisions"][0]["upload_s"] *= 2
    (tmp_path / "late.json").write_text(json.dumps({"epochs": expected}))
    status, printed, error = command("score", path, tmp_path / "late.json")
    name = expected[2]["decisions"][0]["vehicle"]
    assert (status, printed) == (1, "")
    assert f"late.json: epoch 2: request '{name}': deadline" in error


def test_compare_prints_json_and_saves_each_format(command, tmp_path):
    outs = [tmp_path / f"table{suffix}" for suffix in (".csv", ".md", ".tex", ".png")]
    flags = [word for out in outs for word in ("--out", out)]
    printed = json.loads(
        command("compare", "analytic", "enm", "--episodes", 5, "--json", *flags)[1]
    )
    assert printed["reference"] == "optimal"
    assert [row["name"] for row in printed["policies"]] == ["analytic", "enm", "optimal"]
    assert [out.read_bytes()[:6] for out in outs] == [
        b"policy",
        b"highwa",
        b"\\begin",
        b"\x89PNG\r\n",
    ]


def test_nothing_is_overwritten_unasked(command, tmp_path):
    kept = tmp_path / "kept.json"
    for arguments in (["record"], ["compare", "enm", "--episodes", 1]):
        kept.write_text("mine")
        status, _, error = command(*arguments, "--out", kept)
        assert (status, kept.read_text(), "already exists" in error) == (1, "mine", True)
        assert command(*arguments, "--out", kept, "--overwrite")[0] == 0
        assert json.loads(kept.read_text())["format"].startswith("v2x-gym-")
    assert [path.name for path in tmp_path.iterdir()] == ["kept.json"]


def test_inspect_tells_the_kinds_of_file_apart(command, tmp_path):
    path, expected = case("mixed")
    (tmp_path / "mine.toml").write_text('preset = "congested"\n[system]\nsubchannels = 7\n')
    episode, scenario, decisions = (
        json.loads(command("inspect", file, "--json")[1])
        for file in (path, tmp_path / "mine.toml", path.with_suffix(".expected.json"))
    )
    assert [epoch["requests"] for epoch in episode["epochs"]] == [e["requests"] for e in expected]
    assert (scenario["settings"]["vehicles"], scenario["settings"]["system"]["subchannels"]) == (
        48,
        7,
    )
    assert decisions["decisions"] == episode["requests"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["solve", "absent.json"], "absent.json: cannot read"),
        (["compare", "analytc"], "did you mean 'analytic'"),
        (["compare", "enm", "enm"], "given twice"),
        (["compare", "analytic-continuous"], "use it in solve"),
        (["compare", "enm", "--episodes", "0"], "episodes: expected a whole number"),
        (["compare", "enm", "--seed", "-1"], "seed: expected a whole number"),
        (["compare", "enm", "--jobs", "0"], "jobs: expected a whole number"),
        (["compare", "enm", "--episode", "."], "the folder has no file"),
        (["compare", "."], "not a run folder"),
        (["record", "--out", "drive.txt"], "expected a name ending in"),
        (["record", "--out", "drive.json", "--epochs", "0"], "epochs: expected a whole number"),
        (
            ["train", "--out", "run", "--network", "cnn"],
            "network: no 'cnn'; expected one of: candidates",
        ),
        (["train", "--out", "run", "--labels", "5"], "need an expert"),
        (["compare", "enm", "--set", "vehicles"], "--set: expected KEY=VALUE"),
        (["compare", "enm", "--set", "subchannels=4"], "write system.subchannels"),
        (["sweep", "enm", "--vary", "rsus=1,x"], "rsus: should be a valid integer"),
        (["record", "--out", "drive.json", "--epochs", "15000"], "limit of 256 MB"),
        (["compare", "enm", "--time-limit", "0"], "time_limit_s: expected a number above 0"),
        (["inspect", "higway"], "did you mean 'highway'"),
    ],
)
def test_bad_input_gives_a_message_and_leaves_nothing(
    command, tmp_path, monkeypatch, arguments, words
):
    monkeypatch.chdir(tmp_path)
    status, printed, error = command(*arguments)
    assert (status, printed, list(tmp_path.iterdir())) == (1, "", [])
    assert words in error


def test_the_demo_trains_compares_and_draws_in_a_new_folder(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "runs/demo").mkdir(parents=True)
    status, printed, _ = command("demo", "--steps", 4096, "--episodes", 5)
    assert (status, printed.count("\ndemo PPO  "), printed.count("\nanalytic  ")) == (0, 1, 1)
    assert (
        "imitated 2,048 decisions of optimal, and then learned from the reward for 4,096" in printed
    )
    assert (tmp_path / "runs/demo-2/comparison.png").stat().st_size > 10_000
    again = v2x_gym.compare({"run": tmp_path / "runs/demo-2"}, episodes=5)["run"]["ratio"]
    assert re.search(rf"\ndemo PPO +{again:.3f} ", printed)


@pytest.mark.parametrize(
    "arguments",
    [
        ["compare", "exits.py", "--out", "file/a.csv"],
        ["compare", "exits.py", "--out", "folder.csv", "--overwrite"],
        ["compare", "exits.py", "--out", "a" * 300 + ".csv"],
        ["compare", "exits.py", "--report", "file/a.html"],
        ["compare", "exits.py", "--per-request", "file/a.csv"],
        ["sweep", "exits.py", "--vary", "rsus=1", "--out", "file/a.png"],
        ["animate", "exits.py", "--out", "file/a.gif"],
        ["record", "--epochs", "1000000", "--out", "file/a.json"],
        ["train", "--out", "file/run"],
    ],
)
def test_an_output_that_cannot_be_written_is_refused_before_the_work(
    command, tmp_path, monkeypatch, arguments
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").touch()
    (tmp_path / "folder.csv").mkdir()
    (tmp_path / "exits.py").write_text("raise SystemExit")
    status, _, error = command(*arguments)
    assert (status, "cannot write" in error, len(list(tmp_path.iterdir()))) == (1, True, 3)


def test_set_changes_the_scenario_of_each_command(command, tmp_path):
    flags = [
        "--scenario",
        "congested",
        "--set",
        "vehicle_count=9",
        "--set",
        "system.max_tx_power_w=null",
    ]
    assert command("record", "--out", tmp_path / "a.json", *flags)[0] == 0
    episode = v2x_gym.load_episode(tmp_path / "a.json")
    assert (len(episode.epochs[0].vehicles), episode.system.max_tx_power_w) == (9, None)
    compared = json.loads(command("compare", "enm", "--episodes", 1, "--json", *flags)[1])
    assert compared["title"].startswith("congested with vehicle_count=9")
    inspected = json.loads(command("inspect", *flags[1:], "--json")[1])
    assert inspected["settings"] == compared["settings"]["scenario"]
    assert inspected["settings"]["task_probability"] == 0.75


def test_the_help_names_every_preset(command):
    assert all(name in command("compare", "--help")[1] for name in PRESETS)
