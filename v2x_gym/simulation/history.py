"""The decisions of the first world's epoch, for whoever needs more than its totals."""

from v2x_gym.model.records import Problem, Record, snapshot
from v2x_gym.model.scoring import ScoredDecision, describe


class History:
    """An epoch as it began, and the placements made in it so far with their causes of a miss."""

    def __init__(self, problem: Problem, ids: list[str], epoch: int, serial: int) -> None:
        self.problem, self.ids = snapshot(problem), ids
        self.epoch, self.serial = epoch, serial
        self.placements: list[Record] = []
        self.miss_causes: list[int] = []

    def decisions(self) -> list[ScoredDecision]:
        """The placements in the users' terms."""
        penalty_j = self.problem.system["miss_penalty_j"]
        return [describe(placement, self.ids, penalty_j) for placement in self.placements]
