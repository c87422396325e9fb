"""`rollout`: try a request's best few choices on sampled futures, and take the cheapest.

This is a rollout algorithm with `priced` as its base policy. All choices meet the same futures, so
that luck cancels out of their differences.
"""

import numpy as np

from v2x_gym.model.holds import lasting_uses, longest_hold
from v2x_gym.model.objective import outcome_of
from v2x_gym.model.placement import missed
from v2x_gym.model.records import Placement, Plan
from v2x_gym.model.rows import Floats
from v2x_gym.policies.online import Priced
from v2x_gym.simulation.changing import Changing
from v2x_gym.simulation.futures import check_drawable, redraw_future
from v2x_gym.simulation.simulator import Simulator
from v2x_gym.simulation.state import DECIDING, ENDED, copy_world

_FUTURES = (8, 8, 16)
"""In each round. A choice that is clearly worse than the best one takes no part in the next."""
_BEYOND = 1
"""A future is played for this many epochs after the request's deadline."""
_DEARER = 1.7
"""Another device is tried if `priced` thinks it at most this many times as dear."""
_ALIKE = 0.2
"""Two choices count as one if only their subchannels differ, and by less than this share."""
_DOUBT = 0.5
"""It leaves the rule's own choice for one that is cheaper by this many standard errors."""


class Rollout(Priced):
    """Where no hold outlasts an epoch, it is `priced`."""

    def __init__(self, simulator: Simulator) -> None:
        super().__init__(simulator)
        if simulator.source.online:
            check_drawable(simulator.source, "rollout")
            self.observes = "problem, sampled futures"

    def _plan(self, simulator: Simulator, w: int) -> tuple[Plan, float]:
        if not simulator.source.online:
            return super()._plan(simulator, w)
        choices = self._choices(w)
        costs_j, first = np.zeros((len(choices), 0)), int(simulator.state.status["steps"][w])
        for count in _FUTURES:
            if len(choices) == 1:
                return choices, np.nan
            seeds = first * sum(_FUTURES) + costs_j.shape[1] + np.arange(count)
            costs_j = np.hstack([costs_j, self._costs_j(w, choices, seeds.tolist())])
            more_j, error_j = _against(costs_j, int(costs_j.mean(axis=1).argmin()))
            kept = more_j <= error_j
            # The rule's own choice stays first, unless it is out by twice the margin.
            kept[0] = more_j[0] <= 2 * error_j[0]
            choices, costs_j = choices[kept], costs_j[kept]
        more_j, error_j = _against(costs_j, 0)
        return choices[[(more_j + _DOUBT * error_j).argmin()]], np.nan

    def _choices(self, w: int) -> Plan:
        """The request's part in each proposed plan, and its other devices that are not too dear."""
        problem, outlook = self._simulator.remainder(w), self._simulator.outlook(w)
        found = [plan[0] for plan in self.bidders.plans(problem, outlook)]
        auction = self.bidders.auction(problem)
        most_j = _DEARER * outcome_of(found[0], problem.system["miss_penalty_j"]).cost_j
        for bid in auction.bids[0, : auction.counts[0]]:
            placement = bid["placement"]
            own = placement["vehicle"] == problem.queue[0]  # the auction has its last group's bids
            if own and bid["cost_j"] < most_j and not placement["shared"] and not missed(placement):
                found.append(placement)
        kept, seen = [], dict[object, list[float]]()
        for placement in found:
            lengths = {(one, use[0]) for one, use in lasting_uses(problem, placement).items()}
            others = seen.setdefault((placement["tier"], frozenset(lengths)), [])
            channels = placement["channels"] * placement["shared"]
            if all(abs(other - channels) > _ALIKE * other + 0.5 for other in others):
                others.append(channels)
                kept.append(placement)
        return Placement.array(kept)

    def _costs_j(self, w: int, choices: Plan, seeds: list[int]) -> Floats:
        """[choice, future]: the episode's cost up to the horizon. All are played in one batch."""
        real, problem = self._simulator, self._simulator.remainder(w)
        source, now = real.source, real.state.status[w]
        source = source.sources[now["source"]] if isinstance(source, Changing) else source
        batch = Simulator(source, len(choices) * len(seeds))
        batch.cost, status, rule = real.cost, batch.state.status, Priced(batch)
        copy_world(real.state, w, batch.state)
        status["source"] = 0
        for copy, seed in enumerate(seeds * len(choices)):
            redraw_future(batch, copy, seed)
        end = (
            now["epoch"]
            + longest_hold(problem.system, problem.vehicles[problem.queue[0]])
            + _BEYOND
        )
        batch.step(choices.take(np.arange(batch.count) // len(seeds)))
        while True:
            status["phase"][status["epoch"] >= end] = ENDED
            if not (status["phase"] == DECIDING).any():
                return status["totals"]["cost_j"].reshape(len(choices), -1)
            batch.step(rule.act())


def _against(costs_j: Floats, other: int) -> tuple[Floats, Floats]:
    """How much more each choice costs than another, and the standard error of that."""
    more_j = costs_j - costs_j[other]
    return more_j.mean(axis=1), more_j.std(axis=1, ddof=1) / np.sqrt(costs_j.shape[1])
