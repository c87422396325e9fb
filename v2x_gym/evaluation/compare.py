"""Play several policies on the same episodes."""

import functools
import itertools
import os
from collections import defaultdict
from collections.abc import Container, Mapping, Sequence
from typing import Any

from v2x_gym._errors import InputError, suggest
from v2x_gym._output import PathLike
from v2x_gym._progress import progress_bar
from v2x_gym.evaluation.comparison import ByName, Comparison
from v2x_gym.evaluation.playing.episode_sets import EpisodeSet, episode_set, named_policies
from v2x_gym.evaluation.playing.fairness import checked_sets
from v2x_gym.evaluation.playing.replays import Replay
from v2x_gym.evaluation.playing.results import Results, play
from v2x_gym.evaluation.playing.workers import map_in_workers
from v2x_gym.io.episodes import EpisodesLike
from v2x_gym.model.limits import NODE_BUDGET, Budget
from v2x_gym.policies.adapters.agents import Wrapped
from v2x_gym.policies.adapters.wrappers import Wrap
from v2x_gym.policies.kinds import Policy, RunFolder
from v2x_gym.policies.loading import resolve
from v2x_gym.policies.neural.runs import read_run
from v2x_gym.policies.registry import HINDSIGHT, search_budget
from v2x_gym.scenarios.editing import TrafficFunction
from v2x_gym.scenarios.presets import ScenarioLike, TraceLike
from v2x_gym.simulation.costs import CostFunction

_BATCH, _ONLINE_BATCH = 100, 5
"""A policy is made anew for this many episodes however many workers there are, so results agree."""


def compare(
    policies: Mapping[str, Any] | Sequence[Any] | PathLike,
    *,
    scenario: ScenarioLike | None = None,
    episode: EpisodesLike | None = None,
    trace: TraceLike | None = None,
    changes: Mapping[str, Any] | None = None,
    traffic: TrafficFunction | None = None,
    cost: CostFunction | None = None,
    wrappers: Mapping[str, Wrap] | None = None,
    episodes: int | None = None,
    seed: int = 0,
    reference: str | None = None,
    node_budget: int = NODE_BUDGET,
    time_limit_s: float | None = None,
    jobs: int = 1,
    cluster: str | None = None,
    trust_pickle: bool = False,
    progress: bool | None = None,
) -> Comparison:
    """Play each policy through `step` on the same episodes, and set it against a reference.

    Args:
        policies: a list, or a mapping from the names to show. A policy is a name, a run folder, a
            `.py` file or any object with `plan(problem)` or the `predict` of stable-baselines3.
            In a mapping, a list of policies stands for several training seeds of one method.
        scenario: the traffic; "highway" by default.
        episode: an episode, or a list or a folder of them, to play instead. Each slot counts
            once, unless it is online.
        trace: a vehicle trace to use instead of the scenario's road.
        changes: settings that replace the scenario's, such as `{"system.subchannels": 40}`.
        traffic: a function that changes each generated episode; see `Traffic`.
        cost: a function that gives each finished task its cost; see `Tasks`.
        wrappers: for a policy's name, a function that puts the wrappers of its training around an
            environment. A model's own `VecNormalize` statistics are applied without it.
        episodes: the number of generated episodes. By default 200, or 50 online ones.
        seed: picks the episodes. None of them ever occurs in training.
        reference: a policy's name; "optimal" by default, or online "hindsight". It is added
            if it is not among the policies, under any name.
        node_budget: the most nodes that `optimal` explores in a time slot.
        time_limit_s: the seconds after which it stops sooner. For `hindsight` they count for a
            whole episode. Results then depend on the machine.
        jobs: the number of processes. Objects always play in the calling process.
        cluster: the address of a Dask scheduler to use instead.
        trust_pickle: also accept a stable-baselines3 `.zip`, although loading one can run code.
        progress: show progress on standard error. By default, only in a terminal or a notebook.

    Returns:
        The results, which print as a table.

    Examples:
        >>> comparison = v2x_gym.compare({"paper": "analytic", "simple": "greedy"}, episodes=20)
        >>> comparison["paper"]["ratio"] < comparison["simple"]["ratio"]
        True
    """
    played = episode_set(
        scenario, episode, trace, changes, episodes, seed, traffic=traffic, cost=cost
    )
    reference = reference or default_reference([played])
    budget = search_budget(node_budget, time_limit_s)
    contest = Contest(policies, wrappers, reference, budget, trust_pickle)
    return contest.play([played], jobs, cluster, progress)[0]


def default_reference(sets: Sequence[EpisodeSet]) -> str:
    """The policy that proves a bound on these episodes."""
    return HINDSIGHT if any(one.source.online for one in sets) else "optimal"


