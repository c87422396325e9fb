"""Where a simulator's episodes come from."""

from v2x_gym._errors import InputError
from v2x_gym.scenarios.episodes import EpisodeLike, load_episode
from v2x_gym.scenarios.presets import ScenarioLike, TraceLike, load_scenario
from v2x_gym.simulation.generated import Generated
from v2x_gym.simulation.scripted import Scripted

Source = Generated | Scripted


def open_source(
    scenario: ScenarioLike | None = None,
    episode: EpisodeLike | None = None,
    epochs: int | None = None,
    trace: TraceLike | None = None,
) -> Source:
    """The source that an environment's arguments describe."""
    if isinstance(episode, Scripted | Generated):
        return episode
    if episode is not None:
        for name, value in (("scenario", scenario), ("epochs", epochs), ("trace", trace)):
            if value is not None:
                raise InputError(f"give either episode or {name}: an episode file fixes both")
        return Scripted([load_episode(episode)])
    length = 1 if epochs is None else epochs
    return Generated(load_scenario(scenario, trace=trace), length)
