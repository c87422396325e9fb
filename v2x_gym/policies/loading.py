"""From a name, a path or an object to something that acts."""

import functools
import importlib.util
import sys
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from v2x_gym._errors import InputError, suggest, whole_number
from v2x_gym.envs.single import V2XMECEnv
from v2x_gym.model.limits import NODE_BUDGET
from v2x_gym.policies.actors import Actor, BatchPredictor, Oracle, RandomActor
from v2x_gym.policies.adapters.guide import Rehearsal
from v2x_gym.policies.adapters.spaces import check_fit
from v2x_gym.policies.neural.runs import SHIPPED, read_run
from v2x_gym.policies.registry import CONTINUOUS, PLANNERS, planner
from v2x_gym.simulation.simulator import Simulator


def policy_names() -> list[str]:
    """The policies that load by name."""
    shipped = sorted(folder.name for folder in SHIPPED.iterdir() if folder.is_dir())
    return [name for name in (*PLANNERS, "random", *shipped) if name != CONTINUOUS]


@dataclass(frozen=True)
class Policy:
    """A policy that is not yet tied to an environment. Exactly one of the first four is set."""

    name: str | None = None
    folder: Path | None = None
    script: Path | None = None
    model: Any = None
    node_budget: int = NODE_BUDGET

    @property
    def acts_in_batches(self) -> bool:
        """Whether `actor` works. Other policies are asked about one observation at a time."""
        if self.model is None:
            return self.script is None
        family = [(kind.__module__, kind.__name__) for kind in type(self.model).__mro__]
        stock = any(module.startswith("stable_baselines3.") for module, _ in family)
        recurrent = any("Recurrent" in name for _, name in family)
        return getattr(self.model, "batched", stock and not recurrent)

    def actor(self, simulator: Simulator) -> Actor:
        """Tie the policy to a simulator."""
        if self.name == "random":
            return RandomActor(simulator)
        if self.name is not None:
            return Oracle(planner(self.name, self.node_budget), simulator)
        if self.folder is not None:
            from v2x_gym.policies.neural.actor import NetworkActor  # imports torch

            return NetworkActor.load(self.folder, simulator)
        return BatchPredictor(self.model, simulator)

    def predictor(self, env: Any) -> Any:
        """The user's own object with `predict`, for an environment."""
        if self.script is None:
            return self.model
        made = run_users_code(self.script, lambda: import_agent(self.script).make_policy(env))
        if not hasattr(made, "predict"):
            raise InputError(f"{self.script}: make_policy must return an object with predict")
        return made


def resolve(given: Any, *, node_budget: int = NODE_BUDGET, trust_pickle: bool = False) -> Policy:
    """Work out what kind of policy was given."""
    if isinstance(given, LoadedPolicy):
        return given.policy
    if hasattr(given, "predict"):
        return Policy(model=given)
    if not isinstance(given, str) and not hasattr(given, "__fspath__"):
        raise InputError(f"expected a name, a path or an object with predict, got {given!r:.60}")
    if given == CONTINUOUS:
        raise InputError(f"{given}: fractions of subchannels are no valid action; use it in solve")
    if given in PLANNERS or given == "random":
        return Policy(name=str(given), node_budget=whole_number("node_budget", node_budget, 1))
    path = SHIPPED / given if given in policy_names() else Path(given)
    if not path.exists():
        raise InputError(f"no policy or file {str(given)!r}; {suggest(str(given), policy_names())}")
    if path.is_dir():
        read_run(path)
        return Policy(folder=path.absolute())
    if path.suffix == ".py":
        import_agent(path.absolute())
        return Policy(script=path.absolute())
    if path.suffix == ".zip":
        return Policy(model=_unpickle(path, trust_pickle))
    raise InputError(f"{path}: a policy is a name, a run folder, a .py file or a .zip file")


def import_agent(path: Any) -> ModuleType:
    """Run an agent's file, once for each version of it."""
    return _import_agent(Path(path), Path(path).stat().st_mtime_ns)


@functools.cache
def _import_agent(path: Path, _modified: int) -> ModuleType:
    spec = importlib.util.spec_from_file_location(f"_v2x_gym_agent_{abs(hash(path))}", path)
    assert spec is not None and spec.loader is not None
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    run_users_code(path, functools.partial(spec.loader.exec_module, module))
    if not hasattr(module, "make_policy"):
        raise InputError(f"{path}: an agent's file must define make_policy(env)")
    return module


def run_users_code(path: Path | None, call: Callable[[], Any]) -> Any:
    """Call into an agent's file. An error there is reported with its line."""
    try:
        return call()
    except Exception as error:
        if path is None:
            raise
        frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)]
        line = f"line {frames[-1].lineno}: " if frames else ""
        raise InputError(f"{path}: {line}{type(error).__name__}: {error}") from error


def _unpickle(path: Path, trusted: bool) -> Any:
    if not trusted:
        raise InputError(
            f"{path}: a stable-baselines3 .zip is a pickle, and loading it can run code; "
            "if you trust it, pass --trust-pickle (trust_pickle=True)"
        )
    from v2x_gym.policies.neural.sb3_zips import load_zip  # imports torch

    return load_zip(path)


class LoadedPolicy:
    """A policy tied to an environment, with the `predict` of stable-baselines3."""

    def __init__(self, policy: Policy, env: Any) -> None:
        self.policy, self._env = policy, getattr(env, "unwrapped", env)
        if not hasattr(self._env, "_simulator"):
            raise InputError(f"load_policy needs an environment of this package, got {env!r:.80}")
        self._predictor = self._rehearsal = None
        if policy.script is not None or policy.model is not None:
            self._predictor = policy.predictor(env)
            if hasattr(env, "single_action_space") or hasattr(env, "possible_agents"):
                return
            check_fit(
                self._predictor, env.observation_space, env.action_space, self._env._simulator.slots
            )
        elif isinstance(self._env, V2XMECEnv) or hasattr(self._env, "num_envs"):
            self._actor: Any = policy.actor(self._env._simulator)
        else:
            self._rehearsal = Rehearsal(policy.actor, self._env)
            self._actor = self._rehearsal.actor

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
        **extras: Any,
    ) -> tuple[Any, Any]:
        """The action for the environment's present request, and a state to pass next time.

        Oracles, baselines and run folders read the environment that they were loaded for,
        so `observation` must be its latest.
        """
        if self._predictor is not None:
            extras |= {} if state is None else {"state": state, "episode_start": episode_start}
            return self._predictor.predict(observation, deterministic=deterministic, **extras)
        self._actor.deterministic = deterministic
        if self._rehearsal:
            return self._rehearsal.act(), None
        actions = self._actor.act()
        single = not hasattr(self._env, "num_envs") and np.ndim(_any_part(observation)) < 2
        return actions[0] if single else actions, None


def _any_part(observation: Any) -> Any:
    return next(iter(observation.values())) if isinstance(observation, dict) else observation


def load_policy(
    policy: Any, env: Any, *, node_budget: int = NODE_BUDGET, trust_pickle: bool = False
) -> LoadedPolicy:
    """Load a policy for any environment of this package.

    Args:
        policy: one of `policy_names()`, a run folder, or a `.py` file with `make_policy(env)`.
        env: the environment that it is to act in.
        node_budget: the most nodes that `optimal` explores in an epoch.
        trust_pickle: also accept a stable-baselines3 `.zip`, although loading one can run code.
    """
    return LoadedPolicy(resolve(policy, node_budget=node_budget, trust_pickle=trust_pickle), env)
