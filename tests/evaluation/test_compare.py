import csv
import io
import itertools
import json
import re

import gymnasium as gym
import numpy as np
import pytest
from helpers import Zero, case, cost_through_step, small_episode

import v2x_gym
from v2x_gym.evaluation.statistics import ratio, resample, resample_seeds
from v2x_gym.scenarios.seeds import EVALUATION, TRAINING, VALIDATION, seed_block


@pytest.fixture(scope="module")
def comparison():
    return v2x_gym.compare(
        {"zero": Zero(), "paper": "analytic", "random": "random"}, episodes=120, seed=5
    )


def test_all_policies_meet_the_same_requests_and_none_beats_the_bound(comparison):
    best = comparison.results["optimal"]
    for results in comparison.results.values():
        assert results["requests"].tolist() == best["requests"].tolist()
        assert (results["cost_j"] >= best["lower_bound_j"]).all()
    assert comparison["random"]["ratio"] > 2.5 * comparison["paper"]["ratio"]


def test_an_episode_can_be_replayed_from_its_seed(comparison):
    played_j = cost_through_step(
        gym.make("V2XMEC-v0"), "analytic", comparison.episodes[110]["seed"]
    )
    assert played_j == pytest.approx(comparison.results["paper"]["cost_j"][110], 1e-8)


def test_the_figures_add_up(comparison):
    row, results = comparison["zero"], comparison.results["zero"]
    assert row["upload_j"] + row["wire_j"] + row["compute_j"] == pytest.approx(row["energy_j"])
    assert row["miss_rate"] + row["v2v_share"] + row["rsu_share"] == pytest.approx(1)
    assert row["ratio"] == pytest.approx(
        results["cost_j"].sum() / comparison.results["optimal"]["cost_j"].sum()
    )
    assert row["ratio_ci"][0] < row["ratio"] < row["ratio_ci"][1]
    more = comparison.difference("zero", "paper")
    assert more["cost_j"] == pytest.approx(row["cost_j"] - comparison["paper"]["cost_j"])
    assert more["cost_j_ci"][0] > 0


def test_the_paired_interval_covers_the_truth_about_95_times_in_100():
    rng, covered = np.random.default_rng(0), 0
    for _ in range(200):
        below = rng.gamma(4, size=100)
        _, (low, high) = ratio(*resample(np.array([below * rng.normal(1.1, 0.05, 100), below])))
        covered += low < 1.1 < high
        assert high - low < 0.04  # unpaired, it would be ten times as wide
    assert 180 <= covered <= 198


@pytest.mark.parametrize(("unseen_j", "least", "most"), [(0, 0, 0.88), (10, 0.93, 1)])
def test_one_more_miss_keeps_the_interval_true_where_rare_misses_dominate(unseen_j, least, most):
    """One episode in a hundred costs a penalty more, as with a learned policy on highway."""
    rng, covered = np.random.default_rng(0), []
    for _ in range(300):
        below = rng.gamma(8, 0.8, 200)
        above, below = resample(np.array([1.01 * below + 10 * (rng.random(200) < 0.01), below]))
        _, (low, high) = ratio(above._replace(unseen=unseen_j), below)
        covered.append(low < 1.01 + 0.1 / 6.4 < high)
    assert least <= np.mean(covered) <= most


def test_the_interval_of_a_count_is_garwoods():
    misses, episodes = resample(np.array([np.arange(5000) < 3, np.ones(5000)], float))
    _, ends = ratio(misses._replace(unseen=1), episodes)
    assert 5000 * np.array(ends) == pytest.approx([0.619, 8.767], 0.1)


def test_compare_allows_for_a_miss_that_it_has_not_seen(comparison):
    results, best = comparison.results["paper"], comparison.results["optimal"]
    _, plain = ratio(*resample(np.array([results["cost_j"], best["cost_j"]])))
    low, high = comparison["paper"]["ratio_ci"]
    assert low == pytest.approx(plain[0])
    assert high > plain[1] + 10 / best["cost_j"].sum()
    [note] = [line for line in str(comparison).splitlines() if line.startswith("Too few misses")]
    assert ("paper" in note, "random" in note) == (True, False)


