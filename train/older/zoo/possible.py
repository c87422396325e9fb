"""A wrapper for methods that take no masks."""

import gymnasium as gym
import numpy as np


class NextPossible(gym.ActionWrapper):
    """Replaces a masked choice by the next one in the list that is not masked."""

    def action(self, action: int) -> int:
        masks = self.env.unwrapped.action_masks()
        return int(action + np.roll(masks, -action).argmax()) % len(masks)
