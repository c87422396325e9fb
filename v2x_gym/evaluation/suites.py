"""The suite: frozen scenarios and seeds, with the references' costs already worked out."""

import copy
import dataclasses
import json
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import stats

from v2x_gym._errors import InputError, MisfitError, suggest
from v2x_gym._output import PathLike
from v2x_gym._tables import Table, to_csv, with_interval
from v2x_gym._version import versions
from v2x_gym.evaluation.compare import Contest
from v2x_gym.evaluation.playing.episode_sets import EpisodeSet, generated_set, seeded_set
from v2x_gym.evaluation.playing.results import RESULT, play
from v2x_gym.evaluation.presenting import notes
from v2x_gym.evaluation.presenting.labels import METRICS, metric_named
from v2x_gym.evaluation.presenting.shown import Shown, delivered, flat, frame
from v2x_gym.model.limits import Budget
from v2x_gym.model.rows import Frame
from v2x_gym.policies.adapters.wrappers import Wrap
from v2x_gym.policies.kinds import OwnPolicy, Policy
from v2x_gym.scenarios.seeds import suite_block
from v2x_gym.scenarios.settings import Scenario
from v2x_gym.simulation.slots import DEFAULT_SLOTS

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FOLDER = Path(__file__).with_name("frozen")
STORED = ("requests", "misses", "cost_j", "lower_bound_j")
"""What a suite's file has of the reference's result in each episode."""
_REFERENCE = "\0reference"
_OTHER_TRAFFIC = (
    "A star marks a scenario that the policy was not made for: it was designed or trained only for "
    "static or only for online traffic, or only with or only without a road of several cells."
)
_FIGURES = (*(name + end for name in METRICS for end in ("", "_ci")), "ratio_to_bound")
_FIGURES += ("decision_s", "observes", "seeds")


class SuitePart(NamedTuple):
    """One scenario of a suite."""

    episodes: EpisodeSet
    reference: str
    results: Frame


def _versions() -> list[str]:
    """The newest is last."""
    return sorted(path.stem for path in FOLDER.glob("*.json"))


def newer_suite(version: str) -> str:
    """The words that name a newer suite, if there is one."""
    newest = _versions()[-1]
    return notes.NEWER_SUITE.format(newest) * (version != newest)


def read_suite(version: str) -> dict[str, SuitePart]:
    """The parts of a suite, by name."""
    if version not in (known := _versions()):
        raise InputError(f"version: no suite {version!r}; the newest is {known[-1]!r}")
    parts = {}
    for name, own in json.loads((FOLDER / f"{version}.json").read_text()).items():
        scenario = Scenario.parse(own["scenario"], name)
        results = np.zeros(len(own["cost_j"]), RESULT)
        for key in STORED:
            results[key] = own[key]
        results["miss_penalty_j"] = scenario.system.miss_penalty_j
        if "seed" in own:  # v1 shares its episodes with `compare`
            episodes = generated_set(name, scenario, len(results), own["seed"])
        else:
            seeds = suite_block(own["block"], len(results))
            episodes = seeded_set(name, scenario, seeds, {"first_seed": seeds[0]})
        parts[name] = SuitePart(episodes, own["reference"], results)
    return parts