def test_each_table_says_what_each_policy_observes():
    policies = {"a": "analytic", "g": "greedy", "p": "ppo", "r": "random", "z": Zero()}
    compared = v2x_gym.compare(policies, episodes=1, reference="a")
    seen = ["problem", "options", "options", "nothing", "flat"]
    assert [row["observes"] for row in compared.to_dict()["policies"]] == seen
    assert [row["observes"] for row in csv.DictReader(io.StringIO(compared.to_csv()))] == seen
    printed = ["full state", "listed choices", "listed choices", "nothing", "flat vector"]
    for text in (str(compared), compared.to_markdown()):
        assert re.findall(rf"\d[ |]+({'|'.join(printed)})", text) == printed
    assert re.findall("Information of ([^:]*)", compared.to_latex()) == ["a", "g, p", "r", "z"]


def test_the_rows_of_the_requests_are_the_steps_of_the_environment(comparison):
    env = gym.make("V2XMEC-v0").unwrapped
    env.reset(seed=comparison.episodes[101]["seed"])
    rows = csv.DictReader(io.StringIO(comparison.to_csv("request")))
    rows = [row for row in rows if (row["policy"], row["episode"]) == ("zero", "101")]
    assert [row["vehicle"] for row in rows] == env.pending
    for row in rows:
        decision = env.preview(np.zeros(13)).decision
        info = env.step(np.zeros(13))[4]
        assert info.pop("expired") == 0
        assert {key: row[key] for key in info} == {key: str(value) for key, value in info.items()}
        assert (row["helper"] or None, row["subtasks"]) == (
            decision.helper,
            " + ".join(map(str, decision.subtasks)),
        )


def test_the_interval_across_seeds_is_students():
    columns = np.array([[np.full(50, cost), np.ones(50)] for cost in (11.0, 12.0, 13.0)])
    mean, ends = ratio(*resample_seeds(columns, "mine"))
    assert (mean, ends) == (12, pytest.approx([12 - 2.4841, 12 + 2.4841], abs=0.4))
    grouped = v2x_gym.compare({"mine": [Zero(), "enm"]}, episodes=5).to_dict()
    [group] = grouped["seed_groups"]
    assert group["ratio"] == pytest.approx(
        np.mean([row["ratio"] for row in grouped["policies"][:2]])
    )


def test_the_interval_over_seeds_and_episodes_covers_the_truth():
    rng, covered = np.random.default_rng(0), 0
    for trial in range(200):
        below, skills = rng.gamma(4, size=40), rng.normal(1.1, 0.02, (3, 1))
        above = below * (skills + rng.normal(0, 0.1, 40) + rng.normal(0, 0.05, (3, 40)))
        sums = resample_seeds(np.stack([above, np.tile(below, (3, 1))], axis=1), str(trial))
        low, high = ratio(*sums)[1]
        covered += low < 1.1 < high
    assert 186 <= covered <= 199


def test_names_stay_text_in_every_format():
    name = "=1+1 <b>|&_%\n\x1b[31m"
    compared = v2x_gym.compare({name: "enm"}, episode=small_episode())
    assert json.loads(json.dumps(compared.to_dict()))["policies"][0]["name"] == name
    assert next(csv.DictReader(io.StringIO(compared.to_csv())))["policy"] == "'" + name
    assert r"| =1+1 \<b\>\|\&\_%\\n" in compared.to_markdown()
    assert r"=1+1 \textless{}b\textgreater{}\textbar{}\&\_\%" in compared.to_latex()
    assert "\x1b" not in str(compared)


def test_the_csv_has_a_row_for_each_policy_and_epoch():
    path, expected = case("highway")
    rows = list(csv.DictReader(io.StringIO(v2x_gym.compare("enm", episode=path).to_csv())))
    assert [(row["policy"], row["epoch"]) for row in rows[7:9]] == [("enm", "7"), ("optimal", "0")]
    assert [float(row["cost_j"]) for row in rows[8:]] == pytest.approx(
        [e["cost_j"] for e in expected], 1e-3
    )


