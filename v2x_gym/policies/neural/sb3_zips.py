"""Open a model that stable-baselines3 saved itself."""

import json
import zipfile
from pathlib import Path
from typing import Any

import stable_baselines3

from v2x_gym._errors import InputError, require

_ALGORITHMS = {
    "stable_baselines3.common.policies": "PPO",
    "stable_baselines3.sac.policies": "SAC",
    "stable_baselines3.td3.policies": "TD3",
    "stable_baselines3.dqn.policies": "DQN",
    "sb3_contrib.common.maskable.policies": "MaskablePPO",
    "sb3_contrib.common.recurrent.policies": "RecurrentPPO",
}


def load_zip(path: Path) -> Any:
    """The model in a `.zip`. The archive names its policy's module, which gives the algorithm."""
    try:
        with zipfile.ZipFile(path) as archive:
            module = json.loads(archive.read("data"))["policy_class"]["__module__"]
    except (OSError, KeyError, ValueError, TypeError, zipfile.BadZipFile) as error:
        raise InputError(f"{path}: not a stable-baselines3 model: {error}") from None
    if module not in _ALGORITHMS:
        raise InputError(f"{path}: its policy is from {module}; load it in a .py agent instead")
    contributed = module.startswith("sb3_contrib")
    library = require("sb3_contrib", "contrib") if contributed else stable_baselines3
    return getattr(library, _ALGORITHMS[module]).load(path, device="cpu")
