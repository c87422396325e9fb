"""Play a user's own agent in the form of the environment that it was made for."""

import inspect
from collections.abc import Iterator, Sequence
from typing import Any

import gymnasium as gym
import numpy as np

from v2x_gym._errors import InputError, suggest
from v2x_gym._jit import working_clock_s
from v2x_gym.envs.joint import EarlierFeatures
from v2x_gym.envs.multi_agent import parallel_env
from v2x_gym.model.records import Record
from v2x_gym.policies.actors import first_of_pair, observation_form
from v2x_gym.policies.adapters.spaces import check_fit
from v2x_gym.policies.loading import Policy, import_agent, run_users_code
from v2x_gym.simulation.actions.continuous import action_names
from v2x_gym.simulation.observations.flat import feature_names
from v2x_gym.simulation.simulator import Source

STEPWISE, OFFLOAD, JOINT, PARALLEL = FORMS = (
    "V2XMEC-v0",
    "V2XMECOffload-v0",
    "V2XMECJoint-v0",
    "parallel",
)


def env_for(policy: Policy, source: Source) -> Any:
    """The environment that a policy needs, or None if it can act on a batch of worlds.

    An agent's file says which by `ENV_ID` and `OBSERVATION`. For an object its spaces tell.
    """
    arguments: dict[str, Any] = {"episode": source}
    if policy.script is not None:
        module = import_agent(policy.script)
        form, observation = (
            getattr(module, "ENV_ID", STEPWISE),
            getattr(module, "OBSERVATION", "flat"),
        )
    elif policy.model is not None:
        form, observation = (
            _form_of(policy.model, source, arguments),
            observation_form(policy.model),
        )
    else:
        return None
    if form not in FORMS:
        raise InputError(f"ENV_ID: unknown form {form!r}; {suggest(str(form), FORMS)}")
    if form == STEPWISE and policy.acts_in_batches:
        return None
    if form == PARALLEL:
        return parallel_env(**arguments)
    return gym.make(form, observation=observation, **arguments).unwrapped


def _form_of(model: Any, source: Source, arguments: dict[str, Any]) -> str:
    actions, seen = (getattr(model, f"{name}_space", None) for name in ("action", "observation"))
    if isinstance(actions, gym.spaces.Discrete):
        return OFFLOAD
    if isinstance(actions, gym.spaces.Box):
        rows, rest = divmod(int(np.prod(actions.shape)), len(action_names(source.slots.rsus)))
        if rows > 1 and not rest:
            arguments["request_slots"] = rows
            return JOINT
    local = len(feature_names(source.slots)) + len(EarlierFeatures._fields)
    return PARALLEL if getattr(seen, "shape", None) == (local,) else STEPWISE


def drive(policy: Policy, env: Any, starts: Sequence[Any]) -> Iterator[tuple[Record, float]]:
    """Play episodes, and yield the totals and the agent's seconds for each."""
    agent = _Asker(policy, env)
    for seed, options in starts:
        observation, info = env.reset(seed=seed, options=options)
        agent.seconds, agent.memory = 0.0, {}
        while env._simulator.deciding(0):
            if hasattr(env, "possible_agents"):
                action = {
                    name: agent.ask(observation[name], name)
                    for name in info
                    if info[name]["active"]
                }
            else:
                action = agent.ask(observation)
            observation, *_, info = env.step(action)
        yield env._simulator.state.status["totals"][0], agent.seconds


class _Asker:
    """Calls `predict` with its state, and with the masks if it takes them."""

    def __init__(self, policy: Policy, env: Any) -> None:
        self.script, self.env, self.agent = policy.script, env, policy.predictor(env)
        spaces = [env.observation_space, env.action_space]
        if hasattr(env, "possible_agents"):
            spaces = [space(env.possible_agents[0]) for space in spaces]
        check_fit(self.agent, spaces[0], spaces[1], env._simulator.slots)
        takes = inspect.signature(self.agent.predict).parameters
        self.masked = hasattr(env, "action_masks") and "action_masks" in takes
        self.seconds = 0.0
        self.memory: dict[str, Any] = {}

    def ask(self, observation: Any, name: str = "") -> Any:
        extras = {"action_masks": self.env.action_masks()} if self.masked else {}
        if self.memory.get(name) is not None:
            extras["state"] = self.memory[name]
        started = working_clock_s()
        prediction = run_users_code(
            self.script, lambda: self.agent.predict(observation, deterministic=True, **extras)
        )
        self.seconds += working_clock_s() - started
        action, self.memory[name] = first_of_pair(prediction), prediction[1]
        return action
