"""Figures, tables and frames, as a paper and a notebook need them."""

import re
import sys

import numpy as np
import pytest
from matplotlib.figure import Figure

import v2x_gym
from v2x_gym.evaluation.presenting.labels import METRICS, PLOTS, SETTINGS
from v2x_gym.model.types import System

POLICIES = {"mine": ["greedy", "zero"], "analytic": "analytic", "random": "random"}


@pytest.fixture(scope="module")
def comparison():
    return v2x_gym.compare(POLICIES, scenario="delay", episodes=40)


@pytest.fixture(scope="module")
def curves():
    return v2x_gym.sweep(POLICIES, {"input_bits": [2e6, 6e6]}, episodes=15)


def test_the_fields_metrics_are_those_of_the_requests(comparison):
    rows, figures = comparison.requests["analytic"], comparison["analytic"]
    served = rows[rows["tier"] != "miss"]
    assert figures["completion_rate"] == pytest.approx(len(served) / len(rows))
    assert figures["delay_p95_s"] == pytest.approx(np.percentile(served["delay_s"], 95))
    assert figures["rsu_share"] == pytest.approx(np.mean(rows["tier"] == "rsu"))
    for key, (low, high) in comparison.intervals("random").items():
        assert low <= comparison["random"][key] <= high, key


@pytest.mark.parametrize("metric", PLOTS)
def test_each_plot_is_one_column_wide_and_has_words_on_its_axis(comparison, metric):
    figure = comparison.to_figure(metric=metric)
    [axes] = figure.axes
    assert figure.get_figwidth() == 3.5
    assert re.fullmatch(r"[^_]+(, (%|J|ms)|over optimal)", axes.get_xlabel())


def test_each_setting_that_can_vary_has_words():
    keys = {*v2x_gym.Scenario.model_fields, *(f"system.{key}" for key in System.model_fields)}
    assert keys - SETTINGS.keys() == {
        "format",
        "system",
        "trace",
        "workloads",
        "online",
        "rush",
        "waiting",
    }


def test_a_sweep_draws_into_a_users_axes_in_the_units_of_its_labels(curves):
    figure = Figure()
    left, right = figure.subplots(1, 2)
    assert curves.to_figure(metric="completion_rate", ax=right) is figure
    assert (left.has_data(), right.get_xlabel()) == (False, "task size, Mbit")
    percents = [100 * one["mine"]["completion_rate"] for one in curves.comparisons]
    assert right.get_lines()[0].get_xydata() == pytest.approx(np.transpose([[2, 6], percents]))


def test_lines_differ_in_grey_and_a_wild_one_leaves_the_axis(curves):
    [axes] = curves.to_figure(metric="ratio").axes
    lines = axes.get_legend().get_lines()
    assert len({line.get_marker() for line in lines}) == len(lines) == 4
    assert axes.get_ylim()[1] < min(one["random"]["ratio"] for one in curves.comparisons)
    assert "random (\u2191 to" in axes.get_legend().get_texts()[2].get_text()


def test_pdf_and_svg_are_vector_graphics_without_type_3_fonts(curves, tmp_path):
    curves.to_figure(metric="cost").savefig(tmp_path / "a.pdf")
    curves.to_figure(tmp_path / "a.svg", metric="cost")
    pdf = (tmp_path / "a.pdf").read_bytes()
    assert (b"/CIDFontType2" in pdf, b"/Type3" in pdf, b"/Subtype /Image" in pdf) == (
        True,
        False,
        False,
    )
    assert "<image" not in (tmp_path / "a.svg").read_text()


def test_a_note_says_where_each_delay_is_the_deadline(comparison, curves):
    assert "preset delay" in str(curves)
    assert "preset delay" not in str(comparison)
    with pytest.warns(v2x_gym.InputWarning, match="the deadline itself"):
        curves.to_figure(metric="delay")


def test_a_list_of_seeds_is_one_row_and_its_members_stay(comparison, curves):
    members = [comparison[f"mine #{n}"] for n in (1, 2)]
    assert comparison["mine"]["cost_j"] == pytest.approx(
        np.mean([one["cost_j"] for one in members])
    )
    low, high = comparison["mine"]["ratio_ci"]
    assert 0.999 < low < min(one["ratio_ci"][0] for one in members)
    assert high > members[0]["ratio_ci"][1]
    for result in (comparison, curves):
        assert "mine (2 seeds)" in str(result)
        assert "mine #1" not in str(result)
        assert "mine #1" in result.to_csv()
        assert list(result.to_pandas()["policy"].unique()) == [*POLICIES, "optimal"]


def test_results_display_in_a_notebook_and_have_a_short_repr(comparison, curves):
    episode = v2x_gym.record(seed=1)
    for result in (comparison, curves, episode, v2x_gym.solve(episode), comparison.explain()):
        assert re.fullmatch(r"<.{10,80}>", repr(result))
        assert "<table" in result._repr_html_()
        assert len(result.to_pandas()) > 2
    assert comparison.to_figure()._repr_png_()[0].startswith(b"\x89PNG")


