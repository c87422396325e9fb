"""What a run's network sees and sets. It always gets the features that it was trained on."""

from v2x_gym.policies.neural.runs import Settings
from v2x_gym.simulation.actions.options import OFFSETS
from v2x_gym.simulation.actions.prices import PriceActions
from v2x_gym.simulation.observations.flat import FlatObserver
from v2x_gym.simulation.observations.option_features import Link, Option, Pending, Situation
from v2x_gym.simulation.observations.options import COLUMNS, OptionsObserver
from v2x_gym.simulation.simulator import Simulator
from v2x_gym.simulation.state import extras_of
from v2x_gym.simulation.views import ContinuousActions, View, options_view

SLOT, CLAIM = Option._fields.index("slot"), Pending._fields.index("claim")
LINK_FEATURES = Link._fields.index("is_present_request")
RELEVANT = [Option._fields.index(name) for name in ("on_rsus", "served", "split", "served")]
"""For each offset, the column that says whether it has an effect."""


def make_view(settings: Settings, simulator: Simulator, pending_rows: int | None = None) -> View:
    """The view that a run's network needs."""
    if settings.network == "mlp":
        observer = FlatObserver(simulator, extras_of(settings.scenario))
        return View(observer, ContinuousActions(simulator))
    if settings.network == "prices":
        return View(OptionsObserver(simulator, pending_rows), PriceActions(simulator))
    return options_view(simulator, pending_rows, offset_count(settings), bool(settings.mix))


def offset_count(settings: Settings) -> int:
    """In the paper's own problem, finishing early never pays, so the last offset is left out."""
    return len(OFFSETS) - _is_plain(settings)


def situation_columns(settings: Settings) -> int:
    """How many columns of the `situation` a structured network reads."""
    return len(Situation._fields if _is_plain(settings) else COLUMNS["situation"])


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


def _is_plain(settings: Settings) -> bool:
    return not (settings.mix or any(extras_of(settings.scenario)))
