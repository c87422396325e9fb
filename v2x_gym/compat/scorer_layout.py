"""The sizes and the columns that the structured network relies on."""

from v2x_gym.views.candidates.layout import Option, Pending
from v2x_gym.views.candidates.pending import Link

SLOT, CLAIM = Option._fields.index("slot"), Pending._fields.index("claim")
LINK_FEATURES = Link._fields.index("is_present_request")
RELEVANT = [Option._fields.index(name) for name in ("on_rsus", "served", "split", "served")]
"""For each offset, the column that says whether it has an effect."""


def layer_sizes(width: int, situation: int) -> dict[str, tuple[int, int]]:
    """The inputs and outputs of the structured network's blocks of two layers."""
    narrow = width // 2
    return {
        "request": (len(Pending._fields) + situation, width),
        "link": (width + len(Link._fields) - LINK_FEATURES, narrow),
        "link_again": (2 * narrow, narrow),
        "context": (situation + 2 * width, width),
        "request_again": (2 * width + narrow, width),
        "context_again": (3 * width, width),
    }
