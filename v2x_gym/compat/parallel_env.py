"""The multi-agent form, on PettingZoo's parallel API."""

from collections.abc import Mapping
from typing import Any, Never

import numpy as np
from gymnasium import spaces

from v2x_gym._errors import InputError, require, suggest
from v2x_gym.compat.joint_env import V2XMECJointEnv, row_names
from v2x_gym.envs.base import Ask, Form, Guide, Spaces
from v2x_gym.io.episodes import EpisodesLike
from v2x_gym.model.queues import expired_tasks
from v2x_gym.model.records import MISS_CAUSES, TIERS
from v2x_gym.model.rows import Floats
from v2x_gym.scenarios.editing import TrafficFunction
from v2x_gym.scenarios.presets import ScenarioLike, TraceLike
from v2x_gym.simulation.costs import CostFunction
from v2x_gym.simulation.rewards import EPISODE_COST
from v2x_gym.simulation.slots import Slots
from v2x_gym.simulation.state import TERMS
from v2x_gym.views.base import as_actions
from v2x_gym.views.entities import EntitiesObserver

try:
    from pettingzoo import ParallelEnv
except ImportError:  # making the environment then names the extra
    ParallelEnv = object


def parallel_env(
    *,
    scenario: ScenarioLike | None = None,
    episode: EpisodesLike | None = None,
    epochs: int | None = None,
    trace: TraceLike | None = None,
    traffic: TrafficFunction | None = None,
    cost: CostFunction | None = None,
    reward: str = "cost",
    shared_reward: bool = False,
    numeric_info: bool = False,
    request_slots: int | None = None,
    observation: str = "flat",
    render_mode: str | None = None,
    **arguments: Never,
) -> "V2XMECParallelEnv":
    """Make the older environment with one agent for each task. Prefer `vehicle_env`.

    Args:
        scenario: a preset's name, a file or a mapping; "highway" by default.
        episode: an episode, or a list or a folder of them, to play instead.
        epochs: the length of a generated episode: 1, or online the scenario's.
        trace: a vehicle trace to use instead of the scenario's road.
        traffic: a function that changes each generated episode; see `Traffic`.
        cost: a function that gives each finished task its cost; see `Tasks`.
        reward: "cost", or "shaped" for learning where tasks can wait.
        shared_reward: give each agent the whole epoch's reward, not only its own request's.
        numeric_info: give every `info` the same keys, at `reset` too, and only numbers.
        request_slots: the number of agents; 32, or more if the scenario needs them.
        observation: must be "flat". Each agent sees the vector of its own request.
        render_mode: "rgb_array" or "human".
        **arguments: any other argument raises an `InputError` that says what was probably meant.

    Returns:
        A PettingZoo `ParallelEnv`.

    Examples:
        >>> env = v2x_gym.parallel_env(scenario="congested")
        >>> observations, infos = env.reset(seed=0)
        >>> infos["request_0"]["active"]
        True
    """
    given = {name: value for name, value in locals().items() if name != "arguments"}
    return V2XMECParallelEnv(**given, **arguments)


