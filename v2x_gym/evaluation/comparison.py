"""The result of playing several policies on the same episodes."""

import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from v2x_gym._errors import InputError, suggest
from v2x_gym._version import versions
from v2x_gym.evaluation import statistics
from v2x_gym.evaluation.presenting import tables
from v2x_gym.model.records import Records
from v2x_gym.simulation.history import History
from v2x_gym.solvers.optimal.search import PROVEN_GAP

_ROUNDING = 1e-5
"""Actions are float32, so costs through `step` differ by about this share."""


@dataclass(frozen=True, repr=False)
class Comparison:
    """What `compare` returns. `print` shows its table."""

    title: str
    reference: str
    episodes: list[dict[str, Any]]
    """Each episode's environment seed, or its file and, unless online, its epoch."""
    results: dict[str, Records]
    """For each policy, a record array with the totals of each episode."""
    groups: dict[str, list[str]]
    """Policies that differ only in their training seed."""
    _replay: Callable[[str, int], list[History]]
    requests: dict[str, Records]
    """For each policy, a record array with a row for each request."""
    _observes: dict[str, str]
    _settings: dict[str, Any]
    _online: bool

    def __repr__(self) -> str:
        return tables.text(self.to_dict())

    def __getitem__(self, name: str) -> dict[str, Any]:
        """A policy's figures. Cost is per request; energy and delay are per served request."""
        results = self._results(name)
        total = {key: results[key].sum().item() for key in results.dtype.names or ()}
        requests, served = total["requests"], total["requests"] - total["misses"]
        ratio, interval = statistics.ratio(*self._paired_costs(name, self.reference))
        reference = self.results[self.reference]
        differing = results["misses"] != reference["misses"]
        bound_j = reference["lower_bound_j"].sum()
        beating = results["cost_j"] < reference["cost_j"] * (1 - _ROUNDING)
        per_served = ("energy_j", "upload_j", "wire_j", "compute_j", "delay_s", "wait_s")
        return {
            "name": name,
            "cost_j": total["cost_j"] / requests,
            **{key: total[key] / served if served else None for key in per_served},
            "miss_rate": total["misses"] / requests,
            "v2v_share": total["v2v"] / requests,
            "rsu_share": total["rsu"] / requests,
            "local_share": total["local"] / requests,
            "waited_share": total["waited"] / requests,
            "decision_s": total["seconds"] / requests,
            "ratio": ratio,
            "ratio_ci": interval,
            "observes": self._observes[name],
            "episodes_with_other_misses": int(differing.sum()),
            "episodes_below_reference": int(beating.sum()),
            "ratio_to_bound": float(total["cost_j"] / bound_j) if bound_j > 0 else None,
        }

    def intervals(self, name: str) -> dict[str, list[float] | None]:
        """95% intervals of a policy's `cost_j`, `energy_j`, `delay_s` and `miss_rate`."""
        sums, missed = self._sums[name], self._results(name)["misses"].any()
        cost = sums["cost_j"]._replace(unseen=self._penalty_j * missed)
        found: dict[str, Any] = {"cost_j": statistics.ratio(cost, sums["requests"])[1]}
        for key in ("energy_j", "delay_s"):
            found[key] = (
                statistics.ratio(sums[key], sums["served"])[1] if sums["served"].value else None
            )
        ends = statistics.ratio(sums["misses"]._replace(unseen=1.0), sums["requests"])[1]
        return found | {"miss_rate": ends and [ends[0], min(ends[1], 1.0)]}

    def difference(self, name: str, other: str) -> dict[str, Any]:
        """How much more one policy costs per request than another, with a paired interval."""
        costs = self._paired_costs(name, other)
        more_j, interval = statistics.difference(*costs, self._sums[name]["requests"])
        return {"name": name, "minus": other, "cost_j": more_j, "cost_j_ci": interval}

    def to_dict(self) -> dict[str, Any]:
        """All figures, as `compare --json` prints them."""
        return self._summary

    def to_csv(self, per: str = "episode") -> str:
        """A row for each policy and "episode", or for each policy and "request"."""
        if per not in ("episode", "request"):
            raise InputError(f"per: expected 'episode' or 'request', got {per!r}")
        rows = self.results if per == "episode" else self.requests
        return tables.results_csv(self.episodes, rows, self._observes)

    def to_markdown(self) -> str:
        """The table in Markdown."""
        return tables.markdown(self.to_dict())

    def to_latex(self) -> str:
        """The table in LaTeX, for the booktabs package."""
        return tables.latex(self.to_dict())

    def to_figure(self) -> Any:
        """A matplotlib figure of each policy's cost above the reference's."""
        from v2x_gym.evaluation.presenting.figures import ratio_bars  # imports matplotlib

        return ratio_bars({self.title: self.to_dict()["policies"]}, self.reference)

    def to_html(self) -> str:
        """One self-contained page. Each policy's worst epochs are played again to be drawn."""
        from v2x_gym.evaluation.presenting.report import html_report  # imports matplotlib

        return html_report(self.to_dict(), self.results, self.episodes, self._replay)

    @functools.cached_property
    def _summary(self) -> dict[str, Any]:
        rows = {name: self[name] for name in self.results}
        groups = []
        for name, members in self.groups.items():
            ratio, interval = statistics.mean_over_seeds(
                [rows[member]["ratio"] for member in members]
            )
            groups.append({"name": name, "runs": members, "ratio": ratio, "ratio_ci": interval})
        return {
            "format": "v2x-gym-comparison/1",
            "title": self.title,
            "episodes": len(self.episodes),
            "online": self._online,
            "requests": int(self.results[self.reference]["requests"].sum()),
            "reference": self.reference,
            "certificate": self._certificate(),
            "policies": list(rows.values()),
            "differences": [self.difference(*pair) for pair in itertools.combinations(rows, 2)],
            "seed_groups": groups,
            "settings": self._settings,
            "versions": versions(),
        }

    @functools.cached_property
    def _sums(self) -> dict[str, dict[str, statistics.Sum]]:
        keys, sums = ("cost_j", "energy_j", "delay_s", "misses", "requests"), {}
        for name, own in self.results.items():
            columns = np.array(
                [*(own[key] for key in keys), own["requests"] - own["misses"]], float
            )
            sums[name] = dict(zip((*keys, "served"), statistics.resample(columns), strict=True))
        return sums

    @property
    def _penalty_j(self) -> float:
        return float(self.results[self.reference]["miss_penalty_j"].mean())

    def _paired_costs(self, name: str, other: str) -> tuple[statistics.Sum, statistics.Sum]:
        """Both sums. If misses happen at all, each may hide one, unless it is the optimum's."""
        pair = self._results(name), self._results(other)
        same = np.allclose(pair[0]["cost_j"], pair[1]["cost_j"], rtol=1e-4, atol=0)
        unseen_j = self._penalty_j * (not same and any(own["misses"].any() for own in pair))
        one, two = (
            self._sums[key]["cost_j"]._replace(
                unseen=unseen_j * np.isnan(own["lower_bound_j"]).any()
            )
            for key, own in zip((name, other), pair, strict=True)
        )
        return one, two

    def _certificate(self) -> dict[str, Any] | None:
        results = self.results[self.reference]
        if np.isnan(results["lower_bound_j"]).any():
            return None
        gaps = 1 - results["lower_bound_j"] / results["cost_j"]
        return {
            "lower_bound_j": float(results["lower_bound_j"].sum() / results["requests"].sum()),
            "unproven_episodes": int((gaps > PROVEN_GAP).sum()),
            "mean_gap": float(gaps.mean()),
            "largest_gap": float(gaps.max()),
        }

    def _results(self, name: str) -> Records:
        if name not in self.results:
            raise InputError(f"no policy {name!r} was compared; {suggest(name, self.results)}")
        return self.results[name]