def test_without_pandas_the_error_names_the_extra(comparison, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(v2x_gym.MissingExtraError, match=r"v2x-gym\[pandas\]"):
        comparison.to_pandas()


@pytest.mark.parametrize("kind", ["csv", "json", "markdown", "latex"])
def test_a_writer_takes_a_path_and_replaces_nothing_unasked(comparison, curves, kind, tmp_path):
    for index, result in enumerate((comparison, curves)):
        write, path = getattr(result, f"to_{kind}"), tmp_path / f"{index}.txt"
        write(str(path))
        assert path.read_text() == write()
        with pytest.raises(v2x_gym.InputError, match="already exists"):
            write(path)


def test_a_wide_latex_table_goes_on_in_a_second_block():
    swept = v2x_gym.sweep("zero", {"vehicles": list(range(20, 28))}, episodes=3, reference="greedy")
    assert swept.to_latex().count(r"\begin{tabular*}{\linewidth}") == 2


def test_the_command_checks_its_metric_before_any_work(command, tmp_path):
    words = "compare", "zero", "--episodes", 3, "--metric"
    assert "did you mean 'completion_rate'" in command(*words, "completion", "--out", "a.pdf")[2]
    assert "add --out" in command(*words, "tiers")[2]
    status, printed, _ = command(*words, "tiers", "--out", tmp_path / "a.svg", "--explain")
    assert (status, "J more than optimal" in printed) == (0, True)
    assert "share of tasks" in (tmp_path / "a.svg").read_text()


def test_every_metric_of_a_sweep_has_its_interval_in_the_frame(curves):
    assert {f"{key}_low" for key in METRICS} <= set(curves.to_pandas())


def test_the_distribution_of_delay_ends_at_the_completion_rate(comparison):
    lines = comparison.to_figure(metric="delay_cdf").axes[0].get_lines()
    percents = [100 * comparison[name]["completion_rate"] for name in comparison.labels]
    assert [line.get_ydata()[-1] for line in lines] == pytest.approx(percents)
    assert min(percents) < 90


@pytest.mark.parametrize(("values", "log"), [([20, 40], False), ([4, 20, 200], True)])
def test_a_sweep_names_a_log_axis_and_sets_its_error_bars_apart(values, log):
    swept = v2x_gym.sweep("zero", {"system.subchannels": values}, episodes=3, reference="greedy")
    [axes] = swept.to_figure(metric="cost").axes
    assert (axes.get_xscale() == "log", "log scale" in axes.get_xlabel()) == (log, log)
    axes.figure.draw_without_rendering()
    one, other = (axes.transData.transform(bars.get_segments()[0][0]) for bars in axes.collections)
    assert 1 < (other[0] - one[0]) * 72 / axes.figure.dpi < 4
    line = axes.get_lines()[0]
    assert line.get_transform().transform(line.get_xydata())[0, 0] == pytest.approx(one[0])


@pytest.mark.parametrize("name", ["runs/candidates-local-seed0", "WIDE MODEL WWW " * 5])
def test_long_names_stay_inside_each_figure(name):
    policies = {f"{name}{n}": policy for n, policy in enumerate(["random", "zero", "greedy"])}
    swept = v2x_gym.sweep(
        policies, {"vehicles": [20, 30]}, scenario="local", episodes=2, reference=f"{name}2"
    )
    compared, own = swept.comparisons[0], Figure((7.16, 4), layout="constrained")
    compared.to_figure(metric="tiers", ax=own.subplots(1, 2)[1])
    figures = [compared.to_figure(metric=metric) for metric in ("tiers", "energy_parts", "ratio")]
    figures += [swept.to_figure(metric="ratio"), v2x_gym.learning_curves({name: "ppo"}), own]
    for figure in figures:
        figure.draw_without_rendering()
        axes = figure.axes[-1]
        for part in filter(None, (axes.get_legend(), axes.xaxis.label)):
            assert all(
                figure.bbox.padded(1).contains(*xy) for xy in part.get_window_extent().corners()
            )


def test_delay_against_energy_has_each_policys_figures_and_says_how_many_it_served(comparison):
    [axes] = comparison.to_figure(metric="delay_energy").axes
    legend = [text.get_text() for text in axes.get_legend().get_texts()]
    for name, line, words in zip(comparison.labels, axes.lines, legend, strict=True):
        row = comparison[name]
        assert line.get_xydata().tolist() == [[1000 * row["delay_s"], row["energy_j"]]]
        served = int(re.search(r"(\d+)%\sserved", words)[1])
        assert served <= 100 * row["completion_rate"] < served + 1


def test_a_sweep_draws_delay_against_energy_in_the_order_of_its_values(command, tmp_path):
    weights = {"system.delay_weight": [40, 5, 20]}
    curves = v2x_gym.sweep("optimal", weights, scenario="delay", episodes=5)
    [axes] = curves.to_figure(metric="delay_energy").axes
    delays_ms, energies_j = axes.lines[0].get_xydata().T
    assert (np.diff(delays_ms) < 0).all() and (np.diff(energies_j) > 0).all()
    assert [text.get_text() for text in axes.texts] == ["5", "20", "40"]
    flags = ["--scenario", "delay", "--episodes", 2, "--metric", "delay_energy"]
    status, *_ = command(
        "sweep", "zero", "--vary", "fading=none,rician", *flags, "--out", tmp_path / "a.pdf"
    )
    assert status == 0 and (tmp_path / "a.pdf").read_bytes().startswith(b"%PDF")
