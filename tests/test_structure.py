"""The package's own rules."""

import ast
import re

import pytest
from helpers import ROOT

import v2x_gym

LAYERS = [
    "model",
    "solvers",
    "scenarios",
    "simulation",
    "rendering",
    "envs",
    "policies",
    "evaluation",
    "training",
    "cli",
]


def imports(layer):
    """Each file of a folder, with each full name that it imports."""
    for path in (ROOT / "v2x_gym" / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                above = node.module.split(".") if isinstance(node, ast.ImportFrom) else []
                yield from ((path.name, above + own.name.split(".")) for own in node.names)


def test_the_layers_are_the_packages_folders():
    assert {path.parent.name for path in ROOT.glob("v2x_gym/[a-z]*/__init__.py")} == set(LAYERS)


@pytest.mark.parametrize("layer", LAYERS)
def test_each_folder_imports_only_from_those_before_it(layer):
    later = [["v2x_gym", name] for name in LAYERS[LAYERS.index(layer) + 1 :]]
    assert [(file, name) for file, name in imports(layer) if name[:2] in later] == []


def test_the_simulation_takes_only_spaces_from_gymnasium():
    used = {tuple(name) for _, name in imports("simulation") if name[0] == "gymnasium"}
    assert used == {("gymnasium", "spaces")}


def test_only_the_discrete_form_and_the_hybrid_call_a_solver_in_step():
    used = [*imports("simulation"), *imports("envs")]
    assert {file for file, name in used if name[:2] == ["v2x_gym", "solvers"]} == {
        "offload.py",
        "prices.py",
    }


def test_nothing_builds_on_what_is_kept_for_earlier_releases():
    users = {file for layer in LAYERS for file, name in imports(layer) if "older" in name}
    assert users <= {path.name for path in ROOT.glob("v2x_gym/*/older/*.py")}


def test_the_interface_page_lists_exactly_the_public_names():
    page = (ROOT / "docs/reference/api.md").read_text()
    assert set(re.findall(r"^\| `v2x_gym\.(\w+)", page, re.MULTILINE)) == set(v2x_gym.__all__)
    assert set(re.findall(r"^::: v2x_gym\.(\w+)", page, re.MULTILINE)) == set(v2x_gym.__all__)
