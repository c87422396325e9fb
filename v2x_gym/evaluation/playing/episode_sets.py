"""The episodes on which policies are compared, and the names of both."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from v2x_gym._errors import InputError
from v2x_gym.scenarios.episodes import EpisodeLike, episode_files, load_episode
from v2x_gym.scenarios.seeds import EVALUATION, seed_block
from v2x_gym.scenarios.settings import Scenario
from v2x_gym.simulation.generated import Generated
from v2x_gym.simulation.history import Start
from v2x_gym.simulation.scripted import Scripted
from v2x_gym.simulation.sources import Source

DEFAULT_EPISODES, DEFAULT_ONLINE_EPISODES = 200, 50


class EpisodeSet(NamedTuple):
    """Some episodes, with what is needed to name them and to play them again."""

    title: str
    source: Source
    starts: list[Start]
    labels: list[dict[str, Any]]
    settings: dict[str, Any]


def generated_set(title: str, scenario: Scenario, episodes: int | None, seed: int) -> EpisodeSet:
    """The evaluation episodes of a seed."""
    default = DEFAULT_ONLINE_EPISODES if scenario.online else DEFAULT_EPISODES
    seeds = seed_block(EVALUATION, seed, default if episodes is None else episodes)
    title += f" on {scenario.trace.name}" if scenario.trace else ""
    settings = {"seed": seed, "scenario": scenario.model_dump(mode="json")}
    starts, labels = [Start(own) for own in seeds], [{"seed": own} for own in seeds]
    return EpisodeSet(title, Generated(scenario), starts, labels, settings)


def scripted_set(episode: EpisodeLike, seed: int) -> EpisodeSet:
    """Each epoch of an episode, or of each file in a folder. An online episode counts whole."""
    files: Sequence[EpisodeLike] = episode_files(episode) if is_path(episode) else [episode]  # type: ignore[arg-type]
    loaded = [(title_of(file, "episode"), load_episode(file)) for file in files]
    for name, one in loaded:
        if bool(one.epoch_s) != bool(loaded[0][1].epoch_s):
            raise InputError(f"only one of {loaded[0][0]} and {name} is online; compare them apart")
        if one.waiting != loaded[0][1].waiting:
            raise InputError(
                f"only one of {loaded[0][0]} and {name} has waiting; compare them apart"
            )
    script = Scripted.of([one for _, one in loaded])
    places = [(name, epoch) for name, one in loaded for epoch in range(len(one.epochs))]
    labels: dict[int, dict[str, Any]]
    if script.online:
        labels = {at: {"file": name} for at, (name, epoch) in enumerate(places) if epoch == 0}
    else:
        labels = {at: {"file": places[at][0], "epoch": places[at][1]} for at in script.playable}
    return EpisodeSet(
        title_of(episode, "episode"),
        script,
        [Start(seed, {"epoch": at}) for at in labels],
        list(labels.values()),
        {"systems": {name: one.system.model_dump(mode="json") for name, one in loaded}},
    )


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
        for name, policy in policies.items():
            if isinstance(policy, list | tuple):
                members = [f"{name} #{index + 1}" for index in range(len(policy))]
                pairs += zip(members, policy, strict=True)
                groups[str(name)] = members
            else:
                pairs.append((str(name), policy))
    else:
        listed = policies if isinstance(policies, list | tuple) else [policies]
        pairs = [(title_of(policy, type(policy).__name__), policy) for policy in listed]
    if not pairs:
        raise InputError("compare needs at least one policy")
    names = [name for name, _ in pairs]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"the policy {twice[0]!r} is given twice")
    return dict(pairs), groups
