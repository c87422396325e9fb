"""The named scenarios, and scenarios from files and mappings."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from v2x_gym._errors import InputError, suggest
from v2x_gym._output import PathLike
from v2x_gym.io.documents import read_document
from v2x_gym.io.traces.settings import Trace
from v2x_gym.model.types import System
from v2x_gym.model.validation import as_list
from v2x_gym.scenarios.settings import Scenario

ScenarioLike = Scenario | PathLike | Mapping[str, Any]
"""A scenario, a preset's name, a file, or a mapping of settings."""
TraceLike = Trace | PathLike | Mapping[str, Any]
"""A trace's file, a table in memory, or a mapping with its `path` and its settings."""

PRESETS: dict[str, dict[str, Any]] = {
    "highway": {},
    "congested": {"vehicles": 48, "task_probability": 0.75},
    "paper": {
        "system": {
            "noise_w_per_hz": 1e-14,
            "wired_j_per_bit": 1e-5,
            "max_tx_power_w": None,
            "miss_penalty_j": 1e9,
        },
        "vehicles": 6,
        "vehicle_kappa": (1e-23, 2e-23),
        "rsu_kappa": (1e-23, 2e-23),
        "cycles": (1e6, 1e9),
    },
    "3gpp": {
        "system": {
            "max_tx_power_w": 10 ** (23 / 10) / 1000,
            "noise_w_per_hz": 10 ** ((-174 + 9) / 10) / 1000,
            "rate_log_base": 2,
            "v2v_loss_db": (47.8, 20),
            "v2i_loss_db": (47.8, 20),
            "antenna_m": (100, -5, 5),
            "subchannels": 20,
            "subchannel_hz": 2e6,
        },
        "epoch_s": 0.5,
        "workloads": [
            {
                "profile": profile,
                "share": share,
                "deadline_s": deadline_s,
                "subtasks": 8,
                "cycles_per_mac": 0.25,
            }
            for profile, share, deadline_s in (
                ("mobilenetv2", 0.3, 0.04),
                ("alexnet", 0.3, 0.06),
                ("resnet18", 0.3, 0.1),
                ("vgg16", 0.1, 0.5),
            )
        ],
    },
    "delay": {"system": {"delay_weight": 20, "miss_penalty_j": 20}},
    "online": {
        "online": True,
        "epoch_s": 0.04,
        "epochs": 50,
        "vehicles": 48,
        "source_share": 0.7,
        "task_probability": 0.05,
        "rush": {"task_probability": 0.5, "mean_s": 1},
        "system": {"subchannels": 60},
    },
}
PRESETS["nr-v2x"] = PRESETS["3gpp"] | {
    "system": PRESETS["3gpp"]["system"] | {"max_bits_per_s_hz": 7.4063},
    "fading": "rician",
    "shadowing_db": 3,
}
PRESETS["local"] = {
    "task_probability": 0.4,
    "system": {
        "local_computing": True,
        "delay_weight": 10,
        "rate_log_base": 2,
        "max_bits_per_s_hz": 7.4063,
    },
}
PRESETS["queue"] = PRESETS["local"] | {
    "online": True,
    "waiting": True,
    "epoch_s": 0.025,
    "epochs": 60,
    "source_share": 0.7,
    "task_probability": 0.02,
    "rush": {"task_probability": 0.12, "mean_s": 0.5},
}
PRESETS["road"] = {
    "system": {
        "coverage_m": 900,
        "antenna_m": (450, -5, 10),
        "max_tx_power_w": 10 ** (23 / 10) / 1000,
        "noise_w_per_hz": 10 ** ((-174 + 9) / 10) / 1000,
        "rate_log_base": 2,
        "max_bits_per_s_hz": 7.4063,
        "subchannels": 10,
        "subchannel_hz": 2e6,
        "v2v_range_m": 70,
        "wired_s_per_bit": 2e-9,
        "wired_j_per_bit": 1e-8,
        "handover_s": 0.04,
        "cloud": {
            "cpu_hz": 6e10,
            "cost_per_cycle": 5e-10,
            "latency_s": 0.03,
            "s_per_bit": 1.25e-8,
            "j_per_bit": 1e-8,
        },
        "local_computing": True,
        "delay_weight": 2,
    },
    "cells": 3,
    "cell_overlap_m": 100,
    "channel": {"v2i": {"model": "highway"}, "v2v": {"model": "highway"}},
    "epoch_s": 0.4,
    "vehicles": 28,
    "task_probability": 0.5,
    "speed_mps": (80 / 3.6, 140 / 3.6),
    "vehicle_cpu_hz": (2e9, 8e9),
    "rsu_cpu_hz": (3e10, 4e10),
    "rsu_weight": 0.3,
    "workloads": [
        {"name": name, "share": share, "priority": priority, "deadline_s": deadline_s}
        | {"subtasks": subtasks, "input_bits": bits, "cycles": cycles, "result_bits": result}
        for name, share, priority, deadline_s, subtasks, bits, cycles, result in (
            ("safety", 0.3, 3, 0.1, 1, (2e5, 1e6), (1e8, 4e8), (2e4, 1e5)),
            ("perception", 0.4, 2, 0.2, 2, (1e6, 4e6), (2e8, 7e8), (2e5, 6e5)),
            ("infotainment", 0.3, 1, 0.4, 2, (2e6, 8e6), (5e8, 2e9), (5e5, 1.5e6)),
        )
    ],
}
PRESETS["road-queue"] = PRESETS["road"] | {
    "online": True,
    "waiting": True,
    "epoch_s": 0.05,
    "epochs": 40,
    "vehicle_count": 24,
    "sources": 12,
    "task_probability": 0.2,
    "rush": {"task_probability": 0.5, "mean_s": 0.5},
}


