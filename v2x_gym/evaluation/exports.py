"""What policies played, in a form to pass on: a GIF, or a Minari dataset."""

import shutil
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np

from v2x_gym._errors import InputError, require
from v2x_gym._output import PathLike, atomic, check_output
from v2x_gym._progress import progress_bar
from v2x_gym.evaluation.playing.episode_sets import named_policies
from v2x_gym.io.episodes import EpisodeLike, load_episode
from v2x_gym.policies.loading import load_policy, resolve
from v2x_gym.policies.playing import Player
from v2x_gym.rendering.viewer import draw, draw_empty, side_by_side
from v2x_gym.scenarios.editing import TrafficFunction
from v2x_gym.scenarios.presets import ScenarioLike, TraceLike, load_scenario
from v2x_gym.scenarios.seeds import TRAINING, seed_block
from v2x_gym.simulation.costs import CostFunction
from v2x_gym.simulation.history import Start
from v2x_gym.simulation.recording import record
from v2x_gym.simulation.scripted import Scripted
from v2x_gym.simulation.sources import function_names, open_source

if TYPE_CHECKING:
    from minari import MinariDataset

MAX_FRAMES = 1000
_DECISION_MS, _RESULT_MS = 450, 2200


def animate(
    policies: Mapping[str, Any] | Sequence[Any],
    episode: EpisodeLike | None = None,
    out: PathLike = "v2x-gym.gif",
    *,
    scenario: ScenarioLike | None = None,
    trace: TraceLike | None = None,
    epochs: int | None = None,
    seed: int = 0,
    traffic: TrafficFunction | None = None,
    cost: CostFunction | None = None,
    overwrite: bool = False,
    trust_pickle: bool = False,
) -> None:
    """Write a GIF in which the policies decide the same tasks, one in each frame.

    Args:
        policies: a list, or a mapping from the names to show.
        episode: the episode to play. Without it, one is recorded from the other arguments.
        out: the file to write.
        scenario: a preset's name, a file or a mapping; "highway" by default.
        trace: a vehicle trace to use instead of the scenario's road.
        epochs: the length of that episode; 3 by default.
        seed: picks that episode.
        traffic: a function that changes each generated episode; see `Traffic`.
        cost: a function that gives each finished task its cost; see `Tasks`.
        overwrite: replace the file if it exists.
        trust_pickle: also accept a stable-baselines3 `.zip`, although loading one can run code.

    Examples:
        >>> v2x_gym.animate(["analytic", "optimal"], out="two.gif", epochs=1)
    """
    check_output(out, overwrite, (".gif",))
    resolved = {
        name: resolve(given, trust_pickle=trust_pickle)
        for name, given in named_policies(policies)[0].items()
    }
    if episode is None:
        length = 3 if epochs is None else epochs
        episode = record(scenario, trace=trace, epochs=length, seed=seed, traffic=traffic)
        source = open_source(episode=episode, cost=cost)
    else:
        source = open_source(scenario, load_episode(episode), epochs, trace, traffic, cost)
    assert isinstance(source, Scripted)
    if (count := sum(len(problem.queue) for problem in source.problems)) > MAX_FRAMES:
        raise InputError(f"the episode has {count:,} tasks; a GIF can show at most {MAX_FRAMES:,}")

    players = {name: Player(policy, source) for name, policy in resolved.items()}
    frames, durations = [], []
    starts = [Start(0)] if source.online else [Start(0, {"epoch": own}) for own in source.playable]
    played = {
        name: {one.epoch: one for start in starts for one in player.play(start).epochs}
        for name, player in players.items()
    }
    for epoch in sorted(set().union(*played.values())):
        # With waiting, an epoch has other requests for each policy.
        shown = {name: histories.get(epoch) for name, histories in played.items()}
        requests = max(len(history.placements) for history in shown.values() if history)
        for decided in range(1, requests + 1):
            pictures = (
                draw(history, name, decided) if history else draw_empty(name, epoch)
                for name, history in shown.items()
            )
            frames.append(side_by_side(list(pictures)))
            durations.append(_RESULT_MS if decided == requests else _DECISION_MS)
    with atomic(out) as draft:
        frames[0].save(draft, save_all=True, append_images=frames[1:], duration=durations, loop=0)


FORMAT = "v2x-gym-dataset/1"


