"""The episodes on which policies are compared."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from v2x_gym._errors import InputError
from v2x_gym.evaluation.naming import is_path, title_of
from v2x_gym.scenarios.episodes import EpisodeLike, episode_files, load_episode
from v2x_gym.scenarios.seeds import EVALUATION, seed_block
from v2x_gym.scenarios.settings import Scenario
from v2x_gym.simulation.generated import Generated
from v2x_gym.simulation.referee import Start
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
