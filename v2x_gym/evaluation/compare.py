"""Play several policies on the same episodes."""

import functools
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from v2x_gym._errors import InputError
from v2x_gym._output import PathLike
from v2x_gym._progress import progress_bar
from v2x_gym.evaluation.comparison import Comparison
from v2x_gym.evaluation.naming import is_path, named_policies, title_of
from v2x_gym.evaluation.workers import map_in_workers
from v2x_gym.model.limits import NODE_BUDGET
from v2x_gym.model.records import Records
from v2x_gym.policies.kinds import Policy, RunFolder
from v2x_gym.policies.loading import resolve
from v2x_gym.policies.neural.runs import read_run
from v2x_gym.scenarios.episodes import EpisodeLike, episode_files, load_episode
from v2x_gym.scenarios.presets import ScenarioLike, TraceLike, load_scenario
from v2x_gym.scenarios.seeds import EVALUATION, seed_block
from v2x_gym.simulation.generated import Generated
from v2x_gym.simulation.history import History
from v2x_gym.simulation.scripted import Scripted
from v2x_gym.simulation.simulator import Start
from v2x_gym.simulation.sources import Source

DEFAULT_EPISODES = 200
_BATCH = 100
"""Episodes are played in batches of this size however many workers there are, so results agree."""


class EpisodeSet(NamedTuple):
    """The episodes of a comparison."""

    title: str
    source: Source
    starts: list[Start]
    labels: list[dict[str, Any]]


def compare(
    policies: Mapping[str, Any] | Sequence[Any] | PathLike,
    *,
    scenario: ScenarioLike | None = None,
    episode: EpisodeLike | None = None,
    trace: TraceLike | None = None,
    episodes: int | None = None,
    seed: int = 0,
    reference: str = "optimal",
    node_budget: int = NODE_BUDGET,
    jobs: int = 1,
    cluster: str | None = None,
    trust_pickle: bool = False,
    progress: bool = False,
) -> Comparison:
    """Play each policy through `step` on the same episodes, and set it against a reference.

    Args:
        policies: a list, or a mapping from the names to show. A policy is a name, a run folder, a
            `.py` file or any object with the `predict` of stable-baselines3. In a mapping, a list
            of policies stands for several training seeds of one method.
        scenario: the traffic; "highway" by default.
        episode: an episode file, or a folder of them, to play instead. Each epoch counts once.
        trace: a vehicle trace to use instead of the scenario's road.
        episodes: the number of generated one-epoch episodes; 200 by default.
        seed: picks the episodes. None of them ever occurs in training.
        reference: a policy's name. It is added if it is not among the policies.
        node_budget: the most nodes that `optimal` explores in an epoch.
        jobs: the number of processes. Objects always play in the calling process.
        cluster: the address of a Dask scheduler to use instead.
        trust_pickle: also accept a stable-baselines3 `.zip`, although loading one can run code.
        progress: show a progress bar on standard error.
    """
    given, groups = named_policies(policies)
    if reference not in given:
        given[reference] = reference
    resolved = {
        name: resolve(policy, node_budget=node_budget, trust_pickle=trust_pickle)
        for name, policy in given.items()
    }
    episode_set = _episode_set(scenario, episode, trace, episodes, seed)
    batches = [
        episode_set.starts[at : at + _BATCH] for at in range(0, len(episode_set.starts), _BATCH)
    ]
    calls = [
        (name, resolved[name], episode_set.source, batch) for name in resolved for batch in batches
    ]
    here = [call for call in calls if not call[1].portable]
    anywhere = [call for call in calls if call[1].portable]

    parts = defaultdict(list)
    with progress_bar("comparing", len(calls), progress) as bar:
        for played in (
            map_in_workers(_play, here, 1, None),
            map_in_workers(_play, anywhere, jobs, cluster),
        ):
            for name, results in played:
                parts[name].append(results)
                bar(sum(map(len, parts.values())))
    results_of = {name: np.concatenate(parts[name]) for name in resolved}
    replay = functools.partial(_replay, resolved, episode_set)
    groups = groups or _seed_groups(resolved)
    return Comparison(episode_set.title, reference, episode_set.labels, results_of, groups, replay)


def _replay(
    policies: Mapping[str, Policy], episode_set: EpisodeSet, name: str, index: int
) -> History:
    return policies[name].history(episode_set.source, episode_set.starts[index])


def _episode_set(
    scenario: ScenarioLike | None,
    episode: EpisodeLike | None,
    trace: TraceLike | None,
    episodes: int | None,
    seed: int,
) -> EpisodeSet:
    """The episodes that the arguments of `compare` describe."""
    if episode is None:
        seeds = seed_block(EVALUATION, seed, DEFAULT_EPISODES if episodes is None else episodes)
        title = "highway" if scenario is None else title_of(scenario, "custom scenario")
        labels: list[dict[str, Any]] = [{"seed": own} for own in seeds]
        source = Generated(load_scenario(scenario, trace=trace), 1)
        title += f" on {source.scenario.trace.name}" if source.scenario.trace else ""
        return EpisodeSet(title, source, [Start(own) for own in seeds], labels)

    for name, value in (("scenario", scenario), ("trace", trace), ("episodes", episodes)):
        if value is not None:
            raise InputError(f"give either episode or {name}: each epoch of a file is played once")
    files: Sequence[EpisodeLike] = episode_files(episode) if is_path(episode) else [episode]  # type: ignore[arg-type]
    loaded = [load_episode(file) for file in files]
    script = Scripted(loaded)
    labels = [
        {"file": title_of(file, "episode"), "epoch": epoch}
        for file, one in zip(files, loaded, strict=True)
        for epoch in range(len(one.epochs))
    ]
    starts = [Start(seed, {"epoch": index}) for index in script.playable]
    return EpisodeSet(
        title_of(episode, "episode"), script, starts, [labels[i] for i in script.playable]
    )


def _play(name: str, policy: Policy, source: Source, starts: list[Start]) -> tuple[str, Records]:
    try:
        return name, policy.play(source, starts).results
    except InputError as error:
        raise InputError(f"policy {name!r}: {error}") from error.__cause__


def _seed_groups(policies: Mapping[str, Policy]) -> dict[str, list[str]]:
    """Run folders whose settings differ in the seed alone."""
    by_settings: dict[str, dict[int, str]] = defaultdict(dict)
    for name, policy in policies.items():
        if isinstance(policy, RunFolder):
            settings = read_run(policy.folder).settings
            by_settings[settings.model_dump_json(exclude={"seed"})][settings.seed] = name
    members = [list(names.values()) for names in by_settings.values() if len(names) > 1]
    return {", ".join(names): names for names in members}
