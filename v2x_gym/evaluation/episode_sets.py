"""The episodes on which policies are compared."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from v2x_gym.evaluation.naming import is_path, title_of
from v2x_gym.scenarios.episodes import EpisodeLike, episode_files, load_episode
from v2x_gym.scenarios.seeds import EVALUATION, seed_block
from v2x_gym.scenarios.settings import Scenario
from v2x_gym.simulation.generated import Generated
from v2x_gym.simulation.referee import Start
from v2x_gym.simulation.scripted import Scripted
from v2x_gym.simulation.sources import Source

DEFAULT_EPISODES = 200


class EpisodeSet(NamedTuple):
    """Some episodes, with what is needed to name them and to play them again."""

    title: str
    source: Source
    starts: list[Start]
    labels: list[dict[str, Any]]
    settings: dict[str, Any]


def generated_set(title: str, scenario: Scenario, episodes: int | None, seed: int) -> EpisodeSet:
    """The evaluation episodes of a seed."""
    seeds = seed_block(EVALUATION, seed, DEFAULT_EPISODES if episodes is None else episodes)
    title += f" on {scenario.trace.name}" if scenario.trace else ""
    settings = {"seed": seed, "scenario": scenario.model_dump(mode="json")}
    starts, labels = [Start(own) for own in seeds], [{"seed": own} for own in seeds]
    return EpisodeSet(title, Generated(scenario, 1), starts, labels, settings)


def scripted_set(episode: EpisodeLike, seed: int) -> EpisodeSet:
    """Each epoch of an episode, or of each file in a folder."""
    files: Sequence[EpisodeLike] = episode_files(episode) if is_path(episode) else [episode]  # type: ignore[arg-type]
    loaded = [(title_of(file, "episode"), load_episode(file)) for file in files]
    script = Scripted.of([one for _, one in loaded])
    labels = [
        {"file": name, "epoch": epoch} for name, one in loaded for epoch in range(len(one.epochs))
    ]
    return EpisodeSet(
        title_of(episode, "episode"),
        script,
        [Start(seed, {"epoch": index}) for index in script.playable],
        [labels[index] for index in script.playable],
        {"systems": {name: one.system.model_dump(mode="json") for name, one in loaded}},
    )
