"""`V2XMECOptions-v0`, single and batched, with its kinds of action."""

import math
from typing import Any

import numpy as np
from gymnasium import spaces

from v2x_gym._errors import InputError, suggest, whole_number
from v2x_gym.envs.base import Form, Guide, OneWorldEnv, Spaces, only_entry
from v2x_gym.envs.vector import V2XMECVectorEnv
from v2x_gym.model.limits import MAX_VEHICLES
from v2x_gym.model.records import Floats, Ints, Records
from v2x_gym.simulation.actions.continuous import DROPPED, MASKED
from v2x_gym.simulation.actions.options import LARGEST_OFFSET, OFFSETS, OPTIONS, OptionActions
from v2x_gym.simulation.actions.prices import PriceActions
from v2x_gym.simulation.observations.options import (
    PLAIN,
    SCALED,
    OptionsObserver,
    is_options,
    name_of,
    pending_rows_of,
    split_parts,
)
from v2x_gym.simulation.simulator import Simulator, as_actions, refuse_nan
from v2x_gym.simulation.state import Slots
from v2x_gym.simulation.views import View

KINDS = ("scores", "discrete", "prices")
_RIGHT_ANGLE = math.atan(LARGEST_OFFSET)
_OPTION_NAMES = tuple(f"option{index}" for index in range(OPTIONS))


class ScoredOptions:
    """A score for each option, of which the highest listed one is taken, and then the offsets.

    An offset is the tangent of its entry, so it is gentle near 0 and still reaches far.
    """

    names: tuple[str, ...] = (*_OPTION_NAMES, *OFFSETS)
    solver = ""

    def __init__(self, simulator: Simulator, options: OptionActions) -> None:
        self._options, self._count = options, simulator.count
        self.space: Any = spaces.Box(-1.0, 1.0, (len(self.names),), np.float32)

    def to_continuous(self, chosen: Any) -> Floats:
        """The same decisions as actions of `V2XMEC-v0`."""
        actions = as_actions(chosen, (self._count, len(self.names)))
        refuse_nan(actions, self.names)
        numbered = np.tan(_RIGHT_ANGLE * actions[:, OPTIONS - 1 :].clip(-1, 1), dtype=float)
        numbered[:, 0] = np.where(self._options.masks(), actions[:, :OPTIONS], -np.inf).argmax(1)
        return self._options.to_continuous(numbered)

    def from_numbered(self, numbered: Floats) -> Any:
        """The actions for options' numbers with offsets."""
        actions = np.zeros((len(numbered), len(self.names)), np.float32)
        actions[np.arange(len(numbered)), numbered[:, 0].astype(int)] = 1.0
        offsets = np.arctan(numbered[:, 1:], dtype=float) / _RIGHT_ANGLE
        actions[:, OPTIONS : OPTIONS + offsets.shape[1]] = offsets
        return actions

    def for_placements(self, placements: Records) -> Any:
        """The actions that come nearest to placements."""
        return self.from_numbered(self._options.for_placements(placements, nearest=True))


class NumberedOptions(ScoredOptions):
    """An option's number alone, with the usual resources. An unlisted one is a drop."""

    names = _OPTION_NAMES

    def __init__(self, simulator: Simulator, options: OptionActions) -> None:
        super().__init__(simulator, options)
        self.space = spaces.Discrete(OPTIONS)

    def to_continuous(self, chosen: Any) -> Floats:
        numbers = as_actions(chosen, (self._count,))
        if not np.isin(numbers, np.arange(OPTIONS)).all():
            raise InputError(
                f"action: expected whole numbers from 0 to {OPTIONS - 1}, got {chosen}"
            )
        return self._options.to_continuous(numbers[:, None])

    def from_numbered(self, numbered: Floats) -> Any:
        return numbered[:, 0].astype(np.int64)


def option_space(
    name: str, simulator: Simulator, options: OptionActions
) -> ScoredOptions | PriceActions:
    """The kind of action that `action=` names."""
    if name not in KINDS:
        raise InputError(f"action: unknown kind {name!r}; {suggest(str(name), KINDS)}")
    if name == "prices":
        return PriceActions(simulator)
    return (ScoredOptions if name == "scores" else NumberedOptions)(simulator, options)


