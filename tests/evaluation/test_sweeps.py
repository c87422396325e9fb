import csv
import json

import pytest

import v2x_gym

KEY = "system.subchannels"


@pytest.fixture(scope="module")
def curves():
    return v2x_gym.sweep(["enm"], {KEY: [80, 20]}, changes={"vehicles": 20}, episodes=30, seed=3)


def test_each_point_is_the_comparison_at_that_value(curves):
    alone = v2x_gym.compare(
        "enm", scenario={"vehicles": 20, "system": {"subchannels": 20}}, episodes=30, seed=3
    )
    [point] = [p for p in curves.to_dict()["points"] if (p["value"], p["policy"]) == (20, "enm")]
    for key in ("cost_j", "energy_j", "delay_s", "miss_rate", "ratio"):
        assert point[key] == alone["enm"][key]
        assert point[f"{key}_ci"][0] <= point[key] <= point[f"{key}_ci"][1]
    assert point["requests"] == alone.to_dict()["requests"]
    assert curves.comparisons[0].episodes == curves.comparisons[1].episodes


def test_the_figure_draws_the_points_in_the_order_of_their_values(curves):
    line, *_ = curves.to_figure().axes[0].get_lines()
    costs_j = [comparison["enm"]["cost_j"] for comparison in curves.comparisons]
    assert line.get_xydata().tolist() == [[20, costs_j[1]], [80, costs_j[0]]]


def test_the_command_saves_each_format_and_counts_the_requests(command, tmp_path):
    outs = [word for name in ("a.csv", "a.json", "a.png") for word in ("--out", tmp_path / name)]
    flags = [
        "--vary",
        "vehicle_cpu_hz=[1e9,2e9],[3e9,1e10]",
        "--set",
        "vehicle_count=6",
        "--jobs",
        2,
    ]
    assert (
        command("sweep", "random", "--reference", "random", "--episodes", 20, *flags, *outs)[0] == 0
    )
    slow, fast = csv.DictReader((tmp_path / "a.csv").read_text().splitlines())
    assert float(slow["requests_per_episode"]) > 2 * float(fast["requests_per_episode"])
    assert float(slow["cost_j_low"]) < float(slow["cost_j"]) < float(slow["cost_j_high"])
    assert json.loads((tmp_path / "a.json").read_text())["values"] == [[1e9, 2e9], [3e9, 1e10]]
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_a_setting_that_changes_nothing_is_pointed_out():
    with pytest.warns(v2x_gym.InputWarning, match="vehicles changed nothing"):
        v2x_gym.sweep("enm", {"vehicles": [5, 9]}, changes={"vehicle_count": 6}, episodes=2)


@pytest.mark.parametrize(
    ("vary", "words"),
    [
        ({"subchannels": [1]}, "write system.subchannels"),
        ({"system.subchanels": [1]}, "did you mean 'subchannels'"),
        ({"rsus.count": [1]}, "no such setting"),
        ({"vehicles": [10, -1]}, "vehicles: should be greater than 0"),
        ({"vehicles": 10}, "expected a list of values"),
        ({"vehicles": [1], "rsus": [1]}, "expected one setting"),
    ],
)
def test_a_bad_value_is_refused_before_any_is_played(vary, words):
    class Unreachable:
        def plan(self, problem):
            pytest.fail("it was played")

    with pytest.raises(v2x_gym.InputError, match=words):
        v2x_gym.sweep(Unreachable(), vary)


def test_the_released_columns_of_the_csv_keep_their_places(curves):
    assert curves.to_csv().startswith(
        f"{KEY},policy,observes,requests,requests_per_episode,cost_j,energy_j,delay_s,miss_rate,"
        "ratio,cost_j_low,cost_j_high,energy_j_low,energy_j_high,delay_s_low,delay_s_high,"
        "miss_rate_low,miss_rate_high,ratio_low,ratio_high,"
    )
