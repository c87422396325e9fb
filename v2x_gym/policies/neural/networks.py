"""The kinds of network. Each says what it sees and sets, how it is built, and how it learns."""

from abc import ABC, abstractmethod
from typing import Any

from v2x_gym._errors import MisfitError
from v2x_gym.envs.registry import OPTIONS, STEPWISE
from v2x_gym.policies.neural.runs import Run, Settings
from v2x_gym.scenarios.random_mix import random_scenario, wide_random_scenario
from v2x_gym.simulation.actions.choosing import OLDER_OFFSETS
from v2x_gym.simulation.actions.option_lists import CANDIDATES, PLAIN, SCALED
from v2x_gym.simulation.actions.prices import PriceActions
from v2x_gym.simulation.observations.flat import FlatObserver
from v2x_gym.simulation.observations.option_features import Link, Option, Pending, Situation
from v2x_gym.simulation.observations.options import COLUMNS, OptionsObserver
from v2x_gym.simulation.simulator import Simulator
from v2x_gym.simulation.state import Slots, extras_of
from v2x_gym.simulation.views import ContinuousActions, View, candidates_view, options_view

SLOT, CLAIM = Option._fields.index("slot"), Pending._fields.index("claim")
LINK_FEATURES = Link._fields.index("is_present_request")
RELEVANT = [Option._fields.index(name) for name in ("on_rsus", "served", "split", "served")]
"""For each offset, the column that says whether it has an effect."""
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
    draw_scenario = staticmethod(random_scenario)
    """What "random" stands for in a mix."""
    epoch_is_episode = False
    """Whether it trains on single epochs of online traffic."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.twins = 8 if settings.scenario.online else 1
        """How many worlds share their traffic in PPO."""

    @abstractmethod
    def form(self) -> tuple[str, dict[str, Any]]:
        """The name and the arguments of the form that shows what it sees."""

    @abstractmethod
    def view(self, simulator: Simulator, pending_rows: int | None = None) -> View:
        """Its observation and its kind of action."""

    @abstractmethod
    def architecture(self) -> tuple[Any, dict[str, Any]]:
        """The policy class and its arguments, as PPO takes them. This imports torch."""

    def learning(self) -> dict[str, Any]:
        """Arguments of PPO. Online, returns are discounted and bootstrapped across epochs."""
        gamma = _ONLINE_DISCOUNT if self.settings.scenario.online else 1.0
        return {"n_epochs": self.passes, "gamma": gamma, "gae_lambda": 0.8, "ent_coef": 0.005}

    def check_fit(self, run: Run, slots: Slots) -> None:  # noqa: B027
        """Refuse sizes that it cannot play."""


class Candidates(Network):
    """`CandidatePolicy`. Its critic has layers of its own, and knows the scale of the rewards."""

    passes, reward_scale, fine_tuning_rate = 2, 1.0, 0.2
    draw_scenario = staticmethod(wide_random_scenario)

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.twins = 8 if settings.scenario.online else 4
        self.usual_advantage = 0.5 if settings.mix else None

    def form(self) -> tuple[str, dict[str, Any]]:
        return STEPWISE, {"action": CANDIDATES}

    def view(self, simulator: Simulator, pending_rows: int | None = None) -> View:
        return candidates_view(simulator)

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
                "local computing and waiting add entries to the action, and it was trained with "
                "other settings of these; train it on this scenario"
            )


class Structured(Network):
    """Scores each option of the present request, on one scenario."""

    observation, log_std = PLAIN, 0.0

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        # In the paper's own problem, finishing early never pays, so the last offset is left out.
        plain = not (settings.mix or any(extras_of(settings.scenario)))
        self.offsets = OLDER_OFFSETS - plain
        self.situation = len(Situation._fields if plain else COLUMNS["situation"])
        """How many columns of the `situation` it reads."""

    def form(self) -> tuple[str, dict[str, Any]]:
        return OPTIONS, {"observation": self.observation}

    def view(self, simulator: Simulator, pending_rows: int | None = None) -> View:
        return options_view(simulator, pending_rows, self.offsets, self.observation)

    def architecture(self) -> tuple[Any, dict[str, Any]]:
        from v2x_gym.policies.neural.scorer import StructuredPolicy

        sizes = {"width": self.settings.width, "situation": self.situation}
        return StructuredPolicy, sizes | {"log_std_init": self.log_std}


class Mixed(Structured):
    """The same on a mix of scenarios, whose costs differ in scale."""

    observation, log_std, fine_tuning_rate = SCALED, -0.7, 0.2
    usual_advantage = 2.0
    """About twice a request's cost. In a mix, rare misses are thousands of times as large."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.twins = 4

    def learning(self) -> dict[str, Any]:
        """The critic's large errors would spoil the layers that it shares."""
        return super().learning() | {"n_epochs": 1, "ent_coef": 0.001, "vf_coef": 0.05}


class PriceSetter(Network):
    """A hybrid: it changes the price list, at which the request then buys."""

    epoch_is_episode = True

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.twins = 8

    def form(self) -> tuple[str, dict[str, Any]]:
        return OPTIONS, {"action": "prices"}

    def view(self, simulator: Simulator, pending_rows: int | None = None) -> View:
        return View(OptionsObserver(simulator, pending_rows), PriceActions(simulator))

    def architecture(self) -> tuple[Any, dict[str, Any]]:
        from stable_baselines3.common.policies import ActorCriticPolicy
        from torch.nn import ReLU

        from v2x_gym.policies.neural.summary import Summary

        layers = {"net_arch": [self.settings.width] * 2, "activation_fn": ReLU}
        return ActorCriticPolicy, layers | {
            "features_extractor_class": Summary,
            "log_std_init": -1.5,
        }

    def learning(self) -> dict[str, Any]:
        return super().learning() | {"gamma": 1.0, "gae_lambda": 1.0, "ent_coef": 0.0}


def network_of(settings: Settings) -> Network:
    """The kind that a run's settings name."""
    kinds: dict[str, type[Network]] = {
        CANDIDATES: Candidates,
        "mlp": Plain,
        "structured": Mixed if settings.mix else Structured,
        "prices": PriceSetter,
    }
    return kinds[settings.network](settings)


def layer_sizes(width: int, situation: int) -> dict[str, tuple[int, int]]:
    """The inputs and outputs of the structured network's blocks of two layers."""
    narrow = width // 2
    return {
        "request": (len(Pending._fields) + situation, width),
        "link": (width + len(Link._fields) - LINK_FEATURES, narrow),
        "link_again": (2 * narrow, narrow),
        "context": (situation + 2 * width, width),
        "request_again": (2 * width + narrow, width),
        "context_again": (3 * width, width),
    }
