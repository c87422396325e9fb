"""Two rules that a vehicle can follow alone. Both read nothing but its observation."""

import functools
import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from v2x_gym.model.rows import Floats
from v2x_gym.policies.alone import AloneActor
from v2x_gym.simulation.simulator import Simulator
from v2x_gym.views.candidates.layout import LOG_UNIT
from v2x_gym.views.discrete.layout import (
    CHOICE_COLUMNS,
    DROP,
    OWN_CPU,
    STAY,
    TASK_COLUMNS,
    USUAL,
    choices_in,
    split_choices,
)
from v2x_gym.views.discrete.view import asks_of_indices

TARIFF_FILE = Path(__file__).with_name("posted_prices.json")
_TIE = 1 - 1e-6
"""Where serving costs as much as a miss, the task waits or is dropped."""


class Tariff(NamedTuple):
    """The constants of `posted-prices`. `train/posted_prices.py` finds them.

    A price is in miss penalties, for all of a resource in one epoch.
    """

    cpu: float
    cpu_per_task: float
    cpu_when_held: float
    cpu_when_reserved: float
    band: float
    band_per_task: float
    band_when_held: float
    band_spill: float
    """Of holding the band into a later epoch."""
    helper: float
    own_cpu: float
    own_cpu_behind: float
    tightness: float
    """Of an ask with little time to spare, which is easily refused."""
    give_up: float
    """Above this share of its penalty, a task waits or is dropped. It waits for no other reason."""
    subchannels: float
    subchannels_by_need: float
    power: float
    rsu_hurry: float
    rsu_thrift: float
    helper_hurry: float
    own_hurry: float


@functools.cache
def tuned_tariff() -> Tariff:
    """That of the package."""
    return Tariff(**json.loads(TARIFF_FILE.read_text()))


def selfish(simulator: Simulator) -> AloneActor:
    """Each vehicle asks for what is cheapest for itself."""
    return AloneActor(simulator, _selfish)


def posted_prices(simulator: Simulator, tariff: Tariff | None = None) -> AloneActor:
    """The same, with prices that rise with the load that cells and RSUs broadcast."""
    return AloneActor(simulator, functools.partial(_posted_prices, tariff or tuned_tariff()))


def _selfish(observations: Floats, _deterministic: bool) -> Floats:
    task, choices = _columns(observations)
    costs = _costs(task, choices)
    costs[:, STAY], costs[:, DROP] = _TIE**2, _TIE
    return _cheapest(choices, costs)


def _posted_prices(tariff: Tariff, observations: Floats, _deterministic: bool) -> Floats:
    task, choices = _columns(observations)
    priority, behind = _ratio(task["priority"]), _ratio(task["behind"])
    span = np.maximum(np.expm1(task["deadline_epochs"]), 1.0)
    held, sending = np.ceil(span * choices["delay"] - 1e-3), span * choices["upload"]
    on_band, on_rsu = choices["band_free"] > 0, choices["cpu_free"] > 0
    on_helper, crowd = (choices["upload"] > 0) & ~on_band, _ratio(task["vehicles"])

    cpu_price = tariff.cpu * crowd + tariff.cpu_per_task * np.expm1(choices["cpu_tasks"])
    cpu_price *= np.exp(
        tariff.cpu_when_held * (1 - choices["cpu_free"])
        + tariff.cpu_when_reserved * choices["cpu_reserved"]
    )
    band_price = tariff.band * crowd + tariff.band_per_task * np.expm1(choices["band_tasks"])
    band_price *= np.exp(tariff.band_when_held * (1 - choices["band_free"]))
    own_price = tariff.own_cpu * np.expm1(task["road_tasks"]) + tariff.own_cpu_behind * behind
    band_used = choices["band_free"] * (sending + tariff.band_spill * np.floor(sending))
    payment = cpu_price * choices["cpu"] * held * on_rsu + band_price * band_used
    payment += tariff.helper * held * on_helper
    payment[:, OWN_CPU] += own_price[:, 0] * (held[:, OWN_CPU] - 1)

    costs = _costs(task, choices) + payment / priority
    costs += tariff.tightness * on_band * (1 - choices["spare"]) ** 4
    costs[:, STAY], costs[:, DROP] = _TIE * tariff.give_up, tariff.give_up

    need = sending * choices["band_free"]
    controls = np.broadcast_arrays(
        2 * tariff.subchannels * need**tariff.subchannels_by_need - 1,
        tariff.power - 1,
        np.select(
            [on_rsu, on_helper],
            [tariff.rsu_hurry - tariff.rsu_thrift * cpu_price / priority, tariff.helper_hurry],
            tariff.own_hurry,
        )
        - 1,
    )
    asks = _cheapest(choices, costs)
    chosen = np.arange(len(asks)), asks[:, : -len(USUAL)].argmax(1)
    asks[:, -len(USUAL) :] = np.stack(controls, -1)[chosen].clip(-1, 1)
    return asks


def _columns(observations: Floats) -> tuple[dict[str, Any], dict[str, Any]]:
    """Those of the task as [vehicle, 1], and those of its choices as [vehicle, choice]."""
    tables = split_choices(observations.astype(float), choices_in(observations.shape[1]))
    return (
        dict(zip(TASK_COLUMNS, np.moveaxis(tables.task, 2, 0), strict=True)),
        dict(zip(CHOICE_COLUMNS, np.moveaxis(tables.choices, 2, 0), strict=True)),
    )


def _costs(task: dict[str, Any], choices: dict[str, Any]) -> Floats:
    """As shares of what a miss of the task costs."""
    return np.exp((choices["cost"] - task["miss_cost"]) / LOG_UNIT)


def _ratio(squashed: Floats) -> Floats:
    """The r that gives (r - 1) / (r + 1)."""
    squashed = squashed.clip(-1 + 1e-9, 1 - 1e-9)
    return (1 + squashed) / (1 - squashed)


def _cheapest(choices: dict[str, Any], costs: Floats) -> Floats:
    chosen = np.where(choices["allowed"] > 0.5, costs, np.inf).argmin(1)
    return asks_of_indices(costs.shape[1])[chosen]
