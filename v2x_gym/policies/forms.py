"""Play a user's own agent in the environment that it was made for, one observation at a time."""

from collections.abc import Iterator, Sequence
from typing import Any

import gymnasium as gym

from v2x_gym._jit import working_clock_s
from v2x_gym.envs.simulator import Source
from v2x_gym.model.records import Record
from v2x_gym.policies.actors import first_of_pair, observation_form
from v2x_gym.policies.fitting import check_fit
from v2x_gym.policies.loading import Policy, import_agent, run_users_code


def env_for(policy: Policy, source: Source) -> Any:
    """The environment that a policy needs, or None if it can act on a batch of worlds."""
    if policy.acts_in_batches:
        return None
    if policy.script is not None:
        observation = getattr(import_agent(policy.script), "OBSERVATION", "flat")
    else:
        observation = observation_form(policy.model)
    return gym.make("V2XMEC-v0", episode=source, observation=observation).unwrapped


def drive(policy: Policy, env: Any, starts: Sequence[Any]) -> Iterator[tuple[Record, float]]:
    """Play episodes, and yield the totals and the agent's seconds for each."""
    agent = policy.predictor(env)
    check_fit(agent, env.observation_space, env.action_space, env._simulator.slots)
    for seed, options in starts:
        observation, _ = env.reset(seed=seed, options=options)
        seconds, ended, memory = 0.0, False, {}
        while not ended:
            started = working_clock_s()
            prediction = _ask(policy, agent, observation, memory)
            seconds += working_clock_s() - started
            observation, _, ended, _, _ = env.step(first_of_pair(prediction))
            memory = {} if prediction[1] is None else {"state": prediction[1]}
        yield env._simulator.worlds.status["totals"][0], seconds


def _ask(policy: Policy, agent: Any, observation: Any, extras: dict[str, Any]) -> Any:
    return run_users_code(
        policy.script, lambda: agent.predict(observation, deterministic=True, **extras)
    )
