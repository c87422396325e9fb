"""What the environments share: what each tells the policies, and one world with its pictures."""

import copy
import secrets
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple, Protocol, Self

import gymnasium as gym
import numpy as np

from v2x_gym._errors import InputError, suggest, whole_number
from v2x_gym.envs.curriculum import Curriculum
from v2x_gym.model.records import MISS_CAUSES, TIERS, Placement
from v2x_gym.model.rows import Floats
from v2x_gym.simulation.futures import check_drawable, redraw_future
from v2x_gym.simulation.rewards import COST, EPISODE_COST, SHAPED
from v2x_gym.simulation.slots import Slots
from v2x_gym.simulation.state import Step
from v2x_gym.views.base import Actions, Observer, View, as_actions, row_of
from v2x_gym.views.discrete.view import DISCRETE, Asks, asks_in
from v2x_gym.views.flat import feature_names
from v2x_gym.views.registry import ACTIONS, CONTINUOUS_ACTION, OBSERVERS, view_for

MASK = "action_mask"


class Spaces(NamedTuple):
    """What one call of `predict` takes and gives. A space that is not known is None."""

    observation: Any
    action: Any


class Guide(Protocol):
    """One of our own policies. It thinks in placements, whatever the form."""

    def next_actions(self, actions: Actions) -> Any:
        """Its action of that kind for the present request of each world."""

    def epoch_actions(self, rows: int) -> Floats:
        """Its default actions for the rest of the first world's epoch, padded with zeros."""

    def epoch_placements(self, w: int) -> list[Placement]:
        """Its placements for the rest of a world's epoch."""

    def next_placement(self) -> Placement | None:
        """Its placement for the present request, from a plan for the rest of the epoch."""

    def choose_from(self, observation: Any) -> Floats | None:
        """Its view's own actions, if it chooses from this observation alone."""


class Ask(Protocol):
    """Calls an agent's `predict`."""

    def __call__(self, observation: Any, agent: str = "") -> Any: ...


class Form(Curriculum):
    """Every environment derives from this. The defaults suit one agent in one world."""

    has_masks = False
    """Whether it has `action_masks()`."""
    shaped_actions: tuple[str, ...] = (DISCRETE,)
    """The kinds of action whose default reward is the shaped one."""
    view: View
    _observer: Observer
    _view_arguments: Mapping[str, Any] = MappingProxyType({})

    def _usual_reward(self) -> str:
        return SHAPED if self._view_arguments.get("action") in self.shaped_actions else COST

    @property
    def observation_columns(self) -> dict[str, list[str]]:
        """For each table in the observation, the names of its columns."""
        return self._observer.columns

    @property
    def observation_name(self) -> str:
        """What an agent sees, as tables of results give it."""
        return self._observer.name

    def observe(self) -> Any:
        """The present observation."""
        return self._observer.observe()

    def make_view(self, observation: str = "flat", action: str = "continuous") -> View:
        """The observation and the kind of action, for a form that can be batched."""
        view = view_for(self.simulator, observation, action)
        if action == CONTINUOUS_ACTION:
            self.observation_names = feature_names(self.simulator.slots)
        return view

    @classmethod
    def views_for(cls, agent: Spaces, keys: list[str]) -> list[dict[str, Any]]:
        """The arguments for each view that an agent might be made for. Some may be refused."""
        kinds = [{}, *({"action": kind} for kind in ACTIONS[1:] if "action" in keys)]
        seen = [{}, *({"observation": own} for own in list(OBSERVERS)[1:])]
        return [kind | own for kind in kinds for own in seen]

    def split_observation(self, observation: Any) -> dict[str, Any]:
        """The tables of an observation, or of a batch of them, as views of an array or tensor."""
        if not hasattr(self._observer, "split"):
            raise InputError(f"the {self._observer.name} observation has no tables to split")
        single = observation.ndim == 1
        parts = self._observer.split(observation[None] if single else observation)
        return {name: part[0] if single else part for name, part in parts._asdict().items()}

    def _attach(self) -> Spaces:
        self.view = self.make_view(**self._view_arguments)
        self._observer, self.action_names = self.view.observer, list(self.view.actions.names)
        if isinstance(self.view.actions, Asks) and self.view.actions.is_discrete:
            # Programs ask whether there is such a method, so other views must not have it.
            self.has_masks, vars(self)["action_masks"] = True, self._masks
        return Spaces(self._observer.space, self.view.actions.space)

    def _masks(self) -> Any:
        """Which choices are allowed."""
        return asks_in(self.view).masks()

    def _mask_info(self) -> dict[str, Any]:
        """The entry of an `info` with the masks, for the discrete action."""
        return {MASK: self._masks().astype(np.int8)} if "action_masks" in vars(self) else {}

    def _decide(self, actions: Any) -> None:
        self.simulator.step(self.view.actions.decode(actions, self.simulator.last))

    def advice_for(self, agent: Spaces) -> str | None:
        """What would let an agent fit whose observation has another size, if this form knows."""
        return None

    def tidy(self, observations: Floats) -> None:
        """Mend, in place, what a wrapper has disturbed and our networks cannot read."""

    def stand_in(self, policy: str) -> Any:
        """What makes the actor for a named policy, if this form has its own."""
        return None

    @classmethod
    def arguments_for(cls, agent: Spaces, slots: Slots) -> dict[str, Any] | None:
        """If an agent with these spaces was made for this form, the arguments that it needs."""
        return None

    def agent_spaces(self, wrapped: Any) -> Spaces | None:
        """The spaces that one agent has to fit, if any. `wrapped` is this form, wrapped."""
        return Spaces(wrapped.observation_space, wrapped.action_space)

    def ask(self, agent: Ask, observation: Any, info: dict[str, Any]) -> Any:
        """The action that an agent takes."""
        return agent(observation)

    def follow(self, guide: Guide, observation: Any) -> Any:
        """The action that one of our own policies takes."""
        chosen = guide.choose_from(observation)
        return guide.next_actions(self.view.actions) if chosen is None else chosen