def test_a_policy_that_serves_nothing_has_no_energy_and_valid_json():
    compared = v2x_gym.compare("enm", scenario={"deadline_s": 0.001}, episodes=2)
    assert (compared["enm"]["energy_j"], compared["enm"]["ratio"]) == (None, 1)
    assert json.dumps(compared.to_dict(), allow_nan=False)


def test_seeds_of_different_runs_and_purposes_never_meet():
    blocks = [
        seed_block(p, seed, 10**7)
        for seed in (0, 1, 2**32 - 1)
        for p in (TRAINING, VALIDATION, EVALUATION)
    ]
    assert 2**32 < blocks[0].start < blocks[-1].stop < 2**63
    assert all(one.stop <= other.start for one, other in itertools.pairwise(blocks))


@pytest.mark.parametrize("scenario", ["highway", {"preset": "online", "epochs": 5}])
def test_one_episode_has_no_interval_and_says_so(scenario):
    settings = {"scenario": scenario, "episodes": 1, "reference": "priced"}
    comparison = v2x_gym.compare(["greedy", "random"], **settings)
    assert [comparison[name]["ratio_ci"] for name in comparison.results] == [None] * 3
    assert set(comparison.intervals("greedy").values()) == {None}
    assert comparison.difference("greedy", "random")["cost_j_ci"] is None
    swept = v2x_gym.sweep(["greedy"], {"vehicles": [20, 30]}, **settings)
    for text in (str(comparison), comparison.to_latex(), str(swept)):
        assert "One episode gives no interval" in text
    assert "no interval" in comparison.to_figure().axes[0].get_xlabel()


@pytest.mark.parametrize("given", ["priced", ["priced"]])
def test_a_reference_under_another_name_is_shown_once_and_keeps_both_names(given):
    compared = v2x_gym.compare({"Rule": given, "z": "zero"}, reference="priced", episodes=3)
    assert (list(compared.labels), compared.reference) == (["Rule", "z"], "Rule")
    assert len(compared.to_dict()["policies"]) == 2
    assert compared["priced"]["ratio"] == compared["Rule"]["ratio"] == 1
    assert len(compared.results["priced"]) == 3
    assert compared.explain(against="priced").name == "z"


def test_a_policy_behind_wrappers_or_among_seeds_is_not_the_reference():
    wrappers = {"a": gym.wrappers.RecordEpisodeStatistics}
    policies = {"a": "greedy", "b": ["greedy", "zero"]}
    compared = v2x_gym.compare(policies, wrappers=wrappers, reference="greedy", episodes=2)
    assert list(compared.labels) == ["a", "b", "greedy"]


@pytest.mark.parametrize(
    ("miss_j", "ratio", "words"), [(1.0, "2.000", "have no interval"), (0.0, "-", "is no ratio")]
)
def test_a_reference_that_hardly_costs_anything_still_gives_every_output(miss_j, ratio, words):
    swept = v2x_gym.sweep(
        "random",
        {"system.subchannels": [100]},
        scenario="local",
        cost=lambda tasks: miss_j * tasks.missed,
        reference="greedy",
        episodes=2,
    )
    [compared] = swept.comparisons
    assert re.search(rf"^random +{ratio} ", str(compared), re.MULTILINE)
    for result in (compared, swept):
        assert words in str(result) and words in result.to_latex()
        assert result.to_pandas()["ratio_low"].isna().all()
        assert json.loads(result.to_json())["reference"] == "greedy"
        assert result.to_figure(metric="ratio").axes
    assert words in compared.to_html()


def test_a_ratio_has_no_interval_if_its_divisor_may_be_negative():
    assert ratio(*resample(np.array([[1.0, 1, 1, 1], [3, -3, 2, -1]]))) == (4, None)
