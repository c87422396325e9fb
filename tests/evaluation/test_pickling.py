import copy
import pickle
import sys
import threading
import types

import numpy as np
import pytest
from helpers import ROOT, Zero

import v2x_gym


class Still:
    def predict(self, observation):
        return np.zeros(13), None


def pickled(result):
    return pickle.loads(pickle.dumps(result))


@pytest.mark.parametrize("again", [pickled, copy.deepcopy])
@pytest.mark.parametrize("scenario", ["highway", {"preset": "online", "epochs": 5}])
def test_results_can_be_copied_and_still_explain(again, scenario):
    swept = v2x_gym.sweep(
        {"object": Still(), "file": ROOT / "agents/template.py", "rule": "priced"},
        {"vehicles": [20]},
        scenario=scenario,
        traffic=lambda traffic, rng: None,
        cost=lambda tasks: tasks.cost_j + 1,
        reference="priced",
        episodes=2,
    )
    [compared], solution = swept.comparisons, v2x_gym.solve(v2x_gym.record(scenario), "greedy")
    for result in (swept, compared, compared.explain(), solution):
        copied = again(again(result))
        assert (str(copied), copied.to_dict()) == (str(result), result.to_dict())
    for name in ("object", "file", "priced"):
        assert again(again(compared)).explain(name).tasks == compared.explain(name).tasks
    assert again(compared.explain()).to_figure().axes


def test_a_policy_that_is_lost_takes_only_its_own_explanation_with_it(tmp_path, monkeypatch):
    locked, module = Zero(), types.ModuleType("gone")
    locked.lock = threading.Lock()
    module.Agent = type("Agent", (Zero,), {"__module__": "gone"})
    monkeypatch.setitem(sys.modules, "gone", module)
    (file := tmp_path / "agent.py").write_text((ROOT / "agents/template.py").read_text())
    policies = {"locked": locked, "absent": module.Agent(), "file": file, "fine": "zero"}
    compared = v2x_gym.compare(policies, reference="greedy", episodes=2)
    data = pickle.dumps(compared)
    monkeypatch.delitem(sys.modules, "gone")
    file.unlink()

    loaded = pickle.loads(data)
    assert str(loaded) == str(compared)
    assert loaded.explain("fine").tasks == copy.deepcopy(compared).explain("locked").tasks
    for name, why in (("locked", "be pickled"), ("absent", "not load here"), ("file", "agent.py")):
        with pytest.raises(v2x_gym.InputError, match=f"policy '{name}'.*{why}"):
            loaded.explain(name)
    assert "could not be pickled" in loaded.to_html()
