import numpy as np
import pytest

import v2x_gym
from v2x_gym.policies.neural.runs import read_run, shipped_runs


def log(path, reward, episodes=200, start=1.5, **columns):
    more = "".join(f",{value}" for value in columns.values())
    rows = "".join(f"{reward},8,{n}{more}\n" for n in range(episodes))
    header = ",".join(["r,l,t", *columns])
    path.parent.mkdir(exist_ok=True)
    path.write_text(f'#{{"t_start": {start}, "env_id": "V2XMEC-v0"}}\n{header}\n{rows}')
    return path


@pytest.fixture
def quick_experts(monkeypatch):
    def compare(names, episodes, **arguments):
        return v2x_gym.compare(names, episodes=20, **arguments)

    monkeypatch.setattr("v2x_gym.evaluation.curves.compare", compare)


def curve_of(runs, **arguments):
    [axes] = v2x_gym.learning_curves(runs, **arguments).axes
    return axes.get_ylabel(), axes.get_lines()[0].get_ydata()


def test_a_runs_curve_begins_at_step_0_and_has_the_experts_levels():
    run = read_run(shipped_runs()["ppo"])
    curve, analytic, optimal = v2x_gym.learning_curves(shipped_runs()["ppo"]).axes[0].get_lines()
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


def test_a_log_is_divided_by_the_optimum_of_its_own_cost_and_traffic(tmp_path, quick_experts):
    def doubled(traffic, rng):
        traffic.cycles *= 2

    def cycles(tasks):
        return 1e-9 * tasks.cycles

    scenario = {"vehicles": 8, "subtasks": 2, "cycles": 1e9, "system": {"miss_penalty_j": 10}}
    path = log(tmp_path / "monitor.csv", -4.8)  # 6 J a task, where each now costs 4 J
    label, values = curve_of(path, scenario=scenario, traffic=doubled, cost=cycles)
    assert (label, values) == ("cost over optimal", pytest.approx(1.5))


@pytest.mark.parametrize("appended", [False, True])
def test_logs_that_follow_each_other_are_drawn_in_that_order(tmp_path, appended):
    first, later = (
        log(tmp_path / "b.monitor.csv", -3),
        log(tmp_path / "a.monitor.csv", -1, start=900),
    )
    if appended:
        first.write_text(first.read_text() + later.read_text().partition("r,l,t\n")[2])
        later.unlink()
    _, values = curve_of(tmp_path)
    assert (set(values[:8]), set(values[-8:])) == ({-3}, {-1})


def test_a_log_without_its_start_among_others_is_pointed_out(tmp_path):
    log(tmp_path / "a.monitor.csv", -1), log(tmp_path / "b.monitor.csv", -1, start="null")
    with pytest.warns(v2x_gym.InputWarning, match="b.monitor.csv: it has no t_start"):
        curve_of(tmp_path)


def test_the_episodes_cost_takes_the_place_of_a_shaped_return(tmp_path, quick_experts):
    scenario = {"vehicles": 8, "system": {"miss_penalty_j": 20}}
    shaped = log(tmp_path / "a.monitor.csv", 7.2, cost_j=3, episode_cost_j=16)
    assert curve_of(shaped) == ("cost per episode, J", pytest.approx(16))
    log(tmp_path / "b.monitor.csv", -0.8, start=900)  # the same cost, as a plain return
    _, values = curve_of(tmp_path, scenario=scenario)
    assert values == pytest.approx(values[-1])
    with pytest.raises(v2x_gym.InputError, match="only some of its logs have episode_cost_j"):
        curve_of(tmp_path)


@pytest.mark.parametrize("scenario", [None, "highway"])
def test_a_shaped_return_without_the_cost_is_refused(tmp_path, scenario):
    with pytest.raises(v2x_gym.InputError, match=r'shaped.*info_keywords=\("episode_cost_j",\)'):
        curve_of(log(tmp_path / "monitor.csv", 7.2, cost_j=3), scenario=scenario)
