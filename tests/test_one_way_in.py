"""A newcomer meets the manual's words, and only what we recommend."""

import re

import pytest
from helpers import ROOT

import v2x_gym

OLDER = re.compile(
    r"V2XMEC(Options|Offload|Joint)|parallel_env|structured|ppo-(imitation|online)"
    r"|ppo-general(?!-2)|[`'\" ]ppo[`'\",]|\bv[12]\b(?![\w\]])"
)
OUR_WORDS = re.compile(r"\b(epochs?|requests?|problem)\b", re.IGNORECASE)
FIRST_PAGES = ["README.md", "docs/results.md", "docs/start/*", "docs/guides/*", "docs/model/*"]
COMMANDS = ["demo", "train", "compare", "sweep", "suite", "solve", "animate", "export"]


def test_the_first_pages_name_nothing_older():
    pages = [page for pattern in FIRST_PAGES for page in ROOT.glob(pattern)]
    assert len(pages) > 10
    assert {page.name: found for page in pages if (found := OLDER.search(page.read_text()))} == {}


@pytest.mark.parametrize("name", COMMANDS)
def test_help_names_nothing_older(name, command):
    status, output, _ = command(name, "--help")
    assert (status, OLDER.search(output)) == (0, None)


@pytest.mark.parametrize(
    ("call", "advice"),
    [
        (lambda: v2x_gym.compare("best"), "optimal, priced, analytic"),
        (lambda: v2x_gym.compare("ppo-genera"), "did you mean 'ppo-general-2'"),
        (lambda: v2x_gym.compare("nearest_rsu"), "did you mean 'nearest-rsu'"),
        (lambda: v2x_gym.train("unused", network="cnn"), "candidates, mappo"),
        (lambda: v2x_gym.suite("greedy", version="4"), "the newest is 'v3'"),
        (lambda: v2x_gym.make_vec_env(2, env_id="V2X"), "use 'V2XMEC-v0'"),
        (lambda: v2x_gym.CandidateNetwork(weights="best"), "'ppo-general-2'"),
    ],
)
def test_an_error_suggests_only_what_we_recommend(call, advice):
    with pytest.raises(v2x_gym.InputError, match=advice) as caught:
        call()
    assert not OLDER.search(str(caught.value))


@pytest.mark.parametrize("scenario", ["congested", {"preset": "queue", "epochs": 8}])
def test_tables_print_the_manuals_words_and_programs_read_the_released_ones(scenario):
    where = {"scenario": scenario, "episodes": 2, "reference": "optimal"}
    comparison = v2x_gym.compare(["greedy", "analytic"], **where)
    curves = v2x_gym.sweep("greedy", {"system.subchannels": [20, 40]}, **where)
    solution = v2x_gym.solve(v2x_gym.record(scenario), "analytic")
    for result in (comparison, curves, solution, comparison.explain()):
        for text in (str(result), repr(result), result.to_markdown(), result.to_latex()):
            assert not OUR_WORDS.search(text), text
    assert comparison["analytic"]["observes"].startswith("problem")
    assert "requests" in comparison.to_dict()


def test_a_papers_table_says_in_a_sentence_what_a_policy_knew_and_gives_no_advice():
    where = {"scenario": {"preset": "online", "epochs": 6}, "episodes": 2, "reference": "optimal"}
    comparison = v2x_gym.compare("priced-learned", **where)
    curves = v2x_gym.sweep("priced-learned", {"system.subchannels": [40]}, **where)
    for latex in (comparison.to_latex(), curves.to_latex()):
        assert re.search(r"Information of priced-learned: [^.]*; hybrid with priced\.", latex)
        assert re.search(r"Information of optimal: [^.]*; it plans each time slot alone\.", latex)
        assert not re.search("observes|play more|use the preset", latex, re.IGNORECASE)
