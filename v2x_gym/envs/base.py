"""What the environments share: what each tells the policies, and one world with its pictures."""

import copy
import secrets
from typing import Any, NamedTuple, Protocol, Self

import gymnasium as gym
import numpy as np

from v2x_gym._errors import InputError, suggest
from v2x_gym.envs.curriculum import Curriculum
from v2x_gym.model.records import TIERS, Floats, Ints, Record
from v2x_gym.simulation.actions.continuous import MISS_CAUSES
from v2x_gym.simulation.actions.option_lists import CANDIDATES
from v2x_gym.simulation.futures import check_drawable, redraw_future
from v2x_gym.simulation.observations.flat import feature_names
from v2x_gym.simulation.rewards import EPISODE_COST
from v2x_gym.simulation.state import STEP, Slots
from v2x_gym.simulation.views import Observer, View, candidates_view, plain_view, row_of

_ACTIONS = ("continuous", CANDIDATES)


class Spaces(NamedTuple):
    """What one call of `predict` takes and gives. A space that is not known is None."""

    observation: Any
    action: Any


class Guide(Protocol):
    """One of our own policies. It thinks in actions of `V2XMEC-v0`, whatever the form."""

    def next_actions(self) -> Floats:
        """Its action for the present request of each world."""

    def epoch_actions(self, rows: int) -> Floats:
        """Its actions for the requests left in the first world's epoch, padded with zeros."""

    def next_placement(self) -> Record | None:
        """Its placement for the present request, from a plan for the rest of the epoch."""

    def choose_options(self, observation: Any) -> Floats | None:
        """Its view's own actions, if it chooses from this observation alone."""


class Ask(Protocol):
    """Calls an agent's `predict`."""

    def __call__(self, observation: Any, agent: str = "") -> Any: ...


class Form(Curriculum):
    """Every environment derives from this. The defaults suit one agent in one world."""

    has_masks = False
    """Whether it has `action_masks()`."""
    _observer: Observer
    _view_arguments: dict[str, Any]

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
        if action not in _ACTIONS:
            raise InputError(f"action: unknown kind {action!r}; {suggest(str(action), _ACTIONS)}")
        if action != CANDIDATES:
            if observation == CANDIDATES:
                raise InputError('the candidates come with their action; pass action="candidates"')
            self.action_names = self.simulator.action_names
            self.observation_names = feature_names(self.simulator.slots)
            return plain_view(self.simulator, observation)
        if observation not in ("flat", CANDIDATES):
            raise InputError(f'action="candidates" has its own observation, not {observation!r}')
        view: Any = candidates_view(self.simulator)
        self.action_names = list(view.actions.names)
        return view

    def split_observation(self, observation: Any) -> dict[str, Any]:
        """The tables of an observation, or of a batch of them, as views of an array or tensor."""
        if not hasattr(self._observer, "split"):
            raise InputError(f"the {self._observer.name} observation has no tables to split")
        single = observation.ndim == 1
        parts = self._observer.split(observation[None] if single else observation)
        return {name: part[0] if single else part for name, part in parts._asdict().items()}

    def _attach(self) -> Spaces:
        self.view = self.make_view(**self._view_arguments)
        self._observer = self.view.observer
        return Spaces(self._observer.space, self.view.actions.space)

    def _drop_causes(self, chosen: Any) -> Ints | None:
        """For a batch of actions, the cause of each drop, unless all are wanted."""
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
        if self._observer.name != CANDIDATES:
            return guide.next_actions()
        if (chosen := guide.choose_options(observation)) is not None:
            return chosen
        return self.view.actions.for_placements(self.simulator.decode(guide.next_actions()))


class OneWorldEnv(Form, gym.Env[Any, Any]):
    """An environment over a simulator of one world."""

    metadata = {"render_modes": ["rgb_array", "human"], "render_fps": 3}  # noqa: RUF012

    def __init__(self, render_mode: str | None = None, **source: Any) -> None:
        if render_mode not in (None, *self.metadata["render_modes"]):
            raise InputError(
                f"render_mode: {suggest(str(render_mode), self.metadata['render_modes'])}"
            )
        self._open(source)
        self._seeded, self.render_mode = False, render_mode
        self._window: Any = None
        if render_mode:
            self.simulator.keep_history()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Begin the first episode of a seed, or without one, the next episode."""
        super().reset(seed=seed)
        if seed is None and not self._seeded:
            # Until a seed is given, each episode has a fresh one, so that copies of this differ.
            seed = int(self._np_random.integers(2**63)) if self._np_random else secrets.randbits(63)
        self._seeded = self._np_random is not None
        self.simulator.reset(0, seed, options)
        self.simulator.advance()
        if self.simulator.history:
            self.simulator.update_history()
        self._show()
        return self.observe(), {}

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
        fork.np_random = np.random.default_rng(seed)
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

    def observe(self) -> Any:
        """The present observation."""
        return row_of(self._observer.observe(), 0)

    def _show(self) -> None:
        if self.render_mode == "human":
            self.render()

    def _require_request(self) -> None:
        if not self.simulator.deciding(0):
            raise gym.error.ResetNeeded("there is no request to decide; call reset()")

    def _last_step(self) -> tuple[float, dict[str, Any]]:
        """The reward of the last decision, and its named terms."""
        info = dict(zip(STEP.names or (), self.simulator.state.status["step"].item(0), strict=True))
        info["tier"], info["miss_cause"] = TIERS[info["tier"]], MISS_CAUSES[info["miss_cause"]]
        simulator = self.simulator
        epoch = info["epoch"] + simulator.state.status["first_epoch"].item(0)
        info["vehicle"] = simulator.source.name(simulator.state, 0, epoch, info["vehicle"])
        if simulator.shaped:
            info[EPISODE_COST] = simulator.state.status["totals"]["cost_j"].item(0)
        self._show()
        return info.pop("reward"), info


def only_entry(action: Any) -> Any:
    """Some trainers pass a discrete action in an array of one entry, or as a tensor."""
    if isinstance(action, int) or np.prod(np.shape(action)) != 1:
        return action
    return np.asarray(action).item()
