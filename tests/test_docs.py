"""The examples of the README and the guide run as written, with less training."""

import re
import shlex

import pytest
from helpers import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    text = (ROOT / page).read_text().split("## rl_zoo3")[0]  # later recipes need other libraries
    shortened = re.sub(r"(episodes[= ])\d+", r"\g<1>3", re.sub(r"\b\d00_?000\b", "64", text))
    return re.findall(r"^```(\w+)\n(.*?)^```", shortened, re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize(
    "page",
    [
        "README.md",
        "docs/own-data.md",
        "docs/agents.md",
        "docs/recipes.md",
        "docs/online.md",
        "docs/own-problem.md",
        "docs/local.md",
        "docs/learning.md",
    ],
)
def test_the_examples_run(page, command, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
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
            if line.startswith("v2x-gym ") and line.split()[1] != "demo":
                status, output, error = command(*shlex.split(line, comments=True)[1:])
                assert status == 0, error
                printed += output
    proofs = 1 if "own-problem" in page else 2  # a user's cost has no optimum
    others = ("hindsight knows", "future 2 costs")
    assert printed.count("optimal is proven to 0.1%") >= proofs or any(map(printed.count, others))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_a_file_and_a_heading(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-").lower() for h in headings]
