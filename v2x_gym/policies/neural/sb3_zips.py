"""Open a model that stable-baselines3 saved itself."""

import glob
import json
import pickle
import re
import zipfile
from pathlib import Path
from typing import Any

import stable_baselines3
from stable_baselines3.common.vec_env import VecNormalize

from v2x_gym._errors import InputError, require
from v2x_gym.policies.adapters.agents import AgentObject
from v2x_gym.policies.adapters.trained import looks_normalised

_WRAPPER = re.compile(r"\b(vec_)?env_wrapper\b")
_ALGORITHMS = {
    "stable_baselines3.common.policies": "PPO",
    "v2x_gym.policies.neural.candidate_policy": "PPO",
    "stable_baselines3.sac.policies": "SAC",
    "stable_baselines3.td3.policies": "TD3",
    "stable_baselines3.dqn.policies": "DQN",
    "sb3_contrib.common.maskable.policies": "MaskablePPO",
    "sb3_contrib.common.recurrent.policies": "RecurrentPPO",
    "sb3_contrib.qrdqn.policies": "QRDQN",
    "sb3_contrib.tqc.policies": "TQC",
}


def load_zip(path: Path) -> AgentObject:
    """The model in a `.zip`, with the statistics and settings that were saved beside it.

    The archive names its policy's module, which gives the algorithm.
    """
    try:
        with zipfile.ZipFile(path) as archive:
            module = json.loads(archive.read("data"))["policy_class"]["__module__"]
    except (OSError, KeyError, ValueError, TypeError, zipfile.BadZipFile) as error:
        raise InputError(f"{path}: not a stable-baselines3 model: {error}") from None
    if module not in _ALGORITHMS:
        raise InputError(f"{path}: its policy is from {module}; load it in a .py agent instead")
    contributed = module.startswith("sb3_contrib")
    library = require("sb3_contrib", "contrib") if contributed else stable_baselines3
    model = getattr(library, _ALGORITHMS[module]).load(path, device="cpu")
    configs = list(path.parent.glob(f"{glob.escape(path.stem)}/config.yml"))
    configs = configs or list(path.parent.glob("*/config.yml"))
    wrapping = (own for own in configs if _WRAPPER.search(own.read_text(errors="replace")))
    return AgentObject(model, _statistics(path, model, configs), next(wrapping, None))


def _statistics(path: Path, model: Any, configs: list[Path]) -> VecNormalize | None:
    """Those of a checkpoint, of rl_zoo3's folder beside the model, or of a loose file there."""
    folder = path.parent
    checkpoint = re.sub(r"_(\d+_steps)$", r"_vecnormalize_\1", path.stem)
    places = [
        [folder / f"{checkpoint}.pkl"] if checkpoint != path.stem else [],
        [folder / path.stem / "vecnormalize.pkl"],
        [config.with_name("vecnormalize.pkl") for config in configs],
    ]
    if looks_normalised(model) or model.num_timesteps == 0:  # else a loose file is another model's
        loose = [own for own in folder.glob("*.pkl") if "normaliz" in own.name.lower()]
        places += [[own for own in loose if own.stem.startswith(f"{path.stem}_")], loose]
    for files in ([file for file in place if file.exists()] for place in places):
        if len(files) > 1:
            raise InputError(
                f"{path}: both {files[0]} and {files[1]} could be its statistics; "
                f"move the right ones to {folder / path.stem / 'vecnormalize.pkl'}"
            )
        if files:
            return _load_statistics(files[0])
    return None


def _load_statistics(path: Path) -> VecNormalize:
    try:
        statistics = pickle.loads(path.read_bytes())
    except Exception as error:  # a damaged pickle can raise anything
        raise InputError(f"{path}: cannot read the statistics: {error}") from None
    if not isinstance(statistics, VecNormalize):
        raise InputError(f"{path}: expected a saved VecNormalize, got {type(statistics).__name__}")
    return statistics
