"""How each task of an episode ended, and who held what a missed one needed."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from v2x_gym.model.convert import resource_name
from v2x_gym.model.decisions import Decision
from v2x_gym.model.holds import lasting_uses
from v2x_gym.model.records import MISS_CAUSES
from v2x_gym.simulation.history import History

_MOST_NAMED = 3
_WHY = {
    "dropped": "the policy dropped it, although it could be served",
    "subchannels": "too few subchannels were free",
    "coverage": "it left the coverage too soon",
    "deadline": "no free device was fast enough",
    "masked": "the policy took a masked choice",
    "no room": "its route found no resources",
    "overflow": "the action had no row for it",
    "expired": "it expired in its queue",
    "refused": "other vehicles asked for the same, and the sharing rule refused it",
}


class Fate(NamedTuple):
    """How a task ended."""

    decision: Decision
    cost_j: float
    cause: str
    history: History
    waited: int
    hold: dict[int, tuple[int, float]]
    """For each resource that it held: the epochs and the amount."""
    offers: dict[int, int]
    """For each epoch in which it was a request, how many tasks had ended before its turn."""

    @property
    def key(self) -> tuple[str, int]:
        """Its vehicle, and the epoch of its arrival."""
        return self.decision.vehicle, self.history.epoch - self.waited

    def __str__(self) -> str:
        made, stages = self.decision, "+".join(map(str, self.decision.subtasks))
        words = {
            "miss": f"missed ({self.cause})",
            "local": "own CPU",
            "v2v": f"helper {made.helper}, {stages}",
            "rsu": f"own {made.cut}, " * bool(made.cut)
            + f"RSUs {stages}, "
            + f"cloud {made.cloud}, " * bool(made.cloud)
            + f"{made.subchannels or 0:g} ch"
            + f" of cell {made.cell}" * bool(self.history.problem.system["cells"] > 1),
        }[made.tier]
        return f"waited {self.waited}, {words}" if self.waited else words


def fates(epochs: Sequence[History]) -> dict[tuple[str, int], Fate]:
    """By vehicle and epoch of arrival, in the order in which the tasks ended."""
    tasks: dict[tuple[str, int], Fate] = {}
    offers: dict[tuple[str, int], dict[int, int]] = defaultdict(dict)
    for history in epochs:
        problem, ids, epoch = history.problem, history.ids, history.epoch
        made = zip(history.placements, history.decisions(), history.miss_causes, strict=True)
        for placement, scored, cause in made:
            waited_s = problem.vehicles["waited_s"][placement["vehicle"]]
            waited = round(waited_s / problem.system["epoch_s"])
            key = scored.decision.vehicle, epoch - waited
            offers[key][epoch] = len(tasks)
            if scored.decision.tier != "wait":
                hold = lasting_uses(problem, placement)
                ending = scored.decision, scored.cost_j, MISS_CAUSES[cause]
                tasks[key] = Fate(*ending, history, waited, hold, offers[key])
        for expired, cost_j in zip(history.expired, history.expired_j(), strict=True):
            age = next(
                int(queued["age"])
                for queued in history.queued
                if (ids[queued["place"]], queued["deadline_s"]) == expired[:2]
                and (expired.vehicle, epoch - queued["age"]) not in tasks
            )
            key, why = (
                (expired.vehicle, epoch - age),
                "coverage" if expired.left_coverage else "expired",
            )
            ending = Decision(vehicle=expired.vehicle, tier="miss"), cost_j, why
            tasks[key] = Fate(*ending, history, age, {}, offers[key])
    return tasks


def blame(task: Fate, other: Fate, ended: Sequence[Fate], reference: str) -> tuple[str, list[Fate]]:
    """Why a task was missed that the reference served, and which of the `ended` it names."""
    if not task.cause or other.cause:
        return "", []
    why, short = f"{_WHY[task.cause]}.", []
    if (
        task.offers
    ):  # it is judged at the offer nearest to the epoch in which the reference served it
        now = min(task.offers, key=lambda epoch: abs(epoch - other.history.epoch))
        if short := list(_shortages(other, ended[: task.offers[now]], now)):
            when = f"In time slot {now}, it" if task.waited else "It"
            why += f" {when} lacked what {reference} gave it: {'; '.join(one for one, _ in short)}."
    return why, [holder for _, holders in short for holder in holders]


def _shortages(served: Fate, earlier: Sequence[Fate], now: int) -> Iterator[tuple[str, list[Fate]]]:
    """Each resource that the reference gave a task and that was not free, with who had it."""
    problem, shared = served.history.problem, len(served.history.problem.resources)

    def named(task: Fate) -> str:
        then = task.history.epoch
        return task.decision.vehicle + f" (time slot {then})" * (then < now)

    for resource, (_, amount) in sorted(served.hold.items(), key=lambda use: use[0] < shared):
        held = ((task, *task.hold.get(resource, (0, 0.0))) for task in earlier)
        users = [(taken, task) for task, epochs, taken in held if now - task.history.epoch < epochs]
        if resource >= shared:
            for _, task in users:
                words = f"its own CPU, which {named(task)} still used"
                if served.history.name_of(resource - shared) != served.decision.vehicle:
                    words = f"helper {served.decision.helper}, which {named(task)} had taken"
                yield words, [task]
            continue
        row, name = problem.resources[resource], resource_name(problem, resource)
        unit, words = (1.0, name) if row["whole"] else (1e9, f"GHz of {name}")
        free = max(row["total"] - sum(taken for taken, _ in users), 0)
        if amount > free + 1e-6 * row["total"]:
            most = sorted(users, key=lambda one: -one[0])[:_MOST_NAMED]
            takers = ", ".join(f"{named(task)} took {taken / unit:.3g}" for taken, task in most)
            words = (
                f"{amount / unit:.3g} {words}, with {round(free / unit, 2):.3g} free after {takers}"
            )
            yield words, [task for _, task in most]
