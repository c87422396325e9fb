"""`V2XMECOptions-v0`, single and batched, with its kinds of action."""

from typing import Any

import numpy as np
from gymnasium import spaces

from v2x_gym._errors import InputError, suggest, whole_number
from v2x_gym.compat.options_view import (
    OLDER_OFFSETS,
    PLAIN,
    SCALED,
    NumberedWithOffsets,
    OptionsObserver,
    is_options,
    name_of,
    options_menu,
    options_view,
    pending_rows_of,
    split_parts,
)
from v2x_gym.compat.price_actions import PriceActions
from v2x_gym.compat.tidying import tidy
from v2x_gym.envs.base import Form, Guide, OneWorldEnv, Spaces, one_action
from v2x_gym.envs.vector import V2XMECVectorEnv
from v2x_gym.model.limits import MAX_VEHICLES
from v2x_gym.model.records import MASKED, Plan
from v2x_gym.model.rows import Floats
from v2x_gym.policies.actors import ViewActor
from v2x_gym.simulation.simulator import Simulator
from v2x_gym.simulation.slots import DEFAULT_SLOTS, Slots
from v2x_gym.simulation.state import DECIDING
from v2x_gym.views.base import View, as_actions
from v2x_gym.views.candidates.layout import Option
from v2x_gym.views.listed import Menu, ScoredChoices
from v2x_gym.views.shortlists import MOST_QUICK

KINDS = ("scores", "discrete", "prices")


class NumberedOptions(ScoredChoices):
    """An option's number alone, with the usual resources. An unlisted one is a miss."""

    def __init__(self, menu: Menu) -> None:
        super().__init__(menu, "option", 0)
        self.space = spaces.Discrete(MOST_QUICK)

    def decode(self, chosen: Any, placements: Plan) -> Plan:
        numbers = as_actions(chosen, (len(placements),))
        if not np.isin(numbers, np.arange(MOST_QUICK)).all():
            raise InputError(
                f"action: expected whole numbers from 0 to {MOST_QUICK - 1}, got {chosen}"
            )
        NumberedWithOffsets(self.menu, 0).decode(numbers[:, None], placements)
        placements["cause"][numbers > 0] = MASKED
        return placements

    def from_numbered(self, numbered: Floats) -> Any:
        return numbered[:, 0].astype(np.int64)


def _actions(name: str, menu: Menu) -> ScoredChoices | PriceActions:
    if name not in KINDS:
        raise InputError(f"action: unknown kind {name!r}; {suggest(str(name), KINDS)}")
    if name == "prices":
        return PriceActions(menu.simulator)
    return (
        ScoredChoices(menu, "option", OLDER_OFFSETS) if name == "scores" else NumberedOptions(menu)
    )


def _observing_greedy(simulator: Simulator) -> ViewActor:
    return ViewActor(options_view(simulator), _cheapest)


def _cheapest(observations: Floats, _deterministic: bool) -> Floats:
    options = split_parts(observations).options
    chosen = np.zeros((len(options), 1 + OLDER_OFFSETS), np.float32)
    costs = options[:, :, Option._fields.index("cost")]
    chosen[:, 0] = np.where(options[:, :, 0] > 0, costs, np.inf).argmin(axis=1)
    return chosen


class OptionsForm(Form):
    """What the single and the batched environments share."""

    has_masks, shaped_actions = True, ()
    _actions: ScoredChoices | PriceActions

    def make_view(
        self, observation: str = "options", action: str = "scores", pending_rows: int | None = None
    ) -> View:
        if pending_rows is not None:
            pending_rows = whole_number("pending_rows", pending_rows, 1, MAX_VEHICLES)
        if observation not in (PLAIN, SCALED):
            raise InputError(
                f"observation: this form has {PLAIN!r} and {SCALED!r}, not {observation!r}"
            )
        self._menu = options_menu(self.simulator, observation)
        self._actions = _actions(action, self._menu)
        return View(OptionsObserver(self._menu, pending_rows, observation), self._actions)

    @classmethod
    def views_for(cls, agent: Spaces, keys: list[str]) -> list[dict[str, Any]]:
        return [
            {"observation": name_of(agent.observation), "pending_rows": rows, "action": kind}
            for rows in (None, DEFAULT_SLOTS.requests)
            for kind in KINDS
        ]

    def advice_for(self, agent: Spaces) -> str | None:
        rows = pending_rows_of(agent.observation)
        words = f"Give the environment pending_rows={rows}, or set PENDING_ROWS to that"
        words += " in an agent's file"
        return words if rows else None

    def tidy(self, observations: Floats) -> None:
        tidy(observations)

    def stand_in(self, policy: str) -> Any:
        """Here `greedy` acts on the observation alone."""
        return _observing_greedy if policy == "greedy" else None

    @property
    def observation_name(self) -> str:
        return self.view.name

    def action_masks(self) -> Any:
        """Which options are listed. Option 0, the drop, always is."""
        counts = np.where(
            self.simulator.state.status["phase"] == DECIDING, self._menu.listed().counts, 1
        )
        return np.arange(MOST_QUICK) < counts[:, None]

    def follow(self, guide: Guide, observation: Any) -> Any:
        chosen = guide.choose_from(observation)
        if chosen is None:
            return guide.next_actions(self._actions)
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
        self._decide(np.array([one_action(action, self.action_space)]))
        reward, info = self._last_step()
        return self.observe(), reward, not self.simulator.deciding(0), False, info

    @classmethod
    def arguments_for(cls, agent: Spaces, slots: Slots) -> dict[str, Any] | None:
        seen = {
            "observation": name_of(agent.observation),
            "pending_rows": pending_rows_of(agent.observation),
        }
        if agent.action == spaces.Discrete(MOST_QUICK):
            return seen | {"action": "discrete"}
        shape = agent.action.shape if isinstance(agent.action, spaces.Box) else None
        if shape == (len(PriceActions.names),) and is_options(agent.observation):
            return seen | {"action": "prices"}
        return seen if shape == (MOST_QUICK + OLDER_OFFSETS,) else None

    def follow(self, guide: Guide, observation: Any) -> Any:
        actions = super().follow(guide, observation)
        return actions[0] if np.ndim(observation) < 2 else actions


class V2XMECOptionsVectorEnv(OptionsForm, V2XMECVectorEnv):
    """Many copies of `V2XMECOptions-v0`, stepped together."""
