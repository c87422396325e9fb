"""The result of playing several policies on the same episodes."""

import functools
import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from v2x_gym._errors import InputError, suggest, warn, whole_number
from v2x_gym._output import PathLike
from v2x_gym._tables import Table, to_csv
from v2x_gym._version import versions
from v2x_gym.evaluation import statistics
from v2x_gym.evaluation.explanation import Explanation
from v2x_gym.evaluation.presenting import notes, tables
from v2x_gym.evaluation.presenting.labels import METRICS, PLOTS, TRADE_OFF, metric_named
from v2x_gym.evaluation.presenting.shown import Shown, delivered, flat, frame
from v2x_gym.evaluation.tallies import Tally
from v2x_gym.model.rows import Frame
from v2x_gym.simulation.history import History
from v2x_gym.solvers.optimal.search import PROVEN_GAP

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LEVELS = ("policy", "class", "episode", "request")
_ROUNDING = 1e-5
"""Actions are float32, so costs through `step` differ by about this share."""


class ByName(dict[str, Frame]):
    """Each policy's records. A reference that is shown under another name also keeps its own."""

    def __init__(self, records: dict[str, Frame], aliases: dict[str, str]) -> None:
        super().__init__(records)
        self._aliases = aliases

    def __missing__(self, name: str) -> Frame:
        shown = self._aliases[name]
        return self[shown if shown in self else f"{shown} #1"]


