"""`V2XMECOptions-v0` for stable-baselines3."""

from v2x_gym.compat.options_env import OptionsForm
from v2x_gym.training.vec_env import MonitoredVecEnv


class OptionsVecEnv(OptionsForm, MonitoredVecEnv):
    """It has the masks that `MaskablePPO` asks for."""
