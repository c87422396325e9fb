"""`V2XMECOffload-v0`: the agent chooses, and the solvers allocate the resources."""

from typing import Any

import numpy as np
from gymnasium import spaces

from v2x_gym._errors import InputError
from v2x_gym._jit import inlined_kernel
from v2x_gym.compat.offload_choices import DROP, ChoicesObserver, OffloadChoices
from v2x_gym.compat.options_view import refuse_local
from v2x_gym.compat.price_list import buy_helper, buy_rsus, market_for, post_prices
from v2x_gym.envs.base import Guide, OneWorldEnv, Spaces, one_action
from v2x_gym.model.choices import ROUTE
from v2x_gym.model.feasibility import why_missed
from v2x_gym.model.objective import Outcome, outcome_of
from v2x_gym.model.placement import (
    fewest_channels,
    longest_upload_s,
    place_nowhere,
    shortest_upload_s,
)
from v2x_gym.model.records import DROPPED, MASKED, NO_ROOM, RSU, SERVED, Instance, Placement, Plan
from v2x_gym.model.resources import take_resources
from v2x_gym.model.rows import Floats
from v2x_gym.policies.baselines.sharing import place_on_helper, place_on_rsus
from v2x_gym.simulation.costs import plan_costs
from v2x_gym.simulation.simulator import Simulator
from v2x_gym.simulation.slots import Slots
from v2x_gym.simulation.transitions import log_step
from v2x_gym.solvers.allocation import allocate_for
from v2x_gym.solvers.deadline import NO_PRICES, meet_deadline_on
from v2x_gym.views.registry import make_observer
from v2x_gym.views.shortlists import shortlist_for
from v2x_gym.views.spans import speed_span