class V2XMECParallelEnv(Form, ParallelEnv):
    """Each agent is a request slot, and all act at once on one epoch.

    An agent sees its own row of the joint observation, and takes an action of `V2XMEC-v0`.

    Conflicts: the lower slot wins. Actions are decoded in the order of the slots, each against the
    helpers, subchannels and capacity that are left, so an agent whose helper is gone gets another,
    or the RSUs, or else misses.

    Every slot stays an agent for the whole episode. An empty one sees zeros, has
    `info["active"]` false, and need not act. The last slot pays for requests beyond the slots.
    """

    metadata = {"name": "v2xmec_parallel_v0", **V2XMECJointEnv.metadata}  # noqa: RUF012
    observation_name = "own row"

    def __init__(
        self, *, shared_reward: bool = False, numeric_info: bool = False, **arguments: Any
    ) -> None:
        require("pettingzoo", "pettingzoo")
        if arguments.pop("observation", "flat") != "flat":
            raise InputError("observation: agents see their own flat row; state() has the entities")
        self._joint = joint = V2XMECJointEnv(**arguments)
        self.simulator, self._shared = joint.simulator, shared_reward
        self._numeric = numeric_info
        if self.simulator.cost:
            self.simulator.keep_history()  # it has what each expired task was charged
        self._observer = EntitiesObserver(self.simulator)
        self.render_mode = joint.render_mode
        self.action_names, self.observation_names = joint.action_names, joint.observation_names
        self.possible_agents = [f"request_{slot}" for slot in range(joint.request_slots)]
        self.agents: list[str] = []
        self.observation_spaces, self.action_spaces = (
            {agent: spaces.Box(-1.0, 1.0, (len(names),)) for agent in self.possible_agents}
            for names in (self.observation_names, self.action_names)
        )
        self.state_space = spaces.flatten_space(self._observer.space)

    @property
    def scenario(self) -> Any:
        """That of the next episode. It can be assigned."""
        return self._joint.scenario

    @scenario.setter
    def scenario(self, scenario: Any) -> None:
        self._joint.scenario = scenario

    def observation_space(self, agent: str) -> spaces.Box:
        """The same for every agent."""
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Box:
        """The same for every agent."""
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, Any]:
        """Begin an episode."""
        observation, _ = self._joint.reset(seed=seed, options=options)
        self.agents = list(self.possible_agents)
        return self._by_agent(observation), self._infos(self._activity())

    def step(self, actions: Mapping[str, Floats]) -> tuple[Any, Any, Any, Any, Any]:
        """Decide an epoch. An `info` has the terms of the step, and `active` for the next."""
        problem = self.simulator.remainder(0)
        sources = problem.vehicles["number"][problem.queue].tolist()
        steps = self._joint.decide_epoch(self._rows(actions))
        self._charge_sources(steps, sources)
        slots, ended = len(self.possible_agents), not self.simulator.deciding(0)
        rewards, infos = dict.fromkeys(self.possible_agents, 0.0), self._activity()
        so_far = {key: cost_j for key, cost_j in steps[-1][1].items() if key == EPISODE_COST}
        for n, (reward, terms) in enumerate(steps):
            rewards[self.possible_agents[min(n, slots - 1)]] += reward
            if n < slots:
                infos[self.possible_agents[n]] |= terms | so_far
        for info in infos.values():
            info["overflow"] = max(len(steps) - slots, 0)
        if self._shared:
            rewards = dict.fromkeys(rewards, sum(rewards.values()))
        self.agents = [] if ended else self.agents
        return (
            self.observe(),
            rewards,
            dict.fromkeys(rewards, ended),
            dict.fromkeys(rewards, False),
            self._infos(infos),
        )

    def observe(self) -> dict[str, Floats]:
        """Each agent's present observation."""
        return self._by_agent(self._joint.observe())

    def state(self) -> Floats:
        """The entities observation of the whole epoch, flattened."""
        return np.concatenate([row[0] for row in self._observer.observe().values()])

    def render(self) -> Any:
        """Draw the latest epoch."""
        return self._joint.render()

    def close(self) -> None:
        """Close the window, if there is one."""
        self._joint.close()

    @classmethod
    def arguments_for(cls, agent: Spaces, slots: Slots) -> dict[str, Any] | None:
        sees_a_row = agent.observation is not None and agent.observation.shape == (
            len(row_names(slots)),
        )
        return {} if sees_a_row else None

    def agent_spaces(self, wrapped: Any) -> Spaces:
        first = self.possible_agents[0]
        return Spaces(wrapped.observation_space(first), wrapped.action_space(first))

    def ask(self, agent: Ask, observation: Any, info: dict[str, Any]) -> Any:
        return {name: agent(observation[name], name) for name in info if info[name]["active"]}

    def follow(self, guide: Guide, observation: Any) -> Any:
        return self._by_agent(guide.epoch_actions(len(self.possible_agents)))

    def _charge_sources(
        self, steps: list[tuple[float, dict[str, Any]]], sources: list[int]
    ) -> None:
        """A task that expires in its queue counts for its own vehicle, and not for the last."""
        if not steps[-1][1]["expired"]:
            return
        penalty_j = self.simulator.state.systems["miss_penalty_j"][0].item()
        tasks = expired_tasks(self.simulator.outlook(0))
        numbers = tasks["vehicle"].tolist()
        costs_j = (
            self.simulator.history.expired_j()
            if self.simulator.cost
            else (penalty_j * tasks["priority"]).tolist()
        )
        for number, cost_j in zip(numbers, costs_j, strict=True):
            for n, sign in ((-1, -1), (sources.index(number), 1)):
                reward, terms = steps[n]
                terms["expired"] += sign
                terms["cost_j"] += sign * cost_j
                steps[n] = reward - sign * cost_j / penalty_j * (not self.simulator.shaped), terms

    def _rows(self, actions: Mapping[str, Floats]) -> Floats:
        for agent in actions.keys() - set(self.possible_agents):
            raise InputError(
                f"actions: no agent {agent!r}; {suggest(str(agent), self.possible_agents)}"
            )
        rows = np.zeros((len(self.possible_agents), len(self.action_names)), np.float32)
        for slot, (agent, info) in enumerate(self._activity().items()):
            if info["active"]:
                if agent not in actions:
                    raise InputError(f"actions: {agent!r} has a request but no action")
                rows[slot] = as_actions(actions[agent], rows[slot].shape, f"actions[{agent!r}]")
        return rows

    def _infos(self, infos: dict[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
        if not self._numeric:
            return infos
        for info in infos.values():
            info["tier"] = TIERS.index(info["tier"]) if "tier" in info else -1
            info["miss_cause"] = MISS_CAUSES.index(info.get("miss_cause", ""))
        keys = ("active", "overflow", "epoch", "tier", "miss_cause", "expired", *TERMS)
        return {
            agent: {key: float(info.get(key, 0)) for key in keys} for agent, info in infos.items()
        }

    def _activity(self) -> dict[str, dict[str, Any]]:
        requests = len(self.simulator.remainder(0).queue) if self.simulator.deciding(0) else 0
        return {
            agent: {"active": slot < requests} for slot, agent in enumerate(self.possible_agents)
        }

    def _by_agent(self, rows: Floats) -> dict[str, Floats]:
        agents = self.possible_agents
        return dict(zip(agents, rows.reshape(len(agents), -1), strict=True))
