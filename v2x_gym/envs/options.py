"""`V2XMECOptions-v0`, single and batched."""

from typing import Any

import numpy as np
from gymnasium import spaces

from v2x_gym._errors import InputError, whole_number
from v2x_gym.envs.base import OneWorldEnv, only_entry
from v2x_gym.envs.form import Form, Guide, Spaces
from v2x_gym.envs.vector import V2XMECVectorEnv
from v2x_gym.simulation.actions.continuous import DROPPED, MASKED
from v2x_gym.simulation.actions.option_spaces import ScoredOptions, option_space
from v2x_gym.simulation.actions.options import OPTIONS
from v2x_gym.simulation.observations.options import (
    PLAIN,
    SCALED,
    OptionsObserver,
    name_of,
    split_parts,
)
from v2x_gym.simulation.simulator import as_actions
from v2x_gym.simulation.state import Slots
from v2x_gym.simulation.views import View


class OptionsForm(Form):
    """What the single and the batched environments share."""

    has_masks = True
    _actions: ScoredOptions

    def make_view(self, observation: str = "options", action: str = "scores") -> View:
        if observation not in (PLAIN, SCALED):
            raise InputError(
                f"observation: this form has {PLAIN!r} and {SCALED!r}, not {observation!r}"
            )
        self._actions = option_space(action, self.simulator)
        self.action_names = list(self._actions.names)
        return View(OptionsObserver(self.simulator, scaled=observation == SCALED), self._actions)

    def action_masks(self) -> Any:
        """Which options are listed. Option 0, the drop, always is."""
        return self._actions.options.masks()

    def split_observation(self, observation: Any) -> dict[str, Any]:
        """The tables of an observation, or of a batch of them, as views of an array or tensor."""
        single = observation.ndim == 1
        parts = split_parts(observation[None] if single else observation)
        return {name: part[0] if single else part for name, part in parts._asdict().items()}

    def follow(self, guide: Guide, observation: Any) -> Any:
        numbered = guide.choose_options(observation)
        if numbered is None:
            return self._actions.for_placements(self.simulator.decode(guide.next_actions()))
        return self._actions.from_numbered(numbered)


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
            epoch's typical cost.
        action: "scores", or "discrete" for an option's number alone, with the usual resources.
            A number that `action_masks` rules out is a miss.
    """

    def __init__(
        self, *, observation: str = "options", action: str = "scores", **common: Any
    ) -> None:
        super().__init__(**common)
        self._observer = self.make_view(observation, action).observer
        self.observation_space, self.action_space = self._observer.space, self._actions.space

    def action_masks(self) -> Any:
        return super().action_masks()[0]

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Decide the present request."""
        self._require_request()
        cause = DROPPED
        if isinstance(self.action_space, spaces.Discrete):
            action = whole_number("action", only_entry(action), 0, OPTIONS - 1)
            cause = MASKED if action else DROPPED
        actions = as_actions(action, self.action_space.shape or ())[None]
        self.simulator.step(self._actions.to_continuous(actions), cause)
        reward, info = self._last_step()
        return self.observe(), reward, not self.simulator.deciding(0), False, info

    @classmethod
    def arguments_for(cls, agent: Spaces, slots: Slots) -> dict[str, Any] | None:
        if agent.action == spaces.Discrete(OPTIONS):
            return {"observation": name_of(agent.observation), "action": "discrete"}
        scores = isinstance(agent.action, spaces.Box) and agent.action.shape == (
            len(ScoredOptions.names),
        )
        return {"observation": name_of(agent.observation)} if scores else None

    def follow(self, guide: Guide, observation: Any) -> Any:
        actions = super().follow(guide, observation)
        return actions[0] if np.ndim(observation) < 2 else actions


class V2XMECOptionsVectorEnv(OptionsForm, V2XMECVectorEnv):
    """Many copies of `V2XMECOptions-v0`, stepped together."""
