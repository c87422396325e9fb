"""The package's own rules."""

import ast
import graphlib
import re
import subprocess
import sys
from collections import Counter

import pytest
from helpers import ROOT

import v2x_gym

LAYERS = ["model", "solvers", "io", "scenarios", "simulation", "views", "rendering", "envs"]
LAYERS += ["policies", "evaluation", "training", "cli", "compat"]
TREES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        path.read_text()
    )
    for path in ROOT.glob("v2x_gym/**/*.py")
}


def imports(layer=""):
    """Each module of a folder, with each full name that it imports anywhere."""
    for module, tree in TREES.items():
        for node in ast.walk(tree) if module.startswith(f"v2x_gym.{layer}") else ():
            if isinstance(node, ast.Import | ast.ImportFrom):
                above = node.module.split(".") if isinstance(node, ast.ImportFrom) else []
                yield from ((module, above + own.name.split(".")) for own in node.names)


def test_the_layers_are_the_packages_folders():
    assert {path.parent.name for path in ROOT.glob("v2x_gym/[a-z]*/__init__.py")} == set(LAYERS)


@pytest.mark.parametrize("layer", LAYERS)
def test_each_folder_imports_only_from_those_before_it(layer):
    later = [["v2x_gym", name] for name in LAYERS[LAYERS.index(layer) + 1 :]]
    assert [(file, name) for file, name in imports(layer) if name[:2] in later] == []


def test_no_modules_import_each_other_in_a_circle():
    graph = graphlib.TopologicalSorter()
    for module, name in imports():
        graph.add(module, *({".".join(name), ".".join(name[:-1])} & TREES.keys() - {"v2x_gym"}))
    assert len(list(graph.static_order())) > 100


def test_the_recommended_way_loads_nothing_that_is_kept_for_earlier_releases():
    program = (
        "import sys, gymnasium as gym, v2x_gym\n"
        "gym.make('V2XMEC-v0', action='candidates').reset(seed=0)\n"
        "v2x_gym.compare(['greedy', 'ppo-general-2'], episodes=2)\n"
        "print([name for name in sys.modules if name.startswith('v2x_gym.compat')])"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "[]"


def test_the_simulation_and_its_views_take_only_spaces_from_gymnasium():
    used = [*imports("simulation"), *imports("views")]
    assert {tuple(name) for _, name in used if name[0] == "gymnasium"} == {("gymnasium", "spaces")}


def test_no_current_environment_calls_a_solver():
    used = [*imports("simulation"), *imports("views"), *imports("envs")]
    assert [module for module, name in used if name[:2] == ["v2x_gym", "solvers"]] == []


def test_few_files_know_the_tiers():
    tiers = {"V2V", "RSU", "LOCAL", "MISS", "WAIT"}
    users = {module for module, name in imports() if name[-1] in tiers and ".compat." not in module}
    assert len(users) <= 10, users


def test_no_two_classes_have_one_name():
    names = Counter(
        node.name
        for tree in TREES.values()
        for node in tree.body
        if isinstance(node, ast.ClassDef) and not node.name.startswith("_")
    )
    assert [name for name, count in names.items() if count > 1] == []


def test_a_misspelt_field_of_a_record_fails_mypy(tmp_path):
    (tmp_path / "wrong.py").write_text(
        "from v2x_gym.model.records import Instance\n"
        "def read(problem: Instance) -> None:\n"
        "    print(problem.vehicles[problem.queue[0]].deadline_s, problem.resources['free'])\n"
        "    print(problem.paths[problem.queue[0], 1].dwel_s)\n"
        "    print(problem.resources['fre'])\n"
    )
    flags = ["--follow-imports=silent", "--no-site-packages", f"--cache-dir={tmp_path}"]
    command = [sys.executable, "-m", "mypy", *flags, tmp_path / "wrong.py"]
    printed = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    assert re.findall(r'wrong.py:(\d): error: "(\w+)" has no', printed) == [
        ("4", "PathRow"),
        ("5", "ResourceRow"),
    ]


def test_the_interface_page_lists_exactly_the_public_names():
    table = (ROOT / "docs/reference/api.md").read_text().split("| topic |")[1]
    assert set(re.findall(r"`(\w+)`", table)) == set(v2x_gym.__all__)
    pages = "".join(page.read_text() for page in ROOT.glob("docs/reference/**/*.md"))
    assert set(re.findall(r"^::: v2x_gym\.(\w+)$", pages, re.MULTILINE)) == set(v2x_gym.__all__)
