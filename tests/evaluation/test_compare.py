import csv
import io
import itertools
import json

import gymnasium as gym
import numpy as np
import pytest
from helpers import Zero, case, cost_through_step, small_episode

import v2x_gym
from v2x_gym.evaluation.statistics import mean_over_seeds, ratio_of_sums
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
    assert played_j == comparison.results["paper"]["cost_j"][110]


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
        _, (low, high) = ratio_of_sums(below * rng.normal(1.1, 0.05, 100), below)
        covered += low < 1.1 < high
        assert high - low < 0.04  # unpaired, it would be ten times as wide
    assert 180 <= covered <= 198


def test_the_interval_across_seeds_is_students():
    assert mean_over_seeds([1, 2, 3]) == (2, pytest.approx([2 - 2.4841, 2 + 2.4841], 1e-3))
    grouped = v2x_gym.compare({"mine": [Zero(), "enm"]}, episodes=5).to_dict()
    [group] = grouped["seed_groups"]
    assert group["ratio"] == pytest.approx(
        np.mean([row["ratio"] for row in grouped["policies"][:2]])
    )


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
