"""Where a simulator's episodes come from."""

from typing import Any

from v2x_gym._errors import InputError, suggest
from v2x_gym.model.types import System
from v2x_gym.scenarios.episodes import EpisodeLike, load_episode
from v2x_gym.scenarios.presets import ScenarioLike, TraceLike, load_scenario
from v2x_gym.scenarios.settings import Scenario
from v2x_gym.simulation.changing import Changing
from v2x_gym.simulation.generated import Generated
from v2x_gym.simulation.scripted import Scripted

Source = Generated | Scripted | Changing


def open_source(
    scenario: ScenarioLike | None = None,
    episode: EpisodeLike | None = None,
    epochs: int | None = None,
    trace: TraceLike | None = None,
    **unknown: Any,
) -> Source:
    """The source that an environment's arguments describe."""
    for name, value in unknown.items():
        if name in Scenario.model_fields or name in System.model_fields:
            setting = {name: value} if name in Scenario.model_fields else {"system": {name: value}}
            raise InputError(f"{name} is a setting of the scenario; pass scenario={setting!r}")
        known = ("scenario", "episode", "epochs", "trace", "observation", "render_mode")
        raise InputError(f"unknown argument {name!r}; {suggest(name, known)}")
    if isinstance(episode, Scripted | Generated):
        return episode
    if episode is not None:
        for name, value in (("scenario", scenario), ("epochs", epochs), ("trace", trace)):
            if value is not None:
                raise InputError(f"give either episode or {name}: an episode file fixes both")
        return Scripted.of([load_episode(episode)])
    return Generated(load_scenario(scenario, trace=trace), epochs)
