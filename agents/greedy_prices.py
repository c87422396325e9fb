"""A greedy heuristic that pays for what it takes.

    v2x-gym compare agents/greedy_prices.py analytic

For each request it tries some actions with `env.preview`, and takes the one whose energy plus
payment is least. A resource's price rises with what the requests still to come will need of it.
"""

import itertools

import gymnasium as gym
import numpy as np

SUBCHANNEL_PRICE = 3.0
"""Joules that a later request loses when its upload grows by a whole deadline."""
HELPER_PRICE = 0.15
"""Joules for each later request that has no other helper."""
EXPECTED_NEED = 0.3
"""The share of the later requests with a helper that are expected to use the RSUs anyway."""


def ratio(feature: float) -> float:
    """Undo the squashing of an observed ratio."""
    return (1 + float(feature)) / max(1 - float(feature), 1e-6)


class GreedyPrices:
    def __init__(self, env: gym.Env) -> None:
        self.env = env.unwrapped

    def predict(
        self,
        observation: np.ndarray,
        state: object = None,
        episode_start: object = None,
        deterministic: bool = True,
    ) -> tuple[np.ndarray, None]:
        seen = dict(zip(self.env.observation_names, observation, strict=True))
        offers = [*self.helper_offers(seen), *self.rsu_offers(seen)]
        return min(offers, key=lambda offer: offer[0])[1], None

    def helper_offers(self, seen: dict[str, float]) -> list[tuple[float, np.ndarray]]:
        count = sum(
            name.startswith("helper") and name.endswith("present") and value > 0
            for name, value in seen.items()
        )
        offers = []
        for slot, cut, power in itertools.product(range(count), (0.0, 0.5), (0.0, 1.0)):
            action = self.action(helper=(slot + 0.5) / count, cut=cut, power=power)
            rent_j = HELPER_PRICE * ratio(seen[f"helper{slot}.dependants"])
            offers.append((self.env.preview(action).cost_j + rent_j, action))
        return offers

    def rsu_offers(self, seen: dict[str, float]) -> list[tuple[float, np.ndarray]]:
        # How much of the free band the later requests would fill if they only uploaded.
        sure = ratio(seen["later.unhelped_band_need"]) / 8
        possible = ratio(seen["later.band_need"]) / 4
        need = sure + EXPECTED_NEED * max(possible - sure, 0.0)
        unhelped, later = 2 * ratio(seen["later.unhelped"]), 4 * ratio(seen["later.requests"])
        need *= unhelped + EXPECTED_NEED * (later - unhelped)  # each gets only its part of the band
        free = self.env.preview(self.action(tier=1.0, subchannels=1.0)).decision.subchannels
        offers = []
        for share, power in itertools.product((-0.7, -0.5, 0.0, 0.5, 0.65, 0.8, 1.0), (0.0, 1.0)):
            action = self.action(tier=1.0, subchannels=share, power=power)
            scored = self.env.preview(action)
            if scored.decision.tier == "rsu":
                # The later requests' upload times grow as the band that is left to them shrinks.
                taken = scored.decision.subchannels / (free + 1e-3)
                offers.append(
                    (scored.cost_j + SUBCHANNEL_PRICE * need * taken / (1 - taken), action)
                )
        return offers or [(np.inf, self.action())]

    def action(self, **entries: float) -> np.ndarray:
        return np.array([entries.get(name, 0.0) for name in self.env.action_names], np.float32)


def make_policy(env: gym.Env) -> GreedyPrices:
    return GreedyPrices(env)
