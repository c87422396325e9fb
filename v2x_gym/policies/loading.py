"""From a name, a path or an object to something that acts."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from v2x_gym._errors import InputError, suggest, warn
from v2x_gym.model.limits import NODE_BUDGET, Budget
from v2x_gym.policies.adapters.agents import AgentFile, AgentObject, is_agent
from v2x_gym.policies.adapters.asking import Asker
from v2x_gym.policies.adapters.guide import ActorGuide
from v2x_gym.policies.adapters.users_code import import_agent
from v2x_gym.policies.adapters.wrappers import copies_inside, form_inside, is_wrapped
from v2x_gym.policies.kinds import NamedActor, NamedPlanner, Policy, RunFolder
from v2x_gym.policies.neural.runs import RECORD, read_run, shipped_runs
from v2x_gym.policies.recommended import OLDER, RECOMMENDED
from v2x_gym.policies.registry import ACTORS, CONTINUOUS, HINDSIGHT, PLANNERS, search_budget
from v2x_gym.views.base import row_of


def policy_names() -> list[str]:
    """List the policies that load by name.

    Returns:
        The solvers, the baselines and the shipped networks.

    Examples:
        >>> "optimal" in v2x_gym.policy_names()
        True
    """
    return [name for name in (*PLANNERS, HINDSIGHT, *ACTORS, *shipped_runs()) if name != CONTINUOUS]


def resolve(given: Any, *, budget: Budget | None = None, trust_pickle: bool = False) -> Policy:
    """Work out what kind of policy was given."""
    if isinstance(given, LoadedPolicy):
        return given.policy
    if isinstance(given, Policy):
        return given
    if is_agent(given):
        return AgentObject(given)
    if not isinstance(given, str | os.PathLike):
        hint = "; for one vehicle's function, give each_vehicle(function)" * callable(given)
        raise InputError(
            f"expected a name, a path or an object with predict or plan, got {given!r:.60}{hint}"
        )
    if given == CONTINUOUS:
        raise InputError(f"{given}: fractions of subchannels are no valid action; use it in solve")
    if given in (*PLANNERS, HINDSIGHT):
        return NamedPlanner(str(given), budget or Budget())
    if given in ACTORS:
        return NamedActor(str(given))
    path = shipped_runs().get(given) if isinstance(given, str) else None
    path = path or Path(given)
    if not path.exists():
        advice = f"try {', '.join(RECOMMENDED)}, or see v2x_gym.policy_names()"
        hint = suggest(str(given), (name for name in policy_names() if name not in OLDER), advice)
        raise InputError(f"no policy or file {str(given)!r}; {hint}")
    if path.is_dir():
        if not (path / RECORD).exists() and (zips := sorted(path.glob("*.zip"))):
            raise InputError(f"{path}: not a run folder; for its model, give {zips[0]}")
        read_run(path)
        return RunFolder(path.absolute())
    if path.suffix == ".py":
        import_agent(path.absolute())
        return AgentFile(path.absolute())
    if path.suffix == ".zip":
        return _unpickle(path, trust_pickle)
    raise InputError(f"{path}: a policy is a name, a run folder, a .py file or a .zip file")


def _unpickle(path: Path, trusted: bool) -> Policy:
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
        copies = copies_inside(env)
        self.policy, self._in_copies, self._askers, self._watched = policy, bool(copies), [], []
        wraps = isinstance(policy, AgentFile) and policy.wraps
        for own in copies or [env]:
            if (form := form_inside(own)) is None:
                raise InputError(
                    f"load_policy needs an environment of this package, got {own!r:.80}. "
                    "It must be in this process, as in a DummyVecEnv or v2x_gym.make_vec_env"
                )
            if wraps and not is_wrapped(env):
                raise InputError(f"{policy.path}: it defines wrap(env), so pass wrap(env) for env")
            if isinstance(policy, AgentFile):
                policy.check_view(form)
            agent = policy.agent(own if policy.path and not wraps else env, form)
            self._askers.append(Asker(agent, None))
            if isinstance(agent, ActorGuide) and not agent.takes_observation:
                self._watched.append(form)

    def __reduce__(self) -> tuple[Any, ...]:
        return _blank_policy, (self.policy.path,), vars(self)

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
        **extras: Any,
    ) -> tuple[Any, Any]:
        """The action for the environment's present request, and a state to pass next time.

        In the view that it was made for, a network acts on the observation alone. Other policies
        read the environment that they were loaded for, and warn once if `observation` is not its
        latest.
        """
        # An observation without the axis of the copies is that of the only one.
        count, shape = len(self._askers), np.shape(_part(observation))
        split = self._in_copies and (count > 1 or len(shape) > 1)
        if split and (len(shape) < 2 or shape[0] != count):
            raise InputError(f"observation: expected one for each of {count} copies")
        rows = [row_of(observation, w) for w in range(count)] if split else [observation]
        if not all(map(_same, rows, (form.observe() for form in self._watched))):
            self._watched = []
            warn(
                "predict was given an observation that is not its environment's latest. This "
                "policy reads that environment, and ignores the observation. Only in its own view "
                "does a network act on the observation that it is given"
            )
        if not split:
            usual = {"state": state, "episode_start": episode_start, "deterministic": deterministic}
            return self._askers[0].predict(observation, **usual, **extras)
        answers = []
        for w, asker in enumerate(self._askers):
            first = state is None or (episode_start is not None and bool(episode_start[w]))
            usual = {"state": None if first else state[w], "episode_start": np.array([first])}
            own = {name: value[w] if np.ndim(value) else value for name, value in extras.items()}
            answers.append(asker.for_one(rows[w], deterministic=deterministic, **usual, **own))
        return np.array([action for action, _ in answers]), [own for _, own in answers]


def _blank_policy(path: Path | None) -> LoadedPolicy:
    """An agent's file is imported first, since its objects cannot be unpickled without it."""
    if path:
        import_agent(path)
    return LoadedPolicy.__new__(LoadedPolicy)


def _part(observation: Any) -> Any:
    return next(iter(observation.values())) if isinstance(observation, Mapping) else observation


def _same(given: Any, latest: Any) -> bool:
    if isinstance(latest, dict):
        return isinstance(given, Mapping) and all(_same(v, latest.get(k)) for k, v in given.items())
    return np.array_equal(np.ravel(given), np.ravel(latest))


def load_policy(
    policy: Any,
    env: Any,
    *,
    node_budget: int = NODE_BUDGET,
    time_limit_s: float | None = None,
    trust_pickle: bool = False,
) -> LoadedPolicy:
    """Load a policy for any environment of this package.

    Args:
        policy: one of `policy_names()`, a run folder, a `.py` file with `make_policy(env)`, or
            an object with `predict` or `plan`.
        env: the environment that it is to act in. In a `DummyVecEnv` or a `SyncVectorEnv`, each
            copy gets an agent of its own.
        node_budget: the most nodes that `optimal` explores in a time slot.
        time_limit_s: the seconds after which it stops sooner. Results then depend on the machine.
        trust_pickle: also accept a stable-baselines3 `.zip`, although loading one can run code.

    Returns:
        An object with the `predict` of stable-baselines3, which gives an action and a state.

    Examples:
        >>> env = gym.make("V2XMEC-v0")
        >>> observation, info = env.reset(seed=0)
        >>> action, _ = v2x_gym.load_policy("optimal", env).predict(observation)
        >>> action in env.action_space
        True
    """
    budget = search_budget(node_budget, time_limit_s)
    return LoadedPolicy(resolve(policy, budget=budget, trust_pickle=trust_pickle), env)
