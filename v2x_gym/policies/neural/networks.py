"""The kinds of network. Each says what it sees and sets, how it is built, and how it learns."""

import functools
import pkgutil
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any

from v2x_gym._errors import MisfitError
from v2x_gym.envs.registry import STEPWISE, VEHICLES
from v2x_gym.model.rows import Floats
from v2x_gym.policies.actors import Actor, QuickOrTorch, ViewActor
from v2x_gym.policies.neural.quick_candidates import QuickCandidates
from v2x_gym.policies.neural.runs import (
    MAPPO,
    VALUES,
    WEIGHTS,
    Run,
    Settings,
    read_arrays,
    read_run,
)
from v2x_gym.policies.neural.values import ValueActor
from v2x_gym.scenarios.random_mix import wide_random_scenario
from v2x_gym.simulation.simulator import Simulator
from v2x_gym.simulation.slots import Slots, extras_of
from v2x_gym.views.base import View
from v2x_gym.views.candidates.listing import CANDIDATES
from v2x_gym.views.candidates.view import candidates_view
from v2x_gym.views.continuous import ContinuousActions
from v2x_gym.views.discrete.view import CONTINUOUS_ASK
from v2x_gym.views.flat import FlatObserver

_ONLINE_DISCOUNT = 0.95
"""For each request. A hold on `online` lasts for about ten of them."""


class Network(ABC):
    """A kind of network, with a run's settings. It always sees what it was trained on."""

    passes = 3
    """How often PPO learns from each rollout."""
    fine_tuning_rate = 0.3
    """After imitation, PPO starts at this share of the learning rate."""
    usual_advantage: float | None = None
    """Advantages above this size count logarithmically."""
    reward_scale = 10.0
    """Brings a typical request's reward near 1, where the critic's loss weighs enough."""
    draw_scenario = staticmethod(wide_random_scenario)
    """What "random" stands for in a mix."""
    learns_by_ppo = True
    """Only then does it need a view and an architecture."""
    imitates_robustly = False
    """Whether it has `mistakes`, which imitation then uses in the place of the likelihood."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.twins = 8 if settings.scenario.online else 1
        """How many worlds share their traffic in PPO."""

    @abstractmethod
    def form(self) -> tuple[str, dict[str, Any]]:
        """The name and the arguments of the form that shows what it sees."""

    def view(self, simulator: Simulator, pending_rows: int | None = None) -> View:
        """Its observation and its kind of action."""
        raise NotImplementedError

    def architecture(self) -> tuple[Any, dict[str, Any]]:
        """The policy class and its arguments, as PPO takes them. This imports torch."""
        raise NotImplementedError

    def actor(self, folder: Path, simulator: Simulator) -> Actor:
        """The trained network of a run folder."""
        return self.in_torch(folder, simulator)

    def in_torch(self, folder: Path, simulator: Simulator) -> ViewActor:
        """The same as a torch module."""
        from v2x_gym.policies.neural.actor import NetworkActor  # imports torch

        self.check_fit(read_run(folder), simulator.slots)
        return NetworkActor.load(folder, self.view(simulator), *self.architecture())

    def training_env(self, simulator: Simulator, view: View, twins: int) -> Any:
        """The environment that it learns in, if it needs one of its own."""
        return None

    def adjust_labels(self, labels: Floats) -> None:  # noqa: B027
        """Change an expert's actions in place, before it imitates them."""

    def learning(self) -> dict[str, Any]:
        """Arguments of PPO. Online, returns are discounted and bootstrapped across epochs."""
        gamma = _ONLINE_DISCOUNT if self.settings.scenario.online else 1.0
        return {"n_epochs": self.passes, "gamma": gamma, "gae_lambda": 0.8, "ent_coef": 0.005}

    def check_fit(self, run: Run, slots: Slots) -> None:  # noqa: B027
        """Refuse sizes that it cannot play."""


class Candidates(Network):
    """`CandidatePolicy`. Its critic has layers of its own, and knows the scale of the rewards."""

    passes, reward_scale, fine_tuning_rate = 2, 1.0, 0.2
    imitates_robustly = True

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.twins = 1 if settings.scenario.online else 4
        self.usual_advantage = 0.5 if settings.mix else None

    def form(self) -> tuple[str, dict[str, Any]]:
        return STEPWISE, {"action": CANDIDATES}

    def view(self, simulator: Simulator, pending_rows: int | None = None) -> View:
        return candidates_view(simulator)

    def actor(self, folder: Path, simulator: Simulator) -> Actor:
        quick = QuickCandidates(
            read_arrays(folder / WEIGHTS), self.settings.width, folder / WEIGHTS
        )
        exact = functools.partial(self.in_torch, folder, simulator)
        return ViewActor(self.view(simulator), QuickOrTorch(quick.decide, exact))

    def architecture(self) -> tuple[Any, dict[str, Any]]:
        from v2x_gym.policies.neural.candidate_policy import CandidatePolicy

        sizes = {"width": self.settings.width}
        return CandidatePolicy, sizes | {"in_penalties": not self.settings.mix}

    def learning(self) -> dict[str, Any]:
        return super().learning() | {"ent_coef": 0.001}


class Plain(Network):
    """Two dense layers on the flat observation."""

    passes = 10

    def form(self) -> tuple[str, dict[str, Any]]:
        return STEPWISE, {}

    def view(self, simulator: Simulator, pending_rows: int | None = None) -> View:
        observer = FlatObserver(simulator, extras_of(self.settings.scenario))
        return View(observer, ContinuousActions(simulator))

    def architecture(self) -> tuple[Any, dict[str, Any]]:
        from stable_baselines3.common.policies import ActorCriticPolicy

        return ActorCriticPolicy, {"net_arch": [self.settings.width] * 2, "log_std_init": -0.7}

    def check_fit(self, run: Run, slots: Slots) -> None:
        for name, trained, here in zip(slots._fields, run.slots, slots, strict=False):
            if trained != here:
                raise MisfitError(f"it has slots for {trained} {name}, but here there are {here}")
        if extras_of(self.settings.scenario)[2:] != slots.extras[2:]:
            raise MisfitError(
                "local computing, waiting and a road add entries to the action, and it was "
                "trained with other settings of these; train it on this scenario"
            )


class Values(Network):
    """A hybrid: it picks among the plans of `priced`. It reads the state, and so has no view."""

    learns_by_ppo = False

    def form(self) -> tuple[str, dict[str, Any]]:
        return STEPWISE, {}

    def actor(self, folder: Path, simulator: Simulator) -> Actor:
        return ValueActor.load(folder, simulator)


class Mappo(Network):
    """Each vehicle runs it on its own observation."""

    learns_by_ppo = False

    def form(self) -> tuple[str, dict[str, Any]]:
        return VEHICLES, {"action": CONTINUOUS_ASK}

    def actor(self, folder: Path, simulator: Simulator) -> Actor:
        from v2x_gym.policies.neural.vehicle_network import VehicleActor  # imports torch

        return VehicleActor.load(folder, self.settings.width, simulator)


NETWORKS = {
    CANDIDATES: "v2x_gym.policies.neural.networks:Candidates",
    "mlp": "v2x_gym.policies.neural.networks:Plain",
    MAPPO: "v2x_gym.policies.neural.networks:Mappo",
    VALUES: "v2x_gym.policies.neural.networks:Values",
    "structured": "v2x_gym.compat.networks:structured",
    "prices": "v2x_gym.compat.networks:PriceSetter",
}


def network_of(settings: Settings) -> Network:
    """The kind that a run's settings name."""
    return pkgutil.resolve_name(NETWORKS[settings.network])(settings)
