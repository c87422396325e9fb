"""Each public name says what it takes and gives, with an example that runs."""

import doctest
import inspect
import re
import warnings

import gymnasium as gym
import pytest

import v2x_gym


@pytest.mark.parametrize("name", v2x_gym.__all__)
def test_its_docstring_is_complete_and_its_examples_run(name, tmp_path, monkeypatch):
    public = getattr(v2x_gym, name)
    assert "Examples:" in public.__doc__
    if inspect.isfunction(public):
        signature = inspect.signature(public)
        listed = re.findall(
            r"^    \**(\w+): ", inspect.getdoc(public).split("Returns:")[0], re.MULTILINE
        )
        assert [one for one in listed if one in signature.parameters] == list(signature.parameters)
        assert ("Returns:" in public.__doc__) == (signature.return_annotation is not None)
    monkeypatch.chdir(tmp_path)
    runner, names = doctest.DocTestRunner(), {"v2x_gym": v2x_gym, "gym": gym}
    with warnings.catch_warnings():
        for examples in doctest.DocTestFinder().find(public, name, globs=names):
            assert runner.run(examples).failed == 0
