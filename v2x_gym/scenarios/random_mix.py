"""Scenarios drawn from a wide range, for training an agent that is to work anywhere."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from v2x_gym._errors import InputError
from v2x_gym.io.workloads.builtin import BUILT_IN, built_in
from v2x_gym.scenarios.presets import PRESETS, load_scenario
from v2x_gym.scenarios.settings import Scenario


def random_scenario(rng: np.random.Generator) -> Scenario:
    """Sizes, RSUs, band, radio, deadlines, workloads, penalty and weights all vary."""
    return _first_valid(_Draws(rng).settings)


def wide_random_scenario(rng: np.random.Generator) -> Scenario:
    """The same, and also local computing, heavy tasks on scarce RSUs, and short deadlines."""
    return _first_valid(_Draws(rng).wide_settings)


def random_online_scenario(rng: np.random.Generator) -> Scenario:
    """The same with online traffic of 20 epochs, whose load, bursts and queues vary too."""
    return _first_valid(_Draws(rng).online_settings)


def nearby_road_queue(rng: np.random.Generator, wide: bool = False) -> Scenario:
    """`road-queue` with other deadlines, bands, RSUs, loads and numbers of vehicles."""
    return _first_valid(lambda: _Draws(rng).road_queue_settings(wide))


def _first_valid(draw: Callable[[], dict[str, Any]]) -> Scenario:
    while True:
        try:
            return load_scenario(draw())
        except InputError:  # its tasks are too light ever to be requests
            continue


class _Draws:
    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng

    def settings(self) -> dict[str, Any]:
        deadline_s, rsu_hz = self._size(0.06, 0.5), self._size(2e10, 2e11)
        pace_hz = self._size(1e10, 2.5e10) if self._maybe(0.15) else self._size(3.5e9, 8e9)
        rsu_hz = max(rsu_hz, 2 * pace_hz)
        # Mostly within what the first RSU can serve.
        vehicles = min(self._size(12, 60), rsu_hz / pace_hz * self._size(1.2, 5))
        kappa = self._size(0.5e-29, 2e-29)
        settings = {
            "epoch_s": 1.0,
            "vehicles": vehicles,
            "task_probability": self._rng.uniform(0.3, 0.85),
            "speed_mps": self._one([11, 22], [20, 40], [-25, 25], [0, 8]),
            "fading": self._one("rayleigh", "rayleigh", "rician", "none"),
            "shadowing_db": self._one(0, 0, 3, 6),
            "vehicle_cpu_hz": [1e9, self._one(1e10, 1e10, self._size(5e9, 2e10))],
            "vehicle_weight": self._one(1, 1, 1, [0.5, 2]),
            "rsus": self._one(1, 2, 3, 3, 3, 4, 5, 6),
            "rsu_cpu_hz": [rsu_hz, rsu_hz * self._one(1, 2, 2)],
            "rsu_kappa": [kappa, kappa * self._one(1, 2, 2, 3)],
            "rsu_weight": self._one(1, 1, 1, [0.5, 2], self._size(0.2, 2)),
        }
        typical_j = 2.5 * kappa * pace_hz**3 * deadline_s
        system = self._radio() | self._objective(typical_j, deadline_s)
        if not system["energy_weight"]:
            system["max_tx_power_w"] = system["max_tx_power_w"] or 2
        return settings | self._tasks(deadline_s, pace_hz) | {"system": system}

    def wide_settings(self) -> dict[str, Any]:
        settings = self._one(*[self.settings] * 4, self._heavy, self._heavy, self._quick)()
        settings["system"]["local_computing"] = self._maybe(0.25)
        return dict(settings)

    def _heavy(self) -> dict[str, Any]:
        """Computing costs far more than sending, and a few tasks fill an RSU."""
        subtasks, rsu_hz = self._one(4, 6, 8, 8, 8), self._size(4e10, 1e11)
        system = {"miss_penalty_j": self._size(3e8, 1e10), "subchannels": self._one(40, 100, 100)}
        return PRESETS["paper"] | {
            "system": PRESETS["paper"]["system"] | system,
            "vehicles": self._size(4, 16),
            "subtasks": subtasks,
            "cycles": [1e6, self._size(5e9, 1.3e10) / subtasks],
            "rsus": self._one(2, 3, 3, 3, 4, 5),
            "rsu_cpu_hz": [rsu_hz, 2 * rsu_hz],
        }

    def _quick(self) -> dict[str, Any]:
        """Neural networks with deadlines of tens of milliseconds."""
        deadline_s, pace_hz = self._size(0.015, 0.08), self._size(4e9, 1.2e10)
        system = PRESETS["3gpp"]["system"] | {
            "max_bits_per_s_hz": self._one(None, 7.4063),
            "miss_penalty_j": self._size(1, 20),
        }
        road = {"vehicles": self._size(12, 45), "system": self._one(system, system, {})}
        return road | self._networks(deadline_s, pace_hz)

    def online_settings(self) -> dict[str, Any]:
        settings, span = self.settings(), self._size(1.5, 10)
        deadline_s = max(kind["deadline_s"] for kind in settings.get("workloads", [settings]))
        chance, epoch_s = min(self._size(0.2, 6) / span, 1), deadline_s / span
        if self._maybe(0.4):
            settings["rush"] = {"task_probability": chance, "mean_s": epoch_s * self._size(3, 30)}
            chance /= self._size(3, 15)
        if self._maybe(0.15):
            settings["system"]["miss_penalty_j"] *= self._size(10, 1e6)
        if self._maybe(0.3):
            settings["system"]["local_computing"], settings["waiting"] = True, self._maybe(0.8)
            chance /= 3 if settings["waiting"] else 1
        return settings | {
            "online": True,
            "epoch_s": epoch_s,
            "epochs": 20,
            "task_probability": chance,
            "source_share": self._one(0.5, 0.7, 0.7, 0.9, 1),
        }

    def road_queue_settings(self, wide: bool) -> dict[str, Any]:
        longer = self._size(0.6, 3.5) if wide else self._size(0.7, 1.6)
        usual, busier = PRESETS["road-queue"], self._size(0.7, 1.4)
        vehicles = round(self._size(8 if wide else 12, 40))
        return {
            "preset": "road-queue",
            "vehicle_count": vehicles,
            "sources": round(vehicles * self._rng.uniform(0.4, 0.6)),
            "task_probability": busier * usual["task_probability"],
            "rush": {"task_probability": busier * usual["rush"]["task_probability"]},
            "rsu_cpu_hz": (self._size(0.75, 1.4) * np.array(usual["rsu_cpu_hz"])).tolist(),
            "system": {"subchannels": round(self._size(5, 50 if wide else 20))},
            "workloads": [
                own | {"deadline_s": longer * own["deadline_s"]} for own in usual["workloads"]
            ],
        }

    def _tasks(self, deadline_s: float, pace_hz: float) -> dict[str, Any]:
        if self._maybe(0.3):
            return self._networks(deadline_s, pace_hz)
        subtasks = self._one(1, 2, 3, 4, 6, 8, 8, 8, 12)
        bits = 1e8 * deadline_s * self._size(0.15, 1.3)
        cycles = pace_hz * deadline_s / subtasks
        spread = self._one(0.99, 0.99, 0.5)
        return {
            "deadline_s": deadline_s,
            "subtasks": subtasks,
            "cycles": [cycles * (1 - spread), cycles * (1 + spread)],
            "input_bits": [bits / self._one(20, 20, 3), bits],
        }

    def _networks(self, deadline_s: float, pace_hz: float) -> dict[str, Any]:
        names = self._rng.choice(list(BUILT_IN), self._rng.integers(1, 5), replace=False)
        workloads = []
        for name in names.tolist():
            own_s = deadline_s * self._size(0.5, 1.3)
            per_mac = pace_hz * self._size(0.7, 1.4) * own_s / built_in(name).macs
            sizes = {
                "subtasks": self._one(4, 8, 8),
                "bits_per_element": self._one(8, 8, 16, 32),
            }
            workloads.append(
                {"profile": name, "deadline_s": own_s, "cycles_per_mac": per_mac} | sizes
            )
        return {"workloads": workloads}

    def _radio(self) -> dict[str, Any]:
        subchannels = round(self._size(8, 200))
        base = PRESETS["3gpp"]["system"] if self._maybe(0.3) else {}
        return base | {
            "subchannels": subchannels,
            "subchannel_hz": self._size(3e7, 2e8) / subchannels,
            "v2v_bandwidth_hz": self._one(1e7, self._size(5e6, 3e7)),
            "v2v_range_m": self._one(70, self._size(30, 150)),
            "max_tx_power_w": self._one(2, 2, 0.2, None, self._size(0.1, 4)),
            "max_bits_per_s_hz": self._one(None, None, 7.4063, None, self._size(4, 12)),
            "wired_s_per_bit": self._one(1e-8, self._size(5e-10, 2e-8)),
            "wired_j_per_bit": self._one(1e-11, self._size(1e-11, 1e-8)),
        }

    def _objective(self, typical_j: float, deadline_s: float) -> dict[str, Any]:
        delay_j = typical_j * self._one(0, 0, self._size(0.5, 30))
        energy_weight = 0 if delay_j and self._maybe(0.15) else 1
        factor = self._size(30, 1000) if self._maybe(0.25) else self._size(4, 30)
        return {
            "energy_weight": energy_weight,
            "delay_weight": delay_j / deadline_s,
            "miss_penalty_j": factor * energy_weight * typical_j + self._size(2, 10) * delay_j,
        }

    def _size(self, least: float, most: float) -> float:
        return math.exp(self._rng.uniform(math.log(least), math.log(most)))

    def _one(self, *choices: Any) -> Any:
        return choices[self._rng.integers(len(choices))]

    def _maybe(self, chance: float) -> bool:
        return bool(self._rng.random() < chance)
