"""`V2XMECOptions-v0`, single and batched, with its kinds of action."""

from typing import Any

import numpy as np
from gymnasium import spaces

from v2x_gym._errors import InputError, suggest, whole_number
from v2x_gym.envs.base import Form, Guide, OneWorldEnv, Spaces, only_entry
from v2x_gym.envs.vector import V2XMECVectorEnv
from v2x_gym.model.limits import MAX_VEHICLES
from v2x_gym.model.records import Floats, Ints
from v2x_gym.simulation.actions.choosing import OLDER_OFFSETS, OptionActions, ScoredOptions
from v2x_gym.simulation.actions.continuous import DROPPED, MASKED
from v2x_gym.simulation.actions.option_lists import OPTIONS, PLAIN, SCALED
from v2x_gym.simulation.actions.prices import PriceActions
from v2x_gym.simulation.observations.options import (
    OptionsObserver,
    is_options,
    name_of,
    pending_rows_of,
)
from v2x_gym.simulation.simulator import Simulator, as_actions
from v2x_gym.simulation.state import Slots
from v2x_gym.simulation.views import View

KINDS = ("scores", "discrete", "prices")


class NumberedOptions(ScoredOptions):
    """An option's number alone, with the usual resources. An unlisted one is a drop."""

    def __init__(self, options: OptionActions) -> None:
        super().__init__(options)
        self.names, self.space = self.names[:OPTIONS], spaces.Discrete(OPTIONS)

    def to_continuous(self, chosen: Any) -> Floats:
        numbers = as_actions(chosen, (self.options.simulator.count,))
        if not np.isin(numbers, np.arange(OPTIONS)).all():
            raise InputError(
                f"action: expected whole numbers from 0 to {OPTIONS - 1}, got {chosen}"
            )
        return self.options.to_continuous(numbers[:, None])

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
    return (ScoredOptions if name == "scores" else NumberedOptions)(options)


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
        self._listed = OptionActions(self.simulator, observation)
        self._actions = option_space(action, self.simulator, self._listed)
        self.action_names = list(self._actions.names)
        observer = OptionsObserver(self.simulator, pending_rows, observation)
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

    def follow(self, guide: Guide, observation: Any) -> Any:
        chosen = guide.choose_options(observation)
        if chosen is None:
            return self._actions.for_placements(self.simulator.decode(guide.next_actions()))
        if isinstance(self._actions, PriceActions):
            return chosen
        return self._actions.from_numbered(chosen)


class V2XMECOptionsEnv(OptionsForm, OneWorldEnv):
    """`V2XMEC-v0` as the older structured networks see it. New work should use the candidates.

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
        return seen if shape == (OPTIONS + OLDER_OFFSETS,) else None

    def follow(self, guide: Guide, observation: Any) -> Any:
        actions = super().follow(guide, observation)
        return actions[0] if np.ndim(observation) < 2 else actions


class V2XMECOptionsVectorEnv(OptionsForm, V2XMECVectorEnv):
    """Many copies of `V2XMECOptions-v0`, stepped together."""
