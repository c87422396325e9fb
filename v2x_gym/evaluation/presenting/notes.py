"""What stands under a table: what its figures mean, and what limits the trust in them."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from v2x_gym._tables import Table, number
from v2x_gym.model.objective import cost_formula

Row = Mapping[str, Any]

SAME_DELAY = (
    "Slower computing saves energy, so with this cost the best delay is the deadline itself. "
    "To study delay, use the preset delay, or raise system.delay_weight."
)
CLOUD = "The cloud is reached through the RSUs, so RSU % includes cloud %."
OVER_SEEDS = "A row of several seeds is their mean. Its interval covers both seeds and episodes."
NEWER_SUITE = 'A newer suite exists, with more scenarios: use version="{0}" or --version {0}.'
_OBSERVES = "Observes is what a policy decides from"
_ADVICE = (SAME_DELAY, CLOUD, NEWER_SUITE.split(":")[0], _OBSERVES)
_ENOUGH_MISSES = 10
_PRINTED = {
    "problem": "full state",
    "each epoch for itself": "no look-ahead",
    "flat": "flat vector",
    "fixed candidates": "discrete choices",
    "options": "listed choices",
    "scaled-options": "scaled choices",
}
"""Programs read the words on the left, in `observes`. Tables print those on the right."""
_SEEN = {
    "full state": "all tasks, devices and channels of the present time slot",
    "no look-ahead": "it plans each time slot alone",
    "the future": "the whole episode in advance",
    "sampled futures": "drawn arrivals, never the true ones",
    "nothing": "no observation",
    "flat vector": "one vector of numbers",
    "entities": "tables of all tasks and helpers",
    "candidates": "the feasible actions with their costs",
    "discrete choices": "a fixed list of choices with their costs",
    "own vehicle": "each vehicle decides alone, from its own task and the broadcast load",
    "scaled choices": "a short list of choices, with relative costs",
    "listed choices": "a short list of choices with their costs",
    "joint rows": "a vector for each task",
    "own row": "the vector of its own task",
    "hybrid": "a solver or a rule acts with the network",
    "wrapped": "behind wrappers",
}


def in_words(observed: str) -> str:
    """A value of `observes`, as tables print it."""
    return ", ".join(_PRINTED.get(part, part) for part in observed.split(", "))


def meaning(reference: str, settings: Row, priorities: bool = False) -> list[str]:
    """What the ratio and the cost are."""
    line = f"Ratio is cost over {reference}. Cost is per task: {_cost(settings)}."
    line += " A task's priority multiplies that." * (priorities and "cost" not in settings)
    served = "Energy and delay (p95 is its 95th percentile) cover served tasks only, with no cap."
    changed = [
        f"The function {settings[key]} changed the traffic."
        for key in settings.keys() & {"traffic"}
    ]
    return [line, served, *changed]


def systems_of(settings: Row) -> list[Row]:
    """That of a comparison's scenario, or that of each of its files."""
    return list((settings.get("systems") or {"": settings["scenario"]["system"]}).values())


def _cost(settings: Row) -> str:
    if "cost" in settings:
        return (
            f"the function {settings['cost']}. The solvers still minimise the built-in cost, "
            "so here they give no bound, and a policy can cost less than any of them"
        )
    systems = systems_of(settings)
    weights = {(one["energy_weight"], one["delay_weight"]) for one in systems}
    penalties = {one["miss_penalty_j"] for one in systems}
    formula = cost_formula(*min(weights)).removeprefix("1 x ")
    formula = formula if len(weights) == 1 else "energy and delay, with weights that vary"
    amount = f" of {min(penalties):g} J" * (len(penalties) == 1)
    formula += " + the cloud's fee" * any(one.get("cloud") for one in systems)
    return f"{formula}, capped at the penalty{amount} that a miss costs"


def observes(cells: Iterable[str]) -> str:
    """What each word in the column `observes` stands for."""
    parts = [part for cell in cells for part in in_words(cell).split(", ")]
    used = [word for word in _SEEN if any(part.startswith(word) for part in parts)]
    explained = "; ".join(f"{word} = {_SEEN[word]}" for word in used)
    return _OBSERVES + (f": {explained}." if used else ".")


def for_a_paper(table: Table) -> Table:
    """Without advice to the user, and with sentences in place of the column `observes`."""
    header, *rows = table.cells
    lines = [line for line in table.notes if not line.startswith(_ADVICE)]
    lines = [line.replace("; play more episodes", "") for line in lines]
    if "observes" in header:
        names: dict[str, dict[str, None]] = defaultdict(dict)
        for row in rows:
            if seen := row[header.index("observes")]:
                names[seen][row[header.index("policy")]] = None
        for seen, own in names.items():
            meant = (_SEEN.get(part, part) for part in seen.split(", "))
            lines.append(f"Information of {', '.join(own)}: {'; '.join(meant)}.")
    return table._replace(notes=lines).without("observes")


def cautions(summary: Row, rows: Sequence[Row]) -> list[str]:
    """What limits the trust in the figures of these rows."""
    reference, lines = summary["reference"], []
    if (proof := summary["certificate"]) and summary["online"]:
        lines.append(
            f"{reference} knows the future, so a policy that does not may be unable to come near "
            f"it. Its own gap to the proven bound is {proof['mean_gap']:.2%} on average and "
            f"{proof['largest_gap']:.2%} at most."
        )
    elif proof and proof["unproven_episodes"]:
        lines.append(
            f"{reference} ran out of nodes or time in {proof['unproven_episodes']} time slots. "
            f"Its open gap is {proof['mean_gap']:.2%} on average and {proof['largest_gap']:.2%} "
            "at most. The ratio to the true optimum lies between the ratio and that to the bound."
        )
    below = {row["name"]: row["episodes_below_reference"] for row in rows if proof}
    if cheaper := [
        f"{name} costs less than {reference} in {count} of the episodes."
        for name, count in below.items()
        if count
    ]:
        lines.append(" ".join(cheaper))
    if any(row["ratio"] is None for row in rows):
        return [*lines, f"{reference} costs 0, so there is no ratio to it; compare the costs."]
    if summary["episodes"] == 1:
        return [*lines, "One episode gives no interval; play more episodes."]
    if not all(row["ratio_ci"] for row in rows):
        return [
            *lines,
            f"{reference} costs more than 0 in too few episodes, so the ratios have no interval; "
            "play more episodes.",
        ]
    few = [
        row["name"]
        for row in rows
        if row["episodes_with_other_misses"] < _ENOUGH_MISSES and np.ptp(row["ratio_ci"]) > 1e-4
    ]
    if few and any(row["miss_rate"] for row in rows):
        lines.append(
            f"Too few misses were seen for a narrow interval of {', '.join(few)}; "
            "play more episodes."
        )
    elif few:
        lines.append("No misses were seen, so the intervals do not allow for rare ones.")
    return lines


def difference(pair: Row) -> str:
    """What `Comparison.difference` returns, in words."""
    ends = ", ".join(map(number, pair["cost_j_ci"] or ()))
    more = f"{number(pair['cost_j'])} J a task" + (ends and f" [{ends}]")
    return f"{pair['name']} minus {pair['minus']}: {more}."