def export_dataset(
    dataset_id: str,
    policy: Any = "optimal",
    *,
    scenario: ScenarioLike | None = None,
    trace: TraceLike | None = None,
    traffic: TrafficFunction | None = None,
    cost: CostFunction | None = None,
    observation: str = "flat",
    action: str = "continuous",
    episodes: int = 1000,
    seed: int = 0,
    trust_pickle: bool = False,
    progress: bool | None = None,
) -> "MinariDataset":
    """Save a policy's episodes of `V2XMEC-v0` as a Minari dataset, for offline learning.

    An existing dataset is never replaced. It keeps only the names of `traffic` and `cost`, so its
    `recover_environment` must be given them again.

    Args:
        dataset_id: a name of the form `namespace/name-v0`.
        policy: the policy to record, as in `load_policy`.
        scenario: a preset's name, a file or a mapping; "highway" by default.
        trace: a vehicle trace to use instead of the scenario's road.
        traffic: a function that changes each generated episode; see `Traffic`.
        cost: a function that gives each finished task its cost; see `Tasks`.
        observation: "flat" or "entities".
        action: as in `V2XMEC-v0`. With "candidates", a solver's decision becomes the nearest one.
        episodes: how many to save.
        seed: picks the traffic of training with this seed, so it never meets that of `compare`.
        trust_pickle: also accept a stable-baselines3 `.zip`, although loading one can run code.
        progress: show progress. By default, only in a terminal or a notebook.

    Returns:
        The dataset, which is in Minari's folder.

    Examples:
        >>> v2x_gym.export_dataset("v2x/optimal-v0", episodes=1000)  # doctest: +SKIP
    """
    minari = require("minari", "minari")
    require("h5py", "minari")
    try:
        minari.dataset.minari_dataset.parse_dataset_id(dataset_id)
    except (ValueError, TypeError):
        raise InputError(f"{dataset_id!r}: a dataset's id has the form namespace/name-v0") from None
    folder = minari.storage.get_dataset_path(dataset_id)
    if folder.exists():
        raise InputError(f"{dataset_id}: already exists, in {folder}; choose another id")
    check_output(folder / "data" / "metadata.json", overwrite=False)

    settings = load_scenario(scenario, trace=trace).located().model_dump(mode="json")
    functions: dict[str, Any] = {
        key: one for key, one in {"traffic": traffic, "cost": cost}.items() if one is not None
    }
    view: dict[str, Any] = {"observation": observation, "action": action}
    env: Any = gym.make("V2XMEC-v0", scenario=settings, **view, **functions)
    names = function_names(env.unwrapped.simulator.source)
    env.spec.kwargs |= names
    expert, buffers = load_policy(policy, env, trust_pickle=trust_pickle), []
    with progress_bar("playing", episodes, progress) as bar:
        for index, own in enumerate(seed_block(TRAINING, seed, episodes)):
            buffers.append(
                minari.data_collector.EpisodeBuffer(id=index, seed=own, **_play(env, expert, own))
            )
            bar(index + 1)

    try:
        with warnings.catch_warnings():
            warnings.filterwarnings(
                "ignore", "`.*` is set to None"
            )  # an author, an address, a link
            dataset = minari.create_dataset_from_buffers(
                dataset_id,
                buffers,
                env,
                algorithm_name=policy if isinstance(policy, str) else type(policy).__name__,
                description="Offloading decisions in v2x-gym.",
            )
        dataset.storage.update_metadata({"format": FORMAT} | names)
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    return dataset


def _play(env: Any, expert: Any, seed: int) -> dict[str, Any]:
    seen, steps, state, ended = [env.reset(seed=seed)[0]], list[Any](), None, False
    while not ended:
        chosen, state = expert.predict(seen[-1], state, np.array([not steps]))
        action = np.array(chosen, env.action_space.dtype)
        observation, reward, ended, _, _ = env.step(action)
        seen.append(observation)
        steps.append((action, reward, ended, False))
    columns = map(np.array, zip(*steps, strict=True))
    is_dict = isinstance(seen[0], dict)
    stacked = (
        {key: np.array([o[key] for o in seen]) for key in seen[0]} if is_dict else np.array(seen)
    )
    names = ("actions", "rewards", "terminations", "truncations")
    return {"observations": stacked, "infos": {}} | dict(zip(names, columns, strict=True))
