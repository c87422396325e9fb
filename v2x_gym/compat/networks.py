"""The kinds of network that read the options observation."""

import functools
from pathlib import Path
from typing import Any

from v2x_gym.compat.options_view import (
    OLDER_OFFSETS,
    PLAIN,
    SCALED,
    OptionsObserver,
    options_menu,
    options_view,
)
from v2x_gym.compat.price_actions import PriceActions
from v2x_gym.compat.quick_scorer import QuickScorer
from v2x_gym.envs.registry import OPTIONS
from v2x_gym.model.rows import Floats
from v2x_gym.policies.actors import Actor, QuickOrTorch, ViewActor
from v2x_gym.policies.neural.networks import Network
from v2x_gym.policies.neural.runs import WEIGHTS, Settings
from v2x_gym.scenarios.random_mix import random_scenario
from v2x_gym.simulation.simulator import Simulator
from v2x_gym.simulation.slots import extras_of
from v2x_gym.views.base import View
from v2x_gym.views.candidates.layout import SITUATION_NAMES, Situation
from v2x_gym.views.offsets import OFFSETS, ON_TIME


class Structured(Network):
    """Scores each option of the present request, on one scenario."""

    observation, log_std = PLAIN, 0.0
    draw_scenario = staticmethod(random_scenario)

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        # In the paper's own problem, finishing early never pays, so the last offset is left out.
        plain = not (settings.mix or any(extras_of(settings.scenario)))
        self.offsets = OLDER_OFFSETS - plain
        self.situation = len(Situation._fields if plain else SITUATION_NAMES)
        """How many columns of the `situation` it reads."""

    def form(self) -> tuple[str, dict[str, Any]]:
        return OPTIONS, {"observation": self.observation}

    def view(self, simulator: Simulator, pending_rows: int | None = None) -> View:
        return options_view(simulator, pending_rows, self.offsets, self.observation)

    def actor(self, folder: Path, simulator: Simulator) -> Actor:
        quick = QuickScorer(self.settings.width, self.situation, self.offsets, folder / WEIGHTS)
        exact = functools.partial(self.in_torch, folder, simulator)
        return ViewActor(self.view(simulator), QuickOrTorch(quick.decide, exact))

    def architecture(self) -> tuple[Any, dict[str, Any]]:
        from v2x_gym.compat.scorer import StructuredPolicy

        sizes = {"width": self.settings.width, "situation": self.situation}
        return StructuredPolicy, sizes | {"log_std_init": self.log_std}


class Mixed(Structured):
    """The same on a mix of scenarios, whose costs differ in scale."""

    observation, log_std, fine_tuning_rate = SCALED, -0.7, 0.2
    imitates_robustly = True
    usual_advantage = 2.0
    """About twice a request's cost. In a mix, rare misses are thousands of times as large."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.twins = 4

    def adjust_labels(self, labels: Floats) -> None:
        early = labels[:, 1 + OFFSETS.index("early")]
        early[early == 0] = ON_TIME

    def learning(self) -> dict[str, Any]:
        """The critic's large errors would spoil the layers that it shares."""
        return super().learning() | {"n_epochs": 1, "ent_coef": 0.001, "vf_coef": 0.05}


class PriceSetter(Network):
    """A hybrid: it changes the price list, at which the request then buys."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.twins = 8

    def form(self) -> tuple[str, dict[str, Any]]:
        return OPTIONS, {"action": "prices"}

    def view(self, simulator: Simulator, pending_rows: int | None = None) -> View:
        return View(OptionsObserver(options_menu(simulator), pending_rows), PriceActions(simulator))

    def training_env(self, simulator: Simulator, view: View, twins: int) -> Any:
        from v2x_gym.compat.epoch_training import EpochVecEnv  # imports torch

        return EpochVecEnv(simulator, view, self.reward_scale, twins)

    def architecture(self) -> tuple[Any, dict[str, Any]]:
        from stable_baselines3.common.policies import ActorCriticPolicy
        from torch.nn import ReLU

        from v2x_gym.compat.summary import Summary

        layers = {"net_arch": [self.settings.width] * 2, "activation_fn": ReLU}
        return ActorCriticPolicy, layers | {
            "features_extractor_class": Summary,
            "log_std_init": -1.5,
        }

    def learning(self) -> dict[str, Any]:
        return super().learning() | {"gamma": 1.0, "gae_lambda": 1.0, "ent_coef": 0.0}


def structured(settings: Settings) -> Network:
    """The kind behind `network="structured"`."""
    return (Mixed if settings.mix else Structured)(settings)