class OneWorld(Form):
    """What an environment over a simulator of one world can do, whatever its API."""

    np_random: np.random.Generator
    metadata: dict[str, Any] = {"render_modes": ["rgb_array", "human"], "render_fps": 3}  # noqa: RUF012

    def _prepare_to_draw(self, render_mode: str | None) -> None:
        if render_mode not in (None, *self.metadata["render_modes"]):
            raise InputError(
                f"render_mode: {suggest(str(render_mode), self.metadata['render_modes'])}"
            )
        self._seeded, self.render_mode = False, render_mode
        self._window: Any = None
        if render_mode:
            self.simulator.keep_history()

    def _begin(self, seed: int | None, options: dict[str, Any] | None) -> None:
        self.simulator.reset(0, seed, options)
        self.simulator.advance()
        if self.simulator.history:
            self.simulator.update_history()
        self._show()

    def fork(self, seed: int) -> Self:
        """An independent environment with the same present, and a future drawn from the seed.

        It knows only what an agent can know. Whether a burst is on is drawn from its probability
        given the arrivals so far. No seed gives the true future. Wrappers are not copied.

        Examples:
            >>> future = env.unwrapped.fork(0)
            >>> observation, reward, terminated, truncated, info = future.step(action)
        """
        simulator = self.simulator
        check_drawable(simulator.source, "fork")
        self._require_request()
        shared = {id(simulator.source): simulator.source, id(simulator.cost): simulator.cost}
        left_out = dict.fromkeys(map(id, (simulator.referee, simulator.watch, self._window)))
        fork = copy.deepcopy(self, shared | left_out)
        fork.render_mode = self.render_mode and "rgb_array"
        redraw_future(fork.simulator, 0, seed)
        fork.np_random, fork._seeded = np.random.default_rng(seed), True  # noqa: SLF001
        return fork

    def render(self) -> Any:
        """Draw the epoch of the latest decision, as an RGB array or in a window."""
        if self.render_mode is None:
            gym.logger.warn("nothing is drawn without a render_mode; give one to gym.make")
            return None
        if self.simulator.history.serial < 0:
            raise gym.error.ResetNeeded("there is nothing to draw yet; call reset()")
        from v2x_gym.rendering.canvas import Window  # imports Pillow
        from v2x_gym.rendering.viewer import draw

        image = draw(self.simulator.history)
        if self.render_mode == "rgb_array":
            return np.array(image)
        self._window = self._window or Window(image.size, self.metadata["render_fps"])
        self._window.show(image)
        return None

    def close(self) -> None:
        """Close the window, if there is one."""
        if self._window:
            self._window.close()
            self._window = None

    def _show(self) -> None:
        if self.render_mode == "human":
            self.render()

    def _require_request(self) -> None:
        if not self.simulator.deciding(0):
            raise gym.error.ResetNeeded("there is no task to decide; call reset()")


class OneWorldEnv(OneWorld, gym.Env[Any, Any]):
    """Such an environment for Gymnasium."""

    def __init__(self, render_mode: str | None = None, **source: Any) -> None:
        self._open(source)
        self._prepare_to_draw(render_mode)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Begin the first episode of a seed, or without one, the next episode."""
        super().reset(seed=seed)
        if seed is None and not self._seeded:
            # Until a seed is given, each episode has a fresh one, so that copies of this differ.
            seed = int(self._np_random.integers(2**63)) if self._np_random else secrets.randbits(63)
        self._seeded = self._np_random is not None
        self._begin(seed, options)
        return self.observe(), self._mask_info()

    def observe(self) -> Any:
        """The present observation."""
        return row_of(self._observer.observe(), 0)

    def _masks(self) -> Any:
        return super()._masks()[0]

    def _last_step(self) -> tuple[float, dict[str, Any]]:
        """The reward of the last decision, and its named terms."""
        simulator, status = self.simulator, self.simulator.state.status
        info = dict(zip(Step.names, status["step"].item(0), strict=True))
        info["tier"], info["miss_cause"] = TIERS[info["tier"]], MISS_CAUSES[info["miss_cause"]]
        epoch = info["epoch"] + status["first_epoch"].item(0)
        info["vehicle"] = simulator.source.name(simulator.state, 0, epoch, info["vehicle"])
        if simulator.shaped:
            info[EPISODE_COST] = status["totals"]["cost_j"].item(0)
        self._show()
        return info.pop("reward"), (info | self._mask_info() if self.has_masks else info)


def one_action(action: Any, space: Any, name: str = "action") -> Any:
    """A user's action, checked against the size of its space."""
    if isinstance(space, gym.spaces.Discrete):
        return whole_number(name, _only_entry(action), 0, int(space.n) - 1)
    return as_actions(action, space.shape, name)


def _only_entry(action: Any) -> Any:
    """Some trainers pass a discrete action in an array of one entry, or as a tensor."""
    if isinstance(action, int) or np.prod(np.shape(action)) != 1:
        return action
    return np.asarray(action).item()
