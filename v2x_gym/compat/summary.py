"""The input of the prices network: a summary of the options observation, of one size."""

from typing import Any

import torch
from gymnasium import spaces
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from torch import Tensor

from v2x_gym.compat.options_view import split_parts
from v2x_gym.compat.scorer_layout import LINK_FEATURES
from v2x_gym.views.candidates.layout import Pending
from v2x_gym.views.candidates.pending import Link

_HELPERS = 3
_UNHELPED = Pending._fields.index("unhelped")
_HELPER, _SAVING = Link._fields.index("helper"), Link._fields.index("linear_saving")


class Summary(BaseFeaturesExtractor):
    """Pools the later requests, and what each of the first helpers would save them."""

    def __init__(self, observation_space: spaces.Space[Any]) -> None:
        size = self.forward(torch.zeros(1, *(observation_space.shape or ()))).shape[1]
        super().__init__(observation_space, size)

    def forward(self, observations: Tensor) -> Tensor:
        """A row for each observation."""
        situation, options, pending, links = split_parts(observations)
        later = pending[:, 1:]
        unhelped = later * later[:, :, _UNHELPED, None]
        parts = [situation[:, 0], options[:, 1], pending[:, 0]]
        parts += [later.sum(1) / 3, unhelped.sum(1) / 3, later.amax(1)]

        own, of_later = links[:, :, LINK_FEATURES], links[:, :, 0] - links[:, :, LINK_FEATURES]
        for slot in range(_HELPERS):
            rivals = of_later * (links[:, :, _HELPER] == slot)
            savings = rivals * links[:, :, _SAVING].relu()
            wanted = torch.stack([savings.amax(1), savings.sum(1), rivals.sum(1) / 2], 1)
            parts += [
                own[:, slot, None] * part for part in (links[:, slot, LINK_FEATURES:], wanted)
            ]
        return torch.cat(parts, 1)
