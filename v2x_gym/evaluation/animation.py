"""A GIF of policies side by side on one episode."""

from collections.abc import Mapping, Sequence
from typing import Any

from PIL import Image

from v2x_gym._errors import InputError
from v2x_gym._output import PathLike, atomic, check_output
from v2x_gym.evaluation.naming import named_policies
from v2x_gym.policies.loading import resolve
from v2x_gym.policies.playing import Player
from v2x_gym.rendering.viewer import SIZE, draw
from v2x_gym.scenarios.episodes import EpisodeLike, load_episode
from v2x_gym.simulation.referee import Start
from v2x_gym.simulation.scripted import Scripted

MAX_FRAMES = 1000
_DECISION_MS, _RESULT_MS = 450, 2200


def animate(
    policies: Mapping[str, Any] | Sequence[Any],
    episode: EpisodeLike,
    out: PathLike,
    *,
    overwrite: bool = False,
    trust_pickle: bool = False,
) -> None:
    """Write a GIF in which the policies decide the same requests, one a frame."""
    check_output(out, overwrite, (".gif",))
    resolved = {
        name: resolve(given, trust_pickle=trust_pickle)
        for name, given in named_policies(policies)[0].items()
    }
    source = Scripted.of([load_episode(episode)])
    if (count := sum(len(problem.queue) for problem in source.problems)) > MAX_FRAMES:
        raise InputError(
            f"the episode has {count:,} requests; a GIF can show at most {MAX_FRAMES:,}"
        )

    players = {name: Player(policy, source) for name, policy in resolved.items()}
    frames, durations = [], []
    starts = [Start(0)] if source.online else [Start(0, {"epoch": own}) for own in source.playable]
    played = [
        [epoch for start in starts for epoch in player.play(start).epochs]
        for player in players.values()
    ]
    for epochs in zip(*played, strict=True):
        histories, requests = dict(zip(players, epochs, strict=True)), len(epochs[0].placements)
        for decided in range(1, requests + 1):
            frames.append(
                side_by_side([draw(history, name, decided) for name, history in histories.items()])
            )
            durations.append(_RESULT_MS if decided == requests else _DECISION_MS)
    with atomic(out) as draft:
        frames[0].save(draft, save_all=True, append_images=frames[1:], duration=durations, loop=0)


def side_by_side(pictures: Sequence[Image.Image]) -> Image.Image:
    """Pictures in a row, reduced to a palette so that they compress well."""
    row = Image.new("RGB", ((SIZE[0] + 2) * len(pictures) - 2, SIZE[1]), "#999999")
    for index, picture in enumerate(pictures):
        row.paste(picture, ((SIZE[0] + 2) * index, 0))
    return row.quantize(96, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE)
