"""The way to the multi-agent form, which can be imported without PettingZoo."""

from typing import Any


def parallel_env(**arguments: Any) -> Any:
    """The multi-agent environment. It takes `shared_reward` and the arguments of the joint form."""
    from v2x_gym.envs.parallel import V2XMECParallelEnv  # needs the extra

    return V2XMECParallelEnv(**arguments)
