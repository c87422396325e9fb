import copy
import json
import pickle

import gymnasium as gym
import numpy as np
import pytest
from helpers import Zero

import v2x_gym
from v2x_gym.evaluation import suites
from v2x_gym.evaluation.playing.results import play
from v2x_gym.policies.loading import resolve
from v2x_gym.scenarios.presets import PRESETS
from v2x_gym.scenarios.seeds import seed_block

NAMES = ["highway", "congested", "paper", "3gpp", "nr-v2x", "delay", "online"]


@pytest.mark.parametrize("name", NAMES)
def test_the_stored_costs_are_what_the_references_reach(name):
    """If a better solver lowers them, that needs a new suite. Do not record this one again."""
    episodes, reference, stored = suites.read_suite("v1")[name]
    count, seed = 1 if name == "online" else 6, episodes.settings["seed"]
    played = v2x_gym.compare(reference, scenario=name, episodes=count, seed=seed).results[reference]
    assert episodes.source.scenario == v2x_gym.load_scenario(name)
    assert played["requests"].tolist() == stored["requests"][:count].tolist()
    assert played["cost_j"] == pytest.approx(stored["cost_j"][:count], 0.02 if count == 1 else 1e-3)
    assert (played["cost_j"] >= stored["lower_bound_j"][:count]).all()


@pytest.mark.parametrize(
    ("version", "name"),
    [("v2", name) for name in (*NAMES, "local", "queue")] + [("v3", name) for name in PRESETS],
)
def test_the_later_suites_have_their_own_seeds_and_their_costs(version, name):
    episodes, reference, stored = suites.read_suite(version)[name]
    assert 2**32 < episodes.starts[0].seed < episodes.starts[-1].seed < seed_block(0, 0, 1)[0]
    assert episodes.source.scenario == v2x_gym.load_scenario(name)
    [played] = play(reference, resolve(reference), episodes.source, episodes.starts[:1], 0).episodes
    assert played["requests"] == stored["requests"][0]
    cost_j, bound_j = stored["cost_j"][0], stored["lower_bound_j"][0]
    assert played["lower_bound_j"] == pytest.approx(bound_j, 1e-3)
    # Rounding errors can lead `hindsight` to another plan, which is about as far from the bound.
    assert played["cost_j"] == pytest.approx(cost_j, abs=max(1e-3 * cost_j, cost_j - bound_j))


def test_no_two_parts_of_the_suites_share_a_seed():
    parts = [part for version in ("v1", "v2", "v3") for part in suites.read_suite(version).values()]
    seeds = [start.seed for part in parts for start in part.episodes.starts]
    assert len(set(seeds)) == len(seeds)


@pytest.fixture
def short_suite(tmp_path, monkeypatch):
    for version, names in (("v1", NAMES), ("v3", ("local", "road-queue"))):
        parts = json.loads((suites.FOLDER / f"{version}.json").read_text())
        parts = {name: parts[name] for name in names}
        for part in parts.values():
            part |= {key: part[key][:2] for key in suites.STORED}
        (tmp_path / f"{version}.json").write_text(json.dumps(parts))
    monkeypatch.setattr(suites, "FOLDER", tmp_path)


def test_it_marks_what_a_policy_was_not_made_for_and_names_a_newer_suite(short_suite):
    made_for = {"ppo-general-2": [True, False], "mappo": [False, True], "untrained": [True, True]}
    scores = v2x_gym.suite(list(made_for), version="v3")
    for name, expected in made_for.items():
        assert [part["made_for"] for part in scores[name]["scenarios"].values()] == expected
    assert (str(scores).count("]*"), "newer" in str(scores)) == (2, False)
    assert 'use version="v3"' in str(v2x_gym.suite("zero"))


def test_its_ratios_are_those_of_compare_and_misfits_are_shown(short_suite):
    declared = Zero()
    declared.observation_space = gym.make("V2XMEC-v0").observation_space
    scores = v2x_gym.suite({"greedy": "greedy", "declared": declared, "silent": Zero()})
    own = scores["greedy"]
    compared = v2x_gym.compare("greedy", scenario="paper", episodes=2, seed=2)
    for key in ("ratio", "ratio_ci"):
        assert own["scenarios"]["paper"][key] == pytest.approx(compared["greedy"][key], 1e-3)
    ratios = [own["scenarios"][name]["ratio"] for name in NAMES]
    low, high = own["geometric_mean_ci"]
    assert low < own["geometric_mean"] == pytest.approx(np.prod(ratios) ** (1 / 7))
    assert own["geometric_mean"] < high
    for name in ("declared", "silent"):
        assert [part["fits"] for part in scores[name]["scenarios"].values()] == [True] * 4 + [
            False
        ] * 3
        assert scores[name]["geometric_mean"] is None
    assert "declared does not fit nr-v2x, delay, online. On nr-v2x: its observation" in str(scores)


def test_a_list_of_seeds_is_one_row_with_a_wider_interval(short_suite):
    scores = v2x_gym.suite({"mine": ["greedy", "zero", "enm"]})
    group = scores["mine"]
    ratios = [scores[name]["scenarios"]["delay"]["ratio"] for name in group["runs"]]
    assert group["scenarios"]["delay"]["ratio"] == pytest.approx(np.mean(ratios))
    widths = [
        np.ptp(np.log(scores[name]["geometric_mean_ci"])) for name in ("mine", *group["runs"])
    ]
    assert widths[0] > np.mean(widths[1:])
    assert ("mine (3 seeds)" in str(scores), "mine #1" in str(scores)) == (True, False)
    assert list(scores.to_pandas()["scenario"]) == NAMES
    assert len(scores.to_figure().axes[0].get_legend().get_lines()) == 1
    assert "log scale" in scores.to_figure(metric="cost").axes[0].get_ylabel()
    assert str(pickle.loads(pickle.dumps(scores))) == str(copy.deepcopy(scores)) == str(scores)


def test_an_agents_own_fault_is_not_taken_for_a_misfit(short_suite):
    class Broken:
        def predict(self, observation, deterministic):
            raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        v2x_gym.suite([Broken()])


def test_the_command_prints_versions_and_saves_a_table(short_suite, command, tmp_path):
    status, output, _ = command("suite", "random", "--json", "--out", tmp_path / "t.md")
    printed = json.loads(output)
    assert (status, printed["suite"], printed["versions"]["v2x-gym"]) == (
        0,
        "v1",
        v2x_gym.__version__,
    )
    assert "| random |" in (tmp_path / "t.md").read_text()
    assert "no suite 'v7'" in command("suite", "random", "--version", "v7")[2]


def test_an_options_agent_of_one_size_fits_every_scenario(short_suite):
    env = gym.make("V2XMECOptions-v0", action="discrete")
    greedy = v2x_gym.load_policy("greedy", env)

    class Fixed:
        observation_space, action_space = env.observation_space, env.action_space

        def predict(self, observation, deterministic):
            assert observation.shape == self.observation_space.shape
            return greedy.predict(observation)

    scores = v2x_gym.suite({"fixed": Fixed(), "greedy": "greedy"})
    assert scores["fixed"]["geometric_mean"] == pytest.approx(scores["greedy"]["geometric_mean"])