@dataclass(frozen=True, repr=False)
class Comparison(Shown):
    """What `compare` returns. `print` shows its table, and so does a notebook.

    Examples:
        >>> comparison = v2x_gym.compare(["analytic", "greedy"], episodes=20)
        >>> comparison["analytic"]["ratio"] < comparison["greedy"]["ratio"]
        True
    """

    title: str
    """What was played."""
    reference: str
    """The name of the policy that the ratios refer to."""
    episodes: list[dict[str, Any]]
    """Each episode's environment seed, or its file and, unless online, its time slot."""
    results: dict[str, Frame]
    """For each policy and each single seed, a record array with the totals of each episode."""
    groups: dict[str, list[str]]
    """For each list of training seeds, the names of its members."""
    _replay: Callable[[str, int], list[History]]
    requests: dict[str, Frame]
    """Like `results`, with a row for each task."""
    _observes: dict[str, str]
    _settings: dict[str, Any]
    _online: bool
    labels: dict[str, str]
    """The name of each row of the table, with the words that the table shows for it."""
    _aliases: dict[str, str]

    def __repr__(self) -> str:
        return f"<Comparison of {len(self.labels)} policies on {len(self.episodes):,} episodes>"

    def __getitem__(self, name: str) -> dict[str, Any]:
        """Look up the figures of a policy, of a list of seeds, or of one seed like "mine #1".

        Args:
            name: the policy's name.

        Returns:
            Each metric by its name, and the interval of the ratio as `ratio_ci`. What does not
            exist is None, such as a ratio to a reference that costs 0.
        """
        tally, reference = self._tally(name), self._tally(self.reference)
        above, below = self._paired_costs(name, self.reference)
        ratio, interval = statistics.ratio(above, below) if below.value else (None, None)
        costs_j, bound_j = tally.mean("cost_j"), reference.mean("lower_bound_j").sum()
        if ratio and interval and bound_j > 0:  # few seeds give wide intervals, but not so wide
            interval[0] = max(
                interval[0], min(float(bound_j / reference.mean("cost_j").sum()), ratio)
            )
        differing = tally.mean("misses") != reference.mean("misses")
        beating = costs_j < reference.mean("cost_j") * (1 - _ROUNDING)
        seen = dict.fromkeys(self._observes[member] for member in self._members(name))
        return {
            "name": name,
            **{key: value for key, (value, _) in tally.estimates.items()},
            "ratio": ratio,
            "ratio_ci": interval,
            "observes": ", ".join(seen),
            "episodes_with_other_misses": int(differing.sum()),
            "episodes_below_reference": int(beating.sum()),
            "ratio_to_bound": float(costs_j.sum() / bound_j) if bound_j > 0 else None,
        }

    def intervals(self, name: str) -> dict[str, list[float] | None]:
        """Look up the 95% intervals of a policy's metrics.

        Args:
            name: the policy's name.

        Returns:
            For each metric but the ratio, its two ends. One episode gives None.
        """
        estimates = self._tally(name).estimates
        return {key: estimates[key][1] for key in METRICS if key in estimates}

    def classes(self, name: str) -> dict[str, dict[str, Any]]:
        """Look up a policy's figures for each named class of tasks.

        Args:
            name: the policy's name.

        Returns:
            For each class, each metric but the ratio, and its interval under the ending `_ci`.
        """
        return {
            own: {
                key + ending: part
                for key, estimate in estimates.items()
                for ending, part in zip(("", "_ci"), estimate, strict=True)
                if key != "decision_s"
            }
            for own, estimates in self._tally(name).classes.items()
        }

    def difference(self, name: str, other: str) -> dict[str, Any]:
        """Find how much more one policy costs per task than another.

        Args:
            name: the first policy.
            other: the policy whose cost is subtracted.

        Returns:
            The difference `cost_j`, and its paired 95% interval `cost_j_ci`.
        """
        costs = self._paired_costs(name, other)
        more_j, interval = statistics.difference(*costs, self._tally(name).sums["requests"])
        return {"name": name, "minus": other, "cost_j": more_j, "cost_j_ci": interval}

    def explain(
        self, name: str | None = None, episode: int | None = None, against: str | None = None
    ) -> Explanation:
        """Play an episode again, and show where a policy lost against the reference.

        Args:
            name: the policy; by default the first. Of several seeds, the one that lost most.
            episode: an index into `episodes`. By default, the one in which the policy lost most.
            against: another policy to take the place of the reference.

        Returns:
            The decisions that differ, what each cost, and the causes of the misses.

        Examples:
            >>> comparison = v2x_gym.compare("greedy", scenario="congested", episodes=5)
            >>> comparison.explain().loss_j > 0
            True
        """
        against = self._members(against or self.reference)[0]
        name = name or next(
            (one for one in self.labels if self._members(one) != [against]), against
        )
        members, reference_j = self._members(name), self.results[against]["cost_j"]
        losses_j = np.array([self.results[one]["cost_j"] - reference_j for one in members])
        if episode is None:
            episode = int(losses_j.max(axis=0).argmax())
        episode = whole_number("episode", episode, 0, len(self.episodes) - 1)
        pair = members[losses_j[:, episode].argmax()], against
        played = [
            (one, self._replay(one, episode), self.results[one]["cost_j"][episode]) for one in pair
        ]
        return Explanation(episode, self.episodes[episode], *played)

    def to_dict(self) -> dict[str, Any]:
        """Collect all figures, as `compare --json` prints them.

        Returns:
            Single policies and seeds under `policies`, and lists of seeds under `seed_groups`.
        """
        return self._summary

    def to_pandas(self, per: str = "policy") -> "pd.DataFrame":
        """Make a tidy frame. This needs pandas.

        Args:
            per: "policy" or "class" for the rows of the table, or "episode" or "request" for single
                seeds.

        Returns:
            A row for each. An interval has the columns `_low` and `_high`.
        """
        return frame(list(self._rows(per)))

    def to_csv(
        self, path: PathLike | None = None, per: str = "episode", *, overwrite: bool = False
    ) -> str | None:
        """Write the rows of `to_pandas` as CSV.

        Args:
            path: the file to write. A value of `per` may stand here instead.
            per: "episode", "request", "class" or "policy".
            overwrite: replace the file if it exists.

        Returns:
            The text, if no path is given.
        """
        if isinstance(path, str) and path.isalpha():
            return self.to_csv(per=path)
        return delivered(to_csv(list(self._rows(per))), path, overwrite)

    def to_figure(
        self,
        path: PathLike | None = None,
        *,
        metric: str = "ratio",
        per: str = "policy",
        ax: "Axes | None" = None,
        overwrite: bool = False,
    ) -> "Figure":
        """Draw one plot, as wide as a journal's column.

        Args:
            path: also save it there, as .pdf, .svg or .png.
            metric: a metric such as "ratio" or "completion_rate"; "delay_cdf" for the share of all
                tasks done within each delay; "delay_energy" for delay against energy; "tiers" for
                where the tasks ran; or "energy_parts".
            per: "class" draws a metric for each class of tasks.
            ax: your own matplotlib axes to draw into.
            overwrite: replace the file if it exists.

        Returns:
            The matplotlib figure.

        Examples:
            >>> comparison = v2x_gym.compare("greedy", scenario="local", episodes=5)
            >>> figure = comparison.to_figure("tiers.pdf", metric="tiers")
        """
        from v2x_gym._figures import finished, plain  # imports matplotlib
        from v2x_gym.evaluation.presenting import figures

        if per not in _LEVELS[:2]:
            raise InputError(f"per: no {per!r}; {suggest(str(per), _LEVELS[:2])}")
        if per == "class":
            self._need_classes()
            metric = metric_named("cost_j" if metric == "ratio" else metric, METRICS)
            names = list(dict.fromkeys(one for name in self.labels for one in self.classes(name)))
            points = {
                name: [self.classes(name).get(one, {}) for one in names] for name in self.labels
            }
            shown = [plain(name) for name in names]
            return finished(
                figures.by_scenario(points, self.labels, metric, ax, shown, False), path, overwrite
            )
        metric = metric_named(metric, PLOTS)
        if metric.startswith("delay") and self.delay_is_deadline:
            warn(notes.SAME_DELAY)
        if metric == "delay_cdf":
            samples_s = {name: self._tally(name).all_delays_s() for name in self.labels}
            return finished(figures.delays(samples_s, self.labels, ax), path, overwrite)
        rows = {name: [self.row(name)] for name in self.labels}
        if metric == TRADE_OFF:
            return finished(figures.trade_off(rows, self.labels, ax), path, overwrite)
        return finished(
            figures.by_policy(rows, self.labels, metric, self.reference, ax), path, overwrite
        )

    def to_html(self, path: PathLike | None = None, *, overwrite: bool = False) -> str | None:
        """Write a report as one page, with figures and each policy's worst episodes.

        Args:
            path: the file to write.
            overwrite: replace the file if it exists.

        Returns:
            The text, if no path is given.
        """
        from v2x_gym.evaluation.report import TITLES, html_report  # imports matplotlib

        costs_j = {name: self._tally(name).mean("cost_j") for name in self._tallies}
        plots = {
            metric: self.to_figure(metric=metric)
            for metric in TITLES
            if not (metric.startswith("delay") and self.delay_is_deadline)
        }
        page = html_report(self._table(), self._summary, self.labels, costs_j, plots, self.explain)
        return delivered(page, path, overwrite)

    def row(self, name: str) -> dict[str, Any]:
        """Collect a policy's metrics with all their intervals.

        Args:
            name: the policy's name.

        Returns:
            What `comparison[name]` has, the number of `seeds`, and a `_ci` for each metric.
        """
        ends = {f"{key}_ci": ends for key, ends in self.intervals(name).items()}
        return self[name] | {"seeds": len(self._members(name))} | ends

    @functools.cached_property
    def delay_is_deadline(self) -> bool:
        """Whether the objective makes nearly every delay equal to the deadline."""
        systems = notes.systems_of(self._settings)
        weighed = "cost" in self._settings or any(one["delay_weight"] for one in systems)
        known = {*self.requests, *self._aliases}
        for name in known & {"optimal", "hindsight"} if weighed else known:
            served = self.requests[name][self.requests[name]["tier"] != "miss"]
            if len(served) and np.mean(served["delay_s"] > 0.999 * served["deadline_s"]) > 0.9:
                return "cost" not in self._settings
        return False

    def _table(self) -> Table:
        summary, rows = self._summary, [self[name] for name in self.labels]
        unproven = bool(summary["certificate"] and summary["certificate"]["unproven_episodes"])
        weighed = any((one["priority"] != 1).any() for one in self.requests.values())
        lines = notes.meaning(self.reference, self._settings, weighed)
        if summary["certificate"] and not unproven and not self._online:
            lines[0] += f" {self.reference} is proven to 0.1% in every time slot."
        lines += [notes.SAME_DELAY] * self.delay_is_deadline
        lines.append(notes.observes(row["observes"] for row in rows))
        lines += [notes.OVER_SEEDS] * any(len(members) > 1 for members in self.groups.values())
        lines += notes.cautions(summary, rows)
        first, *others = rows
        others = [row for row in others if first["name"] not in self._members(row["name"])]
        if rivals := [row for row in others if row["name"] != self.reference]:
            best = min(rivals, key=lambda row: row["cost_j"])
            lines.append(notes.difference(self.difference(first["name"], best["name"])))
        header, *body = tables.cells(list(self.labels.values()), rows, unproven)
        cells = [header]
        for name, line in zip(self.labels, body, strict=True):
            classes = self.classes(name).items()
            cells += [line, *(tables.class_cells(header, *one) for one in classes)]
        lines += [notes.CLOUD] * any(row["cloud_share"] for row in rows)
        return Table(tables.caption(summary), cells, lines)

    def _need_classes(self) -> None:
        if not any(map(self.classes, self.labels)):
            raise InputError("no task has a class; give each of the scenario's workloads a name")

    def _rows(self, per: str) -> Iterator[dict[str, Any]]:
        if per not in _LEVELS:
            raise InputError(f"per: no {per!r}; {suggest(str(per), _LEVELS)}")
        if per == "policy":
            for row in map(self.row, self.labels):
                yield flat({"policy": row.pop("name")} | row)
            return
        if per == "class":
            self._need_classes()
            for name in self.labels:
                for own, row in self.classes(name).items():
                    yield {"policy": name, "task_class": own} | flat(row)
            return
        group_of = {member: name for name, members in self.groups.items() for member in members}
        for name, records in (self.results if per == "episode" else self.requests).items():
            last = {"observes": self._observes[name], "method": group_of.get(name, name)}
            for place, values in enumerate(records.tolist()):
                row = dict(zip(records.dtype.names or (), values, strict=True))
                index = row.pop("episode", place)
                which = self.episodes[index]
                yield flat({"policy": name, "episode": index} | which | row | which | last)

    @functools.cached_property
    def _summary(self) -> dict[str, Any]:
        pairs = itertools.combinations(self.results, 2)
        of_groups = (
            pair for pair in itertools.combinations(self.labels, 2) if self.groups.keys() & pair
        )
        return {
            "format": "v2x-gym-comparison/1",
            "title": self.title,
            "episodes": len(self.episodes),
            "online": self._online,
            "requests": round(self._tally(self.reference).mean("requests").sum()),
            "reference": self.reference,
            "certificate": self._certificate(),
            "policies": [self[name] for name in self.results],
            "classes": {name: own for name in self._tallies if (own := self.classes(name))},
            "differences": [self.difference(*pair) for pair in (*pairs, *of_groups)],
            "seed_groups": [self[name] | {"runs": runs} for name, runs in self.groups.items()],
            "settings": self._settings,
            "versions": versions(),
        }

    def _paired_costs(self, name: str, other: str) -> tuple[statistics.Sum, statistics.Sum]:
        """Both sums. If misses happen at all, each may hide one, unless it is the optimum's."""
        pair = self._tally(name), self._tally(other)
        same = np.allclose(pair[0].mean("cost_j"), pair[1].mean("cost_j"), rtol=1e-4, atol=0)
        missing = not same and any(one.mean("misses").any() for one in pair)
        unseen_j = pair[1].miss_j * missing
        one, two = (
            tally.sums["cost_j"]._replace(
                unseen=unseen_j * np.isnan(tally.mean("lower_bound_j")).any()
            )
            for tally in pair
        )
        return one, two

    def _certificate(self) -> dict[str, Any] | None:
        reference = self._tally(self.reference)
        if np.isnan(bounds_j := reference.mean("lower_bound_j")).any():
            return None
        gaps = 1 - bounds_j / reference.mean("cost_j")
        return {
            "lower_bound_j": float(bounds_j.sum() / reference.mean("requests").sum()),
            "unproven_episodes": int((gaps > PROVEN_GAP).sum()),
            "mean_gap": float(gaps.mean()),
            "largest_gap": float(gaps.max()),
        }

    def _members(self, name: str) -> list[str]:
        name = self._tally(name).name
        return self.groups.get(name, [name])

    def _tally(self, name: str) -> Tally:
        if (name := self._aliases.get(name, name)) not in self._tallies:
            raise InputError(
                f"no policy {name!r} was compared; {suggest(str(name), self._tallies)}"
            )
        return self._tallies[name]

    @functools.cached_property
    def _tallies(self) -> dict[str, Tally]:
        return {
            name: Tally(
                name,
                [self.results[one] for one in members],
                [self.requests[one] for one in members if one in self.requests],
            )
            for name, members in ({name: [name] for name in self.results} | self.groups).items()
        }
