"""`V2XMECOffload-v0`."""

from typing import Any

import numpy as np
from gymnasium import spaces

from v2x_gym._errors import InputError, whole_number
from v2x_gym._jit import kernel
from v2x_gym.envs.base import OneWorldEnv
from v2x_gym.model.placement import (
    Outcome,
    fewest_channels,
    longest_upload_s,
    measure,
    place_nowhere,
    place_on_rsus,
    shortest_upload_s,
)
from v2x_gym.model.records import PLACEMENT, RSU, Floats, Problem, Record, Records
from v2x_gym.simulation.actions.continuous import DROPPED, MASKED, NO_ROOM, SERVED
from v2x_gym.simulation.actions.discrete import DROP, DiscreteActions
from v2x_gym.simulation.actions.feasibility import speed_span
from v2x_gym.simulation.observations.features import squash
from v2x_gym.simulation.simulator import make_observer
from v2x_gym.simulation.state import log_step, take_resources
from v2x_gym.solvers.allocation import allocate_for
from v2x_gym.solvers.vehicle_tier import serve_on_helper


class V2XMECOffloadEnv(OneWorldEnv):
    """`V2XMEC-v0` with only the offloading choice left to the agent.

    Action: Discrete; see `action_names` and `action_masks`. The closed forms allocate the
    resources, and after each request that joins the RSUs they share them out anew among all that
    have. A masked choice is a miss, and so is a route that cannot fit beside the earlier ones.

    Observation: that of `V2XMEC-v0`, in which earlier RSU requests hold the least that they need;
    then the RSUs' users, their cost and the first RSU's load; then each choice's time to spare.

    Reward: minus the rise in the epoch's cost, over the penalty. It can be below -1 when a request
    makes the earlier ones dearer.
    """

    def __init__(self, *, observation: str = "flat", **common: Any) -> None:
        super().__init__(**common)
        try:
            self._menu = DiscreteActions(self._simulator.slots)
        except ValueError as error:
            raise InputError(f"too many discrete actions: {error}") from None
        self._observer = make_observer(observation, self._simulator.slots)
        self._simulator.keep_history()
        self.action_space, self.action_names = spaces.Discrete(self._menu.size), self._menu.names()
        base, extra = self._observer.space, 3 + self._menu.size
        if isinstance(base, spaces.Dict):
            self.observation_space = spaces.Dict(
                {**base, "choices": spaces.Box(-1.0, 1.0, (extra,))}
            )
        else:
            self.observation_space = spaces.Box(-1.0, 1.0, (base.shape[0] + extra,))

    def action_masks(self) -> Any:
        """Which choices can still meet the deadline. The drop always can be chosen."""
        return self._menu.slacks(self._simulator.remainder(0)) >= 0

    def step(self, action: int) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Choose for the present request."""
        self._require_request()
        choice = whole_number("action", action, 0, self._menu.size - 1)
        simulator = self._simulator
        simulator.update_history()
        history, left = simulator.history, simulator.remainder(0)
        before = np.array(history.placements, PLACEMENT)
        plan = np.append(before, np.zeros(1, PLACEMENT))
        cause = self._place(plan, choice, left, history.problem)
        if cause != SERVED:
            plan[:-1] = before
            place_nowhere(plan[-1], left.queue[0])
        history.placements = list(plan)

        penalty_j = left.system["miss_penalty_j"]
        rise = Outcome(*(_outcomes(plan, penalty_j) - _outcomes(before, penalty_j)).tolist())
        _hold_the_least(left, plan[-1].copy(), history.problem.system["free_subchannels"])
        log_step(simulator.state.status[0], plan[-1]["tier"], cause, rise, penalty_j)
        simulator.advance()
        reward, info = self._last_step()
        return self._observe(), reward, not self._deciding(), False, info

    def _place(self, plan: Records, choice: int, left: Problem, whole: Problem) -> int:
        """Fill the plan's last placement, and return the cause of a miss."""
        request = left.queue[0]
        if choice == DROP:
            return DROPPED
        if not self.action_masks()[choice]:
            return MASKED
        if choice < self._menu.first_route:
            cost_j = serve_on_helper(plan[-1], left, request, *self._menu.pair(choice), np.zeros(3))
            return SERVED if cost_j < np.inf else NO_ROOM
        place_on_rsus(plan[-1], whole, request, self._menu.route(left, choice))
        return SERVED if allocate_for(whole, plan) else NO_ROOM

    def _observe(self) -> Any:
        simulator = self._simulator
        left, extra = simulator.remainder(0), np.zeros(3 + self._menu.size, np.float32)
        if self._deciding():
            made = simulator.history.placements if simulator.state.status["decided"][0] else []
            users, penalty_j = [p for p in made if p["tier"] == RSU], left.system["miss_penalty_j"]
            load = sum(p["stages"]["cpu_hz"][0] for p in users) / left.rsus["cpu_hz"][0]
            cost = _outcomes(users, penalty_j)[0] / penalty_j
            extra[:3] = squash(len(users) / 4), squash(4 * cost), min(2 * load - 1, 1)
            extra[3:] = self._menu.slacks(left)
        rows = self._observer(simulator.state)
        if isinstance(rows, dict):
            return {"choices": extra} | {key: row[0] for key, row in rows.items()}
        return np.concatenate([rows[0], extra])


def _outcomes(placements: Any, penalty_j: float) -> Floats:
    return sum(
        (np.array(measure(p, penalty_j)) for p in placements), np.zeros(len(Outcome._fields))
    )


@kernel
def _hold_the_least(left: Problem, placement: Record, subchannels: int) -> None:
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
