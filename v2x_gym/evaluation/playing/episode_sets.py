"""The episodes on which policies are compared, and the names of both."""

import os
from collections.abc import Mapping
from typing import Any, NamedTuple

from v2x_gym._errors import InputError
from v2x_gym.io.episodes import EpisodesLike, load_episodes
from v2x_gym.model.types import Episode
from v2x_gym.model.validation import as_list
from v2x_gym.scenarios.presets import ScenarioLike, TraceLike, load_scenario
from v2x_gym.scenarios.seeds import EVALUATION, seed_block
from v2x_gym.scenarios.settings import Scenario
from v2x_gym.simulation.history import Start
from v2x_gym.simulation.scripted import Scripted
from v2x_gym.simulation.sources import Source, function_names, open_source

DEFAULT_EPISODES, DEFAULT_ONLINE_EPISODES = 200, 50


class EpisodeSet(NamedTuple):
    """Some episodes, with what is needed to name them and to play them again."""

    title: str
    source: Source
    starts: list[Start]
    labels: list[dict[str, Any]]
    settings: dict[str, Any]


def episode_set(
    scenario: ScenarioLike | None = None,
    episode: EpisodesLike | None = None,
    trace: TraceLike | None = None,
    changes: Mapping[str, Any] | None = None,
    episodes: int | None = None,
    seed: int = 0,
    **functions: Any,
) -> EpisodeSet:
    """The episodes that the arguments of `compare` describe."""
    if episode is None:
        loaded = load_scenario(scenario, trace=trace, changes=changes)
        found = generated_set(
            scenario_title(scenario, changes), loaded, episodes, seed, **functions
        )
    else:
        others = {"scenario": scenario, "trace": trace, "episodes": episodes}
        for name in (name for name, value in others.items() if value is not None):
            raise InputError(
                f"give either episode or {name}: each time slot of a file is played once"
            )
        found = _scripted_set(episode, changes or {}, seed, **functions)
    names = function_names(found.source)
    title = ", ".join([found.title, *(f"{key} {name}" for key, name in names.items())])
    return found._replace(title=title, settings=found.settings | names)


def generated_set(
    title: str, scenario: Scenario, episodes: int | None, seed: int, **functions: Any
) -> EpisodeSet:
    """The evaluation episodes of a seed."""
    default = DEFAULT_ONLINE_EPISODES if scenario.online else DEFAULT_EPISODES
    seeds = seed_block(EVALUATION, seed, default if episodes is None else episodes)
    return seeded_set(title, scenario, seeds, {"seed": seed}, **functions)


def seeded_set(
    title: str, scenario: Scenario, seeds: range, origin: dict[str, int], **functions: Any
) -> EpisodeSet:
    """An episode for each environment seed. `origin` says where those come from."""
    title += f" on {scenario.trace.name}" if scenario.trace else ""
    settings = origin | {"scenario": scenario.model_dump(mode="json")}
    starts, labels = [Start(one) for one in seeds], [{"seed": one} for one in seeds]
    return EpisodeSet(title, open_source(scenario, **functions), starts, labels, settings)


def _scripted_set(
    episode: EpisodesLike, changes: Mapping[str, Any], seed: int, **functions: Any
) -> EpisodeSet:
    """Each epoch of each episode. An online episode counts whole."""
    loaded = [(name, _with_system(one, changes)) for name, one in load_episodes(episode)]
    script = open_source(episode=[one for _, one in loaded], **functions)
    assert isinstance(script, Scripted)
    places = [(name, epoch) for name, one in loaded for epoch in range(len(one.epochs))]
    labels: dict[int, dict[str, Any]]
    if script.online:
        labels = {at: {"file": name} for at, (name, epoch) in enumerate(places) if epoch == 0}
    else:
        labels = {at: {"file": places[at][0], "epoch": places[at][1]} for at in script.playable}
    return EpisodeSet(
        scenario_title(title_of(episode, "episode" + "s" * (len(loaded) > 1)), changes),
        script,
        [Start(seed, {"epoch": at}) for at in labels],
        list(labels.values()),
        {"systems": {name: one.system.model_dump(mode="json") for name, one in loaded}},
    )


def _with_system(episode: Episode, changes: Mapping[str, Any]) -> Episode:
    system = episode.system.model_dump()
    for key, value in changes.items():
        group, _, name = str(key).strip().lower().partition(".")
        if group != "system" or not name:
            raise InputError(
                f"give either episode or changes like {key}: an episode fixes its traffic, so only "
                "keys like system.subchannels can change"
            )
        system[name] = value
    return Episode.parse(dict(episode) | {"system": system}, "changes") if changes else episode


def is_path(value: Any) -> bool:
    """Whether a value names something, rather than being it."""
    return isinstance(value, str | os.PathLike)


def title_of(value: Any, otherwise: str) -> str:
    """A name or path as it was given."""
    return str(value) if is_path(value) else otherwise


def scenario_title(scenario: Any, changes: Mapping[str, Any] | None) -> str:
    """A scenario's name, with the settings that were changed."""
    title = "highway" if scenario is None else title_of(scenario, "custom scenario")
    listed = ", ".join(f"{key}={value}" for key, value in (changes or {}).items())
    return f"{title} with {listed}" if listed else title


def named_policies(policies: Any) -> tuple[dict[str, Any], dict[str, list[str]]]:
    """The policies by name, and the groups that lists in a mapping make."""
    pairs: list[tuple[str, Any]] = []
    groups: dict[str, list[str]] = {}
    if isinstance(policies, Mapping):
        for name, given in policies.items():
            if isinstance(policy := as_list(given), list | tuple):
                if not policy:
                    raise InputError(f"the list of seeds of {name!r} is empty")
                members = [f"{name} #{index + 1}" for index in range(len(policy))]
                pairs += zip(members, policy, strict=True)
                groups[str(name)] = members
            else:
                pairs.append((str(name), policy))
    else:
        listed = given if isinstance(given := as_list(policies), list | tuple) else [policies]
        pairs = [(title_of(policy, type(policy).__name__), policy) for policy in listed]
    if not pairs:
        raise InputError("compare needs at least one policy")
    names = [name for name, _ in pairs] + list(groups)
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"the policy {twice[0]!r} is given twice")
    return dict(pairs), groups
