"""The examples of the README and the guide run as written, with less training."""

import json
import re
import runpy
import shlex

import gymnasium as gym
import pytest
from helpers import ROOT

import v2x_gym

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
    text = re.sub(r"(--network mappo .*)", r"\1 --steps 64", text)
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
    assert "optimal is proven to 0.1%" in printed or "hindsight knows" in printed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_to_a_file_and_a_heading(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-").lower() for h in headings]


def figures(page):
    """The first number of each cell, by the names of its row and its column."""
    found = {}
    for table in re.findall(r"(?:^\|.*\n)+", (ROOT / page).read_text(), re.MULTILINE):
        lines = table.replace("`", "").splitlines()
        header, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in lines)
        for name, *cells in rows:
            for title, cell in zip(header[1:], cells, strict=False):
                if re.match(r"\d\.\d{3}|-$", cell):
                    found[name, title] = re.sub(r" \[.*\]", "", cell)
    return found


def test_the_readmes_figures_are_those_of_the_results_page():
    headline = figures("README.md")
    assert len(headline) >= 30
    assert headline.items() <= figures("docs/results.md").items()


def test_the_manual_stays_short():
    cells = (json.loads(one.read_text())["cells"] for one in ROOT.glob("docs/tutorials/*.ipynb"))
    texts = ["".join(c["source"]) for own in cells for c in own if c["cell_type"] == "markdown"]
    assert sum(len(text.split()) for text in (*texts, *(p.read_text() for p in PAGES))) < 30_000


def test_each_page_gives_the_present_version():
    version = v2x_gym.__version__
    assert f"Version {version}" in (ROOT / "README.md").read_text()
    assert f"version: {version}" in (ROOT / "CITATION.cff").read_text()
    assert re.search("^## (.*)", (ROOT / "CHANGELOG.md").read_text(), re.MULTILINE)[1] == version


@pytest.mark.parametrize("view", ["flat", "candidates", "discrete"])
def test_the_manual_defines_each_column_of_an_observation(view):
    columns = runpy.run_path(str(ROOT / "docs/columns.py"))["columns"]
    text = columns(view) + columns("flat") * (view == "candidates")
    action = "continuous" if view == "flat" else view
    env = gym.make("V2XMEC-v0", scenario="road-queue", action=action).unwrapped
    tables = [env.observation_names] if view == "flat" else env.observation_columns.values()
    names = {name.split(".")[-1] for table in tables for name in table}
    assert len(names) > 20
    assert {name for name in names if f"`{name}`" not in text} <= {"miss_cost"}


def test_the_tutorial_trains_as_the_readme_does():
    readme, tutorial = (
        (ROOT / name).read_text() for name in ("README.md", "docs/tutorials/2-train-ppo.ipynb")
    )
    lines = re.findall(r"^settings \|?= .*", readme, re.MULTILINE)
    assert [line in tutorial for line in lines] == [True, True]