class OptionsForm(Form):
    """What the single and the batched environments share."""

    has_masks = True
    _actions: ScoredOptions | PriceActions

    def make_view(
        self, observation: str = "options", action: str = "scores", pending_rows: int | None = None
    ) -> View:
        if pending_rows is not None:
            pending_rows = whole_number("pending_rows", pending_rows, 1, MAX_VEHICLES)
        if observation not in (PLAIN, SCALED):
            raise InputError(
                f"observation: this form has {PLAIN!r} and {SCALED!r}, not {observation!r}"
            )
        self._listed = OptionActions(self.simulator, wide=observation == SCALED)
        self._actions = option_space(action, self.simulator, self._listed)
        self.action_names = list(self._actions.names)
        observer = OptionsObserver(self.simulator, pending_rows, observation == SCALED)
        return View(observer, self._actions)

    def _drop_causes(self, chosen: Any) -> Ints | None:
        if isinstance(self._actions, NumberedOptions):
            return np.where(np.ravel(chosen), MASKED, DROPPED)
        return None

    @property
    def observation_name(self) -> str:
        return self.view.name

    def action_masks(self) -> Any:
        """Which options are listed. Option 0, the drop, always is."""
        return self._listed.masks()

    def split_observation(self, observation: Any) -> dict[str, Any]:
        """The tables of an observation, or of a batch of them, as views of an array or tensor."""
        single = observation.ndim == 1
        parts = split_parts(observation[None] if single else observation)
        return {name: part[0] if single else part for name, part in parts._asdict().items()}

    def follow(self, guide: Guide, observation: Any) -> Any:
        chosen = guide.choose_options(observation)
        if chosen is None:
            return self._actions.for_placements(self.simulator.decode(guide.next_actions()))
        if isinstance(self._actions, PriceActions):
            return chosen
        return self._actions.from_numbered(chosen)


class V2XMECOptionsEnv(OptionsForm, OneWorldEnv):
    """`V2XMEC-v0` as our structured networks see it.

    Observation: a flat Box that holds four tables. `split_observation` takes it apart, and
    `observation_columns` names the columns. One table has a row, with its cost, for each feasible
    option of the present request.

    Action: a Box in [-1, 1] with a score for each option, and then offsets from the usual
    resources. The listed option with the highest score is taken, so every action is valid.

    Reward: that of `V2XMEC-v0`.

    Args:
        observation: "options" gives costs against the penalty, and "scaled-options" against the
            epoch's typical cost. The second also lists more options.
        action: "scores", or "discrete" for an option's number alone, with the usual resources.
            A number that `action_masks` rules out is a miss. With "prices", the agent changes
            the price list, at which the request then buys. That is a hybrid.
        pending_rows: how many waiting requests the observation shows at most. The default is 64, or
            more if the scenario needs them. A fixed number gives all scenarios the same spaces.
    """

    def __init__(
        self,
        *,
        observation: str = "options",
        action: str = "scores",
        pending_rows: int | None = None,
        **common: Any,
    ) -> None:
        super().__init__(**common)
        self._view_arguments = {
            "observation": observation,
            "action": action,
            "pending_rows": pending_rows,
        }
        self.observation_space, self.action_space = self._attach()

    def action_masks(self) -> Any:
        return super().action_masks()[0]

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Decide the present request."""
        self._require_request()
        cause = None
        if isinstance(self.action_space, spaces.Discrete):
            action = whole_number("action", only_entry(action), 0, OPTIONS - 1)
            cause = MASKED if action else None
        actions = as_actions(action, self.action_space.shape or ())[None]
        self.simulator.step(self._actions.to_continuous(actions), cause)
        reward, info = self._last_step()
        return self.observe(), reward, not self.simulator.deciding(0), False, info

    @classmethod
    def arguments_for(cls, agent: Spaces, slots: Slots) -> dict[str, Any] | None:
        seen = {
            "observation": name_of(agent.observation),
            "pending_rows": pending_rows_of(agent.observation),
        }
        if agent.action == spaces.Discrete(OPTIONS):
            return seen | {"action": "discrete"}
        shape = agent.action.shape if isinstance(agent.action, spaces.Box) else None
        if shape == (len(PriceActions.names),) and is_options(agent.observation):
            return seen | {"action": "prices"}
        return seen if shape == (len(ScoredOptions.names),) else None

    def follow(self, guide: Guide, observation: Any) -> Any:
        actions = super().follow(guide, observation)
        return actions[0] if np.ndim(observation) < 2 else actions


class V2XMECOptionsVectorEnv(OptionsForm, V2XMECVectorEnv):
    """Many copies of `V2XMECOptions-v0`, stepped together."""