class V2XMECOffloadEnv(OneWorldEnv):
    """`V2XMEC-v0` with only the offloading choice left to the agent.

    Action: Discrete; see `action_names` and `action_masks`. The environment allocates the
    resources, and shares them out again whenever a request joins the RSUs. It uses the paper's
    closed forms and rounding, and a search of up to 200 nodes where that rounding is poor. A masked
    choice is a miss, and so is a route for which no room is found beside the earlier ones.
    Online, each request instead buys its resources at the price list, and keeps them.

    Observation: that of `V2XMEC-v0`, in which earlier RSU requests hold the least that they need;
    then the RSUs' users, their cost and the first RSU's load; then each choice's time to spare.

    Reward: minus the rise in the epoch's cost, over the penalty. It can be below -1 when a request
    makes the earlier ones dearer.
    """

    has_masks = True

    def __init__(self, *, observation: str = "flat", **common: Any) -> None:
        super().__init__(**common)
        self._observation = observation
        self.simulator.keep_history()
        self.observation_space, self.action_space = self._attach()

    def _attach(self) -> Spaces:
        refuse_local(self.simulator.slots, "V2XMECOffload-v0")
        try:
            self._actions = actions = OffloadChoices(self.simulator.slots)
        except ValueError as error:
            raise InputError(f"too many discrete actions: {error}") from None
        base = make_observer(self._observation, self.simulator)
        self._observer = ChoicesObserver(self.simulator, base, actions)
        self.action_names = actions.names()
        return Spaces(self._observer.space, spaces.Discrete(actions.size))

    def action_masks(self) -> Any:
        """Which choices can still meet the deadline. The drop always can be chosen."""
        return self._actions.slacks(self.simulator.remainder(0)) >= 0

    def step(self, action: int) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Choose for the present request."""
        self._require_request()
        choice = one_action(action, self.action_space)
        _step_allocated(self.simulator, self._actions, choice)
        reward, info = self._last_step()
        return self.observe(), reward, not self.simulator.deciding(0), False, info

    @classmethod
    def arguments_for(cls, agent: Spaces, slots: Slots) -> dict[str, Any] | None:
        return {} if isinstance(agent.action, spaces.Discrete) else None

    def follow(self, guide: Guide, observation: Any) -> Any:
        placement, left = guide.next_placement(), self.simulator.remainder(0)
        return np.int64(DROP if placement is None else self._actions.choice_of(left, placement))


def _step_allocated(simulator: Simulator, actions: OffloadChoices, choice: int) -> None:
    """Decide the request of a simulator that has one world and keeps its history.

    A request that joins the RSUs changes the resources of those before it. So the step's terms are
    the rise in the whole epoch's.
    """
    if simulator.source.online:
        _step_priced(simulator, actions, choice)
        return
    simulator.update_history()
    history, left = simulator.history, simulator.remainder(0)
    before = Placement.array(history.placements)
    plan = Placement.array(np.append(before, Placement.zeros(1)))
    cause = _place(plan, actions, choice, left, history.problem)
    if cause != SERVED:
        plan[:-1] = before
        place_nowhere(plan[-1], left.vehicles[left.queue[0]])
        plan["cause"][-1] = cause
    if cause in (DROPPED, MASKED):
        cause = why_missed(left, plan[-1], shortlist_for(simulator.slots).least_s)

    penalty_j = left.system["miss_penalty_j"]
    rise = Outcome(*(_outcomes(plan, penalty_j) - _outcomes(before, penalty_j)).tolist())
    if simulator.cost:
        charged_j = plan_costs(
            simulator.cost,
            history.problem,
            plan,
            history.epoch,
            history.ids,
            history.classes,
        )
        rise = rise._replace(cost_j=charged_j.sum() - sum(history.charged_j))
        history.charged_j = charged_j.tolist()
    history.placements = list(plan)
    history.miss_causes.append(cause)
    _take_the_least(left, plan[-1].copy(), int(history.problem.resources["free"][-1]))
    simulator.state.status["step"]["vehicle"] = left.vehicles["number"][left.queue[0]]
    log_step(simulator.state.status[0], plan[-1], cause, rise, penalty_j)
    simulator.advance()


def _step_priced(simulator: Simulator, actions: OffloadChoices, choice: int) -> None:
    """Online, a request buys its resources at the price list, and keeps them."""
    left, plan = simulator.remainder(0), Placement.zeros(1)
    market, cause = market_for(left), DROPPED if choice == DROP else MASKED
    place_nowhere(plan[0], left.vehicles[left.queue[0]])
    if choice != DROP and actions.slacks(left)[choice] >= 0:
        post_prices(left, simulator.outlook(0), market)
        if choice < actions.first_route:
            buy_helper(left, market, *actions.pair(choice), np.inf, plan[0])
        else:
            box = market.room.box
            box.least[0, ROUTE:] = box.most[0, ROUTE:] = actions.route(left, choice)[
                : left.system["rsus"] - 1
            ]
            buy_rsus(left, market, np.inf, plan[0])
        cause = NO_ROOM  # if it found no resources
    plan["cause"] = cause
    simulator.step(plan)


def _place(
    plan: Plan, actions: OffloadChoices, choice: int, left: Instance, whole: Instance
) -> int:
    """Fill the plan's last placement, and return the cause of a miss."""
    if choice == DROP:
        return DROPPED
    if actions.slacks(left)[choice] < 0:
        return MASKED
    if choice < actions.first_route:
        place_on_helper(plan[-1], left, 0, *actions.pair(choice))
        cost_j = meet_deadline_on(plan[-1], 1.0, NO_PRICES)
        return SERVED if cost_j < np.inf else NO_ROOM
    route = actions.route(left, choice)[: left.system["rsus"]]
    place_on_rsus(plan[-1], whole, len(plan) - 1, route)
    return SERVED if allocate_for(whole, plan) else NO_ROOM


def _outcomes(placements: Any, penalty_j: float) -> Floats:
    return sum(
        (np.array(outcome_of(p, penalty_j)) for p in placements), np.zeros(len(Outcome._fields))
    )


@inlined_kernel
def _take_the_least(left: Instance, placement: Placement, subchannels: int) -> None:
    """Take from later requests only what no sharing could give them."""
    if placement.tier == RSU:
        placement.channels = fewest_channels(placement, longest_upload_s(placement), subchannels)
        placement.upload_s = shortest_upload_s(placement, float(subchannels))
        for k in range(placement.stage_count):
            placement.stages[k].cpu_hz = placement.stages[k].max_hz
        # From the last stage back, so that each sees the earlier ones at full speed.
        for k in range(placement.stage_count - 1, -1, -1):
            works = placement.stages[k].cycles > 0
            placement.stages[k].cpu_hz = speed_span(placement, k).least if works else 0.0
    take_resources(left, placement)
