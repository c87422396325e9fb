"""Episode files and decisions files."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, ConfigDict

from v2x_gym._errors import InputError
from v2x_gym._output import PathLike, check_output
from v2x_gym.io.documents import (
    MAX_BYTES,
    SYNTAXES,
    check_epochs,
    document_text,
    read_document,
    write_document,
)
from v2x_gym.model.convert import to_problem
from v2x_gym.model.decisions import Decision
from v2x_gym.model.types import Episode
from v2x_gym.model.validation import Validated, as_list, lower_case

EpisodeLike = Episode | PathLike | dict[str, Any]
"""An episode, its file, or a mapping with the keys of such a file."""
EpisodesLike = EpisodeLike | Sequence[EpisodeLike]
"""One episode, a list of them, or a folder of their files."""
DECISIONS_FORMAT = "v2x-gym-decisions/1"


def load_episode(episode: EpisodeLike) -> Episode:
    """Read an episode, and check it.

    Args:
        episode: a JSON, YAML or TOML file, or its content as a mapping.

    Returns:
        The checked episode.

    Examples:
        >>> v2x_gym.save_episode(v2x_gym.record(epochs=2), "two.yaml")
        >>> len(v2x_gym.load_episode("two.yaml").epochs)
        2
    """
    if isinstance(episode, Episode | dict):
        source, data = "episode", episode
    else:
        source, data = str(episode), read_document(episode)
    if isinstance(data, dict) and isinstance(as_list(data.get("epochs")), list | tuple):
        check_epochs(source, len(data["epochs"]))
    loaded = Episode.parse(data, source)
    if not any(len(to_problem(loaded.system, epoch).queue) for epoch in loaded.epochs):
        raise InputError(
            f"{source}: no epoch has a request: a vehicle in coverage "
            f"(0 <= x_m <= {loaded.system.coverage_m:g}) with a task"
            + " that it cannot finish in time"
            * (not loaded.system.local_computing)
        )
    return loaded


def load_episodes(episodes: EpisodesLike) -> list[tuple[str, Episode]]:
    """One episode, or those of a list or a folder, each with its name. They must be of one kind."""
    episodes = as_list(episodes)
    listed = episodes if isinstance(episodes, list | tuple) else [episodes]
    loaded: list[tuple[str, Episode]] = []
    for index, given in enumerate(listed):
        if isinstance(given, str | os.PathLike):
            loaded += [(str(file), load_episode(file)) for file in episode_files(given)]
        elif isinstance(given, Episode | dict):
            loaded.append(
                (f"episode[{index}]" if listed is episodes else "episode", load_episode(given))
            )
        else:
            raise InputError(f"episode: expected a path, an episode or a list, got {given!r:.60}")
    if not loaded:
        raise InputError("episode: the list is empty")
    first, some = loaded[0]
    for name, other in loaded:
        if bool(other.epoch_s) != bool(some.epoch_s):
            raise InputError(f"only one of {first} and {name} is online; compare them apart")
        if other.waiting != some.waiting:
            raise InputError(f"only one of {first} and {name} has waiting; compare them apart")
    return loaded


def save_episode(episode: Episode, path: PathLike, *, overwrite: bool = False) -> None:
    """Write an episode, leaving out the values that are the defaults.

    Args:
        episode: the episode.
        path: a name ending in .json, .yaml or .toml.
        overwrite: replace the file if it exists.

    Examples:
        >>> v2x_gym.save_episode(v2x_gym.record(seed=3), "drive.json")
    """
    check_output(path, overwrite, SYNTAXES)
    write_document(path, _as_data(episode))


def check_size(sample: Episode, epochs: int, path: PathLike) -> None:
    """Refuse to make an episode like the sample, if its file would be too large to be read."""
    fitting = len(sample.epochs) * MAX_BYTES // len(document_text(path, _as_data(sample)))
    if epochs > fitting:
        raise InputError(
            f"{path}: {epochs:,} epochs would pass the limit of {MAX_BYTES // 2**20} MB for a "
            f"file; about {fitting:,} fit. gym.make can play a longer drive without a file"
        )


def _as_data(episode: Episode) -> dict[str, Any]:
    return {"format": episode.format} | episode.model_dump(mode="json", exclude_defaults=True)


def episode_files(path: PathLike) -> list[Path]:
    """The file itself, or the episode files of a folder by name."""
    if not Path(path).is_dir():
        return [Path(path)]
    files = sorted(
        file
        for file in Path(path).iterdir()
        if file.suffix.lower() in SYNTAXES and not file.name.startswith(".")
    )
    if not files:
        raise InputError(f"{path}: the folder has no file ending in {', '.join(SYNTAXES)}")
    return files


class _EpochDecisions(Validated):
    model_config = ConfigDict(extra="ignore")

    decisions: tuple[Decision, ...]


class _DecisionsFile(Validated):
    model_config = ConfigDict(extra="ignore")

    format: Annotated[Literal["v2x-gym-decisions/1"], BeforeValidator(lower_case)] = (
        "v2x-gym-decisions/1"
    )
    epochs: tuple[_EpochDecisions, ...]


def load_decisions(decisions: PathLike | dict[str, Any]) -> list[tuple[Decision, ...]]:
    """Each epoch's decisions, from a file or from data of the same shape."""
    if isinstance(decisions, dict):
        parsed = _DecisionsFile.parse(decisions, "decisions")
    else:
        parsed = _DecisionsFile.parse(read_document(decisions), str(decisions))
    return [epoch.decisions for epoch in parsed.epochs]
