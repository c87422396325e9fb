"""The fixed rules in `CandidateNetwork`, which its layers correct. This imports no torch."""

from v2x_gym.views.candidates.layout import COLUMNS
from v2x_gym.views.offsets import LARGEST_OFFSET

COST, WAITS, OVER_CHEAPEST = map(COLUMNS["candidates"].index, ("cost", "waits", "over_cheapest"))
SHARING = tuple(
    map(COLUMNS["pending"].index, ("claim", "helper_risk", "band_worth", "fewest_subchannels"))
)
RESERVE = 0.7
"""At the start, this share of the fewest subchannels that work is kept for a request."""
FARTHEST = 0.9 * LARGEST_OFFSET
"""A mean beyond the range of actions would make every action most unlikely."""
THRIFT = 6.0
"""At the start, a candidate's score is minus this times its `cost`, which is a logarithm."""
IMPATIENCE = 0.3
"""At the start, waiting counts as this much dearer than the cheapest candidate."""
RELUCTANCE = 4.0
"""At the start, the drop scores at least this much less than the others."""
