"""The examples of the README and the guide run as written, with less training."""

import re
import shlex

import pytest
from helpers import ROOT

PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/**/*.md"))]
WITH_EXAMPLES = [
    "README.md",
    "docs/model/online.md",
    "docs/model/road.md",
    "docs/model/vehicles.md",
]
WITH_EXAMPLES += sorted(str(page.relative_to(ROOT)) for page in ROOT.glob("docs/guides/*.md"))


def blocks(page):
    text = (ROOT / page).read_text()
    text = text.split("## rl_zoo3")[0].split("On SLURM")[0]  # these need other libraries
    shortened = re.sub(r"(episodes[= ])\d+", r"\g<1>3", re.sub(r"\b\d00_?000\b", "64", text))
    return re.findall(r"^```(\w+)\n(.*?)^```", shortened, re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", WITH_EXAMPLES)
def test_the_examples_run(page, command, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("v2x_gym.evaluation.playing.episode_sets.DEFAULT_EPISODES", 3)
    for folder in ("eval", "agents"):
        (tmp_path / folder).symlink_to(ROOT / folder)
    printed, names = "", {}
    for language, code in blocks(page):
        if language == "python":
            exec(code, names)
            printed += capsys.readouterr().out
        elif language == "yaml":
            (tmp_path / code.split()[1]).write_text(code)  # its first line names it
        for line in code.replace("\\\n", " ").splitlines():
            if language == "sh" and line.startswith("v2x-gym ") and line.split()[1] != "demo":
                status, output, error = command(*shlex.split(line, comments=True)[1:])
                assert status == 0, error
                printed += output
    others = ("hindsight knows", "future 2 costs")
    assert printed.count("optimal is proven to 0.1%") or any(map(printed.count, others))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_to_a_file_and_a_heading(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-").lower() for h in headings]


def table_after(page, words):
    """The first table after some words, as cells by the names of their row and column."""
    text = (ROOT / page).read_text().split(words, 1)[1]
    lines = re.search(r"(^\|.*\n)+", text, re.MULTILINE)[0].replace("`", "").splitlines()
    header, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in lines)
    return {row[0]: dict(zip(header[1:], row[1:], strict=True)) for row in rows}


def test_the_readmes_figures_are_those_of_the_results_page():
    results = table_after("docs/results.md", "## The suite")
    headline = table_after("README.md", "suite v2")
    assert len(headline) >= 5
    for name, cells in headline.items():
        del cells["how it was made"]
        for title, cell in cells.items():
            column = "geometric mean" if title == "all nine" else title
            assert cell == results[name][column].split()[0], (name, title)


def test_the_tutorial_trains_as_the_readme_does():
    readme, tutorial = (
        (ROOT / name).read_text() for name in ("README.md", "docs/tutorials/2-train-ppo.ipynb")
    )
    lines = re.findall(r"^(?:settings|model) = .*", readme, re.MULTILINE)
    assert [line in tutorial for line in lines] == [True, True]
