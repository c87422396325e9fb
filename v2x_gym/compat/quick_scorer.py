"""The structured network's decision for one observation, in NumPy.

With so few rows, torch spends ten times as long on its own overhead as on the sums.
"""

import math
from pathlib import Path
from typing import Any

import numpy as np

from v2x_gym.compat.options_view import split_parts
from v2x_gym.compat.scorer_layout import CLAIM, LINK_FEATURES, SLOT, layer_sizes
from v2x_gym.model.rows import Floats
from v2x_gym.policies.neural.runs import check_weights, read_arrays
from v2x_gym.views.candidates.layout import Option
from v2x_gym.views.offsets import CHANNELS_UNIT, LARGEST_OFFSET


class QuickScorer:
    """`OptionScorer` without its critic."""

    def __init__(self, width: int, situation: int, offsets: int, path: Path) -> None:
        self._columns = situation
        sizes = {"option": (len(Option._fields) - 1, width), "option_hidden": (width, width)}
        sizes |= {"option_heads": (width, 1 + offsets), "request_heads": (width, 2)}
        for name, (inputs, outputs) in layer_sizes(width, self._columns).items():
            sizes |= {f"{name}.0": (inputs, outputs), f"{name}.2": (outputs, outputs)}
        shapes: dict[str, Any] = {f"scorer.{name}.bias": own[1:] for name, own in sizes.items()}
        sizes |= {"option_context": (width, width), "option_link": (width // 2, width)}
        shapes |= {f"scorer.{name}.weight": own[::-1] for name, own in sizes.items()}
        check_weights(arrays := read_arrays(path), shapes, path)
        self._weights = {name: arrays[f"scorer.{name}.weight"].T.copy() for name in sizes}
        self._biases: dict[str, Any] = {name: arrays.get(f"scorer.{name}.bias") for name in sizes}
        self._weights["option"] = np.insert(self._weights["option"], SLOT, 0, axis=0)

    def decide(self, observation: Floats) -> Floats:
        """The best option's number, and its offsets."""
        situation, options, pending, links = (own[0] for own in split_parts(observation[None]))
        options, pending, links = (
            own[: np.count_nonzero(own[:, 0])] for own in (options, pending, links)
        )
        if not len(options):  # the episode has ended
            return np.zeros(len(self._biases["option_heads"]), np.float32)
        situation = situation[:, : self._columns]
        requests = self._block("request", pending, situation.repeat(len(pending), 0))
        asker = links[:, 1].astype(np.intp)
        wishes = self._block("link", requests[asker], links[:, LINK_FEATURES:])
        chances = self._block(
            "link_again", wishes, (links[:, 2:3] == links[:, 2]) @ wishes - wishes
        )

        context = self._block("context", situation, _pool(requests))
        news = (np.arange(len(pending))[:, None] == asker) @ chances
        requests += self._block("request_again", requests, context.repeat(len(pending), 0), news)
        context += self._block("context_again", context, _pool(requests))

        hidden = self._layer("option", options) + context @ self._weights["option_context"]
        if (slots := options[:, SLOT].astype(np.intp)).any():
            hidden += chances[slots - 1] @ self._weights["option_link"] * (slots > 0)[:, None]
        hidden = self._layer("option_hidden", np.maximum(hidden, 0))
        heads = self._layer("option_heads", np.maximum(hidden, 0))
        action = heads[best := heads[:, 0].argmax()]

        usual = pending[:, CLAIM]
        logs = np.minimum(np.maximum(2 * self._layer("request_heads", requests)[:, 1], -8), 8)
        action[1] += math.log(_share(usual * np.exp(logs)) / _share(usual)) / CHANNELS_UNIT
        action = np.minimum(np.maximum(action, -LARGEST_OFFSET), LARGEST_OFFSET)
        action[0] = best
        return action

    def _layer(self, name: str, rows: Floats) -> Floats:
        return rows @ self._weights[name] + self._biases[name]

    def _block(self, name: str, *parts: Floats) -> Floats:
        hidden = np.maximum(self._layer(f"{name}.0", np.concatenate(parts, 1)), 0)
        return np.maximum(self._layer(f"{name}.2", hidden), 0)


def _pool(requests: Floats) -> Floats:
    return np.log1p(np.concatenate([requests[0], requests[1:].sum(0)]))[None]


def _share(claims: Floats) -> float:
    own, *later = claims.tolist()
    return (own + 1e-9) / (own + sum(later) + 2e-9)
