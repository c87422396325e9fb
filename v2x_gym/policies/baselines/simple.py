"""Baselines that decide one request at a time, without a solver."""

import functools
from typing import Any

import numpy as np

from v2x_gym._jit import copy_record, kernel
from v2x_gym.model.choices import empty_choices
from v2x_gym.model.draws import subkey, uniform
from v2x_gym.model.records import Placement, Plan
from v2x_gym.model.rows import Floats, Ints, Rows
from v2x_gym.policies.actors import Actor, ViewActor
from v2x_gym.policies.baselines.one_by_one import cheapest_now
from v2x_gym.simulation.simulator import Simulator
from v2x_gym.simulation.state import DECIDING, State, Status, compiled_remainder
from v2x_gym.views.base import Actions, View
from v2x_gym.views.candidates.scale import Scale, log_cost, scaled_cost
from v2x_gym.views.continuous import ContinuousActions
from v2x_gym.views.offsets import NO_OFFSETS, place_with_offsets
from v2x_gym.views.shortlists import MOST_QUICK, QUICK_CUTS, Shortlist, list_quickest, shortlist_for
from v2x_gym.views.spans import miss_if_impossible


def greedy(simulator: Simulator) -> Actor:
    """Takes the choice that is cheapest now, with the usual resources."""
    extras = simulator.slots.extras
    return cheapest_now(simulator) if extras.local or extras.road else QuickestCheapest(simulator)


class QuickestCheapest:
    """In the paper's own problem, `greedy` looks at the quickest routes and cuts."""

    observes = "options"

    def __init__(self, simulator: Simulator) -> None:
        self._simulator, self._found = simulator, shortlist_for(simulator.slots)
        self._choices = empty_choices(MOST_QUICK, simulator.slots.rsus)

    def act(self, deterministic: bool = True) -> Plan:
        """The placement of each world's request."""
        placements = Placement.zeros(self._simulator.count)
        _take_cheapest(self._simulator.state, self._found, self._choices, placements)
        return placements


@kernel
def _take_cheapest(state: State, found: Shortlist, choices: Ints, placements: Plan) -> None:
    for w in range(len(placements)):
        if state.status[w].phase == DECIDING:
            problem, trial, least = compiled_remainder(state, w), found.trial[0], np.float32(np.inf)
            scale = Scale(problem.system.miss_penalty_j, 1.0, QUICK_CUTS, False)
            for index in range(list_quickest(problem, found, False, choices)):
                place_with_offsets(trial, problem, choices[index], NO_OFFSETS, False)
                # It tells costs apart as finely as an agent that sees them can.
                cost = np.float32(log_cost(scaled_cost(scale, trial) if index else 1.0))
                if cost < least:
                    least = cost
                    copy_record(trial, placements[w])
            miss_if_impossible(placements[w])


class _Blind:
    name, space, columns = "nothing", None, dict[str, list[str]]()

    def observe(self) -> Any:
        return None


def zero_actions(simulator: Simulator) -> ViewActor:
    """What the decoder does when an agent says nothing."""
    actions = ContinuousActions(simulator)
    return ViewActor(
        View(_Blind(), actions), functools.partial(_actions, simulator, actions, False)
    )


def random_actions(simulator: Simulator) -> ViewActor:
    """Uniform actions, which depend only on the episode and the step."""
    actions = ContinuousActions(simulator)
    return ViewActor(View(_Blind(), actions), functools.partial(_actions, simulator, actions, True))


def _actions(simulator: Simulator, kind: Actions, drawn: bool, *_: Any) -> Floats:
    actions = np.zeros((simulator.count, len(kind.names)), np.float32)
    if drawn:
        _draw(simulator.state.status, actions)
    return actions


@kernel
def _draw(status: Rows[Status], actions: Floats) -> None:
    for w in range(len(status)):
        key = subkey(subkey(~status[w].seed, status[w].episode), status[w].epoch)
        for entry in range(actions.shape[1]):
            actions[w, entry] = 2 * uniform(subkey(key, status[w].decided), entry) - 1