def load_scenario(
    scenario: ScenarioLike | None = None,
    *,
    trace: TraceLike | None = None,
    changes: Mapping[str, Any] | None = None,
) -> Scenario:
    """Read the settings from which episodes are generated.

    Args:
        scenario: a preset's name; or a file or a mapping, whose settings replace those of the
            `preset` that it names. The default is "highway".
        trace: a vehicle trace in place of the road: a path, a table, or a mapping of settings.
        changes: settings that replace the scenario's, such as `{"system.subchannels": 40}`.

    Returns:
        The checked settings.

    Examples:
        >>> v2x_gym.load_scenario("congested", changes={"system.subchannels": 40}).vehicles
        48.0
    """
    if changes:
        return _changed(load_scenario(scenario, trace=trace), changes)
    if trace is not None:
        road = {"trace": Trace.parse(trace, "trace")}
        return load_scenario(scenario).model_copy(update=road)
    if scenario is None:
        scenario = "highway"
    if isinstance(scenario, Scenario):
        return scenario
    if isinstance(scenario, Mapping):
        return _from_settings(scenario, "scenario")
    if not isinstance(scenario, str | os.PathLike):
        raise InputError(f"scenario: expected a name, a path or a mapping, got {scenario!r:.60}")
    if scenario in PRESETS:
        return _from_settings({"preset": scenario}, str(scenario))
    if not Path(scenario).suffix and not Path(scenario).exists():
        raise InputError(f"no preset or file {str(scenario)!r}; {suggest(str(scenario), PRESETS)}")
    return _from_settings(read_document(scenario), str(scenario), Path(scenario).parent)


def _changed(scenario: Scenario, changes: Mapping[str, Any]) -> Scenario:
    settings = _giving_way(scenario.model_dump(), changes)
    for key, value in changes.items():
        *groups, name = str(key).strip().lower().split(".")
        if not groups and name in System.model_fields.keys() - Scenario.model_fields.keys():
            raise InputError(f"{key} is a setting of the system; write system.{name}")
        holder: Any = settings
        try:
            for group in groups:
                if isinstance(holder, dict) and holder.get(group) is None:
                    holder[group] = {}
                holder = holder[group if isinstance(holder, dict) else int(group)]
            holder[name] = (
                _overlay(holder.get(name) or {}, value) if isinstance(value, Mapping) else value
            )
        except (TypeError, ValueError, IndexError, AttributeError):
            raise InputError(f"{key}: the scenario has no such setting") from None
    return Scenario.parse(settings, "scenario")


def _from_settings(
    settings: Mapping[str, Any], source: str, folder: Path | None = None
) -> Scenario:
    own = {key: value for key, value in settings.items() if str(key).lower() != "preset"}
    given = next((settings[key] for key in settings if key not in own), "highway")
    if given is None or not (name := str(given).strip().lower()):
        raise InputError(f"{source}: preset: missing value; {suggest('', PRESETS)}")
    if name not in PRESETS:
        raise InputError(f"{source}: preset: unknown name {name!r}; {suggest(name, PRESETS)}")
    if isinstance(as_list(own.get("epochs")), list | tuple):
        raise InputError(
            f"{source}: a scenario has no list of 'epochs'; if this is an episode, "
            "pass it as episode= or --episode"
        )
    return Scenario.parse(_overlay(_giving_way(PRESETS[name], own), own), source, folder)


def _giving_way(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Without the settings whose place the changes take."""
    given = {str(key).strip().lower(): value for key, value in changes.items()}
    if isinstance(system := given.get("system"), Mapping):
        given |= {f"system.{str(key).strip().lower()}": value for key, value in system.items()}
    replaced = ["cells", "cell_overlap_m"] * bool(as_list(given.get("system.cells")))
    replaced += ["cell_overlap_m"] * ("cells" in given and given["cells"] is None)
    replaced += ["sources"] * (given.get("source_share") is not None)
    replaced += ["source_share"] * (given.get("sources") is not None)
    return {key: value for key, value in base.items() if key not in replaced}


def _overlay(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    changed = {str(key).strip().lower() for key in changes}
    merged = {key: value for key, value in base.items() if key not in changed}
    for key, value in changes.items():
        below = base.get(str(key).strip().lower())
        both = isinstance(below, Mapping) and isinstance(value, Mapping)
        merged[key] = _overlay(below or {}, value) if both else value
    return merged