class Contest:
    """Named policies with their reference, ready to play."""

    def __init__(
        self,
        policies: Any,
        wrappers: Mapping[str, Wrap] | None,
        reference: str | None,
        budget: Budget,
        trust_pickle: bool,
    ) -> None:
        given, groups = named_policies(policies)
        if not isinstance(wrappers := wrappers or {}, Mapping):
            raise InputError("wrappers: expected a mapping from a policy's name to a function")
        load = functools.partial(resolve, budget=budget, trust_pickle=trust_pickle)
        self.policies = {name: load(policy) for name, policy in given.items()}
        self.reference = reference or ""
        self._aliases: dict[str, str] = {}
        if reference and reference not in groups and reference not in given:
            added, unwrapped = load(reference), reference not in wrappers
            same = [name for name, one in self.policies.items() if unwrapped and one == added]
            if rows := _own_rows(same, groups, wrappers):
                self.reference = self._aliases[reference] = rows[0]
            else:
                given[reference], self.policies[reference] = reference, added
        grouped = set(itertools.chain(*groups.values()))
        found = _seed_groups(
            {name: one for name, one in self.policies.items() if name not in grouped}
        )
        self.groups = groups | found
        # Runs that a mapping names one by one keep their rows, and so does the reference.
        kept = {self.reference, *(given.keys() - grouped if isinstance(policies, Mapping) else ())}
        self.labels = _labels(list(given), self.groups, found, kept)
        for key, function in wrappers.items():
            if key not in given and key not in groups:
                raise InputError(f"wrappers: no policy {key!r}; {suggest(str(key), given)}")
            if not callable(function):
                raise InputError(f"wrappers[{key!r}]: expected a function of the environment")
            for name in groups.get(key, [key]):
                self.policies[name] = Wrapped(self.policies[name], function)

    def play(
        self, sets: Sequence[EpisodeSet], jobs: int, cluster: str | None, progress: bool | None
    ) -> list[Comparison]:
        """A comparison for each set of episodes."""
        for one, policy in itertools.product(sets, self.policies.values()):
            policy.check(one.source)
        # Each policy plays its first batches before any goes on, so that a fault shows early.
        size = _ONLINE_BATCH if any(one.source.online for one in sets) else _BATCH
        calls = [
            (index, name, policy, one.source, one.starts[at : at + size], at)
            for at in range(0, max(len(one.starts) for one in sets), size)
            for index, one in enumerate(sets)
            for name, policy in self.policies.items()
            if at < len(one.starts)
        ]
        here = [call for call in calls if not call[2].portable]
        anywhere = [call for call in calls if call[2].portable]
        parts = defaultdict(list)
        with progress_bar("comparing", len(calls), progress) as bar:
            played = (
                map_in_workers(_play, here, 1, None),
                map_in_workers(_play, anywhere, jobs, cluster),
            )
            for done, (key, results) in enumerate(itertools.chain(*played), start=1):
                parts[key].append(results)
                bar(done)
        return [
            self.comparison(
                one, {name: Results.joined(parts[index, name]) for name in self.policies}
            )
            for index, one in enumerate(checked_sets(sets, parts))
        ]

    def comparison(self, chosen: EpisodeSet, played: dict[str, Results]) -> Comparison:
        """The comparison of results on a set of episodes."""
        members = self.groups.get(self.reference, [self.reference])
        if (total_j := min(played[one].episodes["cost_j"].sum() for one in members)) < 0:
            raise InputError(
                f"cost: {self.reference} costs {total_j:g}, so a ratio to it means nothing; "
                "add a constant to the cost of every task"
            )
        return Comparison(
            chosen.title,
            self.reference,
            chosen.labels,
            ByName({name: own.episodes for name, own in played.items()}, self._aliases),
            {name: runs for name, runs in self.groups.items() if played.keys() >= set(runs)},
            Replay(self.policies, chosen),
            ByName({name: own.requests for name, own in played.items()}, self._aliases),
            {name: own.observes for name, own in played.items()},
            chosen.settings,
            chosen.source.online,
            self.labels,
            self._aliases,
        )


def _play(index: int, name: str, *arguments: Any) -> tuple[tuple[int, str], Results]:
    return (index, name), play(name, *arguments)


def _own_rows(
    names: Sequence[str], groups: Mapping[str, list[str]], wrapped: Container[str]
) -> list[str]:
    """The rows that show one of these policies alone, and without wrappers."""
    group_of = {one: name for name, members in groups.items() for one in members}
    rows = [group_of.get(name, name) for name in names if name not in wrapped]
    return [row for row in rows if row not in wrapped and len(groups.get(row, [row])) == 1]


def _seed_groups(policies: Mapping[str, Policy]) -> dict[str, list[str]]:
    """Run folders whose settings differ in the seed alone."""
    by_settings: dict[str, dict[int, str]] = defaultdict(dict)
    for name, policy in policies.items():
        if isinstance(policy, RunFolder):
            settings = read_run(policy.folder).settings
            by_settings[settings.model_dump_json(exclude={"seed"})][settings.seed] = name
    members = [list(names.values()) for names in by_settings.values() if len(names) > 1]
    return {", ".join(names): names for names in members}


def _labels(
    names: Sequence[str],
    groups: Mapping[str, list[str]],
    found: Container[str],
    kept: Container[str],
) -> dict[str, str]:
    """The rows of a table, with their words. A list of seeds takes the place of its members."""
    labels, group_of = {}, {one: name for name, members in groups.items() for one in members}
    for name in names:
        if name in kept or name not in group_of:
            labels[name] = name
        if (group := group_of.get(name)) is not None and name == groups[group][-1]:
            stem = os.path.commonprefix(groups[group]) * (group in found)  # noqa: RUF071
            seeds = len(groups[group])
            labels[group] = (f"{stem}*" if stem else group) + f" ({seeds} seeds)" * (seeds > 1)
    return labels
