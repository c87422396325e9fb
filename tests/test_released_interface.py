"""What each release offered. A later release may add to it, and may take nothing away."""

import contextlib
import inspect
import io
import json

import gymnasium as gym
import numpy as np
import pytest
import typer
from helpers import ROOT, small_episode

import v2x_gym
from v2x_gym.cli.app import app, main

SAVED = ROOT / "tests/saved"
EPISODE, DECISIONS = SAVED / "episode-1.json", SAVED / "decisions-1.json"
COMPARE = ["compare", "enm", "analytic", "--episodes", 2]
PRINTS_JSON = {
    "compare": COMPARE,
    "sweep": ["sweep", "enm", "--vary", "vehicles=9,12", "--episodes", 2],
    "solve": ["solve", EPISODE],
    "score": ["score", EPISODE, DECISIONS],
    "inspect scenario": ["inspect", "3gpp"],
    "inspect episode": ["inspect", EPISODE],
    "inspect decisions": ["inspect", DECISIONS],
    "inspect profile": ["inspect", SAVED / "profile-1.json"],
    "inspect run": ["inspect", SAVED / "run-1-mlp"],
    "inspect queue": ["inspect", "queue"],
    "inspect queue episode": ["inspect", SAVED / "episode-1-queue.json"],
    "inspect candidates run": ["inspect", SAVED / "run-1-candidates"],
    "solve queue": ["solve", SAVED / "episode-1-queue.json", "--policy", "priced"],
    "inspect trace": ["inspect", ROOT / "tests/traces/highway.xml"],
}
FORMS = {
    "V2XMEC-v0": ["action_names", "observation_names", "pending", "preview", "action_for"],
    "V2XMECOffload-v0": ["action_names", "action_masks"],
    "V2XMECJoint-v0": ["action_names", "observation_names", "request_slots"],
}


def printed(*arguments):
    with contextlib.redirect_stdout(io.StringIO()) as output, pytest.raises(SystemExit) as stopped:
        main([str(argument) for argument in arguments])
    assert stopped.value.code == 0
    return output.getvalue()


def key_paths(data, above=""):
    """Each key with the keys above it, like `policies.ratio`."""
    if isinstance(data, list):
        return sorted({path for item in data for path in key_paths(item, above)})
    if not isinstance(data, dict):
        return []
    below = (key_paths(value, f"{above}{key}.") for key, value in data.items())
    return sorted({f"{above}{key}" for key in data}.union(*below))


def flags():
    return {
        name: [f"{flag}={own.default}" for own in command.params for flag in own.opts]
        for name, command in typer.main.get_command(app).commands.items()
    }


def signature(function):
    """Each argument with its default, and with its place if it may be given by position."""
    return [
        f"{place if own.kind == own.POSITIONAL_OR_KEYWORD else '*'} {own.name}"
        + ("" if own.default is own.empty else f"={own.default!r}")
        for place, own in enumerate(inspect.signature(function).parameters.values())
    ]


def exported(kind):
    return {name: own for name in v2x_gym.__all__ if kind(own := getattr(v2x_gym, name))}


def arguments():
    """Those of the functions, of the classes that users make, and of all methods."""
    callables = exported(inspect.isfunction)
    for name in ("CandidatePolicy", "CandidateNetwork", "Choice"):
        callables[name] = getattr(v2x_gym, name)
    envs = {name: type(gym.make(name).unwrapped) for name in FORMS}
    for name, owner in (exported(inspect.isclass) | envs).items():
        methods = inspect.getmembers_static(owner, inspect.isfunction)
        callables |= {f"{name}.{method}": function for method, function in methods}
    return {name: signature(function) for name, function in callables.items()}


def members():
    """The methods and attributes of each class, and the classes that catch each error."""
    found = {}
    for name, owner in exported(inspect.isclass).items():
        fields = [field for base in owner.__mro__ for field in inspect.get_annotations(base)]
        bases = [base.__name__ for base in owner.__mro__]
        found[name] = bases if issubclass(owner, Exception) else [*dir(owner), *fields]

    def traffic(given, rng):
        found["Traffic"] = dir(given)

    def cost(tasks):
        found["Tasks"] = dir(tasks)
        return tasks.cost_j

    v2x_gym.compare("zero", episodes=1, reference="zero", traffic=traffic, cost=cost)
    for name in (*FORMS, "V2XMECOptions-v0"):
        found[name] = dir(gym.make(name).unwrapped)
    return found | {"batch": dir(gym.make_vec("V2XMEC-v0", 1).unwrapped)}


def columns():
    """Those of actions, observations and CSV files, each with its place."""
    found = {}
    for scenario in ("highway", "online", "local", "queue"):
        for view in ({}, {"observation": "entities"}, {"action": "candidates"}):
            env = gym.make("V2XMEC-v0", scenario=scenario, **view).unwrapped
            tables = env.observation_columns if view else {"observation": env.observation_names}
            for table, listed in (tables | {"action": env.action_names}).items():
                found[" ".join([scenario, *view.values(), table])] = listed
    swept = v2x_gym.sweep("enm", {"vehicles": [9]}, episodes=2, reference="enm")
    texts = {per: swept.comparisons[0].to_csv(per=per) for per in ("policy", "episode", "request")}
    for name, text in (texts | {"sweep": swept.to_csv()}).items():
        found[f"{name} csv"] = text.splitlines()[0].split(",")
    return {
        key: [f"{place} {name}" for place, name in enumerate(listed)]
        for key, listed in found.items()
    }


