"""A template to copy.

    v2x-gym compare agents/template.py analytic

An agent's file defines `make_policy(env)`, which returns an object with the `predict` of
stable-baselines3. `predict` gets one observation at a time. The manual lists what the
entries of the observation and the action mean.
"""

import gymnasium as gym
import numpy as np

# All three may be left out. The other observation is "entities", with every pending request.
# ACTION = "candidates" brings its own observation.
ENV_ID = "V2XMEC-v0"
OBSERVATION = "flat"
ACTION = "continuous"


class CheaperTier:
    """Takes whichever tier is cheaper now, and leaves the resources at their usual values."""

    def __init__(self, env: gym.Env) -> None:
        self.features = env.unwrapped.observation_names
        self.entries = env.unwrapped.action_names

    def predict(
        self,
        observation: np.ndarray,
        state: object = None,
        episode_start: object = None,
        deterministic: bool = True,
    ) -> tuple[np.ndarray, None]:
        seen = dict(zip(self.features, observation, strict=True))

        # All zeros is a sensible start: the quickest helper if there is one, else the RSUs, with
        # a fair share of the subchannels and speeds that end just at the deadline.
        action = dict.fromkeys(self.entries, 0.0)

        # This feature is 0 where both cost the same. Subchannels taken now are missing later, so
        # the RSUs have to be clearly cheaper while others still wait.
        others_wait = seen["later.requests"] > -1
        if seen["offer.cost_over_first_helper"] < (-0.4 if others_wait else 0.0):
            action["tier"] = 1.0

        # The second value comes back as `state` in the episode's next step.
        return np.array(list(action.values()), np.float32), None


def make_policy(env: gym.Env) -> CheaperTier:
    return CheaperTier(env)