@dataclasses.dataclass(frozen=True, repr=False)
class Suite(Shown):
    """What `suite` returns. `print` shows its table, and so does a notebook.

    Examples:
        >>> scores = v2x_gym.suite("greedy", version="v3")  # doctest: +SKIP
        >>> scores["greedy"]["scenarios"]["highway"]["ratio"]  # doctest: +SKIP
    """

    version: str
    """Which suite was played."""
    _scenarios: dict[str, dict[str, Any]]
    _rows: dict[str, dict[str, Any]]
    _labels: dict[str, str]

    def __getitem__(self, name: str) -> dict[str, Any]:
        """Look up the figures of a policy, of a list of seeds, or of one seed like "mine #1".

        Args:
            name: the policy's name.

        Returns:
            Its `geometric_mean`, and its metrics in each of the `scenarios`.
        """
        if name not in self._rows:
            raise InputError(f"no policy {name!r} played; {suggest(name, self._rows)}")
        return self._rows[name]

    def __repr__(self) -> str:
        return f"<Suite {self.version} with {len(self._labels)} policies>"

    def to_dict(self) -> dict[str, Any]:
        """Collect all figures, as `suite --json` prints them.

        Returns:
            Single policies and seeds under `policies`, and lists of seeds under `seed_groups`.
        """
        return {
            "format": "v2x-gym-suite/1",
            "suite": self.version,
            "scenarios": self._scenarios,
            "policies": [row for row in self._rows.values() if "runs" not in row],
            "seed_groups": [row for row in self._rows.values() if "runs" in row],
            "versions": versions(),
        }

    def to_pandas(self) -> "pd.DataFrame":
        """Make a tidy frame. This needs pandas.

        Returns:
            A row for each row of the table and each scenario that it fits.
        """
        return frame(self._flat())

    def to_csv(self, path: PathLike | None = None, *, overwrite: bool = False) -> str | None:
        """Write the rows of `to_pandas` as CSV.

        Args:
            path: the file to write.
            overwrite: replace the file if it exists.

        Returns:
            The text, if no path is given.
        """
        return delivered(to_csv(self._flat() or [{"policy": None}]), path, overwrite)

    def to_figure(
        self,
        path: PathLike | None = None,
        *,
        metric: str = "ratio",
        ax: "Axes | None" = None,
        overwrite: bool = False,
    ) -> "Figure":
        """Draw the policies side by side in each scenario, as wide as a journal's column.

        Args:
            path: also save it there, as .pdf, .svg or .png.
            metric: a metric such as "ratio" or "completion_rate".
            ax: your own matplotlib axes to draw into.
            overwrite: replace the file if it exists.

        Returns:
            The matplotlib figure.
        """
        from v2x_gym._figures import finished  # imports matplotlib
        from v2x_gym.evaluation.presenting.figures import by_scenario

        rows = {name: list(self[name]["scenarios"].values()) for name in self._labels}
        axes = by_scenario(
            rows, self._labels, metric_named(metric, METRICS), ax, list(self._scenarios)
        )
        return finished(axes, path, overwrite)

    def _flat(self) -> list[dict[str, Any]]:
        return [
            flat({"policy": name, "scenario": title} | {key: part[key] for key in _FIGURES})
            for name in self._labels
            for title, part in self[name]["scenarios"].items()
            if part["fits"]
        ]

    def _table(self) -> Table:
        cells, misfits = [["policy", "geometric mean", *self._scenarios, "observes"]], []
        for name, label in self._labels.items():
            row, parts = self[name], self[name]["scenarios"]
            mean = with_interval(row["geometric_mean"], row["geometric_mean_ci"])
            ratios = [
                with_interval(part["ratio"], part["ratio_ci"]) + "*" * (not part["made_for"])
                if part["fits"]
                else "does not fit"
                for part in parts.values()
            ]
            seen = [part["observes"] for part in parts.values() if part["fits"]]
            cells.append([label, mean, *ratios, notes.in_words(max(seen, key=len, default="-"))])
            if failed := [title for title, part in parts.items() if not part["fits"]]:
                why = f"On {failed[0]}: {parts[failed[0]]['reason']}"
                misfits.append(f"{name} does not fit {', '.join(failed)}. {why}")
        online = [
            title for title, part in self._scenarios.items() if part["reference"] != "optimal"
        ]
        lines = [
            f"The reference is optimal. On {', '.join(online)} it is hindsight, which knows the "
            "future. A task's cost is capped at the penalty that a miss costs.",
            *[_OTHER_TRAFFIC] * any(cell.endswith("*") for row in cells for cell in row[1:]),
            notes.observes(row[-1] for row in cells[1:]),
            *[notes.OVER_SEEDS] * any(len(row.get("runs", ())) > 1 for row in self._rows.values()),
        ]
        caption = f"v2x-gym suite {self.version}: cost over the reference, with 95% intervals"
        return Table(caption, cells, [*lines, *misfits, *filter(None, [newer_suite(self.version)])])


