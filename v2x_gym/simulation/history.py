"""The decisions of the first world's epoch, for whoever needs more than its totals."""

from v2x_gym.model.holds import Outlook, still_held
from v2x_gym.model.records import Problem, Record, snapshot
from v2x_gym.model.scoring import ScoredDecision, describe


class History:
    """An epoch as it began, and the placements made in it so far with their causes of a miss."""

    def __init__(
        self, problem: Problem, ids: list[str], epoch: int, serial: int, outlook: Outlook
    ) -> None:
        self.problem, self.ids = snapshot(problem), ids
        self.epoch, self.serial = epoch, serial
        self.held = still_held(outlook) if outlook.trend["running"] else outlook.running[:0]
        """The tasks of earlier epochs that hold something in this one."""
        self.placements: list[Record] = []
        self.miss_causes: list[int] = []

    def decisions(self) -> list[ScoredDecision]:
        """The placements in the users' terms."""
        penalty_j = self.problem.system["miss_penalty_j"]
        return [describe(placement, self.ids, penalty_j) for placement in self.placements]
