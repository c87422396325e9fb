"""`V2XMEC-v0`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from v2x_gym._errors import InvalidDecisionError
from v2x_gym.envs.base import Guide, OneWorldEnv, Spaces, one_action
from v2x_gym.model.checking import Checker, ScoredDecision, describe
from v2x_gym.model.decisions import Decision
from v2x_gym.model.records import Placement
from v2x_gym.model.rows import Floats
from v2x_gym.simulation.costs import plan_costs
from v2x_gym.simulation.history import recharged
from v2x_gym.simulation.slots import Slots
from v2x_gym.views.candidates.layout import SIZE
from v2x_gym.views.candidates.listing import CANDIDATES
from v2x_gym.views.discrete.layout import Indices
from v2x_gym.views.discrete.view import DISCRETE, observation_space


class V2XMECEnv(OneWorldEnv):
    """Vehicles offload chains of subtasks to save energy under deadlines.

    One step decides one request, against the helpers, subchannels and RSU capacity that the
    epoch's earlier steps left. Requests with the fewest helpers come first.

    Action: a float32 Box in [-1, 1] with the offloading choice and the resources; see
    `action_names`. Choices that cannot meet the deadline are masked and resources are held to the
    range that can, so every action is valid.

    Reward: minus the request's weighted energy over the miss penalty, and -1 for a miss.
    Where tasks can wait, that teaches agents to wait, so train with `reward="shaped"`.

    The episode terminates after its last request.

    Args:
        action: "continuous", or "candidates" for the recommended view. That has its own
            observation, which lists the feasible choices, and its action gives each a score.
            "discrete" is an index into a fixed list of choices, with `action_masks()`.
        reward: "cost", or "shaped", which adds what each task that ends would cost as a miss.
            The default is "shaped" with the discrete action, and otherwise "cost".
        observation: "flat", or "entities" for a Dict with every pending request.
        scenario: a preset's name, a file or a mapping. The default is "highway". Assign the
            attribute of this name to change it from the next episode on.
        episode: an episode to play instead, or a list or a folder from which each reset draws one.
        traffic: a function that changes each generated episode; see `v2x_gym.Traffic`.
        cost: a function that gives each finished task its cost; see `v2x_gym.Tasks`.
        trace: a vehicle trace to use instead of the scenario's road.
        epochs: the length of a generated episode. The default is 1.
        render_mode: "rgb_array" or "human".
    """

    def __init__(
        self, *, observation: str = "flat", action: str = "continuous", **common: Any
    ) -> None:
        self._view_arguments = {"observation": observation, "action": action}
        super().__init__(**common)
        self.observation_space, self.action_space = self._attach()

    def step(self, action: Floats) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Decide the present request."""
        self._require_request()
        self._decide(self._batch(action))
        reward, info = self._last_step()
        return self.observe(), reward, not self.simulator.deciding(0), False, info

    def preview(self, action: Floats) -> ScoredDecision:
        """The decision that an action stands for now, and its cost. Nothing changes."""
        self._require_request()
        simulator = self.simulator
        plan = self.view.actions.decode(self._batch(action), Placement.zeros(1))
        problem, ids = simulator.remainder(0), simulator.ids(0)
        scored = describe(plan[0], ids, problem.system["miss_penalty_j"])
        if simulator.cost and scored.decision.tier != "wait":
            epoch = simulator.state.status["epoch"][0] - simulator.state.status["first_epoch"][0]
            classes = simulator.source.class_names(simulator.state, 0)
            costs_j = plan_costs(simulator.cost, problem, plan, epoch, ids, classes)
            [scored] = recharged([scored], costs_j.tolist())
        return scored

    def action_for(self, decision: Decision | Mapping[str, Any]) -> Floats:
        """The action that carries out a valid decision for the present request.

        Among the candidates, it is the nearest one.
        """
        self._require_request()
        decision = Decision.parse(decision, "decision")
        problem, ids = self.simulator.remainder(0), self.simulator.ids(0)
        if decision.vehicle != ids[problem.queue[0]]:
            raise InvalidDecisionError(
                f"request {decision.vehicle!r}: it is the turn of {ids[problem.queue[0]]!r}"
            )
        plan = Checker(problem, ids).valid_plan([decision], complete=False)
        action: Floats = self.view.actions.encode(plan)[0]
        return action

    @property
    def pending(self) -> list[str]:
        """The ids of the epoch's undecided requests, the present one first."""
        ids = self.simulator.ids(0)
        return [ids[request] for request in self.simulator.remainder(0).queue]

    def follow(self, guide: Guide, observation: Any) -> Any:
        """stable-baselines3's `DummyVecEnv` asks with a batch of one, and gets one back."""
        part = next(iter(observation.values())) if isinstance(observation, dict) else observation
        actions = super().follow(guide, observation)
        return actions[0] if np.ndim(part) < 2 else actions

    @classmethod
    def arguments_for(cls, agent: Spaces, slots: Slots) -> dict[str, Any] | None:
        if agent.observation == observation_space(Indices.of(slots), alone=False):
            return {"action": DISCRETE}
        seen = agent.observation is not None and agent.observation.shape == (SIZE,)
        return {"action": CANDIDATES} if seen else None

    def _batch(self, action: Floats) -> Floats:
        return np.asarray(one_action(action, self.action_space))[None]