def suite(
    policies: Mapping[str, Any] | Sequence[Any] | PathLike,
    *,
    version: str = "v1",
    wrappers: Mapping[str, Wrap] | None = None,
    jobs: int = 1,
    cluster: str | None = None,
    trust_pickle: bool = False,
    progress: bool | None = None,
) -> Suite:
    """Score policies on a frozen set of scenarios and seeds, static and online.

    Args:
        policies: a list, or a mapping from the names to show, as in `compare`. A list inside the
            mapping stands for several training seeds.
        version: report "v3", which has all eleven presets on seeds that no other function plays.
            The default stays "v1" for earlier programs.
        wrappers: for a policy's name, a function that puts its wrappers around an environment.
        jobs: the number of processes.
        cluster: the address of a Dask scheduler to use instead.
        trust_pickle: also accept a stable-baselines3 `.zip`, although loading one can run code.
        progress: show progress. By default, only in a terminal or a notebook.

    Returns:
        Each policy's cost over the reference in each scenario. It has a geometric mean only if it
        fits them all.

    Examples:
        >>> print(v2x_gym.suite(["analytic", "greedy"], version="v3"))  # doctest: +SKIP
    """
    parts = read_suite(version)
    contest = Contest(policies, wrappers, None, Budget(), trust_pickle)
    figures: dict[str, dict[str, Any]] = {name: {} for name in (*contest.policies, *contest.groups)}
    for title, part in parts.items():
        reasons = {
            name: _misfit(name, one, part.episodes) for name, one in contest.policies.items()
        }
        fitting = copy.copy(contest)
        fitting.policies = {
            name: one for name, one in contest.policies.items() if not reasons[name]
        }
        if fitting.policies:
            fitting.reference = next(iter(fitting.policies))  # until the stored one takes its place
            [played] = fitting.play([part.episodes], jobs, cluster, progress)
            results = played.results | {_REFERENCE: part.results}
            played = dataclasses.replace(played, reference=_REFERENCE, results=results)
        for name in figures:
            if reason := next(
                filter(None, map(reasons.get, contest.groups.get(name, [name]))), None
            ):
                figures[name][title] = {"fits": False, "reason": reason}
            else:
                row = played.row(name)
                extras, members = (
                    part.episodes.source.slots.extras,
                    contest.groups.get(name, [name]),
                )
                made_for = all(contest.policies[one].is_made_for(extras) for one in members)
                figures[name][title] = {"fits": True, "made_for": made_for}
                figures[name][title] |= {key: row[key] for key in _FIGURES}
    rows = {
        name: {"name": name, **_geometric_mean(own), "scenarios": own}
        for name, own in figures.items()
    }
    for name, members in contest.groups.items():
        rows[name] |= {"runs": members} | _over_seeds(rows[name], [rows[one] for one in members])
    described = {
        title: {
            "reference": part.reference,
            "episodes": len(part.results),
            **part.episodes.settings,
        }
        for title, part in parts.items()
    }
    return Suite(version, described, rows, contest.labels)


def _misfit(name: str, policy: Policy, episodes: EpisodeSet) -> str | None:
    """An agent that declares no spaces shows it by failing where they are not the default ones."""
    slots = episodes.source.slots
    unusual = slots._replace(requests=0) != DEFAULT_SLOTS._replace(requests=0)
    try:
        play(name, policy, episodes.source, episodes.starts[:1], 0)
    except MisfitError as error:
        return str(error).removeprefix(f"policy {name!r}: ")
    except Exception as error:
        if not unusual or isinstance(policy, OwnPolicy):
            raise
        return f"the spaces are larger here, and it failed with {type(error).__name__}: {error}"
    return None


def _geometric_mean(scenarios: Mapping[str, Any]) -> dict[str, Any]:
    """The scenarios have seeds of their own, so their errors add up in squares."""
    if not all(own["fits"] for own in scenarios.values()):
        return {"geometric_mean": None, "geometric_mean_ci": None}
    logs = np.log([[own["ratio"], *own["ratio_ci"]] for own in scenarios.values()])
    below, above = np.linalg.norm(logs[:, 1:] - logs[:, :1], axis=0) / len(logs)
    mean = math.exp(logs[:, 0].mean())
    return {
        "geometric_mean": mean,
        "geometric_mean_ci": [mean / math.exp(below), mean * math.exp(above)],
    }


def _over_seeds(group: Mapping[str, Any], members: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """A poor seed is poor in every scenario, so its errors do not cancel between them."""
    if (mean := group["geometric_mean"]) is None or len(members) == 1:
        return {}
    logs = np.log([[one["geometric_mean"], *one["geometric_mean_ci"]] for one in members])
    of_seeds = stats.t.ppf(0.975, len(logs) - 1) * stats.sem(logs[:, 0])
    below, above = np.hypot((logs[:, 1:] - logs[:, :1]).mean(axis=0), of_seeds)
    return {"geometric_mean_ci": [mean / math.exp(below), mean * math.exp(above)]}
