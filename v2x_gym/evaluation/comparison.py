"""The result of playing several policies on the same episodes."""

import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from v2x_gym._errors import InputError, suggest
from v2x_gym.evaluation import tables
from v2x_gym.evaluation.statistics import mean_over_seeds, ratio_of_sums
from v2x_gym.model.records import Records
from v2x_gym.simulation.history import History
from v2x_gym.solvers.optimal.search import PROVEN_GAP


@dataclass(frozen=True, repr=False)
class Comparison:
    """What `compare` returns. `print` shows its table."""

    title: str
    reference: str
    episodes: list[dict[str, Any]]
    """Each episode's environment seed, or its file and epoch."""
    results: dict[str, Records]
    """For each policy, a record array with the totals of each episode."""
    groups: dict[str, list[str]]
    """Policies that differ only in their training seed."""
    _replay: Callable[[str, int], History]

    def __repr__(self) -> str:
        return tables.text(self.to_dict())

    def __getitem__(self, name: str) -> dict[str, Any]:
        """A policy's figures. Cost is per request; energy and delay are per served request."""
        results = self._results(name)
        total = {key: results[key].sum().item() for key in results.dtype.names or ()}
        requests, served = total["requests"], total["requests"] - total["misses"]
        ratio, interval = ratio_of_sums(results["cost_j"], self.results[self.reference]["cost_j"])
        per_served = ("energy_j", "upload_j", "wire_j", "compute_j", "delay_s")
        return {
            "name": name,
            "cost_j": total["cost_j"] / requests,
            **{key: total[key] / served if served else None for key in per_served},
            "miss_rate": total["misses"] / requests,
            "v2v_share": total["v2v"] / requests,
            "rsu_share": total["rsu"] / requests,
            "decision_s": total["seconds"] / requests,
            "ratio": ratio,
            "ratio_ci": interval,
        }

    def difference(self, name: str, other: str) -> dict[str, Any]:
        """How much more one policy costs per request than another, with a paired interval."""
        ours, theirs = self._results(name), self._results(other)
        more_j, interval = ratio_of_sums(ours["cost_j"] - theirs["cost_j"], ours["requests"])
        return {"name": name, "minus": other, "cost_j": more_j, "cost_j_ci": interval}

    def to_dict(self) -> dict[str, Any]:
        """All figures, as `compare --json` prints them."""
        return self._summary

    def to_csv(self) -> str:
        """A row for each policy and episode."""
        return tables.episode_csv(self.episodes, self.results)

    def to_markdown(self) -> str:
        """The table in Markdown."""
        return tables.markdown(self.to_dict())

    def to_latex(self) -> str:
        """The table in LaTeX, for the booktabs package."""
        return tables.latex(self.to_dict())

    def to_html(self) -> str:
        """One self-contained page. Each policy's worst epochs are played again to be drawn."""
        from v2x_gym.evaluation.report import html_report  # imports matplotlib

        return html_report(self.to_dict(), self.results, self.episodes, self._replay)

    @functools.cached_property
    def _summary(self) -> dict[str, Any]:
        rows = {name: self[name] for name in self.results}
        groups = []
        for name, members in self.groups.items():
            ratio, interval = mean_over_seeds([rows[member]["ratio"] for member in members])
            groups.append({"name": name, "runs": members, "ratio": ratio, "ratio_ci": interval})
        return {
            "format": "v2x-gym-comparison/1",
            "title": self.title,
            "episodes": len(self.episodes),
            "requests": int(self.results[self.reference]["requests"].sum()),
            "reference": self.reference,
            "certificate": self._certificate(),
            "policies": list(rows.values()),
            "differences": [self.difference(*pair) for pair in itertools.combinations(rows, 2)],
            "seed_groups": groups,
        }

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
