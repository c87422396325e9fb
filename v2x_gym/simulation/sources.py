"""Where a simulator's episodes come from."""

from typing import Any

from v2x_gym._errors import InputError, function_name, suggest
from v2x_gym.io.episodes import EpisodesLike, load_episodes
from v2x_gym.model.types import System
from v2x_gym.scenarios.editing import TrafficFunction
from v2x_gym.scenarios.presets import ScenarioLike, TraceLike, load_scenario
from v2x_gym.scenarios.settings import Scenario
from v2x_gym.simulation.changing import Changing
from v2x_gym.simulation.costs import CostFunction
from v2x_gym.simulation.edited import Edited
from v2x_gym.simulation.generated import Generated
from v2x_gym.simulation.scripted import Scripted

Source = Generated | Scripted | Changing
_ARGUMENTS = ["scenario", "episode", "epochs", "trace", "traffic", "cost"]
_ARGUMENTS += ["observation", "action", "reward", "render_mode"]


def open_source(
    scenario: ScenarioLike | None = None,
    episode: EpisodesLike | None = None,
    epochs: int | None = None,
    trace: TraceLike | None = None,
    traffic: TrafficFunction | None = None,
    cost: CostFunction | None = None,
    **unknown: Any,
) -> Source:
    """The source that an environment's arguments describe."""
    for name, value in unknown.items():
        if name in Scenario.model_fields or name in System.model_fields:
            setting = {name: value} if name in Scenario.model_fields else {"system": {name: value}}
            raise InputError(f"{name} is a setting of the scenario; pass scenario={setting!r}")
        raise InputError(f"unknown argument {name!r}; {suggest(name, _ARGUMENTS)}")
    if isinstance(episode, Scripted | Generated):
        return episode
    check_functions(traffic=traffic, cost=cost)
    source: Generated | Scripted
    if episode is not None:
        fixed = {"scenario": scenario, "epochs": epochs, "trace": trace, "traffic": traffic}
        for name in (name for name, value in fixed.items() if value is not None):
            raise InputError(f"give either episode or {name}: an episode file fixes both")
        source = Scripted.of([one for _, one in load_episodes(episode)])
    elif traffic is not None:
        source = Edited(load_scenario(scenario, trace=trace), epochs, traffic)
    else:
        source = Generated(load_scenario(scenario, trace=trace), epochs)
    source.cost = cost
    return source


def check_functions(**functions: object) -> None:
    """A name is never looked up here, so that no stored setting can make code run."""
    for argument, function in functions.items():
        if function is not None and not callable(function):
            raise InputError(
                f"{argument}: expected a function, got {function!r:.60}. A dataset or a run keeps "
                f"only its name, so pass {argument}= with the function itself"
            )


def functions_of(source: Source) -> dict[str, Any]:
    """Under "traffic" and "cost", the user's functions that a source has."""
    functions = {"traffic": getattr(source, "function", None), "cost": source.cost}
    return {argument: function for argument, function in functions.items() if function}


def function_names(source: Source) -> dict[str, str]:
    """Their names."""
    return {argument: function_name(one) for argument, one in functions_of(source).items()}
