import numpy as np
import pytest

import v2x_gym
from v2x_gym.policies.neural.runs import SHIPPED, read_run


def log(path, reward, episodes=200):
    rows = "".join(f"{reward},8,{n}\n" for n in range(episodes))
    path.parent.mkdir(exist_ok=True)
    path.write_text('#{"t_start": 1.5, "env_id": "V2XMEC-v0"}\nr,l,t\n' + rows)
    return path


def test_a_runs_curve_begins_at_step_0_and_has_the_experts_levels():
    run = read_run(SHIPPED / "ppo")
    curve, analytic, optimal = v2x_gym.learning_curves(SHIPPED / "ppo").axes[0].get_lines()
    unit_j = run.levels_j["optimal"]
    assert curve.get_xydata()[0] == pytest.approx([0, run.progress.curve[0].cost_j / unit_j])
    assert (analytic.get_ydata()[0], optimal.get_ydata()[0]) == (
        run.levels_j["analytic"] / unit_j,
        1,
    )


def test_logs_of_several_seeds_become_their_mean(tmp_path):
    log(tmp_path / "b/0.monitor.csv", -3), log(tmp_path / "b/1.monitor.csv", -3)
    [axes] = v2x_gym.learning_curves([log(tmp_path / "a.monitor.csv", -1), tmp_path / "b"]).axes
    [(steps, returns)] = (line.get_data() for line in axes.get_lines())
    assert (steps[0], steps[-1], axes.get_ylabel()) == (0, 1600, "return per episode")
    assert returns == pytest.approx(np.full(len(steps), -2))


def test_with_its_scenario_a_log_is_drawn_as_a_cost(tmp_path):
    scenario = {"vehicles": 8, "system": {"miss_penalty_j": 20}}
    figure = v2x_gym.learning_curves(log(tmp_path / "monitor.csv", -0.8), scenario=scenario)
    curve, analytic, _ = figure.axes[0].get_lines()
    optimal_j = v2x_gym.compare("optimal", scenario=scenario, episodes=300)["optimal"]["cost_j"]
    assert curve.get_ydata()[0] == pytest.approx(0.8 * 20 / 8 / optimal_j, 0.15)
    assert analytic.get_ydata()[0] > 1


@pytest.mark.parametrize(
    ("runs", "words"),
    [
        ("absent.csv", "absent.csv"),
        (".", "neither a run.json nor a monitor.csv"),
        ("other.csv", "no header with the columns r, l and t"),
        ({"a": []}, "expected a path or a list of paths"),
        (["ppo", "ppo-online"], "all online or all not"),
    ],
)
def test_what_has_no_curve_is_refused(runs, words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "other.csv").write_text("a,b\n1,2\n")
    with pytest.raises(v2x_gym.InputError, match=words):
        v2x_gym.learning_curves(runs)