def json_keys():
    keys = {
        name: key_paths(json.loads(printed(*words, "--json")))
        for name, words in PRINTS_JSON.items()
    }
    grouped = v2x_gym.compare({"seeds": ["enm", "dem"]}, episodes=2).to_dict()
    header = printed(*COMPARE, "--format", "csv").splitlines()[0].split(",")
    return keys | {"seed groups": key_paths(grouped["seed_groups"]), "compare csv": header}


def info_keys():
    keys = {}
    for name in FORMS:
        env = gym.make(name, episode=small_episode())
        env.reset()
        keys[name] = key_paths(env.step(np.zeros(env.action_space.shape, int)[()])[4])
    for mode in ("NextStep", "SameStep"):
        envs = gym.make_vec("V2XMEC-v0", 1, episode=small_episode(), autoreset_mode=mode)
        envs.reset()
        keys[mode] = key_paths([envs.step(np.zeros((1, 13)))[4] for _ in range(2)])
    envs = v2x_gym.make_vec_env(1, episode=small_episode())
    envs.reset()
    keys["make_vec_env"] = key_paths([envs.step(np.zeros((1, 13)))[3] for _ in range(2)])
    team = v2x_gym.parallel_env(episode=small_episode())
    keys["parallel reset"] = key_paths(list(team.reset()[1].values()))
    infos = team.step(dict.fromkeys(team.agents, np.zeros(13)))[4]
    return keys | {"parallel step": key_paths(list(infos.values()))}


def attributes():
    """Those of each environment, with each entry of a list of names at its place."""
    found = {}
    for name, public in FORMS.items():
        env = gym.make(name).unwrapped
        env.reset(seed=0)
        found[name] = [attribute for attribute in public if getattr(env, attribute) is not None]
        for names in (attribute for attribute in public if attribute.endswith("_names")):
            found[f"{name} {names}"] = [json.dumps(getattr(env, names))]
    return found


def names():
    classes = ("Comparison", "Solution", "Profile", "Decision")
    members = {name: dir(getattr(v2x_gym, name)) for name in classes}
    promised = {"difference", "macs", "parameters", "merged", "cost_j"}
    return {"package": v2x_gym.__all__, "policies": v2x_gym.policy_names()} | {
        name: [member for member in listed if member.startswith("to_") or member in promised]
        for name, listed in members.items()
    }


PARTS = {
    part.__name__: part
    for part in (flags, arguments, json_keys, info_keys, attributes, names, members, columns)
}
LOCAL_SEARCHES = ("analytic", "equal-split", "random-split")
TRAFFIC = {"highway": 6, "congested": 2, "paper": 4, "3gpp": 4}


def costs_j(policy):
    """A policy's cost in the first episodes of some seeds of each preset."""
    return {
        preset: v2x_gym.compare(policy, scenario=preset, episodes=count, seed=7, reference=policy)
        .results[policy]["cost_j"]
        .tolist()
        for preset, count in TRAFFIC.items()
    }


RELEASED = [json.loads(path.read_text()) for path in sorted(SAVED.glob("interface-*.json"))]
NOW_BY_SCENARIO = {"--reference=optimal", "* reference='optimal'", "--epochs=1", "* epochs=1"}
"""Defaults that are the same as before, except in online scenarios."""
NOW_BY_SCENARIO |= {"* progress=False"}  # it is now shown where someone watches
COSTS_J = json.loads((SAVED / "policy-costs-0.1.0.json").read_text())


@pytest.mark.parametrize("part", PARTS)
def test_nothing_that_was_released_is_gone(part):
    now = PARTS[part]()
    if part == "arguments":  # a required one may have gained a default
        now = {key: [*own, *(one.split("=")[0] for one in own)] for key, own in now.items()}
    for release in RELEASED:
        released = release.get(part, {})
        gone = {key: set(entries) - set(now.get(key, ())) for key, entries in released.items()}
        assert {key: entries for key, entries in gone.items() if entries - NOW_BY_SCENARIO} == {}


@pytest.mark.parametrize("policy", COSTS_J)
def test_a_released_policy_costs_what_it_did(policy):
    """Networks compute in float32, whose last digits differ between processors."""
    tolerance = 1e-3 if policy.startswith("ppo") else 3e-4 if policy == "optimal" else 1e-6
    for preset, now_j in costs_j(policy).items():
        released_j = np.array(COSTS_J[policy][preset])
        if policy in LOCAL_SEARCHES and preset == "congested":  # they may find a better plan
            assert (now_j <= released_j * (1 + tolerance)).all()
        else:
            assert now_j == pytest.approx(released_j, tolerance), preset


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0", "0.3.0"])
def test_released_presets_keep_their_settings(release):
    for preset, saved in json.loads((SAVED / f"presets-{release}.json").read_text()).items():
        assert v2x_gym.load_scenario(preset) == v2x_gym.load_scenario(saved)


def test_a_saved_comparison_repeats():
    saved = json.loads((SAVED / "comparison-1.json").read_text())
    now = v2x_gym.compare(["enm", "analytic"], episodes=saved["episodes"])
    assert now.to_dict()["format"] == saved["format"]
    assert [now[row["name"]]["cost_j"] for row in saved["policies"]] == pytest.approx(
        [row["cost_j"] for row in saved["policies"]], 1e-6
    )


def test_the_defaults_that_depend_on_the_scenario_are_as_released():
    assert v2x_gym.compare("greedy", episodes=1).reference == "optimal"
    assert len(v2x_gym.record().epochs) == 1
