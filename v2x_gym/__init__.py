"""A reinforcement-learning benchmark for vehicular edge computing.

Importing the package registers its environments with Gymnasium. The names in `__all__` are the
public interface; every module below this one is private. They load on first use, so that stepping
an environment never waits for torch or SciPy.
"""

import importlib
from typing import TYPE_CHECKING, Any

from v2x_gym._errors import InputError, InputWarning, InvalidDecisionError, MissingExtraError
from v2x_gym._version import __version__ as __version__
from v2x_gym.envs.registry import register_forms

if TYPE_CHECKING:
    from v2x_gym.compat.parallel_env import parallel_env as parallel_env
    from v2x_gym.envs.vehicles import vehicle_env as vehicle_env
    from v2x_gym.evaluation.compare import compare as compare
    from v2x_gym.evaluation.comparison import Comparison as Comparison
    from v2x_gym.evaluation.curves import learning_curves as learning_curves
    from v2x_gym.evaluation.decisions import Solution as Solution
    from v2x_gym.evaluation.decisions import score as score
    from v2x_gym.evaluation.decisions import solve as solve
    from v2x_gym.evaluation.explanation import Explanation as Explanation
    from v2x_gym.evaluation.exports import animate as animate
    from v2x_gym.evaluation.exports import export_dataset as export_dataset
    from v2x_gym.evaluation.suites import Suite as Suite
    from v2x_gym.evaluation.suites import suite as suite
    from v2x_gym.evaluation.sweeps import Sweep as Sweep
    from v2x_gym.evaluation.sweeps import sweep as sweep
    from v2x_gym.io.episodes import load_episode as load_episode
    from v2x_gym.io.episodes import save_episode as save_episode
    from v2x_gym.io.workloads.loading import load_profile as load_profile
    from v2x_gym.io.workloads.loading import save_profile as save_profile
    from v2x_gym.io.workloads.profile import Profile as Profile
    from v2x_gym.model.decisions import Choice as Choice
    from v2x_gym.model.decisions import Decision as Decision
    from v2x_gym.model.types import Episode as Episode
    from v2x_gym.policies.adapters.problem import Evaluation as Evaluation
    from v2x_gym.policies.adapters.problem import Helper as Helper
    from v2x_gym.policies.adapters.problem import Problem as Problem
    from v2x_gym.policies.adapters.problem import Request as Request
    from v2x_gym.policies.adapters.vehicles import each_vehicle as each_vehicle
    from v2x_gym.policies.loading import load_policy as load_policy
    from v2x_gym.policies.loading import policy_names as policy_names
    from v2x_gym.policies.neural.candidate_policy import CandidatePolicy as CandidatePolicy
    from v2x_gym.policies.neural.candidates import CandidateNetwork as CandidateNetwork
    from v2x_gym.scenarios.editing import Traffic as Traffic
    from v2x_gym.scenarios.presets import load_scenario as load_scenario
    from v2x_gym.scenarios.settings import Scenario as Scenario
    from v2x_gym.simulation.costs import Tasks as Tasks
    from v2x_gym.simulation.recording import record as record
    from v2x_gym.training.recipe import online_ppo_settings as online_ppo_settings
    from v2x_gym.training.runs import train as train
    from v2x_gym.training.vec_env import make_vec_env as make_vec_env
    from v2x_gym.training.vehicle_vec_env import vehicle_vec_env as vehicle_vec_env

_NAMES = {
    "compat.parallel_env": ("parallel_env",),
    "envs.vehicles": ("vehicle_env",),
    "policies.adapters.vehicles": ("each_vehicle",),
    "training.vehicle_vec_env": ("vehicle_vec_env",),
    "evaluation.compare": ("compare",),
    "evaluation.comparison": ("Comparison",),
    "evaluation.curves": ("learning_curves",),
    "evaluation.explanation": ("Explanation",),
    "evaluation.decisions": ("Solution", "score", "solve"),
    "evaluation.exports": ("animate", "export_dataset"),
    "evaluation.suites": ("Suite", "suite"),
    "evaluation.sweeps": ("Sweep", "sweep"),
    "model.decisions": ("Choice", "Decision"),
    "model.types": ("Episode",),
    "policies.adapters.problem": ("Evaluation", "Helper", "Problem", "Request"),
    "policies.loading": ("load_policy", "policy_names"),
    "policies.neural.candidate_policy": ("CandidatePolicy",),
    "policies.neural.candidates": ("CandidateNetwork",),
    "scenarios.editing": ("Traffic",),
    "simulation.costs": ("Tasks",),
    "io.episodes": ("load_episode", "save_episode"),
    "scenarios.presets": ("load_scenario",),
    "scenarios.settings": ("Scenario",),
    "io.workloads.loading": ("load_profile", "save_profile"),
    "io.workloads.profile": ("Profile",),
    "simulation.recording": ("record",),
    "training.recipe": ("online_ppo_settings",),
    "training.runs": ("train",),
    "training.vec_env": ("make_vec_env",),
}
_HOMES = {name: module for module, names in _NAMES.items() for name in names}
__all__ = ["InputError", "InputWarning", "InvalidDecisionError", "MissingExtraError"]
__all__ += list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'v2x_gym' has no attribute {name!r}")
    return getattr(importlib.import_module(f"v2x_gym.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)


register_forms()
