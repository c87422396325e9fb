"""A policy's figures with their intervals, for one training seed or the mean of several."""

import functools
from collections.abc import Sequence

import numpy as np

from v2x_gym.evaluation import statistics
from v2x_gym.evaluation.statistics import Estimate, Sum
from v2x_gym.model.rows import Floats, Frame
from v2x_gym.simulation.state import TERMS

_PER_SERVED = ("energy_j", "upload_j", "wire_j", "compute_j", "delay_s", "wait_s")
_PER_REQUEST = {
    "cost_j": "cost_j",
    "miss_rate": "misses",
    "v2v_share": "v2v",
    "rsu_share": "rsu",
    "local_share": "local",
    "cloud_share": "cloud",
    "handover_share": "handovers",
    "waited_share": "waited",
    "decision_s": "seconds",
}
_TAIL = 0.05


class Tally:
    """The episodes and the requests of each seed."""

    def __init__(self, name: str, episodes: Sequence[Frame], requests: Sequence[Frame]) -> None:
        self.name, self._requests = name, requests
        self.episodes = np.stack(episodes)
        """[seed, episode]"""

    def mean(self, key: str) -> Floats:
        """A total of each episode, as the mean over the seeds."""
        return self.episodes[key].mean(axis=0)

    @functools.cached_property
    def delays_s(self) -> Floats:
        """Of all served tasks."""
        served = [rows["delay_s"][rows["tier"] != "miss"] for rows in self._requests]
        return np.concatenate([np.zeros(0), *served])

    @functools.cached_property
    def miss_j(self) -> float:
        """What one more miss would cost, at the mean priority."""
        priorities = np.concatenate([np.zeros(0), *(rows["priority"] for rows in self._requests)])
        mean = priorities.mean() if len(priorities) else 1.0
        return float(self.episodes["miss_penalty_j"].mean() * mean)

    def all_delays_s(self) -> Floats:
        """Also of the missed tasks, whose results never come."""
        return np.append(self.delays_s, np.full(int(self.episodes["misses"].sum()), np.inf))

    @functools.cached_property
    def sums(self) -> dict[str, Sum]:
        """Over the episodes. `slow` counts the tasks beyond the 95th percentile of delay."""
        totals, count = self.episodes, self.episodes.shape[1]
        columns = {key: totals[key] for key in ("requests", *_PER_SERVED, *_PER_REQUEST.values())}
        columns["served"] = totals["requests"] - totals["misses"]
        if len(self.delays_s):
            limit_s = np.quantile(self.delays_s, 1 - _TAIL)
            columns["slow"] = np.array(
                [
                    np.bincount(rows["episode"], rows["delay_s"] > limit_s, count)
                    for rows in self._requests
                ]
            )
        stacked = np.stack(list(columns.values()), axis=1, dtype=float)
        return dict(zip(columns, statistics.resample_seeds(stacked, self.name), strict=True))

    @functools.cached_property
    def estimates(self) -> dict[str, Estimate | tuple[None, None]]:
        """Each figure that needs no other policy."""
        sums, totals = self.sums, self.episodes
        unseen = {"misses": 1.0, "cost_j": self.miss_j * totals["misses"].any()}
        found: dict[str, Estimate | tuple[None, None]] = {}
        for name, key in _PER_REQUEST.items():
            value, ends = statistics.ratio(
                sums[key]._replace(unseen=unseen.get(key, 0.0)), sums["requests"]
            )
            found[name] = (
                value,
                ends if key in ("cost_j", "seconds") else ends and [ends[0], min(ends[1], 1.0)],
            )
            if key == "misses":
                found["completion_rate"] = 1 - value, ends and [max(1 - ends[1], 0.0), 1 - ends[0]]
        if not sums["served"].value:
            return found | dict.fromkeys((*_PER_SERVED, "delay_p95_s"), (None, None))
        found |= {key: statistics.ratio(sums[key], sums["served"]) for key in _PER_SERVED}
        return found | {"delay_p95_s": self._percentile()}

    @functools.cached_property
    def classes(self) -> dict[str, dict[str, Estimate | tuple[None, None]]]:
        """For each named class of tasks, the figures of its own tasks."""
        names = {name for rows in self._requests for name in set(rows["task_class"].tolist())}
        return {name: self._of_class(name).estimates for name in sorted(names - {""})}

    def _of_class(self, name: str) -> "Tally":
        requests = [rows[rows["task_class"] == name] for rows in self._requests]
        episodes = self.episodes.copy()
        for totals, rows in zip(episodes, requests, strict=True):
            tiers = {"misses": "miss", "v2v": "v2v", "rsu": "rsu", "local": "local"}
            counted = {key: rows["tier"] == tier for key, tier in tiers.items()}
            counted |= {"requests": np.ones(len(rows)), "waited": rows["wait_s"] > 0}
            counted |= {"cloud": rows["cloud"] > 0, "handovers": rows["handover"]}
            for key, values in (counted | {key: rows[key] for key in TERMS}).items():
                totals[key] = np.bincount(rows["episode"], values, len(totals))
        return Tally(self.name, list(episodes), requests)

    def _percentile(self) -> Estimate:
        """The interval of the share of slower tasks becomes one of delays (Woodruff, 1952)."""
        share, ends = statistics.ratio(self.sums["slow"], self.sums["served"])
        shares = np.clip(1 - _TAIL + np.array([share, *(ends or ())]) - share, 0, 1)
        value_s, *ends_s = np.quantile(self.delays_s, shares).tolist()
        return value_s, ends_s or None
