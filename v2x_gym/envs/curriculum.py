"""The attribute `scenario`, which gives an environment other traffic from its next episode on."""

import contextlib
import copy
import sys
import traceback
from collections.abc import Iterator, Mapping, Sequence
from os import PathLike
from types import FrameType
from typing import Any

import gymnasium as gym

from v2x_gym._errors import InputError, warn
from v2x_gym.scenarios.presets import load_scenario
from v2x_gym.scenarios.settings import Scenario
from v2x_gym.simulation.rewards import COST
from v2x_gym.simulation.simulator import Simulator
from v2x_gym.simulation.sources import open_source


class Curriculum:
    """The part of a form that opens its simulator, and changes its scenario."""

    simulator: Simulator

    def _usual_reward(self) -> str:
        return COST

    def _open(self, arguments: dict[str, Any], count: int = 1, threads: int = 1) -> None:
        reward = arguments.pop("reward", None)
        reward = self._usual_reward() if reward is None else reward
        self.simulator = Simulator(open_source(**arguments), count, threads, reward)
        self.simulator.watch_waiting()
        self._kept = {name: arguments.get(name) for name in ("epochs", "trace", "traffic", "cost")}
        default = "highway" if arguments.get("episode") is None else None
        given = arguments.get("scenario")
        self._scenarios = [default if given is None else given] * count

    def _attach(self) -> tuple[Any, Any]:
        """Make all that depends on the simulator's sizes. Returns the spaces of one copy."""
        raise NotImplementedError

    @property
    def scenario(self) -> Any:
        """That of the first copy's next episode, as it was given. Assigning it sets all copies."""
        return self._scenarios[0]

    @scenario.setter
    def scenario(self, scenario: Any) -> None:
        self._set("scenario", dict.fromkeys(range(self.simulator.count), scenario))

    def _set(self, name: str, values: dict[int, Any]) -> None:
        """Set an attribute of some copies. If one value is refused, nothing changes."""
        if name != "scenario":
            raise InputError(f"{name}: only scenario can be set; make a new environment instead")
        if self.scenario is None:
            raise InputError("scenario: this environment plays given episodes, which stay fixed")
        distinct = {id(value): value for value in values.values()}
        sources = {key: self._source_for(value) for key, value in distinct.items()}
        self.simulator.change({w: sources[id(value)] for w, value in values.items()})
        self._attach()
        for w, value in values.items():
            self._scenarios[w] = "highway" if value is None else value

    def _source_for(self, scenario: Any) -> Any:
        source = open_source(scenario, **self._kept)
        spaces = map(self._spaces_with, (self.simulator, Simulator(source, 1)))
        for name, old, new in zip(("observation", "action"), *spaces, strict=True):
            if old != new:
                raise InputError(
                    f"scenario: it would change the {name} space from {_size(old)} to "
                    f"{_size(new)} values; make a new environment for it"
                )
        if source.online != self.simulator.source.online:
            raise InputError("scenario: only one of the two is online; make a new environment")
        return source

    def _spaces_with(self, simulator: Simulator) -> tuple[Any, Any]:
        trial = copy.copy(self)
        trial.simulator = simulator
        return trial._attach()  # noqa: SLF001

    def _get(self, name: str, worlds: Sequence[int]) -> list[Any]:
        """The copies share all other attributes."""
        return [self._scenarios[w] if name == "scenario" else getattr(self, name) for w in worlds]


def _size(space: gym.Space[Any]) -> str:
    return f"{gym.spaces.flatdim(space):,}"


class _PassedOn:
    """Hands a `scenario` that is assigned to a wrapper on to our environment inside it.

    `DummyVecEnv.set_attr` assigns to the outermost wrapper, where Gymnasium would keep the value
    without effect. The name stays an ordinary attribute around any other environment, and in a
    wrapper that assigns to `self.scenario` itself. Only the calling code tells that case apart.
    """

    def __get__(self, wrapper: Any, _kind: Any = None) -> Any:
        layers = _layers(wrapper)
        if layers and "scenario" in vars(wrapper):
            return vars(wrapper)["scenario"]
        if not layers or not isinstance(layers[-1], Curriculum):
            raise AttributeError(f"{type(wrapper).__name__!r} object has no attribute 'scenario'")
        return next(filter(_has_own, layers[1:])).scenario

    def __set__(self, wrapper: Any, value: Any) -> None:
        layers, callers = _layers(wrapper), _callers(sys._getframe(1))  # noqa: SLF001
        if not isinstance(layers[-1], Curriculum):
            vars(wrapper)["scenario"] = value
            return
        name, owner = next(callers)
        if "scenario" in vars(wrapper) or (owner is wrapper and name != "set_wrapper_attr"):
            if not any(n == "__init__" and own is wrapper for n, own in [(name, owner), *callers]):
                _warn_if_meant(wrapper, value)
            vars(wrapper)["scenario"] = value
        elif name == "set_wrapper_attr":  # it asks for the outermost layer that has the attribute
            next(filter(_has_own, layers[1:])).scenario = value
        else:
            layers[-1].scenario = value

    def __delete__(self, wrapper: Any) -> None:
        vars(wrapper).pop("scenario", None)


def _layers(env: Any) -> list[Any]:
    """From the outside in, down to our environment if there is one."""
    if env is None or isinstance(env, Curriculum):
        return [] if env is None else [env]
    return [env, *_layers(getattr(env, "__dict__", {}).get("env"))]


def _has_own(layer: Any) -> bool:
    return "scenario" in vars(layer) or hasattr(type(layer), "scenario")


def _callers(frame: FrameType) -> Iterator[tuple[str, Any]]:
    """The name and the `self` of each running function, from the innermost."""
    for own, _ in traceback.walk_stack(frame):
        if own.f_code.co_name != "__setattr__":
            yield own.f_code.co_name, own.f_locals.get("self")


def _warn_if_meant(wrapper: Any, value: Any) -> None:
    """A label that is also a scenario may be meant as a curriculum."""
    with contextlib.suppress(InputError):
        if isinstance(value, str | Mapping | PathLike | Scenario) and load_scenario(value):
            warn(
                f"scenario: the wrapper {type(wrapper).__name__} keeps this attribute for itself, "
                "so the traffic stays the same; to change that, assign to env.unwrapped.scenario"
            )


for _wrapper in (gym.Wrapper, gym.vector.VectorWrapper):
    _wrapper.scenario = _PassedOn()  # type: ignore[union-attr]
