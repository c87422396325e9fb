"""The scripts in train/ run, with very little training."""

import json
import re
import runpy
import sys

import gymnasium as gym
import numpy as np
import pytest
import torch
from helpers import ROOT

import v2x_gym


@pytest.fixture
def script(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(ROOT / "train/older")

    def run(line):
        monkeypatch.setattr(sys, "argv", [*line.split(), "--episodes", "2"])
        [path] = (ROOT / "train").rglob(sys.argv[0])
        return runpy.run_path(str(path), run_name="__main__")

    return run


@pytest.mark.parametrize(
    ("line", "row"),
    [
        ("stock.py ppo --steps 1", "stock PPO"),
        ("stock.py dqn --steps 160", "stock DQN"),
        ("discrete.py --steps 1", "MaskablePPO"),
        ("joint.py --steps 1", "joint PPO"),
        ("multi_agent.py --steps 1", "MAPPO"),
    ],
)
def test_an_example_prints_the_score_of_what_it_trained(line, row, script, capsys):
    names = script(line)
    model = names["model"] if "model" in names else names["models"][0]
    assert model.log_std.any() if row == "MAPPO" else model._n_updates > 0
    wrappers = {"own": names["NextPossible"]} if "stock" in row else None
    ratio = v2x_gym.compare({"own": model}, wrappers=wrappers, episodes=2)["own"]["ratio"]
    assert re.search(rf"^{row} +{ratio:.3f} \[", capsys.readouterr().out, re.MULTILINE)


@pytest.mark.parametrize(
    "line",
    [
        "ppo.py --steps 1",
        "ppo_imitation.py --steps 1 --labels 1",
        "ppo_general.py --steps 1 --labels 1",
        "ppo_online.py --steps 1",
    ],
)
def test_a_shipped_agents_script_trains_a_run_and_scores_it(line, script, capsys, tmp_path):
    script(line)
    [run] = (tmp_path / "runs").iterdir()
    assert json.loads((run / "run.json").read_text())["progress"]["steps"] == 4096
    where = {"scenario": "online", "reference": "priced"} if "online" in line else {}
    ratio = v2x_gym.compare({"own": run}, episodes=2, **where)["own"]["ratio"]
    assert re.search(rf"^{run.name} +{ratio:.3f} \[", capsys.readouterr().out, re.MULTILINE)


def test_the_plain_agents_learn_and_are_scored_beside_zero(script, capsys):
    models = script("plain.py --steps 2100")["models"]
    assert all(model._n_updates > 0 for [model] in models.values())
    rows = re.findall(r"^(\w+) +\d\.\d+ \[", capsys.readouterr().out, re.MULTILINE)
    assert rows == ["PPO", "SAC", "TD3", "zero", "optimal"]


def test_the_discrete_agents_learn_and_are_scored_beside_their_untrained_selves(script, capsys):
    models = script("plain_discrete.py --steps 5100")["models"]
    assert all(models[name][0]._n_updates > 0 for name in ("DQN", "MaskablePPO"))
    rows = re.findall(r"^(\w+( untrained)?) +\d+\.\d+ \[", capsys.readouterr().out, re.MULTILINE)
    assert [name for name, _ in rows] == [*models, "priced"]


def test_one_agent_is_set_against_the_papers_method(script, capsys):
    script("one_agent.py online --steps 1")
    where = {"scenario": "online", "episodes": 2, "reference": "analytic"}
    ratio = v2x_gym.compare({"own": "runs/online-0"}, **where)["own"]["ratio"]
    assert re.search(rf"^seed 0 +{ratio:.3f} \[", capsys.readouterr().out, re.MULTILINE)


def test_the_row_actor_judges_the_choice_that_it_drew(script):
    from row_actor import RowActor

    torch.manual_seed(0)
    env = gym.make("V2XMECJoint-v0").unwrapped
    rows = torch.from_numpy(env.reset(seed=0)[0]).view(env.request_slots, -1)
    rows = rows[rows.any(1)][-1:].repeat(4000, 1)  # the request with the most helpers
    actor = RowActor(env.observation_names, env.action_names)
    with torch.no_grad():
        actions = actor.act(rows)
        actions[:, actor.dials] = 0
        drawn, counts = actions.unique(dim=0, return_counts=True)
        chances = actor.judge(rows[: len(drawn)], drawn)[0].softmax(0)
    assert len(drawn) >= 4
    assert counts.numpy() / 4000 == pytest.approx(chances.numpy(), abs=0.03)


def test_the_wrapper_keeps_a_possible_choice_and_moves_on_from_a_masked_one(script):
    from zoo.possible import NextPossible

    env = NextPossible(gym.make("V2XMECOffload-v0"))
    env.reset(seed=0)
    possible = np.flatnonzero(env.unwrapped.action_masks())
    expected = [min(possible[possible >= choice], default=0) for choice in range(110)]
    assert [env.action(choice) for choice in range(110)] == expected != list(range(110))
